"""The paper's Problem 1, kept apart from the algorithms that solve it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import chain

import numpy as np

from simlab.arrays import Array
from simlab.errors import InputError
from simlab.imports import named_object
from simlab.model.cones import back_off
from simlab.model.custom import TriggeredConstraint, as_triggered
from simlab.model.dynamics import Model, model_of, without_air
from simlab.model.limits import Limit, Table, Triggered, limits_of, triggered_of
from simlab.model.sizing import nominal_burn_time
from simlab.model.state import (
    ATTITUDE,
    CLIMB,
    MASS,
    POINT,
    POSITION,
    RATE,
    ROLL_RATE,
    THRUST,
    TILT,
    TWIST,
    VELOCITY,
    point_of,
    starting_point,
)
from simlab.numerics.rotations import UPRIGHT
from simlab.numerics.vectors import ZERO, Vector
from simlab.planning.form import Form, form_of, outline_of
from simlab.planning.trajectory import Trajectory
from simlab.scenario import Scenario


@dataclass(frozen=True)
class Coast:
    """The engine-off flight before a free ignition."""

    longest: float
    model: Model  # without air for the paper's ballistic coast
    holds_attitude: bool  # otherwise the vehicle turns freely


@dataclass(frozen=True)
class Problem:
    scenario: Scenario
    model: Model
    start: Array  # the point before any coast
    fixed_at_start: tuple[bool, ...]  # the components of `start` that are given
    end: Array
    end_weight: Array  # the relative cost of missing each component of `end`; 0 leaves it free
    coast: Coast | None
    limits: dict[str, Limit]
    triggered: tuple[Triggered, ...]
    minimum_time: bool
    scale: Array  # of each component of a point
    time_scale: float
    aero_frequency: float  # of the fastest aerodynamic motion; it sets the integration step
    smoothing: float = 2e-4  # on the rate of the side thrust: fuel alone lets the gimbal chatter
    balanced: bool = True  # whether the tuned path rescales the subproblem for its solver
    backoff: Array | None = None  # `every_limit` × evenly spaced times: how far t must exceed ‖y‖

    def with_limits(self, *limits: Limit) -> "Problem":
        """The same problem, with these limits in the place of those of the same names."""
        return replace(self, limits=self.limits | {limit.name: limit for limit in limits})

    @cached_property
    def every_limit(self) -> list[Limit]:
        """One for each cone: those that always apply, and then both sides of each triggered one."""
        return [*chain(*map(Limit.split, self.limits.values()), *self.triggered)]

    @property
    def always(self) -> int:
        """How many of `every_limit` always apply."""
        return len(self.every_limit) - 2 * len(self.triggered)

    def cone_values(self, trajectory: Trajectory) -> Array:
        """`every_limit` × nodes × (t, y)"""
        values = self.cones.values(trajectory.points, trajectory.burn_time)
        if self.backoff is not None:
            back_off(values, self.backoff)
        return values

    def cone_jacobians(self, trajectory: Trajectory) -> Array:
        points, burn_time, _ = trajectory
        return self.cones.jacobians(points, burn_time, self.scale, self.time_scale)

    @cached_property
    def cones(self) -> Table:
        return Table(self.model, self.every_limit)

    @cached_property
    def form(self) -> Form:
        drag = any(self.model.drag)
        return form_of(
            drag=drag,
            aero_torque=drag and any(self.model.center_of_pressure),
            coasts=self.coast is not None,
            minimum_time=self.minimum_time,
            fixed_at_start=self.fixed_at_start,
            fixed_at_end=tuple(map(bool, self.end_weight.tolist())),
            limits=tuple(map(outline_of, self.every_limit)),
            triggered=len(self.triggered),
        )

    @property
    def free_attitude(self) -> bool:
        return not self.fixed_at_start[ATTITUDE.start]


def problem_of(scenario: Scenario, custom: Sequence[TriggeredConstraint] = ()) -> Problem:
    model, initial = model_of(scenario), scenario.initial
    start = starting_point(scenario)

    end = np.zeros(POINT)
    end[CLIMB], end[ATTITUDE] = -scenario.target.descent_speed, UPRIGHT
    weight = np.zeros(POINT)
    weight[POSITION] = weight[VELOCITY] = weight[TILT] = weight[RATE] = 1.0
    # One gimbal gives no roll torque. A free starting attitude can still set the final roll angle.
    weight[ROLL_RATE] = 0.0
    weight[TWIST] = initial.attitude is None and initial.rate_deg[0] == 0

    time_scale = nominal_burn_time(scenario)
    scale = scale_of(scenario, model, initial.position, initial.velocity, time_scale)
    every = [*custom, *map(_named_constraint, scenario.limits.custom)]
    if len({each.name for each in every}) < len(every):
        raise InputError("Two triggered constraints have the same name. Give each its own `name`.")
    triggered = triggered_of(scenario, model.wind)
    triggered += [as_triggered(each, start, end, scale) for each in every]
    coasting = without_air(model) if scenario.planner.coast == "vacuum" else model
    return Problem(
        scenario=scenario,
        model=model,
        start=start,
        fixed_at_start=given(attitude=initial.attitude is not None, thrust=False),
        end=end,
        end_weight=weight,
        coast=coast_of(coasting, initial.max_coast, initial.attitude is None),
        limits=limits_of(scenario, scale[POSITION.start]),
        triggered=tuple(triggered),
        minimum_time=scenario.planner.objective == "time",
        scale=scale,
        time_scale=time_scale,
        aero_frequency=_aero_frequency(model, start[MASS], scale[VELOCITY.start]),
    )


@cache
def given(attitude: bool, thrust: bool) -> tuple[bool, ...]:
    """Which components of the start are given. All but these two parts always are."""
    fixed = np.full(POINT, True)
    fixed[ATTITUDE], fixed[THRUST] = attitude, thrust
    return tuple(fixed.tolist())


def _named_constraint(name: str) -> TriggeredConstraint:
    found = named_object(name, "limits.custom")
    if not isinstance(found, TriggeredConstraint):
        raise InputError(f"limits.custom: {name!r} must be a simlab.TriggeredConstraint.")
    return found


def coast_of(model: Model, longest: float, holds_attitude: bool) -> Coast | None:
    if longest <= 0:
        return None
    if holds_attitude:
        model = model._replace(center_of_pressure=ZERO)
    return Coast(longest, model, holds_attitude)


def scale_of(
    scenario: Scenario, model: Model, offset: Vector, velocity: Vector, time: float
) -> Array:
    """The size of each component of a point, in a landing from `offset` that takes `time`."""
    engine, speed = scenario.engine, math.hypot(*velocity)
    distance = max(math.hypot(*offset), speed * time / 4)
    impulse = scenario.vehicle.wet_mass * (speed + model.gravity * time + distance / time / 4)
    impulse = max(impulse, engine.min_thrust * time)
    side = engine.max_thrust * math.sin(math.radians(engine.max_gimbal_deg))
    return point_of(
        model.flow_per_thrust * impulse + model.flow_of_back_pressure * time,
        (distance,) * 3,
        (max(speed, 2 * distance / time),) * 3,
        (0.5,) * 4,  # a radian
        (4.0 / time,) * 3,
        (engine.max_thrust, side, side),
    )


def _aero_frequency(model: Model, mass: float, speed: float) -> float:
    speed += math.hypot(*model.wind)
    stiffness = max(model.drag) * speed**2 * math.hypot(*model.center_of_pressure)
    per_inertia = max(model.inverse_inertia[1][1], model.inverse_inertia[2][2])
    return math.sqrt(stiffness * per_inertia) + 2 * max(model.drag) * speed / mass
