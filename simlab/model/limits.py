"""A limit as the solvers, the validator and the flight record see it: a margin, and its cones."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from simlab.model import cones
from simlab.model.cones import JUMP, SWING, Cone
from simlab.model.own_function import OwnFunction
from simlab.model.state import POINT, TIME
from simlab.model.vehicle import Model
from simlab.support.arrays import Array, Indices

ON_THE_TRIGGER = 1e-5  # of its size: nearer than this, rounding must not decide that it is crossed


class Limit(NamedTuple):
    """A limit that holds throughout a phase: its margin for results, and its cone for the
    solvers."""

    name: str  # of the margin, in result files
    # From points: positive inside the limit, in the unit of the name. A limit on a rate, and a
    # user's own, take the times too.
    margin: Callable[..., Array]
    size: float  # the limit itself in that unit, or a typical value; tolerances are shares of it
    cone: Cone
    soft: bool = True  # whether a subproblem may violate it at a price
    own: OwnFunction | None = None  # a user's margin, which is the cone's q₀
    twin: Cone | None = None  # a second cone, for the other end of an interval
    phase: int = 0  # in which it holds
    at_end: bool = False  # whether it holds only at that phase's last node

    @property
    def on_a_rate(self) -> bool:
        """Whether it limits a rate of change over an interval, and not a point."""
        return SWING <= self.cone.measure <= JUMP

    @property
    def outline(self) -> tuple[str, int, int, bool, int, bool, bool]:
        """What it is, without its numbers."""
        name, _, _, cone, soft, _, twin, phase, at_end = self
        return name, cone.measure, cone.at, soft, phase, at_end, twin is not None

    def along(self, times: Array, points: Array) -> Array:
        """Return the margin at each point."""
        return self.margin(points, times) if self.on_a_rate or self.own else self.margin(points)

    def split(self) -> tuple["Limit", ...]:
        """Return it as limits of one cone each."""
        return (self,) if self.twin is None else (self, self._replace(cone=self.twin))

    def during(self, phase: int) -> "Limit":
        """Return the same limit in another phase."""
        return self if phase == self.phase else self._replace(phase=phase)


class Triggered(NamedTuple):
    """An either-or: wherever all of `untriggered` are violated, `constraint` must hold."""

    untriggered: tuple[Limit, ...]
    constraint: Limit

    @property
    def name(self) -> str:
        """The name of the constraint's margin."""
        return self.constraint.name

    @property
    def size(self) -> float:
        """The size of the constraint."""
        return self.constraint.size

    @property
    def phase(self) -> int:
        """The phase in which it holds."""
        return self.constraint.phase

    @property
    def sides(self) -> tuple[Limit, ...]:
        """One of these must hold at each instant."""
        return (*self.untriggered, self.constraint)

    @property
    def own(self) -> OwnFunction | None:
        """The user's function, if it is their own."""
        return self.constraint.own

    def along(self, times: Array, points: Array) -> Array:
        """Return the constraint's margin where it is triggered, and its full size elsewhere."""
        on = [each.along(times, points) < -ON_THE_TRIGGER * each.size for each in self.untriggered]
        return np.where(np.all(on, axis=0), self.constraint.along(times, points), self.size)

    def during(self, phase: int) -> "Triggered":
        """Return the same limit in another phase."""
        *untriggered, constraint = (side.during(phase) for side in self.sides)
        return Triggered(tuple(untriggered), constraint)


class Table:
    """The cones of some limits, to be evaluated together: limits[rows[c]] at inputs[at[c]].

    Compiled code evaluates the `records`, and leaves the user's functions to be added.
    """

    def __init__(self, model: Model, limits: Sequence[Limit]) -> None:
        self._model, self.records = model, cones.records_of([limit.cone for limit in limits])
        self.own = [(row, each, each.own) for row, each in enumerate(limits) if each.own]
        self.outlines = tuple([limit.outline for limit in limits])

    def with_numbers(self, model: Model, records: Any) -> "Table":
        """Return the table of the same limits, with other numbers."""
        new = object.__new__(Table)
        new._model, new.records, new.own, new.outlines = model, records, self.own, self.outlines
        return new

    def values(self, inputs: Array, rows: Indices, at: Indices) -> Array:
        """Return each cone's (t, y)."""
        values = cones.values(self._model, self.records, inputs, rows, at)
        self.add_own_values(values, inputs, rows, at)
        return values

    def jacobians(self, inputs: Array, rows: Indices, at: Indices, sizes: Array) -> Array:
        """Return each cone's Jacobian, as cones × (t, y) × the inputs, in units of their
        `sizes`."""
        jacobians = cones.jacobians(self._model, self.records, inputs, rows, at, sizes)
        self.add_own_jacobians(jacobians, inputs, rows, at, sizes)
        return jacobians

    def add_own_values(self, values: Array, inputs: Array, rows: Indices, at: Indices) -> None:
        """Add the user's functions to the values of the `records`."""
        for row, limit, own in self.own:
            if (its := rows == row).any():
                values[its, 0] += limit.cone.along * own.values(
                    inputs[at[its], :POINT], inputs[at[its], TIME]
                )

    def add_own_jacobians(
        self, jacobians: Array, inputs: Array, rows: Indices, at: Indices, sizes: Array
    ) -> None:
        """Add the user's functions to the Jacobians of the `records`."""
        for row, limit, own in self.own:
            if (its := rows == row).any():
                slopes = (
                    own.gradient(inputs[at[its], :POINT], inputs[at[its], TIME]) * sizes[at[its]]
                )
                jacobians[its, 0] = limit.cone.along * slopes
