"""What the problems of a scenario's flights have in common, which is worked out only once."""

from functools import cache
from typing import Any

from simlab.guidance.laws.rescaling import UnitTable
from simlab.guidance.laws.terminal import terminal_rules_of
from simlab.guidance.margin_rules import rules_for
from simlab.guidance.settings import SETTINGS
from simlab.guidance.tuning import tunings_of
from simlab.model.state import AXIAL_THRUST, CONTROL, FINS, GROUND_TRACK, ROLL_RATE, TORQUE, TWIST
from simlab.planning.building import problem_of, sizes_of
from simlab.planning.placement import Outline
from simlab.scenario.onboard import OnboardConfiguration
from simlab.scenario.schema import FIXED_MARGINS
from simlab.support.arrays import Array
from simlab.support.memo import for_last_object


class Setup:
    """The problem that each solve is derived from, and what follows from the scenario alone.

    Its lists have an entry for each phase that a problem may start in.
    """

    def __init__(self, known: OnboardConfiguration) -> None:
        later = max(len(known.phases) - 1, 0)
        fewest = SETTINGS.fewest_nodes_at_first + SETTINGS.nodes_for_a_phase * later
        settings = {"enforce": "nodes", "nodes": max(known.planner.nodes, fewest)}
        planner = known.planner.model_copy(update=settings)
        self.base = base = problem_of(known.model_copy(update={"planner": planner}))
        self.tunings = tunings_of(known)
        self.usual = known.usual or known.model_dump_json()  # whose nominal plan is the first guess
        self.phases = [base.phases[first:] for first in range(len(base.phases))]
        self.sizes = list(map(sizes_of, self.phases))
        self.terminal = terminal_rules_of(base, self.tunings[-1])
        self.cones = [phase.scenario.limits.approach_cone_deg for phase in base.phases]
        self.has_shares = not known.guidance.model_fields_set.isdisjoint(FIXED_MARGINS)
        # Of the last phase, without and with a lag of the throttle. Its first solve makes each.
        self.unit_tables: dict[bool, UnitTable | None] = {}
        self.margin_rules, self.end_weight = cache(self._margin_rules), cache(self._end_weight)

    def _margin_rules(self, phase: int, outline: Outline) -> Any:
        return rules_for(outline, self.base.scenario, self.phases[phase], self.tunings[phase:])

    def _end_weight(self, has_gate: bool, is_placed: bool) -> Array:
        """Return the cost of missing each component of the gate's point."""
        weight = self.base.end_weight.copy()
        weight[TWIST], weight[CONTROL] = 0.0, 0.1 * has_gate * self.base.present[CONTROL]
        weight[TORQUE.start] = weight[FINS] = 0.0
        weight[GROUND_TRACK] = is_placed
        # A slow valve cannot step to the descent's thrust.
        if self.tunings[-1].lags.throttle.whole > 0:
            weight[AXIAL_THRUST] *= SETTINGS.lagging_thrust_weight
        weight[ROLL_RATE] *= SETTINGS.roll_weight
        return weight


setup_of = for_last_object(Setup)
