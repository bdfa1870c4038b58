"""Units as files spell them. Each quantity has its own table, so "ms" can be a time or a speed."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from simlab.results.quantities import unit_label


class Unit(NamedTuple):
    """A unit, and its size in simlab's own."""

    name: str
    size: float  # in the scenario's own unit: SI, or degrees for an angle


Units = Mapping[str, Unit]  # by `spelling`. The first is the scenario's own.

_FOOT, _POUND, _KNOT, _GRAVITY = 0.3048, 0.45359237, 1852 / 3600, 9.80665
_RADIAN = math.degrees(1.0)


def spelling(unit: str) -> str:
    """Return one form for all of m/s, m s-1, m.s^-1, m_per_s and [M/S]."""
    plain = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower().replace("−", "-")
    return re.sub(r"(?<![a-z])per(?![a-z])|-1\b|[\s_/.·*^(){}\[\],–-]", "", plain)


def _units(*rows: tuple[str, float, str]) -> Units:
    """Each row has a name, a size and any other spellings."""
    return {
        spelling(word): Unit(name, size)
        for name, size, others in rows
        for word in (name, *others.split())
    }


def _per(tops: str, bottoms: str = "s sec second") -> str:
    return " ".join(f"{top}/{bottom}" for top in tops.split() for bottom in bottoms.split())


_METRES, _FEET = "m meter meters metre metres", "ft foot feet"
_KILOMETRES = "km kilometer kilometers kilometre kilometres"
_DEGREES, _RADIANS = "deg degs degree degrees °", "rad rads radian radians"

PURE = _units(("1", 1.0, "none dimensionless nondimensional unitless nd"))
LENGTHS = _units(
    ("m", 1.0, f"{_METRES} gpm"),
    ("km", 1000.0, _KILOMETRES),
    ("ft", _FOOT, _FEET),
    ("kft", 1000 * _FOOT, ""),
    ("cm", 0.01, ""),
    ("mm", 0.001, ""),
    ("in", 0.0254, "inch inches"),
)
SPEEDS = _units(
    ("m/s", 1.0, f"{_per(_METRES)} mps mp/s"),
    ("knots", _KNOT, "knot kt kts kn"),
    ("km/h", 1 / 3.6, f"{_per(_KILOMETRES, 'h hr hour')} kph kmph"),
    ("mph", 0.44704, _per("mi mile miles", "h hr hour")),
    ("ft/s", _FOOT, f"{_per(_FEET)} fps ftps"),
    ("km/s", 1000.0, ""),
    ("cm/s", 0.01, ""),
    ("tenths of m/s", 0.1, "dm/s 0.1m/s"),
)
ANGLES = _units(
    ("deg", 1.0, f"{_DEGREES} {_per(_DEGREES, 'T true N from from_north')} from true"),
    ("rad", _RADIAN, _RADIANS),
)
RATES = _units(
    ("deg/s", 1.0, f"{_per(_DEGREES)} dps"),
    ("rad/s", _RADIAN, f"{_per(_RADIANS)} radps"),
    ("rpm", 6.0, ""),
)
TIMES = _units(
    ("s", 1.0, "sec secs second seconds"),
    ("ms", 1e-3, "msec millisecond milliseconds"),
    ("us", 1e-6, "µs microsecond microseconds"),
    ("ns", 1e-9, "nanosecond nanoseconds"),
    ("min", 60.0, "minute minutes"),
    ("h", 3600.0, "hr hour hours"),
    ("days", 86400.0, "day"),
)
MASSES = _units(
    ("kg", 1.0, "kilogram kilograms"),
    ("g", 1e-3, "gram grams"),
    ("t", 1000.0, "tonne tonnes"),
    ("lb", _POUND, "lbm lbs pound pounds"),
    ("slug", _POUND * _GRAVITY / _FOOT, "slugs"),
)
FORCES = _units(
    ("N", 1.0, "newton newtons"),
    ("kN", 1e3, "kilonewton kilonewtons"),
    ("MN", 1e6, ""),
    ("lbf", _POUND * _GRAVITY, "lb lbs"),
    ("kgf", _GRAVITY, ""),
)
TORQUES = _units(
    ("N m", 1.0, "newton_meter newton_meters newton_metre newton_metres"),
    ("kN m", 1e3, ""),
    ("lbf ft", _POUND * _GRAVITY * _FOOT, "ft_lbf lb_ft ft_lb"),
)
PRESSURES = _units(
    ("Pa", 1.0, ""),
    ("hPa", 100.0, "mb mbar millibar millibars"),
    ("kPa", 1e3, ""),
    ("bar", 1e5, ""),
    ("psi", _POUND * _GRAVITY / 0.0254**2, ""),
)

_EVERY = (PURE, LENGTHS, SPEEDS, ANGLES, RATES, TIMES, MASSES, FORCES, TORQUES, PRESSURES)


def own_unit(units: Units) -> Unit:
    """Return simlab's own among some units."""
    return next(iter(units.values()))


def units_for(name: str, system: str) -> Units:
    """Return the units that a file may use for a quantity whose SI unit is `name`, in a unit
    system.

    A nondimensional scenario may be in any consistent set, so there only angles are converted.
    """
    own = _units((name, 1.0, unit_label(name, "nondimensional").replace(" ", "_")))
    units = next((each for each in _EVERY if own_unit(each).name == name), own)
    if system == "nondimensional" and units not in (ANGLES, RATES):
        units = {word: unit._replace(size=1.0) for word, unit in units.items()}
    return {**units, **own, **{word: own_unit(own) for word in PURE}}


def is_unit(text: str) -> bool:
    """Return whether a text is a known unit."""
    return any(spelling(text) in each for each in _EVERY)
