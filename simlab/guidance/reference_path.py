"""From a plan to the path and gains that the tracker follows."""

import math

import numpy as np

from simlab.guidance.descent import Gate, descent_times
from simlab.guidance.protocol import Schedule
from simlab.guidance.tracker import gains_along, weights
from simlab.guidance.tuning import Tuning
from simlab.model.integration import states_at
from simlab.model.state import ATTITUDE, CLIMB, HEIGHT, MASS, POINT, POSITION, THRUST
from simlab.model.vectors import as_vector, unit
from simlab.planning.problem import Problem
from simlab.planning.trajectory import Trajectory

_SETTLING = 12  # steps that the Riccati recursion needs before its gains mean much


def schedule_for(
    tuning: Tuning, problem: Problem, plan: Trajectory, ignition: float, gate: Gate, lag: float
) -> Schedule:
    """The plan, with every node among the knots, and then the final descent."""
    model, intervals = problem.model, len(plan.points) - 1
    steps = intervals * math.ceil(plan.burn_time / intervals * tuning.attitude_bandwidth / 0.8)
    times = np.arange(steps + 1) * (plan.burn_time / steps)
    burn = states_at(model, plan.times, plan.points, times * (1 + 1e-12))

    since = descent_times(gate, tuning)
    descent = np.zeros((len(since), POINT))
    acceleration, mass = model.gravity + gate.braking, plan.points[-1, MASS]
    decay = model.flow_per_thrust * acceleration + model.flow_of_back_pressure / mass
    descent[:, MASS] = mass * np.exp(-decay * since)
    descent[:, POSITION], descent[:, ATTITUDE] = problem.end[POSITION], problem.end[ATTITUDE]
    drop, descent[:, CLIMB] = gate.path(since)
    descent[:, HEIGHT] += drop
    descent[:, THRUST] = np.outer(
        descent[:, MASS] * acceleration, unit(as_vector(problem.end[THRUST]))
    )

    gate_time = ignition + plan.burn_time + 1e-7 * tuning.control_period
    times, points = (
        np.concatenate([ignition + times, gate_time + since]),
        np.vstack([burn, descent]),
    )
    gains = gains_along(model, times, points, gate_time, *weights(tuning, mass, lag))
    gains[-_SETTLING:] = gains[-_SETTLING]
    return Schedule(times, points, gains, True, gate_time)
