import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import made_up_runs

from simlab import analysis
from simlab.analysis.binomial import lower_bound, runs_to_show, upper_bound
from simlab.analysis.sobol import pick_and_freeze, sobol_table
from simlab.analysis.spread import order_statistic


@pytest.mark.parametrize(("successes", "runs"), [(0, 10), (7, 10), (10, 10), (995, 1000)])
def test_bounds_match_scipys_exact_interval(successes, runs):
    expected = stats.binomtest(successes, runs).proportion_ci(0.8, "exact")
    assert lower_bound(successes, runs, 0.9) == pytest.approx(expected.low, abs=1e-9)
    assert upper_bound(successes, runs, 0.9) == pytest.approx(expected.high, abs=1e-9)


def test_runs_to_show():
    assert runs_to_show(0.99, 0.9) == 230
    assert runs_to_show(0.99865, 0.9) == 1705
    with_one = runs_to_show(0.99, 0.9, failures=1)
    assert stats.binom.cdf(1, with_one, 0.01) <= 0.1 < stats.binom.cdf(1, with_one - 1, 0.01)


@pytest.mark.parametrize(
    ("runs", "failures", "verdict", "needed"),
    [
        (230, 0, "met", None),
        (229, 0, "inconclusive", 1),
        (250, 1, "inconclusive", 138),
        (250, 6, "failed", None),
    ],
)
def test_verdicts(runs, failures, verdict, needed):
    summary = analysis.summary_of(
        made_up_runs(runs, miss=[9.0] * failures + [2.0] * (runs - failures))
    )
    for each in (summary, summary["requirements"]["miss_distance"]):
        assert (each["verdict"], each["runs_needed"], each["successes"]) == (
            verdict,
            needed,
            runs - failures,
        )
    assert summary["requirements"]["tilt_deg"]["successes"] == runs


def test_a_run_with_no_touchdown_fails_everything_and_ranks_worst():
    runs = made_up_runs(10, miss=[np.nan] * 4 + [0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
    summary = analysis.summary_of(runs)
    assert {each["successes"] for each in summary["requirements"].values()} == {6}
    assert summary["cep"] == 0.5
    assert analysis.percentiles(runs, "propellant_left", [0.3])["value"] == -np.inf
    assert analysis.percentiles(runs, "miss_distance")["value"].values.tolist() == [
        0.5,
        np.inf,
        np.inf,
    ]


def test_order_statistic_intervals_cover():
    samples = np.random.default_rng(0).exponential(size=(1000, 100))
    _, lower, upper = np.array([order_statistic(sample, 0.9, 0.9) for sample in samples]).T
    assert 0.9 < np.mean((lower <= np.log(10)) & (np.log(10) <= upper)) < 0.97
    assert order_statistic(samples[0], 0.99, 0.9)[2] == np.inf


def test_ellipses_hold_their_probability():
    found = analysis.ellipses(made_up_runs(4000))
    np.testing.assert_allclose(found["observed"], [0.5, 0.9, 0.99], atol=0.02)
    np.testing.assert_allclose(
        found["semi_major"], np.hypot(0.8, 0.1) * stats.chi(2).ppf([0.5, 0.9, 0.99]), rtol=0.04
    )
    assert np.sin(np.radians(found["angle_deg"][0])) < 0.03
    assert analysis.ellipses(made_up_runs(2)).sizes["probability"] == 0


def test_drivers_find_a_cause_that_acts_to_either_side():
    runs = made_up_runs(600)
    for metric in ("miss_distance", "failure"):
        found = analysis.drivers(runs, metric)
        assert (found["input"][0], found["through"][0], found["significant"][0]) == (
            "environment.wind.east",
            "deviation",
            True,
        )
        assert not found["significant"].sel(input="vehicle.wet_mass")
    top = analysis.drivers(runs, "propellant_left").isel(input=0)
    assert (top["input"], top["through"], float(top["correlation"])) == (
        "vehicle.wet_mass",
        "value",
        pytest.approx(1),
    )


def unrelated_runs(rng, count=300, failures=2, shares=(0.05,) * 20):
    """Wind files drawn with these shares, and three numbers. None has a bearing on any result."""
    columns = {f"plant.number_{index}": rng.normal(size=count) for index in range(3)}
    columns["plant.wind_file"] = rng.choice(len(shares), count, p=shares).astype(str)
    columns["success"] = rng.permutation(count) >= failures
    columns["miss_distance"] = rng.exponential(size=count)
    columns["failed_solves"] = rng.poisson(0.05, count)
    return xr.Dataset({name: ("run", values) for name, values in columns.items()})


@pytest.mark.parametrize(
    ("metric", "campaign"),
    [
        ("failure", {}),
        ("miss_distance", {"count": 40, "shares": (0.5, 0.5)}),
        ("failed_solves", {"count": 100, "shares": (0.9, 0.08, 0.02)}),
    ],
    ids=["two failures and twenty files", "a continuous metric", "ties and lopsided choices"],
)
def test_drivers_raise_a_false_alarm_in_one_campaign_of_twenty_at_most(metric, campaign):
    rng, trials = np.random.default_rng(0), 200
    alarms = sum(
        analysis.drivers(unrelated_runs(rng, **campaign), metric)["significant"].values.any()
        for _ in range(trials)
    )
    assert 0 < alarms <= stats.binom.isf(0.01, trials, 0.05)


def test_the_threshold_of_a_large_campaign_is_the_normal_one_and_repeats():
    runs = unrelated_runs(np.random.default_rng(0), 2000, shares=(0.5, 0.5))
    found = analysis.drivers(runs, "miss_distance")
    each = 1 - 0.95 ** (1 / 7)  # three values, their deviations, and one choice
    assert found.threshold == pytest.approx(stats.norm.isf(each / 2) / 1999**0.5, rel=0.06)
    expected = stats.spearmanr(runs["plant.wind_file"] == "0", runs["miss_distance"]).statistic
    assert found["correlation"].sel(input="plant.wind_file = 0") == pytest.approx(expected)
    xr.testing.assert_identical(found, analysis.drivers(runs, "miss_distance"))


def test_drivers_find_the_cause_of_a_few_failures_among_many_wind_files():
    runs = unrelated_runs(np.random.default_rng(0))
    number, file = runs["plant.number_1"].values, runs["plant.wind_file"].values
    for failed, cause in (
        (np.argsort(number)[-4:], "plant.number_1"),
        (np.flatnonzero(file == "7")[:4], "plant.wind_file = 7"),
    ):
        runs["success"][:] = ~np.isin(np.arange(300), failed)
        found = analysis.drivers(runs, "failure")
        assert found["input"].values[found["significant"].values].tolist() == [cause]


def test_sobol_indices_of_the_ishigami_function():
    x = np.moveaxis(np.pi * (2 * pick_and_freeze([1, 1, 1], 2048, seed=0) - 1), -1, 0)
    output = np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2
    lacking = np.where(x[0] > 3, np.nan, output)
    table = sobol_table({"f": output, "lacking": lacking}, ["a", "b", "c"], 0.9, seed=0)
    first = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    joint = 0.01 * np.pi**8 * 8 / 225
    for order, exact in (
        ("first_order", first),
        ("total_order", first + joint * np.array([1, 0, 1])),
    ):
        exact, found = exact / (first.sum() + joint), table.sel(metric="f")
        np.testing.assert_allclose(found[order], exact, atol=0.02)
        assert ((found[f"{order}_lower"] < exact) & (exact < found[f"{order}_upper"])).all()
    assert table["total_order"].sel(metric="lacking").isnull().all()


def test_pairing_resolves_a_difference_that_is_lost_without_it():
    rng = np.random.default_rng(1)
    before = rng.uniform(0, 2.1, 200)
    after = before + rng.normal(0.02, 0.01, 200)
    first = made_up_runs(200, miss=before)
    paired = analysis.compare(first, made_up_runs(200, miss=after))
    row, expected = (
        paired.sel(metric="miss_distance"),
        stats.ttest_rel(after, before).confidence_interval(0.9),
    )
    assert paired.attrs["paired"]
    assert (float(row["lower"]), float(row["upper"])) == pytest.approx(expected)
    success = paired.sel(metric="success")
    assert success["lower"] < np.mean(after <= 2) - np.mean(before <= 2) < success["upper"] < 0.03

    apart = analysis.compare(first, made_up_runs(200, miss=after, settings={"campaign.seed": 2}))
    assert not apart.attrs["paired"]
    assert apart["lower"].sel(metric="miss_distance") < 0 < expected.low
