"""The paper's Problem 1, kept apart from the algorithms that solve it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import accumulate, chain, pairwise
from typing import NamedTuple

import numpy as np

from simlab.constraints.catalogue import BY_MARGIN
from simlab.model import shapes
from simlab.model.building import actuator_limits_of
from simlab.model.custom import AnyConstraint, constraints_of, own_limits
from simlab.model.estimate import Estimate
from simlab.model.limits import Limit, Table, Triggered
from simlab.model.own_function import air_of, input_scale
from simlab.model.shapes import Setting, limits_of, setting_of, side_thrust_size
from simlab.model.state import (
    ATTITUDE,
    AXIAL_THRUST,
    CLIMB,
    CONTROL,
    INPUTS,
    MASS,
    POINT,
    POSITION,
    RATE,
    ROLL_RATE,
    SIDE_THRUST,
    THRUST,
    TILT,
    TIME,
    TORQUE,
    TWIST,
    VELOCITY,
    point_of,
)
from simlab.model.vehicle import Model, with_aero_torque, with_flows
from simlab.numerics.rotations import UPRIGHT
from simlab.numerics.vectors import ZERO, Vector, as_vector
from simlab.planning.cost import Cost, Objective, cost_of
from simlab.planning.outset import outset_from, outset_of
from simlab.planning.phases import NOT_YET, Phase, boundary, end_condition_of
from simlab.planning.placement import Outline, outline_of
from simlab.planning.trajectory import Trajectory
from simlab.scenario import Scenario
from simlab.scenario.phases import distance_asked
from simlab.scenario.schema import has_constant_mass
from simlab.support.arrays import Array, Mask
from simlab.support.memo import cached

DRY_MASS = "margin_dry_mass"
# Of a trigger's size. A plan that rode the trigger itself would be on either side by rounding.
TRIGGER_CLEARANCE = 2e-3
TYPICAL_INSTANTS = 7


@dataclass(frozen=True)
class Coast:
    """The engine-off flight before a free ignition."""

    longest: float
    model: Model  # without air for the paper's ballistic coast
    holds_attitude: bool  # otherwise the vehicle turns freely


class Backoff(NamedTuple):
    """How far t must exceed ‖y‖, for each of `Problem.rows` at the nodes of some trajectory."""

    amounts: Array
    phases: list[slice]

    def along(self, trajectory: Trajectory) -> Array:
        """Return the margins stretched over the nodes of another trajectory."""
        if trajectory.phases == self.phases:
            return self.amounts
        at = np.concatenate(
            [
                np.linspace(own.start, own.stop - 1, other.stop - other.start)
                for own, other in zip(self.phases, trajectory.phases, strict=True)
            ]
        )
        return np.array([np.interp(at, np.arange(len(row)), row) for row in self.amounts])


@dataclass(frozen=True)
class Problem:
    """An optimal control problem: the dynamics, the boundary conditions, the limits and the
    cost."""

    scenario: Scenario
    phases: tuple[Phase, ...]  # those still to fly
    model: Model  # of the last; only the mass flow differs in the others
    start: Array  # the point before any coast
    fixed_at_start: tuple[bool, ...]  # the components of `start` that are given
    end: Array
    end_weight: Array  # the relative cost of missing each component of `end`; 0 leaves it free
    coast: Coast | None
    limits: tuple[Limit, ...]
    triggered: tuple[Triggered, ...]
    throughout: bool  # whether samples hold the limits between the nodes too
    minimum_time: bool
    scale: Array  # of each component of a point
    time_scale: float
    aero_frequency: float  # of the fastest aerodynamic motion; it sets the integration step
    smoothing: float = 2e-4  # on the rates of the side thrust and the torque, which would chatter
    balanced: bool = True  # whether the sparse path rescales the subproblem for its solver
    backoff: Backoff | None = None
    cost: Cost | None = None  # in the place of the propellant or the time
    start_time: float = 0.0  # of the flight, at `start`
    own_throughout: bool = False  # whether samples hold the user's own limits, if not the others

    @property
    def saves_propellant(self) -> bool:
        """Whether the objective is the least propellant."""
        return not (self.minimum_time or self.cost)

    @cached
    def objective(self) -> Objective | None:
        """The user's own cost, sized for this problem."""
        if self.cost is None:
            return None
        air, scale = (
            air_of(self.scenario)._replace(wind=self.model.wind),
            input_scale(self.scale, self.time_scale),
        )
        return Objective(
            self.cost, air, scale, _typical(self.start, self.end, scale, self.start_time)
        )

    @cached
    def own_rows(self) -> Mask:
        """Which of `rows` are the user's own."""
        return np.array([limit.own is not None for limit in self.rows])

    @cached
    def reads_time(self) -> bool:
        """Whether a function of the user's may read each node's time."""
        return self.cost is not None or any(limit.own for limit in self.rows)

    @property
    def own_limits(self) -> list[Limit | Triggered]:
        """The user's own constraints."""
        every: list[Limit | Triggered] = [*self.limits, *self.triggered]
        return [each for each in every if each.own]

    def flight_times(self, trajectory: Trajectory) -> Array:
        """Return the time of each node since the flight began."""
        return self.start_time + trajectory.coast_time + trajectory.times

    @property
    def dry_mass(self) -> Limit:
        """The limit on the final mass."""
        return next(limit for limit in self.limits if limit.name == DRY_MASS)

    def with_dry_mass(self, least: float, size: float) -> "Problem":
        """Return the problem with another least final mass."""
        old = self.dry_mass
        new = shapes.dry_mass(BY_MARGIN[DRY_MASS], least, Setting(size, 0.0, 0.0, 0.0))
        limits = [new.during(old.phase) if each is old else each for each in self.limits]
        return replace(self, limits=tuple(limits))

    def with_backoff(self, backoff: Backoff) -> "Problem":
        """Return the problem with margins. Unlike `replace`, this keeps all that has been worked
        out."""
        new = object.__new__(Problem)
        vars(new).update(vars(self), backoff=backoff)
        return new

    def approached_as(self, guess: Trajectory, target: Vector = ZERO) -> "Problem":
        """Return the problem with limits that keep each phase from ending early.

        A phase ends when a quantity first reaches a value. Until then that quantity must stay on
        the side on which the guess starts it.
        """
        if len(self.phases) == 1 or any(limit.name == NOT_YET for limit in self.limits):
            return self
        more = [
            condition.limit(
                NOT_YET,
                np.sign(condition.read(guess.points[[first]]).item() - condition.value) or 1.0,
            ).during(index)
            for index, (phase, first) in enumerate(zip(self.phases, guess.firsts, strict=True))
            if (condition := end_condition_of(phase.until, self.scale, target))
        ]
        return replace(self, limits=(*self.limits, *more)) if more else self

    @cached
    def rows(self) -> list[Limit]:
        """One for each cone: those that always apply, and then each side of each triggered one."""
        sides = (each.sides for each in self.triggered)
        return [*chain(*map(Limit.split, self.limits), *sides)]

    @cached
    def choices(self) -> tuple[range, ...]:
        """The rows of each triggered limit. The last of them is its constraint."""
        sizes = [len(each.sides) for each in self.triggered]
        edges = accumulate(sizes, initial=len(self.rows) - sum(sizes))
        return tuple(range(*pair) for pair in pairwise(edges))

    @property
    def always(self) -> int:
        """How many of `rows` always apply."""
        return self.choices[0].start if self.triggered else len(self.rows)

    @cached
    def cones(self) -> Table:
        """The cones of all the `rows`."""
        return Table(self.model, self.rows)

    @property
    def present(self) -> Mask:
        """The components of a point that the vehicle has. The others stay at zero."""
        scenario = self.phases[-1].scenario
        return _present(
            scenario.engine.max_gimbal_deg > 0, scenario.rcs and scenario.rcs.max_torque
        )

    @cached
    def step_sizes(self) -> Array:
        """The scale of each component of a point, or 0 for one that the vehicle lacks."""
        return self.scale * self.present

    @cached
    def flows(self) -> Array:
        """The two mass flow constants of each phase."""
        return np.array([phase.flows for phase in self.phases])

    @cached
    def outline(self) -> Outline:
        """What decides where the limits are imposed."""
        thrust_at_end = bool(self.end_weight[THRUST.start])
        coasts = self.coast is not None
        return outline_of(self.rows, self.always, self.fixed_at_start, coasts, thrust_at_end)

    @property
    def start_rows(self) -> Mask:
        """A free attitude has one condition too: the step is tangent to the unit sphere."""
        return _start_rows(self.fixed_at_start)

    @property
    def free_attitude(self) -> bool:
        """Whether the planner chooses the starting attitude."""
        return not self.fixed_at_start[ATTITUDE.start]


@lru_cache(maxsize=16)
def _present(gimballed: bool, max_torque: float | Vector | None) -> Mask:
    present = np.full(POINT, True)
    present[SIDE_THRUST], present[TORQUE] = gimballed, max_torque or False
    return present


@cache
def _start_rows(fixed: tuple[bool, ...]) -> Mask:
    rows = np.array(fixed)
    rows[ATTITUDE.start] = True
    return rows


def as_it_flies(problem: Problem) -> Problem:
    """Return the problem without the trace of mass by which impulse is counted; see
    `counting_flow`."""
    if not has_constant_mass(problem.scenario):
        return problem
    scale = problem.scale.copy()
    phases = [each._replace(flows=(0.0, 0.0)) for each in problem.phases]
    scale[MASS] = problem.start[MASS]
    return replace(
        problem, phases=tuple(phases), model=with_flows(problem.model, 0.0, 0.0), scale=scale
    )


class Request(NamedTuple):
    """What `solve` is given besides a scenario."""

    constraints: Sequence[AnyConstraint] = ()
    cost: Cost | None = None
    start: Estimate | None = None


NOTHING_MORE = Request()


def problem_of(scenario: Scenario, request: Request = NOTHING_MORE) -> Problem:
    """Return the problem of landing from the scenario's start, or from the request's estimate."""
    initial, (custom, cost, estimate) = scenario.initial, request
    outset = outset_from(scenario, estimate) if estimate else outset_of(scenario)
    phases, model, start, target, free_attitude, lit, start_time, time_scale = outset

    end = np.zeros(POINT)
    end[POSITION], end[CLIMB], end[ATTITUDE] = target, -scenario.target.descent_speed, UPRIGHT
    weight = np.zeros(POINT)
    weight[POSITION] = weight[VELOCITY] = weight[TILT] = weight[RATE] = 1.0
    # Only a torque can stop a roll. A free starting attitude sets the final roll angle at no cost,
    # unless a camera that looks to one side has a better use for it.
    weight[ROLL_RATE] = actuator_limits_of(scenario).max_torque[0] > 0
    cameras = [phase.scenario.limits.line_of_sight for phase in phases]
    sideways = any(camera and any(camera.boresight[1:]) for camera in cameras)
    weight[TWIST] = free_attitude and initial.rate_deg[0] == 0 and not sideways

    offset, velocity = as_vector(start[POSITION] - target), as_vector(start[VELOCITY])
    scale = scale_of(phases, model, offset, velocity, time_scale)
    of_inputs = input_scale(scale, time_scale)
    typical = _typical(start, end, of_inputs, start_time)
    throughout = scenario.planner.enforce == "throughout" and scenario.planner.method != "paper"
    air, each_phase = air_of(scenario)._replace(wind=model.wind), []
    for phase in phases:
        setting = setting_of(phase.scenario, scale.item(POSITION.start))
        always, triggered = limits_of(
            phase.scenario, setting._replace(wind=model.wind, target=target, apex=target)
        )
        own, own_triggered = own_limits(
            constraints_of(phase.scenario, custom), air, typical[:-1], of_inputs
        )
        triggered += own_triggered
        if throughout:
            triggered = [_cleared(each, typical[[0, -1]]) for each in triggered]
        each_phase.append((always + own, triggered))
    coasting = model._replace(drag=ZERO) if scenario.planner.coast == "vacuum" else model
    limits, every_triggered = over_phases(phases, each_phase, scale, target)
    cost = cost_of(scenario, cost)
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
        aero_frequency=aero_frequency(model, start[MASS], scale[VELOCITY.start]),
        cost=cost,
        start_time=start_time,
    )


def _typical(start: Array, end: Array, scale: Array, start_time: float) -> Array:
    """Return the inputs at a few instants along a straight line, by which functions are sized."""
    typical = np.zeros((TYPICAL_INSTANTS, INPUTS))
    typical[:, :POINT] = np.linspace(start, end, TYPICAL_INSTANTS)
    typical[:, MASS], typical[:, AXIAL_THRUST] = start[MASS], scale[AXIAL_THRUST]
    typical[:, TIME] = start_time + np.linspace(0.0, scale[TIME], TYPICAL_INSTANTS)
    return typical


def over_phases(
    phases: Sequence[Phase],
    each_phase: Sequence[tuple[Sequence[Limit], Sequence[Triggered]]],
    scale: Array,
    target: Vector = ZERO,
) -> tuple[tuple[Limit, ...], tuple[Triggered, ...]]:
    """Return the limits of all the phases together, with the conditions at their ends."""
    limits: list[Limit] = []
    triggered: list[Triggered] = []
    for index, (phase, (always, either_or)) in enumerate(zip(phases, each_phase, strict=True)):
        if index < len(phases) - 1:  # mass only falls
            always = [limit for limit in always if limit.name != DRY_MASS]
            always += boundary(phase, scale, target)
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
    """Return which components of the start are given. All but these two parts always are."""
    fixed = np.full(POINT, True)
    fixed[ATTITUDE], fixed[CONTROL] = attitude, thrust
    return tuple(fixed.tolist())


def coast_of(model: Model, longest: float, holds_attitude: bool) -> Coast | None:
    """Return the coast before ignition, or None if there is no time for one."""
    if longest <= 0:
        return None
    if holds_attitude:
        model = with_aero_torque(model, 0.0)
    return Coast(longest, model, holds_attitude)


def scale_of(
    phases: Sequence[Phase], model: Model, offset: Vector, velocity: Vector, time: float
) -> Array:
    """Return the size of each component of a point, in a landing from `offset` that takes
    `time`."""
    scenario = max((phase.scenario for phase in phases), key=lambda each: each.engine.max_thrust)
    engine, speed = scenario.engine, math.hypot(*velocity)
    asked = (distance_asked(phase.until) for phase in phases)
    distance = max(math.hypot(*offset), speed * time / 4, *asked)
    impulse = scenario.vehicle.wet_mass * (speed + model.gravity * time + distance / time / 4)
    impulse = max(impulse, min(phase.scenario.engine.min_thrust for phase in phases) * time)
    side, (x, y, z) = side_thrust_size(engine), actuator_limits_of(scenario).max_torque
    # On so small a scale, the smoothing term keeps a plan from spinning for a trace of propellant.
    x = min(x, model.inertia[0][0] / time**2)
    return point_of(
        model.flow_per_thrust * impulse + model.flow_of_back_pressure * time,
        (distance,) * 3,
        (max(speed, 2 * distance / time),) * 3,
        (0.5,) * 4,  # a radian
        (4.0 / time,) * 3,
        (engine.max_thrust, side, side),
        (x or 1.0, y or 1.0, z or 1.0),
    )


def aero_frequency(model: Model, mass: float, speed: float) -> float:
    """Return the rate of the fastest aerodynamic motion: weathercocking, and slowing by drag."""
    speed += math.hypot(*model.wind)
    stiffness = max(model.drag) * speed**2 * math.hypot(*model.center_of_pressure)
    per_inertia = max(model.inverse_inertia[1][1], model.inverse_inertia[2][2])
    return math.sqrt(stiffness * per_inertia) + 2 * max(model.drag) * speed / mass
