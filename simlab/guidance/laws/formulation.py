"""The planning problem in flight: from an estimate, to the gate, inside the limits."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simlab.constraints.catalogue import DEFINITIONS
from simlab.constraints.catalogue import STATE as STATE_RULE
from simlab.constraints.catalogue import TORQUE as TORQUE_RULE
from simlab.guidance import margins
from simlab.guidance.control.allocation import control_for
from simlab.guidance.control.gains import attitude_bandwidth
from simlab.guidance.control.knots import knots_of
from simlab.guidance.control.reference import planning_model
from simlab.guidance.descent import DRIFT, Descent, Gate, descent_to, gate_of
from simlab.guidance.laws.thrust_limits import commanded_thrust
from simlab.guidance.navigation.prior import ParameterEstimate
from simlab.guidance.protocol import NoSolution
from simlab.guidance.spread import AT_THE_GATE, spread_along
from simlab.guidance.tuning import LAST_SHARE, SteeringMode, Tuning, throttle_lag
from simlab.model.custom import in_air
from simlab.model.dynamics import aero_force
from simlab.model.engine import saturated
from simlab.model.estimate import Estimate, point_in
from simlab.model.limits import Limit, Triggered
from simlab.model.own_function import air_of
from simlab.model.parameters import DRAG_SCALE, LAG
from simlab.model.shapes import Setting, limits_of, on_control_points, setting_of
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
    State,
    control_of,
    pack,
    rotate_control,
    unpack,
    write_control,
)
from simlab.model.variation import coefficients_at, gimbal_point_at, varying_derivative
from simlab.model.vehicle import Model, with_aero_torque
from simlab.numerics.compiled import jit
from simlab.numerics.packs import zeros
from simlab.numerics.rotations import (
    UPRIGHT,
    conjugate,
    from_rotation_vector,
    multiply,
    roll_part,
    rotate,
)
from simlab.numerics.vectors import UP, Vector, add, as_vector, norm, sub, times
from simlab.planning.building import coast_of, given, over_phases, scale_of
from simlab.planning.phases import Phase, speed_scale, steady
from simlab.planning.problem import Problem
from simlab.planning.propagation.batches import intervals_between
from simlab.planning.propagation.discretization import resampled
from simlab.planning.propagation.integration import fly_through
from simlab.planning.subproblem.data import Residuals
from simlab.planning.trajectory import Trajectory
from simlab.scenario import Scenario
from simlab.scenario.phases import is_powered, value_of
from simlab.scenario.schema import Rcs, empty_mass, has_constant_mass
from simlab.support.arrays import Array

SMOOTHING = 0.007  # more than an open-loop plan's: a real gimbal has to follow
RESERVE = 0.03  # of the propellant still to burn
DESCENT_RESERVE = 0.3  # of the final descent's propellant
RESERVE_SIGMAS = 2.0  # of the navigated mass, and of the height: the ground may be lower
LAGGING_THRUST_WEIGHT = 10.0  # times the usual weight on the thrust at the gate
ROLL_WEIGHT = 0.05  # stopping a roll is worth propellant, but never the pad
DESCENT_AUTHORITY = 0.025  # of the least thrust: what the final descent can always throttle down by
HELD_IN_FLIGHT = 0.02  # of its scale: how closely a plan in flight holds a velocity
PLANNED_FROM_TANK = 0.3  # of the thrusters' propellant, for each of pitch and yaw
FIXED_GIVEN_UP = 0.8  # of a fixed share, at most: taken in the cone's units, it is not exact
FINER = 2  # times the nodes, where propellant is short: a coarse grid turns late, and wastes some
OF_THE_ALLOWED = 0.75  # descent speed, at the highest ground: the rest is for errors in the speed
# Where a lag that was learned in flight has lowered the attitude bandwidth: the power of that ratio
# by which plans are smoother, and how many such lags longer the final descent settles, at most
SMOOTHER_WITH_LAG, SETTLING_LAGS = 8, 6.0
NOTICEABLE_LAG = 0.05  # of an interval. A plan ignores a shorter one.

CONE_KEY = "limits.approach_cone_deg"
SLEW_KEY, PRESSURE_KEY = "engine.max_gimbal_rate_deg", "limits.max_dynamic_pressure"
_MARGIN_KEYS = {each.in_flight.key for each in DEFINITIONS}


class GuidanceProblem(NamedTuple):
    """A planning problem in flight, with what is needed to judge and fly its solution."""

    problem: Problem
    descent: Descent
    site: Vector  # where it aims
    gate_share: float  # of the gate's usual height
    left: float  # the share of the burn that is still to come
    fine: bool  # whether its grid is
    time: float  # of its start, before any coast
    tolerance: Array  # phases × 22: how far from a waypoint, or from the gate, each may end
    learned: Array  # the parameters that the problem's model has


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
            points = _adapted(*now, planned_with, guess.points, guess.times)
            free = (
                base.free_in_phases[estimate.phase + guess.phase_of_node] if later else base.present
            )
            self.guess = guess._replace(points=points * free)
            if self._lit and self.tuning.tracking:
                self.start[THRUST] = self._without_feedback()
            most = np.array(self.tuning.actuators.max_torque)
            self.start[TORQUE] = points[0, TORQUE].clip(-most, most) * self._lit
            if self.scenario.fins and self.tuning.tracking and not self.is_first:
                self.start[FINS] = points[0, FINS]
        # Fixed shares are released as the flight goes on, so that each re-solve has new room.
        self._left, self._unreleased, self.fine = left, self._share * (0.4 + 0.6 * left), fine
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
        self._intervals[:, TIME] = estimate.time + guess.coast_time + nodes

    def on_a_fine_grid(self, problem: Problem, residuals: Residuals) -> "ProblemBuilder":
        """Return the builder with one of its plans as the guess, on more nodes."""
        plan, builder = residuals.reference, copy(self)
        builder.fine = True
        builder._follow(resampled(problem, plan, residuals.intervals, FINER * len(plan.times)))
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
        weight[GROUND_TRACK] = not radius
        if self.tuning.lags.throttle.whole > 0:  # a slow valve cannot step to the descent's thrust
            weight[AXIAL_THRUST] *= LAGGING_THRUST_WEIGHT
        weight[ROLL_RATE] *= ROLL_WEIGHT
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
        cones = [90.0] * len(base.phases) if anywhere else self._cones()
        each_phase = [
            self._limits(index, setting, reserved | {CONE_KEY: cones[index]})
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
            smoothing=SMOOTHING * self._slower**SMOOTHER_WITH_LAG,
            cost=base.cost,
            start_time=estimate.time,
            finest=base.finest,
            some_throughout=base.has_sampled_rows,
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
            FIXED_GIVEN_UP * self._unreleased,
            drag_sigma,
            self._reserve(gate, flow),
        )
        ends = [nodes.stop - 1 for nodes in self.guess.phases]
        tolerance = AT_THE_GATE * self._spread[ends, :POINT]
        return GuidanceProblem(
            problem.with_backoff(backoff),
            descent,
            target,
            gate_share,
            self._left,
            self.fine,
            estimate.time,
            tolerance,
            self.parameter_estimate.learned,
        )

    def _steady(self, phase: Phase, scale: Array, gate: Gate) -> list[Limit]:
        """Return the limit on a phase's velocity. A last phase must also reach the gate's."""
        if phase.velocity is None:
            return []
        within = HELD_IN_FLIGHT
        if phase.name == self.phases[-1].name:
            off = math.dist(phase.velocity, gate.velocity) + DRIFT * gate.speed
            within += off / speed_scale(phase.scenario, phase.velocity)
        return steady(phase, scale, within)

    def _cones(self) -> list[float]:
        """Return each phase's approach cone. From outside it, as after a divert, it is widened."""
        estimate = self.estimate
        cones = [phase.scenario.limits.approach_cone_deg for phase in self.base.phases]
        height, east, north = (estimate.position - estimate.target).tolist()
        outside = max(math.hypot(east, north) - (self.scenario.target.radius or 0.0), 0.0)
        bearing = math.degrees(math.atan2(outside, height))
        if bearing > (own := cones[estimate.phase]):
            wider = 90.0 - 0.5 * max(90.0 - bearing, 0.0)
            cones = [wider if cone == own else cone for cone in cones]
        return cones

    def _lasting_roll(self) -> float:
        """The roll rate to end with, where the torque cannot stop it in time. Asked for none, a
        plan would spend any amount of propellant on a little less."""
        rate, inertia = self.start.item(ROLL_RATE), self.model.inertia[0][0]
        reach = self.tuning.steering.roll_torque / inertia * self.guess.burn_time
        sure = (1 - TORQUE_RULE.most) * reach
        return rate - math.copysign(sure, rate) if abs(rate) > reach else 0.0

    def _without_feedback(self) -> Vector:
        """The present thrust, with the side thrust of the last plan.

        The tracker's corrections are brief. A plan that began with one would hold it for an
        interval.
        """
        planned, axial = as_vector(self.guess.points[0, THRUST]), self.start.item(AXIAL_THRUST)
        trim = planned  # more thrust along this turns nothing, or else leaves the gimbal be
        if not self.tuning.steering.by_torque:
            trim = gimbal_point_at(self.model, self.estimate.mass)
        thrust = saturated(
            self.tunings[self.estimate.phase].actuators,
            add(planned, times((axial - planned[0]) / trim[0], trim)),
        )
        return times(norm(as_vector(self.estimate.thrust)) / norm(thrust), thrust)

    def _lasting_torque(self, rcs: Rcs) -> Vector:
        """Return the torque to plan with, where a gimbal steers. In pitch and yaw it is no more
        than the thrusters' own tank could keep up, since plans would use it as if it were free."""
        assert rcs.propellant is not None
        lasting = (
            PLANNED_FROM_TANK
            * rcs.propellant
            / (self.model.flow_per_torque * self.tuning.burn_time)
        )
        x, y, z = as_vector(rcs.max_torque)
        return x, min(y, lasting), min(z, lasting)

    def _density_sigma(self) -> float:
        """Return the stated error of the air's density, as a share. The filter cannot tell it from
        one of the drag coefficient."""
        air, errors = self.scenario.environment, self.scenario.errors
        of_pad = errors.of("environment.density").item() / (air.density or math.inf)
        # That of a scale height counts about once, since the greatest pressure is a few of them up.
        return math.hypot(
            of_pad, errors.of("environment.scale_height").item() / (air.scale_height or math.inf)
        )

    def _flow(self, thrust: float) -> float:
        return self.model.flow_per_thrust * thrust + self.model.flow_of_back_pressure

    def _gate(self, gate_share: float) -> Gate:
        last, mass = self.phases[-1].scenario, self._landing_mass
        least = self._thrust_range(last)[0]
        if margins.fixed_share(self.scenario, "thrust_margin") is None:
            margin = margins.throttle_margin(last, self._spread.item(-1, AXIAL_THRUST))
            least += self._share * max(margin, DESCENT_AUTHORITY * least)
        hovering = max(self._flow(mass * self.model.gravity), 1e-300)
        endurance = (mass - empty_mass(self.scenario)) / hovering
        spread, tuning = self._spread.item(-1, HEIGHT), self.tuning
        # What counts is the spread that the last re-solve leaves, which goes with its time to go.
        last_solve = LAST_SHARE * tuning.approach_time + tuning.period
        spread *= min(last_solve / self.guess.burn_time, 1.0) * bool(tuning.navigation.range_share)
        bound = last.requirements.bounds.get("descent_speed")
        brakes = self.phases[-1].velocity is None  # or else it goes on at the velocity it holds
        allowed = OF_THE_ALLOWED * bound.max if brakes and bound and bound.max else None
        return gate_of(
            last,
            self.tuning,
            least / mass,
            gate_share,
            endurance,
            spread,
            allowed,
            SETTLING_LAGS * self.estimate.actuator_lag * (1 - 1 / self._slower),
        )

    def _reserve(self, gate: Gate, flow: float) -> tuple[float, float]:
        """Return the margin on the propellant, and the part of it for the final descent."""
        navigation, at_ground = self.tuning.navigation, gate.speed - gate.braking * gate.duration
        lower = RESERVE_SIGMAS * navigation.position[0] / max(at_ground, 1e-300)
        last = flow * (DESCENT_RESERVE * gate.duration + min(lower, gate.duration))
        last += RESERVE_SIGMAS * navigation.mass * (not has_constant_mass(self.scenario))
        return last + RESERVE * (self.estimate.mass - self._landing_mass), last

    def _fixed_share(self, key: str | None) -> float:
        return self._unreleased * (margins.fixed_share(self.scenario, key) or 0.0)

    def _thrust_range(self, phase: Scenario) -> tuple[float, float]:
        """Return the least and greatest thrust, scaled by the estimated thrust factor and narrowed
        by any fixed share."""
        share = self._unreleased if self._fixed_share("thrust_margin") else 0.0
        return margins.thrust_range(phase, self.estimate.thrust_scale, share)

    def _limits(
        self, index: int, setting: Setting, instead: dict[str, Any]
    ) -> tuple[list[Limit], list[Triggered]]:
        """Of one of the scenario's phases, narrowed by the user's fixed shares."""
        phase, share = self.base.phases[index].scenario, self._share
        least, most = self._thrust_range(phase)
        for each in DEFINITIONS if self.scenario.guidance.model_fields_set & _MARGIN_KEYS else ():
            held = self._fixed_share(each.in_flight.key)
            if held and (value := value_of(phase, each.key)):
                instead[each.key] = _narrowed(value, 1 - held)
        if slew := instead.get(SLEW_KEY, phase.engine.max_gimbal_rate_deg):
            # The tracker needs more of the rate, as a delay costs it more phase.
            late = self.tuning.attitude_bandwidth * self.tuning.lags.steering.least
            instead[SLEW_KEY] = (1 - share * late) * slew
        if share and phase.rcs and phase.rcs.propellant and not self.tuning.steering.by_torque:
            instead["rcs.max_torque"] = self._lasting_torque(phase.rcs)
        instead |= {"engine.min_thrust": least, "engine.max_thrust": most}
        own = setting_of(phase, 0.0)
        setting = setting._replace(
            thrust=most, side_thrust=own.side_thrust, nozzle=own.nozzle, air=own.air
        )
        if pressure := instead.get(PRESSURE_KEY, phase.limits.max_dynamic_pressure):
            instead[PRESSURE_KEY] = pressure / (
                1 + share * STATE_RULE.sigmas * self._density_sigma()
            )
        always, triggered = limits_of(phase, setting, instead)
        always = [on_control_points(limit) for limit in always]
        lag, is_lit = (
            throttle_lag(self.tuning, self.parameter_estimate.learned.item(LAG)),
            is_powered(phase),
        )
        if is_lit and share and lag > NOTICEABLE_LAG * self.guess.times.item(1):
            floor, ceiling = margins.thrust_range(phase, self.estimate.thrust_scale, 0.0)
            floor *= math.cos(self.tunings[index].actuators.max_gimbal)
            always.append(commanded_thrust(floor, ceiling, lag))
        if not self.base.reads_time:
            return always, triggered
        air = air_of(phase)._replace(wind=self.model.wind)
        always += [
            in_air(each, air) for each in self.base.limits if each.own and each.phase == index
        ]
        triggered += [
            in_air(each, air) for each in self.base.triggered if each.own and each.phase == index
        ]
        return always, triggered


def _narrowed(value: Any, share: float) -> Any:
    """A limit's value, or the numbers of a triggered limit's table."""
    if isinstance(value, float):
        return share * value
    return value.model_copy(update={name: share * v for name, v in value if isinstance(v, float)})


@jit
def _adapted(
    steering: SteeringMode,
    model: Model,
    start: Array,
    free_attitude: bool,
    planned_with: Model,
    plan: Array,
    since: Array,
) -> Array:
    """An old plan's points for the present mass, roll and model: each turns as it did before."""
    x, first, points = unpack(start), unpack(plan[0]), zeros(plan.shape)
    now = UPRIGHT if free_attitude else roll_part(multiply(conjugate(first.attitude), x.attitude))
    faster = times(0.0 if steering.roll_torque else x.rate[0] - first.rate[0], UP)
    for k in range(len(plan)):
        old, u = unpack(plan[k]), control_of(plan[k])
        roll = multiply(now, from_rotation_vector(times(since[k], faster)))
        unroll, mass = conjugate(roll), old.mass + x.mass - first.mass
        rate = add(rotate(unroll, old.rate), faster)
        new = State(mass, old.position, old.velocity, multiply(old.attitude, roll), rate)
        turning = rotate(unroll, varying_derivative(planned_with, old, u).rate)
        here = coefficients_at(model, model.wind, new)
        aero = aero_force(here.drag, model.wind, new)
        pack(new, points[k])
        write_control(
            points[k],
            CONTROL.start,
            control_for(steering, here, new, aero, rotate_control(unroll, u), turning),
        )
    return points
