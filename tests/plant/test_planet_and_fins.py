"""A round, turning planet and fins, against published cases, a real flight and closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support import ENGINE_OFF, on_a_stand, stepped, turn

import simlab
from simlab import Controls

RADIUS, GM, SPIN = 6_371_007.1809, 3.986004418e14, 7.292115e-5


def on_earth(planet, **tables):
    scenario = on_a_stand(planet={"name": "earth"} | planet, **tables)
    assert scenario.environment.gravity != 9.80665  # the stand's is replaced
    return scenario


pytestmark = pytest.mark.filterwarnings("ignore:.*the planet replaces it")


@pytest.mark.parametrize(
    ("rate", "height", "axis", "speed"),
    [(0.0, 4947.302, 0, -264.2936), (SPIN, 4961.042, 1, 0.56202)],
)
def test_a_sphere_falls_as_in_nasas_check_cases_4_and_5(rate, height, axis, speed):
    """NASA/TM-2015-218675."""
    scenario = on_earth(
        {"rotation_rate": rate},
        vehicle={"wet_mass": 14.5939029, "dry_mass": 10.0},
        aero={"reference_area": 0.01824146545, "axial": 0.1, "lateral": 0.1},
        environment={"atmosphere": "standard"},
        initial={"position": [9144.0, 0.0, 0.0]},
    )
    end = stepped(scenario, ENGINE_OFF, 30.0, 0.1).isel(time=-1)
    assert end["position"][0] == pytest.approx(height, abs=0.01)
    assert end["velocity"][axis] == pytest.approx(speed, abs=1e-3)


def pad_frame(latitude, longitude=0.0):
    """From up, east and north at the pad to the planet's axes."""
    return Rotation.from_euler("yz", [-latitude, longitude])


def local_frame(pad, position):
    """The pad's frame, carried along the great circle to a place."""
    return pad * Rotation.from_rotvec(np.cross([1, 0, 0], [0, *position[1:]]) / RADIUS)


def planet_fixed(pad, position):
    return local_frame(pad, position).apply([RADIUS + position[0], 0, 0])


def test_new_shepards_coast_is_reproduced():
    """Two states of the NS-13 booster, Earth-fixed, from NASA's DDL-F1 data set."""
    place = np.array([-1408430.40, -5346735.13, 3357783.71])
    velocity, later = [-98.9200, -359.0246, 237.0064], [-1409069.24, -5347365.63, 3359092.25]
    latitude = math.asin(place[2] / np.linalg.norm(place))
    pad = pad_frame(latitude, math.atan2(place[1], place[0]))
    start = {
        "position": [float(np.linalg.norm(place)) - RADIUS, 0.0, 0.0],
        "velocity": pad.inv().apply(velocity).tolist(),
    }
    tables = {"initial": start, "plant": {"time_limit": 100.0}}
    ends = [
        stepped(scenario, ENGINE_OFF, 90.0, 0.5)["position"].values[-1]
        for scenario in (
            on_earth({"latitude_deg": math.degrees(latitude)}, **tables),
            on_a_stand(**tables),
        )
    ]
    round_, flat = (np.linalg.norm(planet_fixed(pad, end) - later) for end in ends)
    assert round_ < 100 and flat > 1300


@pytest.mark.parametrize("latitude", [0.0, -35.0, 90.0])
def test_a_powered_flight_is_that_of_newtons_law_in_an_inertial_frame(latitude):
    start = {
        "position": [9e4, -9e5, 5e5],
        "velocity": [300.0, 2000.0, 2500.0],
        "attitude": Rotation.from_rotvec([0.3, -0.5, 0.4]).as_quat(scalar_first=True).tolist(),
        "rate_deg": [1.0, -2.0, 1.5],
        "thrust": 5e3,
    }
    scenario = on_earth(
        {"latitude_deg": latitude, "rotation_rate": (spin := 5 * SPIN)},
        vehicle={"inertia": [500.0] * 3},
        initial=start,
    )
    end = stepped(scenario, Controls([5e3, 0, 0]), 60.0, 0.1).isel(time=-1)

    pad = pad_frame(math.radians(latitude))
    first, place = local_frame(pad, start["position"]), planet_fixed(pad, start["position"])

    def attitude(t):
        turned = Rotation.from_rotvec(np.radians(start["rate_deg"]) * t)
        return first * turn(start["attitude"]) * turned

    def newton(t, y):
        return [*y[3:], *attitude(t).apply([5, 0, 0]) - GM * y[:3] / np.linalg.norm(y[:3]) ** 3]

    velocity = first.apply(start["velocity"]) + np.cross([0, 0, spin], place)
    y = solve_ivp(newton, (0, 60), [*place, *velocity], "DOP853", rtol=1e-12, atol=1e-9).y[:, -1]
    pad = Rotation.from_rotvec([0, 0, 60 * spin]) * pad
    frame = local_frame(pad, end["position"].values)
    assert planet_fixed(pad, end["position"].values) == pytest.approx(y[:3], abs=1e-3)
    over_ground = y[3:] - np.cross([0, 0, spin], y[:3])
    assert frame.apply(end["velocity"].values) == pytest.approx(over_ground, abs=1e-4)
    assert (frame * turn(end["attitude"]) * attitude(60).inv()).magnitude() < 1e-7


def in_a_wind_tunnel(**fins):
    """The booster on fins, so heavy that it turns about a pivot, in 150 m/s of air."""
    return on_a_stand(
        vehicle={
            "wet_mass": 1e12,
            "inertia": [9e4, 3.2e6, 3.2e6],
            "center_of_pressure": [-2, 0, 0],
        },
        aero={"reference_area": 10.5, "axial": 0.8, "lateral": 4.0},
        engine={"max_thrust": 1e13},
        fins={"station": 24.0, "normal": 1.0, "max_deg": 20.0} | fins,
        environment={"gravity": 1e-6, "density": 1.225},
        initial={"velocity": [-150.0, 0.0, 0.0]},
        plant={"time_limit": 200.0},
    )


def deflected(degrees):
    return Controls([0, 0, 0], lit=False, fins=np.radians(degrees))


@pytest.mark.parametrize(("plane", "normal"), [(0, 1.0), (1, [[0.0, 2.0], [300 / 340, 0.0]])])
def test_fins_make_a_damped_oscillator_that_trims(plane, normal):
    """I θ̈ = κ V (24 δ − 16 θ) − 24² κ θ̇, where κ = ½ ρ V S."""
    scenario = in_a_wind_tunnel(normal=normal)
    if plane:
        assert scenario.environment.speed_of_sound == pytest.approx(340, abs=0.5)
    flight = stepped(scenario, deflected(0.1 * np.eye(2)[plane]), 20.0, 0.05)
    lean = np.degrees(np.arcsin(turn(flight["attitude"]).apply([1, 0, 0])[:, 1 + plane]))
    kappa, time = 0.5 * 1.225 * 150 * 10.5, flight["time"].values
    frequency, decay = math.sqrt(16 * kappa * 150 / 3.2e6), 24**2 * kappa / (2 * 3.2e6)
    damped = math.sqrt(frequency**2 - decay**2)
    ringing = np.cos(damped * time) + decay / damped * np.sin(damped * time)
    assert frequency == pytest.approx(0.8506, abs=1e-4)
    assert lean == pytest.approx(
        0.15 * (1 - np.exp(-decay * time) * ringing), abs=2e-3 if plane else 1e-5
    )


def test_fins_keep_to_their_stop_their_rate_and_their_lag():
    angles = stepped(in_a_wind_tunnel(max_rate_deg=10.0), deflected([50, -5]), 3.0)["fins_deg"]
    assert angles.sel(time=[0.3, 1.0, 3.0], method="nearest").values == pytest.approx(
        np.array([[3, -3], [10, -5], [20, -5]]), abs=0.11
    )
    angles = stepped(in_a_wind_tunnel(lag=0.2), deflected([4, 0]), 1.0)["fins_deg"]
    assert angles[:, 0].values == pytest.approx(
        4 * (1 - np.exp(-angles["time"].values / 0.2)), abs=1e-3
    )


def test_a_fall_through_exponential_air_is_that_of_allen_and_eggers():
    scenario = on_a_stand(
        aero={"reference_area": 0.2, "axial": 1.0, "lateral": 1.0},
        environment={
            "gravity": 1e-9,
            "atmosphere": "exponential",
            "density": 1.2,
            "scale_height": 7e3,
        },
        initial={"position": [4e4, 0.0, 0.0], "velocity": [-2000.0, 0.0, 0.0]},
    )
    flight = stepped(scenario, ENGINE_OFF, 20.0, 0.1)
    density = 1.2 * np.exp(-flight["position"].values[:, 0] / 7e3)
    speed = 2000 * np.exp(-0.2 * 7e3 * (density - density[0]) / (2 * 1000))
    assert speed[-1] < 1700
    assert -flight["velocity"].values[:, 0] == pytest.approx(speed, rel=1e-7)


def test_a_controller_ends_a_phase_without_an_until_by_switching_the_engine():
    phases = [{"name": "entry"}, {"name": "glide", "engine": {"lit": False}}, {"name": "burn"}]
    burn = Controls([3e5, 0, 0])
    flight = stepped(
        simlab.load("booster-fins", {"phases": phases}),
        lambda time: burn if 0.5 < time < 1 or time > 2 else ENGINE_OFF,
        3.0,
    )
    starts = flight["time"].values[np.searchsorted(flight["phase"], [1, 2])]
    assert starts == pytest.approx([1, 2])
    assert flight["thrust_magnitude"][-1] == pytest.approx(3e5, rel=1e-3)
