"""Telling apart the profiles in a table that holds several."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from simlab.scenario.tables.columns import Role, columns_for
from simlab.scenario.tables.sheets import Sheet
from simlab.scenario.tables.units import PURE
from simlab.support.arrays import Array

Rows = list[int]  # indices among a sheet's rows

LEAST_SHARE = 0.05  # of the range of heights: a balloon may wobble by less, and still be rising

_DATE = Role(("date|day",), PURE)
_TIME = Role(("(?:valid|launch|date) time|valid|time(?: stamp)?(?: utc)?|hour|utc",), PURE)
_STATION = Role(("station(?: id| number)?|site|sounding|profile|member",), PURE)


def times_of(sheet: Sheet) -> list[str]:
    """Return each row's date and time as it is written, or nothing."""
    return _joined(sheet, _DATE, _TIME)


def profiles_in(sheet: Sheet, heights: Array, is_sounding: bool) -> tuple[list[Rows], bool]:
    """Return the rows of each profile, and whether a single one looks like several all the same.

    Profiles cover the same heights. They are set apart by a repeated header, by a return to the
    ground, or by their time or station.
    """
    every, labels = list(range(len(heights))), _joined(sheet, _DATE, _TIME, _STATION)
    by_header = _cut(every, np.searchsorted(sheet.lines, sheet.repeats).tolist())
    by_return = _cut(every, _returns(heights))
    by_label: dict[str, Rows] = defaultdict(list)
    for row, label in enumerate(labels):
        by_label[label].append(row)
    if _overlap(by_header, heights, sure=True):
        return by_header, False
    returns = _overlap(by_return, heights)
    relabelled = len({labels[rows[0]] for rows in by_return}) > 1
    if returns and (relabelled or (is_sounding and not any(labels))):
        return by_return, False
    if _overlap(list(by_label.values()), heights):
        return list(by_label.values()), False
    return [every], returns and not any(labels)


def descent_from(heights: Array) -> int:
    """Return the row at which a balloon's fall begins, or else the number of rows."""
    known = np.flatnonzero(np.isfinite(heights))
    top = int(heights[known].argmax())
    up, down = heights[known[: top + 1]], heights[known[top:]]
    rise, fall = np.ptp(up), down[0] - down[-1]
    falls = len(down) > 2 and LEAST_SHARE * rise < fall < rise / LEAST_SHARE
    return int(known[top]) + 1 if falls and np.median(np.diff(down)) < 0 else len(heights)


def _joined(sheet: Sheet, *roles: Role) -> list[str]:
    columns = [sheet.texts(name) for role in roles for name in columns_for(sheet.header, role)]
    return [" ".join(column[row] for column in columns).strip() for row in range(len(sheet.rows))]


def _cut(rows: Rows, starts: list[int]) -> list[Rows]:
    return [rows[start:stop] for start, stop in pairwise([0, *starts, len(rows)]) if stop > start]


def _returns(heights: Array) -> list[int]:
    """The rows at which the heights start again, having gone back by half of their range so far."""
    known = np.flatnonzero(np.isfinite(heights))
    along = heights[known] * (np.sign(np.sign(np.diff(heights[known])).sum()) or 1.0)
    reached = np.maximum.accumulate(along) - np.minimum.accumulate(along)
    starts: list[int] = known[1:][-np.diff(along) > reached[:-1] / 2].tolist()
    return starts


def _overlap(parts: list[Rows], heights: Array, sure: bool = False) -> bool:
    """Whether two of the parts share more than half the heights of the shorter.

    Unless it is `sure` that they are apart, a short one is only a wobble.
    """
    least = LEAST_SHARE * (np.fmax.reduce(heights) - np.fmin.reduce(heights)) * (not sure)
    spans = [(np.fmin.reduce(heights[rows]), np.fmax.reduce(heights[rows])) for rows in parts]
    spans = sorted((low, high) for low, high in spans if high - low > least)
    return any(
        min(high, top) - bottom > min(high - low, top - bottom) / 2
        for (low, high), (bottom, top) in pairwise(spans)
    )
