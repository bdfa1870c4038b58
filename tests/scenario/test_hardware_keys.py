"""Impossible hardware is refused with its key and its reason, and every number can be varied."""

import re
from pathlib import Path

import pytest

import simlab
from simlab.scenario.writing import as_toml

HOP, BOOSTER, LUNAR = "hop-hardware", "booster-hardware", "lunar-hardware"
TANK = {"name": "fuel", "radius": 0.2, "floor": 0.0, "density": 900.0, "share": 0.5}
NO_RCS = {"rcs": None, "dispersions": None}


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        (
            BOOSTER,
            {"tanks.fuel.share": 0.4},
            "tanks.oxidizer.share + tanks.fuel.share = 1.1: the shares",
        ),
        (BOOSTER, {"tanks.fuel.share": 1.5}, "tanks.fuel.share = 1.5: must be from 0 to 1"),
        (
            BOOSTER,
            {"tanks.fuel.radius": -1.0},
            "tanks.fuel.radius = -1.0: must be a number above 0",
        ),
        (BOOSTER, {"tanks.fuel.radius": None}, "tanks.fuel.radius is missing"),
        (BOOSTER, {"tanks.fuel.dampng": 0.1}, "no such key. Did you mean damping?"),
        (
            BOOSTER,
            {"tanks.lox.damping": 0.1},
            "No tank is named 'lox'. The tanks are oxidizer, fuel.",
        ),
        (
            BOOSTER,
            {"tanks.fuel.floor": -50.0},
            "tanks.fuel.floor = -50.0: the slosh masses alone would",
        ),
        ("mars", {"tanks": [TANK, TANK]}, 'Two tanks are named "fuel"'),
        ("mars", {"tanks": TANK}, "must be a list. Head each with [[tanks]]"),
        (BOOSTER, {"aero.reference_length": None}, "aero.reference_length is missing"),
        (
            BOOSTER,
            {"engine.rated_pressure": 0.0, "engine.nozzle_area": 9.0},
            "leaves no thrust at all",
        ),
        (HOP, {"gimbal.backlash_deg": 30.0}, "gimbal.backlash_deg = 30.0: must be below"),
        (HOP, {"gimbal.frequency": 0.0}, "gimbal.frequency = 0.0: must be a number above 0"),
        (HOP, {"ignition.starts": 0}, "the engine could never burn"),
        (HOP, {"rcs.specific_impulse": None}, "rcs.propellant needs it"),
        (HOP, {"rcs.propellant": 60.0}, "must be below vehicle.dry_mass"),
        (HOP, {"legs.count": 2}, "legs.count = 2: must be a whole number, 3 to 64"),
        (HOP, {"legs.stroke": 2.0}, "must be at most legs.height"),
        (HOP, {"sensors.fix.outage": [5.0, 2.0]}, "must be from an earlier time to a later one"),
        (HOP, {"failure": {"time": 1.0, "thrust_scale": 0.0, "engine": 0}}, "there is no cluster"),
        (LUNAR, {"failure": {"time": 1.0, "thrust_scale": 0.0, "engine": 4}}, "has engines 0 to 3"),
        (LUNAR, {"cluster.positions": [[0.5, 0], [0.5, 0]]}, "two engines are in the same place"),
        (LUNAR, {"cluster.positions": [[0.5, 0.5], [-0.5, -0.5]]}, "cannot turn the vehicle"),
        (LUNAR, NO_RCS | {"cluster.positions": [[0.5, 0], [-0.5, 0]]}, "cannot steer about both"),
        (LUNAR, {"initial.thrust": 5000.0}, "must be in the engine's range, 1400 to 4500"),
        (LUNAR, {"initial.max_coast": 3.0}, "a running engine cannot coast"),
        (LUNAR, {"ground.slope_deg": [90, 0]}, "must be 2 numbers between -90 and 90"),
        ("paper-flight", {"turbulence.wind_speed": 1.0}, "has its scales in SI units"),
        ("mars", {"requirements.slide": {"max": 1}}, "exists only with legs.count"),
    ],
)
def test_impossible_hardware_is_refused(name, settings, words):
    with pytest.raises(simlab.InputError, match=re.escape(words)):
        simlab.load(name, settings)


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        (
            LUNAR,
            {"gimbal.frequency": 5.0},
            "gimbal.frequency has no effect, since the engine is fixed",
        ),
        (LUNAR, {"turbulence.wind_speed": 5.0}, "turbulence.wind_speed has no effect"),
        (LUNAR, {"engine.rated_pressure": 0.0}, "since engine.nozzle_area is 0"),
        ("mars", {"ground.slope_deg": [2, 0]}, "since there are no legs"),
        (HOP, {"dispersions.initial.attitude": {"cone_deg": 2}}, "starts at rest on the legs"),
        (HOP, {"tanks.peroxide.radius": 15.0}, "That cannot fit in the vehicle"),
        (HOP, {"legs.stiffness": 100.0}, "weight alone compresses each leg"),
        (BOOSTER, {"aero.damping": [1, 150, 150]}, "a positive coefficient speeds a turn up"),
    ],
)
def test_idle_or_doubtful_hardware_gives_a_warning(name, settings, words):
    with pytest.warns(UserWarning, match=re.escape(words)):
        simlab.load(name, settings)


def test_a_tank_is_reached_by_its_name_in_files_draws_and_cases():
    Path("cases.csv").write_text(
        "tanks.fuel.radius (cm),sensors.imu.position.x,legs.stiffness\n150,3,5e5\n"
    )
    Path("mine.toml").write_text(
        f'extends = "{BOOSTER}"\ncampaign = {{ cases = "cases.csv", runs = 1 }}\n'
        "[tanks.oxidizer]\ndensity = 1000.0\n"
        '[dispersions]\n"tanks.fuel.damping" = { min = 0.01, max = 0.02 }\n'
        '"aero.reference_length" = { sigma = 0.1 }\n'
    )
    scenario = simlab.load("mine.toml")
    truth = simlab.Simulation(scenario)
    truth.reset(0)
    flown = truth._flight.truth
    oxidizer, fuel = flown.tanks
    assert (oxidizer.density, oxidizer.damping, fuel.radius) == (1000, 0.06, 1.5)
    assert 0.01 < fuel.damping < 0.02 and flown.aero.reference_length != 3.66
    assert (flown.sensors.imu.position, flown.legs.stiffness) == ((3, 0, 0), 5e5)
    Path("again.toml").write_text(as_toml(scenario))
    assert simlab.load("again.toml").model_dump() == scenario.model_dump()
