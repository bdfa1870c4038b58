"""Where a plan in flight ends: the gate, the state there, and the propellant left."""

import math
from typing import NamedTuple

from simlab.constraints.catalogue import TORQUE
from simlab.guidance.descent import (
    Descent,
    DescentRules,
    Gate,
    descent_rules_of,
    descent_to,
    sized_gate,
)
from simlab.guidance.margin_rules import fixed_share
from simlab.guidance.margins import throttle_margin
from simlab.guidance.settings import SETTINGS
from simlab.guidance.tuning import LAST_SHARE, Tuning
from simlab.model.state import AXIAL_THRUST, HEIGHT, MASS, POINT, ROLL_RATE, thrust_of, unpack
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner, jit
from simlab.numerics.packs import zeros
from simlab.numerics.rotations import roll_part
from simlab.numerics.vectors import Vector, norm
from simlab.planning.problem import Problem
from simlab.scenario.schema import empty_mass, has_constant_mass
from simlab.support.arrays import Array


class TerminalRules(NamedTuple):
    """What a scenario says of the end of its plans."""

    descent: DescentRules
    empty_mass: float
    burns_mass: bool
    throttle_range: float
    throttle_share: float  # of the least thrust's margin: 0 where that is off, or the user's own
    allowed_speed: float  # at the highest ground, or 0 for a descent that does not brake


def terminal_rules_of(base: Problem, tuning: Tuning) -> TerminalRules:
    """Return the rules of a scenario's problem, with the tuning of the phase that lands."""
    scenario, last = base.scenario, base.phases[-1]
    engine, bound = last.scenario.engine, last.scenario.requirements.bounds.get("descent_speed")
    brakes = last.velocity is None  # or else it goes on at the velocity that it holds
    return TerminalRules(
        descent_rules_of(last.scenario, tuning),
        empty_mass(scenario),
        not has_constant_mass(scenario),
        engine.max_thrust - engine.min_thrust,
        float(scenario.guidance.margins and fixed_share(scenario, "thrust_margin") is None),
        SETTINGS.allowed_descent_speed * bound.max if brakes and bound and bound.max else 0.0,
    )


@jit
def terminal_conditions(
    tuning: Tuning,
    model: Model,
    rules: TerminalRules,
    start: Array,
    guess: tuple[Array, float, Array],
    target: Vector,
    least_thrust: float,
    gate_share: float,
    longer: float,
) -> tuple[Descent, Array, float, float, float]:
    """Return the final descent, the point to end at, the least mass there, the margin on that, and
    the part of the margin that is for the final descent.

    The `guess` is its points, its duration and its spread. The descent settles for `longer` than
    usual, from a gate at a share of its usual height.
    """
    (points, duration, spread), mass = guess, start[MASS]
    at_gate = max(mass - (points[0, MASS] - points[-1, MASS]), rules.empty_mass)
    margin = throttle_margin(rules.throttle_range, spread[-1, AXIAL_THRUST])
    least_thrust += rules.throttle_share * max(margin, SETTINGS.descent_authority * least_thrust)
    endurance = (at_gate - rules.empty_mass) / max(_flow(model, at_gate * model.gravity), 1e-300)
    # What counts is the spread that the last re-solve leaves, which goes with its time to go.
    last_solve = LAST_SHARE * tuning.approach_time + tuning.period
    strays = spread[-1, HEIGHT] * min(last_solve / duration, 1.0)
    gate = sized_gate(
        rules.descent,
        tuning,
        least_thrust / at_gate,
        gate_share,
        endurance,
        strays if tuning.navigation.range_share else 0.0,
        rules.allowed_speed,
        longer,
    )
    roll = roll_part(unpack(points[-1]).attitude)  # no plan can choose it
    descent, end = descent_to(tuning.actuators, model, gate, target, at_gate, roll), zeros((POINT,))
    for j in range(POINT):
        end[j] = descent.point[j]
    end[ROLL_RATE] = _lasting_roll(tuning, model, start[ROLL_RATE], duration)
    flow = _flow(model, norm(thrust_of(descent.point)))
    last = _descent_reserve(tuning, rules, gate, gate_share, flow)
    reserve = last + SETTINGS.reserve * (mass - at_gate)
    return descent, end, rules.empty_mass + flow * gate.duration, reserve, last


@inner
def _flow(model: Model, thrust: float) -> float:
    return model.flow_per_thrust * thrust + model.flow_of_back_pressure


@inner
def _lasting_roll(tuning: Tuning, model: Model, rate: float, duration: float) -> float:
    """Return the roll rate to end with, where the torque cannot stop it in time. Asked for none, a
    plan would spend any amount of propellant on a little less."""
    reach = tuning.steering.roll_torque / model.inertia[0][0] * duration
    return rate - math.copysign((1 - TORQUE.most) * reach, rate) if abs(rate) > reach else 0.0


@inner
def _descent_reserve(
    tuning: Tuning, rules: TerminalRules, gate: Gate, gate_share: float, flow: float
) -> float:
    navigation, at_ground = tuning.navigation, gate.speed - gate.braking * gate.duration
    lower = SETTINGS.height_sigmas * navigation.position[0] / max(at_ground, 1e-300)
    longer = min(lower, gate.duration / (gate_share or 1.0))
    unknown = SETTINGS.mass_sigmas * navigation.mass * rules.burns_mass
    return flow * (SETTINGS.descent_reserve * gate.duration + longer) + unknown
