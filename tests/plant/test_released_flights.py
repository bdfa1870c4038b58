"""Released seeds keep their draws, gusts and sensor errors, and the plant flies them as it did."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import simlab

NAMES = ("miss_east", "miss_north", "descent_speed", "propellant_used", "flight_time")
SETTINGS = {
    "initial.pointing": [0.871, 0.475, -0.127],
    "guidance.period": 0.2,
    "guidance.latency": 0.0,
    "navigation.range_share": 0.002,
    "navigation.mass_sigma": 5.0,
    "plant.density_scale_height": 11000,
}
# From release 0.3.0, by run
TOUCHDOWNS = {
    3: (0.58996966492, -0.29301578350, 1.37262908163, 197.15418260837, 48.31347688311),
    None: (0.48123965679, 0.26203816699, 1.30376857783, 192.45387420962, 48.50419398960),
}


class Fixed:
    """A law that owes nothing to simlab's laws and controllers, so that they are free to change."""

    ARRIVAL, GATE, SINK = 46.0, (4.0, 0.0, 0.0), (-1.0, 0.0, 0.0)

    def __init__(self, scenario):
        self.gravity = np.array([scenario.environment.gravity, 0.0, 0.0])
        self.side_per_turn = scenario.vehicle.inertia[1] / -scenario.vehicle.gimbal_point[0]

    def update(self, estimate):
        to_go, velocity = self.ARRIVAL - estimate.time, estimate.velocity
        wanted = 0.5 * (self.SINK - velocity)
        if to_go > 3:
            wanted = 6 * (self.GATE - estimate.position) / to_go**2
            wanted -= (4 * velocity + np.multiply(2, self.SINK)) / to_go
        to_body = Rotation.from_quat(estimate.attitude, scalar_first=True).inv()
        push = to_body.apply(wanted + self.gravity)
        _, y, z = 2 * np.cross([1, 0, 0], push / np.linalg.norm(push)) - 2.5 * estimate.rate
        thrust = [estimate.mass * push[0], -self.side_per_turn * z, self.side_per_turn * y]
        return simlab.actuate(estimate.time, thrust)


@pytest.mark.parametrize("run", TOUCHDOWNS)
def test_a_flight_under_a_fixed_law_ends_as_in_release_0_3_0(run):
    flight = simlab.fly(simlab.load("mars", SETTINGS), Fixed, run=run)
    assert [float(flight[name]) for name in NAMES] == pytest.approx(TOUCHDOWNS[run], rel=1e-6)
