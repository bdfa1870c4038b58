"""From a plan to the path and gains that the tracker follows."""

import math

import numpy as np

from simlab.arrays import Array
from simlab.guidance.control.tracker import gains_along, weights
from simlab.guidance.descent import Gate, descent_path, descent_times
from simlab.guidance.laws.protocol import Schedule
from simlab.guidance.tuning import Tuning
from simlab.model.compiled import inner, jit
from simlab.model.dynamics import Model
from simlab.model.legs import resample
from simlab.model.state import MASS, POINT, THRUST, State, pack, thrust_of, unpack
from simlab.model.vectors import UP, ZERO, add, read, times, unit, write
from simlab.planning.problem import Problem
from simlab.planning.trajectory import Trajectory

_SETTLING = 12  # steps that the Riccati recursion needs before its gains mean much


def schedule_for(
    tuning: Tuning, problem: Problem, plan: Trajectory, ignition: float, gate: Gate, lag: float
) -> Schedule:
    """The plan, with every node among the knots, and then the final descent."""
    gate_time = ignition + plan.burn_time + 1e-7 * tuning.control_period
    knots, points, gains = _with_gains(
        tuning,
        problem.model,
        plan.points,
        ignition,
        plan.burn_time,
        gate,
        problem.end,
        gate_time,
        descent_times(gate, tuning),
        lag,
    )
    return Schedule(knots, points, gains, True, gate_time)


@jit
def _with_gains(
    tuning: Tuning,
    model: Model,
    plan: Array,
    ignition: float,
    burn_time: float,
    gate: Gate,
    at_gate: Array,
    gate_time: float,
    since: Array,
    lag: float,
) -> tuple[Array, Array, Array]:
    intervals, mass = len(plan) - 1, plan[-1, MASS]
    burn = 1 + intervals * math.ceil(burn_time / intervals * tuning.attitude_bandwidth / 0.8)
    knots, points = np.empty(burn + len(since)), np.empty((burn + len(since), POINT))
    resample(model, plan, burn_time, 0.0, points[:burn])
    for k in range(burn):
        knots[k] = ignition + k * (burn_time / (burn - 1))
    for k in range(len(since)):
        knots[burn + k] = gate_time + since[k]
        _descend(model, gate, at_gate, mass, since[k], points[burn + k])

    q, r = weights(tuning, mass, lag)
    gains = gains_along(model, knots, points, gate_time, q, r)
    for k in range(1, _SETTLING):
        for j in range(gains.shape[2]):
            write(gains[-k, :, j], 0, read(gains[-_SETTLING, :, j], 0))
    return knots, points, gains


@inner
def _descend(
    model: Model, gate: Gate, at_gate: Array, mass: float, since: float, out: Array
) -> None:
    """The point at a time `since` the gate, which is passed with this `mass`."""
    x, acceleration = unpack(at_gate), model.gravity + gate.braking
    decay = model.flow_per_thrust * acceleration + model.flow_of_back_pressure / mass
    left, (drop, climb) = mass * math.exp(-decay * since), descent_path(gate, since)
    pack(State(left, add(x.position, times(drop, UP)), times(climb, UP), x.attitude, ZERO), out)
    write(out, THRUST.start, times(left * acceleration, unit(thrust_of(at_gate))))
