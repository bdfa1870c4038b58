"""Landing legs on sloping ground: take-off, touchdown, and the motion until rest or tip-over."""

import math
from typing import Self

import numpy as np

from simlab.model.ground import plane_beneath
from simlab.model.planet import rate_over_ground
from simlab.model.state import State
from simlab.model.variation import center_of_mass_at
from simlab.numerics.compiled import inner, large
from simlab.numerics.rotations import (
    conjugate,
    from_rotation_vector,
    multiply,
    pointing_along,
    roll_part,
    rotate,
)
from simlab.numerics.vectors import (
    UP,
    ZERO,
    Vector,
    add,
    angle_between,
    cross,
    dot,
    limit_norm,
    norm,
    read,
    sub,
    times,
    unit,
    write,
)
from simlab.plant.data import Data
from simlab.plant.effect import Effect, Setup, output, unrecorded_state
from simlab.support.arrays import Array, Array2D
from simlab.support.key_types import Angles, LegCount, NonNegative, Positive, Table, key

# A foot that sticks is held by a spring this many times as stiff as its leg. With 200, tilt and
# travel are within 1% of what they tend to as it stiffens.
GRIP = 200.0
# Radians in one integration step: of the bounce, so that its peak is caught; of the dampers' decay;
# and of the vibration on sticking feet, which need only be stable
BOUNCE_PER_STEP, DECAY_PER_STEP, VIBRATION_PER_STEP = 0.08, 0.6, 2.0
LIFTED = 0.05  # of the legs' height: a take-off is over once every foot has been this high
BEYOND_RETURN = math.radians(10)  # of tilt, beyond standing on the tip of a single foot
# In units of √(H/g) and √(gH), for legs of height H: a vehicle is at rest once it has stood for
# DWELL with no foot slipping, at less than STILL. One that wind or slosh keeps swaying is at rest
# after SWAYING, and one that still slides or bounces after LONGEST never came to rest.
DWELL, STILL, SWAYING, LONGEST = 1.5, 3e-3, 30.0, 100.0

# The columns of a foot's row: where it is in the body, how far its core is crushed, whether it is
# on the ground, and whether it slips there
PLACE, CRUSHED, DOWN, SLIPS, COLUMNS = 0, 3, 4, 5, 6


class Ground(Table):
    """The ground that the legs land on."""

    slope_deg: Angles = key(
        "deg", "its rise toward the east and the north", (0.0, 0.0), ideal=(0.0, 0.0)
    )


class Legs(Effect):
    """A foot at the depth δ pushes N = k (δ − crushed) + c δ̇ along the ground's normal.

    N is never negative, and never above the crush force. The foot sticks until that takes more
    than μ N, and then slips against μ N.
    """

    class Keys(Table):
        count: LegCount = key("", "spaced evenly, with the first foot on body +y")
        radius: Positive = key("m", "from body x to a foot")
        height: Positive = key("m", "of the centre of mass above the unloaded feet")
        stiffness: Positive = key("N/m", "of each leg")
        damping: NonNegative = key("N s/m", "of each leg")
        friction: NonNegative = key("1", "coefficient between a foot and the ground")
        crush_force: Positive | None = key(
            "N", "at which a leg's core crushes; none if absent", None
        )
        stroke: Positive | None = key("m", "a leg that is compressed further fails the run", None)

    radius: float
    height: float
    stiffness: float
    damping: float
    friction: float
    crush_force: float
    stroke: float
    grip_damping: float
    step: float  # while a foot is down
    time_scale: float  # √(H/g)
    feet: Array2D
    stretch: Array2D = unrecorded_state("slip")  # of each foot's grip
    slip: Array2D
    force: Array = output("N", "force", "leg")
    compression: Array = output("m", "stroke", "leg")

    lifted_at: float
    touched_at: float
    touched_where: Vector  # the middle of the feet
    slide: float
    tilt: float
    peak_force: float
    peak_stroke: float
    slipped_at: float  # the last time that it slid or stood on fewer than three feet,
    moved_at: float  # and that it moved
    tipped_over: bool
    at_rest: bool

    @classmethod
    def build(cls, keys: Keys, setup: Setup) -> Self:
        vehicle, gravity = setup.scenario.vehicle, setup.scenario.environment.gravity
        inertias = [np.array(each) for each in (vehicle.inertia, vehicle.dry_inertia) if each]
        roll, *across = np.min([i if i.ndim == 1 else np.diag(i) for i in inertias], axis=0)
        # The accelerations of the feet from a unit force on each, at the most
        per_mass, per_inertia = 1 / min(vehicle.dry_mass, vehicle.wet_mass), 1 / min(across)
        normal = keys.count * (per_mass + keys.radius**2 * per_inertia / 2)
        sideways = keys.count * max(per_mass + keys.height**2 * per_inertia, keys.radius**2 / roll)
        sticking = math.sqrt(GRIP * keys.stiffness * sideways)
        of_springs = min(
            BOUNCE_PER_STEP / math.sqrt(keys.stiffness * normal), VIBRATION_PER_STEP / sticking
        )
        of_dampers = DECAY_PER_STEP / (keys.damping * normal or 1e-300)
        bearings, feet = (
            np.arange(keys.count) * 2 * np.pi / keys.count,
            np.zeros((keys.count, COLUMNS)),
        )
        feet[:, PLACE] = -keys.height
        feet[:, PLACE + 1], feet[:, PLACE + 2] = keys.radius * np.array(
            [np.cos(bearings), np.sin(bearings)]
        )
        return cls(
            **{
                name: getattr(keys, name)
                for name in ("radius", "height", "stiffness", "damping", "friction")
            },
            crush_force=keys.crush_force or math.inf,
            stroke=keys.stroke or keys.height,
            grip_damping=GRIP * keys.stiffness / sticking,  # half of critical, for the fastest mode
            step=min(
                setup.require_step("stiffness", of_springs),
                setup.require_step("damping", of_dampers),
            ),
            time_scale=math.sqrt(
                keys.height / (gravity or setup.scenario.engine.max_thrust * per_mass)
            ),
            feet=feet,
            stretch=np.zeros((keys.count, 3)),
            slip=np.zeros((keys.count, 3)),
            touched_at=math.nan,
            force=np.zeros(keys.count),
            compression=np.zeros(keys.count),
        )

    def start(self, data: Data) -> None:
        """A take-off starts in equilibrium on the legs, and keeps only its roll angle."""
        x, count = data.state, len(self.feet)
        if x.position[0] > 0:
            return
        origin, upward = plane_beneath(data.model.ground, ZERO, x.position)
        normal, weight = unit(upward), x.mass * data.model.vehicle.gravity
        above = self.height - weight * normal[0] / (count * self.stiffness)
        righting = count * self.stiffness * self.radius**2 / 2 - weight * normal[0] * above
        lean = times(weight * above / righting if righting > 0 else 0.0, cross(UP, normal))
        attitude = multiply(from_rotation_vector(lean), pointing_along(normal))
        height = (above - dot(normal, sub(x.position, origin))) / normal[0]
        data.state = x._replace(
            position=add(x.position, times(height, UP)),
            attitude=multiply(attitude, roll_part(x.attitude)),
        )
        data.standing, self.lifted_at = True, math.inf

    def loads(self, data: Data) -> None:
        if _is_clear(self, data):
            return
        force, torque = _contact(self, data, False)
        back = conjugate(data.state.attitude)
        data.force = add(data.force, rotate(back, force))
        data.torque = add(data.torque, rotate(back, torque))

    def event(self, data: Data) -> None:
        """A damper's force jumps as its foot comes down, so a step ends there."""
        if _is_clear(self, data):
            return
        origin, normal = _plane(data)
        for i in range(len(self.feet)):
            depth = dot(normal, sub(origin, add(data.state.position, _arm(self, data, i))))
            data.triggered |= not self.feet[i, DOWN] and depth >= self.feet[i, CRUSHED]

    def update(self, data: Data) -> None:
        if _is_clear(self, data):
            return
        _contact(self, data, True)
        down, slips = 0.0, 0.0
        for i in range(len(self.feet)):
            down, slips = down + self.feet[i, DOWN], slips + self.feet[i, SLIPS]
            self.peak_force = max(self.peak_force, self.force[i])
            self.peak_stroke = max(self.peak_stroke, self.compression[i])
        if down:
            data.longest_step = min(data.longest_step, self.step)
        _follow_landing(self, data, down, slips)

    def results(self) -> dict[str, float]:
        found = {
            "tipped_over": self.tipped_over,
            "stroke_exceeded": self.peak_stroke > self.stroke,
            "not_at_rest": not (self.at_rest or self.tipped_over),
            "peak_leg_force": self.peak_force,
            "peak_stroke": self.peak_stroke,
            "slide": self.slide,
            "rest_tilt_deg": math.degrees(self.tilt),
            "touchdown_time": self.touched_at,
        }
        touched = not math.isnan(self.touched_at)
        return {name: each if touched else math.nan for name, each in found.items()} | {
            "liftoff_time": self.lifted_at if self.lifted_at < math.inf else math.nan
        }


@inner
def _plane(data: Data) -> tuple[Vector, Vector]:
    origin, upward = plane_beneath(data.model.ground, data.target, data.state.position)
    return origin, unit(upward)


@inner
def _is_clear(legs: Legs, data: Data) -> bool:
    """Return whether the vehicle is in flight, and too high for a foot to reach the ground."""
    origin, normal = _plane(data)
    high = dot(normal, sub(data.state.position, origin)) > 2 * (legs.height + legs.radius)
    return high and not (data.standing or data.touched_down)


@inner
def _arm(legs: Legs, data: Data, foot: int) -> Vector:
    """Return the inertial vector from the centre of mass to an unloaded foot."""
    _, y, z = center_of_mass_at(data.model.vehicle, data.state.mass)
    return rotate(data.state.attitude, sub(read(legs.feet[foot], PLACE), (0.0, y, z)))


@large
def _contact(legs: Legs, data: Data, accepted: bool) -> tuple[Vector, Vector]:
    """Return the ground's force and torque, in the inertial frame. At an `accepted` instant, also
    find which feet are down, crush the cores, and let go of the stretch that friction cannot
    hold."""
    x, (origin, normal), force, torque = data.state, _plane(data), ZERO, ZERO
    spin, grip = (
        rotate(x.attitude, rate_over_ground(data.model.vehicle.planet, x)),
        GRIP * legs.stiffness,
    )
    for i in range(len(legs.feet)):
        foot, arm = legs.feet[i], _arm(legs, data, i)
        place, velocity = add(x.position, arm), add(x.velocity, cross(spin, arm))
        depth, sinking = dot(normal, sub(origin, place)), -dot(normal, velocity)
        if accepted:
            foot[DOWN] = depth >= foot[CRUSHED]
            foot[CRUSHED] = max(foot[CRUSHED], depth - legs.crush_force / legs.stiffness)
        pushing = legs.stiffness * (depth - foot[CRUSHED]) + legs.damping * sinking
        pushing = min(max(pushing, 0.0), legs.crush_force) * foot[DOWN]
        legs.force[i], legs.compression[i] = pushing, max(depth, foot[CRUSHED])
        stretch, most = read(legs.stretch[i], 0), legs.friction * pushing
        if accepted:
            foot[SLIPS] = foot[DOWN] and grip * norm(stretch) > most
            stretch = limit_norm(stretch, most / grip)
            write(legs.stretch[i], 0, stretch)
        arm = add(arm, times(depth, normal))  # the leg is compressed, and its foot on the ground
        slip = times(foot[DOWN], add(add(x.velocity, cross(spin, arm)), times(sinking, normal)))
        write(legs.slip[i], 0, slip)
        holding = limit_norm(add(times(grip, stretch), times(legs.grip_damping, slip)), most)
        on_foot = sub(times(pushing, normal), holding)
        force, torque = add(force, on_foot), add(torque, cross(arm, on_foot))
    return force, torque


@inner
def _middle_of_feet(legs: Legs, x: State) -> Vector:
    return sub(x.position, rotate(x.attitude, times(legs.height, UP)))


@large
def _follow_landing(legs: Legs, data: Data, down: float, slips: float) -> None:
    """Go from standing to flight, to the touchdown, and to rest or a tip-over."""
    x, time, (origin, normal) = data.state, data.time, _plane(data)
    legs.tilt = angle_between(UP, rotate(x.attitude, UP))
    toppling = legs.tilt > min(math.atan2(legs.radius, legs.height) + BEYOND_RETURN, math.pi / 2)
    struck = dot(normal, sub(x.position, origin)) <= 0.0  # the body itself is on the ground
    if data.standing and not (down and (toppling or struck)):
        lowest = math.inf
        for i in range(len(legs.feet)):
            lowest = min(lowest, dot(normal, sub(add(x.position, _arm(legs, data, i)), origin)))
        if lowest > LIFTED * legs.height:
            data.standing, legs.lifted_at = False, time
        return
    if not data.touched_down:
        if not (down or struck):
            return
        data.touched_down = data.cuts_command = True
        legs.touched_at = legs.slipped_at = legs.moved_at = time
        legs.touched_where, data.standing = _middle_of_feet(legs, x), False
    moved = sub(_middle_of_feet(legs, x), legs.touched_where)
    legs.slide = norm(sub(moved, times(dot(normal, moved), normal)))
    speed = norm(x.velocity) + norm(rate_over_ground(data.model.vehicle.planet, x)) * max(
        legs.radius, legs.height
    )
    if speed > STILL * legs.height / legs.time_scale:
        legs.moved_at = time
        if down < 3 or slips >= down:
            legs.slipped_at = time
    since, dwell = (time - legs.touched_at) / legs.time_scale, DWELL * legs.time_scale
    still = time - legs.moved_at > dwell or since > SWAYING
    legs.tipped_over = toppling and (down > 0 or struck)
    legs.at_rest = still and time - legs.slipped_at > dwell and down >= 3
    data.landed = legs.tipped_over or legs.at_rest or struck or since > LONGEST
