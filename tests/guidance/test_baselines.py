"""The `3dof` and `polynomial` laws land the suite, and plan only what a rigid vehicle can fly."""

import numpy as np
import pytest
from support import PERFECT, ROOT, turn

import simlab
from simlab.guidance.control.as_point_mass import axis_rate
from simlab.laws import Polynomial, ThreeDof

SUITE = ROOT / "campaigns/suite-1"
LAWS = ("3dof", "polynomial")
RIGID = ("agile", "barely-hovers", "booster", "drone", "flip", "hop", "lunar", "mars", "overshoot")


def unmet(flight):
    return flight.unmet_requirements if flight.outcome == "touchdown" else flight.outcome


def commands_of(law, scenario):
    commands = []

    class Recorded(law):
        def update(self, estimate):
            commands.append(super().update(estimate))
            return commands[-1]

    return simlab.fly(scenario, Recorded), [each for each in commands if each]


@pytest.mark.parametrize("name", RIGID)
def test_the_polynomial_law_lands_each_rigid_vehicle_without_errors(name):
    assert unmet(simlab.fly(simlab.load(SUITE / f"{name}.toml", PERFECT), "polynomial")) == ""


@pytest.mark.parametrize("name", ["agile", "booster-hardware", "flip", "lunar", "overshoot"])
def test_the_3dof_law_lands_a_dispersed_run_of_the_hardest_vehicles(name):
    assert unmet(simlab.fly(SUITE / f"{name}.toml", "3dof", run=0)) == ""


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("name", ["hop-phased", "booster-transonic"])
def test_they_keep_to_a_waypoint_a_descent_speed_and_an_angle_of_attack(name, law):
    assert unmet(simlab.fly(simlab.load(name, PERFECT), law)) == ""


@pytest.mark.parametrize("law", [ThreeDof, Polynomial])
def test_one_path_starts_at_the_attitude_and_can_be_flown_through_lift(law):
    once = simlab.load(SUITE / "booster.toml", PERFECT | {"guidance.resolving": False})
    flight, (command,) = commands_of(law, once)
    thrust = command.schedule.points[0, 14:17]
    nose = turn(flight["attitude"][0]).apply([1, 0, 0])
    assert thrust / np.linalg.norm(thrust) == pytest.approx(nose, abs=1e-4)
    assert unmet(flight) == ""


def test_the_first_path_waits_for_the_engine_to_start():
    scenario = simlab.load("mars", PERFECT | {"ignition": {"delay": 0.6, "lag": 0.2}})
    flight, (first, *_) = commands_of(Polynomial, scenario)
    assert first.schedule.times[0] == pytest.approx(0.8) and unmet(flight) == ""


def test_the_3dof_law_lands_softly_short_of_a_pad_that_it_cannot_reach_and_says_so():
    far = {"divert": {"offset": [3000.0, 0.0], "height": 300.0}, "vehicle.dry_mass": 1700.0}
    flight = simlab.fly(
        simlab.load("mars", PERFECT | far | {"limits.approach_cone_deg": 90}), "3dof"
    )
    assert flight.outcome == "touchdown" and flight["descent_speed"] < 2
    assert flight["pad_out_of_reach"] and flight["miss_distance"] > 100


def test_the_rate_of_a_scheduled_direction_follows_a_turn_and_ignores_a_step():
    times = np.array([0.0, 0.1, 0.3, 0.4])
    angles = times + times**2
    turning = np.column_stack([np.cos(angles), np.sin(angles), 0 * times])
    rates = [np.linalg.norm(axis_rate(times, turning, k)) for k in range(4)]
    assert rates == pytest.approx(1 + 2 * times, rel=0.03)
    assert not np.any([axis_rate(times, turning[[0, 0, 3, 3]], k) for k in range(4)])
