"""Slosh against the published pendulum, the coupled frequency, and the conservation laws."""

import math

import numpy as np
import pytest
from support import ENGINE_OFF, on_a_stand, stepped, turn

import simlab
from simlab.model.slosh import Cylinder, pendulum_of

R, DENSITY, M, J, A = 1.83, 1141.0, 30e3, 3e6, 15.0
LIQUID, M1, LENGTH, Z1 = DENSITY * math.pi * R**3, 9494.459, 1.045238, 0.21118 * R
THRUST = simlab.Controls([(M + M1) * A, 0, 0])


@pytest.mark.parametrize(
    ("depth", "expected"),
    [
        (0.25, (0.78235, 0.00432, 1.26214)),
        (0.5, (0.66011, 0.03256, 0.74793)),
        (1, (0.43220, 0.21118, 0.57117)),
        (2, (0.22697, 0.96707, 0.54382)),
    ],
)
def test_the_pendulum_is_that_of_potential_flow(depth, expected):
    liquid = math.pi * depth
    mass, station, length, _ = pendulum_of(Cylinder(1.0, 0.0, 1.0, 1.0), liquid)
    assert (mass / liquid, station, length) == pytest.approx(expected, abs=6e-6)


def tanker(above, tank=(), **tables):
    """M and J are without the slosh mass, which rests so far `above` their centre."""
    inertia = J + M * M1 / (M + M1) * above**2
    vehicle = {
        "wet_mass": M + M1,
        "dry_mass": M + M1 - LIQUID,
        "inertia": [1e5, inertia, inertia],
        "gimbal_point": [-14.0, 0.0, 0.0],
    }
    keys = {"name": "lox", "radius": R, "floor": above * M / (M + M1) - Z1, "density": DENSITY}
    keys |= {"initial_slosh_deg": [0.05, 0.0]} | dict(tank)
    return on_a_stand(vehicle=vehicle, engine={"max_thrust": 1e6}, tanks=[keys], **tables)


def frequency_of(flight):
    time, angle = flight["time"].values, flight["lox_slosh_deg"].values[:, 0]
    k = np.flatnonzero(angle[:-1] * angle[1:] < 0)
    crossings = time[k] - angle[k] * (time[k + 1] - time[k]) / (angle[k + 1] - angle[k])
    return math.pi / np.diff(crossings).mean()


@pytest.mark.parametrize(("above", "expected"), [(0, 4.346558), (8, 4.709467), (-8, 4.628123)])
def test_the_coupled_frequency(above, expected):
    flight = stepped(tanker(above), THRUST, 5)
    assert frequency_of(flight) == pytest.approx(expected, rel=2e-6)
    assert "cautions" not in flight.attrs


def test_the_frequency_follows_the_acceleration_and_the_fill_and_the_swing_is_damped():
    vehicle = {"wet_mass": 1e9, "dry_mass": 1e9 - LIQUID, "inertia": [1e12] * 3}
    tank = {"name": "lox", "radius": R, "floor": 0.0, "density": DENSITY, "share": 0.5}
    tank |= {"damping": 0.03, "initial_slosh_deg": [0.5, 0.0]}
    scenario = on_a_stand(vehicle=vehicle, engine={"max_thrust": 1e10}, tanks=[tank])
    flight = stepped(scenario, simlab.Controls([4e9, 0, 0]), 15, 0.02)
    natural = math.sqrt(1.33703 * 4 / R)
    damped, time = natural * math.sqrt(1 - 0.03**2), flight["time"].values
    swing = np.cos(damped * time) + 0.03 * natural / damped * np.sin(damped * time)
    expected = 0.5 * np.exp(-0.03 * natural * time) * swing
    assert flight["lox_slosh_deg"].values[:, 0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("above", "grows"), [(-1.3, False), (-0.8, True), (6.8, True), (7.5, False)]
)
def test_an_attitude_loop_destabilizes_slosh_between_the_centres_of_mass_and_percussion(
    above, grows
):
    """The zone is −L < l < J / (M l_T), or −1.045 m to 7.143 m."""
    gimbal = {"vehicle.gimbal_point": [-14.0 - above * M1 / (M + M1), 0, 0]}
    tanker(above)
    sim = simlab.Simulation(simlab.load("stand.toml", gimbal))
    for _ in range(8000):
        state = sim.state
        angle = 2 * 2 * state.attitude[3] + 1.4 * state.rate[2]
        sim.step(simlab.Controls([THRUST.thrust[0], THRUST.thrust[0] * angle, 0]), 0.004)
    swing = abs(sim.result()["lox_slosh_deg"].values[:, 0])
    assert (swing[-1500:].max() > swing[2000:3500].max()) == grows


def test_on_the_pad_it_swings_as_in_a_fixed_tank():
    flight = stepped(tanker(0, initial={"position": [0.0, 50, 0]}), ENGINE_OFF, 6)
    assert frequency_of(flight) == pytest.approx(math.sqrt(9.80665 / LENGTH), rel=1e-5)
    assert "cautions" not in flight.attrs


def totals(sim):
    """The linear and angular momentum and the energy, from first principles."""
    state, vehicle = sim.state, sim._scenario.vehicle
    rotation, mass, inertia = turn(state.attitude), vehicle.wet_mass, np.diag(vehicle.inertia)
    points = []  # each slosh mass where it is, and less its point at rest
    for tank in (each for each in sim._flight.plant.effects if hasattr(each, "pendulum")):
        m, station, length, _ = tank.pendulum
        rest = np.array([station, 0, 0])
        place = rest + length * (np.array(tank.direction) + np.array([1, 0, 0]))
        points += [(m, place, np.array(tank.velocity)), (-m, rest, np.zeros(3))]
    linear, spin = mass * state.velocity, inertia @ state.rate
    angular = np.cross(state.position, linear) + rotation.apply(spin)
    energy = (linear @ state.velocity + spin @ state.rate) / 2
    for m, place, relative in points:
        velocity = state.velocity + rotation.apply(np.cross(state.rate, place) + relative)
        linear = linear + m * velocity
        angular = angular + m * np.cross(state.position + rotation.apply(place), velocity)
        energy += m * velocity @ velocity / 2
    return linear, angular, energy


def test_a_tumbling_vehicle_with_two_tanks_keeps_its_momentum_and_its_energy():
    tanks = [
        {
            "name": "a",
            "radius": 0.5,
            "floor": 0.4,
            "density": 1100.0,
            "share": 0.6,
            "initial_slosh_deg": [40, -25],
        },
        {
            "name": "b",
            "radius": 0.4,
            "floor": -1.2,
            "density": 800.0,
            "share": 0.4,
            "initial_slosh_deg": [-10, 70],
        },
    ]
    start = {"position": [100.0, 0, 0], "velocity": [1.0, 2, -1], "rate_deg": [30.0, -50, 20]}
    vehicle = {"inertia": [400.0, 2000, 2200]}
    sim = simlab.Simulation(
        on_a_stand(vehicle=vehicle, environment={"gravity": 0.0}, initial=start, tanks=tanks)
    )
    before = totals(sim)
    sim.step(ENGINE_OFF, 20)
    for first, last in zip(before, totals(sim), strict=True):
        assert np.linalg.norm(last - first) < 1e-7 * np.linalg.norm(first)
    flight = sim.result()
    assert abs(flight["velocity"][-1] - flight["velocity"][0]).max() > 0.02  # so they did couple
    assert flight["slosh_free_fall_time"] > 10 and flight["slosh_large_wave_time"] > 10
    assert "too little acceleration" in flight.attrs["cautions"]
    assert "slosh waves higher" in flight.attrs["cautions"]
