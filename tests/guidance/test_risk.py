"""The prices of margins, and what guidance does with them."""

import numpy as np
import pytest
from scipy.stats import norm
from support import INPUTS, assert_succeeds, flown

import simlab
from simlab.constraints.catalogue import STATE
from simlab.guidance import risk
from simlab.guidance.laws import ranking
from simlab.guidance.margin_rules import MarginRule, as_records
from simlab.guidance.protocol import NoSolution
from simlab.guidance.settings import SETTINGS
from simlab.model.cones import ROWS
from simlab.model.state import INPUTS as INPUTS_OF_A_CONE
from simlab.planning.backoff import margin_cost, with_prices


@pytest.mark.parametrize("sigmas_left", [3, 2])
def test_a_margins_price_is_the_normal_tail_that_giving_it_up_adds(sigmas_left):
    whole, none, accepted = np.full((1, 1), 0.2), np.zeros((1, 1)), 0.004
    rule = MarginRule(*[0] * len(MarginRule._fields))
    rule = rule._replace(risk_sigmas=STATE.sigmas, worth=0.01 / accepted, chances=1.0)
    depths, prices = risk.priced_tiers(whole, none, none, as_records([rule]))
    given_up = 0.2 * (1 - sigmas_left / STATE.sigmas)
    added = norm.sf(sigmas_left) - norm.sf(STATE.sigmas)
    cost = margin_cost(depths[0, 0], prices[0, 0], given_up)
    assert cost == pytest.approx(0.01 * added / accepted)
    assert (np.diff(prices[0, 0]) >= 0).all()
    two_more = margin_cost(depths[0, 0], prices[0, 0], 0.2) - margin_cost(
        depths[0, 0], prices[0, 0], 0.1
    )
    assert two_more == pytest.approx(2 * SETTINGS.dearest)  # the tail alone would ask for more


def test_more_risk_takes_less_propellant():
    used = [
        flown("booster", {"guidance.risk": each})["propellant_used"] for each in (1e-5, 1e-3, 0.1)
    ]
    assert used[0] > used[1] > used[2]


def test_the_final_descent_brakes_as_far_as_the_requirement_allows():
    def with_at_most(speed):
        return flown("booster", {"requirements": {"descent_speed": {"max": speed}}})

    target = simlab.load("booster").target.descent_speed
    steady, braking = with_at_most(1.3 * target), with_at_most(3 * target)
    assert_succeeds(steady)
    assert_succeeds(braking)
    assert braking["propellant_used"] < steady["propellant_used"]


def test_without_errors_or_margins_it_keeps_the_pad():
    exact = {"plant": {}, "navigation": {}, "guidance.margins": False}
    flight = flown("booster", exact)
    assert flight["pad_out_of_reach"] == 0
    assert flight["miss_distance"] < 0.5


def test_a_landing_is_not_put_off_without_end():
    flight = simlab.fly(simlab.load(INPUTS / "hovers-for-ever.toml"))
    assert flight.outcome == "touchdown"
    assert flight["time"][-1] < 20


def test_a_flight_that_cannot_land_keeps_to_its_budget_of_iterations():
    flight = flown("booster", {"plant.max_gimbal_rate_deg": 0.3})
    assert flight.attrs["unmet_requirements"]
    assert flight["failed_solves"] > 0
    earned = 2 * SETTINGS.budget + SETTINGS.budget_for_a_period * flight["solves"]
    assert flight["subproblems"] < earned + SETTINGS.cold_iterations


def test_a_search_that_finds_nothing_waits_for_the_budget(monkeypatch):
    times, cold_solve = [], ranking.cold_solve

    def only_at_first(builder, replanner):
        if builder.is_first:
            return cold_solve(builder, replanner)
        times.append(builder.estimate.time)
        replanner.earn(-SETTINGS.budget / SETTINGS.budget_for_a_period)
        raise NoSolution("planted")

    monkeypatch.setattr(ranking, "cold_solve", only_at_first)
    flight = flown("mars", {"divert": {"offset": [20, 0], "time": 1.0}, "guidance.period": 1.0})
    periods = np.ceil(SETTINGS.budget_to_search / SETTINGS.budget_for_a_period)
    assert times[1] - times[0] == pytest.approx(periods, abs=0.05)
    assert flight["failed_solves"] > 16


def test_each_margin_at_a_node_has_a_slack_of_its_own():
    """With one slack for the node, the cheaper margin would be free once the dearer was paid."""
    depths, prices = np.full((2, 1, 1), 0.2), np.array([0.5, 0.1]).reshape(2, 1, 1)
    at_the_node, value = np.zeros(2, np.intp), np.zeros((2, ROWS))
    cones = at_the_node, at_the_node.copy(), value, np.zeros((2, ROWS, INPUTS_OF_A_CONE))
    _, slacks, _, _ = with_prices((depths, prices), np.arange(2), cones, 1.0, False)
    assert list(slacks) == [1, 0, 2, 0]


@pytest.mark.parametrize("run", [15, 36])
def test_short_of_propellant_it_gives_up_the_pad_and_does_not_run_dry(run):
    flight = simlab.fly(simlab.load("retalt1", {"campaign.seed": 4242}), run=run)
    assert flight.outcome == "touchdown"
    assert flight["descent_speed"] < 2
    assert flight["miss_distance"] < 150


def test_a_plan_is_not_kept_on_the_margin_of_a_weak_engine():
    assert_succeeds(simlab.fly(simlab.load("booster-hardware", {"campaign.seed": 7001}), run=39))


def test_re_solves_that_keep_failing_give_way_to_a_longer_one():
    assert_succeeds(simlab.fly("booster-descent", run=159))


def test_after_a_far_divert_it_keeps_the_cone_and_the_speed_limit():
    assert_succeeds(simlab.fly(simlab.load("xombie", {"campaign.seed": 11}), run=11))


@pytest.mark.parametrize(
    ("name", "settings", "run"),
    [
        pytest.param("retalt1", {}, 3, id="the margins are given up first"),
        pytest.param("drone", {"plant.actuator_lag": 0.2}, 4, id="a raised gate is lowered again"),
        pytest.param(
            "booster", {"divert": {"offset": [250, 0], "height": 600}}, 1, id="it goes round"
        ),
    ],
)
def test_a_pad_that_can_be_reached_is_not_given_up(name, settings, run):
    assert_succeeds(simlab.fly(simlab.load(name, settings | {"campaign.seed": 11}), run=run))
