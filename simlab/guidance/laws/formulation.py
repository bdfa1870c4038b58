"""The planning problem in flight: from an estimate, to the gate, inside the limits."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.constraints.catalogue import TORQUE as TORQUE_RULE
from simlab.guidance import margins
from simlab.guidance.control.gains import attitude_bandwidth
from simlab.guidance.control.knots import knots_of
from simlab.guidance.control.reference import planning_model
from simlab.guidance.descent import DRIFT, Descent, Gate, descent_to, gate_of
from simlab.guidance.laws import warm_start
from simlab.guidance.laws.limits_in_flight import CONE_KEY, LimitsInFlight
from simlab.guidance.navigation.prior import ParameterEstimate
from simlab.guidance.protocol import NoSolution
from simlab.guidance.settings import SETTINGS
from simlab.guidance.spread import AT_THE_GATE, spread_along
from simlab.guidance.tuning import LAST_SHARE, Tuning
from simlab.model.estimate import Estimate, point_in
from simlab.model.limits import Limit
from simlab.model.parameters import DRAG_SCALE
from simlab.model.shapes import Setting, on_control_points
from simlab.model.state import (
    ATTITUDE,
    AXIAL_THRUST,
    CONTROL,
    FINS,
    GROUND_TRACK,
    HEIGHT,
    MASS,
    POINT,
    POSITION,
    RATE,
    ROLL_RATE,
    STATE,
    THRUST,
    TIME,
    TORQUE,
    TWIST,
    VELOCITY,
)
from simlab.model.vehicle import Model, with_aero_torque
from simlab.numerics.rotations import (
    roll_part,
)
from simlab.numerics.vectors import Vector, as_vector, norm, sub
from simlab.planning.building import coast_of, given, over_phases, scale_of
from simlab.planning.phases import Phase, speed_scale, steady
from simlab.planning.problem import Problem
from simlab.planning.propagation.batches import intervals_between
from simlab.planning.propagation.discretization import resampled
from simlab.planning.propagation.integration import fly_through
from simlab.planning.subproblem.data import Residuals
from simlab.planning.trajectory import Trajectory
from simlab.scenario.schema import empty_mass, has_constant_mass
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
    tolerance: Array  # phases × 22: how far from a waypoint, or from the gate, each may end
    learned: Array  # the parameters that the problem's model has
    reserve: float  # the propellant that a plan must have left at touchdown, or give up the site


class ProblemBuilder:
    """An estimate and a guess at the rest of the flight, from which problems are built."""

    def __init__(
        self,
        base: Problem,
        tunings: Sequence[Tuning],
        estimate: Estimate,
        parameter_estimate: ParameterEstimate,
        guess: Trajectory,
        planned_with: Model | None = None,
        left: float = 1.0,
        fine: bool = False,
    ) -> None:
        """`planned_with` is the model of a guess that is an earlier plan, and `left` the share of
        the burn still to come. A `fine` guess has more nodes than usual."""
        self.scenario, self.tunings, self.tuning = base.scenario, tunings, tunings[-1]
        self.model = planning_model(base.model, self.tuning, parameter_estimate.learned)
        self.base, (first, *later) = base, base.phases[estimate.phase :]
        if first.duration:  # a guess has what is left of it
            first = first.after(first.duration - guess.times.item(guess.phases[0].stop - 1), 0.0)
        self.phases = (first, *later)
        self._lit = any(estimate.thrust.tolist())
        self.is_first = estimate.time == 0
        self._free_attitude = self.is_first and base.free_attitude
        is_to_light = not (self._lit or estimate.phase) and tunings[0].powered
        self._longest_coast = (self.scenario.initial.max_coast - estimate.time) * is_to_light
        if is_to_light and (start_up := self.tuning.lags.start_up):
            estimate = self._after(estimate, start_up, guess)
            if not self.is_first:  # the last plan's coast was counted from the estimate
                guess = guess._replace(coast_time=max(guess.coast_time - start_up, 0.0))
        self.estimate, self.parameter_estimate, self.guess = estimate, parameter_estimate, guess
        self.target, self._share = as_vector(estimate.target), float(self.scenario.guidance.margins)
        self.start = point_in(estimate) * base.present
        if self.scenario.legs or self.scenario.sensors:  # at a take-off it can seem to be lower
            self.start[HEIGHT] = max(self.start[HEIGHT], 0.0)
        if planned_with is not None:
            now = (self.tuning.steering, self.model, self.start, self._free_attitude)
            points = warm_start.adapted(*now, planned_with, guess.points, guess.times)
            free = (
                base.free_in_phases[estimate.phase + guess.phase_of_node] if later else base.present
            )
            self.guess = guess._replace(points=points * free)
            if self._lit and self.tuning.tracking:
                planned = as_vector(self.guess.points[0, THRUST])
                self.start[THRUST] = warm_start.without_feedback(
                    tunings[estimate.phase], self.model, estimate, planned
                )
            most = np.array(self.tuning.actuators.max_torque)
            self.start[TORQUE] = points[0, TORQUE].clip(-most, most) * self._lit
            if self.scenario.fins and self.tuning.tracking and not self.is_first:
                self.start[FINS] = points[0, FINS]
        self._left, self.fine = left, fine
        self.limits = LimitsInFlight(base, tunings, estimate, self.model, left)
        self._slower = self.tuning.attitude_bandwidth / attitude_bandwidth(
            self.tuning, estimate.actuator_lag
        )
        self._follow(self.guess)

    def _follow(self, guess: Trajectory) -> None:
        """Take a guess, and predict the spread of the flight about it."""
        base, estimate, self.guess = self.base, self.estimate, guess
        self._landing_mass = max(estimate.mass - guess.propellant, empty_mass(self.scenario))
        engines, (points, nodes, *_) = base.propulsions[estimate.phase :], guess
        self._intervals = intervals_between(self.model, points, nodes, engines, base.aero_frequency)
        knots = knots_of(self.tuning, self.model, guess, self._intervals)
        self._spread = spread_along(self.tuning, self.model, self.parameter_estimate, knots)
        self._intervals[0, STATE] = self.start[STATE]  # margins are measured from the true start
        if self._free_attitude:
            self._intervals[0, ATTITUDE] = points[0, ATTITUDE]
        self._intervals[:, TIME] = estimate.time + guess.coast_time + nodes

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
        target, time_to_go, gate = self.target, self.guess.burn_time, self._gate(gate_share)
        roll = roll_part(tuple(self.guess.points[-1, ATTITUDE].tolist()))  # no plan can choose it
        descent = descent_to(self.tuning.actuators, model, gate, target, self._landing_mass, roll)
        weight = base.end_weight.copy()
        weight[TWIST], weight[CONTROL] = 0.0, 0.1 * (gate.height > 0) * base.present[CONTROL]
        weight[TORQUE.start] = weight[FINS] = 0.0
        radius = None if anywhere else scenario.target.radius
        weight[GROUND_TRACK] = not (radius or anywhere)
        if self.tuning.lags.throttle.whole > 0:  # a slow valve cannot step to the descent's thrust
            weight[AXIAL_THRUST] *= SETTINGS.lagging_thrust_weight
        weight[ROLL_RATE] *= SETTINGS.roll_weight
        end = descent.point.copy()
        end[ROLL_RATE] = self._lasting_roll()
        # Scaled by the starting range, a late plan could aim metres off at no cost.
        apex = gate.position(target)
        reached = (
            gate.position(self.guess.points[-1, POSITION] * (0.0, 1.0, 1.0))
            if radius or anywhere
            else apex
        )
        offset = sub(as_vector(estimate.position), reached)
        scale = scale_of(self.phases, model, offset, as_vector(estimate.velocity), time_to_go)
        # On a low, flat path, a share of the range would be a long way into the ground.
        distance = scale.item(POSITION.start)
        cone_size = min(distance, max(2 * self.start.item(HEIGHT), 0.05 * distance))
        mass = estimate.mass if has_constant_mass(scenario) else scale.item(MASS)
        as_printed = scenario.planner.method == "paper"
        setting = Setting(
            mass,
            cone_size,
            0.0,
            0.0,
            model.wind,
            target,
            apex,
            as_printed,
            model=model,
            speed=scale.item(VELOCITY.start),
            site_radius=radius or 0.0,
        )
        flow = self._flow(norm(as_vector(descent.point[THRUST])))
        reserved = {"vehicle.dry_mass": empty_mass(scenario) + flow * gate.duration}
        cones = [90.0] * len(base.phases) if anywhere else self.limits.cones()
        each_phase = [
            self.limits.of_phase(
                index, setting, reserved | {CONE_KEY: cones[index]}, self.guess.times.item(1)
            )
            for index in range(estimate.phase, len(base.phases))
        ]
        for phase, (always, _) in zip(self.phases, each_phase, strict=True):
            always += map(on_control_points, self._steady(phase, scale, gate))
        limits, triggered = over_phases(self.phases, each_phase, scale, target, radius)
        problem = Problem(
            scenario=scenario,
            phases=self.phases,
            model=model,
            start=self.start,
            fixed_at_start=given(not self._free_attitude, self._lit),
            end=end,
            end_weight=weight,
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
        ).approached_as(self.guess, target)
        tunings = self.tunings[estimate.phase :]
        drag_sigma = math.sqrt(self.parameter_estimate.covariance[DRAG_SCALE, DRAG_SCALE])
        backoff = margins.backoffs(
            problem,
            tunings,
            self.guess,
            self._intervals,
            self._spread,
            gate,
            SETTINGS.fixed_given_up * self.limits.unreleased,
            drag_sigma,
            reserve := self._reserve(gate, gate_share, flow),
        )
        if anywhere:
            backoff.prices[..., -1] *= SETTINGS.kept_over_miss
        ends = [nodes.stop - 1 for nodes in self.guess.phases]
        tolerance = AT_THE_GATE * self._spread[ends, :POINT]
        return GuidanceProblem(
            problem.with_backoff(backoff),
            descent,
            target,
            anywhere,
            gate_share,
            self.fine,
            estimate.time,
            tolerance,
            self.parameter_estimate.learned,
            0.0 if anywhere else self._share * SETTINGS.kept_reserve * reserve[1],
        )

    def _rate_defect_weight(self, scale: Array) -> float:
        """A tracker turns a jump in the planned rate into an error in attitude, of about that rate
        over its bandwidth. The attitude's scale is a radian. Fins can swing a vehicle faster than
        that bandwidth."""
        if self.scenario.fins or not (self.tuning.tracking and self._share):
            return 1.0
        slowest = min(each.attitude_bandwidth for each in self.tunings[self.estimate.phase :])
        return min(SETTINGS.rate_defect_time * scale.item(RATE.start) * self._slower / slowest, 1.0)

    def _steady(self, phase: Phase, scale: Array, gate: Gate) -> list[Limit]:
        """Return the limit on a phase's velocity. A last phase must also reach the gate's."""
        if phase.velocity is None:
            return []
        within = SETTINGS.held_velocity
        if phase.name == self.phases[-1].name:
            off = math.dist(phase.velocity, gate.velocity) + DRIFT * gate.speed
            within += off / speed_scale(phase.scenario, phase.velocity)
        return steady(phase, scale, within)

    def _lasting_roll(self) -> float:
        """The roll rate to end with, where the torque cannot stop it in time. Asked for none, a
        plan would spend any amount of propellant on a little less."""
        rate, inertia = self.start.item(ROLL_RATE), self.model.inertia[0][0]
        reach = self.tuning.steering.roll_torque / inertia * self.guess.burn_time
        sure = (1 - TORQUE_RULE.most) * reach
        return rate - math.copysign(sure, rate) if abs(rate) > reach else 0.0

    def _flow(self, thrust: float) -> float:
        return self.model.flow_per_thrust * thrust + self.model.flow_of_back_pressure

    def _gate(self, gate_share: float) -> Gate:
        last, mass = self.phases[-1].scenario, self._landing_mass
        least = self.limits.thrust_range(last)[0]
        if margins.fixed_share(self.scenario, "thrust_margin") is None:
            margin = margins.throttle_margin(last, self._spread.item(-1, AXIAL_THRUST))
            least += self._share * max(margin, SETTINGS.descent_authority * least)
        hovering = max(self._flow(mass * self.model.gravity), 1e-300)
        endurance = (mass - empty_mass(self.scenario)) / hovering
        spread, tuning = self._spread.item(-1, HEIGHT), self.tuning
        # What counts is the spread that the last re-solve leaves, which goes with its time to go.
        last_solve = LAST_SHARE * tuning.approach_time + tuning.period
        spread *= min(last_solve / self.guess.burn_time, 1.0) * bool(tuning.navigation.range_share)
        bound = last.requirements.bounds.get("descent_speed")
        brakes = self.phases[-1].velocity is None  # or else it goes on at the velocity it holds
        allowed = (
            SETTINGS.allowed_descent_speed * bound.max if brakes and bound and bound.max else None
        )
        return gate_of(
            last,
            self.tuning,
            least / mass,
            gate_share,
            endurance,
            spread,
            allowed,
            SETTINGS.settling_lags * self.estimate.actuator_lag * (1 - 1 / self._slower),
        )

    def _reserve(self, gate: Gate, gate_share: float, flow: float) -> tuple[float, float]:
        """Return the margin on the propellant, and the part of it for the final descent."""
        navigation, at_ground = self.tuning.navigation, gate.speed - gate.braking * gate.duration
        lower = SETTINGS.height_sigmas * navigation.position[0] / max(at_ground, 1e-300)
        last = flow * (
            SETTINGS.descent_reserve * gate.duration
            + min(lower, gate.duration / (gate_share or 1.0))
        )
        last += SETTINGS.mass_sigmas * navigation.mass * (not has_constant_mass(self.scenario))
        return last + SETTINGS.reserve * (self.estimate.mass - self._landing_mass), last
