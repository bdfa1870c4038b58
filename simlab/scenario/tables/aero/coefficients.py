"""What every form of aerodynamic table is read into, and the user's say in reading it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simlab.scenario.tables.aero import names
from simlab.scenario.tables.aero.names import Form, has
from simlab.scenario.tables.cells import MISSING_CODES
from simlab.scenario.tables.columns import Column, Role, columns_for, read_column
from simlab.scenario.tables.sheets import Sheet
from simlab.scenario.tables.units import Unit
from simlab.support.arrays import Array
from simlab.support.errors import InputError


class Settings(NamedTuple):
    """The scenario's keys of these names under `aero`, and what a table is checked against."""

    angle_from: str | None = None
    nose: float | None = None
    reference_length: float | None = None
    reference_area: float | None = None
    damping: Sequence[float] | None = None
    extent: tuple[float, float] = (-np.inf, np.inf)  # the body x within which the vehicle lies
    start_mach: float = 0.0


class Coefficients(NamedTuple):
    """A table's rows in body axes, with the file's own angles and signs."""

    lines: Array  # of the file
    mach: Array
    angle: Array  # in degrees
    axial: Array
    normal: Array
    center: Array | None = None  # along body x, with NaN where the file has none
    drag_only: bool = False


def column_of(sheet: Sheet, role: Role, blanks: bool, unstated: Unit | None = None) -> Column:
    """Read a column, and refuse a code for a missing value."""
    column = read_column(sheet, role, blanks, unstated)
    for line, value in zip(sheet.lines, sheet.numbers(column.name, blanks), strict=True):
        if value in MISSING_CODES:
            raise InputError(
                f"{sheet.path}, line {line}, column {column.name}: {value:g} is a code for a "
                "missing value. Fill it in, or remove the row."
            )
    return column


def forces_in(sheet: Sheet, form: Form) -> tuple[Coefficients, list[Role]]:
    """Return the force coefficients, and the roles of the columns that they are from."""
    header, blanks = sheet.header, form is names.OPENROCKET  # it writes NaN where it has no value

    def read(role: Role) -> Array:
        return column_of(sheet, role, blanks).values

    along = names.AXIAL if has(header, names.AXIAL) or not has(header, names.DRAG) else names.DRAG
    across = names.LIFT if along is names.DRAG and not blanks else names.NORMAL
    roles = [names.MACH, names.ANGLE, along, across]
    angle = read(names.ANGLE) if has(header, names.ANGLE) else np.zeros(len(sheet.lines))
    drag_only = form is not names.PLAIN and (
        not has(header, names.ANGLE) or (not has(header, across) and (blanks or not angle.any()))
    )
    wanted = ("mach", "angle_of_attack_deg", "axial", "lift" if across is names.LIFT else "normal")
    for name, role in list(zip(wanted, roles, strict=True))[:: 2 if drag_only else 1]:
        if not has(header, role):
            found = ", ".join(filter(None, header))
            raise InputError(
                f"{sheet.path} lacks the column {name}, among {found}. {names.EXPECTED}"
            )
    lines, mach, axial = np.array(sheet.lines), read(names.MACH), read(along)
    if drag_only:
        return Coefficients(lines, mach, angle, axial, 0 * mach, drag_only=True), roles[:3]
    normal = read(across)
    if across is names.LIFT:
        cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
        axial, normal = axial * cos - normal * sin, axial * sin + normal * cos
    return Coefficients(lines, mach, angle, axial, normal), roles


def name_of(sheet: Sheet, role: Role) -> str:
    """Return the name of the column that has a role."""
    return next(iter(columns_for(sheet.header, role)))
