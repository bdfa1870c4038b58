"""Keys that can have no effect, and values that no vehicle or statistic can have."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import INPUTS, QUICK, drawn, scripted

import simlab
from simlab.scenario import Scenario
from simlab.scenario.files import SHIPPED, shipped_names
from simlab.scenario.inert import warn_of_inert_sweep, warn_of_unused_overrides
from simlab.studies.reproduction import FEATURES, case

pytestmark = pytest.mark.filterwarnings("error")

SCVX, OPEN_LOOP = {"guidance.law": "scvx"}, {"guidance.law": "open-loop"}
CONSTANT_MASS = {"engine.specific_impulse": "inf", "requirements": {}}
NO_AIR = {"aero": "none"}


def warnings_of(call, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments)
    return [str(each.message) for each in caught]


def path_of(name, settings, values=None):
    """Return the positions in a flight, which is cut short unless it is by the quickest law."""
    settings = QUICK | {"dispersions": {}} | settings
    if settings["guidance.law"] != QUICK["guidance.law"]:
        settings |= {"plant.time_limit": 3.0}
    with warnings.catch_warnings(action="ignore"):
        flight = drawn(name, values or {}, settings)
    assert flight.sizes["time"] > 10
    return flight["position"].values


@pytest.mark.parametrize(
    ("name", "settings", "key", "value"),
    [
        ("booster", {}, "environment.pad_elevation", 1000),
        ("booster", {}, "environment.speed_of_sound", 100),
        ("booster-transonic", {}, "environment.density", 2),
        ("booster-transonic", {}, "environment.pressure", 5e4),
        ("booster-transonic", {}, "aero.axial", 2),
        ("booster-transonic", {}, "aero.lateral", 2),
        ("booster-transonic", {}, "vehicle.center_of_pressure", [4, 0, 0]),
        ("booster", {}, "aero.nose", 20),
        ("booster", NO_AIR, "environment.wind", [0, 20, 0]),
        ("booster", NO_AIR | SCVX, "plant.gust_sigma", 5),
        ("booster", NO_AIR, "plant.density_scale_height", 500),
        ("booster", NO_AIR | SCVX, "environment.density", 2),
        ("booster", {"environment.density": 0}, "aero.axial", 2),
        ("booster", {"engine.nozzle_area": 0}, "environment.pressure", 5e4),
        ("booster", {"environment.pressure": 0}, "engine.nozzle_area", 2),
        ("booster", CONSTANT_MASS, "vehicle.dry_mass", 31_000),
        ("booster", CONSTANT_MASS, "environment.standard_gravity", 5),
        ("lunar-thrusters", {}, "engine.max_gimbal_rate_deg", 1),
        ("booster-transonic", {"rcs.specific_impulse": "none"}, "rcs.arm", 0.1),
        ("booster", {}, "plant.pad_altitude", 100),
        ("booster", {"navigation": {}}, "navigation.correlation_time", 0.5),
        ("booster", SCVX, "planner.coast", "air"),
        ("booster", SCVX, "planner.enforce", "nodes"),
        ("booster", {}, "planner.max_iterations", 1),
        ("booster", {}, "planner.burn_time_guess", 99),
        ("booster", {}, "planner.initialization", "3dof"),
        ("booster", {}, "planner.method", "paper"),
        ("booster", {}, "planner.nodes", 7),
        ("booster", {"guidance.law": "3dof"}, "planner.objective", "time"),
        ("booster", {"guidance.law": "3dof"}, "planner.solver", "clarabel"),
        ("booster", {}, "initial.max_coast", 3),
        ("booster", OPEN_LOOP, "guidance.tracking", False),
        ("booster", {}, "guidance.limit_margin", 0.4),
        ("booster", {}, "guidance.gimbal_margin", 0.4),
        ("booster", {"guidance.margins": False}, "guidance.thrust_margin", 0.4),
        ("booster", {"guidance.margins": False} | SCVX, "guidance.limit_margin", 0.4),
        ("booster", {"guidance.final_descent": False}, "guidance.gate_height", 90),
    ],
)
def test_a_key_that_is_warned_of_leaves_the_flight_as_it_was(name, settings, key, value):
    changed = QUICK | {"dispersions": {}} | settings | {key: value}

    def as_fly_does():
        warn_of_unused_overrides(simlab.load(name, changed), [key], flies=True)

    assert any(re.search(f"{key}(.x)? has no effect", each) for each in warnings_of(as_fly_does))
    np.testing.assert_allclose(path_of(name, changed), path_of(name, settings), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "settings", "key", "value"),
    [
        ("booster-transonic", {}, "environment.pad_elevation", 1000),
        ("booster-transonic", {}, "vehicle.center_of_pressure", [0, 0.2, 0]),
        ("booster", {"aero.table": INPUTS / "aero-drag-curve-a.csv"}, "aero.lateral", 2),
        ("booster", SCVX, "planner.method", "paper"),
        ("booster", SCVX | {"plant.time_limit": 3.0}, "planner.initialization", "3dof"),
        ("booster", {}, "guidance.thrust_margin", 0.4),
    ],
)
def test_a_key_that_changes_the_flight_is_not_warned_of(name, settings, key, value):
    warn_of_unused_overrides(simlab.load(name, settings | {key: value}), [key], flies=True)
    ends = [path_of(name, settings | more)[-1] for more in ({}, {key: value})]
    assert not np.allclose(*ends, rtol=0, atol=1e-6)


def test_a_dispersion_without_effect_is_warned_of(run):
    with warnings.catch_warnings(action="always"):
        status, said = run("draw --out d.csv", str(INPUTS / "inert-dispersion-a.toml"))
    assert status == 0
    assert "dispersing environment.pad_elevation has no effect" in said


def test_a_column_of_cases_without_effect_is_warned_of():
    Path("cases.csv").write_text("environment.pad_elevation,environment.density\n0,1\n900,1.1\n")
    settings = {"campaign": {"cases": "cases.csv"}, "dispersions": {}}
    (only,) = warnings_of(simlab.load, "booster", settings)
    assert "column environment.pad_elevation has no effect" in only


def test_a_key_has_an_effect_if_another_draw_or_swept_key_can_give_it_one():
    no_nozzle = {"engine.nozzle_area": 0, "dispersions": {"environment.pressure": {"sigma": 100}}}
    assert "dispersing environment.pressure" in warnings_of(simlab.load, "booster", no_nozzle)[0]
    no_nozzle["dispersions"]["engine.nozzle_area"] = {"min": 0, "max": 1}
    assert not warnings_of(simlab.load, "booster", no_nozzle)

    scenario = simlab.load("booster", {"engine.nozzle_area": 0})
    (only,) = warnings_of(warn_of_inert_sweep, scenario, ["environment.pressure"])
    assert only.startswith("Sweeping environment.pressure has no effect")
    both = ["environment.pressure", "engine.nozzle_area"]
    assert not warnings_of(warn_of_inert_sweep, scenario, both)
    with pytest.warns(UserWarning, match="Sweeping environment.pressure has no effect"):
        simlab.sweep(scenario, {"environment.pressure": [0, 1e5]}, runs=1, jobs=1)


def test_a_key_that_every_phase_replaces_is_warned_of():
    phases = {"phases": [{"name": "down", "limits": {"max_tilt_deg": 25}}]}
    (only,) = warnings_of(simlab.load, "booster", phases | {"limits.max_tilt_deg": 20})
    assert "every phase replaces it. Use phases.down.limits.max_tilt_deg" in only


def test_commands_warn_of_a_setting_that_is_for_the_other_command(run):
    with warnings.catch_warnings(action="always"):
        flown = run("fly mars --set guidance.law=polynomial --set planner.nodes=9")[1]
        solved = run("solve mars --set planner.nodes=9 --set plant.thrust_scale=0.9")[1]
    assert "planner.nodes has no effect here" in flown
    assert "plant.thrust_scale has no effect on a plan" in solved
    assert flown.count("Warning") == solved.count("Warning") == 1


@pytest.mark.parametrize("name", shipped_names())
def test_shipped_scenarios_give_no_warning(name):
    assert not warnings_of(simlab.load, name)
    # A copy is the user's own. The paper's holds two keys for the cases that add aerodynamics.
    for file in (f"{name}.toml", *(table.name for table in SHIPPED.glob("*.csv"))):
        Path(file).write_bytes((SHIPPED / file).read_bytes())
    assert len(warnings_of(simlab.load, f"{name}.toml")) == (2 if name == "paper" else 0)


def test_the_papers_cases_give_no_warning():
    assert not [each for name in FEATURES for each in warnings_of(case, name)]


@pytest.mark.parametrize("confidence", [0.05, 0.49, 1, 95])
def test_a_confidence_outside_its_range_is_refused(confidence):
    with pytest.raises(simlab.InputError, match=r"confidence.* from 0\.5 to below 1"):
        simlab.load("mars", {"requirements.confidence": confidence})


def test_a_stored_scenario_with_a_low_confidence_still_opens():
    stored = simlab.load("mars", {"requirements.confidence": 0.5}).model_dump_json()
    opened = Scenario.model_validate_json(stored.replace('"confidence":0.5', '"confidence":0.1'))
    assert opened.requirements.confidence == 0.1


@pytest.mark.parametrize(
    ("inertia", "possible"),
    [
        ([2000, 1000, 1000], True),  # a flat plate
        ([2100, 1000, 1000], False),
        ([100, 1000, 1200], False),
        ([[1000, 490, 0], [490, 1000, 0], [0, 0, 1000]], True),
        ([[1000, 600, 0], [600, 1000, 0], [0, 0, 1000]], False),  # its moments: 400, 1000, 1600
    ],
)
def test_an_inertia_must_meet_the_triangle_inequality(inertia, possible):
    found = warnings_of(simlab.load, "mars", {"vehicle.inertia": inertia})
    assert ["no body has this inertia" in each for each in found] == [True] * (not possible)


def test_the_products_of_inertia_have_the_tensors_sign():
    """A body of point masses keeps its angular momentum, which is summed over those masses."""
    points = np.array([[2.0, 1.0, 0.0], [0.0, 1.0, 0.5], [0.0, 0.0, 1.0]])
    points, mass = np.vstack([points, -points]), 300.0
    tensor = mass * (np.sum(points**2) * np.eye(3) - points.T @ points)
    assert tensor[0, 1] == -mass * np.sum(points[:, 0] * points[:, 1]) < 0
    settings = {"vehicle.inertia": tensor.tolist(), "initial.rate_deg": [20, 5, -5]}
    settings |= NO_AIR | {"dispersions": {}}
    flight = scripted("mars", settings | {"plant.time_limit": 5.0}, 0.0, [6000, 0, 0])
    spins = np.radians(flight["rate_deg"].values)[:, None]
    momentum = mass * np.cross(points, np.cross(spins, points)).sum(axis=1)
    assert np.ptp(spins, axis=0).max() > 0.05
    assert np.ptp(np.linalg.norm(momentum, axis=1)) < 1e-6 * np.linalg.norm(momentum[0])
