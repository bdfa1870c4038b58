"""What the 3-D replay is given, and the runs that a report keeps for it."""

import base64
import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, flown

import simlab
from simlab import report
from simlab.report.viewer import scene
from simlab.report.viewer.events import events_of
from simlab.report.viewer.shape import shape_of


def unpacked(text):
    return np.frombuffer(base64.b64decode(text), "<f4")


def scenes_in(path):
    page = Path(path).read_text("utf-8")
    return json.loads(re.search(r'id="scenes">(.*?)</script>', page)[1])


def test_the_body_is_the_cylinder_that_has_its_inertia():
    mass, radius, length = simlab.load("mars").vehicle.wet_mass, 0.8, 6.0
    across = mass * (3 * radius**2 + length**2) / 12
    settings = {"vehicle.inertia": [mass * radius**2 / 2, across, across]}
    shape = shape_of(simlab.load("mars", settings | {"vehicle.gimbal_point": [-3, 0, 0]}))
    assert [shape[name] for name in ("radius", "tail", "nose")] == pytest.approx([0.8, -3, 3])


def test_events_have_the_times_of_the_record():
    phases = [{"name": "brake", "until": {"height": 200}}, {"name": "land"}]
    failure = {"thrust_scale": 0.97, "time": 3.0}
    flight = flown("mars", {"phases": phases, "failure": failure, "initial.rate_deg": [0, 0, 0]})
    times = {each.words.split(" at ")[0]: each.time for each in events_of(flight)}
    assert times["Phase land"] == flight["time"][flight["phase"] == 1][0]
    assert times["The thrust fails"] == flight["failure_time"]
    assert times["Contact"] == flight["flight_time"]
    assert times["Ignition"] < 0.1


def test_a_violated_limit_is_marked_where_it_was_worst():
    flight = flown("mars", {"plant.misalignment_deg": [14.9, 0]})
    found = {each.words.split(" by ")[0]: each.time for each in events_of(flight)}
    assert found["Beyond the tilt limit"] == flight["tilt_deg"].idxmax()
    assert found["Beyond the body rate limit"] == flight["rate_magnitude_deg"].idxmax()


def test_a_long_record_is_thinned_but_keeps_its_ends_and_its_extremes(mars_flight, monkeypatch):
    monkeypatch.setattr(scene, "MOST_ROWS", 20)
    found = scene.scene_of(mars_flight, "")
    times = unpacked(found["series"]["time"])
    assert len(times) < 60 and (times[0], times[-1]) == (0, np.float32(mars_flight["time"][-1]))
    gimbal = next(each for each in found["charts"] if each["name"] == "gimbal_deg")
    assert unpacked(gimbal["values"]).max() == np.float32(mars_flight["gimbal_deg"].max())


@pytest.mark.parametrize("version", "123")
def test_a_stored_flight_of_any_format_can_be_viewed(run, version):
    stored = ROOT / "tests" / "stored" / version / "flight.nc"
    assert run("view", str(stored), "--out", "flight.html")[0] == 0
    (flight,) = scenes_in("flight.html")["flights"]
    position = simlab.open_results(stored)["position"]
    np.testing.assert_allclose(unpacked(flight["series"]["position"])[:3], position[0], rtol=1e-6)


def test_a_flight_with_no_plan_and_no_estimate_can_be_viewed():
    simulation = simlab.Simulation(simlab.load("hop-hardware"))
    simulation.reset()
    for _ in range(20):
        simulation.step(simlab.Controls([900, 0, 0]), 0.05)
    report.view(simulation.result()).save("flight.html")
    (flight,) = scenes_in("flight.html")["flights"]
    assert flight["plans"] == [] and flight["result"].startswith("Timeout")


def test_what_is_no_flight_is_refused(mars_plan, run):
    with pytest.raises(simlab.InputError, match="record of one flight, and this holds plan"):
        report.view(mars_plan)
    with pytest.raises(simlab.InputError, match="before its first step"):
        report.view(flown("mars", {"engine.max_thrust": 6000}))
    status, printed = run("view", ".")
    assert status == 2 and "Give a run too" in printed


def test_a_run_with_no_touchdown_can_be_watched(here, no_figures):
    simlab.run_campaign(simlab.load("mars", {"plant.time_limit": 5}), "out", runs=1)
    assert scenes_in("out/report.html")["flights"][0]["result"].startswith("Timeout")


def test_a_campaign_keeps_its_worst_failures_and_a_typical_run(here, no_figures, run):
    scenario = simlab.load("mars", {"requirements.miss_distance.max": 0.3})
    runs = simlab.run_campaign(scenario, "out", runs=8)
    worst = runs["run"].values[np.argsort(-runs["miss_distance"].values)][:3]
    titles = [each["title"] for each in scenes_in("out/report.html")["flights"]]
    assert titles[:3] == [f"Run {each}, a failure" for each in worst]
    assert titles[3].endswith("a typical success")
    kept = simlab.open_results(f"out/replays/run-{worst[0]}.nc")
    assert kept["miss_distance"] == runs["miss_distance"].max()

    Path(f"out/replays/run-{worst[0]}.nc").write_bytes(b"damaged")
    with pytest.warns(UserWarning, match="is damaged"):
        report.pages.write_report(runs, simlab.open_results("out/histories.nc"), Path("out"))
    simlab.run_campaign(scenario, "out", runs=14)
    assert len(list(Path("out/replays").iterdir())) == 4
    assert len(scenes_in("out/report.html")["flights"]) == 4
    assert run("view", "out", "1")[0] == 0
    assert scenes_in("out/run-1.html")["flights"][0]["title"].endswith("run 1")
