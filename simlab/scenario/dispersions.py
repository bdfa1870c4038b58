"""How a scenario says that a value is uncertain."""

from typing import Annotated, Any

from pydantic import Field

from simlab.support.key_types import Allowed, Flag, NonNegative, Number, Table, UpToStraight, key

Spread = Annotated[
    NonNegative | tuple[NonNegative, ...], Allowed("a number, 0 or more, or one for each component")
]
Edge = Annotated[Number | tuple[Number, ...], Allowed("a finite number, or one for each component")]
Choices = Annotated[tuple[Any, ...], Field(min_length=1), Allowed("a list of values for the key")]
Keys = Annotated[tuple[str, ...], Field(min_length=1), Allowed('a list of "table.key"')]
Matrix = Annotated[tuple[tuple[Number, ...], ...], Allowed("rows of finite numbers")]

# Only guidance reads these, so a draw that it was not told of would change nothing.
_ALWAYS_KNOWN = ("guidance.", "software.", "planner.", "target.", "initial.max_coast")
ORIENTATIONS = ("initial.attitude", "initial.pointing")  # two ways to say one thing
FILES = {"plant.wind_file": "wind", "aero.table": "aero"}  # and where in `loaded` each is kept
# These say how to read each kind of file, which is done once, before anything is drawn.
READING = {
    "plant.wind_file": ("plant.wind_speed_unit", "plant.wind_height_unit", "plant.wind_time"),
    "aero.table": ("aero.angle_from", "aero.nose", "aero.reference_length"),
}
# What guidance can make use of, among the truth's own keys.
KNOWABLE = ("plant.thrust_scale", "plant.misalignment_deg", "plant.actuator_lag", "plant.wind_file")


def always_known(key: str) -> bool:
    """Return whether guidance is always told a key's draw, since only guidance reads it."""
    return key.startswith(_ALWAYS_KNOWN) or ".until." in key


class Dispersion(Table):
    """The distribution of one key, or of a correlated group of keys."""

    sigma: Spread | None = key("", "normal about the nominal value", None)
    half_width: Spread | None = key("", "uniform about the nominal value", None)
    min: Edge | None = key("", "with sigma, truncates the normal; with max alone, uniform", None)
    max: Edge | None = key("", "the upper end, likewise; both are values of the key itself", None)
    log_sigma: Spread | None = key("", "log-normal, with the nominal value as its median", None)
    choice: Choices | None = key("", "one of these, each as likely; files too", None)
    cone_deg: UpToStraight | None = key(
        "deg", "for initial.attitude or pointing: body x uniform in a cone", None
    )
    keys: Keys | None = key("", "a correlated group; the entry's own name is then free", None)
    covariance: Matrix | None = key("", "of the group, with a row for each component", None)
    relative: Flag = key("", "sigma, half_width or covariance is a share of the nominal", False)
    known: Flag = key("", "guidance is told the drawn value too", False)

    @property
    def forms(self) -> list[str]:
        """The distributions that the entry asks for. A valid one asks for exactly one."""
        names = ("sigma", "half_width", "log_sigma", "choice", "cone_deg", "covariance")
        given = [name for name in names if getattr(self, name) is not None]
        bounded = self.min is not None or self.max is not None
        return [*given, "min and max"] if bounded and "sigma" not in given else given
