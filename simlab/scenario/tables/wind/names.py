"""The names that the columns of a wind table go by."""

from simlab.scenario.tables.columns import Role, columns_for
from simlab.scenario.tables.units import ANGLES, LENGTHS, SPEEDS

_SPEED_WORDS = "wind|speed|spd|velocit|component|[uv]\\b"
HEIGHT = Role(
    (
        "(?:geopotential|geometric|geopot|gps)? (?:height|altitude)|hght|hgt|gph|alt",
        "z|h|ht|level",
        "elevation|elev",
    ),
    LENGTHS,
    "height|alt|level",
)
SPEED = Role(
    (
        "(?:mean |average |avg |horizontal )?wind (?:speed|spd|velocity)|w spd|ws|sped|sknt",
        "speed|spd|ff",
        "wind|velocity",
    ),
    SPEEDS,
    _SPEED_WORDS,
)
_FROM = Role(
    (
        "wind (?:from )?(?:direction|dir)(?: from)?|wind from|w dir|wd|drct",
        "(?:from )?(?:direction|dir)(?: from)?|dd",
    ),
    ANGLES,
    "dir|angle",
)
TOWARD = Role(
    ("(?:wind )?(?:to(?:wards?)? (?:direction|dir)|(?:direction|dir) to(?:wards?)?)",),
    ANGLES,
    "dir|angle",
)
_EAST, _NORTH = (
    Role(
        (
            f"wind {u}|{u} wi?nd|{u}grd|{u} component(?: of wind)?|(?:{name}) wind|wind (?:{name})",
            u,
        ),
        SPEEDS,
        _SPEED_WORDS,
    )
    for u, name in (("u", "east(?:ward)?|zonal"), ("v", "north(?:ward)?|meridional"))
)
_PAIRS = ((_EAST, _NORTH), (SPEED, _FROM), (SPEED, TOWARD))
# The units that go with the names of the GEMPAK parameters, which the Wyoming archive uses
IMPLIED = {"sknt": SPEEDS["kt"], "sped": SPEEDS["ms"], "hght": LENGTHS["m"]}


def is_wind_header(header: list[str]) -> bool:
    """Return whether a row names a height and a wind."""
    return bool(columns_for(header, HEIGHT) and pairs_in(header))


def pairs_in(header: list[str]) -> list[tuple[Role, Role]]:
    """Return the pairs of columns that can give the wind.

    Names that say that they are the wind's put aside those that could be a vehicle's.
    """
    found = [pair for pair in _PAIRS if all(columns_for(header, role) for role in pair)]
    sure = [
        pair for pair in found if columns_for(header, pair[0]._replace(names=pair[0].names[:1]))
    ]
    return sure or found


def what_it_lacks(header: list[str]) -> str:
    """Say which column a header lacks, if it has all but one of a wind table's. Empty for any
    other."""
    for roles in (
        {"height": HEIGHT, "speed": SPEED, "direction": _FROM},
        {"height": HEIGHT, "wind toward the east": _EAST, "wind toward the north": _NORTH},
    ):
        if (
            len(lacks := [name for name, role in roles.items() if not columns_for(header, role)])
            == 1
        ):
            return lacks[0]
    return ""
