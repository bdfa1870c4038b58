"""What the vehicle can know of itself."""

from simlab.model.state import State
from simlab.numerics.compiled import inner
from simlab.numerics.rotations import from_rotation_vector, multiply
from simlab.numerics.vectors import Vector, add, norm, sub, times
from simlab.plant.noise import (
    ACCELEROMETER_ERROR,
    ATTITUDE_ERROR,
    MASS_ERROR,
    POSITION_ERROR,
    RANGE_ERROR,
    RATE_ERROR,
    VELOCITY_ERROR,
    sample,
)
from simlab.support.arrays import Array

LIGHTEST = 0.1  # of the true mass: no gauge reads less


@inner
def navigated(noise: Array, period: float, time: float, x: State, target: Vector) -> State:
    """The navigation solution."""
    mass, position = x.mass, add(x.position, sample(noise, period, time, POSITION_ERROR))
    if noise.shape[1] > RANGE_ERROR:
        distance = norm(sub(x.position, target))
        position = add(position, times(distance, sample(noise, period, time, RANGE_ERROR)))
        mass = max(mass + sample(noise, period, time, MASS_ERROR - 2)[2], LIGHTEST * mass)
    return State(
        mass,
        position,
        add(x.velocity, sample(noise, period, time, VELOCITY_ERROR)),
        multiply(x.attitude, from_rotation_vector(sample(noise, period, time, ATTITUDE_ERROR))),
        add(x.rate, sample(noise, period, time, RATE_ERROR)),
    )


@inner
def accelerometer(noise: Array, period: float, time: float, force: Vector, mass: float) -> Vector:
    """The specific force in the body frame, at the centre of mass."""
    return add(times(1.0 / mass, force), sample(noise, period, time, ACCELEROMETER_ERROR))
