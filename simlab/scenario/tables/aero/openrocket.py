"""OpenRocket's export, which is mostly the history of one flight and not a table."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from simlab.scenario.tables.aero.coefficients import Coefficients
from simlab.scenario.tables.sheets import Sheet
from simlab.support.arrays import Array, Mask
from simlab.support.errors import InputError

MACH_STEP = 0.02  # rows this close are one row of the table, which still shows the drag rise
LINEAR_UP_TO = 10.0  # degrees: the normal force is taken as linear in the angle up to here
LEAST_ANGLE = 0.05  # degrees: below it, a normal coefficient is mostly rounding

_ASCENT_ENDS = re.compile(r"(?i)\bevent\W+(apogee|recovery|tumble|ground)")
_DIMENSIONLESS = re.compile(r"(mach number|.* coefficient) ?\(.*")


def ascent_in(sheet: Sheet, lines: list[str]) -> Sheet:
    """Return the rows before the apogee or a parachute, under names without symbols.

    Where a coefficient's unit would stand, OpenRocket writes its symbol or an invisible character.
    """
    header = [_DIMENSIONLESS.sub(r"\1", name) for name in sheet.header]
    end = next((n for n, line in enumerate(lines, 1) if _ASCENT_ENDS.search(line)), len(lines))
    if altitude := next((name for name in sheet.header if name.startswith("altitude")), None):
        heights = np.nan_to_num(sheet.numbers(altitude, blanks=True), nan=-np.inf)
        end = min(end, sheet.lines[heights.argmax()] if np.ptp(heights) else end)
    return replace(sheet, header=header).only(line for line in sheet.lines if line <= end)


def is_table(rows: Coefficients) -> bool:
    """Return whether every Mach number has the same angles, as no flight has."""
    places = np.column_stack([rows.mach, rows.angle])
    if rows.drag_only or not np.isfinite(places.T + rows.axial + rows.normal).all():
        return False
    machs, angles = (len(np.unique(each)) for each in places.T)
    return angles > 1 and len(np.unique(places, axis=0)) == machs * angles


def fitted(path: Path, rows: Coefficients) -> Coefficients:
    """Fit a table to a flight.

    At each Mach number the axial coefficient and the centre of pressure are constant, and the
    normal coefficient is linear in the angle. A flight with no angle of attack gives a drag curve.
    """
    used = np.isfinite(rows.axial) & (rows.mach > 0) & (np.abs(rows.angle) <= LINEAR_UP_TO)
    if not used.any():
        raise InputError(
            f"{path} has no row of the ascent with a Mach number, a drag coefficient and an angle "
            f"of attack within {LINEAR_UP_TO:g}°. Export those from a simulation that flew."
        )
    steps = np.round(rows.mach / MACH_STEP)
    groups = [used & (steps == step) for step in np.unique(steps[used])]
    lines = np.array([rows.lines[group][0] for group in groups])
    machs = np.array([np.median(rows.mach[group]) for group in groups])

    def by_mach(values: Array, known: Mask) -> Array:
        filled = [n for n, group in enumerate(groups) if (group & known).any()]
        medians = [np.median(values[groups[n] & known]) for n in filled]
        return np.interp(machs, machs[filled], medians) if filled else np.full(len(machs), np.nan)

    axial = by_mach(rows.axial, used)
    inclined = used & (rows.angle >= LEAST_ANGLE) & (rows.normal > 0)
    if not inclined.any():
        return Coefficients(lines, machs, 0 * machs, axial, 0 * machs, drag_only=True)
    most = rows.angle[inclined].max()
    slopes = by_mach(rows.normal / np.where(inclined, rows.angle, 1.0), inclined)
    center = None if rows.center is None else by_mach(rows.center, np.isfinite(rows.center))
    return Coefficients(
        np.tile(lines, 2),
        np.tile(machs, 2),
        np.repeat([0.0, most], len(machs)),
        np.tile(axial, 2),
        np.concatenate([0 * machs, most * slopes]),
        None if center is None else np.tile(center, 2),
    )
