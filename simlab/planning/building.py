"""Building the optimal control problem that a scenario states."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from simlab.model.building import actuator_limits_of
from simlab.model.custom import AnyConstraint, constraints_of, own_limits
from simlab.model.estimate import Estimate
from simlab.model.limits import Limit, Triggered
from simlab.model.own_function import air_of, input_scale
from simlab.model.planned import as_planned
from simlab.model.shapes import limits_of, setting_of, side_thrust_size
from simlab.model.sizing import landing_site
from simlab.model.state import (
    ATTITUDE,
    CLIMB,
    CONTROL,
    GROUND_TRACK,
    HEIGHT,
    MASS,
    POINT,
    POSITION,
    RATE,
    ROLL_RATE,
    THRUST,
    TILT,
    TIME,
    TORQUE,
    TWIST,
    VELOCITY,
    Control,
    State,
    pack,
    write_control,
)
from simlab.model.steering import steering_of
from simlab.model.timescales import LONGEST_APPROACH
from simlab.model.vehicle import Model, aero_frequency, with_aero_torque, without_air
from simlab.numerics.compiled import jit
from simlab.numerics.packs import zeros
from simlab.numerics.rotations import UPRIGHT
from simlab.numerics.vectors import Vector, as_vector, norm, sub
from simlab.planning.cost import Cost, cost_of
from simlab.planning.outset import outset_from, outset_of
from simlab.planning.phases import Phase, boundary, on_the_site, steady
from simlab.planning.problem import DRY_MASS, Coast, Problem, typical_inputs
from simlab.planning.propagation.batches import TURN_PER_STEP
from simlab.scenario import Scenario
from simlab.scenario.phases import distance_asked, is_powered
from simlab.support.arrays import Array

# Of a trigger's size. A plan that rode the trigger itself would be on either side by rounding.
TRIGGER_CLEARANCE = 2e-3
LAST_INTERVAL = 4.0  # radians of the steering's bandwidth
NODES_WITH_FINS = 50  # they swing the vehicle within a second or two, which 20 cannot follow
# At least. One Runge-Kutta step to an interval misses how a change of the torque moves the
# position, and the plan's attitude then swings from node to node.
STEPS_IN_A_LONG_BURN = 35
FLATTEST = 5.0  # the range over the height, beyond which a path counts as flat


class Request(NamedTuple):
    """What `solve` is given besides a scenario."""

    constraints: Sequence[AnyConstraint] = ()
    cost: Cost | None = None
    start: Estimate | None = None


NOTHING_MORE = Request()


def problem_of(scenario: Scenario, request: Request = NOTHING_MORE) -> Problem:
    """Return the problem of landing from the scenario's start, or from the request's estimate."""
    scenario = as_planned(scenario)
    if scenario.fins and "nodes" not in scenario.planner.model_fields_set:
        planner = scenario.planner.model_copy(update={"nodes": NODES_WITH_FINS})
        scenario = scenario.model_copy(update={"planner": planner})
    initial, (custom, cost, estimate) = scenario.initial, request
    outset = outset_from(scenario, estimate) if estimate else outset_of(scenario)
    phases, model, start, target, free_attitude, lit, start_time, time_scale = outset

    end = np.zeros(POINT)
    end[POSITION], end[CLIMB], end[ATTITUDE] = target, -scenario.target.descent_speed, UPRIGHT
    weight = np.zeros(POINT)
    weight[POSITION] = weight[VELOCITY] = weight[TILT] = weight[RATE] = 1.0
    weight[GROUND_TRACK] = not scenario.target.radius
    # Only a torque can stop a roll. A free starting attitude sets the final roll angle at no cost,
    # unless a camera that looks to one side has a better use for it.
    weight[ROLL_RATE] = actuator_limits_of(scenario).max_torque[0] > 0
    cameras = [phase.scenario.limits.line_of_sight for phase in phases]
    sideways = any(camera and any(camera.boresight[1:]) for camera in cameras)
    weight[TWIST] = free_attitude and initial.rate_deg[0] == 0 and not sideways

    velocity = as_vector(start[VELOCITY])
    offset = as_vector(start[POSITION] - target)
    offset = sub(offset, landing_site(phases[-1].scenario, offset, velocity))
    scale = scale_of(sizes_of(phases), model, offset, velocity, time_scale)
    of_inputs = input_scale(scale, time_scale)
    typical = typical_inputs(start, end, of_inputs, start_time)
    throughout = scenario.planner.enforce == "throughout" and scenario.planner.method != "paper"
    air, each_phase = air_of(scenario)._replace(wind=model.wind), []
    for phase in phases:
        setting = setting_of(phase.scenario, cone_size(scale, start))
        always, triggered = limits_of(
            phase.scenario,
            setting._replace(
                wind=model.wind,
                target=target,
                apex=target,
                model=model,
                speed=scale.item(VELOCITY.start),
            ),
        )
        always += steady(phase, scale)
        own, own_triggered = own_limits(
            constraints_of(phase.scenario, custom), air, typical[:-1], of_inputs
        )
        triggered += own_triggered
        if throughout:
            triggered = [_cleared(each, typical[[0, -1]]) for each in triggered]
        each_phase.append((always + own, triggered))
    coasting = without_air(model) if scenario.planner.coast == "vacuum" else model
    limits, every_triggered = over_phases(phases, each_phase, scale, target, scenario.target.radius)
    cost, finest = cost_of(scenario, cost), _finest_interval(phases[-1].scenario, time_scale)
    frequency = aero_frequency(model, start[MASS], scale[VELOCITY.start])
    if finest < math.inf:
        frequency = max(frequency, STEPS_IN_A_LONG_BURN * TURN_PER_STEP / time_scale)
    return Problem(
        scenario=scenario,
        phases=phases,
        model=model,
        start=start,
        fixed_at_start=given(attitude=not free_attitude, thrust=lit),
        end=end,
        end_weight=weight,
        coast=coast_of(
            coasting, 0.0 if lit else initial.max_coast - start_time, initial.given_attitude is None
        ),
        limits=limits,
        triggered=every_triggered,
        throughout=throughout,
        minimum_time=scenario.planner.objective == "time" and cost is None,
        scale=scale,
        time_scale=time_scale,
        aero_frequency=frequency,
        cost=cost,
        start_time=start_time,
        finest=finest,
    )


def _finest_interval(scenario: Scenario, burn_time: float) -> float:
    """Return how long the last interval should be, of a burn that is long beside the last turn to
    upright. On an even grid that turn would take a whole interval, and waste its thrust."""
    bandwidth = max(each.bandwidth for each in steering_of(scenario))
    return LAST_INTERVAL / bandwidth if burn_time * bandwidth > LONGEST_APPROACH else math.inf


def cone_size(scale: Array, start: Array) -> float:
    """Return the size of the approach cone's limit, which is the range unless the path is flat. A
    share of that would then be a long way into the ground."""
    distance = scale.item(POSITION.start)
    return min(distance, FLATTEST * start.item(HEIGHT)) or distance


def over_phases(
    phases: Sequence[Phase],
    each_phase: Sequence[tuple[Sequence[Limit], Sequence[Triggered]]],
    scale: Array,
    target: Vector,
    radius: float | None,
) -> tuple[tuple[Limit, ...], tuple[Triggered, ...]]:
    """Return the limits of all the phases together, with the conditions at their ends."""
    limits: list[Limit] = []
    triggered: list[Triggered] = []
    for index, (phase, (always, either_or)) in enumerate(zip(phases, each_phase, strict=True)):
        if index < len(phases) - 1:  # mass only falls
            always = [limit for limit in always if limit.name != DRY_MASS]
            always += boundary(phase, scale, target)
        else:
            always = [*always, *on_the_site(radius, scale.item(HEIGHT), target)]
        limits += [limit.during(index) for limit in always]
        triggered += [limit.during(index) for limit in either_or]
    return tuple(limits), tuple(triggered)


def _cleared(limit: Triggered, ends: Array) -> Triggered:
    """Untriggered means clear of the trigger, as far as the two `ends` of the landing are."""

    def cleared(side: Limit) -> Limit:
        at_ends = [
            margin / side.size
            for margin in side.along(ends[:, TIME], ends[:, :POINT])
            if margin >= 0
        ]
        whole = side.cone.along * side.size if side.own else side.cone.constant
        constant = side.cone.constant - whole * min([TRIGGER_CLEARANCE, *at_ends])
        return side._replace(cone=side.cone._replace(constant=constant))

    return limit._replace(untriggered=tuple(map(cleared, limit.untriggered)))


@cache
def given(attitude: bool, thrust: bool) -> tuple[bool, ...]:
    """Return which components of the start are given. All but these two parts always are.
    The torque goes with the thrust."""
    fixed = np.full(POINT, True)
    fixed[ATTITUDE], fixed[THRUST], fixed[TORQUE] = attitude, thrust, thrust
    return tuple(fixed.tolist())


def coast_of(model: Model, longest: float, holds_attitude: bool) -> Coast | None:
    """Return the coast before ignition, or None if there is no time for one."""
    if longest <= 0:
        return None
    if holds_attitude:
        model = with_aero_torque(model, 0.0)
    return Coast(longest, model, holds_attitude)


class Sizes(NamedTuple):
    """What the vehicle and its phases contribute to the scale of a landing."""

    wet_mass: float
    distance: float  # the furthest that a phase must end from the pad
    least_thrust: float
    powered_share: float  # of the phases
    control: Control  # the greatest of each part, in the phase with the strongest engine


def sizes_of(phases: Sequence[Phase]) -> Sizes:
    """Return the sizes of a landing through some phases."""
    scenarios = [phase.scenario for phase in phases]
    strongest = max(scenarios, key=lambda each: each.engine.max_thrust)
    actuators, side = actuator_limits_of(strongest), side_thrust_size(strongest.engine)
    thrust = strongest.engine.max_thrust, side, side
    return Sizes(
        strongest.vehicle.wet_mass,
        max(distance_asked(phase.until) for phase in phases),
        min(each.engine.min_thrust for each in scenarios),
        max(sum(map(is_powered, scenarios)), 1) / len(phases),
        Control(thrust, actuators.max_torque, as_vector(actuators.fins.max_angle or 1.0)),
    )


@jit
def scale_of(sizes: Sizes, model: Model, offset: Vector, velocity: Vector, time: float) -> Array:
    """Return the size of each component of a point, in a landing from `offset` that takes
    `time`."""
    speed, (thrust, (x, y, z), fins), scale = norm(velocity), sizes.control, zeros((POINT,))
    distance = max(max(norm(offset), speed * time / 4), sizes.distance)
    impulse = sizes.wet_mass * (speed + model.gravity * time + distance / time / 4)
    impulse = max(impulse, sizes.least_thrust * time) * sizes.powered_share
    mass = model.flow_per_thrust * impulse + model.flow_of_back_pressure * time
    speed, rate = max(speed, 2 * distance / time), 4.0 / time
    radian = 0.5, 0.5, 0.5, 0.5
    position, velocity = (distance, distance, distance), (speed, speed, speed)
    pack(State(mass, position, velocity, radian, (rate, rate, rate)), scale)
    # On so small a scale, the smoothing term keeps a plan from spinning for a trace of propellant.
    x = min(x, model.inertia[0][0] / time**2)
    write_control(scale, CONTROL.start, Control(thrust, (x or 1.0, y or 1.0, z or 1.0), fins))
    return scale
