"""The table of a re-solve's cones, from one that is built once for the scenario.

From one solve to the next, most limits change only by the sizes that they are scaled by. Their
table is built for sizes of 1, and compiled code puts each solve's numbers into a copy of it. That
gives what `LimitsInFlight` would, without making each limit anew.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simlab.guidance.margin_rules import COMMANDED, CONE, RATE, TILT
from simlab.model.limits import Limit, Table
from simlab.model.vehicle import Model
from simlab.numerics.compiled import jit
from simlab.numerics.vectors import Vector, write
from simlab.planning.problem import DRY_MASS
from simlab.support.arrays import Indices

CONSTANT, BY_MASS, BY_DISTANCE, BY_THRUST, BY_THRUST_AND_LAG = range(5)
_CONSTANT = (
    TILT,
    RATE,
    "margin_speed",
    "margin_descent_speed",
    "margin_acceleration",
    "margin_gimbal_rate_deg",
    "margin_throttle_rate",
    "margin_torque",
    "margin_fin_deg",
    "margin_fin_rate_deg",
)
# How each limit's cone changes. A problem with any other limit is built anew for each solve.
_KINDS = {
    **dict.fromkeys(_CONSTANT, CONSTANT),
    **dict.fromkeys(["margin_min_thrust", "margin_max_thrust", "margin_gimbal_deg"], BY_THRUST),
    DRY_MASS: BY_MASS,
    CONE: BY_DISTANCE,
    COMMANDED: BY_THRUST_AND_LAG,
}


class LimitParameters(NamedTuple):
    """What changes from one solve to the next. The defaults are those of a `UnitTable`."""

    mass: float = 1.0  # the size of the limit on the final mass
    least_mass: float = 0.0
    distance: float = 1.0  # the size of the approach cone
    apex: Vector = (0.0, 0.0, 0.0)
    thrust_scale: float = 1.0
    throttle_lag: float = 0.0


class UnitTable(NamedTuple):
    """The cones of some limits with sizes of 1, and how each of them changes."""

    table: Table
    kinds: Indices

    def rescaled(self, model: Model, numbers: LimitParameters) -> Table:
        """Return the table for one solve."""
        return self.table.with_numbers(model, _rescaled(numbers, self.table.records, self.kinds))


def unit_table_of(model: Model, limits: Sequence[Limit]) -> UnitTable | None:
    """Return the table of limits that were built with the default `LimitParameters`, or None if one
    of them changes in some other way."""
    rows = [row for limit in limits for row in limit.split()]
    if any(row.own or row.name not in _KINDS for row in rows):
        return None
    return UnitTable(Table(model, rows), np.array([_KINDS[row.name] for row in rows]))


@jit
def _rescaled(numbers: LimitParameters, table: Any, kinds: Indices) -> Any:
    out = table.copy()
    for i in range(len(out)):
        cone = out[i]
        if kinds[i] == BY_MASS:
            cone.along, cone.constant = 1 / numbers.mass, -numbers.least_mass / numbers.mass
        elif kinds[i] == BY_DISTANCE:
            cone.along, cone.across = cone.along / numbers.distance, cone.across / numbers.distance
            write(cone.origin, 0, numbers.apex)
        elif kinds[i] != CONSTANT:
            cone.along /= numbers.thrust_scale
            cone.across /= numbers.thrust_scale
        if kinds[i] == BY_THRUST_AND_LAG:
            cone.lead = numbers.throttle_lag
    return out
