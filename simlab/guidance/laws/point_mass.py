"""Laws that plan for a point mass, and leave the attitude to the controller beneath them."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.guidance.control.knots import MOMENT
from simlab.guidance.descent import Gate, descent_path, descent_times, gate_of
from simlab.guidance.laws.approach import (
    LAST_MARGIN,
    Aim,
    Approach,
    ApproachPath,
    approach_of,
    continuing,
    of_center_of_mass,
    with_free_attitude,
)
from simlab.guidance.laws.convex_path import refined
from simlab.guidance.laws.quadratic_path import Scales
from simlab.guidance.laws.targeting import first_quadratic, next_quadratic
from simlab.guidance.laws.thrust_spline import Spline, path_of, spline_near
from simlab.guidance.margin_rules import thrust_range
from simlab.guidance.protocol import Command, NoSolution, steer
from simlab.guidance.tuning import tunings_of
from simlab.model.estimate import Estimate
from simlab.model.planned import as_planned
from simlab.model.sizing import burn_time_estimate
from simlab.model.vehicle import with_propulsion
from simlab.numerics.vectors import ZERO, as_vector, sub, times, unit
from simlab.planning.phases import phases_of
from simlab.planning.point_mass import PointMass, best_duration
from simlab.scenario import Scenario
from simlab.scenario.onboard import for_guidance
from simlab.scenario.phases import in_phases, untils_of
from simlab.scenario.schema import Until, empty_mass
from simlab.support.arrays import Array

# Re-solving stops for this share of the burn, or for these radians of the attitude bandwidth if
# that is longer. So near the gate, feedback does better than a new path.
LAST_SHARE, LAST_TURN = 0.1, 5.0
MEAN_THROTTLE = 0.8  # of a landing, for a guess of its last mass
FEWEST_NODES = 8  # that leave a spline free to turn both ways
COLD_PASSES, WARM_PASSES = 15, 3  # at most, of the convex program
SHORTEST_TURN = 2.5  # radians of the attitude bandwidth: the controller follows no quicker turn


class Path(NamedTuple):
    """A point mass's path to the gate."""

    times: Array  # from now
    position: Array  # from the gate
    velocity: Array
    acceleration: Array  # of the thrust


class PointMassLaw:
    """A law that gives `steer` a path to the gate, and the final descent."""

    def __init__(self, scenario: Scenario) -> None:
        scenario = for_guidance(scenario)
        self.phases, self.tunings = in_phases(scenario), tunings_of(scenario)
        self.scenario, self.tuning = self.phases[0], self.tunings[0]

    def along(self, path: Path, gate: Gate, time: float, site: Array) -> Command:
        """Return the command that flies a path from `time` on, and then down from the gate."""
        tuning, arrival = self.tuning, time + float(path.times[-1])
        since = descent_times(gate, tuning.attitude_bandwidth) + MOMENT * tuning.control_period
        descent = np.zeros((3, len(since), 3))
        descent[:, :, 0] = descent_path(gate, since)
        descent[2, :, 0] += tuning.model.gravity
        return steer(
            np.concatenate([time + path.times, arrival + since]),
            np.vstack([path.acceleration, descent[2]]),
            np.vstack([path.position, descent[0]]) + gate.position(site),
            np.vstack([path.velocity, descent[1]]),
            gate_time=arrival,
        )

    def allowed_tilt(self, time_to_go: Array) -> Array:
        """Return the tilt limit, narrowing so that the attitude controller can be upright at the
        gate."""
        tuning = self.tuning
        time_to_go = np.maximum(time_to_go - 2.0 / tuning.attitude_bandwidth, 0.0)
        righting = (
            np.minimum(0.3 * tuning.max_rate, tuning.authority * time_to_go / 12) * time_to_go
        )
        return np.asarray(np.minimum(righting + 0.015, min(0.85 * tuning.max_tilt, 1.3)))


class ResolvingLaw(PointMassLaw, ABC):
    """Re-plans to the gate until it is near, then flies the final descent.

    It plans as if the present phase lasted to the ground, or to its waypoint if it has one.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        known = for_guidance(scenario)
        self.phases = in_phases(as_planned(known))
        self.flows = [phase.propulsion[:2] for phase in phases_of(known)]
        self.waypoints = [until if until and until.position else None for until in untils_of(known)]
        self.started = self.tuning.lags.starting * (known.initial.thrust is None)
        self.in_the_air = known.initial.position[0] > 0
        self.last: ApproachPath | None = None
        self.departure = 0.0  # of the last path
        self.goal: tuple[list[float], Until | None] = [], None  # its target and its waypoint
        self.burn_time = math.nan  # of the first path to that goal

    @abstractmethod
    def first_path(self, approach: Approach, guess: float) -> ApproachPath:
        """Return a path to a new goal, given a `guess` of the time to go."""

    @abstractmethod
    def next_path(
        self, approach: Approach, last: ApproachPath, elapsed: float
    ) -> ApproachPath | None:
        """Return a path like what is left of the last one, or None to keep that."""

    def update(self, estimate: Estimate) -> Command | None:
        """Return a new path to the gate and down from it, or None once the gate is near."""
        self.scenario, self.tuning = self.phases[estimate.phase], self.tunings[estimate.phase]
        if estimate.time == 0:  # the same object may fly again
            self.last = None
        last, goal = self.last, (estimate.target.tolist(), self.waypoints[estimate.phase])
        if last is None:
            estimate = self._after_start_up(estimate)
        elif estimate.time < self.started or not self.scenario.guidance.resolving:
            return None
        elapsed, gate = estimate.time - self.departure, self._gate(estimate)
        if last is None or goal != self.goal:
            approach = self._approach(estimate, gate, 1.0)
            offset = sub(approach.position, approach.aim.position)
            velocities = approach.velocity, approach.aim.velocity
            path = self.first_path(approach, burn_time_estimate(self.scenario, offset, *velocities))
            self.burn_time = path.times.item(-1)
        else:
            to_go = last.times.item(-1) - elapsed
            if to_go < max(LAST_SHARE * self.burn_time, LAST_TURN / self.tuning.attitude_bandwidth):
                return None
            approach = self._approach(estimate, gate, min(to_go / self.burn_time, 1.0))
            if (found := self.next_path(approach, last, elapsed)) is None:
                return None
            path = found
        self.last, self.goal, self.departure = path, goal, estimate.time
        return self._command(estimate, approach.arm, path, gate)

    def _after_start_up(self, estimate: Estimate) -> Estimate:
        """Return the estimate once the engine has started, after a free fall or on the pad."""
        wait = self.tuning.lags.start_up * (self.scenario.initial.thrust is None)
        gained = np.array([-self.tuning.model.gravity * wait * self.in_the_air, 0.0, 0.0])
        return replace(
            estimate,
            time=estimate.time + wait,
            position=estimate.position + wait * (estimate.velocity + gained / 2),
            velocity=estimate.velocity + gained,
        )

    def _gate(self, estimate: Estimate) -> Gate:
        """Return the gate for the least thrust, at the mass that the last path ended with."""
        scenario, tuning = self.scenario, self.tuning
        margin = LAST_MARGIN * scenario.guidance.margins
        least, most = thrust_range(scenario, estimate.thrust_scale, margin)
        burned = MEAN_THROTTLE * most * tuning.model.flow_per_thrust * tuning.burn_time
        mass = self.last.mass.item(-1) if self.last else estimate.mass - burned
        return gate_of(scenario, tuning, least / max(mass, empty_mass(scenario)))

    def _approach(self, estimate: Estimate, gate: Gate, left: float) -> Approach:
        """Return the problem with a share of the burn `left`."""
        scenario, model = self.scenario, self.tuning.model
        position, velocity = gate.position(ZERO), gate.velocity
        if (waypoint := self.waypoints[estimate.phase]) and waypoint.position:
            # The phase ends when the vehicle stops closing on its waypoint, so it passes through.
            position = sub(waypoint.position, as_vector(estimate.target))
            velocity = times(gate.speed, unit(sub(waypoint.position, as_vector(estimate.position))))
            if waypoint.velocity and any(waypoint.velocity):
                velocity = waypoint.velocity
        thrust, empty = model.gravity + gate.braking, empty_mass(scenario)
        least_mass = empty * math.exp(model.flow_per_thrust * thrust * gate.duration)
        aim = Aim(position, velocity, thrust, least_mass)
        approach = approach_of(scenario, self.tuning, estimate, aim, gate.height, left)
        approach = approach._replace(
            model=with_propulsion(approach.model, *self.flows[estimate.phase], 0.0, 0.0)
        )
        if self.last:
            return continuing(approach, self.last, estimate.time - self.departure)
        is_free = scenario.initial.given_attitude is None and self.in_the_air
        return with_free_attitude(approach) if is_free else approach

    def _command(self, estimate: Estimate, arm: float, path: ApproachPath, gate: Gate) -> Command:
        """Return the command that flies a path, and goes on from wherever that ends."""
        position, velocity = of_center_of_mass(arm, path)
        if self.waypoints[estimate.phase]:
            onward = 2 * self.tuning.period  # by when the next phase has a path
            return steer(
                estimate.time + np.append(path.times, path.times[-1] + onward),
                np.vstack([path.acceleration, (self.tuning.model.gravity, 0.0, 0.0)]),
                np.vstack([position, position[-1] + onward * path.velocity[-1]]) + estimate.target,
                np.vstack([velocity, path.velocity[-1]]),
            )
        miss = path.position[-1] * (0.0, 1.0, 1.0)
        to_gate = Path(path.times, position - gate.position(miss), velocity, path.acceleration)
        command = self.along(to_gate, gate, estimate.time, estimate.target + miss)
        command.report["aimed_miss"] = math.hypot(*miss)
        return command


class ThreeDof(ResolvingLaw):
    """Fuel-optimal convex re-solves."""

    def first_path(self, approach: Approach, guess: float) -> ApproachPath:
        """Return the bare point mass's best path, refined for the air and the attitude."""
        aim, bounds = approach.aim, approach.bounds
        task = PointMass(
            approach.model,
            approach.mass,
            np.subtract(approach.position, aim.position),
            np.array(approach.velocity),
            np.array(aim.velocity),
            bounds.min_thrust,
            bounds.max_thrust,
            self.allowed_tilt,
            None,
        )
        plan = best_duration(task, FEWEST_NODES, guess / 1.5, 2 * guess, precision=0.1)
        if plan is None:
            raise NoSolution("the point mass's convex program has no solution")
        position = plan.position + aim.position
        bare = ApproachPath(plan.times, position, plan.velocity, plan.acceleration, plan.mass)
        nodes = max(self.scenario.planner.nodes, FEWEST_NODES)
        return self._refined(approach, spline_near(bare, 0.0, nodes), COLD_PASSES)

    def next_path(self, approach: Approach, last: ApproachPath, elapsed: float) -> ApproachPath:
        """Return the best path near the last one, on fewer nodes as time runs out."""
        left = min((last.times[-1] - elapsed) / self.burn_time, 1.0)
        nodes = max(math.ceil(left * self.scenario.planner.nodes), FEWEST_NODES)
        return self._refined(approach, spline_near(last, elapsed, nodes), WARM_PASSES)

    def _refined(self, approach: Approach, about: Spline, passes: int) -> ApproachPath:
        if (spline := refined(approach, about, passes)) is None:
            raise NoSolution("the point mass's convex program has no solution")
        return path_of(spline)


class Polynomial(ResolvingLaw):
    """Apollo's law: the quadratic acceleration that meets the gate's position and velocity."""

    def first_path(self, approach: Approach, guess: float) -> ApproachPath:
        """Return the quadratic path whose targets suit the limits best."""
        if (found := first_quadratic(approach, self._scales(guess))) is None:
            raise NoSolution("no quadratic acceleration reaches the gate")
        self.quadratic = found
        return found.path

    def next_path(
        self, approach: Approach, last: ApproachPath, elapsed: float
    ) -> ApproachPath | None:
        """Return the quadratic path to the same targets, if those still suit the limits."""
        scales = self._scales(last.times.item(-1) - elapsed)
        if (found := next_quadratic(approach, scales, self.quadratic, elapsed)) is None:
            return None
        self.quadratic = found
        return found.path

    def _scales(self, duration: float) -> Scales:
        most = self.tunings[0].actuators.max_thrust / self.scenario.vehicle.wet_mass
        return Scales(most, duration, SHORTEST_TURN / self.tuning.attitude_bandwidth)
