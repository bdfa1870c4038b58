"""The names that the columns of an aerodynamic table go by, and the conventions that they show."""

import re
from typing import Literal, NamedTuple

from simlab.scenario.tables.columns import Role, columns_for
from simlab.scenario.tables.units import ANGLES, LENGTHS, PURE, Unit

CALIBERS = Unit("reference lengths", 1.0)
_IN_CALIBERS = dict.fromkeys(("cal", "caliber", "calibers", "calibres", "d", "lref"), CALIBERS)
_COEFFICIENT = "(?: force)?(?: coeff(?:icient)?)?"

MACH = Role((r"mach(?: number| no\.?)?", "ma", "m"), PURE)
ANGLE = Role(("angle of attack|alpha|aoa|α",), ANGLES, "angle|alpha|aoa")
AXIAL = Role((f"axial(?: drag)?{_COEFFICIENT}", "c a", "ca power off", "ca power on"), PURE)
NORMAL = Role((f"normal{_COEFFICIENT}", "c n"), PURE)
DRAG = Role(("cd power off", "drag coeff(?:icient)?|c d 0?", "cd power on"), PURE)
LIFT = Role(("lift coeff(?:icient)?|c l",), PURE)
MOMENT = Role(("pitch(?:ing)? moment(?: coeff(?:icient)?)?|c m",), PURE)
CENTER = Role(
    (r"cent(?:er|re) of pressure|x c p\.?", "cp(?: location)?"),
    {**LENGTHS, **_IN_CALIBERS},
    "cent(?:er|re)|x?_?cp|length",
)
ROLES = (MACH, ANGLE, AXIAL, NORMAL, DRAG, LIFT, MOMENT, CENTER)

EXPECTED = (
    "An aerodynamic table has the columns mach, angle_of_attack_deg, axial, normal, and maybe "
    "center_of_pressure. A drag curve has mach and cd. The files of RASAero II, Missile DATCOM and "
    "OpenRocket are read as they come."
)


class Form(NamedTuple):
    """A kind of file, with the conventions that go with it."""

    name: str
    angle_from: Literal["engine", "nose"] | None  # None if the file cannot show it
    center_from_nose: bool = False
    center_unit: Unit | None = None  # where the header gives none
    has_spare_columns: bool = True  # a program writes more than is needed


PLAIN = Form("a table of axial and normal coefficients", "engine", has_spare_columns=False)
CURVE = Form("a drag curve", "engine", has_spare_columns=False)
WIND_AXES = Form("a table of lift and drag coefficients", None, has_spare_columns=False)
DATCOM_TABLE = Form("a table in Missile DATCOM's names", None)
DATCOM_LISTING = Form("a Missile DATCOM listing", "nose")
RASAERO = Form("a RASAero II export", "nose", True, LENGTHS["in"])
OPENROCKET = Form("an OpenRocket export", "nose", True)


def has(header: list[str], *roles: Role) -> bool:
    """Return whether a header has a column for each of these roles."""
    return all(columns_for(header, role) for role in roles)


def is_aero_header(header: list[str]) -> bool:
    """Return whether a row names enough columns to be an aerodynamic table's header."""
    return sum(has(header, role) for role in ROLES) > 1


def form_of(header: list[str]) -> Form:
    """Return the form that the names of a table's columns show."""
    names = ",".join(header)
    if re.search("axial drag coeff|cp location", names) or (
        "mach number" in names and re.search(r"(^|,)time\b", names)
    ):
        return OPENROCKET
    if re.search(r"c[ad][ _]power[ _-]o(n|ff)|cn[ _]potential", names):
        return RASAERO
    if has(header, AXIAL):
        return DATCOM_TABLE if has(header, MOMENT) and "axial" not in names else PLAIN
    if has(header, DRAG):
        return WIND_AXES if has(header, ANGLE, LIFT) else CURVE
    return PLAIN
