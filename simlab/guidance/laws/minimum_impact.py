"""When no plan lands: meet the ground as slowly as can be, wherever that is."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simlab.guidance.descent import Gate, gate_of
from simlab.guidance.laws.point_mass import Path, PointMassLaw
from simlab.guidance.protocol import Command
from simlab.guidance.tuning import Tuning
from simlab.model.estimate import Estimate

STILL_SOFT = 2.0  # times the speed at the gate
LEANS = 25  # that are tried
USEFUL_LEAN = 0.7  # the share of a lean's side force that is left after turning to it and back
LEAN_COST = 0.01  # for a radian, as a share of the speed of impact: it breaks ties


def cannot_stop(tunings: Sequence[Tuning], estimate: Estimate) -> bool:
    """Return whether the fall cannot be stopped in time.

    That is at full thrust straight up, as light as it would be at the end, and under all the drag
    that it could have now.
    """
    model, (height, *_), (climb, *_) = tunings[-1].model, estimate.position, estimate.velocity
    if climb >= 0:
        return False
    strongest = max(each.actuators.max_thrust for each in tunings[estimate.phase :])
    thrust = strongest * estimate.thrust_scale
    burned = (model.flow_per_thrust * thrust + model.flow_of_back_pressure) * 2 * height / -climb
    air = estimate.velocity - estimate.wind
    force = thrust + estimate.drag_scale * max(model.drag) * float(air @ air)
    return bool(force < (estimate.mass - burned) * (model.gravity + climb**2 / (2 * height)))


class MinimumImpact(PointMassLaw):
    """A steady thrust, leaning against the drift by the angle that gives the slowest impact."""

    def update(self, estimate: Estimate) -> Command:
        """Return a command that meets the ground as slowly as can be."""
        self.scenario, self.tuning = self.phases[estimate.phase], self.tunings[estimate.phase]
        least, most = np.multiply(self.tuning.actuators[:2], estimate.thrust_scale).tolist()
        # By the next solve it is lighter, and must not have throttled down for that.
        most /= 1 - min(
            self.tuning.model.flow_per_thrust * most * self.tuning.period / estimate.mass, 0.1
        )
        gate = gate_of(self.scenario, self.tuning, least / estimate.mass)
        path = self.path(estimate, gate, (least, most))
        site = (estimate.position - path.position[0]) * (0.0, 1.0, 1.0)
        command = self.along(path, gate, estimate.time, site)
        return replace(command, report={"aimed_miss": math.dist(site, estimate.target)})

    def path(self, estimate: Estimate, gate: Gate, thrust: tuple[float, float]) -> Path:
        """Return a path of constant acceleration to the gate's height, at the best lean."""
        gravity, step = self.tuning.model.gravity, self.tuning.control_period
        height = max(estimate.position[0] - gate.height, step * gate.speed)
        climb = estimate.velocity[0]
        drift = estimate.velocity * (0.0, 1.0, 1.0)
        speed, (least, most) = math.hypot(*drift), np.divide(thrust, estimate.mass)
        # Too slow a fall is left to quicken, at up to a quarter of what could stop it again.
        stopping = (min(climb, 0.0) ** 2 - gate.speed**2) / (2 * height)
        if stopping < (most - gravity) / 4:
            stopping = min(stopping, -min(gravity, most - gravity) / 4 * (height > gate.height))
        leans = np.linspace(0.0, min(self.tuning.max_tilt, 1.0), LEANS)
        up = np.clip(gravity + stopping, least * np.cos(leans), most * np.cos(leans))
        sink = np.sqrt(np.maximum(climb**2 + 2 * (gravity - up) * height, gate.speed**2))
        time = np.clip(2 * height / np.maximum(sink - climb, 1e-300), step, self.tuning.burn_time)
        # Standing upright again is worth its time only before a landing that can be soft.
        soft = sink[0] < STILL_SOFT * gate.speed
        useful, widest = (USEFUL_LEAN, self.allowed_tilt(time / 2)) if soft else (1.0, leans)
        side = np.minimum(up * np.tan(leans), speed / (useful * time))
        impact = np.hypot(sink, speed - useful * side * time) * (1 + LEAN_COST * leans)
        best = np.where(leans <= widest, impact, np.inf).argmin()

        acceleration = np.array([up[best], 0.0, 0.0]) - side[best] * drift / max(speed, 1e-300)
        times = np.linspace(0.0, time[best], 9)[:, None]
        net = acceleration - (gravity, 0.0, 0.0)
        travelled = estimate.velocity * times + net * times**2 / 2
        start = -travelled[-1]
        start[0] = estimate.position[0] - gate.height
        return Path(
            times[:, 0],
            start + travelled,
            estimate.velocity + net * times,
            np.tile(acceleration, (9, 1)),
        )
