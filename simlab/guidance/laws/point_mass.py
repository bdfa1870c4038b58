"""Laws that plan for a point mass, and leave the attitude to the controller beneath them."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.guidance.control.knots import MOMENT
from simlab.guidance.descent import Gate, descent_path, descent_times, gate_of
from simlab.guidance.laws import convex_path, quadratic_path
from simlab.guidance.laws.approach import Aim, Approach, Path, approach_of, of_center_of_mass
from simlab.guidance.laws.thrust_spline import Spline, path_of, spline_near
from simlab.guidance.margins import thrust_range
from simlab.guidance.protocol import Command, NoSolution, steer
from simlab.guidance.tuning import tunings_of
from simlab.model.estimate import Estimate
from simlab.model.planned import as_planned
from simlab.model.sizing import burn_time_estimate
from simlab.model.vehicle import with_flows
from simlab.numerics.vectors import ZERO, as_vector, sub, times, unit
from simlab.planning.phases import phases_of
from simlab.planning.point_mass import PointMass, best_duration
from simlab.scenario import Scenario
from simlab.scenario.onboard import for_guidance
from simlab.scenario.phases import in_phases, untils_of
from simlab.scenario.schema import empty_mass
from simlab.support.arrays import Array

LAST_MARGIN = 0.4  # the share of the thrust's margin that is left at the gate
# Re-solving stops for this share of the burn, or these radians of the attitude bandwidth if longer.
LAST_SHARE, LAST_TURN = 0.1, 5.0
FEWEST_NODES = 8
COLD_PASSES, WARM_PASSES = 15, 3
SHORTEST_TURN = 2.5  # radians of the attitude bandwidth
COLD_ITERATIONS, WARM_ITERATIONS = 30, 4
TOLERATED = 0.02
WORSE = 2.0
LACK,FUEL=10.0,0.5
BLEND=1.0
LOW=1.0
KEPT_PROPELLANT = 0.04
STRETCHES = (1.0, 1.4, 0.75, 2.0)


def continued(approach, last, elapsed):
    from simlab.guidance.control.as_point_mass import axis_rate
    k = min(int(np.searchsorted(last.times, elapsed, "right")) - 1, len(last.times) - 2)
    s = min((elapsed - last.times[k]) / (last.times[k + 1] - last.times[k]),1.0)
    u = last.acceleration
    b = np.array(unit(as_vector((1 - s) * u[k] + s * u[k + 1])))
    w = np.cross(b, (1 - s) * np.array(axis_rate(last.times, u, k)) + s * np.array(axis_rate(last.times, u, k + 1)))
    return approach._replace(axis=unit(as_vector(BLEND*b+(1-BLEND)*np.array(approach.axis))), rate=as_vector(BLEND*w+(1-BLEND)*np.array(approach.rate)))


class GatePath(NamedTuple):
    times: Array
    position: Array
    velocity: Array
    acceleration: Array


class PointMassLaw:
    """What laws share that give `steer` a path to the gate and the final descent."""

    def __init__(self, scenario: Scenario) -> None:
        scenario = for_guidance(scenario)
        self.phases, self.tunings = in_phases(scenario), tunings_of(scenario)
        self.scenario, self.tuning = self.phases[0], self.tunings[0]

    def along(self, path: GatePath, gate: Gate, time: float, site: Array) -> Command:
        """Return the command that flies a path from `time` on, and then down from the gate."""
        tuning, arrival = self.tuning, time + float(path.times[-1])
        since = descent_times(gate, tuning) + MOMENT * tuning.control_period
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
        self.phases, self.untils = in_phases(as_planned(known)), untils_of(known)
        self.flows = [phase.flows for phase in phases_of(known)]
        self._forget()

    def _forget(self) -> None:
        self.goal: tuple[object, ...] = ()  # the target and the phase of the last path
        self.departure = self.arrival = 0.0  # of the last path
        self.burn_time = self.tunings[0].burn_time  # of the first path to its goal
        self.last: Path | None = None
        self.lit_at = -math.inf

    @abstractmethod
    def first_path(self, approach: Approach, guess: float) -> Path:
        """Return a path to the aim, given a `guess` of the time to go."""

    @abstractmethod
    def next_path(self, approach: Approach, last: Path, elapsed: float) -> Path | None:
        """Return a path like what is left of the last one, or None to keep that."""

    def update(self, estimate: Estimate) -> Command | None:
        """Return a new path to the gate and down from it, or None once the gate is near."""
        if estimate.time == 0:  # the same object may fly again
            self._forget()
        self.scenario, self.tuning = self.phases[estimate.phase], self.tunings[estimate.phase]
        tuning, first = self.tuning, not self.goal
        goal = (*estimate.target.tolist(), estimate.phase)
        to_go, is_new = self.arrival - estimate.time, goal != self.goal
        near = to_go < max(LAST_SHARE * self.burn_time, LAST_TURN / tuning.attitude_bandwidth)
        starting = estimate.time < self.lit_at + tuning.lags.starting
        if not first and (
            starting or not self.scenario.guidance.resolving or (near and not is_new)
        ):
            return None
        if first:
            self.lit_at, estimate = estimate.time, self._after_start_up(estimate)

        gate = self._gate(estimate)
        left = 1.0 if is_new else min(to_go / self.burn_time, 1.0)
        approach = self._approach(estimate, gate, left, first)
        if self.last is not None:
            approach = continued(approach, self.last, estimate.time - self.departure)
        path: Path | None
        if self.last is None or is_new:
            aim = approach.aim
            offset = sub(approach.position, aim.position)
            guess = burn_time_estimate(self.scenario, offset, approach.velocity, aim.velocity)
            path = self.first_path(approach, guess)
            self.burn_time = path.times.item(-1)
        elif (path := self.next_path(approach, self.last, estimate.time - self.departure)) is None:
            return None
        self.last, self.goal, self.departure = path, goal, estimate.time
        self.arrival = estimate.time + path.times.item(-1)
        return self._command(estimate, approach, path, gate)

    def _after_start_up(self, estimate: Estimate) -> Estimate:
        """Return the estimate when the engine has started, after a free fall or on the pad."""
        wait = self.tuning.lags.start_up
        gained = np.array([-self.tuning.model.gravity * wait * (not self._takes_off), 0.0, 0.0])
        return replace(
            estimate,
            time=estimate.time + wait,
            position=estimate.position + wait * (estimate.velocity + gained / 2),
            velocity=estimate.velocity + gained,
        )

    @property
    def _takes_off(self) -> bool:
        return self.scenario.initial.position[0] == 0

    def _gate(self, estimate: Estimate) -> Gate:
        """Return the gate for the least thrust, at the mass that the last path ended with."""
        scenario, tuning = self.scenario, self.tuning
        margin = LAST_MARGIN * scenario.guidance.margins
        least, most = thrust_range(scenario, estimate.thrust_scale, margin)
        rough = estimate.mass - 0.8 * tuning.model.flow_per_thrust * most * tuning.burn_time
        mass = self.last.mass.item(-1) if self.last else rough
        return gate_of(scenario, tuning, least / max(mass, empty_mass(scenario)))

    def _approach(self, estimate: Estimate, gate: Gate, left: float, first: bool) -> Approach:
        """Return the problem with a share of the burn `left`."""
        scenario, gravity = self.scenario, self.tuning.model.gravity
        empty, thrust = empty_mass(scenario), gravity + gate.braking
        descent = math.exp(self.tuning.model.flow_per_thrust * thrust * gate.duration)
        least_mass = descent * (empty + KEPT_PROPELLANT * left * (estimate.mass - empty))
        aim = Aim(gate.position(ZERO), gate.velocity, thrust, least_mass)
        if (until := self.untils[estimate.phase]) and until.position:
            # The phase ends when the vehicle stops closing on its waypoint, so it passes through.
            heading = unit(sub(until.position, as_vector(estimate.position)))
            velocity = (
                until.velocity
                if until.velocity and any(until.velocity)
                else times(gate.speed, heading)
            )
            aim = aim._replace(
                position=as_vector(until.position - estimate.target), velocity=velocity
            )
        margin = scenario.guidance.margins * (LAST_MARGIN + (1 - LAST_MARGIN) * left)
        free = first and scenario.initial.given_attitude is None and not self._takes_off
        approach = approach_of(scenario, self.tuning, estimate, aim, gate.height, margin, free)
        return approach._replace(model=with_flows(approach.model, *self.flows[estimate.phase]))

    def _command(self, estimate: Estimate, approach: Approach, path: Path, gate: Gate) -> Command:
        """Return the command that flies a path, and goes on from wherever that ends."""
        position, velocity = of_center_of_mass(approach.arm, Path(*map(np.ascontiguousarray, path)))
        if (until := self.untils[estimate.phase]) and until.position:
            onward = 2 * self.tuning.period
            hover = (self.tuning.model.gravity, 0.0, 0.0)
            return steer(
                estimate.time + np.append(path.times, path.times[-1] + onward),
                np.vstack([path.acceleration, hover]),
                np.vstack([position, position[-1] + onward * path.velocity[-1]]) + estimate.target,
                np.vstack([velocity, path.velocity[-1]]),
            )
        miss = path.position[-1] * (0.0, 1.0, 1.0)
        from_gate = position - gate.position(miss)
        command = self.along(
            GatePath(path.times, from_gate, velocity, path.acceleration),
            gate,
            estimate.time,
            estimate.target + miss,
        )
        command.report["aimed_miss"] = math.hypot(*miss)
        return command


class ThreeDof(ResolvingLaw):
    """Fuel-optimal convex re-solves."""

    def first_path(self, approach: Approach, guess: float) -> Path:
        """Return the bare point mass's best path, refined for the air and the attitude."""
        aim, bounds, nodes = approach.aim, approach.bounds, self.scenario.planner.nodes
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
        if (
            plan := best_duration(task, FEWEST_NODES, guess / 1.5, 2 * guess, precision=0.1)
        ) is None:
            raise NoSolution("the point mass's convex program has no solution")
        position = plan.position + aim.position
        bare = Path(plan.times, position, plan.velocity, plan.acceleration, plan.mass)
        return self._refined(approach, spline_near(bare, 0.0, nodes), COLD_PASSES)

    def next_path(self, approach: Approach, last: Path, elapsed: float) -> Path:
        """Return the best path near the last one, on fewer nodes as time runs out."""
        most, left = self.scenario.planner.nodes, (last.times[-1] - elapsed) / self.burn_time
        nodes = min(max(math.ceil(left * most), FEWEST_NODES), most)
        return self._refined(approach, spline_near(last, elapsed, nodes), WARM_PASSES)

    def _refined(self, approach: Approach, about: Spline, passes: int) -> Path:
        if (spline := convex_path.refined(approach, about, passes)) is None:
            raise NoSolution("the point mass's convex program has no solution")
        return path_of(spline)


class Polynomial(ResolvingLaw):
    """Apollo's law: the quadratic acceleration that meets the gate's position and velocity."""

    def first_path(self, approach: Approach, guess: float) -> Path:
        """Return the path with the best targets, from guesses that are tried until one keeps the
        limits."""
        scales, found = self._scales(approach, guess), []
        for stretch in STRETCHES:
            parameters = quadratic_path.first_guess(approach, scales, stretch * guess)
            start = quadratic_path.guided(approach, scales, parameters)
            found.append(quadratic_path.targeted(approach, scales, start, COLD_ITERATIONS))
            if found[-1].excess < TOLERATED:
                break
        self.quadratic = min(found, key=lambda each: each.cost)
        if self.quadratic.cost == math.inf:
            raise NoSolution("no quadratic acceleration reaches the gate")
        return self.quadratic.path

    def next_path(self, approach: Approach, last: Path, elapsed: float) -> Path | None:
        """Return the path to the same targets, unless that has come to exceed the limits."""
        scales = self._scales(approach, last.times.item(-1) - elapsed)
        rest = quadratic_path.rest_of(self.quadratic.parameters, elapsed, scales.shortest)
        if rest is None:
            return None
        found = quadratic_path.guided(approach, scales, rest)
        if found.excess > TOLERATED:
            found = quadratic_path.targeted(approach, scales, found, WARM_ITERATIONS)
        if found.excess > max(WORSE * self.quadratic.excess, 5 * TOLERATED):
            return None
        self.quadratic = found
        return found.path

    def _scales(self, approach: Approach, duration: float) -> quadratic_path.Scales:
        most = self.tuning.actuators.max_thrust / self.scenario.vehicle.wet_mass
        return quadratic_path.Scales(most, duration, SHORTEST_TURN / self.tuning.attitude_bandwidth, LACK, FUEL, LOW)
