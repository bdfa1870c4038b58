"""Python and compiled code see the same fields of a struct."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from simlab.model.state import Control
from simlab.numerics.structs import Struct, layout_of
from simlab.support.arrays import Array2D, Indices


class Inner(Struct):
    gain: float


class Outer(Struct):
    flag: bool
    control: Control
    count: int
    table: Array2D
    order: Indices
    inner: Inner


def test_each_kind_of_field_is_shared():
    @numba.njit
    def change(outer):
        outer.control = Control(outer.control.torque, outer.control.thrust, outer.control.fins)
        outer.table[1, 2] = outer.inner.gain * outer.table[outer.order[0], 0]
        outer.flag, outer.inner.gain = not outer.flag, -1
        outer.count += outer.table.shape[1]

    table, control = (
        np.arange(6.0).reshape(2, 3),
        Control((1.0, 2.0, 3.0), (4.0, 5.0, 6.0), (0.0, 7.0, 8.0)),
    )
    outer = Outer(
        control=control, count=-10, table=table, order=np.array([1]), inner=Inner(gain=0.5)
    )
    change(outer)
    assert (outer.flag, outer.count, outer.inner.gain, table[1, 2]) == (True, -7, -1.0, 1.5)
    assert outer.control == Control(control.torque, control.thrust, control.fins)


def test_an_array_of_another_layout_and_an_unknown_field_are_refused():
    for wrong in ({"table": np.zeros((3, 2)).T}, {"table": np.zeros(3)}, {"tabel": 0}):
        with pytest.raises(TypeError):
            Outer(**wrong)


def test_the_order_of_a_tuples_fields_is_part_of_its_layout():
    one, other = (NamedTuple("Pair", [(a, float), (b, float)]) for a, b in ("ab", "ba"))
    assert layout_of(numba.typeof(one(0.0, 0.0))) != layout_of(numba.typeof(other(0.0, 0.0)))
