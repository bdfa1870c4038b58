"""Laws that plan for a point mass, and leave the attitude to the controller beneath them."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from simlab.guidance.control.knots import MOMENT
from simlab.guidance.descent import Gate, descent_path, descent_times, gate_of
from simlab.guidance.margins import thrust_range
from simlab.guidance.protocol import Command, NoSolution, steer
from simlab.guidance.tuning import tunings_of
from simlab.model.estimate import Estimate
from simlab.model.geometry import length, off_axis_deg
from simlab.model.vehicle import with_flows
from simlab.planning.phases import phases_of
from simlab.planning.point_mass import PointMass, best_duration, fixed_duration
from simlab.planning.subproblem.sparse.conic import ConicSolver
from simlab.scenario import Scenario
from simlab.scenario.onboard import for_guidance
from simlab.scenario.phases import in_phases
from simlab.scenario.schema import empty_mass
from simlab.support.arrays import Array


class Path(NamedTuple):
    """A point mass's path to the gate."""

    times: Array  # from now
    position: Array  # from the gate
    velocity: Array
    acceleration: Array  # of the thrust


class PointMassLaw(ABC):
    """Re-plans to the gate until it is near, then flies the final descent.

    It plans as if the present phase lasted to the ground.
    """

    def __init__(self, scenario: Scenario) -> None:
        scenario = for_guidance(scenario)
        self.phases, self.tunings = in_phases(scenario), tunings_of(scenario)
        self.scenario, self.tuning = self.phases[0], self.tunings[0]
        self.flows = [phase.flows for phase in phases_of(scenario)]
        self.arrival: float | None = None
        self.target: Array = np.zeros(3)

    @abstractmethod
    def path(
        self, estimate: Estimate, gate: Gate, thrust: tuple[float, float], time_to_go: float | None
    ) -> Path:
        """Return a path to the gate within a range of thrust, in `time_to_go` if that still
        works."""

    def update(self, estimate: Estimate) -> Command | None:
        """Return a new path to the gate and down from it, or None once the gate is near."""
        self.scenario, self.tuning = self.phases[estimate.phase], self.tunings[estimate.phase]
        tuning, guidance, time_to_go = self.tuning, self.scenario.guidance, None
        if estimate.time == 0:  # the same object may fly again
            self.arrival = None
        if self.arrival is not None and not guidance.resolving:
            return None
        if self.arrival is not None and np.array_equal(estimate.target, self.target):
            time_to_go = self.arrival - estimate.time
            if time_to_go < max(0.15 * tuning.burn_time, 5.0 / tuning.attitude_bandwidth):
                return None
        left = min((time_to_go or tuning.burn_time) / tuning.burn_time, 1.0)
        thrust = thrust_range(
            self.scenario, estimate.thrust_scale, guidance.margins * (0.4 + 0.6 * left)
        )
        burned = tuning.model.flow_per_thrust * thrust[1] * left * tuning.burn_time
        landing_mass = max(estimate.mass - 0.8 * burned, empty_mass(self.scenario))
        gate = gate_of(self.scenario, tuning, thrust[0] / landing_mass)
        path = self.path(estimate, gate, thrust, time_to_go)
        self.arrival, self.target = estimate.time + float(path.times[-1]), estimate.target
        return self.along(path, gate, estimate.time, estimate.target)

    def along(self, path: Path, gate: Gate, time: float, site: Array) -> Command:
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


class ThreeDof(PointMassLaw):
    """Fuel-optimal convex re-solves."""

    def path(
        self, estimate: Estimate, gate: Gate, thrust: tuple[float, float], time_to_go: float | None
    ) -> Path:
        """Return the fuel-optimal path, from a convex program."""
        offset = estimate.position - gate.position(estimate.target)
        cone = max(self.scenario.limits.approach_cone_deg, 1.02 * off_axis_deg(offset[None])[0])
        task = PointMass(
            with_flows(self.tuning.model, *self.flows[estimate.phase]),
            estimate.mass,
            offset,
            estimate.velocity,
            np.array(gate.velocity),
            *thrust,
            self.allowed_tilt,
            math.radians(min(cone, 90.0)),
        )
        nodes, guess = self.scenario.planner.nodes, time_to_go or self.tuning.burn_time
        plan = fixed_duration(task, nodes, time_to_go, ConicSolver()) if time_to_go else None
        if plan is None or plan.miss > 1e-4:
            plan = best_duration(task, nodes, guess / 2, 2 * guess)
        if plan is None or plan.miss > 1e-2:
            raise NoSolution(
                "no point-mass path reaches the gate within the thrust and tilt limits"
            )
        return Path(plan.times, plan.position, plan.velocity, plan.acceleration)


class Polynomial(PointMassLaw):
    """Apollo's law: the quadratic acceleration that meets the gate's position, velocity and
    acceleration. It knows no limits, beyond choosing the time to go that suits them best."""

    def path(
        self, estimate: Estimate, gate: Gate, thrust: tuple[float, float], time_to_go: float | None
    ) -> Path:
        """Return the quartic path, at the time to go that best suits the limits."""
        spans = self.tuning.burn_time * np.geomspace(0.3, 3.0, 80)
        if time_to_go is not None:
            spans = np.array([time_to_go])
        span, togo = spans[:, None, None], spans[:, None, None] * np.linspace(1, 0, 41)[:, None]
        # r(τ) = −v τ + a τ²/2 + j τ³ + s τ⁴, in the time to go τ
        v, a = np.array(gate.velocity), np.array([gate.braking, 0.0, 0.0])
        offset = estimate.position - gate.position(estimate.target) + v * span - a * span**2 / 2
        closing = (v - a * span - estimate.velocity) * span
        j, s = (4 * offset - closing) / span**3, (closing - 3 * offset) / span**4
        position = -v * togo + a * togo**2 / 2 + j * togo**3 + s * togo**4
        velocity = v - a * togo - 3 * j * togo**2 - 4 * s * togo**3
        acceleration = a + 6 * j * togo + 12 * s * togo**2 + [self.tuning.model.gravity, 0.0, 0.0]

        magnitude = length(acceleration)
        tilt = np.arctan2(length(acceleration[..., 1:]), acceleration[..., 0])
        excesses = (
            estimate.mass * magnitude / thrust[1] - 1,
            1 - estimate.mass * magnitude / thrust[0],
            tilt - self.allowed_tilt(togo[..., 0]),
            -10 * position[..., 0] / length(estimate.position - estimate.target),
        )
        excess = sum(np.maximum(each, 0.0).mean(axis=1) for each in excesses)
        best = int(np.argmin(spans * magnitude.mean(axis=1) * (1 + 30 * excess)))
        return Path(
            spans[best] - togo[best, :, 0], position[best], velocity[best], acceleration[best]
        )
