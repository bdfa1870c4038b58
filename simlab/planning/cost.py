"""Costs besides the propellant and the time: a user's own, and the price of missing the site."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simlab.model.own_function import READ, Air, Function, OwnFunction
from simlab.model.state import GROUND_TRACK, POINT, TIME
from simlab.scenario import Scenario
from simlab.support.arrays import Array, Mask
from simlab.support.errors import InputError
from simlab.support.imports import named_object

# Shares of each input's scale: for the derivatives, and for how much the cost can vary in a landing
DIFFERENCE_STEP, SIZING_STEP = 1e-4, 0.5
ROUNDED_MISS = 1e-3  # a scaled miss, within which its price is a parabola


@dataclass(frozen=True)
class Cost:
    """J = ∫ running(point) dt + final(last point), over the burn

    The planner minimizes J in the place of `planner.objective`. Either function may be left out,
    and each is written as for `Constraint`. To go on saving propellant, subtract the mass in
    `final`.
    """

    running: Function | None = None
    final: Function | None = None

    def __post_init__(self) -> None:
        given = [each for each in (self.running, self.final) if each is not None]
        if not given or not all(map(callable, given)):
            raise InputError(
                "A Cost needs a function of a point as `running`, as `final`, or both."
            )


def cost_of(scenario: Scenario, given: Cost | None = None) -> Cost | None:
    """Return the cost that is `given`, or else any that `planner.cost` names."""
    name = scenario.planner.cost
    found = named_object(name, "planner.cost") if given is None and name else given
    if found is not None and not isinstance(found, Cost):
        called = f"planner.cost: {name!r}" if given is None else f"cost = {given!r}:"
        raise InputError(f"{called} must be a simlab.Cost.")
    return found


class Gradient(NamedTuple):
    """The cost's derivatives by the scaled variables of each node."""

    points: Array  # nodes × 20
    times: Array
    curvature: Array  # nodes × 20: the diagonal of the Hessian, where it is positive


class Objective:
    """A cost on a trajectory's nodes, by the trapezoidal rule, scaled to order one."""

    def __init__(self, cost: Cost, air: Air, scale: Array, typical: Array) -> None:
        """`typical` has the inputs at a few instants from the start to the end."""
        advice = "Return a number that grows smoothly with what is to be avoided."
        self._running, self._final = (
            function and OwnFunction(function, f"The cost's {part} function", advice, air, scale)
            for part, function in (("running", cost.running), ("final", cost.final))
        )
        self._time_scale, size, self._offset = scale.item(TIME), 0.0, 0.0
        if self._running:
            values, spreads = _values_and_spreads(self._running, typical)
            size += self._time_scale * float(np.median(np.maximum(np.abs(values), spreads)))
        if self._final:
            values, spreads = _values_and_spreads(self._final, typical[-1:])
            size, self._offset = size + spreads.item(), values.item()
        self._size = size or 1.0

    def total(self, points: Array, times: Array) -> float:
        """Return J in the user's own unit."""
        running = np.trapezoid(self._running.values(points, times), times) if self._running else 0.0
        return float(
            running + (self._final.values(points[-1:], times[-1:]).item() if self._final else 0.0)
        )

    def scaled(self, points: Array, times: Array) -> float:
        """Return J as the solvers see it."""
        return (self.total(points, times) - self._offset) / self._size

    def gradient(self, points: Array, times: Array, present: Mask) -> Gradient:
        """Return the derivatives of `scaled`, by the components that are `present`."""
        slopes, bends = np.zeros((2, len(points), TIME + 1))
        if self._running:
            halves = np.diff(times) / 2
            weights = (np.append(halves, 0.0) + np.append(0.0, halves))[:, None]
            values, slope, bend = _derivatives(self._running, points, times)
            slopes[:, READ], bends[:, READ] = weights * slope, weights * bend
            # Moving a node in time lengthens the interval before it, and shortens the one after.
            means = (values[1:] + values[:-1]) / 2
            slopes[:, TIME] += self._time_scale * (np.append(0.0, means) - np.append(means, 0.0))
        if self._final:
            _, slope, bend = _derivatives(self._final, points[-1:], times[-1:])
            slopes[-1, READ] += slope[0]
            bends[-1, READ] += bend[0]
        slopes, bends = slopes / self._size, np.maximum(bends[:, :POINT], 0.0) / self._size
        return Gradient(slopes[:, :POINT] * present, slopes[:, TIME].copy(), bends)


def smooth_miss(miss: Array) -> float:
    """Return the distance over the ground in a scaled miss, with its corner at 0 rounded."""
    return math.hypot(*miss[GROUND_TRACK].tolist(), ROUNDED_MISS)


def with_priced_miss(gradient: Gradient | None, nodes: int, price: float, miss: Array) -> Gradient:
    """Add `price` times the `smooth_miss` to a gradient.

    Its curvature is that of the parabola that lies just above it, as in iteratively reweighted
    least squares, so that no step overshoots the site.
    """
    if gradient is None:
        gradient = Gradient(np.zeros((nodes, POINT)), np.zeros(nodes), np.zeros((nodes, POINT)))
    weight = price / smooth_miss(miss)
    gradient.points[-1, GROUND_TRACK] += weight * miss[GROUND_TRACK]
    gradient.curvature[-1, GROUND_TRACK] += weight
    return gradient


def _derivatives(own: OwnFunction, points: Array, times: Array) -> tuple[Array, Array, Array]:
    """Return the values, and the first and second derivatives by each scaled input in `READ`."""
    values = own.values(points, times)
    ahead, behind = (own.probed(points, times, sign * DIFFERENCE_STEP) for sign in (1, -1))
    bend = (ahead + behind - 2 * values[:, None]) / DIFFERENCE_STEP**2
    return values, (ahead - behind) / (2 * DIFFERENCE_STEP), bend


def _values_and_spreads(own: OwnFunction, typical: Array) -> tuple[Array, Array]:
    """The steps are long, since a cost such as the square of the tilt has no slope when upright."""
    at = typical[:, :POINT], typical[:, TIME]
    if not np.isfinite(values := own.values(*at)).all():
        raise InputError(f"{own.called} returns NaN or infinity. Return a finite number.")
    changes = np.nan_to_num(own.probed(*at, SIZING_STEP) - values[:, None], posinf=0.0, neginf=0.0)
    return values, np.linalg.norm(changes, axis=1) / SIZING_STEP
