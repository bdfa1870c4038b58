"""Force coefficients over Mach number and angle of attack.

The truth is linear between a table's rows. Guidance rounds each corner of that with a parabola, so
that its slopes are continuous. Beyond the table the nearest Mach number and angle stand in, except
that the normal force goes to zero at 0° and 180°, and drag still opposes a climb nose first.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from simlab.arrays import Array
from simlab.numerics.compiled import inner, large
from simlab.numerics.holding import pin, pinned
from simlab.numerics.vectors import ZERO, Vector, add, read, times
from simlab.scenario.schema import AeroTable

ROUNDING = 0.25  # the share of the shorter interval beside a corner over which guidance rounds it
TYPICAL_ANGLE = 0.1  # radians


class Grid(NamedTuple):
    address: int  # of its two counts, its Mach numbers, its angles, and 3 values at each pair
    has_center: bool  # otherwise the third value is 0
    machs: tuple[float, float]  # the range that the table covers
    angles: tuple[float, float]  # likewise, in radians
    typical: Vector  # axial, lateral and centre of pressure at a small angle, for rough sizes


@cache
def grid_of(table: AeroTable) -> Grid:
    rows = np.array([(*row, 0.0)[:5] for row in table.rows if row[1] >= 0])
    rows[:, 1] = np.radians(rows[:, 1])
    rows[np.isin(rows[:, 1], (0.0, math.pi)), 3] = 0.0
    machs, angles = np.unique(rows[:, 0]), np.union1d(rows[:, 1], (0.0, math.pi / 2, math.pi))
    lines = [rows[rows[:, 0] == mach, 1:] for mach in machs]
    values = np.array([_at_every_angle(line, angles) for line in lines])
    covered = max(line[0, 0] for line in lines), min(line[-1, 0] for line in lines)

    # One more line beyond each edge lets the edges be rounded too.
    mirrored = values[:, [1, -2]] * (1.0, -1.0, 1.0)
    values = np.hstack([mirrored[:, :1], values, mirrored[:, 1:]])[[0, *range(len(machs)), -1]]
    padded = [machs[0] - 1, *machs, machs[-1] + 1, -angles[1], *angles, 2 * math.pi - angles[-2]]
    address = pin(np.concatenate([values.shape[:2], padded, values.ravel()]))
    axial, normal, center = np.mean(
        [coefficients(address, 0.0, mach, TYPICAL_ANGLE) for mach in machs], axis=0
    ).tolist()
    typical = axial, normal / math.sin(TYPICAL_ANGLE), center
    return Grid(address, len(table.rows[0]) > 4, (machs[0], machs[-1]), covered, typical)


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
    """Axial, normal, and the centre of pressure along body x."""
    numbers, total = pinned(address), ZERO
    machs, angles = int(numbers[0]), int(numbers[1])
    i, by_mach = _weights(address, 2, machs, mach, rounding)
    j, by_angle = _weights(address, 2 + machs, angles, angle, rounding)
    for a in range(3):
        for b in range(3):
            at = 2 + machs + angles + 3 * ((i + a - 1) * angles + j + b - 1)
            total = add(total, times(by_mach[a] * by_angle[b], read(numbers, at)))
    return total
