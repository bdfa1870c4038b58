"""The lags and delays that the data sheet states, as guidance allows for them."""

import math
from typing import NamedTuple

from simlab.scenario import Scenario

# A lead filter cancels a lag, but not a delay, and only some of a second-order servo. It leaves
# this many times a delay, and this share of the servo's own lag.
LEFT_OF_DELAY, LEFT_OF_SERVO = 1.5, 0.5
# Time constants of the start-up: until a take-off has its thrust, and until the rise is over
LIFTED, RISEN = 3.0, 5.0


class Lag(NamedTuple):
    """A delay and a response, as the one first-order lag that has their phase at low frequency."""

    whole: float  # NaN where the data sheet is silent
    least: float  # that lead compensation can leave of it


UNSTATED = Lag(math.nan, 0.0)


class Lags(NamedTuple):
    """The timing of the hardware."""

    steering: Lag  # of whichever turns the vehicle in pitch and yaw
    throttle: Lag
    start_up: float  # how long before its planned ignition the engine is to be lit
    starting: float  # and how long after that its thrust is still in doubt
    relight: float  # `start_up`, after an unpowered phase
    shutdown: float  # how long before one the engine is to be shut down


def steering_lag(scenario: Scenario, by_torque: bool) -> Lag:
    """Return the lag of the gimbal or of the torque, with that of the gyros that it is fed from."""
    gimbal, cluster, rcs = scenario.gimbal, scenario.cluster, scenario.rcs
    whole, least = UNSTATED
    if by_torque and cluster and cluster.differential:
        whole, least = _throttle_lag(scenario)
    elif by_torque and rcs and rcs.min_pulse:
        least = rcs.min_pulse / 2
    elif gimbal and not by_torque:
        own, frequency = 2 * gimbal.damping, 2 * math.pi * gimbal.frequency
        whole = own / frequency + gimbal.delay
        least = (
            LEFT_OF_SERVO * max(own, 1 / gimbal.damping) / frequency + LEFT_OF_DELAY * gimbal.delay
        )
    if imu := scenario.sensors and scenario.sensors.imu:
        whole, least = whole + imu.delay, least + LEFT_OF_DELAY * imu.delay + 0.5 / imu.rate
    return Lag(whole, least)


def _throttle_lag(scenario: Scenario) -> Lag:
    valve = scenario.throttle
    return Lag(valve.lag + valve.delay, LEFT_OF_DELAY * valve.delay) if valve else UNSTATED


def lags_of(scenario: Scenario, by_torque: bool) -> Lags:
    """Return the timing of a vehicle's hardware. In the air, a start-up costs the impulse that a
    delay of t_d + τ would."""
    start_up = starting = shutdown = 0.0
    if ignition := scenario.ignition:
        start_up = ignition.delay + ignition.lag * (1.0 if scenario.initial.position[0] else LIFTED)
        shutdown = ignition.shutdown_lag
        late = 2 * scenario.errors.of("ignition.delay")[0]
        starting = ignition.delay + float(late) + RISEN * ignition.lag
    lags = steering_lag(scenario, by_torque), _throttle_lag(scenario)
    return Lags(*lags, start_up, starting, relight_time(scenario), shutdown)


def relight_time(scenario: Scenario) -> float:
    """Return how long before the end of an unpowered phase the engine is commanded to light."""
    return scenario.ignition.delay + scenario.ignition.lag if scenario.ignition else 0.0
