"""Compiling ahead of a campaign's runs, shared out among its worker processes.

The work is split into parts that have almost no code in common. Each process takes the parts that
no other has begun, and then loads the others' from the cache. Code that no part reaches is compiled
by the first run that needs it.
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from filelock import FileLock

from simlab.flight.runs import conditions_of
from simlab.flight.scheduler import fly_law
from simlab.guidance.computer import FlightComputer
from simlab.guidance.laws.point_mass import Polynomial
from simlab.guidance.laws.scvx import Scvx
from simlab.numerics.stamps import FOLDER
from simlab.planning.building import problem_of
from simlab.planning.planner import solver_for
from simlab.planning.scvx import adaptive
from simlab.plant.plant import Plant
from simlab.scenario import Scenario, load
from simlab.scenario.files import SHIPPED
from simlab.support.errors import InputError

LONGEST_WAIT = 300.0  # seconds, for another process, whose lock may have outlived it


def compile_ahead(laws: Sequence[type], scenario: Scenario) -> None:
    """Compile or load what flights of a scenario under these laws need, so that no run waits."""
    with warnings.catch_warnings(action="ignore"):
        small = load(SHIPPED / "mars.toml", {"planner.nodes": 8, "plant": {}, "navigation": {}})
    plans = any(isinstance(law, type) and issubclass(law, Scvx) for law in laws)
    # The longest come first. By the time that `scvx` needs the planner, that is compiled.
    parts: dict[str, Callable[[], object]] = {
        **({"planner": partial(_plan, small)} if plans else {}),
        **({"loop": lambda: fly_law(Polynomial, *conditions_of(small, None))} if laws else {}),
        **({"scvx": lambda: fly_law(Scvx, *conditions_of(small, None))} if plans else {}),
        "effects": partial(_connect_effects, scenario),
    }
    for name in [name for name, part in parts.items() if not _alone(name, part, 0.0)]:
        _alone(name, lambda: None, LONGEST_WAIT)
        parts[name]()


def _alone(name: str, part: Callable[[], object], wait: float) -> bool:
    """Run a part while no other process does. Return False if its lock cannot be had in time."""
    lock = FileLock(FOLDER / f"{name}.lock")
    try:
        FOLDER.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=wait)
    except (OSError, NotImplementedError):  # busy, or a cache that cannot be written or locked
        return False
    try:
        part()
    finally:
        lock.release()
    return True


def _plan(scenario: Scenario) -> None:
    next(adaptive.optimized(problem_of(scenario), solver_for(scenario.planner.solver)))


def _connect_effects(scenario: Scenario) -> None:
    """Compile the effects, and the filters that hardware needs.

    The user's own are left out, since only a run may hang or crash in those.
    """
    with suppress(InputError):  # the runs will say so
        truth, known, randomness = conditions_of(scenario.model_copy(update={"effects": {}}), None)
        Plant(truth, FlightComputer(known).tunings[0].control_period, randomness).connect()
