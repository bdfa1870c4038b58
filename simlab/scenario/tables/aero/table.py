"""From an aerodynamic file of any form to a checked table, with a record of how it was read."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from simlab.scenario.loaded import AeroSource, AeroTable
from simlab.scenario.tables.aero import datcom, names, openrocket
from simlab.scenario.tables.aero.center import Center, along_body_x, center_in
from simlab.scenario.tables.aero.coefficients import Coefficients, Settings, forces_in, name_of
from simlab.scenario.tables.aero.doubts import doubts_about, size_doubts, stated_size
from simlab.scenario.tables.aero.names import Form, has
from simlab.scenario.tables.columns import Role, columns_for, may_be_radians, read_column
from simlab.scenario.tables.headers import find_header
from simlab.scenario.tables.sheets import Sheet, sheet_in, sheet_without_header
from simlab.scenario.tables.text import read_text
from simlab.support.arrays import Array
from simlab.support.errors import InputError

MOST_ROWS = 100_000
LARGEST = 1e4  # of a Mach number or a coefficient; beyond it a column holds something else
# A curve beyond these is of something else, such as thrust over time. Orbit is near Mach 25.
CURVE_MOST_MACH, CURVE_MOST_DRAG = 50.0, 20.0
CURVE_SCATTER = 0.05  # the share by which a digitized curve may differ from itself at one Mach

_NO_SETTINGS = Settings()


def read_aero(path: Path, settings: Settings = _NO_SETTINGS) -> AeroTable:
    """Read an aerodynamic table in any of the known forms."""
    sheet, form, doubts = _opened(path)
    rows, roles = forces_in(sheet, form)
    center = center_in(sheet, form, rows, settings)
    doubts += [*size_doubts(sheet, settings), *_column_doubts(sheet, form, roles, center, settings)]
    given = settings
    if settings.reference_length is None and (length := stated_size(sheet, "lref", 1)):
        settings = settings._replace(reference_length=length[0] or None)
    _require_keys(path, form, rows, center, settings)
    from_nose = (settings.angle_from or form.angle_from) == "nose"
    source = AeroSource(form=_form_words(sheet, form, roles[2]))
    if center:
        along, words, more = along_body_x(sheet, center, from_nose, settings)
        rows, doubts = rows._replace(center=along), doubts + more
        source = AeroSource(form=source.form, center=words)
    if form is names.OPENROCKET and not openrocket.is_table(rows):
        rows = openrocket.fitted(path, rows)
        source = AeroSource(form=f"a fit to the ascent in {form.name}", center=source.center)
    if (rows.angle < 0).any():
        doubts.append(
            "its rows at negative angles are not used, since the vehicle is taken as symmetric"
        )
    from_nose &= not rows.drag_only
    found = _curve(path, rows, doubts) if rows.drag_only else _table(path, rows, from_nose)
    table = AeroTable(rows=found, from_nose=from_nose, drag_only=rows.drag_only, source=source)
    for doubt in (*doubts, *_unused_keys(table, center, given), *doubts_about(table, settings)):
        warnings.warn(f"{path}: {doubt}.", stacklevel=2)
    return table


def _opened(path: Path) -> tuple[Sheet, Form, list[str]]:
    """Return the rows that are to be used, their form, and the doubts in choosing them."""
    lines = read_text(path).text.split("\n")
    if sheet := datcom.listing_sheet(path, lines):
        form = names.DATCOM_LISTING
    else:
        lines = datcom.with_plain_header(lines)
        if find_header(lines, names.is_aero_header) is None:
            sheet = sheet_without_header(path, lines, ["mach", "cd"])
        sheet = sheet or sheet_in(path, lines, names.is_aero_header, names.EXPECTED)
        form = names.form_of(sheet.header)
    if len(sheet.lines) > MOST_ROWS:
        raise InputError(f"{path} has more than {MOST_ROWS:,} rows. Thin it out.")
    sheet.warn_of_commented_rows()
    if form is names.OPENROCKET:
        return openrocket.ascent_in(sheet, lines), form, []
    is_datcom = form in (names.DATCOM_TABLE, names.DATCOM_LISTING)
    sheet, doubts = datcom.one_condition(sheet) if is_datcom else (sheet, [])
    return sheet, form, doubts


def _form_words(sheet: Sheet, form: Form, along: Role) -> str:
    """Name the form, and for RASAero II which of its two drag coefficients was used."""
    return form.name + f", by its column {name_of(sheet, along)!r}" * (form is names.RASAERO)


def _require_keys(
    path: Path, form: Form, rows: Coefficients, center: Center | None, settings: Settings
) -> None:
    requests = center.lacks(settings) if center else []
    if not (settings.angle_from or form.angle_from or rows.drag_only):
        requests.insert(
            0,
            'It does not show which end leads at angle 0, so give aero.angle_from: "nose", as in '
            'most tools, or "engine".',
        )
    if requests:
        raise InputError(f"{path} is {form.name}. {' '.join(requests)}")


def _column_doubts(
    sheet: Sheet, form: Form, roles: list[Role], center: Center | None, settings: Settings
) -> Iterator[str]:
    header, roles = sheet.header, roles + [names.CENTER] * (center is not None)
    used = {name for role in roles for name in columns_for(header, role)}
    if not form.has_spare_columns and (unused := [n for n in header if n and n not in used]):
        yield f"the column {unused[0]!r} is not used. {names.EXPECTED.rstrip('.')}"
    if has(header, names.ANGLE):
        angles = read_column(sheet, names.ANGLE, blanks=True)
        if not angles.stated and may_be_radians(angles.values, math.pi):
            yield (
                "its angles were read as degrees, but look like radians. Name the column alpha "
                "(rad) or alpha (deg)"
            )
    if center and not (center.from_nose or center.by_moment) and (center.values > 0).all():
        name = name_of(sheet, names.CENTER)
        is_from_a_tool = settings.angle_from == "nose" or form.has_spare_columns
        if is_from_a_tool and not name.startswith("cent"):
            yield (
                f"the column {name!r} was read as ahead of the centre of mass. If it is aft of the "
                "nose, give aero.nose. Otherwise name it center_of_pressure"
            )


def _unused_keys(table: AeroTable, center: Center | None, settings: Settings) -> Iterator[str]:
    if settings.angle_from and table.drag_only:
        yield "aero.angle_from has no effect, since a drag curve has no angles"
    if settings.nose and not table.has_center:
        yield "aero.nose has no effect, since the table has no centre of pressure"
    if settings.reference_length and not (settings.damping or (center and center.in_lengths)):
        yield "aero.reference_length has no effect, since nothing here is in reference lengths"


def _curve(path: Path, rows: Coefficients, doubts: list[str]) -> tuple[tuple[float, ...], ...]:
    """Return a row for each Mach number, with the mean of the drag coefficients given for it."""
    drags = defaultdict(list)
    for line, mach, drag in zip(rows.lines, rows.mach.tolist(), rows.axial.tolist(), strict=True):
        if not (0 <= mach <= CURVE_MOST_MACH and 0 <= drag <= CURVE_MOST_DRAG):
            raise InputError(
                f"{path}, line {line}: a drag curve has a Mach number from 0 to "
                f"{CURVE_MOST_MACH:g}, and a drag coefficient from 0 to {CURVE_MOST_DRAG:g}. Check "
                "that these are its columns."
            )
        drags[mach].append(drag)
    if unlike := [m for m, each in drags.items() if np.ptp(each) > CURVE_SCATTER * max(each)]:
        doubts.append(f"it has different values for Mach {unlike[0]:g}, and their mean was used")
    return tuple((mach, 0.0, float(np.mean(drags[mach])), 0.0) for mach in sorted(drags))


def _table(path: Path, rows: Coefficients, from_nose: bool) -> tuple[tuple[float, ...], ...]:
    """Return the rows in order, with angle 0 engine first."""
    if set(rows.mach[rows.angle >= 0]) != set(rows.mach):
        raise InputError(f"{path} needs angles of 0 or more at every Mach number.")
    columns = [rows.mach, rows.angle, rows.axial, rows.normal, *_filled_center(rows)]
    found: dict[tuple[float, float], tuple[float, ...]] = {}
    for line, (mach, angle, *rest) in zip(rows.lines, np.transpose(columns).tolist(), strict=True):
        if mach < 0 or abs(angle) > 180.01 or max(map(abs, (mach, *rest[:2]))) > LARGEST:
            raise InputError(
                f"{path}, line {line}: the Mach number must be 0 or more, the angle within 180°, "
                f"and the coefficients below {LARGEST:,.0f}."
            )
        if found.setdefault((mach, min(angle, 180.0)), tuple(rest)) != tuple(rest):
            raise InputError(
                f"{path}, line {line}: a second, different row for Mach {mach:g} at {angle:g}°. "
                "Keep one."
            )
    if from_nose:
        found = {
            (mach, round(180 - angle, 9)): (0.0 - axial, *rest)
            for (mach, angle), (axial, *rest) in found.items()
            if angle >= 0
        }
    elif rows.angle[rows.angle >= 0].min() > 90:
        raise InputError(
            f"{path} has only angles beyond 90°, but here angle 0 is engine first. If its 0° is "
            'nose first, set aero.angle_from = "nose".'
        )
    return tuple((*place, *found[place]) for place in sorted(found))


def _filled_center(rows: Coefficients) -> list[Array]:
    """Return the centres as one column, or none.

    A gap takes the value at the nearest angle of the nearest Mach number.
    """
    if rows.center is None or not (known := np.flatnonzero(np.isfinite(rows.center))).size:
        return []
    center = rows.center.copy()
    for gap in np.flatnonzero(~np.isfinite(center)):
        apart = [np.abs(each[known] - each[gap]) for each in (rows.angle, rows.mach)]
        center[gap] = center[known[np.lexsort(apart)[0]]]
    return [center]
