"""Feasible problems with rate limits, a triggered limit or phases, all drawn around a witness."""

import numpy as np
from feasible_problems import NODES, feasible_problem

from simlab import Scenario
from simlab.model.building import model_of
from simlab.model.geometry import (
    gimbal_rates_deg,
    in_body,
    length,
    off_axis_deg,
    throttle_rates,
    tilt_deg,
)
from simlab.model.state import CLIMB, HEIGHT, POSITION, RATE, THRUST, VELOCITY
from simlab.planning.propagation.integration import fly_through
from simlab.planning.trajectory import Trajectory

KINDS = ("rate limits", "a trigger", "two phases", "three phases")
SAMPLES = 20  # in each interval of the witness
GAUGES = {
    "speed": lambda points: length(points[:, VELOCITY]),
    "height": lambda points: points[:, HEIGHT],
    "range": lambda points: length(points[:, POSITION]),
    "tilt_deg": tilt_deg,
}


def harder_problem(seed):
    """Returns the kind of problem, its scenario, and the witness."""
    rng, kind = np.random.default_rng([2025, seed]), KINDS[seed % len(KINDS)]
    while True:
        _, scenario, witness = feasible_problem(int(rng.integers(10**6, 10**9)))
        dense = fly_through(model_of(scenario), witness.times, witness.points, SAMPLES, 2)
        tables = scenario.model_dump(mode="json", exclude_none=True)
        if kind == "rate limits" or rng.random() < 0.25:
            _add_rates(rng, tables, witness)
        if kind == "a trigger" and not _add_trigger(rng, tables, dense):
            continue
        if "phases" in kind:
            witness = _add_phases(rng, tables, witness, dense, 2 if "two" in kind else 3)
        return kind, Scenario.model_validate(tables), witness


def _around(rng, used, least=0.0, most=np.inf):
    return float(np.clip(used * rng.uniform(1.03, 1.5), least, most))


def _add_rates(rng, tables, witness):
    along = witness.times, witness.points
    tables["engine"]["max_gimbal_rate_deg"] = _around(rng, gimbal_rates_deg(*along).max(), 0.01)
    tables["engine"]["max_throttle_rate"] = _around(rng, throttle_rates(*along).max())


def _add_trigger(rng, tables, dense):
    """False if the witness points so far off that no such limit would hold."""
    if rng.random() < 0.5:
        key, trigger = "angle_of_attack", "above_speed"
        vectors = tables["environment"]["wind"] - dense[:, VELOCITY]
    else:
        key, trigger, vectors = "line_of_sight", "beyond_range", dense[:, POSITION]
    sizes = length(vectors)
    threshold = rng.uniform(0.3, 0.9) * sizes.max()
    angle = off_axis_deg(in_body(dense, vectors))[sizes > 0.97 * threshold].max()
    tables["limits"][key] = {trigger: threshold, "max_deg": _around(rng, angle, 1.0, 89.0)}
    return angle < 55


def _add_phases(rng, tables, witness, dense, count):
    cuts = np.sort(rng.choice(np.arange(4, NODES - 3, 3), count - 1, replace=False))
    edges, tables["phases"] = [0, *cuts.tolist(), NODES - 1], []
    for index in range(count):
        its = dense[edges[index] * SAMPLES : edges[index + 1] * SAMPLES + 1]
        thrust = length(its[:, THRUST])
        engine = {
            "min_thrust": thrust.min() / _around(rng, 1.0),
            "max_thrust": _around(rng, thrust.max()),
        }
        limits = {
            "max_tilt_deg": _around(rng, tilt_deg(its).max(), 2.0),
            "max_rate_deg": _around(rng, np.degrees(length(its[:, RATE]).max()), 1.0),
            "max_speed": _around(rng, length(its[:, VELOCITY]).max()),
            "max_descent_speed": _around(rng, -its[:, CLIMB].min(), 0.1),
        }
        phase = {
            "name": f"phase {index}",
            "limits": {k: v for k, v in limits.items() if rng.random() < 0.4},
        }
        phase["engine"] = engine if rng.random() < 0.6 else {}
        tables["phases"].append(phase | ({"until": _until(rng, its)} if index < count - 1 else {}))
    rows = np.sort([*range(NODES), *cuts])
    firsts = (0, *(cuts + np.arange(1, count)).tolist())
    return Trajectory(witness.points[rows], witness.times[rows], 0.0, firsts)


def _until(rng, points):
    """A gauge serves only if the witness first reaches its value at the end, from well off."""
    waypoint = {"position": points[-1, POSITION].tolist()}
    options = [None, waypoint, waypoint | {"velocity": points[-1, VELOCITY].tolist()}]
    for name, read in GAUGES.items():
        values = read(points)
        gaps = values[:-1] - values[-1]
        if (gaps * gaps[0] > 0).all() and abs(gaps[0]) > 0.1 * values[-1] > 0.01:
            options.append({name: float(values[-1])})
    return options[rng.integers(len(options))]
