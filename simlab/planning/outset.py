"""Where a plan starts from: the scenario's initial state, or an estimate in flight."""

from typing import NamedTuple

import numpy as np

from simlab.model.building import actuator_limits_of, model_of, starting_point
from simlab.model.engine import saturated
from simlab.model.estimate import Estimate, learned_in, point_in
from simlab.model.parameters import learned_model
from simlab.model.sizing import nominal_burn_time
from simlab.model.state import ATTITUDE, MASS, POINT, POSITION, THRUST, VELOCITY
from simlab.model.vehicle import Model, with_propulsion
from simlab.numerics.vectors import ZERO, Vector, as_vector
from simlab.planning.phases import Phase, phases_of, route_through
from simlab.scenario import Scenario
from simlab.scenario.phases import is_powered
from simlab.support.arrays import Array
from simlab.support.errors import InputError

LEAST_LEFT = 1e-3  # of the burn: what a re-solve leaves of a timed phase that is overdue


class Outset(NamedTuple):
    """All of a problem that depends on where it starts."""

    phases: tuple[Phase, ...]  # those still to fly
    model: Model  # of the last
    point: Array
    target: Vector
    free_attitude: bool
    lit: bool
    time: float
    burn_time: float  # a rough estimate


def outset_of(scenario: Scenario) -> Outset:
    """Return the scenario's own start."""
    phases, free = phases_of(scenario), scenario.initial.given_attitude is None
    model = with_propulsion(model_of(phases[-1].scenario), *phases[-1].propulsion)
    point, lit = starting_point(scenario), scenario.initial.thrust is not None
    if lit:  # it may be beyond the range that plans keep to
        point[THRUST] = saturated(actuator_limits_of(phases[0].scenario), as_vector(point[THRUST]))
    return Outset(phases, model, point, ZERO, free, lit, 0.0, nominal_burn_time(scenario))


def outset_from(scenario: Scenario, estimate: Estimate) -> Outset:
    """Return the start of a re-solve, with the learned wind, drag and thrust.

    At time 0 the attitude is still free if the scenario leaves it so.
    """
    nominal = outset_of(scenario)
    point, learned = _checked(estimate, len(nominal.phases))
    phases = tuple(
        _with_thrust_scale(each, estimate.thrust_scale) for each in nominal.phases[estimate.phase :]
    )
    phases = (phases[0].after(estimate.phase_time, LEAST_LEFT * nominal.burn_time), *phases[1:])
    point[THRUST] *= is_powered(phases[0].scenario)
    point[ATTITUDE] /= np.copysign(np.linalg.norm(point[ATTITUDE]), point[ATTITUDE.start])
    if lit := bool(point[THRUST].any()):  # an estimate may be a little beyond the engine's stops
        point[THRUST] = saturated(actuator_limits_of(phases[0].scenario), as_vector(point[THRUST]))
    target = as_vector(estimate.target)
    # A route ends on the pad. Waypoints are from the pad too, so only a last phase can be shifted.
    position = point[POSITION] - (target if len(phases) == 1 else ZERO)
    segments = route_through(phases, position, point[VELOCITY], point.item(MASS))
    model = learned_model(nominal.model, learned.tolist())
    free = nominal.free_attitude and estimate.time == 0 and not lit
    burn_time = sum(segment.duration for segment in segments)
    return Outset(phases, model, point, target, free, lit, float(estimate.time), burn_time)


def _checked(estimate: Estimate, phases: int) -> tuple[Array, Array]:
    """Return an estimate's point and parameters, if a plan can start from them."""
    try:
        point, learned = point_in(estimate).astype(float).reshape(POINT), learned_in(estimate)
        finite = np.isfinite([*point, *learned, *as_vector(estimate.target), estimate.time]).all()
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            "start must be a simlab.Estimate, with 4 numbers for its attitude and 3 for each other "
            f"vector: {error}."
        ) from error
    if not (finite and min(estimate.mass, estimate.thrust_scale) > 0 and point[ATTITUDE].any()):
        raise InputError(
            "start needs finite values, a mass and a thrust_scale above 0, and an attitude."
        )
    if not 0 <= estimate.phase < phases:
        raise InputError(
            f"start.phase = {estimate.phase}: the scenario has phases 0 to {phases - 1}."
        )
    return point, learned


def _with_thrust_scale(phase: Phase, scale: float) -> Phase:
    engine = phase.scenario.engine
    limits = {"min_thrust": scale * engine.min_thrust, "max_thrust": scale * engine.max_thrust}
    engine = engine.model_copy(update=limits)
    return phase._replace(scenario=phase.scenario.model_copy(update={"engine": engine}))
