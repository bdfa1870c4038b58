"""Between solves: from a command and an estimate to the engine's setting."""

import math

from simlab.arrays import Array
from simlab.guidance.control.attitude import point_and_throttle
from simlab.guidance.control.tracker import track
from simlab.guidance.estimator import (
    LAG,
    THRUST_SCALE,
    angular_bias,
    expected_aero,
    expected_thrust,
    setting_for,
)
from simlab.guidance.laws.protocol import Schedule
from simlab.guidance.tuning import Tuning
from simlab.model.compiled import inner, jit, large
from simlab.model.dynamics import Model, motion
from simlab.model.engine import Envelope, lagged, saturated
from simlab.model.state import THRUST, State, moved, pack, thrust_of, unpack, with_unit_attitude
from simlab.model.vectors import ZERO, Vector, add, blend, write


@inner
def knot_before(schedule: Schedule, time: float) -> int:
    """The last of the schedule's times that is not after `time`, or −1."""
    low, high = -1, len(schedule.times)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if schedule.times[middle] <= time else (low, middle)
    return low


@inner
def interval(tuning: Tuning, schedule: Schedule, time: float, until: float) -> tuple[int, float]:
    """The schedule's interval at `time` (−1 before it), and how long the next step may be.

    A step ends at the next tick of the control clock, corner of the schedule, or `until`.
    """
    period, times = tuning.control_period, schedule.times
    nudged = time + 1e-6 * period
    end = min((math.floor(nudged / period) + 1) * period, until)
    k = knot_before(schedule, nudged)
    if k + 1 < len(times):
        end = min(end, times[k + 1])
    return min(k, max(len(times) - 2, 0)), end - time


@inner
def _within(envelope: Envelope, wanted: Vector) -> Vector:
    """Saturate, giving up axial thrust before the side thrust that holds the attitude."""
    side = wanted[1] ** 2 + wanted[2] ** 2
    least = math.sqrt(max(envelope.min_thrust**2 - side, 0.0))
    most = envelope.max_thrust * math.cos(envelope.max_gimbal)
    most = math.sqrt(max(envelope.max_thrust**2 - side, most**2))
    least = max(least, envelope.min_thrust * math.cos(envelope.max_gimbal))
    return saturated(envelope, (min(max(wanted[0], least), most), wanted[1], wanted[2]))


@large
def control(
    tuning: Tuning,
    model: Model,
    schedule: Schedule,
    k: int,
    learned: Array,
    time: float,
    span: float,
    x: State,
) -> tuple[Vector, Vector]:
    """The engine's command at both ends of a step."""
    if len(schedule.gains):
        first, last = track(tuning, model, schedule, k, learned, time, span, x)
    else:
        first = last = point_and_throttle(tuning, schedule, k, learned, time, x)
    envelope = tuning.envelope
    return _within(envelope, setting_for(learned, first)), _within(
        envelope, setting_for(learned, last)
    )


@inner
def must_cut_off(tuning: Tuning, schedule: Schedule, learned: Array, time: float, x: State) -> bool:
    """A vehicle that cannot hover and has stopped short of the ground can only drop."""
    least = tuning.envelope.min_thrust * learned[THRUST_SCALE]
    stopped = time >= schedule.gate_time and x.velocity[0] >= 0.0
    return stopped and least > x.mass * tuning.model.gravity


@jit
def predict(
    tuning: Tuning,
    model: Model,
    schedule: Schedule,
    learned: Array,
    time: float,
    until: float,
    point: Array,
    holds_attitude: bool,
) -> Vector:
    """Carry `point` on to `until`, by the learned model under this command.

    In the place of the thrust it has the engine's setting. Returns the thrust expected of that.
    """
    x, setting = unpack(point), thrust_of(point)
    while until - time > 1e-6 * tuning.control_period:
        k, span = interval(tuning, schedule, time, until)
        thrust = ZERO
        lit = k >= 0 or setting != ZERO
        if lit:
            first, last = control(tuning, model, schedule, max(k, 0), learned, time, span, x)
            before = setting if setting != ZERO else first
            setting = lagged(before, first, last, span, learned[LAG])
            thrust = expected_thrust(learned, blend(before, setting, 0.5))
        halfway = x
        for share in (0.5, 1.0):  # the midpoint rule
            d = motion(tuning.model, halfway, thrust, expected_aero(tuning.model, learned, halfway))
            d = State(
                d.mass, d.position, d.velocity, d.attitude, add(d.rate, angular_bias(learned))
            )
            if holds_attitude and not lit:
                d = State(d.mass, d.position, d.velocity, (0.0, 0.0, 0.0, 0.0), ZERO)
            halfway = moved(x, share * span, d)
        x, time = with_unit_attitude(halfway), time + span
    pack(x, point)
    write(point, THRUST.start, setting)
    return expected_thrust(learned, setting)
