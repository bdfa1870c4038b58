"""The attitude controller under laws that plan for a point mass."""

import math

from simlab.guidance.control.allocation import as_aimed, control_for, stoppable_rate
from simlab.guidance.protocol import Schedule
from simlab.guidance.tuning import Tuning
from simlab.model.parameters import model_with_gust
from simlab.model.state import Control, State, thrust_of, unpack
from simlab.model.vehicle import Model
from simlab.numerics.compiled import inner
from simlab.numerics.rotations import conjugate, rotate
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    blend,
    cross,
    dot,
    norm,
    sub,
    times,
    unit,
)
from simlab.support.arrays import Array


@inner
def _against_lift(model: Model, x: State, wanted: Vector) -> Vector:
    """Where to point, so that thrust and lift together give the side force that is wanted.

    Engine first, leaning out of the wind makes lift against the thrust's side force. So the lean
    is divided by what remains of it, 1 − lift/thrust, with damping where that passes through zero.
    """
    air = sub(model.wind, x.velocity)
    lift = (model.drag[1] - model.drag[0] - model.drag[2]) * max(air[0], 0.0) * norm(air)
    remains = 1.0 - lift / (x.mass * norm(wanted))
    into_wind = times(wanted[0] / max(air[0], 0.5 * norm(air), 1e-300), air)
    return blend(into_wind, wanted, 1.1 * remains / (remains**2 + 0.1))


@inner
def point_and_throttle(
    tuning: Tuning,
    schedule: Schedule,
    k: int,
    learned: Array,
    time: float,
    x: State,
    to_cancel: Vector,
) -> Control:
    """Return the control that turns the vehicle towards the scheduled acceleration, and gives
    it."""
    after = min(k + 1, len(schedule.times) - 1)
    length = schedule.times[after] - schedule.times[k]
    inside = after > k and time < schedule.times[after]
    share = max(time - schedule.times[k], 0.0) / length if inside else 1.0
    at_start, at_end = thrust_of(schedule.points[k]), thrust_of(schedule.points[after])
    wanted = blend(at_start, at_end, share)
    swing = times(1.0 / length, cross(unit(at_start), unit(at_end))) if inside else ZERO
    actuators, (model, aero) = tuning.actuators, model_with_gust(tuning.model, learned, x)
    if schedule.has_path and tuning.tracking:
        a, b = unpack(schedule.points[k]), unpack(schedule.points[after])
        bow = times(length * share * (1.0 - share) / 2, sub(b.velocity, a.velocity))
        offset = sub(sub(blend(a.position, b.position, share), bow), x.position)
        closing = sub(blend(a.velocity, b.velocity, share), x.velocity)
        frequency = 0.8 * tuning.position_bandwidth
        wanted = add(wanted, add(times(frequency**2, offset), times(1.8 * frequency, closing)))
        # The path assumes no air. Lift changes with the attitude that is being set; drag does not.
        heading = unit(x.velocity)
        wanted = sub(wanted, times(dot(rotate(x.attitude, aero), heading) / x.mass, heading))

    up = max(wanted[0], 0.7 * actuators.min_thrust / x.mass, 0.05 * actuators.max_thrust / x.mass)
    wanted = _against_lift(model, x, (up, wanted[1], wanted[2]))
    across = (0.0, wanted[1], wanted[2])
    widest = up * math.tan(min(0.9 * tuning.max_tilt, 1.4))
    wanted = add(times(up, UP), times(min(norm(across), widest), unit(across)))

    inverse = conjugate(x.attitude)
    direction = rotate(inverse, unit(wanted))
    axis = cross(UP, direction)
    angle, bandwidth = math.atan2(norm(axis), direction[0]), tuning.attitude_bandwidth
    upright = max(rotate(x.attitude, UP)[0], 0.5)
    axial = min(max(x.mass * up / upright, actuators.min_thrust), actuators.max_thrust)
    speed = min(0.6 * bandwidth * angle, stoppable_rate(tuning, model, axial, angle))
    rate = add(times(speed, unit(axis)), rotate(inverse, swing))
    rate = times(min(norm(rate), 0.9 * tuning.max_rate), unit(rate))
    turning = times(1.7 * bandwidth, sub((0.0, rate[1], rate[2]), x.rate))
    u = Control(as_aimed(actuators, learned, times(axial, UP)), ZERO)
    return control_for(tuning.steering, model, x, aero, u, sub(turning, to_cancel))
