"""The final descent: straight down from a gate above the target.

Braking to the very ground would turn a small error in height into a hard landing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simlab.guidance.control.allocation import trim
from simlab.guidance.tuning import Tuning
from simlab.model.dynamics import aero_force
from simlab.model.engine import ActuatorLimits
from simlab.model.planet import support
from simlab.model.state import (
    CONTROL,
    POINT,
    Control,
    State,
    pack,
    thrust_of,
    unpack,
    write_control,
)
from simlab.model.variation import coefficients_at
from simlab.model.vehicle import Model
from simlab.numerics.compiled import allocating, inner, jit, large
from simlab.numerics.packs import zeros
from simlab.numerics.rotations import Quaternion, from_rotation_vector, multiply, rotate
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    cross,
    limit_norm,
    norm,
    sub,
    times,
    unit,
)
from simlab.scenario import Scenario
from simlab.support.arrays import Array

HEIGHT_SIGMAS = 3.0  # how far above or below its place the ground is allowed for
# Times the navigation's sigma: the spread at the gate that the descent covers anyway. There is more
# where an error that shrinks with the range leaves the tracker behind.
USUAL_SPREAD = 2.0
# Such a tracker is still closing a sideways error at the gate. The descent is longer by up to this
# many radians of the attitude bandwidth, for the sideways speed to die away.
LATERAL_SETTLING = 2.0
# Descent before the ground can come: a share of the burn, or at most radians of attitude bandwidth
SETTLING, LONGEST_SETTLING = 0.007, 1.5
SLOPE_SIGMAS, TILT_LEFT = 2.5, 0.03  # of the ground's slope, and radians: what the feet must clear
SLOWEST = 0.002  # descent speed, of the speed that gravity adds over the burn: hovering is costly
HURRY = 3.0  # the most that a shortage of propellant multiplies that by
UNDER_A_LIMIT = 0.8  # the share of a speed limit that the descent may use
OF_THE_LIFT = 0.5  # the share of the braking at full thrust that the descent may use
FLARE = 5.0  # touchdown speeds: the most that it sheds while the throttle corrects an error
DRIFT = 0.15  # of the descent speed: the sideways speed at the gate that buys an upright landing
MOST_LEAN = 0.5  # radians; a wind that needs more is beyond any trim


class Gate(NamedTuple):
    """The start of the final descent, straight above the landing site."""

    height: float
    speed: float  # downward
    braking: float  # upward acceleration
    duration: float  # from the gate to the ground

    def position(self, site: Array | Vector) -> Vector:
        """Return the gate's position above a landing site."""
        return site[0] + self.height, site[1], site[2]

    @property
    def velocity(self) -> Vector:
        """The velocity at the gate, which is straight down."""
        return -self.speed, 0.0, 0.0

    def raised_to(self, height: float, speed: float) -> "Gate":
        """Return a gate with the same speed at the ground, and at least this height and speed.

        Where the engine must brake harder than that, the gate is faster.
        """
        if height <= self.height:
            return self
        at_ground = self.speed - self.braking * self.duration
        speed = max(speed, math.sqrt(at_ground**2 + 2 * self.braking * height))
        braking = (speed**2 - at_ground**2) / (2 * height)
        return Gate(height, speed, braking, 2 * height / max(speed + at_ground, 1e-300))


class Descent(NamedTuple):
    """A final descent, from its gate."""

    gate: Gate
    point: Array  # at the gate
    drift: Vector  # the sideways acceleration, which brings it to rest above the site


class DescentRules(NamedTuple):
    """What a scenario says of its final descent."""

    wanted: bool
    speed: float  # at the ground
    fastest: float  # that the limits allow
    height: float  # of the gate, or NaN to derive it
    feet: float  # how far the lowest may be below the body
    spare_lift: float  # the upward acceleration at full thrust, with full tanks


def descent_rules_of(scenario: Scenario, tuning: Tuning) -> DescentRules:
    """Return the rules of the phase that lands."""
    limits, height, feet = scenario.limits, scenario.guidance.gate_height, 0.0
    if legs := scenario.legs:  # on a slope, or with some tilt left, a foot comes down early
        stated = scenario.ground.slope_deg if scenario.ground else (0.0,)
        sigma = float(scenario.errors.of("ground.slope_deg").max())
        slope = math.radians(math.hypot(*stated) + SLOPE_SIGMAS * sigma)
        feet = legs.radius * math.sin(min(slope + TILT_LEFT, tuning.max_tilt + slope, math.pi / 2))
    return DescentRules(
        scenario.guidance.final_descent and tuning.powered,
        scenario.target.descent_speed,
        UNDER_A_LIMIT * min(limits.max_speed or math.inf, limits.max_descent_speed or math.inf),
        math.nan if height is None else height,
        feet,
        tuning.actuators.max_thrust / scenario.vehicle.wet_mass - tuning.model.gravity,
    )


def gate_of(scenario: Scenario, tuning: Tuning, least_acceleration: float) -> Gate:
    """Return the gate of a descent at a steady speed, or else at the least thrust."""
    rules = descent_rules_of(scenario, tuning)
    return sized_gate(rules, tuning, least_acceleration, 1.0, math.inf, 0.0, 0.0, 0.0)


@inner
def sized_gate(
    rules: DescentRules,
    tuning: Tuning,
    least_acceleration: float,
    share: float,
    endurance: float,
    height_spread: float,
    allowed: float,
    longer: float,
) -> Gate:
    """Return the gate that suits a vehicle, with a `share` of its usual height.

    `least_acceleration` is from the least thrust to be planned, at the landing mass, and
    `endurance` is how long the vehicle could hover at the gate. `height_spread` is the
    predicted sigma of the true height there, about the planned one. Given a speed other than 0 that
    is `allowed` at the highest ground, the descent brakes, and so starts faster. It settles for
    `longer` than usual before the ground can come.
    """
    gravity, doubt = tuning.model.gravity, HEIGHT_SIGMAS * tuning.navigation.position[0]
    braking, fastest, height = max(least_acceleration - gravity, 0.0), rules.fastest, rules.height
    if not rules.wanted or share == 0:
        return Gate(0.0, rules.speed, braking, 0.0)
    # A descent slower than the error in its speed might never arrive.
    slowest = max(SLOWEST * gravity * tuning.approach_time, 3 * tuning.navigation.velocity[0])
    # With little propellant, it hurries to reach even the lowest ground with a third of it left.
    hurried = min(min(3 * doubt / max(endurance, 1e-300), HURRY * slowest), allowed or math.inf)
    slowest = max(slowest, hurried)
    # One that must brake stops at some depth, and drops if the ground is lower still. At this
    # depth the highest ground and the lowest are met equally hard.
    depth = doubt * max(gravity - braking, 0.0) / max(gravity + braking, 1e-300)
    speed = min(max(max(rules.speed, slowest), math.sqrt(2 * braking * depth)), fastest)
    settling = min(SETTLING * tuning.approach_time, LONGEST_SETTLING / tuning.attitude_bandwidth)
    strayed = max(height_spread - USUAL_SPREAD * tuning.navigation.position[0], 0.0)
    lateral = LATERAL_SETTLING * strayed / max(height_spread, 1e-300) / tuning.attitude_bandwidth
    settling += longer + lateral
    highest = doubt + rules.feet + HEIGHT_SIGMAS * strayed  # of the ground, where it is met soonest
    if math.isnan(height):
        height = settling * speed + highest
        gentle = _gentle_braking(rules, tuning, speed, allowed or speed, highest)
        if gentle > braking:
            braking = gentle
            height = highest + settling * (
                math.sqrt(speed**2 + 2 * braking * highest) + braking * settling / 2
            )
    height = min(share * height, 0.3 * tuning.reach)
    height = min(height, (fastest**2 - speed**2) / (2 * braking)) if braking else height
    at_gate = math.sqrt(speed**2 + 2 * braking * height)
    return Gate(height, at_gate, braking, 2 * height / max(speed + at_gate, 1e-300))


@inner
def _gentle_braking(
    rules: DescentRules, tuning: Tuning, speed: float, allowed: float, highest: float
) -> float:
    """Return the braking that shortens a descent to `speed`, and has the `allowed` speed at the
    `highest` ground."""
    by_requirement = (allowed**2 - speed**2) / (2 * max(highest, 1e-300))
    by_engine = min(OF_THE_LIFT * rules.spare_lift, FLARE * speed * tuning.throttle_bandwidth)
    return min(by_requirement, by_engine)


@inner
def descent_path(gate: Gate, since: Any) -> tuple[Any, Any, Any]:
    """Return the change in height, the rate of climb and the braking, at a time or times after the
    gate.

    Below the ground it goes on at the touchdown speed, so that it never turns upward.
    """
    braked = np.minimum(since, gate.duration)
    climb = gate.braking * braked - gate.speed
    return climb * since - gate.braking * braked**2 / 2, climb, gate.braking * (since <= braked)


@jit
def descent_times(gate: Gate, attitude_bandwidth: float) -> Array:
    """Return times after the gate, running on below the ground in case that is lower than it
    seems."""
    step = 0.5 / attitude_bandwidth
    since = zeros((math.ceil(3 * gate.duration / step) + 6,))
    for k in range(len(since)):
        since[k] = k * step
    return since


@large
def _trimmed(
    actuators: ActuatorLimits, model: Model, x: State, lift: float
) -> tuple[Control, Vector]:
    """What holds the attitude and gives the upward force `lift`, and the whole force, with what
    a turning planet adds to the weight."""
    model = coefficients_at(model, model.wind, x)
    aero, axial = aero_force(model.drag, model.wind, x), lift
    apparent = times(
        x.mass, sub(times(model.gravity, UP), support(model.planet, model.gravity, x.position))
    )
    for _ in range(3):
        u = trim(actuators, model, x, aero, axial)
        force = add(rotate(x.attitude, add(u.thrust, aero)), apparent)
        axial += lift - force[0]
    return u, force


@jit
def descent_to(
    actuators: ActuatorLimits, model: Model, gate: Gate, site: Vector, mass: float, roll: Quaternion
) -> Descent:
    """Return the final descent from a gate to a site.

    In trim, a vehicle leans by its centre-of-mass offset and into the wind. It stands more upright
    than that, as far as the drift allows.
    """
    lift, lean, down = mass * (model.gravity + gate.braking), ZERO, times(-gate.speed, UP)
    for _ in range(4):
        x = State(mass, site, down, multiply(from_rotation_vector(lean), roll), ZERO)
        lean = limit_norm(
            add(lean, cross(unit(_trimmed(actuators, model, x, lift)[1]), UP)), MOST_LEAN
        )
    righted = DRIFT * gate.speed * mass / max(lift * gate.duration, 1e-300)
    lean = sub(lean, limit_norm(lean, righted))
    x = State(mass, site, down, multiply(from_rotation_vector(lean), roll), ZERO)
    u, force = _trimmed(actuators, model, x, lift)
    drift, point = (0.0, force[1] / mass, force[2] / mass), zeros((POINT,))
    position = add(add(site, times(gate.height, UP)), times(gate.duration**2 / 2, drift))
    pack(State(mass, position, sub(down, times(gate.duration, drift)), x.attitude, ZERO), point)
    write_control(point, CONTROL.start, u)
    return Descent(gate, point, drift)


@allocating
def descent_points(
    actuators: ActuatorLimits, model: Model, descent: Descent, mass: float, since: Array
) -> Array:
    """Return the points at times `since` the gate, where the vehicle has this `mass`."""
    gate, at_gate, drift = descent
    x, points = unpack(at_gate), zeros((len(since), POINT))
    flow = model.flow_per_thrust * norm(thrust_of(at_gate)) + model.flow_of_back_pressure
    for k in range(len(since)):
        time, left = since[k], mass * math.exp(-flow / mass * since[k])
        drop, climb, braking = descent_path(gate, time)
        _, east, north = add(x.velocity, times(time, drift))
        _, eastward, northward = sub(times(time, (0.0, east, north)), times(time**2 / 2, drift))
        position = add(x.position, (drop, eastward, northward))
        here = State(left, position, (climb, east, north), x.attitude, ZERO)
        pack(here, points[k])
        u, _ = _trimmed(actuators, model, here, left * (model.gravity + braking))
        write_control(points[k], CONTROL.start, u)
    return points
