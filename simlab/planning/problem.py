"""The paper's Problem 1, kept apart from the algorithms that solve it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import chain

import numpy as np

from simlab.constraints.catalogue import BY_MARGIN
from simlab.model import shapes
from simlab.model.limits import Limit, Table, Triggered
from simlab.model.own_function import air_of, input_scale
from simlab.model.shapes import Setting
from simlab.model.state import (
    ATTITUDE,
    AXIAL_THRUST,
    CONTROL,
    DURATION,
    FINS,
    INPUTS,
    MASS,
    NEXT_CONTROL,
    POINT,
    SIDE_THRUST,
    THRUST,
    TIME,
    TORQUE,
)
from simlab.model.vehicle import Model, Propulsion, with_propulsion
from simlab.numerics.vectors import ZERO, Vector
from simlab.planning.backoff import Backoff
from simlab.planning.cost import Cost, Objective
from simlab.planning.phases import NOT_YET, Phase, end_condition_of
from simlab.planning.placement import Outline, outline_of
from simlab.planning.trajectory import Trajectory
from simlab.scenario import Scenario
from simlab.scenario.phases import is_powered
from simlab.scenario.schema import has_constant_mass
from simlab.support.arrays import Array, Mask
from simlab.support.memo import cached, for_last_object

DRY_MASS = "margin_dry_mass"
TYPICAL_INSTANTS = 7
_NO_ROWS = np.full((0, INPUTS), True)


@dataclass(frozen=True)
class Coast:
    """The engine-off flight before a free ignition."""

    longest: float
    model: Model  # without air for the paper's ballistic coast
    holds_attitude: bool  # otherwise the vehicle turns freely


@dataclass(frozen=True)
class Problem:
    """An optimal control problem: the dynamics, the boundary conditions, the limits and the
    cost."""

    scenario: Scenario
    phases: tuple[Phase, ...]  # those still to fly
    model: Model  # of the last; only the propulsion differs in the others
    start: Array  # the point before any coast
    fixed_at_start: tuple[bool, ...]  # the components of `start` that are given
    end: Array
    end_weight: Array  # the relative cost of missing each component of `end`; 0 leaves it free
    coast: Coast | None
    limits: Sequence[Limit]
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
    finest: float = math.inf  # the interval that the grid shrinks to at the end of a long burn
    some_throughout: bool = False  # whether samples hold `sampled_rows`, if not the others
    rate_defect_weight: float = 1.0  # in the sum of the defects; less where a tracker damps them
    miss_price: float = 0.0  # of a scaled distance from `end` over the ground, where that is free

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
            self.cost, air, scale, typical_inputs(self.start, self.end, scale, self.start_time)
        )

    @property
    def own_rows(self) -> Mask:
        """Which of `rows` are the user's own."""
        return self.outline.own

    @property
    def sampled_rows(self) -> Mask:
        """Which of `rows` a plan in flight holds by samples between the nodes."""
        return self.outline.sampled

    @cached
    def has_sampled_rows(self) -> bool:
        """Whether there are any `sampled_rows`."""
        return bool(self.sampled_rows.any())

    @cached
    def reads_time(self) -> bool:
        """Whether a function of the user's may read each node's time."""
        return self.cost is not None or bool(self.cones.own)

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

    def take_cones(self, table: Table) -> None:
        """Take the table of its limits' cones from a caller that has it already."""
        vars(self)["cones"] = table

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

    @property
    def choices(self) -> tuple[range, ...]:
        """The rows of each triggered limit. The last of them is its constraint."""
        return self.outline.choices

    @property
    def always(self) -> int:
        """How many of `rows` always apply."""
        return self.outline.always

    @cached
    def cones(self) -> Table:
        """The cones of all the `rows`."""
        return Table(self.model, self.rows)

    @property
    def present(self) -> Mask:
        """The components of a point that the vehicle has. The others stay at zero."""
        return self._of_phases[0]

    @property
    def free_in_phases(self) -> Mask:
        """Likewise for each phase. An unpowered one has no thrust."""
        return self._of_phases[1]

    @cached
    def _of_phases(self) -> tuple[Mask, Mask, Array]:
        return _tables_of(self.phases)

    def free_inputs(self, trajectory: Trajectory) -> Mask:
        """Return which inputs of each interval a step may change. It has no rows if they are all of
        those that are `present`."""
        if len(self.phases) == 1 and self.phases[0].until is None:
            return _NO_ROWS
        free, timed = self.free_in_phases, [phase.duration is not None for phase in self.phases]
        inputs, phase = np.full((len(trajectory.times), INPUTS), True), trajectory.phase_of_node
        inputs[:, :POINT], inputs[:, DURATION] = free[phase], ~np.array(timed)[phase]
        inputs[:-1, NEXT_CONTROL] = inputs[1:, CONTROL]
        return inputs

    @property
    def propulsions(self) -> Array:
        """A row for each phase."""
        return self._of_phases[2]

    @cached
    def outline(self) -> Outline:
        """What decides where the limits are imposed."""
        thrust_at_end = bool(self.end_weight[THRUST.start])
        coasts = self.coast is not None
        sides = tuple([len(each.sides) for each in self.triggered])
        return outline_of(self.cones.outlines, sides, self.fixed_at_start, coasts, thrust_at_end)

    @property
    def start_rows(self) -> Mask:
        """A free attitude has one condition too: the step is tangent to the unit sphere."""
        return _start_rows(self.fixed_at_start)

    @property
    def free_attitude(self) -> bool:
        """Whether the planner chooses the starting attitude."""
        return not self.fixed_at_start[ATTITUDE.start]


@for_last_object
def _tables_of(phases: tuple[Phase, ...]) -> tuple[Mask, Mask, Array]:
    free = np.array([present_in(phase.scenario) for phase in phases])
    return np.asarray(free.any(axis=0)), free, np.array([phase.propulsion for phase in phases])


def present_in(phase: Scenario) -> Mask:
    """Return the components of a point that the vehicle has in one phase."""
    torque, gimballed = phase.rcs and phase.rcs.max_torque, phase.engine.max_gimbal_deg > 0
    return _present(is_powered(phase), gimballed, torque, phase.fins is not None)


@lru_cache(maxsize=64)
def _present(lit: bool, gimballed: bool, max_torque: float | Vector | None, fins: bool) -> Mask:
    present = np.full(POINT, True)
    present[AXIAL_THRUST], present[SIDE_THRUST] = lit, lit and gimballed
    present[TORQUE], present[FINS] = max_torque or False, fins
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
    phases = [
        each._replace(propulsion=Propulsion(0.0, 0.0, *each.propulsion[2:]))
        for each in problem.phases
    ]
    scale[MASS] = problem.start[MASS]
    return replace(
        problem,
        phases=tuple(phases),
        model=with_propulsion(problem.model, 0.0, 0.0, 0.0, 0.0),
        scale=scale,
    )


def typical_inputs(start: Array, end: Array, scale: Array, start_time: float) -> Array:
    """Return the inputs at a few instants along a straight line, by which functions are sized."""
    typical = np.zeros((TYPICAL_INSTANTS, INPUTS))
    typical[:, :POINT] = np.linspace(start, end, TYPICAL_INSTANTS)
    typical[:, MASS], typical[:, AXIAL_THRUST] = start[MASS], scale[AXIAL_THRUST]
    typical[:, TIME] = start_time + np.linspace(0.0, scale[TIME], TYPICAL_INSTANTS)
    return typical
