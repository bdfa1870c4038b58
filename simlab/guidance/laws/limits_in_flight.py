"""The scenario's limits as a plan in flight has them, before their margins."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from simlab.constraints.catalogue import DEFINITIONS
from simlab.constraints.catalogue import STATE as STATE_RULE
from simlab.guidance import margin_rules
from simlab.guidance.descent import DRIFT, Gate
from simlab.guidance.laws.rescaling import LimitParameters, unit_table_of
from simlab.guidance.laws.setup import Setup
from simlab.guidance.laws.thrust_limits import commanded_thrust
from simlab.guidance.settings import SETTINGS
from simlab.guidance.tuning import throttle_lag
from simlab.model.custom import in_air
from simlab.model.estimate import Estimate
from simlab.model.geometry import length
from simlab.model.limits import Limit, Table, Triggered
from simlab.model.own_function import air_of
from simlab.model.shapes import Setting, limits_of, on_control_points, setting_of
from simlab.model.state import (
    POSITION,
    VELOCITY,
)
from simlab.model.vehicle import Model
from simlab.numerics.vectors import Vector, as_vector
from simlab.planning.building import over_phases
from simlab.planning.phases import Phase, speed_scale, steady
from simlab.planning.placement import is_sampled
from simlab.planning.trajectory import Trajectory
from simlab.scenario import Scenario
from simlab.scenario.phases import is_powered, value_of
from simlab.scenario.schema import Rcs
from simlab.support.arrays import Array
from simlab.support.memo import Deferred

MASS_KEY, CONE_KEY = "vehicle.dry_mass", "limits.approach_cone_deg"
SLEW_KEY, PRESSURE_KEY = "engine.max_gimbal_rate_deg", "limits.max_dynamic_pressure"


class LimitsInFlight:
    """The limits for an estimate: with the learned thrust and wind, narrowed by the user's fixed
    shares, and with an approach cone that the start is inside of."""

    def __init__(
        self, setup: Setup, phases: Sequence[Phase], estimate: Estimate, model: Model, left: float
    ) -> None:
        """`phases` are those still to fly, and `left` is the share of the burn still to come."""
        self.setup, self.base, self.scenario = setup, setup.base, setup.base.scenario
        self.phases, self.estimate, self.model = phases, estimate, model
        self.tuning, self._share = setup.tunings[-1], float(self.scenario.guidance.margins)
        last = SETTINGS.unreleased_at_the_gate
        self.unreleased = self._share * (last + (1 - last) * left)  # of each fixed share

    def scaled(
        self, numbers: LimitParameters, scale: Array, gate: Gate, anywhere: bool
    ) -> tuple[Sequence[Limit], tuple[Triggered, ...], Table | None]:
        """Return the limits that always apply, and the triggered ones.

        Where a `UnitTable` serves, it also returns their table, and makes them only on demand.
        """
        cones = [90.0] * len(self.base.phases) if anywhere else self.cones()
        built, setup = partial(self._of_all, scale, gate, cones, anywhere), self.setup
        if len(self.phases) == 1 and cones == setup.cones and not (anywhere or setup.has_shares):
            if (is_lagging := numbers.throttle_lag > 0) not in setup.unit_tables:
                limits, triggered = built(LimitParameters(throttle_lag=float(is_lagging)))
                unit = None if triggered else unit_table_of(self.model, limits)
                setup.unit_tables[is_lagging] = unit
            if unit := setup.unit_tables[is_lagging]:
                return Deferred(lambda: built(numbers)[0]), (), unit.rescaled(self.model, numbers)
        return *built(numbers), None

    def throttle_lag(self, first_interval: float) -> float:
        """Return the throttle's lag, or 0 where a plan may ignore it."""
        lag = throttle_lag(self.tuning, self.estimate.actuator_lag)
        return lag if self._share and lag > SETTINGS.noticeable_lag * first_interval else 0.0

    def cones(self) -> list[float]:
        """Return each phase's approach cone. From outside it, as after a divert, it is widened."""
        estimate = self.estimate
        cones = self.setup.cones
        height, east, north = (estimate.position - estimate.target).tolist()
        outside = max(math.hypot(east, north) - (self.scenario.target.radius or 0.0), 0.0)
        bearing = math.degrees(math.atan2(outside, height))
        if bearing > (own := cones[estimate.phase]):
            wider = 90.0 - 0.5 * max(90.0 - bearing, 0.0)
            cones = [wider if cone == own else cone for cone in cones]
        return cones

    def keeps_the_cone(self, guess: Trajectory) -> bool:
        """Return whether a guess keeps the approach cone, as that is widened for the start."""
        offsets = guess.points[:-2, POSITION] - self.estimate.target
        outside = length(offsets[:, 1:]) - (self.scenario.target.radius or 0.0)
        cones = np.array(self.cones())[self.estimate.phase + guess.phase_of_node[:-2]]
        return bool((np.degrees(np.arctan2(outside, offsets[:, 0])) <= cones).all())

    def _fixed_share(self, key: str | None) -> float:
        return self.unreleased * (margin_rules.fixed_share(self.scenario, key) or 0.0)

    def thrust_range(self, phase: Scenario, thrust_scale: float) -> tuple[float, float]:
        """Return the least and greatest thrust, scaled by the estimated thrust factor and narrowed
        by any fixed share."""
        share = self.unreleased if self._fixed_share("thrust_margin") else 0.0
        return margin_rules.thrust_range(phase, thrust_scale, share)

    def _of_all(
        self, scale: Array, gate: Gate, cones: list[float], anywhere: bool, numbers: LimitParameters
    ) -> tuple[tuple[Limit, ...], tuple[Triggered, ...]]:
        """Those that may land `anywhere` have no bounds on the site."""
        target, radius = as_vector(self.estimate.target), self.scenario.target.radius
        setting = Setting(
            numbers.mass,
            numbers.distance,
            0.0,
            0.0,
            self.model.wind,
            target,
            numbers.apex,
            self.scenario.planner.method == "paper",
            model=self.model,
            speed=scale.item(VELOCITY.start),
            site_radius=0.0 if anywhere else radius or 0.0,
        )
        each_phase = []
        for index, phase in enumerate(self.phases, self.estimate.phase):
            always, triggered = self._of_phase(index, setting, numbers, cones[index])
            always += map(on_control_points, self._steady(phase, scale, gate))
            each_phase.append((always, triggered))
        return over_phases(self.phases, each_phase, scale, target, None if anywhere else radius)

    def _of_phase(
        self, index: int, setting: Setting, numbers: LimitParameters, cone: float
    ) -> tuple[list[Limit], list[Triggered]]:
        phase, share = self.base.phases[index].scenario, self._share
        least, most = self.thrust_range(phase, numbers.thrust_scale)
        instead: dict[str, Any] = {MASS_KEY: numbers.least_mass, CONE_KEY: cone}
        for each in DEFINITIONS if self.setup.has_shares else ():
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
        always = [
            limit if is_sampled(limit.name, *limit.cone[:2]) else on_control_points(limit)
            for limit in always
        ]
        if numbers.throttle_lag and is_powered(phase):
            floor, ceiling = margin_rules.thrust_range(phase, numbers.thrust_scale, 0.0)
            floor *= math.cos(self.setup.tunings[index].actuators.max_gimbal)
            always.append(commanded_thrust(floor, ceiling, numbers.throttle_lag))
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

    def _steady(self, phase: Phase, scale: Array, gate: Gate) -> list[Limit]:
        """Return the limit on a phase's velocity. A last phase must also reach the gate's."""
        if phase.velocity is None:
            return []
        within = SETTINGS.held_velocity
        if phase.name == self.phases[-1].name:
            off = math.dist(phase.velocity, gate.velocity) + DRIFT * gate.speed
            within += off / speed_scale(phase.scenario, phase.velocity)
        return steady(phase, scale, within)

    def _lasting_torque(self, rcs: Rcs) -> Vector:
        """Return the torque to plan with, where a gimbal steers. In pitch and yaw it is no more
        than the thrusters' own tank could keep up, since plans would use it as if it were free."""
        assert rcs.propellant is not None
        lasting = (
            SETTINGS.planned_from_tank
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


def _narrowed(value: Any, share: float) -> Any:
    """A limit's value, or the numbers of a triggered limit's table."""
    if isinstance(value, float):
        return share * value
    return value.model_copy(update={name: share * v for name, v in value if isinstance(v, float)})
