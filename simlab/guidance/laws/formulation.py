"""The planning problem in flight: from an estimate, to the gate, inside the limits."""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.guidance import margins
from simlab.guidance.control.gains import attitude_bandwidth
from simlab.guidance.control.reference import planning_model
from simlab.guidance.descent import Descent
from simlab.guidance.laws.limits_in_flight import LimitsInFlight
from simlab.guidance.laws.rescaling import LimitParameters
from simlab.guidance.laws.setup import Setup
from simlab.guidance.laws.terminal import terminal_conditions
from simlab.guidance.laws.warm_start import warm_start
from simlab.guidance.navigation.prior import ParameterEstimate
from simlab.guidance.protocol import NoSolution
from simlab.guidance.settings import SETTINGS
from simlab.guidance.spread import spread_along
from simlab.model.estimate import Estimate, point_in
from simlab.model.parameters import DRAG_SCALE
from simlab.model.state import (
    ATTITUDE,
    HEIGHT,
    MASS,
    POSITION,
    RATE,
    STATE,
    VELOCITY,
)
from simlab.model.vehicle import Model, with_aero_torque
from simlab.numerics.vectors import Vector, as_vector, sub
from simlab.planning.building import coast_of, given, scale_of
from simlab.planning.problem import Problem
from simlab.planning.propagation.discretization import resampled
from simlab.planning.propagation.integration import fly_through
from simlab.planning.subproblem.data import Residuals
from simlab.planning.trajectory import Trajectory
from simlab.support.arrays import Array


class GuidanceProblem(NamedTuple):
    """A planning problem in flight, with what is needed to judge and fly its solution."""

    problem: Problem
    descent: Descent
    target: Vector
    anywhere: bool  # whether it may miss that, at a price
    gate_share: float  # of the gate's usual height
    fine: bool  # whether its grid is
    time: float  # of its start, before any coast
    spread: Array  # at the end of each phase, which sets how far from its aim that may be
    learned: Array  # the parameters that the problem's model has
    least_mass: float  # that a plan must have at the gate, or give up the site


class ProblemBuilder:
    """An estimate and a guess at the rest of the flight, from which problems are built."""

    def __init__(
        self,
        setup: Setup,
        estimate: Estimate,
        parameter_estimate: ParameterEstimate,
        guess: Trajectory,
        planned_with: Model | None = None,
        left: float = 1.0,
        fine: bool = False,
    ) -> None:
        """`planned_with` is the model of a guess that is an earlier plan, and `left` the share of
        the burn still to come. A `fine` guess has more nodes than usual."""
        self.setup, self.base, self.tunings = setup, setup.base, setup.tunings
        base, tunings, phase = self.base, self.tunings, estimate.phase
        self.scenario, self.tuning, self.phases = base.scenario, tunings[-1], setup.phases[phase]
        self.model = planning_model(base.model, self.tuning, parameter_estimate.learned)
        if duration := self.phases[0].duration:  # a guess has what is left of it
            elapsed = duration - guess.times.item(guess.phases[0].stop - 1)
            self.phases = (self.phases[0].after(elapsed, 0.0), *self.phases[1:])
        self.is_lit, self.is_first = any(estimate.thrust.tolist()), bool(estimate.time == 0)
        self._free_attitude = self.is_first and base.free_attitude
        is_to_light = not (self.is_lit or phase) and tunings[0].powered
        self._longest_coast = (self.scenario.initial.max_coast - estimate.time) * is_to_light
        if is_to_light and (start_up := self.tuning.lags.start_up):
            estimate = self._after(estimate, start_up, guess)
            if not self.is_first:  # the last plan's coast was counted from the estimate
                guess = guess._replace(coast_time=max(guess.coast_time - start_up, 0.0))
        self.estimate, self.parameter_estimate = estimate, parameter_estimate
        self.target, self._share = as_vector(estimate.target), float(self.scenario.guidance.margins)
        self.start = point_in(estimate) * base.present
        if self.scenario.legs or self.scenario.sensors:  # at a take-off it can seem to be lower
            self.start[HEIGHT] = max(self.start[HEIGHT], 0.0)
        if planned_with is not None:
            is_last = phase == len(tunings) - 1
            points = warm_start(
                tunings[phase],
                self.tuning,
                self.model,
                planned_with,
                self.start,
                (guess.points, guess.times, guess.phase_of_node),
                base.present[None] if is_last else base.free_in_phases[phase:],
                self._free_attitude,
                not self.is_first,
            )
            guess = guess._replace(points=points)
        self._left, self.fine = left, fine
        self.limits = LimitsInFlight(setup, self.phases, estimate, self.model, left)
        self._slower = self.tuning.attitude_bandwidth / attitude_bandwidth(
            self.tuning, estimate.actuator_lag
        )
        self._follow(guess)

    def _follow(self, guess: Trajectory) -> None:
        """Take a guess, and predict the spread of the flight about it."""
        base, estimate, self.guess = self.base, self.estimate, guess
        self._intervals, self._spread = spread_along(
            self.tuning,
            self.model,
            self.parameter_estimate[:],
            (guess.points, guess.times, float(estimate.time + guess.coast_time)),
            (base.propulsions[estimate.phase :], base.aero_frequency),
        )
        self._intervals[0, STATE] = self.start[STATE]  # margins are measured from the true start
        if self._free_attitude:
            self._intervals[0, ATTITUDE] = guess.points[0, ATTITUDE]

    def on_a_fine_grid(self, problem: Problem, residuals: Residuals) -> "ProblemBuilder":
        """Return the builder with one of its plans as the guess, on more nodes."""
        plan, builder = residuals.reference, copy(self)
        builder.fine = True
        builder._follow(
            resampled(problem, plan, residuals.intervals, SETTINGS.finer * len(plan.times))
        )
        return builder

    def _after(self, estimate: Estimate, span: float, guess: Trajectory) -> Estimate:
        """Return the estimate carried through the engine's start-up, in which it coasts."""
        point, model = point_in(estimate), self.model
        if self._free_attitude:
            point[ATTITUDE] = guess.points[0, ATTITUDE]
        if self.scenario.initial.position[0]:  # or else it stands on the ground
            model = with_aero_torque(model, 0.0) if self._free_attitude else model
            point = fly_through(model, np.array([0.0, span]), np.array([point, point]), 1, 4)[-1]
            if not point[HEIGHT] > 0:
                raise NoSolution("it would reach the ground before its engine had started")
        return replace(
            estimate,
            time=estimate.time + span,
            position=point[POSITION],
            velocity=point[VELOCITY],
            attitude=point[ATTITUDE],
            rate=point[RATE],
        )

    def build(self, gate_share: float = 1.0, anywhere: bool = False) -> GuidanceProblem:
        """Return the problem, with a share of the gate's usual height.

        One that may land `anywhere` has no approach cone and no bounds on the site.
        """
        base, scenario, estimate, model = self.base, self.scenario, self.estimate, self.model
        setup, guess, target, time_to_go = self.setup, self.guess, self.target, self.guess.burn_time
        descent, end, least_mass, reserve, last_reserve = terminal_conditions(
            self.tuning,
            model,
            setup.terminal,
            self.start,
            (guess.points, time_to_go, self._spread),
            target,
            self.limits.thrust_range(self.phases[-1].scenario, estimate.thrust_scale)[0],
            gate_share,
            SETTINGS.settling_lags * estimate.actuator_lag * (1 - 1 / self._slower),
        )
        gate, radius = descent.gate, None if anywhere else scenario.target.radius
        # Scaled by the starting range, a late plan could aim metres off at no cost.
        apex = reached = gate.position(target)
        if radius or anywhere:
            reached = gate.position(guess.points[-1, POSITION] * (0.0, 1.0, 1.0))
        offset, velocity = sub(as_vector(estimate.position), reached), as_vector(estimate.velocity)
        scale = scale_of(setup.sizes[estimate.phase], model, offset, velocity, time_to_go)
        # On a low, flat path, a share of the range would be a long way into the ground.
        distance = scale.item(POSITION.start)
        cone_size = min(distance, max(2 * self.start.item(HEIGHT), 0.05 * distance))
        mass = scale.item(MASS) if setup.terminal.burns_mass else estimate.mass
        lag = self.limits.throttle_lag(guess.times.item(1))
        numbers = LimitParameters(mass, least_mass, cone_size, apex, estimate.thrust_scale, lag)
        limits, triggered, table = self.limits.scaled(numbers, scale, gate, anywhere)
        problem = Problem(
            scenario=scenario,
            phases=self.phases,
            model=model,
            start=self.start,
            fixed_at_start=given(not self._free_attitude, self.is_lit),
            end=end,
            end_weight=setup.end_weight(gate.height > 0, not (radius or anywhere)),
            coast=coast_of(model, self._longest_coast, base.free_attitude),
            limits=limits,
            triggered=triggered,
            throughout=False,  # control points hold the convex limits, and samples some others
            minimum_time=base.minimum_time,
            scale=scale,
            time_scale=time_to_go,
            aero_frequency=base.aero_frequency,
            smoothing=SETTINGS.smoothing * self._slower**SETTINGS.smoother_with_lag,
            cost=base.cost,
            start_time=estimate.time,
            finest=base.finest,
            some_throughout=base.has_sampled_rows,
            rate_defect_weight=self._rate_defect_weight(scale),
            miss_price=anywhere * (SETTINGS.miss_price + SETTINGS.early_miss_price * self._left**2),
        ).approached_as(guess, target)
        if table:
            problem.take_cones(table)
        allowances = margins.Allowances(
            self._share,
            gate,
            SETTINGS.fixed_given_up * self.limits.unreleased,
            math.sqrt(self.parameter_estimate.covariance.item(DRAG_SCALE, DRAG_SCALE)),
            reserve,
            last_reserve,
            scenario.legs.radius if scenario.legs else 0.0,
            estimate.mass,
        )
        rules = setup.margin_rules(estimate.phase, problem.outline)
        backoff = margins.backoffs(
            problem, self.tuning, rules, guess, self._intervals, self._spread, allowances
        )
        if anywhere:
            kept = backoff.prices[..., -1]
            np.minimum(SETTINGS.kept_over_miss * kept, SETTINGS.steepest_kept, out=kept)
        else:
            least_mass += self._share * SETTINGS.kept_reserve * last_reserve
        return GuidanceProblem(
            problem.with_backoff(backoff),
            descent,
            target,
            anywhere,
            gate_share,
            self.fine,
            estimate.time,
            guess.at_the_ends(self._spread),
            self.parameter_estimate.learned,
            least_mass - SETTINGS.miss * mass,
        )

    def _rate_defect_weight(self, scale: Array) -> float:
        """A tracker turns a jump in the planned rate into an error in attitude, of about that rate
        over its bandwidth. The attitude's scale is a radian. Fins can swing a vehicle faster than
        that bandwidth."""
        if self.scenario.fins or not (self.tuning.tracking and self._share):
            return 1.0
        bandwidth = self.tuning.attitude_bandwidth / self._slower
        return min(SETTINGS.rate_defect_time * scale.item(RATE.start) / bandwidth, 1.0)
