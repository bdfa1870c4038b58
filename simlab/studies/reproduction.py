"""The paper's tables and case studies, regenerated beside its published figures."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from simlab.planning.results import solve
from simlab.report.plan_figures import plan_figure, speed_and_attack
from simlab.report.style import save
from simlab.results.formats import Table, markdown
from simlab.results.storage import write_bytes, write_table
from simlab.scenario import Scenario, load
from simlab.scenario.files import SHIPPED

FEATURES: dict[str, dict[str, Any]] = {
    "B": {},
    "SA": {"aero": {"reference_area": 0.5, "axial": 0.5, "lateral": 0.5}},
    "EA": {"aero": {"reference_area": 0.5, "axial": 0.5, "lateral": 1.0}},
    "ST": {"limits.angle_of_attack": {"above_speed": 2.0, "max_deg": 3.0}},
    "FI": {"initial.max_coast": 2.0},
    "3I": {"planner.initialization": "3dof"},
}


class Published(NamedTuple):
    """The paper's figures for one case."""

    burn_time: float
    propellant_percent: float
    iterations: int
    e_pos: float
    e_att_deg: float
    min_seconds: float
    max_seconds: float
    median_seconds: float
    std_seconds: float


# The performance and timing tables of Szmuk, Reynolds and Açıkmeşe. An e_att of 1e-6 is a bound.
PUBLISHED = {
    "B": Published(4.42, 3.17, 4, 1.1e-3, 8.0e-2, 0.164, 0.287, 0.164, 0.007),
    "B+SA": Published(4.27, 3.72, 4, 2.2e-2, 1.3e-1, 0.170, 0.210, 0.174, 0.012),
    "B+EA": Published(4.67, 3.55, 4, 7.8e-2, 1.0, 0.271, 0.312, 0.276, 0.012),
    "B+EA+ST": Published(4.06, 3.40, 7, 3.3e-3, 3.7e-1, 0.496, 0.565, 0.504, 0.020),
    "B+ST+FI": Published(3.10, 3.03, 7, 3.2e-5, 1.1e-2, 0.643, 0.682, 0.654, 0.011),
    "B+EA+FI": Published(2.56, 3.13, 5, 1.4e-2, 1e-6, 0.233, 0.263, 0.241, 0.008),
    "B+EA+3I": Published(4.89, 3.61, 4, 2.7e-2, 3.2e-1, 0.299, 0.329, 0.312, 0.011),
    "B+EA+3I+FI": Published(4.41, 3.58, 4, 2.2e-2, 1.1e-1, 0.224, 0.253, 0.229, 0.008),
    "B+EA+ST+FI": Published(2.69, 3.21, 7, 2.1e-3, 1e-6, 0.494, 0.537, 0.505, 0.012),
    "B+EA+ST+FI+3I": Published(3.21, 3.27, 7, 8.0e-3, 1e-6, 0.602, 0.632, 0.618, 0.009),
}

# Each study's start, and its cases
STUDIES = {
    "aerodynamics": ([4.33, 3.5, 0.0], ("B", "B+SA", "B+EA")),
    "triggered_constraint": ([5.33, 4.5, 0.0], ("B+EA", "B+EA+ST")),
    "free_ignition": ([5.33, 4.5, 0.0], ("B+EA", "B+EA+FI")),
}

_PAGE = """# The paper, reproduced

Szmuk, Reynolds and Açıkmeşe, "Successive Convexification for Real-Time 6-DoF Powered Descent
Guidance with State-Triggered Constraints". `adaptive` is simlab's default method, and `paper` is
Algorithm 1 with the printed weights. The first holds its limits at every instant, and the second at
the nodes alone. Written by `simlab paper`.

The paper leaves out some constants, and no reading of them gives its propellant column. Assumed
here: g₀ = 9.80665; a reference area of 0.5; coefficients of 0.5 along the body and 1.0 across it
for (EA), and 0.5 on all axes for (SA); a longest coast of 2.

## Performance

{performance}

## Timing

Seconds, over {repeats} solves. simlab's are whole calls of `simlab.solve`, validation included, on
the machine that wrote this page. The published ones are ECOS's time alone, on a 2014 laptop.

{timing}

## Case studies

By the adaptive method. Forces show direction only.

![Aerodynamic models](figures/aerodynamics.png)
![A state-triggered constraint](figures/triggered_constraint.png)
![Its speed and angle of attack](figures/speed_and_attack.png)
![Free ignition](figures/free_ignition.png)
"""


def case(name: str, overrides: dict[str, Any] | None = None) -> Scenario:
    """Return the paper's scenario with the features in a name such as "B+EA+ST"."""
    features = {
        key: value for feature in name.split("+") for key, value in FEATURES[feature].items()
    }
    return load(SHIPPED / "paper.toml", features | (overrides or {}))


def _measured(name: str, method: str, repeats: int) -> dict[str, Any]:
    scenario = case(name, {"planner.method": method})
    plan = solve(scenario)  # untimed: it may have compiled code to load
    seconds = [float(solve(scenario)["solve_seconds"]) for _ in range(repeats)]
    return {
        "status": plan.attrs["status"],
        **{
            key: plan[key].item()
            for key in ("burn_time", "coast_time", "iterations", "e_pos", "e_att_deg")
        },
        "propellant_percent": 100 * float(plan["propellant_used"]) / scenario.vehicle.wet_mass,
        **{f"{f.__name__}_seconds": float(f(seconds)) for f in (np.min, np.max, np.median, np.std)},
    }


def _table(results: pd.DataFrame, columns: dict[str, tuple[str, str]]) -> Table:
    rows = [
        [
            "" if pd.isna(row[name]) else format(row[name], form)
            for name, (_, form) in columns.items()
        ]
        for row in results.to_dict("records")
    ]
    return Table([title for title, _ in columns.values()], rows)


def reproduce(folder: Path, repeats: int) -> tuple[Table, bool]:
    """Write the page, its tables and its figures. Returns the first table, and whether every
    case converged by the default method."""
    records = []
    for name, published in PUBLISHED.items():
        records += [
            {"case": name, "method": m, **_measured(name, m, repeats)}
            for m in ("adaptive", "paper")
        ]
        records.append({"case": name, "method": "published", **published._asdict()})
    results = pd.DataFrame(records)
    which = {"case": ("Case", ""), "method": ("Method", "")}
    performance = which | {
        "propellant_percent": ("Propellant (%)", ".4g"),
        "burn_time": ("Burn", ".2f"),
        "coast_time": ("Coast", ".2f"),
        "iterations": ("Iterations", "d"),
        "e_pos": ("e_pos", ".0e"),
        "e_att_deg": ("e_att (°)", ".0e"),
        "status": ("Status", ""),
    }
    timing = which | {
        f"{name}_seconds": (name.title(), ".3f") for name in ("min", "max", "median", "std")
    }
    write_table(results[list(performance)], folder / "performance.csv")
    write_table(results[list(timing)], folder / "timing.csv")
    first, second = _table(results, performance), _table(results, timing)
    page = _PAGE.format(performance=markdown(first), timing=markdown(second), repeats=repeats)
    write_bytes(folder / "paper.md", page.encode())

    for study, (position, names) in STUDIES.items():
        start = {"initial.position": position, "initial.velocity": [-0.5, -2.5, 0.0]}
        plans: dict[str, xr.Dataset] = {name: solve(case(name, start)) for name in names}
        save(plan_figure(plans), folder / "figures" / study)
        if study == "triggered_constraint":
            save(speed_and_attack(plans), folder / "figures" / "speed_and_attack")
    return first, bool((results["status"][results["method"] == "adaptive"] == "converged").all())
