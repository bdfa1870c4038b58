"""From a command of `track` to the path and the gains that the tracker follows."""

import math
from collections.abc import Sequence

import numpy as np

from simlab.guidance.control.allocation import as_aimed
from simlab.guidance.control.gains import feedback_along
from simlab.guidance.control.knots import MOMENT, knots_of
from simlab.guidance.descent import Gate, descent_points, descent_times, descent_to, gate_of
from simlab.guidance.protocol import Command, Schedule
from simlab.guidance.tuning import Tuning
from simlab.model.estimate import Estimate
from simlab.model.parameters import learned_model
from simlab.model.state import CLIMB, HEIGHT, MASS, POINT, unpack
from simlab.model.vehicle import Model, aero_frequency
from simlab.numerics.compiled import jit
from simlab.numerics.packs import zeros
from simlab.numerics.rotations import roll_part
from simlab.numerics.vectors import UP, ZERO, add, as_vector, norm, times, write
from simlab.planning.propagation.batches import intervals_between
from simlab.planning.trajectory import Trajectory
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases
from simlab.support.arrays import Array

_NO_GATE = Gate(0.0, 0.0, 0.0, 0.0)


def with_gains(
    command: Command, scenario: Scenario, tunings: Sequence[Tuning], estimate: Estimate
) -> Command:
    """Return a command of `track` with its final descent and its gains, and any other as it is."""
    if command.tracked is None:
        return command
    ((plan, ignition, first_phase, learned), gate), tuning = command.tracked, tunings[-1]
    model = tuning.model if learned is None else planning_model(tuning.model, tuning, learned)
    if gate is True:
        gate, plan = _to_a_gate(in_phases(scenario)[-1], tuning, plan, estimate.thrust_scale)
    phases = tunings[estimate.phase if first_phase is None else first_phase :] or tunings[-1:]
    engines = np.array([(*each.model[:2], *each.offset) for each in phases])
    instants, points, gains, gate_time = _path(
        tuning,
        model,
        gate or _NO_GATE,
        bool(gate),
        (plan.points, plan.times, ignition),
        engines,
        float(estimate.actuator_lag),
    )
    schedule = Schedule(instants, points, gains, True, gate_time)
    return Command(schedule, model, command.report, command.phase_ends)


@jit
def _path(
    tuning: Tuning,
    model: Model,
    gate: Gate,
    descends: bool,
    plan: tuple[Array, Array, float],
    engines: Array,
    lag: float,
) -> tuple[Array, Array, Array, float]:
    """Return the times, points and gains of a plan and any final descent, and the gate's time."""
    (points, nodes, ignition), gate_time = plan, math.inf
    speed = max(norm(unpack(points[0]).velocity), norm(unpack(points[len(nodes) // 2]).velocity))
    frequency = aero_frequency(model, points[0, MASS], speed)
    intervals = intervals_between(model, points, nodes, engines, frequency, ignition)
    knots, below, since = knots_of(tuning, model, nodes, intervals), points[:0], nodes[:0]
    if descends:
        end, since = unpack(points[-1]), descent_times(gate, tuning.attitude_bandwidth)
        descent = descent_to(tuning.actuators, model, gate, ZERO, end.mass, roll_part(end.attitude))
        write(descent.point, HEIGHT, (descent.point[HEIGHT], end.position[1], end.position[2]))
        gate_time = ignition + knots.times[-1] + MOMENT * tuning.control_period
        below = descent_points(tuning.actuators, model, descent, end.mass, since)
    above = len(knots.times)
    instants, path = zeros((above + len(since),)), zeros((above + len(since), POINT))
    for k in range(len(instants)):
        instants[k] = ignition + knots.times[k] if k < above else gate_time + since[k - above]
        for j in range(POINT):
            path[k, j] = knots.points[k, j] if k < above else below[k - above, j]
    gains, _ = feedback_along(tuning, model, instants, path, gate_time, lag, False)
    return instants, path, gains, gate_time


def _to_a_gate(
    scenario: Scenario, tuning: Tuning, plan: Trajectory, thrust_scale: float
) -> tuple[Gate, Trajectory]:
    """Return the gate of a plan, and the plan with a cubic added to its height to end there."""
    end = plan.points[-1]
    least = thrust_scale * tuning.actuators.min_thrust / end.item(MASS)
    gate = gate_of(scenario, tuning, least).raised_to(end.item(HEIGHT), -end.item(CLIMB))
    rise, span = gate.height - end.item(HEIGHT), plan.burn_time
    faster, s, points = (
        (-gate.speed - end.item(CLIMB)) * span,
        plan.times / span,
        plan.points.copy(),
    )
    points[:, HEIGHT] += rise * s**2 * (3 - 2 * s) + faster * s**2 * (s - 1)
    points[:, CLIMB] += (rise * 6 * s * (1 - s) + faster * s * (3 * s - 2)) / span
    return gate, plan._replace(points=points)


def planning_model(nominal: Model, tuning: Tuning, learned: Array) -> Model:
    """Return the model with the learned parameters, for plans to be made and tracked in.

    A fixed engine cannot aim off its misalignment. Its plans have the same torque from a gimbal
    point to one side.
    """
    model = learned_model(nominal, learned.tolist())
    if tuning.actuators.max_gimbal:
        return model
    _, y, z = times(-model.gimbal_point[0], as_aimed(tuning.actuators, learned, UP))
    return model._replace(gimbal_point=add(model.gimbal_point, as_vector((0.0, y, z))))
