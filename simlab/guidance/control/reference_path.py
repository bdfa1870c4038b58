"""From a plan to the path and gains that the tracker follows."""

import math

import numpy as np

from simlab.arrays import Array
from simlab.guidance.control.gains import Feedback, feedback_along, weights
from simlab.guidance.descent import Descent, descent_points, descent_times
from simlab.guidance.laws.protocol import Schedule
from simlab.guidance.tuning import Tuning
from simlab.model.dynamics import Model
from simlab.model.state import MASS
from simlab.planning.trajectory import Trajectory

KNOT_SPACING = 0.8  # at most, in radians at the attitude bandwidth


def knots_of(tuning: Tuning, model: Model, plan: Trajectory) -> Trajectory:
    """The plan at the times that have gains of their own. Every node is among them."""
    intervals = len(plan.points) - 1
    each = math.ceil(plan.burn_time / intervals * tuning.attitude_bandwidth / KNOT_SPACING)
    return plan.resampled(model, 1 + intervals * each)


def feedback_for(
    tuning: Tuning, model: Model, times: Array, points: Array, gate_time: float, lag: float
) -> Feedback:
    q, r = weights(tuning, points.item(-1, MASS), lag)
    return feedback_along(tuning, model, times, points, q, r, gate_time)


def schedule_for(
    tuning: Tuning, model: Model, plan: Trajectory, ignition: float, descent: Descent, lag: float
) -> Schedule:
    """The plan, and then the final descent."""
    burn, since = knots_of(tuning, model, plan), descent_times(descent.gate, tuning)
    gate_time = ignition + plan.burn_time + 1e-7 * tuning.control_period
    times = np.concatenate([ignition + burn.times, gate_time + since])
    below = descent_points(model, descent, plan.points.item(-1, MASS), since)
    points = np.concatenate([burn.points, below])
    gains = feedback_for(tuning, model, times, points, gate_time, lag).gains
    return Schedule(times, points, gains, True, gate_time)
