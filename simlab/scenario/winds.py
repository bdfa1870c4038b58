"""The wind files that a scenario flies, each described in one line."""

import math

from simlab.results.formats import number
from simlab.scenario.dispersions import FILES
from simlab.scenario.schema import Scenario, wind_profile

_PLANS = ("plan", "validation")


def files_flown(scenario: Scenario, key: str, kind: str) -> list[str]:
    """Return the names of the files that a key stands for, in a result of some `kind`."""
    dispersion, (table, _, leaf) = scenario.dispersions.get(key), key.partition(".")
    drawn = scenario.loaded.cases.get(key, ())[: scenario.campaign.runs]
    drawn = drawn or (dispersion and dispersion.choice) or ()
    nominal = getattr(getattr(scenario, table), leaf, None)
    names = drawn if drawn and kind not in ("flight", *_PLANS) else [nominal]
    loaded = getattr(scenario.loaded, FILES[key])
    return [str(name) for name in dict.fromkeys(names) if name in loaded]


def winds_flown(scenario: Scenario, kind: str) -> list[str]:
    """Return the wind files behind a result of some `kind`. Only the truth has a wind file."""
    return [] if kind in _PLANS else files_flown(scenario, "plant.wind_file", kind)


def wind_lines(scenario: Scenario, kind: str) -> list[str]:
    """Return a line for each wind file that a result flew, which says how it was read."""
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
