"""Aerodynamic tables: a row for each Mach number and angle of attack."""

import math
import warnings
from pathlib import Path

from simlab.errors import InputError
from simlab.scenario.schema import AeroTable
from simlab.scenario.tables.cells import MISSING_CODES
from simlab.scenario.tables.columns import Column, Role, columns_for, may_be_radians, read_column
from simlab.scenario.tables.sheets import Sheet, read_sheet
from simlab.scenario.tables.units import ANGLES, LENGTHS, PURE

MOST_ROWS = 100_000
LARGEST = 1e4  # of a Mach number or a coefficient; beyond it a column holds something else
NEGLIGIBLE = 0.01  # of the greatest normal coefficient

_COEFFICIENT = "(?: force)?(?: coeff(?:icient)?)?"
_ROLES = {
    "mach": Role((r"mach(?: number| no\.?)?", "ma"), PURE),
    "angle_of_attack_deg": Role(("angle of attack|alpha|aoa|α",), ANGLES, "angle|alpha|aoa"),
    "axial": Role((f"axial{_COEFFICIENT}", "c a"), PURE),
    "normal": Role((f"normal{_COEFFICIENT}", "c n"), PURE),
    "center_of_pressure": Role(
        ("cent(?:er|re) of pressure|x cp", "cp"), LENGTHS, "cent(?:er|re)|x?_?cp|length"
    ),
}
_NEEDED = tuple(_ROLES)[:4]
_SIGNS = (
    "Drag makes axial positive engine first (0°) and negative nose first (180°), and normal is "
    "positive downwind"
)
_EXPECTED = (
    f"An aerodynamic table has the columns {', '.join(_NEEDED)}, and maybe center_of_pressure."
)


def read_aero(path: Path) -> AeroTable:
    def roles_in(header: list[str]) -> dict[str, list[str]]:
        return {n: [*found] for n, role in _ROLES.items() if (found := columns_for(header, role))}

    sheet = read_sheet(path, lambda header: len(roles_in(header)) > 1, _EXPECTED)
    found = roles_in(sheet.header)
    if missing := [role for role in _NEEDED if role not in found]:
        raise InputError(f"{path} lacks the column {missing[0]}. {_EXPECTED}")
    if len(sheet.lines) > MOST_ROWS:
        raise InputError(f"{path} has more than {MOST_ROWS:,} rows. Thin it out.")
    used = {name for names in found.values() for name in names}
    if unused := [name for name in sheet.header if name and name not in used]:
        warnings.warn(f"{path}: the column {unused[0]!r} is not used. {_EXPECTED}", stacklevel=2)
    sheet.warn_of_commented_rows()
    columns = [read_column(sheet, _ROLES[role]) for role in found]
    _require_values(sheet, columns)
    rows: dict[tuple[float, float], tuple[float, ...]] = {}
    values = zip(*(column.values.tolist() for column in columns), strict=True)
    for line, (mach, angle, *rest) in zip(sheet.lines, values, strict=True):
        if mach < 0 or abs(angle) > 180.01 or max(map(abs, (mach, *rest[:2]))) > LARGEST:
            raise InputError(
                f"{path}, line {line}: the Mach number must be 0 or more, the angle within 180°, "
                f"and the coefficients below {LARGEST:,.0f}."
            )
        if rows.setdefault((mach, min(angle, 180.0)), tuple(rest)) != tuple(rest):
            raise InputError(
                f"{path}, line {line}: a second, different row for Mach {mach:g} at {angle:g}°. "
                "Keep one."
            )
    table = AeroTable(rows=tuple((*place, *rows[place]) for place in sorted(rows)))
    _require_sense(path, table)
    return table


def _require_values(sheet: Sheet, columns: list[Column]) -> None:
    for column in columns:
        for line, value in zip(sheet.lines, sheet.numbers(column.name), strict=True):
            if value in MISSING_CODES:
                raise InputError(
                    f"{sheet.path}, line {line}, column {column.name}: {value:g} is a code for a "
                    "missing value. Fill it in, or remove the row."
                )
    angles = columns[1]
    if not angles.stated and may_be_radians(angles.values, math.pi):
        warnings.warn(
            f"{sheet.path}: its angles were read as degrees, but look like radians. Name the "
            "column alpha (rad) or alpha (deg).",
            stacklevel=3,
        )


def _require_sense(path: Path, table: AeroTable) -> None:
    rows = [row[:4] for row in table.rows if row[1] >= 0]
    if {row[0] for row in rows} != {row[0] for row in table.rows}:
        raise InputError(f"{path} needs angles of 0 or more at every Mach number.")
    if min(angle for _, angle, *_ in rows) > 90:
        raise InputError(
            f"{path} has only angles beyond 90°, but here angle 0 is engine first. Give 180° less "
            "each angle, and a positive axial coefficient for drag."
        )
    doubts = {
        "its rows at negative angles are not used, since the vehicle is taken as symmetric": (
            len(rows) < len(table.rows)
        ),
        "a normal coefficient at 0° or 180° has no direction, and is taken as 0": any(
            angle in (0, 180) and abs(normal) > NEGLIGIBLE * max(abs(row[3]) for row in rows)
            for _, angle, _, normal in rows
        ),
        f"some of its rows speed the vehicle up. {_SIGNS}": any(
            axial * math.cos(math.radians(angle)) + normal * math.sin(math.radians(angle)) < -1e-9
            for _, angle, axial, normal in rows
        ),
    }
    for doubt in (doubt for doubt, applies in doubts.items() if applies):
        warnings.warn(f"{path}: {doubt}.", stacklevel=3)
