"""Users' own effects and metrics in single flights."""

import numpy as np
import pytest
from support import PERFECT, QUICK, ROOT, assert_succeeds, flown

import simlab
from simlab import report
from simlab.scenario.writing import as_toml

ADRIFT = PERFECT | {
    "environment": {"gravity": 0.0},
    "aero": None,
    "dispersions": None,
    "initial": {"position": [100, 3, 0], "velocity": [0, 0, 0], "pointing": [1, 2, -1]},
    "guidance.control_period": 0.05,
}


def effect(model, **options):
    return {"effects.own": {"model": f"own_physics:{model}", **options}}


def coasted(settings, duration):
    sim = simlab.Simulation(simlab.load("mars", ADRIFT | settings))
    for _ in range(20):
        sim.step(simlab.Controls([0, 0, 0], lit=False), duration / 20)
    return sim.result()


@pytest.mark.parametrize("model", ["spring", "compiled_spring"])
def test_a_spring_gives_harmonic_motion(model):
    flight = coasted(effect(model, stiffness=4 * 1905, rest=[100, 0, 0]), 5.0)
    east = 3 * np.cos(2 * flight["time"])
    np.testing.assert_allclose(flight["position"].sel(axis="east"), east, atol=1e-5)
    np.testing.assert_allclose(
        np.linalg.norm(flight["own_force"], axis=1), 7620 * abs(east), atol=0.1
    )
    assert flight["own_force"].attrs["units"] == "N"


@pytest.mark.parametrize("model", ["Flywheel", "CompiledFlywheel"])
def test_an_effects_own_state_is_integrated_and_recorded(model):
    flight = coasted(effect(model, first=50.0, decay=0.7), 3.0)
    left = 50 * np.exp(-0.7 * flight["time"])
    inertia = simlab.load("mars").vehicle.inertia[0]
    np.testing.assert_allclose(flight["own_momentum"], left, rtol=1e-7)
    np.testing.assert_allclose(np.radians(flight["rate_deg"][:, 0]) * inertia, 50 - left, atol=1e-6)
    assert "Own momentum (N m s)" in [
        each.get_ylabel() for each in report.flight_figure(flight).axes
    ]


def test_the_filter_feels_an_effect_and_an_effect_moves_no_other_draw():
    plain, scenario = simlab.load("mars", QUICK), simlab.load("mars", QUICK | effect("RandomPush"))
    flights = [simlab.fly(scenario, run=run) for run in (0, 0, 1)]
    first, again, other = (each["own_force"][0].values for each in flights)
    assert (first == again).all() and (first != other).all()
    without = simlab.fly(plain, run=0)
    ticks = np.intersect1d(without["time"], flights[0]["time"])
    assert len(ticks) > 100 and without["mass"][0] == flights[0]["mass"][0]
    np.testing.assert_array_equal(
        without["wind"].sel(time=ticks), flights[0]["wind"].sel(time=ticks)
    )
    pushed = flown("mars", QUICK | effect("push", force=100.0))
    assert pushed["estimated_wind"][-1, 1] > simlab.fly(plain)["estimated_wind"][-1, 1] + 5


@pytest.mark.parametrize("model", ["faulty", "compiled_faulty"])
@pytest.mark.parametrize(
    ("fault", "words"), [(1, "ValueError: snapped"), (2, "not finite"), (3, "the wrong shape")]
)
def test_a_faulty_effect_ends_its_flight_and_is_named(model, fault, words):
    flight = flown("mars", QUICK | effect(model, fault=fault))
    reason = flight.attrs["reason"]
    assert (
        flight.attrs["outcome"] == "error" and reason.startswith("effects.own ") and words in reason
    )
    assert 0.9 < flight["time"][-1] <= 1.0 and np.isfinite(flight["position"]).all()
    sim = simlab.Simulation(simlab.load("mars", effect(model, fault=fault)))
    with pytest.warns(UserWarning, match=words):
        sim.step(simlab.Controls([9000, 0, 0]), 2.0)
    assert sim.done and sim.result().attrs["outcome"] == "error"


def test_an_interrupt_in_an_effect_interrupts():
    with pytest.raises(KeyboardInterrupt):
        flown("mars", QUICK | effect("interrupted"))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (effect("push"), "effects.own.force is missing"),
        (effect("push", force=1.0, froce=2.0), "effects.own.froce has no effect"),
        (effect("push", force={"a": 1}), "effects.own.force = .* must be a finite number"),
        (effect("nothing"), "effects.own.model: cannot load"),
        (effect("NO_TORQUE"), "must be a function of"),
        ({"effects.own": {"force": 1}}, "effects.own.model is missing"),
        ({"effects.own": "own_physics:push"}, "must be a table"),
        ({"effects.aero": {"model": "own_physics:RandomPush"}}, "recorded as aero_force"),
        ({"effects": {"a/b": {"model": "own_physics:RandomPush"}}}, "a name must be a letter"),
        ({"metrics.mass": "own_physics:drift"}, "already use this name"),
        ({"metrics.drift": 3}, "metrics.drift = 3: must be"),
        ({"metrics.drift": "own_physics:NO_TORQUE"}, "must be a function"),
        ({"requirements.drift": {"max": 1}}, "no such metric"),
        ({"guidance.options.a": {"b": 1}}, "guidance.options.a = "),
        (
            effect("push", force="x") | {'dispersions."effects.own.force"': {"sigma": 1}},
            "use choice",
        ),
        (
            effect("push", force=1) | {'dispersions."effects.own.forse"': {"sigma": 1}},
            "mean effects.own.force",
        ),
    ],
)
def test_mistakes_are_named(settings, words):
    with pytest.raises(simlab.InputError, match=words):
        flown("mars", QUICK | settings)


def test_own_tables_survive_being_written_out(tmp_path):
    settings = effect("spring", stiffness=1, rest=[1, 2.5, 3]) | {
        "metrics.drift": "own_physics:drift"
    }
    scenario = simlab.load(
        "mars", settings | {"guidance": {"law": "a:B", "options": {"k": [[1.0, 2.0]]}}}
    )
    (tmp_path / "copy.toml").write_text(as_toml(scenario), "utf-8")
    assert simlab.load(tmp_path / "copy.toml") == scenario


def test_the_examples_land_and_feel_their_effects(monkeypatch):
    monkeypatch.chdir(ROOT)
    tethered, drone = simlab.fly("examples/tether.toml"), simlab.fly("examples/ground_effect.toml")
    assert_succeeds(tethered)
    assert_succeeds(drone)
    assert tethered["peak_tension"] > 10 and tethered["peak_tension"].attrs["units"] == "N"
    gain = 1 / (1 - (0.13 / 0.6) ** 2)
    assert drone["ground_force"][-1, 0] / drone["thrust"][-1, 0] == pytest.approx(gain - 1)
