"""Compiled functions whose records are typed once."""

from typing import NamedTuple

import numpy as np

from simlab.numerics.compiled import jit


class Line(NamedTuple):
    slope: float
    through: tuple[float, float]


@jit
def on_the_line(line: Line, x):
    return line.through[1] + line.slope * (x[1] - line.through[0])


def test_a_record_keeps_its_fractions_and_other_arguments_their_own_types():
    x = np.arange(6.0)
    assert on_the_line(Line(2.0, (0.0, 1.0)), x) == 3
    assert on_the_line(Line(2, (0, 1)), x) == 3
    assert on_the_line(Line(0.5, (0.5, 1.0)), x) == 1.25
    assert on_the_line(Line(0.5, (0.5, 1.0)), x[::3]) == 2.25
    assert on_the_line(Line(0.5, (0.5, 1.0)), np.arange(6)) == 1.25
