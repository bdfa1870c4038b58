"""Correcting the inertial solution with fixes and ranges, which may be late or wild.

A late sample is compared with the solution as it is integrated back to that sample's time. So it
corrects the present state, and nothing is filtered twice.
"""

import math

from simlab.guidance.navigation.inertial import (
    ATTITUDE,
    AXES,
    ERRORS,
    GAINS,
    GYRO_BIAS,
    GYRO_SCALE,
    MOVING,
    POSITION,
    PRODUCT,
    RATES,
    ROWS,
    SLOPE,
    VELOCITY,
    ZEROS,
    InertialFilter,
    Motion,
    motion_at,
    over_ground,
    reading,
)
from simlab.model.ground import Ground, plane_beneath, range_to_site, slope_share
from simlab.model.signals import FIRST, SAMPLE_TIME, SECOND, Samples
from simlab.numerics.compiled import LANES, inner, large
from simlab.numerics.kernel import add_row, clear, set_row
from simlab.numerics.kernel import dot as row_dot
from simlab.numerics.kernel import multiply as matrix_product
from simlab.numerics.rotations import conjugate, from_rotation_vector, multiply, rotate
from simlab.numerics.vectors import UP, Vector, add, cross, dot, read, sub, times, write
from simlab.support.arrays import Array

GATE = 5.0  # sigmas: an innovation beyond this is an outlier
# After this many outliers in a row it is the filter that is wrong. It then doubts its own state by
# as much as the innovation, and takes the sample in.
MOST_IN_A_ROW = 5
FIX_LOST = 10.0  # fix periods: only after so long without a position may ranges do that
# The product of the errors in the slope and in the beam's footprint counts so many times over, as
# noise. It lasts from one sample to the next, and a linear filter takes it to average out.
BILINEAR = 30.0
GRAZING = 0.2  # the least cosine between the beam and the ground's normal that is used
POSITIONS, VELOCITIES, RANGES = range(3)  # the kinds of measurement


@inner
def position_row(row: Array, along: Vector, arm: Vector) -> None:
    """Write how the errors move a point along a direction. Its `arm` from the IMU is inertial."""
    write(row, POSITION, along)
    write(row, ATTITUDE, cross(arm, along))


@inner
def velocity_row(
    filter: InertialFilter, row: Array, along: Vector, x: Motion, arm: Vector
) -> Vector:
    """Likewise for its velocity, with the arm in the body frame. Return the sigma that each gyro's
    noise adds."""
    lever, density = cross(rotate(conjugate(x.attitude), along), arm), filter.gyro.density
    write(row, VELOCITY, along)
    write(row, ATTITUDE, cross(rotate(x.attitude, cross(x.rate, arm)), along))
    write(row, GYRO_BIAS, lever)
    write(row, GYRO_SCALE, (lever[0] * x.rate[0], lever[1] * x.rate[1], lever[2] * x.rate[2]))
    sigmas = math.sqrt(density[0]), math.sqrt(density[1]), math.sqrt(density[2])
    spread = lever[0] * sigmas[0], lever[1] * sigmas[1], lever[2] * sigmas[2]
    return times(1.0 / math.sqrt(filter.period), spread)


@large
def take_fix(filter: InertialFilter, imu: Samples, sample: Array) -> None:
    """Take in a position, and then a velocity."""
    fix, time, rows = filter.fix, sample[SAMPLE_TIME], filter.work[ROWS]
    arm, variances = sub(fix.position, filter.imu_position), filter.work[GAINS, LANES - 1]
    x = motion_at(filter, imu, time)
    swung = rotate(x.attitude, arm)
    far = fix.range_share * range_to_site(x.position, filter.target, filter.site_radius)
    clear(rows[:3])
    for i in range(3):
        position_row(rows[i], AXES[i], swung)
        variances[i] = fix.sigma[i] ** 2 + far**2 + filter.least_sigma[0] ** 2
    innovation = sub(read(sample, FIRST), add(x.position, swung))
    if _correct(filter, imu, POSITIONS, 3, time, innovation, read(variances, 0)):
        filter.fixed_at = time

    x, late = motion_at(filter, imu, time), abs(filter.number * filter.period - time)
    clear(rows[:3])
    for i in range(3):
        swaying = velocity_row(filter, rows[i], AXES[i], x, arm)
        variances[i] = (
            fix.velocity_sigma[i] ** 2 + dot(swaying, swaying) + filter.least_sigma[1] ** 2
        )
        variances[i] += late * max(filter.accelerometer.density)
    innovation = sub(
        read(sample, SECOND),
        add(x.velocity, rotate(x.attitude, cross(over_ground(filter, x), arm))),
    )
    _correct(filter, imu, VELOCITIES, 3, time, innovation, read(variances, 0))


@large
def take_range(filter: InertialFilter, imu: Samples, sample: Array) -> None:
    """Take in a range to the ground, which also tells of the ground's slope."""
    x, row, P = motion_at(filter, imu, sample[SAMPLE_TIME]), filter.work[ROWS, 0], filter.covariance
    gradient = add(
        filter.ground.gradient, (0.0, filter.constants[SLOPE], filter.constants[SLOPE + 1])
    )
    ground = Ground(filter.ground.depth, gradient, filter.ground.level_pad)
    origin, normal = plane_beneath(ground, filter.target, x.position)
    nose, arm = (
        rotate(x.attitude, UP),
        rotate(x.attitude, sub(filter.altimeter.position, filter.imu_position)),
    )
    facing = dot(normal, nose)
    if facing < GRAZING:
        return
    expected = dot(normal, sub(add(x.position, arm), origin)) / facing
    to_footprint = sub(arm, times(expected, nose))
    weight = slope_share(ground, filter.target, x.position) / facing
    clear(filter.work[ROWS, :1])
    position_row(row, times(1.0 / facing, normal), to_footprint)
    _, row[SLOPE], row[SLOPE + 1] = times(-weight, sub(add(x.position, to_footprint), origin))
    variance = filter.altimeter.sigma[0] ** 2 + filter.least_sigma[0] ** 2
    for j in range(1, 3):  # an error about the north moves the footprint toward the east
        footprint = (
            P[POSITION + j, POSITION + j] + expected**2 * P[ATTITUDE + 3 - j, ATTITUDE + 3 - j]
        )
        variance += BILINEAR * weight**2 * P[SLOPE + j - 1, SLOPE + j - 1] * footprint
    innovation = (sample[FIRST] - expected, 0.0, 0.0)
    _correct(filter, imu, RANGES, 1, sample[SAMPLE_TIME], innovation, (variance, 0.0, 0.0))


@large
def carry_rows(filter: InertialFilter, count: int, span: float) -> None:
    """Make rows on the errors `span` from the filter's own time into rows on its own errors."""
    work = filter.work
    rows, once, twice = work[ROWS], work[PRODUCT], work[GAINS]
    matrix_product(once, work[ZEROS], rows, work[RATES], count, MOVING)
    matrix_product(twice, work[ZEROS], once, work[RATES], count, MOVING)
    for i in range(count):
        add_row(rows, i, span, once, i)
        add_row(rows, i, span**2 / 2, twice, i)


@large
def _correct(
    filter: InertialFilter,
    imu: Samples,
    kind: int,
    count: int,
    time: float,
    innovation: Vector,
    variance: Vector,
) -> bool:
    """Take in so many measurements, whose rows have been written. Return False for an outlier."""
    work, P = filter.work, filter.covariance
    rows, gains, change = work[ROWS], work[GAINS], work[PRODUCT]
    carry_rows(filter, count, time - filter.number * filter.period)
    matrix_product(gains, work[ZEROS], rows, P, count, ERRORS)
    wild = False
    for i in range(count):
        wild |= innovation[i] ** 2 > GATE**2 * (row_dot(gains, i, rows, i) + variance[i])
    filter.in_a_row[kind] = filter.in_a_row[kind] + 1 if wild else 0
    alone = kind != RANGES or time - filter.fixed_at > FIX_LOST * filter.fix_period
    if wild and not (alone and filter.in_a_row[kind] > MOST_IN_A_ROW):
        filter.rejected += filter.airborne
        for j in range(SLOPE, ERRORS if filter.in_a_row[kind] == MOST_IN_A_ROW + 1 else SLOPE):
            P[j, j] += filter.prior[j]  # the fixes vouch for the height, so the slope is in doubt
        return False
    for i in range(count if wild else 0):
        at = i + (VELOCITY if kind == VELOCITIES else POSITION)
        P[at, at] += dot(innovation, innovation)
    filter.in_a_row[kind] = 0

    clear(change[:1])
    for i in range(count):
        matrix_product(gains, work[ZEROS], rows[i:], P, 1, ERRORS)
        total = row_dot(gains, 0, rows, i) + variance[i]
        add_row(change, 0, (innovation[i] - row_dot(rows, i, change, 0)) / total, gains, 0)
        set_row(gains, 0, 1.0 / math.sqrt(total), gains, 0)  # which keeps P symmetric
        for j in range(ERRORS):
            add_row(P, j, -gains[0, j], gains, 0)
    for j in range(MOVING, ERRORS):
        filter.constants[j] += change[0, j]
    x, (rate, force) = filter.motion, reading(filter, imu, filter.number)
    filter.motion = Motion(
        add(x.position, read(change[0], POSITION)),
        add(x.velocity, read(change[0], VELOCITY)),
        multiply(from_rotation_vector(read(change[0], ATTITUDE)), x.attitude),
        rate,
        force,
    )
    return True
