"""The wind files that a scenario flies, each described in one line."""

import math

from simlab.scenario.schema import Scenario, wind_profile
from simlab.wording import number

_KEY = "plant.wind_file"


def winds_flown(scenario: Scenario, kind: str) -> list[str]:
    """The names of the files behind a result of some `kind`. Only the truth has a wind file."""
    if kind in ("plan", "validation"):
        return []
    dispersion = scenario.dispersions.get(_KEY)
    drawn = scenario.loaded.cases.get(_KEY, ())[: scenario.campaign.runs]
    drawn = drawn or (dispersion and dispersion.choice) or ()
    names = drawn if drawn and kind != "flight" else [scenario.plant.wind_file]
    return [str(name) for name in dict.fromkeys(names) if name in scenario.loaded.wind]


def wind_lines(scenario: Scenario, kind: str) -> list[str]:
    return [_line(scenario, name) for name in winds_flown(scenario, kind)]


def _line(scenario: Scenario, name: str) -> str:
    """The form, the units, the pad's height, the rows used and the peak speed."""
    profile, given = scenario.loaded.wind[name], scenario.plant.pad_altitude
    source, rows = profile.source, wind_profile(scenario, name)
    pad = f"the pad is at {number(profile.pad_altitude if given is None else given)} m"
    if given is not None or source:
        pad += f", {source.pad if source and given is None else 'by plant.pad_altitude'}"
    used = f"{len(rows):,} {'row' if len(rows) == 1 else 'rows'} used"
    height, east, north = max(rows, key=lambda row: math.hypot(*row[1:]))
    side = "below" if height < 0 else "above"
    parts = (
        f"{source.form}, in {source.units}" if source else "its form and units were not recorded",
        pad,
        f"{used}, {source.skipped:,} skipped" if source else used,
        f"peak {number(math.hypot(east, north), 3)} m/s, {number(abs(height))} m {side} the pad",
    )
    return f"Wind file {name}: {'; '.join(parts)}."
