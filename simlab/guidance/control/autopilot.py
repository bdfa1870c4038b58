"""Between solves: from a command and an estimate to the engine's setting."""

import math

from simlab.guidance.control.allocation import allocate, lead_compensation
from simlab.guidance.control.attitude import point_and_throttle
from simlab.guidance.control.tracker import track
from simlab.guidance.protocol import Command, Schedule
from simlab.guidance.tuning import Tuning, expected_setting, throttle_lag
from simlab.model.dynamics import equations_of_motion
from simlab.model.engine import at_ignition
from simlab.model.parameters import (
    LAG,
    THRUST_SCALE,
    expected_thrust,
    learned_model,
    model_with_gust,
    setting_for,
)
from simlab.model.state import (
    CONTROL,
    OFF,
    Control,
    State,
    add_controls,
    control_of,
    euler_step,
    interpolate_control,
    pack,
    unpack,
    with_thrust,
    with_unit_attitude,
    write_control,
)
from simlab.model.variation import gimbal_point_at
from simlab.model.vehicle import Model, with_propulsion
from simlab.numerics.compiled import inner, jit, large
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import ZERO, Vector, times
from simlab.support.arrays import Array

# A vehicle whose least thrust is within this share of its weight would burn itself light enough
# to climb before it had sunk.
LEAST_SINK = 0.005


class LoadedCommand(Struct):
    """A command and the tuning of its phase, as compiled code reads them."""

    tuning: Tuning
    model: Model  # that the command was planned with
    schedule: Schedule

    def load(self, tuning: Tuning, command: Command) -> "LoadedCommand":
        """Replace whichever of the three has changed."""
        model = command.model or tuning.model
        if command.model and any(tuning.offset):
            model = with_propulsion(model, *model[:2], *tuning.offset)
        parts = {
            "tuning": tuning,
            "model": model,
            "schedule": command.schedule,
        }
        for name, part in parts.items():
            if self._given.get(name) is not part:
                setattr(self, name, part)
        return self


@inner
def knot_before(schedule: Schedule, time: float) -> int:
    """Return the last of the schedule's times that is not after `time`, or −1."""
    low, high = -1, len(schedule.times)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if schedule.times[middle] <= time else (low, middle)
    return low


@inner
def interval(tuning: Tuning, schedule: Schedule, time: float, until: float) -> tuple[int, float]:
    """Return the schedule's interval at `time` (−1 before it), and how long the next step may be.

    A step ends at the next tick of the control clock, corner of the schedule, or `until`.
    """
    period, times = tuning.control_period, schedule.times
    nudged = time + 1e-6 * period
    end = min((math.floor(nudged / period) + 1) * period, until)
    k = knot_before(schedule, nudged)
    if k + 1 < len(times):
        end = min(end, times[k + 1])
    return min(k, max(len(times) - 2, 0)), end - time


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
    setting: Control,
    to_cancel: Vector,
) -> tuple[Control, Control]:
    """Return the command at both ends of a step, from what the actuators are believed to be set
    at. It counters the angular acceleration `to_cancel`, which the model lacks."""
    if schedule.direct:
        return _as_given(schedule, k, time), _as_given(schedule, k, time + span)
    if len(schedule.gains):
        first, last = track(tuning, model, schedule, k, learned, time, span, x, setting, to_cancel)
    else:
        first = last = point_and_throttle(tuning, schedule, k, learned, time, x, to_cancel)
    first = with_thrust(first, setting_for(learned, first.thrust))
    last = with_thrust(last, setting_for(learned, last.thrust))
    push, horizon = lead_compensation(tuning, learned[LAG], setting, first), span + learned[LAG]
    # Two steps' reach keeps a throttle that is catching up at its full rate.
    reach = tuning.actuators.max_throttle_rate * 2 * (span + throttle_lag(tuning, learned[LAG]))
    believed = learned_model(tuning.model, learned)
    arm = times(learned[THRUST_SCALE], gimbal_point_at(believed, x.mass))
    return (
        allocate(tuning, arm, add_controls(first, push), setting.thrust, reach, horizon),
        allocate(tuning, arm, add_controls(last, push), setting.thrust, reach, horizon),
    )


@inner
def _as_given(schedule: Schedule, k: int, time: float) -> Control:
    after = min(k + 1, len(schedule.times) - 1)
    share = (time - schedule.times[k]) / max(schedule.times[after] - schedule.times[k], 1e-300)
    ends = control_of(schedule.points[k]), control_of(schedule.points[after])
    return interpolate_control(ends[0], ends[1], min(max(share, 0.0), 1.0))


@inner
def must_cut_off(tuning: Tuning, schedule: Schedule, learned: Array, time: float, x: State) -> bool:
    """Return whether to cut the engine: the vehicle cannot sink, and has stopped short of the
    ground."""
    least = tuning.actuators.min_thrust * learned[THRUST_SCALE]
    stopped = time >= schedule.gate_time and x.velocity[0] >= 0.0
    return stopped and least > (1 - LEAST_SINK) * x.mass * tuning.model.gravity


@jit
def predict(
    loaded: LoadedCommand,
    learned: Array,
    time: float,
    until: float,
    point: Array,
    holds_attitude: bool,
) -> Vector:
    """Carry `point` on to `until`, by the learned model under this command.

    In the place of the thrust it has the engine's setting. Returns the thrust expected of that.
    """
    tuning, model, schedule = loaded.tuning, loaded.model, loaded.schedule
    x, setting = unpack(point), control_of(point)
    while until - time > 1e-6 * tuning.control_period:
        k, span = interval(tuning, schedule, time, until)
        u = OFF
        is_steered = k >= 0 or setting.thrust != ZERO or not tuning.powered
        if is_steered:
            first, last = control(
                tuning, model, schedule, max(k, 0), learned, time, span, x, setting, ZERO
            )
            before = setting
            if not tuning.powered:
                first, last = with_thrust(first, ZERO), with_thrust(last, ZERO)
                before = with_thrust(setting, ZERO)
            elif setting.thrust == ZERO:
                before = at_ignition(tuning.actuators, first, setting.fins)
            setting = expected_setting(tuning, learned[LAG], before, first, last, span)
            u = interpolate_control(before, setting, 0.5)
            u = with_thrust(u, expected_thrust(learned, u.thrust))
        halfway = x
        for share in (0.5, 1.0):  # the midpoint rule
            believed, aero = model_with_gust(tuning.model, learned, halfway)
            d = equations_of_motion(believed, halfway, u, aero)
            if holds_attitude and not is_steered:
                d = State(d.mass, d.position, d.velocity, (0.0, 0.0, 0.0, 0.0), ZERO)
            halfway = euler_step(x, share * span, d)
        x, time = with_unit_attitude(halfway), time + span
    pack(x, point)
    write_control(point, CONTROL.start, setting)
    return expected_thrust(learned, setting.thrust)
