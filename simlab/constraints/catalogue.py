"""Every built-in limit, defined once: its key, its shape, its margin, and what flights hold back.

The solvers, the validator, guidance, the results and the advice all follow from these.
"""

from collections.abc import Callable
from typing import Any, NamedTuple


class Rule(NamedTuple):
    """How far inside a limit a plan stays in flight."""

    sigmas: float  # of the predicted spread
    least: float  # share of the limit, for what the spread leaves out
    most: float  # share of the limit. Beyond this, a linear spread overstates what is needed.
    severity: float  # the chance that a flight which reaches the limit fails for it
    key: str | None = None  # of `guidance`: a fixed share that a user may set instead


# Violating a limit on the state fails a flight. A moment on an actuator's stop does not.
STATE = Rule(4.0, 0.03, 0.35, 1.0, "limit_margin")
POINTING = STATE._replace(most=0.6)  # gusts alone can take much of a narrow limit
OF_ITS_SIZE = Rule(STATE.sigmas, 0.0, 0.1, 1.0)  # for limits with no width to take a share of
THROTTLE = Rule(3.5, 0.02, 0.25, 0.1, "thrust_margin")  # its shares are of the throttle's range
LEAST_THROTTLE = THROTTLE._replace(severity=0.01)  # too much thrust only puts the landing off
GIMBAL = Rule(3.0, 0.05, 0.5, 0.01, "gimbal_margin")
ACTUATOR_RATE = Rule(2.0, 0.25, 0.5, 1.0)  # the true rate may be a fifth under the stated one
TORQUE = Rule(3.0, 0.2, 0.6, 0.2)
NONE = Rule(0.0, 0.0, 0.0, 1.0)


class Definition(NamedTuple):
    """One built-in limit."""

    key: str  # of the scenario. Without a value there is no limit.
    margin: str  # its name in results. It is positive inside the limit, and negative beyond.
    unit: str  # of the margin
    words: str
    shape: str  # the function of `model.shapes` that makes its margin and its cones
    in_flight: Rule
    generous: Callable[[Any], Any] | None  # a much easier value, where there is no plan
    of: str = ""  # the part of a point that the shape bounds


DEFINITIONS = (
    Definition(
        key="vehicle.dry_mass",
        margin="margin_dry_mass",
        unit="kg",
        words="the dry mass",
        shape="dry_mass",
        in_flight=NONE,  # it has a reserve instead
        generous=None,
    ),
    Definition(
        key="limits.approach_cone_deg",
        margin="margin_approach_cone",
        unit="m",
        words="the approach cone",
        shape="approach_cone",
        in_flight=OF_ITS_SIZE,
        generous=lambda _: 90.0,
    ),
    Definition(
        key="limits.max_tilt_deg",
        margin="margin_tilt_deg",
        unit="deg",
        words="the tilt limit",
        shape="tilt",
        in_flight=STATE,
        generous=lambda now: 90.0 if now < 60 else 180.0,
    ),
    Definition(
        key="limits.max_rate_deg",
        margin="margin_rate_deg",
        unit="deg/s",
        words="the body rate limit",
        shape="ball",
        of="rate",
        in_flight=STATE,
        generous=lambda now: 20 * now,
    ),
    Definition(
        key="limits.max_speed",
        margin="margin_speed",
        unit="m/s",
        words="the speed limit",
        shape="ball",
        of="velocity",
        in_flight=STATE,
        generous=lambda now: 20 * now,
    ),
    Definition(
        key="limits.max_descent_speed",
        margin="margin_descent_speed",
        unit="m/s",
        words="the descent speed limit",
        shape="downward",
        of="velocity",
        in_flight=STATE,
        generous=lambda now: 20 * now,
    ),
    Definition(
        key="limits.max_acceleration",
        margin="margin_acceleration",
        unit="m/s^2",
        words="the acceleration limit",
        shape="acceleration",
        in_flight=STATE,
        generous=lambda now: 20 * now,
    ),
    Definition(
        key="limits.max_dynamic_pressure",
        margin="margin_dynamic_pressure",
        unit="Pa",
        words="the dynamic pressure limit",
        shape="dynamic_pressure",
        in_flight=STATE,
        generous=lambda now: 20 * now,
    ),
    Definition(
        key="engine.min_thrust",
        margin="margin_min_thrust",
        unit="N",
        words="the least thrust",
        shape="min_thrust",
        in_flight=LEAST_THROTTLE,
        generous=lambda now: now / 10,
    ),
    Definition(
        key="engine.max_thrust",
        margin="margin_max_thrust",
        unit="N",
        words="the greatest thrust",
        shape="ball",
        of="thrust",
        in_flight=THROTTLE,
        generous=lambda now: 5 * now,
    ),
    Definition(
        key="engine.max_gimbal_deg",
        margin="margin_gimbal_deg",
        unit="deg",
        words="the gimbal limit",
        shape="gimbal",
        in_flight=GIMBAL,
        generous=lambda now: max(now, 30.0),
    ),
    Definition(
        key="engine.max_gimbal_rate_deg",
        margin="margin_gimbal_rate_deg",
        unit="deg/s",
        words="the gimbal rate limit",
        shape="gimbal_rate",
        in_flight=ACTUATOR_RATE,
        generous=lambda now: 100 * now,
    ),
    Definition(
        key="engine.max_throttle_rate",
        margin="margin_throttle_rate",
        unit="N/s",
        words="the throttle rate limit",
        shape="throttle_rate",
        in_flight=ACTUATOR_RATE,
        generous=lambda now: 100 * now,
    ),
    Definition(
        key="rcs.max_torque",
        margin="margin_torque",
        unit="N m",
        words="the torque limit",
        shape="box",
        of="torque",
        in_flight=TORQUE,
        generous=lambda now: 30 * now,
    ),
    Definition(
        key="fins.max_deg",
        margin="margin_fin_deg",
        unit="deg",
        words="the fin angle limit",
        shape="fin_angle",
        in_flight=GIMBAL._replace(key=None),
        generous=lambda now: max(now, 45.0),
    ),
    Definition(
        key="fins.max_rate_deg",
        margin="margin_fin_rate_deg",
        unit="deg/s",
        words="the fin rate limit",
        shape="fin_rate",
        in_flight=ACTUATOR_RATE,
        generous=lambda now: 100 * now,
    ),
    Definition(
        key="limits.angle_of_attack",
        margin="margin_angle_of_attack_deg",
        unit="deg",
        words="the angle of attack limit",
        shape="angle_of_attack",
        in_flight=POINTING,
        generous=lambda _: None,
    ),
    Definition(
        key="limits.line_of_sight",
        margin="margin_line_of_sight_deg",
        unit="deg",
        words="the line of sight limit",
        shape="line_of_sight",
        in_flight=POINTING,
        generous=lambda _: None,
    ),
)

BY_MARGIN = {definition.margin: definition for definition in DEFINITIONS}
