"""The aerodynamic tables that a scenario flies, each described in one line."""

from simlab.results.formats import number
from simlab.scenario.loaded import AeroTable
from simlab.scenario.schema import Scenario
from simlab.scenario.winds import files_flown


def aero_lines(scenario: Scenario, kind: str) -> list[str]:
    """Return how each table behind a result of some `kind` was read."""
    names = files_flown(scenario, "aero.table", kind)
    return [f"Aerodynamic table {name}: {_words(scenario.loaded.aero[name])}." for name in names]


def _words(table: AeroTable) -> str:
    rows = [row for row in table.rows if row[1] >= 0]
    machs, angles, *_, centers = zip(*rows, strict=True)
    parts = [table.source.form, f"Mach {min(machs):.3g} to {max(machs):.3g}"]
    if table.drag_only:
        parts.append("the same drag at either end, and aero.lateral across the body")
    else:
        own = [180 - angle for angle in angles] if table.from_nose else angles
        end = "nose" if table.from_nose else "engine"
        parts.append(f"{min(own):.3g}° to {max(own):.3g}°, where 0° is {end} first")
    if table.has_center:
        span = f"{number(min(centers), 3)} to {number(max(centers), 3)} m"
        parts.append(f"the centre of pressure, read {table.source.center}, is at x = {span}")
    return "; ".join([*parts, f"{len(rows):,} {'row' if len(rows) == 1 else 'rows'}"])
