"""The contents of the files that a scenario names, as they were read."""

from typing import Any

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from simlab.support.key_types import Number, Table, Text, Vector, without_defaults


class WindSource(Table):
    """How a wind file was read, in words."""

    form: str
    units: str
    pad: str  # why the pad is where it is
    skipped: int  # rows


class WindProfile(Table):
    """The contents of a wind file."""

    pad_altitude: Number  # unless plant.pad_altitude is given
    rows: tuple[Vector, ...]  # height, east, north
    source: WindSource | None = None  # format 1 has none

    def above_pad(self, pad_altitude: float | None) -> list[tuple[float, float, float]]:
        """Return the rows with their heights from the pad, which is the file's own by default."""
        pad = self.pad_altitude if pad_altitude is None else pad_altitude
        return [(height - pad, east, north) for height, east, north in self.rows]


class AeroSource(Table):
    """How an aerodynamic table was read, in words. The defaults are those of a plain table."""

    form: str = "a table of axial and normal coefficients"
    center: str = "along body x"  # how the file measures the centre of pressure


class AeroTable(Table):
    """Whatever the file's convention, angle 0 is engine first here and axial is toward the nose."""

    rows: tuple[tuple[Number, ...], ...]  # Mach, degrees, axial, normal, maybe centre of pressure
    from_nose: bool = False  # whether the file's angle 0 was nose first
    drag_only: bool = False  # a drag curve has one row for each Mach number, at angle 0
    source: AeroSource = AeroSource()

    @property
    def has_center(self) -> bool:
        """Whether the table gives the centre of pressure."""
        return len(self.rows[0]) > 4

    @model_serializer(mode="wrap")
    def _serialized(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return without_defaults(self, dump(self), ("from_nose", "drag_only", "source"))


class Loaded(Table):
    """The contents of the files that a scenario names, so that it is complete without them."""

    wind: dict[str, WindProfile] = Field(default_factory=dict)
    aero: dict[str, AeroTable] = Field(default_factory=dict)
    cases: dict[str, tuple[Number, ...] | tuple[Text, ...]] = Field(default_factory=dict)
    # The unit of each of the user's own metrics, and of the margin to each own constraint
    units: dict[str, Text] = Field(default_factory=dict)
    # Where each file of the flight software was found. Those are read when a flight starts.
    paths: dict[str, str] = Field(default_factory=dict)

    @model_serializer(mode="wrap")
    def _serialized(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {name: value for name, value in dump(self).items() if value or name != "paths"}
