"""Force coefficients over Mach number and angle of attack.

The truth is linear between a table's rows. Guidance rounds each corner of that with a parabola, so
that its slopes are continuous. Beyond the table the nearest Mach number and angle stand in, except
that the normal force goes to zero at 0° and 180°, and drag still opposes a climb nose first. Where
a table from the nose stops far short of flight engine first, its mirror image stands in.
"""

import math
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from simlab.numerics.addresses import pin, pinned
from simlab.numerics.compiled import inner, large
from simlab.numerics.vectors import ZERO, Vector, add, dot, read, times
from simlab.support.arrays import Array

if TYPE_CHECKING:
    from simlab.scenario.loaded import AeroTable

ROUNDING = 0.25  # the share of the shorter interval beside a corner over which guidance rounds it
TYPICAL_ANGLE = 0.1  # radians
CURVE_STEP = 5.0  # degrees between a drag curve's rows: a sine is then linear to within 0.13%
MIRROR_BEYOND = 45.0  # degrees: a row further from engine first than this is mostly crossflow


class Grid(NamedTuple):
    """An aerodynamic table as compiled code reads it."""

    address: int  # of its two counts, its Mach numbers, its angles, and 3 values at each pair
    has_center: bool  # otherwise the third value is 0
    machs: tuple[float, float]  # the range that the table covers
    angles: tuple[float, float]  # likewise, in radians
    typical: Vector  # axial, lateral and centre of pressure at a small angle, for rough sizes


@cache
def grid_of(table: "AeroTable") -> Grid:
    """Return the table on a full grid. A drag curve is given a lateral coefficient of 1."""
    rows = np.array([(*row, 0.0)[:5] for row in table.rows if row[1] >= 0])
    rows[:, 1] = np.radians(rows[:, 1])
    rows[np.isin(rows[:, 1], (0.0, math.pi)), 3] = 0.0
    machs = np.unique(rows[:, 0])
    lines = [rows[rows[:, 0] == mach, 1:] for mach in machs]
    if table.drag_only:
        lines = [_of_constant_coefficients(line[0, 1]) for line in lines]
    covered = max(line[0, 0] for line in lines), min(line[-1, 0] for line in lines)
    if table.from_nose:
        lines = [_with_mirror_image(line) for line in lines]
    angles = np.union1d(np.vstack(lines)[:, 0], (0.0, math.pi / 2, math.pi))
    values = np.array([_at_every_angle(line, angles) for line in lines])

    # One more line beyond each edge lets the edges be rounded too.
    mirrored = values[:, [1, -2]] * (1.0, -1.0, 1.0)
    values = np.hstack([mirrored[:, :1], values, mirrored[:, 1:]])[[0, *range(len(machs)), -1]]
    padded = [machs[0] - 1, *machs, machs[-1] + 1, -angles[1], *angles, 2 * math.pi - angles[-2]]
    address = pin(np.concatenate([values.shape[:2], padded, values.ravel()]))
    axial, normal, center = np.mean(
        [coefficients(address, 0.0, mach, TYPICAL_ANGLE) for mach in machs], axis=0
    ).tolist()
    typical = axial, normal / math.sin(TYPICAL_ANGLE), center
    return Grid(address, table.has_center, (machs[0], machs[-1]), covered, typical)


def _of_constant_coefficients(axial: float) -> Array:
    """Return the rows of the force that `aero.axial` gives, with a lateral coefficient of 1."""
    angles = np.radians(np.arange(0.0, 180.0 + CURVE_STEP, CURVE_STEP))
    return np.column_stack([angles, axial * np.cos(angles), np.sin(angles).round(15), 0 * angles])


def _with_mirror_image(line: Array) -> Array:
    """Extend rows of flight nose first, as if the engine's end met the air as the nose does.

    The centre of pressure stays at its place on the body.
    """
    first, last = np.degrees(line[[0, -1], 0]).round(9)
    if first <= MIRROR_BEYOND or last <= 90:
        return line
    if last < 180:
        line = np.vstack([line, (math.pi, line[-1, 1], 0.0, line[-1, 3])])
    image = line[::-1] * (1.0, -1.0, 1.0, 1.0)
    degrees = (180 - np.degrees(image[:, 0])).round(9)  # so that equal angles stay equal
    image[:, 0] = np.radians(degrees)
    return np.vstack([image[degrees < first], line])


def _at_every_angle(line: Array, angles: Array) -> Array:
    """From one Mach number's rows of angle, axial, normal and centre of pressure."""
    first, last = line[0], line[-1]
    before = [(0.0, first[1], 0.0, first[3])] if first[0] > 0 else []
    after = [(math.pi / 2, *last[1:])] if last[0] < math.pi / 2 else []
    after += [(math.pi, -first[1], 0.0, last[3])] if last[0] < math.pi else []
    known, *columns = np.transpose([*before, *line, *after])
    return np.column_stack([np.interp(angles, known, column) for column in columns])


@large
def _weights(address: int, first: int, count: int, x: float, rounding: float) -> tuple[int, Vector]:
    """The knot nearest to x, among `count` from `first` on, and the weights of it and of its two
    neighbours."""
    knots, low, high = pinned(address), first + 1, first + count - 2
    while low < high:
        middle = (low + high) // 2
        beyond = 2 * x > knots[middle] + knots[middle + 1]
        low, high = (middle + 1, high) if beyond else (low, middle)
    left, right = knots[low] - knots[low - 1], knots[low + 1] - knots[low]
    offset, width = x - knots[low], rounding * min(left, right)
    after = (offset + width) ** 2 / (4 * width) if abs(offset) < width else max(offset, 0.0)
    before, after = (after - offset) / left, after / right
    return low - first, (before, 1.0 - before - after, after)


@inner
def coefficients(address: int, rounding: float, mach: float, angle: float) -> Vector:
    """Return the axial and normal coefficients, and the centre of pressure along body x."""
    numbers, total = pinned(address), ZERO
    machs, angles = int(numbers[0]), int(numbers[1])
    i, by_mach = _weights(address, 2, machs, mach, rounding)
    j, by_angle = _weights(address, 2 + machs, angles, angle, rounding)
    for a in range(3):
        for b in range(3):
            at = 2 + machs + angles + 3 * ((i + a - 1) * angles + j + b - 1)
            total = add(total, times(by_mach[a] * by_angle[b], read(numbers, at)))
    return total


@cache
def pin_curve(rows: tuple[tuple[float, float], ...]) -> int:
    """Return an address at which compiled code can read rows of a Mach number and a value."""
    machs, values = np.transpose(rows)
    padded = [machs[0] - 1, *machs, machs[-1] + 1, values[0], *values, values[-1]]
    return pin([len(rows) + 2, *padded])


@inner
def curve_at(address: int, rounding: float, mach: float) -> float:
    """Return the value of such a curve. Beyond its rows the nearest one stands in."""
    count = int(pinned(address)[0])
    i, weights = _weights(address, 1, count, mach, rounding)
    return dot(weights, read(pinned(address), count + i))
