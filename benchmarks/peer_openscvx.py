"""Case (B) in OpenSCvx 0.5.2. It runs in an environment of its own, and prints one line of JSON.

Settings: QOCO, a uniform time grid, constraints at the nodes, a constant proximal weight. It
reports every iterate, so that the benchmark can stop it at the first one that is good enough.
"""

import contextlib
import json
import sys
import time

import numpy as np
import openscvx as ox

NODES, ITERATIONS = 20, 60
PROXIMAL_WEIGHTS = (1e-3, 3e-4, 1e-4)
INERTIA = np.array([0.00336, 0.168, 0.168])


def state(name, low, high, first, last):
    variable = ox.State(name, shape=(len(first),))
    variable.min, variable.max = np.full(len(first), low), np.full(len(first), high)
    variable.initial, variable.final = first, last
    ends = [[v[1] if isinstance(v, tuple) else v for v in end] for end in (first, last)]
    variable.guess = np.linspace(*ends, NODES)
    return variable


def pose():
    upright = [1.0, 0.0, 0.0, 0.0]
    m = state("mass", 1.0, 2.0, [2.0], [("maximize", 1.95)])
    r = state("position", -10.0, 10.0, [5.33, 4.5, 0.0], [0.0, 0.0, 0.0])
    v = state("velocity", -5.0, 5.0, [-0.5, -2.5, 0.25], [-0.1, 0.0, 0.0])
    q = state("attitude", -1.0, 1.0, [("free", each) for each in upright], upright)
    w = state("rate", -0.5, 0.5, [0.0, 0.0, 0.0], [0.0, 0.0, 0.0])
    thrust = ox.Control("thrust", shape=(3,))
    thrust.min, thrust.max = np.full(3, -6.5), np.full(3, 6.5)
    thrust.scaling_min, thrust.scaling_max = -np.ones(3), np.ones(3)
    thrust.guess = np.tile([2.0, 0.0, 0.0], (NODES, 1))

    norm, skew = ox.linalg.Norm, ox.spatial.SSM
    torque = skew(np.array([-0.25, 0.0, 0.0])) @ thrust - skew(w) @ (INERTIA * w)
    dynamics = {
        "mass": -norm(thrust) / (30 * 9.80665),
        "position": v,
        "velocity": ox.spatial.QDCM(q) @ thrust / m[0] - np.array([1.0, 0.0, 0.0]),
        "attitude": 0.5 * ox.spatial.SSMP(w) @ q,
        "rate": torque / INERTIA,
    }
    convex = [
        m >= 1.0,
        norm(r[1:]) <= np.tan(np.radians(75)) * r[0],
        norm(q[2:]) <= np.sin(np.radians(45)),
        norm(w) <= np.radians(28.6),
        norm(thrust) <= 6.5,
        np.cos(np.radians(20)) * norm(thrust) <= thrust[0],
    ]
    return ox.Problem(
        dynamics=dynamics,
        states=[m, r, v, q, w],
        controls=[thrust],
        time=ox.Time(initial=0.0, final=("free", 5.0), min=0.0, max=10.0, uniform_time_grid=True),
        constraints=[*(each.convex() for each in convex), norm(thrust) >= 1.5],
        N=NODES,
        float_dtype="float64",
        algorithm={
            "autotuner": "ConstantProximalWeight",
            "lam_cost": 1.0,
            "lam_vc": 10.0,
            "lam_vb": 10.0,
            "lam_prox": 0.001,
        },
    )


def iterates(problem, proximal_weight):
    """Each iterate, with the time taken to reach it."""
    problem.algorithm.lam_prox = proximal_weight
    problem.reset()
    seconds = 0.0
    for _ in range(ITERATIONS):
        started = time.perf_counter()
        problem.step()
        seconds += time.perf_counter() - started
        x, u = np.asarray(problem.state.x), np.asarray(problem.state.u)
        points = np.hstack([x[:, :14], u[:, :3]])
        yield {"seconds": seconds, "times": x[:, 14].tolist(), "points": points.tolist()}


def main():
    problem = pose()
    problem.settings.dev.printing = False
    problem.initialize()
    list(iterates(problem, PROXIMAL_WEIGHTS[0]))  # this one compiles
    return {weight: list(iterates(problem, weight)) for weight in PROXIMAL_WEIGHTS}


if __name__ == "__main__":
    with contextlib.redirect_stdout(sys.stderr):
        measured = main()
    print(json.dumps(measured))
