"""Case (B) as one nonlinear program in CasADi, for IPOPT: multiple shooting, exact Hessian."""

import math
import time

import casadi as ca
import numpy as np

NODES = 20
INERTIA = ca.DM([0.00336, 0.168, 0.168])


def slope(x, thrust):
    m, v, w, u, rate = x[0], x[4:7], x[7], x[8:11], x[11:]
    force = thrust + 2 * ca.cross(u, w * thrust + ca.cross(u, thrust))
    torque = ca.cross(ca.DM([-0.25, 0, 0]), thrust) - ca.cross(rate, INERTIA * rate)
    return ca.vertcat(
        -ca.norm_2(thrust) / (30 * 9.80665),
        v,
        force / m - ca.DM([1, 0, 0]),
        -ca.dot(u, rate) / 2,
        (w * rate + ca.cross(u, rate)) / 2,
        torque / INERTIA,
    )


def interval(x, first, last, h):
    """One Runge-Kutta step: enough for a valid plan, and the quickest for IPOPT."""
    k1 = slope(x, first)
    k2 = slope(x + h / 2 * k1, (first + last) / 2)
    k3 = slope(x + h / 2 * k2, (first + last) / 2)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + h * k3, last))


def solve(repeats):
    """The median time of the solver's call alone, its iterations, and the plan."""
    z, burn = ca.SX.sym("z", 17, NODES), ca.SX.sym("burn")
    zero, positive = [], []
    for k in range(NODES):
        r, tilt, rate, thrust = z[1:4, k], z[9:11, k], z[11:14, k], z[14:, k]
        positive += [
            ca.sumsqr(thrust) - 1.5**2,
            6.5**2 - ca.sumsqr(thrust),
            (math.tan(math.radians(20)) * thrust[0]) ** 2 - ca.sumsqr(thrust[1:]),
        ]
        if k < NODES - 1:
            reached = interval(z[:14, k], thrust, z[14:, k + 1], burn / (NODES - 1))
            # The last norm and roll rate follow from the others, and would make the rows dependent.
            rows = [i for i in range(14) if k < NODES - 2 or i not in (7, 11)]
            zero.append((reached - z[:14, k + 1])[rows])
            positive += [
                (math.tan(math.radians(75)) * r[0]) ** 2 - ca.sumsqr(r[1:]),
                0.5 - ca.sumsqr(tilt),
                math.radians(28.6) ** 2 - ca.sumsqr(rate),
            ]
    zero = ca.vertcat(*zero, ca.sumsqr(z[7:11, 0]) - 1)

    start = [2, 5.33, 4.5, 0, -0.5, -2.5, 0.25, 1, 0, 0, 0, 0, 0, 0, 2, 0, 0]
    end = [1.95, 0, 0, 0, -0.1, 0, 0, 1, 0, 0, 0, 0, 0, 0, 2, 0, 0]
    guess = np.linspace(start, end, NODES)
    low, high = np.full((2, NODES, 17), [[[-np.inf]], [[np.inf]]])
    low[:, [0, 1, 14]] = 1, 0, 0
    for node, fixed in ((0, [*range(7), 11, 12, 13]), (-1, range(1, 14))):
        low[node, fixed] = high[node, fixed] = guess[node, fixed]
    program = {
        "x": ca.vertcat(ca.vec(z), burn),
        "f": -25 * z[0, -1],
        "g": ca.vertcat(zero, *positive),
    }
    options = {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-4,
        "constr_viol_tol": 1e-6,
        "mu_strategy": "adaptive",
    }
    solver = ca.nlpsol("landing", "ipopt", program, {"ipopt": options, "print_time": False})
    upper = [0] * zero.numel() + [np.inf] * len(positive)
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        x = solver(
            x0=np.append(guess, 5), lbx=np.append(low, 1), ubx=np.append(high, 10), lbg=0, ubg=upper
        )["x"]
        seconds.append(time.perf_counter() - started)
    x = x.full().ravel()
    return (
        np.median(seconds),
        solver.stats()["iter_count"],
        np.linspace(0, x[-1], NODES),
        x[:-1].reshape(NODES, 17),
    )
