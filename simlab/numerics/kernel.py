"""Products of small dense matrices, in compiled code only.

Each is a contiguous table whose rows are padded to `LANES` or `WIDE` numbers. Only `weights`
may be any view.
"""

from simlab.numerics.compiled import LANES, inner, large
from simlab.numerics.packs import WIDTH, load, store, total
from simlab.support.arrays import Array

WIDE = 32  # numbers in a row, for what does not fit in `LANES`

Row = tuple[float, float, float]  # the three packs of the first `LANES` numbers


@inner
def _row(table: Array, i: int) -> Row:
    return load(table, i, 0), load(table, i, WIDTH), load(table, i, 2 * WIDTH)


@inner
def _put(table: Array, i: int, row: Row) -> None:
    store(table, i, 0, row[0])
    store(table, i, WIDTH, row[1])
    store(table, i, 2 * WIDTH, row[2])


@inner
def _plus(a: Row, k: float, b: Row) -> Row:
    return a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2]


@large
def multiply(out: Array, start: Array, weights: Array, rows: Array, size: int, count: int) -> None:
    """Set out = start + weights · rows, for `size` rows of `out` and `count` of `rows`.

    `out` may be `start`. Four of its rows are summed at a time: each of `rows` is then loaded a
    quarter as often, and twelve sums keep the processor busy.
    """
    for i in range(0, size, 4):
        j, k, m = min(i + 1, size - 1), min(i + 2, size - 1), min(i + 3, size - 1)
        a, b, c, d = _row(start, i), _row(start, j), _row(start, k), _row(start, m)
        for n in range(count):
            row = _row(rows, n)
            a, b = _plus(a, weights[i, n], row), _plus(b, weights[j, n], row)
            c, d = _plus(c, weights[k, n], row), _plus(d, weights[m, n], row)
        _put(out, i, a)
        _put(out, j, b)
        _put(out, k, c)
        _put(out, m, d)
    for lane in range(LANES, out.shape[1], WIDTH):
        for i in range(size):
            sums = load(start, i, lane)
            for n in range(count):
                sums = sums + weights[i, n] * load(rows, n, lane)
            store(out, i, lane, sums)


@inner
def add_rows(out: Array, i: int, weights: Array, rows: Array, count: int) -> None:
    """Set out[i] += Σ weights[n] rows[n] for n < count. The weights are not in out[i]."""
    first = _row(out, i)
    for n in range(count):
        first = _plus(first, weights[n], _row(rows, n))
    _put(out, i, first)
    for lane in range(LANES, out.shape[1], WIDTH):
        sums = load(out, i, lane)
        for n in range(count):
            sums = sums + weights[n] * load(rows, n, lane)
        store(out, i, lane, sums)


@inner
def add_row(out: Array, i: int, weight: float, rows: Array, n: int) -> None:
    """Add weight × rows[n] to out[i]."""
    for lane in range(0, out.shape[1], WIDTH):
        store(out, i, lane, load(out, i, lane) + weight * load(rows, n, lane))


@inner
def set_row(out: Array, i: int, weight: float, rows: Array, n: int) -> None:
    """Set out[i] to weight × rows[n]."""
    for lane in range(0, out.shape[1], WIDTH):
        store(out, i, lane, weight * load(rows, n, lane))


@inner
def clear(out: Array) -> None:
    """Set a table to zero."""
    for i in range(len(out)):
        for lane in range(0, out.shape[1], WIDTH):
            store(out, i, lane, 0.0)


@inner
def dot(a: Array, i: int, b: Array, n: int) -> float:
    """Return a[i] · b[n]."""
    sums = load(a, i, 0) * load(b, n, 0)
    for lane in range(WIDTH, a.shape[1], WIDTH):
        sums = sums + load(a, i, lane) * load(b, n, lane)
    return total(sums)


@inner
def mirror(square: Array, size: int) -> None:
    """Copy the lower triangle into the upper, since rounding must not make a Hessian lopsided."""
    for i in range(size):
        for j in range(i):
            square[j, i] = square[i, j]
