import numpy as np
import own_laws
import pytest
from scipy.linalg import solve_continuous_are
from support import FLEET, HOPPER, PERFECT, PHASED, REAL, assert_succeeds, flown, same_results

import simlab
from simlab.campaign.worker import fly_task, simulate
from simlab.flight.runs import Tasks
from simlab.guidance.control.gains import feedback_along, weights
from simlab.guidance.laws.plan import Plan
from simlab.guidance.laws.replanning import Replanner
from simlab.guidance.tuning import tuning_of
from simlab.scenario.sampling import Sampler

OFF_NOMINAL = {"plant.thrust_scale": 0.97, "plant.misalignment_deg": [0.2, -0.3]}


@pytest.mark.parametrize(
    "name",
    ["mars", "booster", "paper-flight", "mars-divert", *FLEET, *PHASED, *REAL, "new-shepard"],
)
def test_shipped_campaigns_land_their_first_draws(name):
    scenario = simlab.load(name)
    for run in range(4):
        result = fly_task(Tasks(scenario).make(run, Sampler(scenario).values(run), run))
        assert (result.outcome, scenario.requirements.unmet(result.metrics)) == ("touchdown", [])
        assert result.metrics["solves"] > 10
        assert result.metrics["failed_solves"] == 0
        assert result.metrics["within_limits"] == 1 or name == "paper-flight"
        assert result.metrics["pad_out_of_reach"] == 0


def test_a_small_hopper_lands_with_every_default():
    assert_succeeds(flown("mars", HOPPER | OFF_NOMINAL))


@pytest.mark.parametrize(("distance", "height"), [(200, 10), (400, 20)])
def test_a_far_divert_near_the_ground_never_flies_into_it(distance, height):
    flight = flown("mars", HOPPER | {"divert": {"offset": [distance, 0], "height": height}})
    assert flight.attrs["unmet_requirements"] == (
        "miss_distance" if flight["pad_out_of_reach"] else ""
    )


@pytest.mark.parametrize("name", ["mars", "booster"])
def test_the_first_plan_alone_lands_a_perfect_plant_and_no_other(name):
    flight = flown(name, PERFECT | {"guidance.law": "open-loop"})
    assert flight["solves"] == 1
    assert flight["miss_distance"] < 0.01
    drifted = flown(name, PERFECT | OFF_NOMINAL | {"guidance.law": "open-loop"})
    assert not drifted["miss_distance"] < 10


@pytest.mark.parametrize("law", ["3dof", "polynomial"])
def test_point_mass_laws_land(law):
    assert_succeeds(flown("mars", OFF_NOMINAL | {"guidance.law": law}))


def test_a_single_command_holds_whatever_the_rounding_of_its_time():
    settings = {
        "guidance.law": "own_laws:Steady",
        "guidance.options": {"up": 4.0},
        "guidance.period": 0.2,
    }
    flight = flown("mars", PERFECT | settings | {"plant.time_limit": 10, "environment.density": 0})
    assert flight.attrs["outcome"] == "timeout"
    assert float(flight["velocity"][-1, 0]) == pytest.approx(-55 + 10 * (4.0 - 3.7114), abs=0.01)


def test_gains_in_a_hover_match_the_algebraic_riccati_equation():
    tuning, mass, g = tuning_of(simlab.load("mars", {"environment.density": 0})), 1800.0, 3.7114
    points = np.zeros((6000, 20))
    points[:, 0], points[:, 7], points[:, 14] = mass, 1.0, mass * g
    q, r = weights(tuning, mass, 0.0)
    times = 0.005 * np.arange(6000)
    gains = feedback_along(tuning, tuning.model, times, points, 0.0, 0.0, False)[0][0]
    east = [1, 4, 7, 9]  # position, velocity, yaw and its rate
    a, b = np.diag([1.0, g, 1.0], 1), np.array([[0], [1 / mass], [0], [-1.2 / 1900]])
    expected = -b.T @ solve_continuous_are(a, b, np.diag(q[east]), r[1]) / r[1]
    np.testing.assert_allclose(gains[1, east], expected[0], rtol=0.02)


def test_a_command_takes_effect_after_the_latency():
    """Until the first re-solve takes effect, the flight is that of the first plan."""
    late = {"guidance.latency": 2.5} | OFF_NOMINAL
    flight, first_only = flown("mars", late), flown("mars", late | {"guidance.resolving": False})
    assert_succeeds(flight)
    np.testing.assert_allclose(flight["solve_time"][:4], [0, 2, 4, 6])
    np.testing.assert_allclose(flight["solve_effective_time"][:4], [0, 4.5, 6.5, 8.5])
    difference = abs(flight["commanded_thrust"] - first_only["commanded_thrust"]).max("body_axis")
    assert difference.sel(time=slice(4.45)).max() < 1e-6
    assert difference.sel(time=slice(4.5, 5.0)).max() > 1


def test_guidance_sees_nothing_of_the_truth():
    settings = {
        "guidance.law": "own_laws:Spy",
        "divert": {"offset": [50, 0], "time": 9},
    } | OFF_NOMINAL
    nominal = simlab.load("mars", settings | {"dispersions.engine.specific_impulse.known": True})
    values = {
        "vehicle.wet_mass": 1950.0,
        "environment.wind": [0, 9, 9],
        "engine.specific_impulse": 230.0,
    }
    task = Tasks(nominal).make(0, values, 0)
    simulate(task)
    known, estimates = own_laws.Spy.seen["scenario"], own_laws.Spy.seen["estimates"]
    assert (known.vehicle, known.environment) == (nominal.vehicle, nominal.environment)
    assert (known.plant.thrust_scale, known.plant.gust_sigma, known.divert, known.dispersions) == (
        1,
        0,
        None,
        {},
    )
    assert known.engine.specific_impulse == 230
    other = Tasks(nominal).make(1, {"environment.wind": [0, -20, 3]}, 1)
    assert other.scenarios()[1].errors == known.errors
    assert known.errors.sigma["environment.wind"] == (0, 8, 8)
    assert estimates[0].mass == 1950
    assert 0 < np.linalg.norm(estimates[0].position - nominal.initial.position) < 1.5
    assert [each.target[1] for each in estimates[:7]] == [0, 0, 0, 0, 0, 50, 50]


def test_each_part_can_be_switched_off(mars_flight):
    def without(part):
        return flown("mars", {f"guidance.{part}": False})

    assert without("resolving")["solves"] == 1
    assert without("tracking")["miss_distance"] != mars_flight["miss_distance"]
    assert (without("estimation")["estimated_thrust_scale"] == 1).all()
    assert without("margins")["planned_thrust_magnitude"][0].max() == pytest.approx(13260, rel=1e-3)
    assert mars_flight["planned_thrust_magnitude"][0].max() < 0.96 * 13260
    assert without("final_descent")["planned_position"][0, -1, 0] == pytest.approx(0, abs=1e-3)
    assert mars_flight["descent_speed"] == pytest.approx(1, abs=0.2)


def test_failed_resolves_keep_the_last_plan_and_are_counted(monkeypatch):
    def diverging(self, formulation, guess, solve=Replanner.warm_solve):
        return Plan(formulation, solve(self, formulation, guess).iterate._replace(defect=9.0))

    monkeypatch.setattr(Replanner, "warm_solve", diverging)
    flight = simlab.fly("mars")
    assert_succeeds(flight)
    assert flight["failed_solves"] == flight["solves"] - 1 > 10
    own = flown("mars", {"guidance.law": "own_laws:GivesUp"})
    assert list(own["solve_status"].values[2:7]) == [
        "solved",
        "not now",
        "not now",
        "not now",
        "solved",
    ]


def test_margins_are_given_up_before_the_plan():
    """The best plan takes 147 kg, and one with every margin and the reserve 157 kg."""
    flight = flown("mars", {"vehicle.dry_mass": 1905 - 154, "requirements.propellant_left": None})
    assert_succeeds(flight)
    assert flight["pad_out_of_reach"] == 0


def test_out_of_reach_it_lands_softly_as_near_as_it_can():
    far = {
        "initial.position": [1500, 4000, 3000],
        "initial.velocity": [-55, 0, 0],
        "vehicle.dry_mass": 1700,
    }
    flight = flown("mars", far)
    assert flight["pad_out_of_reach"] == 1
    assert flight.attrs["unmet_requirements"] == "miss_distance, propellant_left"
    assert flight["propellant_left"] < 20
    assert flight["miss_distance"] < 4500
    assert float(flight["miss_north"] / flight["miss_east"]) == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize("when", [{"height": 500}, {"time": 20}])
def test_divert(when):
    flight = flown("mars", {"divert": {"offset": [200, -100], **when}})
    assert_succeeds(flight)
    np.testing.assert_allclose(flight["position"][-1], [0, 200, -100], atol=2)
    np.testing.assert_allclose(flight["planned_position"][3, -1, 1:], 0, atol=0.1)


def test_a_users_constraint_is_flown():
    flight = flown("mars", {"limits.custom": ["own_laws:slow_when_low"]})
    assert_succeeds(flight)
    assert flight["velocity"].values[flight["position"].values[:, 0] < 330, 0].min() > -35.5
    assert 0 <= flight["margin_sink_rate"] < 6


@pytest.mark.parametrize(
    ("settings", "outcome", "reason"),
    [
        ({"vehicle.dry_mass": 1800}, "no_plan", "kg more propellant"),
        ({"engine.max_thrust": 7500}, "no_plan", "too little thrust"),
        ({"plant.time_limit": 10}, "timeout", "still at a height"),
        ({"guidance.law": "own_laws:Steady"}, "error", "KeyError: 'up' (own_laws.py"),
    ],
)
def test_a_flight_that_cannot_land_says_why(settings, outcome, reason):
    flight = flown("mars", settings)
    assert flight.attrs["outcome"] == outcome
    assert reason in flight.attrs["reason"]


def test_a_flight_does_not_depend_on_what_was_flown_before(mars_flight):
    flown("mars", {"initial.position": [1400, 0, 0]})
    same_results(simlab.fly("mars"), mars_flight)
