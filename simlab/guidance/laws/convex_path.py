"""The fuel-optimal path of a point mass that turns slowly, in air.

The program is Açıkmeşe and Ploen's: u = T/m, σ ≥ ‖u‖ and z = ln m make the thrust's limits convex.
The air, the angular velocity of u and the time to go are linearized about the last path. The gate
and all limits but the greatest thrust are soft, so that there is always a best effort.
"""

import math

import numpy as np

from simlab.guidance.laws.approach import Approach, air_effect, clearance
from simlab.guidance.laws.staged_program import (
    EXCESS,
    HERE,
    MISS,
    NEXT,
    OFF_SITE,
    ONE,
    SIGMA,
    STAGE,
    STRETCH,
    THIRD,
    USED,
    Cost,
    R,
    Rows,
    U,
    V,
    W,
    Z,
    fixed,
    minimize,
    of_next,
    within,
)
from simlab.guidance.laws.thrust_spline import Spline
from simlab.model.geometry import length
from simlab.numerics.compiled import jit
from simlab.numerics.packs import zeros
from simlab.numerics.vectors import UP, ZERO, add, norm, read, sub, times, unit, write
from simlab.planning.subproblem.sparse.conic import ConicSolver
from simlab.support.arrays import Array

# Costs, against the velocity that the last path's thrust adds in the time to go. A path uses its
# margins before it gives up the site, and the site before the height, the velocity and the limits.
USED_COST, OFF_SITE_COST, MISS_COST, EXCESS_COST = 0.5, 300.0, 1000.0, 1000.0
ROUGHNESS_COST = 0.01  # of the squared rate of u: a smooth path is easier to follow
STEP_COST, STRETCH_COST = 0.3, 1.0  # of the squared changes, so that the linearization holds
MOST_STRETCH = 0.25  # of the time to go, in one pass
# Of the thrust, from one control point to the next. With more, u would turn unevenly between nodes.
MOST_THROTTLING = 0.35
# What a path that uses its margins adds to its limits, as shares: it still leaves some to feedback.
MORE_ANGLE, MORE_TURNING, LESS_CLEARANCE = 0.08, 0.4, 0.6
EXCESS_HEIGHT = 0.01  # outside the cone, which costs as much as twice a limit
PLENTY = 10.0  # times the last path's propellant: a limit beyond it would only upset the scaling
SETTLED = 0.03  # a path whose thrust has changed by a smaller share is not refined again
DIFFERENCE_STEP = 1e-6


def refined(approach: Approach, spline: Spline, passes: int) -> Spline | None:
    """Return the best path near a spline, or None if the first program has no solution."""
    solver, best = ConicSolver(), None
    for _ in range(passes):
        if (found := _Program(approach, spline).solved(solver)) is None:
            break
        change = (length(found.points - spline.points) / length(spline.points)).mean()
        stretch = abs(found.duration / spline.duration - 1)
        best = spline = found
        if max(change, 3 * stretch) < SETTLED:
            break
    return best


class _Program:
    """The convex program about a spline.

    Its units make the time to go and the mean thrust acceleration one. Z is the velocity
    that the burn has added, which is −z over the mass flow per thrust.
    """

    def __init__(self, approach: Approach, about: Spline) -> None:
        self.approach, self.bounds, self.about = approach, approach.bounds, about
        self.nodes, self.h, self.time = len(about.mass), 1 / (len(about.mass) - 1), about.duration
        self.acceleration = float(length(about.points).mean())
        self.force = approach.mass * self.acceleration
        self.speed, self.distance = (self.acceleration * self.time**n for n in (1, 2))
        self.flow, self.mass = (
            approach.model.flow_per_thrust * self.speed,
            about.mass / approach.mass,
        )
        self.points, self.u = about.points / self.acceleration, about.thrust / self.acceleration
        self.size = length(self.u)[:, None, None]
        self.axis = self.u / self.size[:, 0]
        self.air, self.by_velocity, self.by_thrust, self.air_turning, self.heights = _along(
            approach, about
        )
        # At each node: u, and its direction less the vertical. Then each control point's magnitude.
        self.thrust = (HERE[U] + NEXT[U]) / 2
        across = np.eye(3) - self.axis[:, :, None] * self.axis[:, None]
        self.lean = fixed(self.axis - UP) + across / self.size @ self.thrust
        self.axial = self.points / length(self.points)[:, None] @ HERE[U]

    def solved(self, solver: ConicSolver) -> Spline | None:
        """Return the program's solution, or None if the solver finds none."""
        equalities = [self.motion(), self.angular_velocity(), self.start(), self.end()]
        cones = [*self.slacks(), *self.throttle(), *self.attitude(), *self.path()]
        if (found := minimize(self.cost(), equalities, cones, solver)) is None:
            return None
        x, stretch = found
        return Spline(
            self.time * (1 + stretch),
            self.acceleration * x[:, U],
            self.distance * x[:-1, R],
            self.speed * x[:-1, V],
            self.approach.mass * np.exp(-self.flow * x[:-1, Z]),
        )

    def cost(self) -> Cost:
        """Return the cost of the propellant, the slacks, the roughness and the step."""
        rough, step = ROUGHNESS_COST / self.h, STEP_COST * self.h
        linear, diagonal = np.zeros((self.nodes + 1, STAGE)), np.full(self.nodes + 1, step + rough)
        linear[-2, Z], linear[:, U] = 1.0, -step * self.points
        linear[:, USED], linear[:, EXCESS] = self.h * USED_COST, self.h * EXCESS_COST
        diagonal[1:-1] += rough
        shared = np.array([0.0, MISS_COST, OFF_SITE_COST])
        return Cost(linear, shared, diagonal, -rough, STRETCH_COST)

    def motion(self) -> Rows:
        """Return r̈ = u + g + air and Ż = σ + β/m, with the air linear between nodes."""
        model, h, c = self.approach.model, self.h, self.points
        v, was = self.about.velocity / self.speed, (self.air - times(model.gravity, UP))
        was /= self.acceleration
        other = fixed(was) + self.time * self.by_velocity @ (HERE[V] - fixed(v))
        other += self.by_thrust @ (self.thrust - fixed(self.u))

        def integrals(u: tuple[Array, ...], now: Array, after: Array) -> tuple[Array, Array]:
            """Return an interval's first and second integrals of the acceleration."""
            return (
                h * ((u[0] + 4 * u[1] + u[2]) / 6 + (now + after) / 2),
                h**2 * ((3 * u[0] + 8 * u[1] + u[2]) / 24 + (2 * now + after) / 6),
            )

        once, twice = integrals((HERE[U], NEXT[U], THIRD[U]), other[:-1], of_next(other))
        once_was, twice_was = integrals((c[:-2], c[1:-1], c[2:]), was[:-1], was[1:])
        r = HERE[R] + h * HERE[V] + twice + (h * v[:-1] + 2 * twice_was)[..., None] * STRETCH
        v = HERE[V] + once + once_was[..., None] * STRETCH
        leak = (
            model.flow_of_back_pressure / self.approach.mass * self.time / self.flow / self.mass[1:]
        )
        z = HERE[Z] + h * (HERE[SIGMA] + 4 * NEXT[SIGMA] + THIRD[SIGMA]) / 6
        z = z + h * (fixed(leak) + (length(c[1:-1]) + leak)[:, None] * STRETCH)
        return Rows(0, np.concatenate([r, v, z[:, None]], axis=1) - NEXT[: W.start])

    def angular_velocity(self) -> Rows:
        """Return ω = u × u̇ / ‖u‖² at each node. W is the angle that this turns in an interval."""
        crossing = np.cross(np.eye(3), self.points[:, None])  # the matrices of c × ·
        was = crossing[:-1] @ self.points[1:, :, None] / self.size**2
        turn = (crossing[:-1] @ NEXT[U] - crossing[1:] @ HERE[U]) / self.size**2
        turn += was * (ONE - 2 * self.axis[:, None] @ self.thrust / self.size - STRETCH)
        return Rows(0, turn - HERE[W])

    def start(self) -> Rows:
        """Return the present state. A free attitude moves the centre of percussion."""
        approach, free = self.approach, self.approach.axis == ZERO
        position = fixed(approach.position) + free * approach.arm * self.lean[0]
        across = _across(self.axis[0] if free else np.array(approach.axis))
        rows = [
            HERE[R] - position / self.distance,
            HERE[V] - fixed(approach.velocity) / self.speed,
            HERE[Z],
            across @ (HERE[W] - self.h * self.time * fixed(approach.rate)),
            *([] if free else [across @ self.thrust]),
        ]
        return Rows(0, np.vstack(rows)[None])

    def end(self) -> Rows:
        """Return the steady thrust at the gate. The stage after it has only a control point."""
        last = fixed(UP) * self.approach.aim.thrust / self.acceleration
        rows = [HERE[U] - last, NEXT[U] - last, NEXT[: U.start]]
        return Rows(self.nodes - 1, np.vstack(rows)[None])

    def slacks(self) -> list[Rows]:
        """Return the ranges of the slacks and the stretch, the misses, and the propellant."""
        aim, every, last = self.approach.aim, range(self.nodes + 1), range(self.nodes)[-1:]
        missed = HERE[R] - fixed(aim.position) / self.distance
        too_fast = HERE[V] - fixed(aim.velocity) / self.speed
        affordable = math.log(self.approach.mass / aim.least_mass) / self.flow
        return [
            within(every, HERE[USED]),
            within(every, ONE - HERE[USED]),
            within(every, HERE[EXCESS]),
            within(last, MOST_STRETCH * ONE, STRETCH[None]),
            within(last, MISS, np.vstack([missed[0], too_fast])),
            within(last, OFF_SITE, missed[1:]),
            within(last, min(affordable, PLENTY) * ONE + self.h * NEXT[EXCESS] - HERE[Z]),
        ]

    def throttle(self) -> list[Rows]:
        """Return the thrust's limits, with 1/m linear in z.

        The limits on turning could leave σ above ‖u‖, so the least thrust bounds u itself.
        """
        bounds, mass, nodes = self.bounds, self.mass[:, None], range(self.nodes)
        per_mass = (self.flow * HERE[Z] + (1 + np.log(mass)) * ONE) / mass
        below, above = (margin / mass * HERE[USED] for margin in bounds.thrust_margins)
        least = (bounds.min_thrust * per_mass - below) / self.force - 0.1 * HERE[EXCESS]
        most = (bounds.max_thrust * per_mass + above) / self.force
        now, after = self.axial[:-1], of_next(self.axial)
        step = MOST_THROTTLING * (now + after) / 2 + HERE[EXCESS]
        return [
            within(nodes[:-1], HERE[SIGMA], HERE[U]),
            within(nodes[-1:], HERE[SIGMA] - HERE[U.start]),
            within(nodes[-1:], NEXT[SIGMA] - NEXT[U.start]),
            within(nodes[-1:], 2 * NEXT[U.start] - NEXT[SIGMA]),
            within(nodes[:-1], (most - HERE[SIGMA])[:-1]),
            within(nodes[:-1], (now - least)[:-1]),
            within(nodes, step - (after - now)),
            within(nodes, step + (after - now)),
        ]

    def attitude(self) -> list[Rows]:
        """Return the limits on the tilt, on the angle of attack, and on the angular velocity and
        its first two derivatives."""
        bounds, span, nodes = self.bounds, self.h * self.time, range(self.nodes)
        wider = MORE_ANGLE * HERE[USED] + HERE[EXCESS]
        tilt = HERE[U.start] - math.cos(bounds.tilt) * HERE[SIGMA]
        size = length(self.points[2:-2])[:, None]
        limits = [within(nodes[2:-1], tilt + bounds.tilt * math.sin(bounds.tilt) * size * wider)]
        if bounds.rate * span < math.pi:
            limits.append(within(nodes[1:-1], ONE + wider, HERE[W] / (bounds.rate * span)))

        # A gimbal's authority grows with the thrust, and some of it trims the air's torque.
        force = self.force * self.mass[1:, None]
        most = bounds.turning * ONE + bounds.turning_per_thrust * force * of_next(self.axial)[:-1]
        usual = bounds.turning + bounds.turning_per_thrust * force * length(self.points[1:-1, None])
        more = MORE_TURNING * NEXT[USED] + 3 * NEXT[EXCESS]
        trim = fixed(self.air_turning[:-1] + self.air_turning[1:]) / 2
        turning = ((NEXT[W] - HERE[W]) / span**2 - trim) / usual[..., None]
        limits.append(within(nodes[:-1], most / usual + STRETCH + more, turning))
        if span < 2 * bounds.reversal:
            jerk = (THIRD[W] - 2 * NEXT[W] + HERE[W]) * bounds.reversal / span**3
            limits.append(within(nodes[:-1], ONE + 2 * STRETCH + more, jerk / usual[..., None]))

        airflow = self.approach.model.wind - self.about.velocity
        if last := np.flatnonzero(length(airflow) > bounds.attack_above).max(initial=0):
            fast = slice(1, last + 1)
            off = self.lean[fast] - fixed(airflow[fast] / length(airflow[fast])[:, None] - UP)
            limits.append(within(nodes[fast], ONE + wider, off / bounds.attack))
        return limits

    def path(self) -> list[Rows]:
        """Return the speed limits and the cone. That holds on the Bézier points beside each node,
        and so between the nodes."""
        bounds, inner, limits = self.bounds, range(1, self.nodes - 1), []
        center = HERE[R] - self.approach.arm / self.distance * self.lean[1:-1]
        for side, kept in zip((-1, 1), self.heights[:, 1:-1, None], strict=True):
            point = center + side * self.h / 3 * HERE[V]
            wanted = (kept * ONE - LESS_CLEARANCE * kept.clip(0) * HERE[USED]) / self.distance
            room = math.sin(bounds.cone) * point[:, 0] - wanted + EXCESS_HEIGHT * HERE[EXCESS]
            limits.append(within(inner, room, math.cos(bounds.cone) * point[:, 1:]))
        velocity, wider = self.speed * HERE[V], ONE + HERE[EXCESS]
        if bounds.speed < math.inf:
            limits.append(within(inner, wider, velocity / bounds.speed))
        if bounds.descent_speed < math.inf:
            limits.append(within(inner, wider + velocity[0] / bounds.descent_speed))
        return limits


def _across(axis: Array) -> Array:
    """Return two unit vectors at right angles to an axis and to each other."""
    first = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    return np.asarray(np.array([first, np.cross(axis, first)]) / math.hypot(*first))


@jit
def _along(approach: Approach, about: Spline) -> tuple[Array, Array, Array, Array, Array]:
    """Return the air's acceleration at each node, its Jacobians by v and u, its angular
    acceleration, and the `clearance` a third of an interval before and after."""
    nodes, model, by_torque = len(about.mass), approach.model, approach.by_torque
    air, turning, heights = zeros((nodes, 3)), zeros((nodes, 3)), zeros((2, nodes))
    by_velocity, by_thrust = zeros((nodes, 3, 3)), zeros((nodes, 3, 3))
    steady_from = about.duration * (nodes - 2) / (nodes - 1)  # too late for a flare
    for k in range(nodes):
        mass, r, v = about.mass[k], read(about.position[k], 0), read(about.velocity[k], 0)
        u = times(0.5, add(read(about.points[k], 0), read(about.points[k + 1], 0)))
        here, torque = air_effect(model, by_torque, mass, r, v, unit(u))
        write(air[k], 0, here)
        write(turning[k], 0, torque)
        du = DIFFERENCE_STEP * norm(u)
        for j in range(3):
            step = times(du, (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2)))
            faster = add(v, times(about.duration, step))
            of_v = sub(air_effect(model, by_torque, mass, r, faster, unit(u))[0], here)
            of_u = sub(air_effect(model, by_torque, mass, r, v, unit(add(u, step)))[0], here)
            for i in range(3):
                by_velocity[k, i, j] = of_v[i] / (du * about.duration)
                by_thrust[k, i, j] = of_u[i] / du
        for j in range(2):
            time = about.duration * (k + (2 * j - 1) / 3) / (nodes - 1)
            heights[j, k] = clearance(approach.bounds, time, steady_from)
    return air, by_velocity, by_thrust, turning, heights
