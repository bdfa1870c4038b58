"""Flight software in Python, for the tests."""

import math

import numpy as np

import simlab

everywhere = []  # state of the module, and not of an object


class Probe:
    """The twin of inputs/probe.c."""

    units = {"gyro": "rad/s"}  # noqa: RUF012

    def __init__(self, scenario):
        self.options, self.telemetry = scenario.software.options, {}
        everywhere.append(self)

    def step(self, readings):
        self.telemetry["made"] = len(everywhere)
        if readings.imu:
            self.telemetry["gyro"] = readings.imu.rate
            self.estimate = {"position": readings.fix.position}
        thrust = [self.options.get("thrust", 700), 20 * math.sin(5 * readings.time), 0]
        match self.options.get("fault") if readings.time >= 0.1 else None:
            case "raise":
                raise KeyError("gain")
            case "nan":
                thrust[2] = math.nan
            case "nothing":
                return None
            case "telemetry":
                self.telemetry["made"] = "many"
            case "estimate":
                self.estimate = {"height": 1.0}
        return simlab.Controls(thrust)


class Filtered:
    def __init__(self, scenario):
        pass

    def step(self, readings):
        self.estimate = readings.navigation
        return simlab.Controls([850, 0, 0])


class ProportionalDerivative:
    """The gimbal's angle is 2 θ + 1.4 θ̇, at a constant thrust."""

    def __init__(self, scenario):
        self.thrust = scenario.vehicle.wet_mass * scenario.environment.gravity
        self.gain = scenario.software.options.get("gain", 1.0)

    def step(self, readings):
        known = readings.navigation
        _, pitch, yaw = self.gain * (2 * 2 * known.attitude[1:] + 1.4 * known.rate)
        return simlab.Controls(self.thrust * np.array([1, yaw, -pitch]))


def objects_made(flight):
    return flight["software_made"].max()


def calls(flight):
    return flight["software_calls"][0] + flight["software_random"][0]
