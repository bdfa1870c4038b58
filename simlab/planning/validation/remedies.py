"""Changes that give a scenario a plan. Each is checked by a solve, just as it will be printed."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from simlab.constraints.catalogue import DEFINITIONS
from simlab.model.state import MASS
from simlab.planning.building import Request, problem_of
from simlab.planning.planner import Result, find_plan
from simlab.planning.scvx.adaptive import USUAL_NODES
from simlab.planning.subproblem.stagewise.solver import StagewiseSolver
from simlab.results.quantities import unit_label
from simlab.scenario import Scenario
from simlab.scenario.checking import type_mistakes
from simlab.scenario.keys import with_values
from simlab.scenario.phases import in_phases, value_of
from simlab.scenario.rules import physical_mistakes

QUICK_ITERATIONS = 25  # of a descent, in the search for a value
HALVINGS = 4  # of the ratio between a value that works and one that fails
REFILLS = 6
OVER_THE_SECANT = 1.03  # so that the first refill is mostly enough
SPARES = (0.0, 0.01, 0.05)  # shares of the propellant to offer, since not every method saves it

PLAIN: dict[str, Any] = {"planner.method": "adaptive", "planner.objective": "fuel"}
_PARTS: dict[str, Any] = {
    "until": None,
    "velocity": None,
    "engine": {},
    "limits": {},
}  # of a phase, when empty


def rounded(value: float, digits: int, way: Callable[[float], float] = round) -> float:
    """Return a value rounded to so many significant digits."""
    step = 10.0 ** (math.floor(math.log10(abs(value) or 1.0)) + 1 - digits)
    return float(f"{way(value / step) * step:.12g}")


def lacking(scenario: Scenario, final_mass: float) -> float:
    """Return the propellant that is lacking for the same flight, by the rocket equation."""
    return (scenario.vehicle.dry_mass - final_mass) * scenario.vehicle.wet_mass / final_mass


def changed(scenario: Scenario, values: Mapping[str, Any]) -> Scenario | None:
    """Return the scenario with other values, or None if no such scenario could be loaded."""
    data = with_values(scenario.model_dump(mode="json", exclude_none=True), values)
    result, wrong = type_mistakes(data)
    return None if any(physical_mistakes(data, wrong)) else result


def key_in_force(scenario: Scenario, phase: int, key: str) -> str:
    """Return the phase's own key if it replaces the scenario's."""
    table, _, name = key.partition(".")
    if scenario.phases and name in getattr(scenario.phases[phase], table, ()):
        return f"phases.{scenario.phases[phase].name}.{key}"
    return key


class Trials:
    """Solves of a scenario with some of its values changed. The search for a value uses the
    default method and objective, which show best whether there is a plan."""

    def __init__(self, scenario: Scenario, request: Request) -> None:
        self.scenario, self.request = scenario, request

    def solved(self, values: Mapping[str, Any], quick: bool = False) -> Result | None:
        """Plan with other values of some keys. Return None if they make no valid scenario."""
        if quick:
            nodes = min(self.scenario.planner.nodes, USUAL_NODES)
            values = {**values, "planner.nodes": nodes, "planner.max_iterations": QUICK_ITERATIONS}
        scenario = changed(self.scenario, values)
        if scenario is None:
            return None
        return find_plan(
            problem_of(scenario, self.request), StagewiseSolver(), 1 if quick else None
        )

    def lands(self, values: Mapping[str, Any], quick: bool = False) -> bool:
        """Return whether a plan converges with other values of some keys."""
        result = self.solved({**PLAIN, **values} if quick else values, quick)
        return result is not None and result.status == "converged"

    def checked(self, key: str, values: Sequence[Any]) -> tuple[Any, str] | None:
        """Return the first of `values` that gives a plan, and any words on what else that takes."""
        settings = self.scenario.planner
        own = {"planner.method": settings.method, "planner.objective": settings.objective}
        for planner in [own, PLAIN][: 1 + (own != PLAIN)]:
            also = "".join(f' (with {k} = "{v}")' for k, v in planner.items() if v != own[k])
            for value in values:
                if self.lands(planner | {key: value}):
                    return value, also
        return None

    def more_propellant(self, final_mass: float) -> str:
        """Say how much propellant is lacking, with the remedies that have been tried and give a
        plan."""
        vehicle, unit = self.scenario.vehicle, unit_label("kg", self.scenario.units)
        burned, refill = vehicle.wet_mass - final_mass, self._refill(final_mass)
        dry = [rounded(final_mass - spare * burned, 5, math.floor) for spare in SPARES]
        extra = (
            [rounded(refill + spare * burned, 2, math.ceil) for spare in SPARES] if refill else []
        )
        wet = [float(f"{vehicle.wet_mass + each:.12g}") for each in extra]
        remedies, needed = [], rounded(lacking(self.scenario, final_mass), 2, math.ceil)
        if found := self.checked("vehicle.wet_mass", wet):
            needed = extra[wet.index(found[0])]
            remedies.append(f"raise vehicle.wet_mass by that{found[1]}")
        carried = "" if remedies else ", and no plan was found for a vehicle that carries it"
        if found := self.checked("vehicle.dry_mass", [each for each in dry if each > 0]):
            remedies.append(f"lower vehicle.dry_mass to {found[0]:.12g}{found[1]}")
        remedies += [f"land {each}" for each in self.without_phases()]
        shortage = f"needs about {needed:.12g} {unit} more propellant{carried}"
        return f"{shortage}: {', or '.join(remedies)}" if remedies else shortage

    def _refill(self, final_mass: float) -> float | None:
        """The propellant to add, which must also carry itself. By secants on the final mass."""
        vehicle = self.scenario.vehicle
        extra = rounded(OVER_THE_SECANT * lacking(self.scenario, final_mass), 2, math.ceil)
        for _ in range(REFILLS):
            result = self.solved(PLAIN | {"vehicle.wet_mass": vehicle.wet_mass + extra})
            if result is None or result.status == "converged":
                return result and extra
            gained = result.attempt.trajectory.points.item(-1, MASS) - final_mass
            if result.status != "needs_more_propellant" or gained <= 0:
                break
            secant = extra * (vehicle.dry_mass - final_mass) / gained
            extra = rounded(OVER_THE_SECANT * secant, 2, math.ceil)
        return None

    def relaxed_limits(self) -> list[str]:
        """Return each change to a single limit that gives a plan, in words."""
        phases, found = in_phases(self.scenario), []
        own: dict[str, Any] = {
            key_in_force(self.scenario, index, "limits.custom"): []
            for index, phase in enumerate(phases)
            if phase.limits.custom
        }
        if (own or self.request.constraints) and Trials(
            self.scenario, self.request._replace(constraints=())
        ).lands(own):
            found.append("without your own constraints")
        for definition in DEFINITIONS:
            in_force = {
                key_in_force(self.scenario, index, definition.key): value_of(phase, definition.key)
                for index, phase in enumerate(phases)
            }
            for key, value in in_force.items():
                if isinstance(value, tuple):  # the advice is one number for every axis
                    value = min(filter(None, value), default=0.0)
                if definition.generous and value and (easy := definition.generous(value)) != value:
                    found += (
                        self._without(key, None)
                        if easy is None
                        else self._relaxed(key, value, easy)
                    )
        return found

    def _relaxed(self, key: str, fails: float, easy: float) -> list[str]:
        works = [rounded(easy, 3)]
        if not self.lands({key: works[0]}, quick=True):
            return []
        for _ in range(HALVINGS):
            middle = rounded(math.sqrt(works[0] * fails), 3)
            if self.lands({key: middle}, quick=True):
                works.insert(0, middle)
            else:
                fails = middle
        found = self.checked(key, works)
        return [f"with {key} = {found[0]:.12g}{found[1]}"] if found else []

    def _without(self, key: str, empty: Any) -> list[str]:
        found = self.lands({key: empty}, quick=True) and self.checked(key, [empty])
        return [f"without {key}{found[1]}"] if found else []

    def without_phases(self) -> list[str]:
        """Return the parts of single phases without which there is a plan."""
        return [
            remedy
            for phase in self.scenario.phases
            for part, empty in _PARTS.items()
            if getattr(phase, part) not in (None, {})
            for remedy in self._without(f"phases.{phase.name}.{part}", empty)
        ]
