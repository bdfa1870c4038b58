"""Helpers for the tests, and a second statement of the equations of motion to check against."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import own_laws
import pytest
import tomli_w
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import simlab
from simlab.analysis.verdicts import succeeds
from simlab.campaign.datasets import runs_dataset
from simlab.campaign.journal import Entry
from simlab.campaign.worker import fly_task, simulate
from simlab.flight.dataset import dataset_of
from simlab.flight.runs import Tasks
from simlab.flight.software.library import STARTER
from simlab.planning.subproblem.sparse.conic import is_installed
from simlab.results.criteria import MUST_BE_ZERO
from simlab.results.quantities import METRICS, TOUCHDOWN_METRICS

ROOT = Path(__file__).parents[1]
INPUTS = ROOT / "tests" / "inputs"  # made-up numbers, in the shapes of users' files
# A subprocess imports the simlab that is under test, even if another one is installed.
_PATHS = (ROOT / "tests", Path(simlab.__file__).parents[1])
ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, _PATHS))}
SIMLAB = [sys.executable, "-m", "simlab"]

needs_qoco = pytest.mark.skipif(not is_installed("qoco"), reason="QOCO has no wheel here")

PERFECT = {"plant": {}, "navigation": {}}
FLEET = ("agile", "barely-hovers", "drone", "flip", "hop", "lunar", "overshoot")
PHASED = ("flip-phased", "hop-phased")
REAL = ("lunar-thrusters", "booster-transonic")
QUICK = {"guidance.law": "polynomial"}  # a flight in a few milliseconds
QUICKEST = {  # for the studies that take hundreds of flights
    "guidance": {"law": "own_laws:Drops", "period": 20.0, "control_period": 0.1},
    "initial": {"position": [8.0, 0.0, 0.0], "velocity": [-1.0, 0.0, 0.0]},
}

HOPPER = {
    "vehicle": {
        "wet_mass": 15,
        "dry_mass": 12,
        "inertia": [0.08, 1.6, 1.6],
        "gimbal_point": [-0.5, 0, 0],
    },
    "engine": {"specific_impulse": 180, "min_thrust": 70, "max_thrust": 230, "max_gimbal_deg": 8},
    "aero": {"reference_area": 0.03, "axial": 0.8, "lateral": 4},
    "environment": {"gravity": 9.81, "density": 1.2, "wind": [0, 3, 0]},
    "initial": {"position": [30, 8, 0], "velocity": [0, 0, 0], "attitude": [1, 0, 0, 0]},
    "limits": {"approach_cone_deg": 70, "max_tilt_deg": 20, "max_rate_deg": 45},
    "guidance": {},
    "navigation.position_sigma": 0.05,
    "requirements.propellant_left": None,
}


def command(*arguments, **options):
    words = [*SIMLAB, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, env=ENVIRONMENT, **options)


@contextmanager
def started(*words, env=ENVIRONMENT, **options):
    process = subprocess.Popen(list(map(str, words)), env=env, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def flown(name, settings):
    return simlab.fly(simlab.load(name, settings))


def same_results(a, b):
    """Bit for bit, attributes too, but for the wall-clock variables."""
    a, b = (
        each.drop_vars([n for n in each.data_vars if n.endswith("_seconds")]) for each in (a, b)
    )
    xr.testing.assert_identical(a, b)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def points_of(result):
    names = ("mass", "position", "velocity", "attitude")
    rate = np.radians(result["rate_deg"].values)
    torque = result.get("torque", 0 * result["thrust"]).values
    return np.column_stack(
        [*(result[name].values for name in names), rate, result["thrust"].values, torque]
    )


def turn(quaternions):
    return Rotation.from_quat(np.asarray(quaternions), scalar_first=True)


def as_matrix(inertia):
    return np.diag(inertia) if np.ndim(inertia) == 1 else np.array(inertia)


def paper_dynamics(scenario, x, control):
    """Written from the paper with matrices and scipy's rotations; it shares no code with simlab."""
    vehicle, engine, air, aero = (
        scenario.vehicle,
        scenario.engine,
        scenario.environment,
        scenario.aero,
    )
    m, v, q, w = x[0], x[4:7], x[7:11], x[11:14]
    to_inertial = turn(q).as_matrix()
    thrust, moment, rcs = control[:3], control[3:], scenario.rcs
    burned = np.clip((vehicle.wet_mass - m) / (vehicle.wet_mass - vehicle.dry_mass), -0.2, 1)
    inertia, shift = as_matrix(vehicle.inertia), burned * np.array(vehicle.dry_center_of_mass)
    inertia = inertia + burned * (as_matrix(vehicle.dry_inertia or vehicle.inertia) - inertia)
    density, ambient = air.density, air.pressure
    if air.atmosphere == "standard":  # the troposphere
        kelvin = 288.15 - 0.0065 * (up := air.pad_elevation + x[1]) / (1 + up / 6356766)
        ambient = 101325 * (kelvin / 288.15) ** 5.255876
        density = ambient / (287.05307 * kelvin)
    force, relative = np.zeros(3), v - air.wind
    if aero:
        coefficients = np.diag([aero.axial, aero.lateral, aero.lateral])
        pressure = 0.5 * density * np.linalg.norm(relative) * aero.reference_area
        force = -pressure * coefficients @ to_inertial.T @ relative
    omega = np.array(
        [
            [0, -w[0], -w[1], -w[2]],
            [w[0], 0, w[2], -w[1]],
            [w[1], -w[2], 0, w[0]],
            [w[2], w[1], -w[0], 0],
        ]
    )
    torque = moment + np.cross(vehicle.gimbal_point - shift, thrust)
    torque += np.cross(vehicle.center_of_pressure - shift, force)
    firing = 0.0
    if rcs and rcs.specific_impulse:
        force_of_thrusters = np.abs(moment).sum() / (rcs.arm or -vehicle.gimbal_point[0])
        firing = force_of_thrusters / (rcs.specific_impulse * air.standard_gravity)
    exhaust_speed = engine.specific_impulse * air.standard_gravity
    return np.concatenate(
        [
            [-(np.linalg.norm(thrust) + ambient * engine.nozzle_area) / exhaust_speed - firing],
            v,
            to_inertial @ (thrust + force) / m - [air.gravity, 0, 0],
            omega @ q / 2,
            np.linalg.solve(inertia, torque - np.cross(w, inertia @ w)),
        ]
    )


def integrated(scenario, times, points, samples=1):
    """The states at so many samples in each interval, by scipy from the first point."""

    def slope(t, x):
        return paper_dynamics(
            scenario, x, np.array([np.interp(t, times, u) for u in points[:, 14:].T])
        )

    states = [points[0, :14]]
    for span in pairwise(times):
        at = np.linspace(*span, samples + 1)[1:]
        states += [*solve_ivp(slope, span, states[-1], "DOP853", at, rtol=1e-10, atol=1e-11).y.T]
    return np.array(states)


def actuator_rates(times, thrust):
    """The fastest gimbal (in degrees) and throttle in each interval, by dense differences."""
    shares = np.linspace(0, 1, 2001)[:, None, None]
    dense = thrust[:-1] + shares * np.diff(thrust, axis=0)
    size, step = np.linalg.norm(dense, axis=2), np.diff(times) / 2000
    turned = np.linalg.norm(np.diff(dense / size[..., None], axis=0), axis=2)
    return np.degrees(turned.max(axis=0) / step), np.abs(np.diff(size, axis=0)).max(axis=0) / step


def drawn(name, values, settings=None, noise=0):
    """The record of a run whose truth has `values` that guidance is not told."""
    task = Tasks(simlab.load(name, settings)).make(0, values, noise)
    return dataset_of(simulate(task))


def assert_succeeds(flight):
    assert (flight.attrs["outcome"], flight.attrs["unmet_requirements"]) == ("touchdown", "")


def made_up_runs(count, seed=0, settings=None, miss=None):
    """Runs whose miss follows the east wind, without flying any."""
    scenario = simlab.load("mars", {"campaign.runs": count} | (settings or {}))
    rng = np.random.default_rng(seed)

    def entry(run):
        wind, mass = [0.0, *rng.normal(0, 8, 2).tolist()], rng.normal(1905, 19)
        east, north = 0.1 * wind[1] + 0.1 * rng.normal(), 0.2 * rng.normal()
        metrics = dict.fromkeys(METRICS, 0.3) | {
            "miss_east": east,
            "miss_north": north,
            "solves": 9,
            "failed_solves": 0,
            **dict.fromkeys(MUST_BE_ZERO, 0),
        }
        metrics |= {"miss_distance": np.hypot(east, north), "propellant_left": mass - 1660}
        if miss is not None:
            metrics["miss_distance"] = miss[run]
        outcome = "touchdown" if np.isfinite(metrics["miss_distance"]) else "timeout"
        metrics |= {} if outcome == "touchdown" else dict.fromkeys(TOUCHDOWN_METRICS, np.nan)
        values = {"environment.wind": wind, "vehicle.wet_mass": mass}
        return Entry(run, succeeds(scenario, outcome, metrics), outcome, "", metrics, values)

    return runs_dataset(scenario, map(entry, range(count)), "no library")


def scripted(name, settings, *rows):
    """A flight with perfect navigation, under these times, thrusts and torques."""
    own_laws.Script.rows = rows
    return flown(name, PERFECT | {"guidance": {"law": "own_laws:Script"}} | settings)


class InThisProcess:
    """A dispatcher for tests of the folder, which need not wait for a process to start."""

    libraries, flown = "numpy 1", 0

    def results(self, tasks):
        for task in tasks:
            self.flown += 1
            yield fly_task(task)._replace(libraries=self.libraries)

    def close(self):
        pass


def on_a_stand(**tables):
    """A vehicle of constant mass, high above the ground in a vacuum, with these tables changed."""
    base = {
        "vehicle": {
            "wet_mass": 1000.0,
            "dry_mass": 500.0,
            "inertia": [400.0, 2000.0, 2000.0],
            "gimbal_point": [-2.0, 0.0, 0.0],
        },
        "engine": {
            "specific_impulse": "inf",
            "min_thrust": 0.0,
            "max_thrust": 40e3,
            "max_gimbal_deg": 10.0,
        },
        "environment": {"gravity": 9.80665},
        "initial": {"position": [5e4, 0.0, 0.0], "velocity": [0.0, 0.0, 0.0]},
        "target": {"descent_speed": 1.0},
        "limits": {"approach_cone_deg": 90.0, "max_tilt_deg": 180.0},
        "guidance": {"control_period": 0.02},
    }
    merged = {name: base[name] | each if name in base else each for name, each in tables.items()}
    Path("stand.toml").write_text(tomli_w.dumps(base | merged))
    return simlab.load("stand.toml")


ENGINE_OFF = simlab.Controls([0, 0, 0], lit=False)


def stepped(scenario, controls, duration, dt=0.01, run=None):
    """The flight under some controls, or under those that a function of the time gives."""
    sim = simlab.Simulation(scenario)
    sim.reset(run)
    for step in range(round(duration / dt)):
        if not sim.done:
            sim.step(controls(step * dt + 1e-9) if callable(controls) else controls, dt)
    return sim.result()


needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


def built(source, *flags, out="libfsw.so", header=STARTER):
    """The path of a library that is built from a C file."""
    words = ["cc", "-shared", "-fPIC", f"-I{header}", *flags, "-o", out, source, "-lm"]
    subprocess.run(words, check=True)
    return str(Path(out).absolute())
