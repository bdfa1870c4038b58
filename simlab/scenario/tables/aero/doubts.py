"""Signs that an aerodynamic table was misread, or does not suit the vehicle."""

import math
import re
from collections.abc import Iterator

import numpy as np

from simlab.scenario.loaded import AeroTable
from simlab.scenario.tables.aero.coefficients import Settings
from simlab.scenario.tables.cells import number_in
from simlab.scenario.tables.sheets import Sheet
from simlab.scenario.tables.units import LENGTHS, spelling
from simlab.support.arrays import Array

NEGLIGIBLE = 0.01  # of the greatest normal coefficient
END_ON = 15.0  # degrees: within this of 0° or 180°, the axial coefficient is that of an end
MORE_DRAG = 1.05  # a ratio of the two ends' drag that is beyond rounding
LEAST_RANGE = 10.0  # degrees: a landing in any wind has greater angles of attack
INCOMPRESSIBLE = 0.6  # below this Mach number, coefficients hardly depend on it
SAME_SIZE = 0.05  # the share by which two statements of a reference size may differ


def doubts_about(table: AeroTable, settings: Settings) -> Iterator[str]:
    """Yield a warning for each sign that a table is wrong, or was read wrongly."""
    rows = np.array([row for row in table.rows if row[1] >= 0])
    yield from _signs(rows)
    if not table.drag_only:
        yield from _angles(table, rows, settings)
    low, high = rows[0, 0], rows[-1, 0]
    nearest = "Its nearest values stand in, so extend it"
    if low > INCOMPRESSIBLE:
        yield f"it starts at Mach {low:g}, but a landing ends at Mach 0. {nearest}"
    if settings.start_mach > max(high, INCOMPRESSIBLE):
        yield (
            f"it ends at Mach {high:g}, but the flight starts near Mach "
            f"{settings.start_mach:.2g}. {nearest}"
        )
    if table.has_center:
        (aft, fore), centers = settings.extent, rows[:, 4]
        worst = centers[np.maximum(aft - centers, centers - fore).argmax()]
        if not aft <= worst <= fore:
            yield (
                f"a centre of pressure at body x = {worst:.4g} m cannot lie on the vehicle, which "
                f"is within about {aft:.3g} to {fore:.3g} m. It was read {table.source.center}. "
                "Check its unit, and aero.nose if it is measured from the nose"
            )


def _signs(rows: Array) -> Iterator[str]:
    angle, axial, normal = rows[:, 1:4].T
    if (np.abs(normal[np.isin(angle, (0, 180))]) > NEGLIGIBLE * np.abs(normal).max()).any():
        yield "a normal coefficient at 0° or 180° has no direction, and is taken as 0"
    if (axial * np.cos(np.radians(angle)) + normal * np.sin(np.radians(angle)) < -1e-9).any():
        yield (
            "some of its rows speed the vehicle up. Drag makes axial positive at the file's 0° and "
            "negative at its 180°, and normal is positive downwind"
        )


def _angles(table: AeroTable, rows: Array, settings: Settings) -> Iterator[str]:
    angle, axial = rows[:, 1], np.abs(rows[:, 2])
    least, most = angle.min(), angle.max()
    if least > END_ON and table.from_nose:
        yield (
            f"it covers only nose-first flight up to {180 - least:.3g}°, and a landing is engine "
            "first. Its values there are a guess from these rows, so extend it to 180°. If its "
            'angle 0 is engine first, set aero.angle_from = "engine"'
        )
    elif least > END_ON or most < LEAST_RANGE:
        yield (
            f"it covers only {least:.3g}° to {most:.3g}° from engine first. Its nearest values "
            "stand in at other angles, so extend it"
        )
    elif most >= 180 - END_ON and settings.angle_from is None and not table.from_nose:
        engine_first, nose_first = axial[angle == least].mean(), axial[angle == most].mean()
        if nose_first > MORE_DRAG * engine_first:
            yield (
                f"it looks back to front: its axial coefficient is {nose_first:.3g} at {most:g}° "
                f"and {engine_first:.3g} at {least:g}°, which was read as engine first, but the "
                "blunt end has more drag. Set aero.angle_from to the end that leads at its 0°, "
                '"nose" or "engine"'
            )


def stated_size(sheet: Sheet, pattern: str, power: int) -> tuple[float, float] | None:
    """Return a reference length or area that the file gives with its unit, and its rounding."""
    for name in filter(re.compile(pattern).match, sheet.header):
        text = sheet.units.get(name) or name.partition("(")[2]
        unit, cell = LENGTHS.get(re.sub("[^a-z]", "", spelling(text))), sheet.texts(name)[0]
        if unit and math.isfinite(value := number_in(cell)):
            last_digit = 10.0 ** -len(re.sub(r"^[^.,]*[.,]?|\D.*", "", cell))
            return value * unit.size**power, last_digit / 2 * unit.size**power
    return None


def size_doubts(sheet: Sheet, settings: Settings) -> Iterator[str]:
    """Compare the reference area and length that a file states with the scenario's."""
    area, length = stated_size(sheet, "reference area", 2), stated_size(sheet, "lref", 1)
    for name, unit, stated, given in (
        ("area", "m^2", area, settings.reference_area),
        ("length", "m", length, settings.reference_length),
    ):
        if stated and given and abs(given - stated[0]) > SAME_SIZE * given + stated[1]:
            yield (
                f"its reference {name} is {stated[0]:.4g} {unit}, but aero.reference_{name} is "
                f"{given:g}. Make them the same, unless the vehicle is to another scale"
            )
    if length and not settings.reference_length and length[1] > SAME_SIZE * length[0]:
        yield f"its reference length is rounded to {length[0]:.4g} m. Give aero.reference_length"
