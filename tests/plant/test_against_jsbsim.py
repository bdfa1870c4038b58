"""The plant's own commands, flown again in JSBSim over a planet so large that it is flat.

JSBSim is given point masses, from which it finds the centre of mass and the inertia itself. Like
simlab, it leaves out the rates at which those change.
"""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import as_matrix, scripted, turn

import simlab
from simlab.model.atmosphere import standard_air

jsbsim = pytest.importorskip("jsbsim")  # it has no wheel for Linux on ARM

FOOT, POUND, G0, RADIUS = 0.3048, 0.45359237, 9.80665, 1e10
TO_NED = Rotation.from_matrix([[0, 0, 1], [0, 1, 0], [-1, 0, 0]])
TO_STRUCTURE = np.array([-1, 1, -1]) / 0.0254  # its own frame for places, in inches
BELOW = 1000.0  # its ground, from the pad


def located(place, name=""):
    x, y, z = place * TO_STRUCTURE
    return f'<location {name} unit="IN"><x>{x}</x><y>{y}</y><z>{z}</z></location>'


def simulator(gimbal_point=(0, 0, 0), gravity=None):
    origin, loads = located(np.zeros(3)), ""
    for i, (x, y, z) in enumerate(np.eye(3)):
        along = f"<direction><x>{x}</x><y>{y}</y><z>{z}</z></direction>"
        loads += f'<force name="t{i}" frame="BODY">{located(np.array(gimbal_point))}{along}</force>'
        loads += f'<moment name="m{i}" frame="BODY">{along}</moment>'
    masses = f'<pointmass><weight unit="LBS">1</weight>{origin}</pointmass>' * 6
    Path("aircraft/lander").mkdir(parents=True)
    Path("aircraft/lander/lander.xml").write_text(
        '<fdm_config name="lander" version="2.0" release="ALPHA">'
        "<metrics><wingarea>1</wingarea><wingspan>1</wingspan><chord>1</chord></metrics>"
        "<mass_balance><ixx>1e-9</ixx><iyy>1e-9</iyy><izz>1e-9</izz>"
        f"""<emptywt unit="LBS">1e-9</emptywt>{located(np.zeros(3), 'name="CG"')}{masses}"""
        f"</mass_balance><ground_reactions/><external_reactions>{loads}</external_reactions>"
        "<aerodynamics/></fdm_config>"
    )
    jsbsim.FGJSBBase().debug_lvl = 0
    fdm = jsbsim.FGFDMExec(str(Path.cwd()))
    if gravity:
        axes = "".join(
            f'<{a}_axis unit="M">{RADIUS}</{a}_axis>' for a in ("semimajor", "semiminor")
        )
        Path("flat.xml").write_text(
            f'<planet name="flat">{axes}<rotation_rate unit="RAD/SEC">0</rotation_rate>'
            f'<GM unit="FT3/SEC2">{gravity * RADIUS**2 / FOOT**3}</GM><J2>0</J2></planet>'
        )
        fdm.load_planet(str(Path("flat.xml").absolute()), False)
    fdm.load_model("lander")
    return fdm


def six_masses(vehicle, mass):
    """For each mass, the places of three pairs that have its centre and its inertia."""
    burned = (vehicle.wet_mass - mass)[:, None, None] / (vehicle.wet_mass - vehicle.dry_mass)
    inertia = (1 - burned) * as_matrix(vehicle.inertia) + burned * as_matrix(vehicle.dry_inertia)
    moments, axes = np.linalg.eigh(inertia)
    squares = 3 * (moments.sum(axis=1, keepdims=True) / 2 - moments) / mass[:, None]
    arms = np.sqrt(squares)[..., None] * axes.swapaxes(1, 2)
    return burned * vehicle.dry_center_of_mass + np.hstack([arms, -arms])


def flown_again(scenario, flight, steps=10_000):
    times, step = np.linspace(0, float(flight["time"][-1]), steps + 1, retstep=True)
    thrust, torque = (
        np.column_stack([np.interp(times, flight["time"], each) for each in flight[name].values.T])
        for name in ("commanded_thrust", "commanded_torque")
    )
    flow = np.linalg.norm(thrust, axis=1) / scenario.engine.specific_impulse / G0
    flow += np.abs(torque).sum(axis=1) / scenario.rcs.arm / scenario.rcs.specific_impulse / G0
    mass = scenario.vehicle.wet_mass - step * (np.cumsum(flow) - (flow[0] + flow) / 2)

    fdm, start = (
        simulator(scenario.vehicle.gimbal_point, scenario.environment.gravity),
        flight.isel(time=0),
    )
    fdm.set_dt(step)
    for name in (
        "rate/rotational",
        "rate/translational",
        "position/rotational",
        "position/translational",
    ):
        fdm[f"simulation/integrator/{name}"] = 3  # Adams-Bashforth 2; its default is Euler's
    up, east, north = start["position"].values
    fdm["ic/lat-gc-rad"], fdm["ic/long-gc-rad"] = north / RADIUS, east / RADIUS
    fdm["ic/h-sl-ft"] = (up + BELOW) / FOOT
    angles = (TO_NED * turn(start["attitude"])).as_euler("ZYX")
    fdm["ic/psi-true-rad"], fdm["ic/theta-rad"], fdm["ic/phi-rad"] = angles
    fdm["ic/vn-fps"], fdm["ic/ve-fps"], fdm["ic/vd-fps"] = (
        TO_NED.apply(start["velocity"].values) / FOOT
    )
    fdm["ic/p-rad_sec"], fdm["ic/q-rad_sec"], fdm["ic/r-rad_sec"] = np.radians(
        start["rate_deg"].values
    )

    names = [f"external_reactions/t{i}/magnitude" for i in range(3)]
    names += [f"external_reactions/m{i}/magnitude-lbsft" for i in range(3)]
    names += [f"inertia/pointmass-weight-lbs[{i}]" for i in range(6)]
    names += [f"inertia/pointmass-location-{a}-inches[{i}]" for i in range(6) for a in "XYZ"]
    nodes = [fdm.get_property_manager().get_node(name) for name in names]
    places = (six_masses(scenario.vehicle, mass) * TO_STRUCTURE).reshape(len(mass), -1)
    pounds = np.repeat(mass[:, None] / 6 / POUND, 6, axis=1)
    rows = np.hstack([thrust / (POUND * G0), torque / (POUND * G0 * FOOT), pounds, places])
    for k, row in enumerate(rows.tolist()):
        for node, value in zip(nodes, row, strict=True):
            node.set_double_value(value)
        fdm.run() if k else fdm.run_ic()
    angles = [fdm[f"attitude/{name}-rad"] for name in ("psi", "theta", "phi")]
    across = (fdm[f"position/{name}-gc-rad"] * RADIUS for name in ("long", "lat"))
    position = np.array([fdm["position/h-sl-ft"] * FOOT - BELOW, *across])
    return position, TO_NED.inv() * Rotation.from_euler("ZYX", angles), mass[-1]


def test_a_lander_with_a_moving_centre_of_mass_a_full_inertia_and_thrusters():
    settings = {"engine.max_gimbal_deg": 1.0, "initial.rate_deg": [3, 1, -1]}
    scenario = simlab.load("lunar-thrusters", settings)
    plan = simlab.solve(scenario)
    flight = scripted("lunar-thrusters", settings, plan["time"], plan["thrust"], plan["torque"])
    assert abs(flight["torque"]).max("time").min() > 1

    position, attitude, mass = flown_again(scenario, flight)
    end, reach = flight.isel(time=-1), np.linalg.norm(scenario.initial.position)
    assert flight["miss_distance"] < 1e-4 * reach
    assert np.linalg.norm(position - end["position"].values) < 1e-4 * reach
    assert np.degrees((attitude.inv() * turn(end["attitude"])).magnitude()) < 0.01
    assert mass == pytest.approx(float(end["mass"]), abs=1e-3)


def test_the_standard_atmosphere_in_every_layer():
    fdm = simulator()
    for altitude in (0, 1500, 10e3, 15e3, 25e3, 40e3, 49e3, 60e3, 80e3):
        fdm["ic/h-sl-ft"] = altitude / FOOT
        fdm.run_ic()
        pressure = fdm["atmosphere/P-psf"] * POUND * G0 / FOOT**2
        density = fdm["atmosphere/rho-slugs_ft3"] * POUND * G0 / FOOT**4
        expected = density, pressure, fdm["atmosphere/a-fps"] * FOOT
        assert standard_air(float(altitude)) == pytest.approx(expected, rel=1e-4)
