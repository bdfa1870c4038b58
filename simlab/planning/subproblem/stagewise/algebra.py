"""The algebra of the second-order cone, on vectors u = (u₀, ū) of four numbers.

A shorter cone ends in zeros, and a half-space is a cone with ū = 0. The formulas are those of
Vandenberghe, "The CVXOPT linear and quadratic cone program solvers" (2010). Each takes plain
numbers for one cone, or packs for eight. An array of vectors has a column for each cone.
"""

import math

from simlab.numerics.compiled import inner
from simlab.numerics.packs import load, store
from simlab.support.arrays import Array

Four = tuple[float, float, float, float]

AXIS = (1.0, 0.0, 0.0, 0.0)  # the identity of the Jordan product
NOTHING = (0.0, 0.0, 0.0, 0.0)


@inner
def get(array: Array, c: int) -> Four:
    """Return the four numbers of cone c."""
    return array[0, c], array[1, c], array[2, c], array[3, c]


@inner
def put(array: Array, c: int, u: Four) -> None:
    """Set the four numbers of cone c."""
    array[0, c], array[1, c], array[2, c], array[3, c] = u


@inner
def get_pack(array: Array, c: int) -> Four:
    """Return the numbers of a pack of cones, from cone c on."""
    return load(array, 0, c), load(array, 1, c), load(array, 2, c), load(array, 3, c)


@inner
def put_pack(array: Array, c: int, u: Four) -> None:
    """Set the numbers of a pack of cones, from cone c on."""
    store(array, 0, c, u[0])
    store(array, 1, c, u[1])
    store(array, 2, c, u[2])
    store(array, 3, c, u[3])


@inner
def times(k: float, u: Four) -> Four:
    """Return k u."""
    return k * u[0], k * u[1], k * u[2], k * u[3]


@inner
def plus(u: Four, k: float, v: Four) -> Four:
    """Return u + k v."""
    return u[0] + k * v[0], u[1] + k * v[1], u[2] + k * v[2], u[3] + k * v[3]


@inner
def tails(u: Four, v: Four) -> float:
    """Return ū · v̄."""
    return u[1] * v[1] + u[2] * v[2] + u[3] * v[3]


@inner
def inner_product(u: Four, v: Four) -> float:
    """Return u · v."""
    return u[0] * v[0] + tails(u, v)


@inner
def determinant(u: Four) -> float:
    """Return u₀² − ‖ū‖², which is positive inside the cone."""
    return u[0] * u[0] - tails(u, u)


@inner
def reflected(k: float, u: Four) -> Four:
    """Return k (u₀, −ū)."""
    return k * u[0], -k * u[1], -k * u[2], -k * u[3]


@inner
def product(u: Four, v: Four) -> Four:
    """Return the Jordan product u ∘ v = (u · v, u₀ v̄ + v₀ ū)."""
    _, a, b, c = plus(times(u[0], v), v[0], u)
    return inner_product(u, v), a, b, c


@inner
def quotient(v: Four, u: Four) -> Four:
    """Return the x with u ∘ x = v."""
    first = (u[0] * v[0] - tails(u, v)) / determinant(u)
    _, a, b, c = times(1.0 / u[0], plus(v, -first, u))
    return first, a, b, c


@inner
def nesterov_todd(s: Four, z: Four) -> tuple[Four, float]:
    """Return the w and η of the scaling W = η `boosted`(w, ·), for which W z = W⁻¹ s."""
    s_size, z_size = math.sqrt(determinant(s)), math.sqrt(determinant(z))
    half = 1.0 / math.sqrt(2.0 + 2.0 * inner_product(s, z) / (s_size * z_size))
    return plus(reflected(half / z_size, z), half / s_size, s), math.sqrt(s_size / z_size)


@inner
def boosted(w: Four, k: float, v: Four) -> Four:
    """Return k times the hyperbolic rotation of v that takes `AXIS` to w.

    The reflected w undoes it.
    """
    along = tails(w, v)
    _, a, b, c = plus(v, v[0] + along * (1.0 / (1.0 + w[0])), w)
    return k * (w[0] * v[0] + along), k * a, k * b, k * c


@inner
def twice_back(w: Four, k: float, v: Four) -> Four:
    """Return k times v after that rotation is undone twice, which is W⁻² v for k = 1 / η²."""
    back = reflected(1.0, w)
    return plus(reflected(-k, v), 2.0 * k * inner_product(back, v), back)


@inner
def closing_rate(u: Four, du: Four) -> float:
    """Return one over the longest step from u along du that stays in the cone, where that is
    positive."""
    per_size = 1.0 / math.sqrt(determinant(u))
    v = boosted(reflected(per_size, u), per_size, du)
    return math.sqrt(tails(v, v)) - v[0]
