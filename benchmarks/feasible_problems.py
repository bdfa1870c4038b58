"""Seeded landing problems that are feasible by construction, without any planner.

A random smooth thrust history over 20 nodes is corrected by least squares until the vehicle ends
upright, still and at the target speed. The path is moved so that it ends on the pad, and every
limit is then drawn around it, from 3% clear to generous. That path is the witness.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from simlab import Scenario
from simlab.model.building import model_of
from simlab.model.geometry import length, off_axis_deg, tilt_deg
from simlab.model.state import ATTITUDE, MASS, POINT, POSITION, RATE, THRUST, VELOCITY
from simlab.planning.propagation.integration import fly_through
from simlab.planning.trajectory import Trajectory

KINDS = ("general", "at rest", "planar", "above the pad", "weak control", "given attitude")
NODES = 20


def feasible_problem(seed):
    """Returns the kind of problem, its scenario, and the witness."""
    rng = np.random.default_rng([2024, seed])
    kind = KINDS[seed % len(KINDS)]
    while True:
        tables = _vehicle(rng, kind)
        witness = _witness(rng, kind, tables)
        if witness is not None:
            _enclose(rng, kind, tables, witness[1])
            return kind, Scenario.model_validate(tables), Trajectory(*witness[::-1])


def _vehicle(rng, kind):
    mass = 10 ** rng.uniform(1, 5)
    size = (mass / 60) ** (1 / 3) * rng.uniform(1, 3)
    pitch = mass * size**2 / 12
    yaw = pitch * (1.0 if rng.random() < 0.7 else rng.uniform(0.9, 1.1))
    arm = size * (rng.uniform(0.03, 0.1) if kind == "weak control" else rng.uniform(0.25, 0.5))
    tables = {
        "vehicle": {
            "wet_mass": mass,
            "dry_mass": 0.01 * mass,
            "inertia": [pitch * rng.uniform(0.12, 1.0), pitch, yaw],
            "gimbal_point": [-arm, 0.0, 0.0],
            "center_of_pressure": [arm * rng.uniform(-0.1, 0.3), 0.0, 0.0],
        },
        "engine": {
            "specific_impulse": rng.uniform(180, 350),
            "min_thrust": 1.0,
            "max_thrust": 2.0,
            "max_gimbal_deg": 10.0,
        },
        "environment": {"gravity": rng.uniform(1.62, 9.81)},
        "initial": {"position": [1.0, 0.0, 0.0], "velocity": [0.0, 0.0, 0.0]},
        "target": {"descent_speed": rng.uniform(0.3, 2.0)},
        "limits": {"approach_cone_deg": 80.0, "max_tilt_deg": 80.0, "max_rate_deg": 10.0},
    }
    if rng.random() < 0.5:
        area = np.pi * (size / 8) ** 2
        tables["aero"] = {"reference_area": area, "axial": 0.8, "lateral": rng.uniform(0.8, 4.0)}
        tables["environment"]["density"] = rng.choice([0.02, 0.4, 1.2])
        if kind in ("general", "weak control", "given attitude"):
            tables["environment"]["wind"] = [0.0, *rng.normal(0, 4, 2)]
    return tables


def _witness(rng, kind, tables):
    model = model_of(Scenario.model_validate(tables))
    mass, gravity = tables["vehicle"]["wet_mass"], model.gravity
    duration = rng.uniform(4, 12) * mass**0.1 * (9.81 / gravity) ** 0.3
    times = np.linspace(0, duration, NODES)
    shapes = np.cos(np.pi * np.outer(times / duration, np.arange(4)))
    sideways = {"planar": [1, 0], "above the pad": [0, 0]}.get(kind, [1, 1])
    at_rest = kind == "at rest" or (kind == "above the pad" and rng.random() < 0.4)
    lift = 1.0 if at_rest else rng.uniform(1.1, 2.2)
    axial = np.array([lift, -rng.uniform(0.15, 0.45) * lift, *rng.normal(0, 0.05, 2)])
    lean = rng.normal(0, 0.3, 2) * sideways
    side_size = model.inertia[1][1] / -model.gimbal_point[0] / duration**2
    side = rng.normal(0, 2.0, (4, 2)) * sideways
    speed_size = gravity * duration
    velocity = np.array([1 - lift, *(-0.5 * lift * lean)]) * (not at_rest)
    first = np.concatenate([axial, lean, side.ravel(), velocity, [0.0]])
    free = np.concatenate(
        [
            np.ones(4),
            sideways,
            np.tile(sideways, 4),
            np.array([1, *sideways]) * (not at_rest),
            sideways[1:],
        ]
    )

    def fly(change):
        values = first + free * change
        points = np.zeros((NODES, POINT))
        points[0, MASS], points[0, VELOCITY] = mass, speed_size * values[14:17]
        turn = Rotation.from_rotvec([values[17], -values[5], values[4]])
        points[0, ATTITUDE] = turn.as_quat(scalar_first=True)
        points[:, THRUST] = np.column_stack(
            [mass * gravity * shapes @ values[:4], side_size * shapes @ values[6:14].reshape(4, 2)]
        )
        return fly_through(model, times, points, 1, 16)

    def residual(change):
        end = fly(change)[-1]
        speed = end[VELOCITY] + [tables["target"]["descent_speed"], 0, 0]
        parts = [speed / speed_size, end[ATTITUDE][1:], end[RATE][1:] * duration / 4]
        return np.nan_to_num(np.concatenate(parts), nan=1e3, posinf=1e3, neginf=1e3)

    change = least_squares(lambda c: np.append(residual(c), 1e-3 * c), 0 * first, max_nfev=30).x
    for _ in range(4):  # Newton steps of least norm finish the job
        now = residual(change)
        slopes = np.array([residual(change + step) - now for step in 1e-7 * np.eye(len(first))])
        change -= np.linalg.lstsq(slopes.T / 1e-7, now, rcond=1e-6)[0]
    points = fly(change)
    points[:, POSITION] -= points[-1, POSITION]
    sensible = (
        np.abs(residual(change)).max() < 1e-9
        and points[:, THRUST.start].min() > 0.25 * mass * gravity
        and off_axis_deg(points[:, THRUST]).max() < 20
        and off_axis_deg(points[:-1, POSITION]).max() < 80
        and tilt_deg(points).max() < 70
    )
    return (times, points) if sensible else None


def _enclose(rng, kind, tables, points):
    tight = rng.random() < 0.4

    def around(used, generous, most):
        room = rng.uniform(1.03, 1.3) if tight else rng.uniform(1.1, 2.0)
        return float(min(max(used * room, generous * (0.1 if tight else 1.0)), most))

    thrust = length(points[:, THRUST])
    mass = points[0, MASS]
    tables["vehicle"]["dry_mass"] = mass - around(mass - points[-1, MASS], 0.0, 0.8 * mass)
    weak = kind == "weak control"
    tables["engine"].update(
        min_thrust=thrust.min() / around(1.0, 0.0, 2.0),
        max_thrust=around(thrust.max(), 0.0, np.inf),
        max_gimbal_deg=around(off_axis_deg(points[:, THRUST]).max(), 1.0 if weak else 8.0, 30.0),
    )
    tables["limits"] = {
        "approach_cone_deg": around(off_axis_deg(points[:-1, POSITION]).max(), 45.0, 88.0),
        "max_tilt_deg": around(tilt_deg(points).max(), 30.0, 90.0),
        "max_rate_deg": around(np.degrees(length(points[:, RATE]).max()), 3 if weak else 15, 360),
    }
    tables["initial"] = {
        "position": points[0, POSITION].tolist(),
        "velocity": points[0, VELOCITY].tolist(),
    }
    if kind == "given attitude":
        tables["initial"]["attitude"] = points[0, ATTITUDE].tolist()
