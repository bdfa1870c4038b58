"""An old plan, made fit to start a re-solve from."""

from simlab.guidance.control.allocation import control_for
from simlab.guidance.tuning import SteeringMode, Tuning
from simlab.model.dynamics import aero_force
from simlab.model.engine import saturated
from simlab.model.state import (
    AXIAL_THRUST,
    CONTROL,
    MASS,
    POINT,
    Control,
    State,
    control_of,
    pack,
    rotate_control,
    thrust_of,
    unpack,
    write_control,
)
from simlab.model.variation import coefficients_at, gimbal_point_at, varying_derivative
from simlab.model.vehicle import Model
from simlab.numerics.compiled import allocating, inner, jit
from simlab.numerics.packs import zeros
from simlab.numerics.rotations import (
    UPRIGHT,
    conjugate,
    from_rotation_vector,
    multiply,
    roll_part,
    rotate,
)
from simlab.numerics.vectors import UP, ZERO, Vector, add, clipped, norm, times
from simlab.support.arrays import Array, Indices, Mask


@jit
def warm_start(
    tuning: Tuning,
    last: Tuning,
    model: Model,
    planned_with: Model,
    start: Array,
    plan: tuple[Array, Array, Indices],
    free: Mask,
    free_attitude: bool,
    has_flown: bool,
) -> Array:
    """Return an old plan's points as a guess, and put the controls to begin with into `start`.

    The `plan` is its points, its times and each node's phase, and `free` has the components that
    each of those phases has. `tuning` is the present phase's, and `last` that of the last.
    """
    points = _adapted(last.steering, model, start, free_attitude, planned_with, plan[0], plan[1])
    planned, present = control_of(points[0]), control_of(start)
    for k in range(len(points)):
        for j in range(POINT):
            points[k, j] *= free[plan[2][k], j]
    thrust, is_lit = present.thrust, present.thrust != ZERO
    if is_lit and tuning.tracking:
        thrust = _without_feedback(tuning, model, start, thrust_of(points[0]))
    torque = clipped(planned.torque, last.actuators.max_torque) if is_lit else ZERO
    is_tracked = last.steering.fins > 0 and tuning.tracking and has_flown
    fins = planned.fins if is_tracked else present.fins
    write_control(start, CONTROL.start, Control(thrust, torque, fins))
    return points


@allocating
def _adapted(
    steering: SteeringMode,
    model: Model,
    start: Array,
    free_attitude: bool,
    planned_with: Model,
    plan: Array,
    since: Array,
) -> Array:
    """Return an old plan's points for the present mass, roll and model, each turning as before."""
    x, first, points = unpack(start), unpack(plan[0]), zeros(plan.shape)
    now = UPRIGHT if free_attitude else roll_part(multiply(conjugate(first.attitude), x.attitude))
    faster = times(0.0 if steering.roll_torque else x.rate[0] - first.rate[0], UP)
    for k in range(len(plan)):
        old, u = unpack(plan[k]), control_of(plan[k])
        roll = multiply(now, from_rotation_vector(times(since[k], faster)))
        unroll, mass = conjugate(roll), old.mass + x.mass - first.mass
        rate = add(rotate(unroll, old.rate), faster)
        new = State(mass, old.position, old.velocity, multiply(old.attitude, roll), rate)
        turning = rotate(unroll, varying_derivative(planned_with, old, u).rate)
        here = coefficients_at(model, model.wind, new)
        aero = aero_force(here.drag, model.wind, new)
        pack(new, points[k])
        write_control(
            points[k],
            CONTROL.start,
            control_for(steering, here, new, aero, rotate_control(unroll, u), turning),
        )
    return points


@inner
def _without_feedback(tuning: Tuning, model: Model, start: Array, planned: Vector) -> Vector:
    """Return the present thrust, with the side thrust that was `planned`.

    The tracker's corrections are brief. A plan that began with one would hold it for an interval.
    """
    trim = planned  # more thrust along this turns nothing, or else leaves the gimbal be
    if not tuning.steering.by_torque:
        trim = gimbal_point_at(model, start[MASS])
    more = times((start[AXIAL_THRUST] - planned[0]) / trim[0], trim)
    thrust = saturated(tuning.actuators, add(planned, more))
    return times(norm(thrust_of(start)) / norm(thrust), thrust)
