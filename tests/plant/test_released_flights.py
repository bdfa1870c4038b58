"""Released seeds keep their draws, gusts and sensor errors, and the plant flies them as it did."""

import pytest
from support import QUICK

import simlab

NAMES = ("miss_east", "miss_north", "descent_speed", "propellant_used", "flight_time")
# From release 0.3.0, by run
TOUCHDOWNS = {
    3: (0.20384565838, -0.63428605445, 0.99500171770, 187.63142164116, 44.73255432936),
    None: (0.27016988434, -0.09680536421, 1.01386306116, 186.63060600877, 46.17324404714),
}


@pytest.mark.parametrize("run", TOUCHDOWNS)
def test_a_flight_under_the_polynomial_law_ends_as_in_release_0_3_0(run):
    errors = {"navigation.range_share": 0.002, "navigation.mass_sigma": 5.0}
    scenario = simlab.load("mars", QUICK | errors | {"plant.density_scale_height": 11000})
    flight = simlab.fly(scenario, run=run)
    assert [float(flight[name]) for name in NAMES] == pytest.approx(TOUCHDOWNS[run], rel=1e-6)
