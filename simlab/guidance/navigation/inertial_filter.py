"""The navigation filter: from the sensors' samples to the state that laws fly on."""

import math

import numpy as np

from simlab.guidance.navigation.aiding import (
    carry_rows,
    position_row,
    take_fix,
    take_range,
    velocity_row,
)
from simlab.guidance.navigation.inertial import (
    ATTITUDE,
    AXES,
    ERRORS,
    FORCE_BIAS,
    GAINS,
    GYRO_BIAS,
    GYRO_SCALE,
    MOVING,
    POSITION,
    ROWS,
    SLOPE,
    VELOCITY,
    ZEROS,
    Aid,
    InertialFilter,
    Motion,
    Triad,
    motion_at,
    over_ground,
    propagate,
    reading,
)
from simlab.model.building import ground_of, planet_of
from simlab.model.planet import rate_over_ground
from simlab.model.signals import VALID, Samples, Sensors, row_of
from simlab.model.state import State
from simlab.numerics.compiled import LANES, address_of, inner
from simlab.numerics.kernel import add_row, clear
from simlab.numerics.kernel import dot as row_dot
from simlab.numerics.kernel import multiply as matrix_product
from simlab.numerics.rotations import conjugate, rotate
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    as_vector,
    cross,
    dot,
    sub,
    times,
    write,
)
from simlab.scenario import Scenario
from simlab.scenario.phases import landing_range

# Of the landing's range, and of the speed that goes with it: no measurement counts as more exact.
LEAST_SIGMA = 1e-6


def inertial_filter_of(known: Scenario) -> InertialFilter:
    """Return a filter that knows the sensors' data sheets, and the sizes of its first errors."""
    sensors, stated, reach = known.sensors, known.navigation, landing_range(known)
    assert sensors and sensors.imu
    imu, fix, altimeter = sensors.imu, sensors.fix, sensors.altimeter
    acceleration = known.engine.max_thrust / known.vehicle.wet_mass
    sigma = np.zeros(LANES)
    sigma[GYRO_BIAS:FORCE_BIAS] = np.radians(imu.gyro_bias_deg)
    sigma[FORCE_BIAS:GYRO_SCALE], sigma[GYRO_SCALE:SLOPE] = imu.accelerometer_bias, imu.scale_error
    sigma[SLOPE:ERRORS] = np.radians(known.errors.of("ground.slope_deg", 2)) * bool(known.legs)
    first = (
        stated.position_sigma,
        stated.velocity_sigma,
        stated.attitude_sigma_deg,
        stated.rate_sigma_deg,
    )
    start_sigma = np.array([as_vector(each) for each in first])
    start_sigma[0] = np.hypot(
        start_sigma[0], stated.range_share * math.hypot(*known.initial.position)
    )
    start_sigma[2:] = np.radians(start_sigma[2:])
    filter = InertialFilter(
        navigate=address_of(navigate, InertialFilter._numba_type_, Sensors._numba_type_),
        gravity=known.environment.gravity,
        planet=planet_of(known),
        site_radius=known.target.radius or 0.0,
        ground=ground_of(known),
        imu_position=imu.position,
        gyro=Triad(
            as_vector(np.radians(imu.gyro_noise_deg) ** 2),
            math.radians(imu.max_rate_deg or math.inf),
            math.sqrt(acceleration / reach),
        ),
        accelerometer=Triad(
            as_vector(np.square(imu.accelerometer_noise)),
            imu.max_acceleration or math.inf,
            acceleration / 2,
        ),
        start_sigma=start_sigma,
        prior=sigma**2,
        least_sigma=(LEAST_SIGMA * reach, LEAST_SIGMA * math.sqrt(acceleration * reach)),
        constants=np.zeros(LANES),
        covariance=np.zeros((LANES, LANES)),
        unseen=np.zeros(2),
        used=np.zeros(2),
        in_a_row=np.zeros(3),
        work=np.zeros((GAINS + 1, LANES, LANES)),
        solution_covariance=np.zeros((MOVING, MOVING)),
        sigma=np.zeros(MOVING),
    )
    filter.own_address = filter.address
    if fix:
        sigmas = as_vector(fix.position_sigma), as_vector(fix.velocity_sigma)
        filter.fix = Aid(fix.position, *sigmas, fix.range_share)
    if altimeter:
        filter.altimeter = Aid(altimeter.position, as_vector(altimeter.sigma), ZERO, 0.0)
    return filter


def navigate(filter: InertialFilter, sensors: Sensors) -> None:
    """Take in every sample that has been delivered, and give the solution at `filter.now`."""
    imu, arm = sensors.imu, sub(filter.imu_position, filter.center_of_mass)
    if filter.now == 0.0:
        filter.period, filter.fix_period = imu.period, sensors.fix.period
        _start(filter, imu, arm)
    x = filter.motion  # the centre of mass moves in the body with no acceleration that is felt
    shifted = add(x.position, rotate(x.attitude, sub(arm, filter.arm)))
    filter.motion, filter.arm = Motion(shifted, x.velocity, x.attitude, x.rate, x.force), arm

    count, total, turned, seen = imu.delivered - 1 - filter.number, ZERO, ZERO, True
    for _ in range(count):
        before = reading(filter, imu, filter.number)[1]
        propagate(filter, imu)
        total, turned = (
            add(total, add(before, filter.motion.force)),
            add(turned, filter.motion.rate),
        )
        seen &= not (filter.unseen[0] or filter.unseen[1])
    if count > 0:
        filter.mean_rate = times(1.0 / count, turned)
    filter.has_means = count > 0 and seen
    if filter.has_means:
        filter.mean_force = times(0.5 / count, total)
        filter.angular_acceleration = times(
            1.0 / (count * filter.period), sub(filter.motion.rate, x.rate)
        )

    for which in range(2 if filter.now else 0):
        samples = sensors.altimeter if which else sensors.fix
        for number in range(int(filter.used[which]), samples.delivered):
            sample = samples.rows[row_of(samples, number)]
            if sample[VALID] and which:
                take_range(filter, imu, sample)
            elif sample[VALID]:
                take_fix(filter, imu, sample)
        filter.used[which] = samples.delivered
    _give_solution(filter, motion_at(filter, imu, filter.now))


@inner
def _start(filter: InertialFilter, imu: Samples, arm: Vector) -> None:
    """Start from the given solution for the centre of mass, whose errors are independent."""
    given, P, moved = filter.solution, filter.covariance, filter.work[ROWS]
    swung, swaying = (
        rotate(given.attitude, arm),
        rotate(given.attitude, cross(rate_over_ground(filter.planet, given), arm)),
    )
    filter.held = given.rate, rotate(conjugate(given.attitude), times(filter.gravity, UP))
    rate, force = reading(filter, imu, 0)
    filter.arm, filter.mean_rate = arm, rate
    filter.motion = Motion(
        add(given.position, swung), add(given.velocity, swaying), given.attitude, rate, force
    )
    clear(P)
    for j in range(3):  # each row of `moved` is what one of those errors does to the filter's own
        axis = rotate(given.attitude, AXES[j])
        clear(moved[:4])
        moved[0, POSITION + j] = moved[1, VELOCITY + j] = 1.0
        write(moved[2], POSITION, cross(axis, swung))
        write(moved[2], VELOCITY, cross(axis, swaying))
        write(moved[2], ATTITUDE, axis)
        write(moved[3], VELOCITY, cross(axis, swung))
        for kind in range(4):
            for i in range(MOVING):
                add_row(P, i, filter.start_sigma[kind, j] ** 2 * moved[kind, i], moved, kind)
    for j in range(MOVING, ERRORS):
        P[j, j] = filter.prior[j]


@inner
def _give_solution(filter: InertialFilter, x: Motion) -> None:
    work, out, back = filter.work, filter.solution_covariance, times(-1.0, filter.arm)
    rows, swung = work[ROWS], rotate(x.attitude, back)
    velocity = add(x.velocity, rotate(x.attitude, cross(over_ground(filter, x), back)))
    filter.solution = State(0.0, add(x.position, swung), velocity, x.attitude, filter.mean_rate)
    clear(rows[:MOVING])
    swaying = (
        velocity_row(filter, rows[VELOCITY], AXES[0], x, back),
        velocity_row(filter, rows[VELOCITY + 1], AXES[1], x, back),
        velocity_row(filter, rows[VELOCITY + 2], AXES[2], x, back),
    )
    for j in range(3):
        position_row(rows[POSITION + j], AXES[j], swung)
        rows[ATTITUDE + j, ATTITUDE + j] = 1.0
    carry_rows(filter, MOVING, filter.now - filter.number * filter.period)
    matrix_product(work[GAINS], work[ZEROS], rows, filter.covariance, MOVING, ERRORS)
    for i in range(MOVING):
        for j in range(i + 1):
            out[i, j] = out[j, i] = row_dot(work[GAINS], i, rows, j)
    for i in range(3):
        for j in range(3):
            out[VELOCITY + i, VELOCITY + j] += dot(swaying[i], swaying[j])
    for i in range(MOVING):
        filter.sigma[i] = math.sqrt(max(out[i, i], 0.0))
