"""The fuel-optimal path of a point mass that turns slowly, in air.

The program is Açıkmeşe and Ploen's: u = T/m, σ ≥ ‖u‖ and z = ln m make the thrust's limits convex.
Here u and σ are quadratic B-splines, so the thrust's direction has a continuous rate, and a limit
on the control points holds throughout. The air, that rate and the time to go are linearized about
the last path. All limits but the greatest thrust are soft, and so is the gate, so that there is
always a best effort.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simlab.guidance.laws.approach import Approach, Path, air_acceleration, clearance
from simlab.model.geometry import length
from simlab.numerics.compiled import jit
from simlab.numerics.packs import zeros
from simlab.numerics.vectors import UP, ZERO, add, norm, read, sub, times, unit, write
from simlab.planning.subproblem.sparse.conic import ConicSolver
from simlab.planning.subproblem.sparse.program import Block, Structure, Terms, counted
from simlab.support.arrays import Array

# The variables of a stage: a node's state, a control point, the share of the throttle's reserve
# that it uses, and its excess over the other limits
R, V, Z, U, SIGMA, USED, EXCESS, STAGE = slice(0, 3), slice(3, 6), 6, slice(7, 10), 10, 11, 12, 13
# A row reaches three stages, the relative change of the time to go, and the two misses of the gate.
STRETCH, MISS, OFF_SITE, CONSTANT = range(3 * STAGE, 3 * STAGE + 4)
PICK = np.eye(CONSTANT + 1)
HERE, NEXT, THIRD = (PICK[i * STAGE : (i + 1) * STAGE] for i in range(3))
ONE = PICK[CONSTANT]

# Costs, against the velocity that full thrust would add in the time to go. A path uses its reserve
# before it exceeds a limit, and gives up the site before the height and the velocity.
RESERVE_COST, EXCESS_COST, OFF_SITE_COST, MISS_COST = 10.0, 20.0, 100.0, 300.0
CLEARANCE_WEIGHT = 20.0
ROUGHNESS_COST = 0.01
STEP_COST, STRETCH_COST = 0.3, 1.0  # of the squared change from the last path
MOST_STRETCH = 0.25
MOST_THROTTLING = 0.35  # of the thrust, from one control point to the next
SETTLED = 0.03  # a path that has changed by less is not refined again
FAR = 1e2  # in the program's units: it stands for no limit
TOLERANCE = 1e-6


class Spline(NamedTuple):
    """A path on evenly spaced nodes. Positions are from the target."""

    duration: float
    points: Array  # the control points of the thrust acceleration, one more than the nodes
    position: Array
    velocity: Array
    mass: Array

    @property
    def thrust(self) -> Array:
        """The thrust acceleration at the nodes."""
        return np.asarray((self.points[:-1] + self.points[1:]) / 2)


def spline_through(path: Path, mass: Array, origin: Array, since: float, nodes: int) -> Spline:
    """Return a spline near what is left of a path after a time. The path is about `origin`."""
    at = np.linspace(since, path.times[-1], nodes)
    middles = np.append(at - (at[1] - at[0]) / 2, at[-1])

    def sampled(rows: Array, instants: Array) -> Array:
        return np.column_stack([np.interp(instants, path.times, column) for column in rows.T])

    return Spline(
        at[-1] - since,
        sampled(path.acceleration, middles),
        sampled(path.position, at) + origin,
        sampled(path.velocity, at),
        np.interp(at, np.linspace(0.0, path.times[-1], len(mass)), mass),
    )


def path_of(spline: Spline, origin: Array, parts: int = 3) -> Path:
    """Return a spline at `parts` instants in each interval, about `origin`."""
    intervals = len(spline.mass) - 1
    at = np.linspace(0.0, intervals, parts * intervals + 1)
    k, h = np.minimum(at.astype(int), intervals - 1), spline.duration / intervals
    s, c = (at - k)[:, None], spline.points
    bend = c[k] - 2 * c[k + 1] + c[k + 2]
    thrust = spline.thrust[k] + s * (c[k + 1] - c[k]) + s**2 / 2 * bend
    # The quartic through the nodes' positions and velocities that has the thrust's curvature
    r, v = spline.position, h * spline.velocity
    square, cube = (
        3 * (r[k + 1] - r[k]) - 2 * v[k] - v[k + 1],
        v[k] + v[k + 1] - 2 * (r[k + 1] - r[k]),
    )
    bulge = h**2 / 24 * bend
    position = r[k] + s * v[k] + s**2 * square + s**3 * cube + (s * (1 - s)) ** 2 * bulge
    velocity = v[k] + 2 * s * square + 3 * s**2 * cube + 2 * s * (1 - s) * (1 - 2 * s) * bulge
    return Path(h * at, position - origin, velocity / h, thrust)


def refined(approach: Approach, spline: Spline, passes: int) -> Spline | None:
    """Return the best path near a spline, or None if the first program has no solution."""
    solver, best = ConicSolver(), None
    for _ in range(passes):
        if (found := _solved(approach, spline, solver)) is None:
            break
        change = (length(found.points - spline.points) / length(spline.points)).mean()
        stretch = abs(found.duration / spline.duration - 1)
        best = spline = found
        if max(change, 3 * stretch) < SETTLED:
            break
    return best


def _solved(approach: Approach, about: Spline, solver: ConicSolver) -> Spline | None:
    """Return the solution of the program about a spline."""
    nodes, acceleration = len(about.mass), approach.bounds.max_thrust / approach.mass
    speed = acceleration * about.duration
    equalities, cones = _constraints(approach, about, acceleration)
    points, h = about.points / acceleration, 1 / (nodes - 1)
    rough, step = ROUGHNESS_COST / h, STEP_COST * h
    neighbours = np.r_[1.0, np.full(nodes - 1, 2.0), 1.0]
    costs = [
        np.array([0.0, 1.0, h * RESERVE_COST, h * EXCESS_COST, MISS_COST, OFF_SITE_COST]),
        np.array([STRETCH_COST, -rough]),
        step + rough * neighbours,
        -step * points,
    ]
    structure = _structure(
        nodes, tuple(_pattern(rows) for rows in equalities), tuple(_pattern(rows) for rows in cones)
    )
    program = structure.filled([*costs, *(rows.numbers for rows in equalities + cones)])
    if program is None or (solution := solver.solve(program, TOLERANCE)) is None:
        return None
    x, stretch = solution.x[:-3].reshape(nodes + 1, STAGE), solution.x.item(-3)
    return Spline(
        about.duration * (1 + stretch),
        acceleration * x[:, U],
        speed * about.duration * x[:-1, R],
        speed * x[:-1, V],
        approach.mass * np.exp(-approach.model.flow_per_thrust * speed * x[:-1, Z]),
    )


class _Rows(NamedTuple):
    """A group of rows for each of some consecutive stages, as affine functions."""

    first: int
    numbers: Array  # stages × rows × the columns of `PICK`


def _pattern(rows: _Rows) -> tuple[int, tuple[int, ...], bytes]:
    return rows.first, rows.numbers.shape, rows.numbers.any(axis=0).tobytes()


def _constraints(
    approach: Approach, about: Spline, acceleration: float
) -> tuple[list[_Rows], list[_Rows]]:
    """Return the rows that are zero, and those that are in a cone.

    The units make the time to go and the greatest acceleration at the start one. Z stands for
    ln(m₀/m) over the mass flow per thrust, which is the velocity that the thrust has added.
    """
    model, bounds, aim, nodes = approach.model, approach.bounds, approach.aim, len(about.mass)
    time, h = about.duration, 1 / (nodes - 1)
    speed, distance, up = acceleration * time, acceleration * time**2, np.array(UP)
    c, u, v = about.points / acceleration, about.thrust / acceleration, about.velocity / speed
    size, mass = length(u)[:, None, None], about.mass / approach.mass
    axis, along = u / size[:, 0], c / length(c)[:, None]
    air, by_velocity, by_thrust, heights = _along(approach, about)
    air, by_velocity = air / acceleration, by_velocity * time

    def fixed(values: Array | float) -> Array:
        return np.asarray(np.asarray(values)[..., None] * ONE)

    def after(rows: Array) -> Array:
        """The same functions of the next node."""
        moved = np.zeros_like(rows[1:])
        moved[..., STAGE:STRETCH] = rows[1:, ..., : 2 * STAGE]
        moved[..., STRETCH:] = rows[1:, ..., STRETCH:]
        return moved

    def cone(first: int, bound: Array, vector: Array) -> _Rows:
        count = max(
            len(each) if each.ndim == most else 1 for each, most in ((bound, 2), (vector, 3))
        )
        rows = np.empty((count, 1 + vector.shape[-2], len(ONE)))
        rows[:, 0], rows[:, 1:] = bound, vector
        return _Rows(first, rows)

    def positive(first: int, rows: Array, count: int) -> _Rows:
        return _Rows(first, np.broadcast_to(rows, (count, len(ONE)))[:, None])

    # r̈ = u + g + air, exactly for the spline and with the air linear between nodes
    thrust = (HERE[U] + NEXT[U]) / 2
    other = fixed(air - model.gravity / acceleration * up)
    other += by_velocity @ (HERE[V] - fixed(v)) + by_thrust @ (thrust - fixed(u))
    rest = air - model.gravity / acceleration * up
    mean = (HERE[U] + 4 * NEXT[U] + THIRD[U]) / 6 + (other[:-1] + after(other)) / 2
    early = (3 * HERE[U] + 8 * NEXT[U] + THIRD[U]) / 24 + (2 * other[:-1] + after(other)) / 6
    mean_was = (c[:-2] + 4 * c[1:-1] + c[2:]) / 6 + (rest[:-1] + rest[1:]) / 2
    early_was = (3 * c[:-2] + 8 * c[1:-1] + c[2:]) / 24 + (2 * rest[:-1] + rest[1:]) / 6
    moved = HERE[R] + h * HERE[V] + h**2 * early - NEXT[R]
    moved += (h * v[:-1] + 2 * h**2 * early_was)[..., None] * PICK[STRETCH]
    sped = HERE[V] + h * mean - NEXT[V] + h * mean_was[..., None] * PICK[STRETCH]
    leak = model.flow_of_back_pressure / model.flow_per_thrust / bounds.max_thrust / mass[1:]
    spent = HERE[Z] - NEXT[Z] + h * (HERE[SIGMA] + 4 * NEXT[SIGMA] + THIRD[SIGMA]) / 6
    spent = spent + h * (fixed(leak) + (length(c[1:-1]) + leak)[:, None] * PICK[STRETCH])

    # The direction u/‖u‖, and its angular velocity u × u̇/‖u‖², at each node
    lean = fixed(axis - up) + (np.eye(3) - axis[:, :, None] * axis[:, None]) / size @ thrust
    crossing = np.cross(np.eye(3), c[:, None])  # matrices of c × ·
    was = np.cross(c[:-1], c[1:]) / (h * size[:, 0] ** 2)
    rate = (crossing[:-1] @ NEXT[U] - crossing[1:] @ HERE[U]) / (h * size**2)
    rate += fixed(was) - was[..., None] * (2 * axis[:, None] @ thrust / size + PICK[STRETCH])

    # The start, and the gate
    arm, free = approach.arm / distance, approach.axis == ZERO
    start = fixed(np.array(approach.position) / distance) + (arm * lean[0] if free else 0.0)
    across = _across(axis[0] if free else np.array(approach.axis))
    begins = [
        HERE[R] - start,
        HERE[V] - fixed(np.array(approach.velocity) / speed),
        HERE[Z][None],
        across @ (rate[0] - fixed(time * np.array(approach.rate))),
        *([] if free else [across @ thrust]),
    ]
    last = fixed(aim.thrust / acceleration * up)
    unused = NEXT[: U.start]
    missed = HERE[R] - fixed(np.array(aim.position) / distance)
    too_fast = HERE[V] - fixed(np.array(aim.velocity) / speed)
    equalities = [
        _Rows(0, np.concatenate([moved, sped, spent[:, None]], axis=1)),
        _Rows(0, np.vstack(begins)[None]),
        _Rows(nodes - 1, np.vstack([HERE[U] - last, NEXT[U] - last, unused])[None]),
    ]

    # The thrust's limits, with 1/m linear in z. The least is on the thrust along the last path's,
    # since the limits on turning could leave σ above ‖u‖.
    flow, was_spent = model.flow_per_thrust * speed, -np.log(mass)
    per_mass = (flow * HERE[Z] + fixed(1 - was_spent)) / mass[:, None]
    reserve = (bounds.reserve / bounds.max_thrust / mass)[:, None] * HERE[USED]
    least, axial, free_points = bounds.min_thrust / bounds.max_thrust, along @ HERE[U], nodes - 1
    change = along[1:] @ NEXT[U] - axial[:-1]
    throttling = MOST_THROTTLING * (along[1:] @ NEXT[U] + axial[:-1]) / 2 + HERE[EXCESS]
    most_turning = bounds.turning * ONE + bounds.turning_per_thrust * bounds.max_thrust * (
        mass[1:, None] * (along[1:-1] @ NEXT[U])
    )
    usual = bounds.turning + bounds.turning_per_thrust * bounds.max_thrust * mass[1:] * length(
        c[1:-1]
    )
    turned = h * time**2 * min(1.0, h * time / (bounds.reversal + 1e-300))
    most_rate = min(bounds.rate * time, FAR)
    center = HERE[R] - arm * lean
    sin, cos = math.sin(bounds.cone), math.cos(bounds.cone)
    cones = [
        cone(0, np.tile(HERE[SIGMA], (nodes + 1, 1)), HERE[U]),
        positive(0, per_mass + reserve - HERE[SIGMA], nodes),
        positive(
            0, (axial[:-1] - least * per_mass + reserve + 0.1 * HERE[EXCESS])[:-1], free_points
        ),
        positive(nodes, 2 * FAR * ONE - HERE[SIGMA], 1),
        positive(0, throttling - change, nodes),
        positive(0, throttling + change, nodes),
        positive(0, HERE[USED], nodes + 1),
        positive(0, ONE - HERE[USED], nodes + 1),
        positive(0, HERE[EXCESS], nodes + 1),
        positive(
            2,
            HERE[U.start]
            - math.cos(bounds.tilt) * HERE[SIGMA]
            + math.sin(bounds.tilt) * bounds.tilt * HERE[EXCESS],
            nodes - 3,
        ),
        cone(1, ONE + HERE[EXCESS], rate[1:-1] / most_rate),
        cone(
            0,
            most_turning / usual[:, None] + 2 * PICK[STRETCH] - PICK[STRETCH] + 3 * HERE[EXCESS],
            (after(rate) - rate[:-1]) / (turned * usual[:, None, None]),
        ),
        cone(nodes - 1, PICK[MISS], np.vstack([missed[:1], too_fast])),
        cone(nodes - 1, PICK[OFF_SITE], missed[1:]),
        positive(0, MOST_STRETCH * ONE - PICK[STRETCH], 1),
        positive(0, MOST_STRETCH * ONE + PICK[STRETCH], 1),
    ]
    # The cone holds on the Bézier points beside each node, and so between the nodes.
    for side in (-1, 1):
        point = (center + side * h / 3 * HERE[V])[1:-1]
        room = sin * point[:, 0] - fixed(heights[1:-1, (side + 1) // 2] / distance)
        cones.append(cone(1, room + HERE[EXCESS] / CLEARANCE_WEIGHT / 10, cos * point[:, 1:]))
    if bounds.speed < math.inf:
        cones.append(
            cone(1, np.tile(ONE + HERE[EXCESS], (nodes - 2, 1)), HERE[V] * speed / bounds.speed)
        )
    if bounds.descent_speed < math.inf:
        cones.append(
            positive(
                1, ONE + HERE[EXCESS] + HERE[V.start] * speed / bounds.descent_speed, nodes - 2
            )
        )
    airflow = np.array(model.wind) - about.velocity
    if fast := int((length(airflow) > bounds.attack_above).nonzero()[0].max(initial=0)):
        into = airflow[1 : fast + 1] / length(airflow[1 : fast + 1])[:, None]
        off = lean[1 : fast + 1] - fixed(into - up)
        cones.append(cone(1, ONE + HERE[EXCESS], off / bounds.attack))
    return equalities, cones


def _across(axis: Array) -> Array:
    """Return two unit vectors at right angles to an axis and to each other."""
    first = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    return np.array([first, np.cross(axis, first)]) / math.hypot(*first)


@jit
def _along(approach: Approach, about: Spline) -> tuple[Array, Array, Array, Array]:
    """Return, at each node, the air's acceleration, its Jacobians by the velocity and the thrust
    acceleration, and the clearances a third of an interval before and after."""
    nodes, model, by_torque = len(about.mass), approach.model, approach.by_torque
    air, heights = zeros((nodes, 3)), zeros((nodes, 2))
    by_velocity, by_thrust = zeros((nodes, 3, 3)), zeros((nodes, 3, 3))
    for k in range(nodes):
        mass, r, v = about.mass[k], read(about.position[k], 0), read(about.velocity[k], 0)
        u = times(0.5, add(read(about.points[k], 0), read(about.points[k + 1], 0)))
        here, du = air_acceleration(model, by_torque, mass, r, v, unit(u)), 1e-6 * norm(u)
        write(air[k], 0, here)
        for j in range(3):
            step = times(du, (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2)))
            faster = add(v, times(about.duration, step))
            of_v = sub(air_acceleration(model, by_torque, mass, r, faster, unit(u)), here)
            of_u = sub(air_acceleration(model, by_torque, mass, r, v, unit(add(u, step))), here)
            for i in range(3):
                by_velocity[k, i, j], by_thrust[k, i, j] = (
                    of_v[i] / (du * about.duration),
                    of_u[i] / du,
                )
        for j in range(2):
            time = about.duration * (k + (2 * j - 1) / 3) / (nodes - 1)
            heights[k, j] = clearance(approach, time, about.duration)
    return air, by_velocity, by_thrust, heights


@lru_cache(maxsize=256)
def _structure(nodes: int, equalities: tuple, cones: tuple) -> Structure:
    """Return the program, in serial numbers of the arrays that `_solved` fills it from."""
    x = np.arange((nodes + 1) * STAGE).reshape(nodes + 1, STAGE)
    stretch, miss, off_site = shared = x.size + np.arange(3)
    padded = np.vstack([x, np.full((2, STAGE), -1)])
    columns = np.hstack([padded[:-2], padded[1:-1], padded[2:], np.tile(shared, (nodes + 1, 1))])
    shapes = [
        (6,),
        (2,),
        (nodes + 1,),
        (nodes + 1, 3),
        *(shape for _, shape, _ in equalities + cones),
    ]
    linear, quadratic, diagonal, pull, *serials = counted(
        [np.full(shape, True) for shape in shapes]
    )
    blocks = []
    for (first, shape, used), numbers in zip(equalities + cones, serials, strict=True):
        numbers = numbers * np.frombuffer(used, bool).reshape(shape[1:])
        blocks.append(Block(columns[first : first + shape[0]], numbers[..., :-1], numbers[..., -1]))
    _, one, of_reserve, of_excess, of_miss, of_site = linear
    squares = [
        Terms(stretch, stretch, quadratic[0]),
        Terms(x[:, U], x[:, U], diagonal[:, None]),
        Terms(x[:-1, U], x[1:, U], quadratic[1]),
    ]
    cost = [
        Terms(x[-2, Z], 0, one),
        Terms(x[:, USED], 0, of_reserve),
        Terms(x[:, EXCESS], 0, of_excess),
        Terms(miss, 0, of_miss),
        Terms(off_site, 0, of_site),
        Terms(x[:, U], 0, pull),
    ]
    return Structure(
        x.size + 3, squares, cost, blocks[: len(equalities)], blocks[len(equalities) :]
    )
