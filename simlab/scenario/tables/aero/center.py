"""A table's centre of pressure, from the file's own origin and unit to body x."""

from typing import NamedTuple

import numpy as np

from simlab.scenario.tables.aero import datcom, names
from simlab.scenario.tables.aero.coefficients import Coefficients, Settings, column_of
from simlab.scenario.tables.aero.names import Form, has
from simlab.scenario.tables.columns import read_column
from simlab.scenario.tables.sheets import Sheet
from simlab.support.arrays import Array

LEAST_NORMAL = 0.05  # below it, CM/CN is mostly the rounding of three decimals
SAME_RATIO = 0.05  # XCP is CM/CN if they differ by less than this, as a share or in lengths


class Center(NamedTuple):
    """A column of centres of pressure, and how the file measures them."""

    values: Array  # in metres, or in reference lengths
    in_lengths: bool
    from_nose: bool = False  # they are measured aft from it
    by_moment: bool = False  # they are CM/CN: from the moment centre, toward the end that leads

    def lacks(self, settings: Settings) -> list[str]:
        """Return a request for each key that is needed to place them, and is not given."""
        requests = []
        if self.from_nose and settings.nose is None:
            requests.append(
                "Its centre of pressure is measured aft from the nose, so give aero.nose: the "
                "tip's body x, in metres ahead of the starting centre of mass."
            )
        if self.in_lengths and settings.reference_length is None:
            requests.append(
                f"Its centre of pressure is {'CM/CN, ' * self.by_moment}in reference lengths, so "
                "give aero.reference_length in metres."
            )
        return requests


def center_in(sheet: Sheet, form: Form, forces: Coefficients, settings: Settings) -> Center | None:
    """Return a table's centre of pressure, if it has one."""
    header, ratio = sheet.header, None
    if forces.drag_only:
        return None
    if form in (names.DATCOM_TABLE, names.DATCOM_LISTING):
        normal = np.where(np.abs(forces.normal) < LEAST_NORMAL, np.nan, forces.normal)
        ratio = column_of(sheet, names.MOMENT, blanks=False).values / normal
    if not has(header, names.CENTER):
        return None if ratio is None else Center(ratio, in_lengths=True, by_moment=True)
    column = column_of(sheet, names.CENTER, form.has_spare_columns, form.center_unit)
    in_lengths = column.unit is names.CALIBERS
    if ratio is not None and (in_lengths or not column.stated):
        known = np.isfinite(ratio + column.values)
        same = np.isclose(column.values[known], ratio[known], SAME_RATIO, SAME_RATIO)
        if 2 * same.sum() >= len(same):
            # Where there is no normal force, some versions print 0 for CM/CN.
            undefined = np.isnan(column.values) | ((forces.normal == 0) & (column.values == 0))
            values = np.where(undefined, ratio, column.values)
            return Center(values, in_lengths=True, by_moment=True)
    return Center(column.values, in_lengths, form.center_from_nose or settings.nose is not None)


def along_body_x(
    sheet: Sheet, center: Center, nose_leads: bool, settings: Settings
) -> tuple[Array, str, list[str]]:
    """Return the centres along body x, how they were measured in words, and any doubts."""
    length, nose = settings.reference_length or 1.0, settings.nose
    metres = center.values * (length if center.in_lengths else 1.0)
    unit = f"in reference lengths of {length:g} m " * center.in_lengths
    if not center.by_moment:
        if nose is None:
            return metres, f"{unit}along body x", []
        return nose - metres, f"{unit}aft of the nose", []

    aft = _moment_center(sheet, length)
    if nose_leads and nose is not None:
        origin = f"a moment centre {aft:.4g} m aft of the nose" if aft else "the nose"
        return nose - (aft or 0.0) + metres, f"as CM/CN {unit}ahead of {origin}", []
    doubts = []
    if aft is not None and nose_leads:
        doubts.append(
            f"its moment centre, {aft:.4g} m aft of the nose, was taken as the starting centre of "
            "mass. Give aero.nose to place it"
        )
    if nose is not None:
        doubts.append("aero.nose has no effect, since its moments are measured from the engine")
    side, sign = ("ahead", 1.0) if nose_leads else ("aft", -1.0)
    return sign * metres, f"as CM/CN {unit}{side} of the centre of mass", doubts


def _moment_center(sheet: Sheet, reference_length: float) -> float | None:
    """Return its distance behind the tip in metres, if the file gives it."""
    if not has(sheet.header, datcom.MOMENT_CENTER):
        return None
    column = read_column(sheet, datcom.MOMENT_CENTER)
    if column.stated:
        return column.values.item(0)
    if not has(sheet.header, datcom.LENGTH):
        return None
    own_length = read_column(sheet, datcom.LENGTH).values.item(0)  # in the same, unstated unit
    return column.values.item(0) / own_length * reference_length if own_length > 0 else None
