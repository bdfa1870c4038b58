"""Stepping the plant from Python."""

import copy
import pickle
from pathlib import Path

import numpy as np
import own_laws
import pytest
from support import PERFECT, QUICK, integrated, same_results

import simlab
from simlab import Controls, Simulation, report
from simlab.results.storage import write_dataset

G = 3.7114


def test_it_follows_an_independent_integration_whatever_the_step():
    scenario = simlab.load("lunar-thrusters", PERFECT)
    thrust, torque = [0.8 * scenario.engine.max_thrust, 0, 0], [0.5, -2.0, 1.0]
    for steps in (1, 400):
        sim = Simulation(scenario)
        start = np.hstack([*sim.state[1:6], thrust, torque])
        for _ in range(steps):
            readings = sim.step(Controls(thrust, torque), 4 / steps)
        expected = integrated(scenario, [0, 4], np.array([start, start]))[-1]
        np.testing.assert_allclose(np.hstack(sim.state[1:6]), expected, rtol=1e-8, atol=1e-8)
        for name in ("mass", "position", "velocity", "attitude", "rate"):
            np.testing.assert_array_equal(
                getattr(readings.navigation, name), getattr(sim.state, name)
            )
        assert (readings.time, sim.done) == (pytest.approx(4), False)


def test_a_run_has_the_draws_gusts_and_errors_of_the_campaigns(here):
    settings = {"initial.attitude": [1, 0, 0, 0], "guidance.control_period": 0.05}
    held = {"guidance.law": "own_laws:Script"}
    scenario = simlab.load(
        "mars", settings | held | {"guidance.estimation": False, "guidance.period": 1}
    )
    own_laws.Script.rows = (0.0, [5200.0, 0.0, 0.0])
    flown, sim = simlab.fly(scenario, run=3), Simulation(scenario)
    sim.reset(run=3)
    while not sim.done:
        sim.step(Controls([5200, 0, 0]), 0.05)
    stepped = sim.result()
    assert set(stepped.variables) == set(flown.variables)
    assert (stepped.attrs["outcome"], stepped.attrs["run"]) == (flown.attrs["outcome"], 3)
    for name in (
        "position",
        "attitude",
        "wind",
        "estimated_position",
        "estimated_rate_deg",
        "impact_speed",
    ):
        np.testing.assert_allclose(stepped[name], flown[name], rtol=1e-7, atol=1e-7)
    assert stepped["mass"][0] == simlab.draw(scenario, runs=4)["vehicle.wet_mass"][3] != 1905


def test_fly_gives_a_run_exactly_as_a_replay_does(run, here):
    scenario = simlab.load("mars", QUICK)
    runs = simlab.run_campaign(scenario, "out", runs=3, report=False)
    flight = simlab.fly(scenario, run=2)
    assert flight["miss_distance"] == runs["miss_distance"][2]
    np.testing.assert_array_equal(flight["position"], simlab.replay("out", 2)["position"])
    assert run("fly mars --set guidance.law=polynomial --run 2 --out f.nc --figure f.pdf")[0] == 0
    assert simlab.open_results("f.nc")["miss_distance"] == flight["miss_distance"]
    with pytest.raises(simlab.InputError, match="has runs 0 to 7"):
        simlab.fly(simlab.load("mars", {"campaign": {"runs": 8, "sampling": "sobol"}}), run=8)


def test_a_controller_of_ten_lines_lands_and_its_record_is_whole():
    vertical = {
        "initial.position": [300, 0, 0],
        "initial.velocity": [-20, 0, 0],
        "environment.density": 0,
    }
    sim = Simulation(simlab.load("mars", PERFECT | vertical))
    readings = sim.reset()
    np.testing.assert_array_equal(sim.state.attitude, [1, 0, 0, 0])
    while not sim.done:
        known = readings.navigation
        mass, height, climb = known.mass, known.position[0], known.velocity[0]
        braking = (climb**2 - 1) / (2 * max(height, 1e-3))
        readings = sim.step(Controls([mass * (G + braking), 0, 0]), 0.01)
    flight = sim.result()
    assert (flight.attrs["outcome"], flight.attrs["unmet_requirements"]) == ("touchdown", "")
    assert float(flight["flight_time"]) == readings.time == pytest.approx(600 / 21, rel=0.01)
    write_dataset(flight, Path("flight.nc"))
    assert report.flight_figure(simlab.open_results("flight.nc")).axes
    with pytest.raises(simlab.InputError, match="reset"):
        sim.step(Controls([0, 0, 0]), 0.01)
    sim.reset()
    assert not sim.done and flight.sizes["time"] > 2000


def test_a_result_on_the_way_changes_nothing():
    results = []
    for looks in (False, True):
        sim = Simulation("mars")
        for step in range(3000):
            sim.step(Controls([9000, 10, 0], lit=not 100 < step < 200), 0.001)
            if looks and step == 500:
                early = sim.result()
        results.append(sim.result())
    same_results(*results)
    assert (early.attrs["outcome"], early.sizes["time"]) == ("timeout", 502)
    np.testing.assert_array_equal(early["position"], results[0]["position"][:502])
    assert not results[0]["thrust"][102:200].any() and results[0]["thrust"][-1, 0] > 0


def test_diverts_failures_phases_and_the_time_limit_all_happen():
    events = {
        "divert": {"offset": [30, 0], "time": 1.05},
        "failure": {"thrust_scale": 0.5, "time": 2.013},
        "phases": [
            {"name": "high", "until": {"height": 1350}},
            {"name": "low", "engine": {"max_thrust": 6000}},
        ],
        "plant": {"time_limit": 4},
    }
    sim, seen = Simulation(simlab.load("mars", events)), []
    while not sim.done:
        seen.append(sim.step(Controls([9000, 0, 0]), 0.3))
    flight = sim.result()
    assert [each.target[1] for each in seen[:5]] == [0, 0, 0, 30, 30]
    assert [each.phase for each in seen] == [each.navigation.position[0] < 1350 for each in seen]
    assert (seen[-1].time, flight.attrs["outcome"]) == (4, "timeout")
    assert float(flight["failure_time"]) == pytest.approx(2.013, abs=1e-12)
    assert sim.state.thrust == pytest.approx([3000, 0, 0])


@pytest.mark.parametrize(
    ("controls", "dt", "words"),
    [
        (Controls([1, 2]), 0.1, "3 numbers"),
        (Controls(9000), 0.1, "3 numbers"),
        ([9000, 0, 0], 0.1, "simlab.Controls"),
        (Controls([np.nan, 0, 0]), 0.1, "finite"),
        (Controls([9000, 0, 0], [1, 0, 0]), 0.1, "rcs.max_torque"),
        (Controls([9000, 0, 0], fins=[0, 0]), 0.1, "fins"),
        (Controls([9000, 0, 0]), 0.0, "above 0"),
        (Controls([9000, 0, 0]), np.nan, "above 0"),
    ],
)
def test_bad_controls_are_refused_and_the_flight_goes_on(controls, dt, words):
    sim = Simulation("mars")
    with pytest.raises(simlab.InputError, match=words):
        sim.step(controls, dt)
    assert sim.step(Controls(np.array([9000, 0, 0])), 0.1).time == 0.1


def test_a_record_holds_no_empty_plans():
    class Hover:
        def __init__(self, scenario):
            pass

        def update(self, estimate):
            return simlab.actuate(estimate.time, [estimate.mass * G, 0, 0])

    fast = {"guidance.period": 0.005, "guidance.control_period": 0.005, "plant.time_limit": 2}
    flight = simlab.fly(simlab.load("mars", fast), Hover)
    planned = sum(each.nbytes for name, each in flight.items() if name.startswith("planned_"))
    assert flight.sizes["solve"] == 400 and planned < 0.15 * flight.nbytes


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_a_copy_is_refused_since_it_would_step_the_original(duplicate):
    with pytest.raises(TypeError, match="Make another"):
        duplicate(simlab.Simulation("mars"))
