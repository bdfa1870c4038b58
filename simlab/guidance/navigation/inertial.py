"""Strapdown inertial navigation, and the growth of its errors.

The errors are those of Solà (2017), with the attitude's in the inertial frame, and the IMU's scale
errors and the ground's slope besides. The position and the velocity are those of the IMU itself,
which need no angular acceleration.
"""

import math
from typing import NamedTuple

from simlab.model.ground import Ground
from simlab.model.planet import local_frame, rate_over_ground
from simlab.model.signals import FIRST, SECOND, VALID, Samples, row_of
from simlab.model.state import State
from simlab.numerics.compiled import LANES, inner, large
from simlab.numerics.kernel import dot as row_dot
from simlab.numerics.kernel import multiply as matrix_product
from simlab.numerics.rotations import Quaternion, from_rotation_vector, multiply, normalized, rotate
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    blend,
    cross,
    norm,
    read,
    sub,
    times,
    write,
)
from simlab.support.arrays import Array, Array2D, Array3D

# Where each error starts. The first `MOVING` change with time, and the others are constants.
POSITION, VELOCITY, ATTITUDE, GYRO_BIAS, FORCE_BIAS, GYRO_SCALE, FORCE_SCALE, SLOPE = range(
    0, 24, 3
)
MOVING, ERRORS = 9, 23
RATES, TRANSITION, PRODUCT, ZEROS, ROWS, GAINS = range(6)  # the tables of `InertialFilter.work`
AXES = (UP, (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

KINK_SIGMAS = 4.0  # a second difference of the samples beyond this is motion, and not noise
# What a gyro or an accelerometer may be missing, as a share of its last reading, while it is at
# its full scale or gives no valid sample
UNSEEN = 0.5


class Triad(NamedTuple):
    """The data sheet of three gyros, or of three accelerometers."""

    density: Vector  # of the variance of their white noise
    full_scale: float
    typical: float  # a size of what they measure


class Aid(NamedTuple):
    """The data sheet of a fix or an altimeter."""

    position: Vector
    sigma: Vector  # of a position or a range
    velocity_sigma: Vector
    range_share: float


class Motion(NamedTuple):
    """The motion of the IMU at one instant."""

    position: Vector
    velocity: Vector
    attitude: Quaternion
    rate: Vector
    force: Vector  # specific, in the body frame


class InertialFilter(Struct):
    """An error-state extended Kalman filter. The function at `navigate` brings it up to `now`."""

    navigate: int
    own_address: int

    gravity: float
    planet: int  # see `Model`
    site_radius: float
    ground: Ground
    period: float  # of the IMU
    imu_position: Vector
    gyro: Triad
    accelerometer: Triad
    fix: Aid
    fix_period: float  # 0 if there is none
    altimeter: Aid
    start_sigma: Array2D  # rows for the position, the velocity, the attitude and the rate
    prior: Array  # the variances of the constants
    least_sigma: tuple[float, float]  # of a position and a velocity, against rounding

    # The flight computer sets these before each call.
    now: float
    target: Vector
    center_of_mass: Vector
    airborne: bool

    number: int  # of the IMU's sample at which it has `motion`
    motion: Motion
    arm: Vector  # of the IMU, from the centre of mass
    constants: Array  # the estimates of those errors, each in its place
    covariance: Array2D
    held: tuple[Vector, Vector]  # the last valid sample
    unseen: Array  # for how long the gyros and the accelerometers have each missed something
    used: Array  # the samples of the fix and of the altimeter that it has seen
    in_a_row: Array  # the rejected positions, velocities and ranges
    fixed_at: float  # when it last took in a position
    work: Array3D

    solution: State  # of the centre of mass, without the mass. At time 0 it is given.
    solution_covariance: Array2D  # of the position, the velocity and the attitude
    sigma: Array  # of each of those nine
    mean_rate: Vector  # of the samples since the last call, which is less noisy than the latest
    has_means: bool  # likewise of the next two
    mean_force: Vector
    angular_acceleration: Vector
    rejected: int


@inner
def _raw(filter: InertialFilter, imu: Samples, number: int) -> tuple[Vector, Vector]:
    row = imu.rows[row_of(imu, max(number, 0))]
    return (read(row, FIRST), read(row, SECOND)) if row[VALID] and imu.delivered else filter.held


@inner
def _calibrated(constants: Array, raw: Vector, bias: int, scale: int) -> Vector:
    x, y, z = sub(raw, read(constants, bias))
    return (
        x / (1 + constants[scale]),
        y / (1 + constants[scale + 1]),
        z / (1 + constants[scale + 2]),
    )


@large
def reading(filter: InertialFilter, imu: Samples, number: int) -> tuple[Vector, Vector]:
    """Return a sample's rate and specific force, less the estimated biases and scale errors."""
    rate, force = _raw(filter, imu, number)
    return (
        _calibrated(filter.constants, rate, GYRO_BIAS, GYRO_SCALE),
        _calibrated(filter.constants, force, FORCE_BIAS, FORCE_SCALE),
    )


@large
def _strapdown(filter: InertialFilter, x: Motion, rate: Vector, force: Vector, h: float) -> Motion:
    """Integrate forward or back by h, while the readings move linearly to these."""
    turn = from_rotation_vector(times(h / 2, add(x.rate, rate)))
    attitude, weight = normalized(multiply(x.attitude, turn)), times(filter.gravity, UP)
    drift = ZERO  # of the position on the map, besides the velocity
    if filter.planet:  # its terms are taken at the middle of the step
        velocity = add(x.velocity, times(h / 2, sub(rotate(x.attitude, x.force), weight)))
        frame = local_frame(filter.planet, add(x.position, times(h / 2, x.velocity)), velocity)
        attitude = multiply(from_rotation_vector(times(-h, frame.rate)), attitude)
        weight, drift = times(-1.0, frame.acceleration), sub(frame.position_rate, velocity)
    first, last = sub(rotate(x.attitude, x.force), weight), sub(rotate(attitude, force), weight)
    moved = times(h, add(add(x.velocity, drift), times(h / 2, blend(first, last, 1 / 3))))
    velocity = add(x.velocity, times(h / 2, add(first, last)))
    return Motion(add(x.position, moved), velocity, attitude, rate, force)


@inner
def over_ground(filter: InertialFilter, x: Motion) -> Vector:
    """Return the body rate less the rotation of any planet."""
    return rate_over_ground(filter.planet, State(0.0, x.position, x.velocity, x.attitude, x.rate))


@large
def motion_at(filter: InertialFilter, imu: Samples, time: float) -> Motion:
    """Return the motion at another time: back through the samples, or on with the last."""
    x, number = filter.motion, filter.number
    left = number - time / filter.period
    if left <= 0.0:
        return _strapdown(filter, x, x.rate, x.force, -left * filter.period)
    while left > 0.0 and number > 0:
        share, number = min(left, 1.0), number - 1
        rate, force = reading(filter, imu, number)
        rate, force = blend(x.rate, rate, share), blend(x.force, force, share)
        x, left = _strapdown(filter, x, rate, force, -share * filter.period), left - 1.0
    return x


@large
def propagate(filter: InertialFilter, imu: Samples) -> None:
    """Take in the IMU's next sample."""
    h, x, number = filter.period, filter.motion, filter.number + 1
    before, (rate, force) = reading(filter, imu, number - 1), reading(filter, imu, number)
    x = Motion(x.position, x.velocity, x.attitude, before[0], before[1])
    filter.motion, filter.number = _strapdown(filter, x, rate, force, h), number
    halfway = multiply(x.attitude, from_rotation_vector(times(h / 2, rate)))
    _error_dynamics(
        filter.work[RATES], halfway, blend(x.rate, rate, 0.5), blend(x.force, force, 0.5)
    )
    _propagate_covariance(filter, h)

    valid = imu.rows[row_of(imu, number), VALID] > 0
    raws = _raw(filter, imu, number - 2), _raw(filter, imu, number - 1), _raw(filter, imu, number)
    for which in range(2):
        triad, at = (filter.accelerometer, VELOCITY) if which else (filter.gyro, ATTITUDE)
        samples = raws[0][which], raws[1][which], raws[2][which]
        missed = _missed_variance(filter, triad, which, samples, valid)
        for j in range(3):
            axis = rotate(x.attitude, AXES[j])
            for i in range(3):
                for k in range(3):
                    filter.covariance[at + i, at + k] += triad.density[j] * h * axis[i] * axis[k]
            filter.covariance[at + j, at + j] += missed
    filter.held = raws[2]


@inner
def _error_dynamics(rates: Array, attitude: Quaternion, rate: Vector, force: Vector) -> None:
    """δṙ = δv,  δv̇ = δθ × R f − R (δb_f + f δs_f),  δθ̇ = −R (δb_ω + ω δs_ω)"""
    for j in range(3):
        against = times(-1.0, rotate(attitude, AXES[j]))
        rates[POSITION + j, VELOCITY + j] = 1.0
        write(rates[:, ATTITUDE + j], VELOCITY, cross(AXES[j], rotate(attitude, force)))
        write(rates[:, FORCE_BIAS + j], VELOCITY, against)
        write(rates[:, FORCE_SCALE + j], VELOCITY, times(force[j], against))
        write(rates[:, GYRO_BIAS + j], ATTITUDE, against)
        write(rates[:, GYRO_SCALE + j], ATTITUDE, times(rate[j], against))


@inner
def _propagate_covariance(filter: InertialFilter, h: float) -> None:
    """P = Φ P Φᵀ, with Φ to second order. Only its first `MOVING` rows are not the identity's."""
    work, P = filter.work, filter.covariance
    rates, transition, product = work[RATES], work[TRANSITION], work[PRODUCT]
    matrix_product(product, work[ZEROS], rates, rates, MOVING, MOVING)
    for i in range(MOVING):
        for j in range(LANES):
            transition[i, j] = h * (rates[i, j] + h / 2 * product[i, j])
        transition[i, i] += 1.0
    matrix_product(product, work[ZEROS], transition, P, MOVING, SLOPE)
    for i in range(MOVING):
        for j in range(i + 1):
            P[i, j] = P[j, i] = row_dot(product, i, transition, j)
        for j in range(MOVING, ERRORS):
            P[i, j] = P[j, i] = product[i, j]


@inner
def _missed_variance(
    filter: InertialFilter,
    triad: Triad,
    which: int,
    samples: tuple[Vector, Vector, Vector],
    valid: bool,
) -> float:
    """Return the variance of what one step's integral misses, besides the white noise.

    A reading that jumps somewhere between two samples leaves a uniform error. One that is not seen
    at all leaves an error that grows with the time for which it has not been.
    """
    (earliest, before, last), h = samples, filter.period
    kink, variance = add(sub(last, before), sub(earliest, before)), 0.0
    for j in range(3):
        variance += max(kink[j] ** 2 - KINK_SIGMAS**2 * 6 * triad.density[j] / h, 0.0) * h**2 / 24
    if valid and max(abs(last[0]), abs(last[1]), abs(last[2])) < triad.full_scale:
        filter.unseen[which] = 0.0
        return variance
    filter.unseen[which] += h
    size = UNSEEN * math.hypot(norm(last), triad.typical)
    return float(variance + size**2 * (2 * filter.unseen[which] - h) * h)
