"""The rigid vehicle as a point mass that thrusts along one axis.

A gimbal turns the vehicle with a side force, which first moves the centre of mass the wrong way.
That force does not accelerate the centre of percussion, so this is the point that is steered.
"""

from simlab.guidance.control.allocation import as_aimed
from simlab.guidance.tuning import Tuning
from simlab.model.vehicle import Model, angular_acceleration_per_force
from simlab.numerics.compiled import inner
from simlab.numerics.vectors import (
    UP,
    Vector,
    add,
    blend,
    dot,
    limit_norm,
    norm,
    read,
    sub,
    times,
    unit,
)
from simlab.support.arrays import Array

# At a knot, the axis turns no more than this many times as fast as in the slower interval beside
# it. So a step in a schedule is not spread over its neighbours (Fritsch and Carlson's bound).
STEEPEST = 3.0


@inner
def thrust_axis(tuning: Tuning, model: Model, learned: Array) -> Vector:
    """Return the direction of the thrust in trim, in the body frame."""
    if tuning.steering.by_torque:
        return unit(as_aimed(tuning.actuators, learned, UP))
    return unit(times(1.0 / model.gimbal_point[0], model.gimbal_point))


@inner
def percussion_arm(by_torque: bool, model: Model, mass: float) -> float:
    """Return how far the centre of percussion is ahead of the centre of mass, J / (m l)."""
    if by_torque:
        return 0.0
    behind = 1.0 if model.gimbal_point[0] < 0.0 else -1.0
    return behind / (mass * angular_acceleration_per_force(model))


@inner
def _normal_drag(by_torque: bool, model: Model) -> float:
    """Return the normal force's coefficient, with the side thrust that trims its torque."""
    trimming = 0.0 if by_torque else model.center_of_pressure[0] / model.gimbal_point[0]
    return (1.0 - trimming) * model.drag[1]


@inner
def air_force(by_torque: bool, model: Model, airflow: Vector, axis: Vector) -> Vector:
    """Return the drag and lift in trim, where `airflow` is the wind less the velocity."""
    speed, along = norm(airflow), dot(airflow, axis)
    axial = times(model.drag[2] * speed + model.drag[0] * along, axis)
    normal = times(_normal_drag(by_torque, model), sub(airflow, times(along, axis)))
    return times(speed, add(axial, normal))


@inner
def lift_slope(by_torque: bool, model: Model, airflow: Vector, axis: Vector) -> float:
    """Return the air's side force against a lean of the axis, for each radian."""
    speed, along = norm(airflow), dot(airflow, axis)
    return speed * (
        (_normal_drag(by_torque, model) - model.drag[0]) * along - model.drag[2] * speed
    )


@inner
def _slope(knots: Array, thrusts: Array, k: int) -> Vector:
    """Return the mean rate of change of the thrust's direction in interval k."""
    turn = sub(unit(read(thrusts[k + 1], 0)), unit(read(thrusts[k], 0)))
    return times(1.0 / (knots[k + 1] - knots[k]), turn)


@inner
def axis_rate(knots: Array, thrusts: Array, k: int) -> Vector:
    """Return the rate of change of the thrust's direction at knot k, from a parabola through the
    three nearest of two or more knots."""
    if len(knots) < 3:
        return _slope(knots, thrusts, 0)
    middle = min(max(k, 1), len(knots) - 2)
    before, after = _slope(knots, thrusts, middle - 1), _slope(knots, thrusts, middle)
    share = (2 * knots[k] - knots[middle - 1] - knots[middle]) / (
        knots[middle + 1] - knots[middle - 1]
    )
    return limit_norm(blend(before, after, share), STEEPEST * min(norm(before), norm(after)))
