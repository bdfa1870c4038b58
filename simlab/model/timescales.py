"""How fast a vehicle must be controlled. The plant's step and its noise follow from this too."""

import math
from typing import NamedTuple

from simlab.model.lags import steering_lag
from simlab.model.planned import as_planned
from simlab.model.sizing import nominal_burn_time, nominal_route
from simlab.model.steering import steering_of
from simlab.scenario import Scenario
from simlab.scenario.onboard import OnboardConfiguration
from simlab.scenario.phases import has_unpowered_phase, in_phases, is_powered, landing_range
from simlab.support.errors import InputError

TORQUE_HANDICAP = 1.25  # thrusters steer only if they are this much quicker than the gimbal
# A control step lasts no more than these radians of the attitude bandwidth, or this part of a burn.
PHASE_PER_STEP, FEWEST_STEPS = 0.08, 500
MOST_PHASE_LAG = 0.3  # radians that the actuator's lag may cost at the attitude bandwidth
# And the part of it that no lead can cancel, such as a delay. The loop crosses over at about twice
# the bandwidth, and with more it would have under 30° of phase margin.
MOST_DELAY_PHASE = 0.2
SLOWEST_IMU = 0.1  # samples in such a step. The control period waits for no slower one.
# In radians of the steering's bandwidth. Tuned for all of a longer burn, as from orbit, the loops
# would be too slow for its last metres.
LONGEST_APPROACH = 240.0
SHORTEST_STEP = 1e-5  # of the burn. With less, a flight would not fit in memory.


class Timescales(NamedTuple):
    """They suit the weakest of the scenario's phases."""

    burn_time: float  # a rough estimate
    approach_time: float  # the end of that, which the landing is tuned for
    by_torque: bool  # whether the thrusters turn the vehicle in pitch and yaw, or the gimbal does
    attitude_bandwidth: float
    control_period: float


def timescales_of(scenario: Scenario) -> Timescales:
    """Return the time scales of a landing, in the scenario's own units."""
    if isinstance(scenario, OnboardConfiguration) and scenario.timescales:
        return Timescales(*scenario.timescales)
    planned = as_planned(scenario)
    burn_time, reach, phases = (
        nominal_burn_time(planned),
        landing_range(planned),
        in_phases(planned),
    )
    approach = _approach_time(planned, burn_time)
    of_gimbal, of_torque = (
        min(
            MOST_DELAY_PHASE / max(steering_lag(scenario, way).least, 1e-300),
            MOST_PHASE_LAG / max(scenario.fins.lag if scenario.fins else 0.0, 1e-300),
            *(
                _attitude_bandwidth(each, way, reach, approach)
                for each in phases
                if is_powered(each)
            ),
        )
        for way in (False, True)
    )
    by_torque = of_torque > TORQUE_HANDICAP * of_gimbal
    bandwidth, given = of_torque if by_torque else of_gimbal, scenario.guidance.control_period
    if given is not None and given < SHORTEST_STEP * burn_time:
        raise InputError(
            f"guidance.control_period = {given:g}: must be at least "
            f"{1.05 * SHORTEST_STEP * burn_time:.2g} for this landing."
        )
    period = given or min(PHASE_PER_STEP / bandwidth, approach / FEWEST_STEPS)
    imu = scenario.sensors and scenario.sensors.imu
    if imu and not given and period * imu.rate > SLOWEST_IMU:  # in step with its samples
        period = max(math.floor(period * imu.rate), 1) / imu.rate
    return Timescales(
        burn_time, approach, by_torque, bandwidth, max(period, SHORTEST_STEP * burn_time)
    )


def _approach_time(planned: Scenario, burn_time: float) -> float:
    """Return how long the last burn lasts, or only the end of one that is long beside the time
    that the vehicle takes to turn."""
    phases = in_phases(planned)
    if has_unpowered_phase(planned):
        segments = nominal_route(planned)
        falls = [i for i, each in enumerate(segments) if each.engine_first]
        burn_time = sum(each.duration for each in segments[max(falls, default=-1) + 1 :])
    quickest = max(each.bandwidth for each in steering_of(phases[-1]))
    return min(burn_time, LONGEST_APPROACH / quickest)


def _attitude_bandwidth(phase: Scenario, by_torque: bool, reach: float, burn_time: float) -> float:
    # An agile vehicle is held to what the landing needs, which leaves room for an actuator slower
    # than guidance knows.
    needed = 10.0 * math.sqrt(phase.engine.max_thrust / phase.vehicle.wet_mass / reach)
    return min(steering_of(phase)[by_torque].bandwidth, max(needed, 45.0 / burn_time))
