"""The default observation, action and reward of `simlab/Landing-v0`.

They are part of that version: a change to any of them needs a new one.
"""

import math

import numpy as np

from simlab.model.building import actuator_limits_of
from simlab.model.planned import as_planned
from simlab.model.state import Control, State
from simlab.model.timescales import timescales_of
from simlab.numerics.compiled import inner
from simlab.numerics.rotations import normalized, rotate
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import UP, ZERO, Vector, norm, sub, times, unit, write
from simlab.results.criteria import CRASH, crash_speed, pad_radius
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, is_powered, landing_range
from simlab.support.arrays import Array, Array2D, Indices

OBSERVATIONS, LARGEST = 13, 100.0  # how many numbers an observation has, and the bound on each
ACTIONS = (
    "throttle",
    "gimbal_y",
    "gimbal_z",
    "torque_x",
    "torque_y",
    "torque_z",
    "lit",
    "fin_y",
    "fin_z",
)
THROTTLE, GIMBAL, TORQUE, LIT, FIN = 0, 1, 3, 6, 7
# The columns of a phase's row: the limits of the actuators, and then those of the state
LEAST_THRUST, THRUST_RANGE, GIMBAL_SLOPE, MAX_TORQUE, MAX_TILT, MAX_RATE = 0, 1, 2, 3, 6, 7

LANDED, NEARLY, LOST = 10.0, 5.0, -5.0  # the rewards at the end
IMPULSE_COST = 0.5  # of full thrust throughout the estimated burn
VIOLATION_COST = 10.0  # of twice a limit throughout that burn
# A vehicle is lost at this many radians beyond its tilt limit, or at this many times its range.
LOST_TILT, LOST_RANGE = 0.5, 3.0


class Task(Struct):
    """The nominal numbers that the observation, the action and the reward are scaled by."""

    reach: float
    speed: float
    turning: float  # a body rate
    burn_time: float
    dry_mass: float
    propellant: float
    max_thrust: float
    max_fin: float
    phases: Array2D
    places: Indices  # of each of `ACTIONS` in an action, or −1 if the vehicle lacks it
    # The greatest miss, descent speed, lateral speed, tilt and body rate of a landing
    required: tuple[float, float, float, float, float]

    @property
    def action_names(self) -> tuple[str, ...]:
        """What each number of an action commands."""
        return tuple(name for name, place in zip(ACTIONS, self.places, strict=True) if place >= 0)


def task_of(scenario: Scenario) -> Task:
    """Return the task of a scenario. All but `required` follows from what a controller is told."""
    vehicle, phases, rows = scenario.vehicle, in_phases(scenario), []
    for phase, planned in zip(phases, in_phases(as_planned(scenario)), strict=True):
        least, most, gimbal, *_ = actuator_limits_of(phase)
        limits = np.radians([phase.limits.max_tilt_deg, phase.limits.max_rate_deg or math.inf])
        torque = actuator_limits_of(planned).max_torque  # with that of a differential cluster
        rows.append([least, most - least, math.tan(gimbal), *torque, *limits])
    table, (burn_time, _, _, bandwidth, _) = np.array(rows), timescales_of(scenario)
    cannot_sink = table[-1, LEAST_THRUST] > vehicle.dry_mass * scenario.environment.gravity
    sizes = table[:, [THRUST_RANGE, GIMBAL_SLOPE, *range(GIMBAL_SLOPE, MAX_TILT)]].max(axis=0)
    max_fin = actuator_limits_of(scenario).fins.max_angle
    switches = cannot_sink or scenario.initial.max_coast > 0 or not all(map(is_powered, phases))
    present = np.array([*(sizes > 0), switches, *[max_fin > 0] * 2])

    def most_of(metric: str, otherwise: float = math.inf) -> float:
        bound = scenario.requirements.bounds.get(metric)
        return otherwise if bound is None or bound.max is None else bound.max

    reach, soft = landing_range(scenario), crash_speed(scenario) / CRASH
    return Task(
        reach=reach,
        speed=max(2 * reach / burn_time, norm(scenario.initial.velocity)),
        turning=bandwidth,
        burn_time=burn_time,
        dry_mass=vehicle.dry_mass,
        propellant=vehicle.wet_mass - vehicle.dry_mass or 1.0,
        max_thrust=max(phase.engine.max_thrust for phase in phases),
        max_fin=max_fin,
        phases=table,
        places=np.where(present, np.cumsum(present) - 1, -1).astype(np.intp),
        required=(
            pad_radius(scenario),
            most_of("descent_speed", soft),
            most_of("lateral_speed", soft),
            *(math.radians(most_of(name)) for name in ("tilt_deg", "rate_deg")),
        ),
    )


@inner
def observe(task: Task, x: State, target: Vector, out: Array) -> None:
    """Write the observation of a navigation solution.

    Its inertial vectors are turned about the vertical by the vehicle's roll angle. So their second
    and third numbers lie along body y and z when it is upright, however it has rolled.
    """
    unroll = normalized((x.attitude[0] + 1e-300, -x.attitude[1], 0.0, 0.0))
    write(out, 0, times(1.0 / task.reach, rotate(unroll, sub(x.position, target))))
    write(out, 3, times(1.0 / task.speed, rotate(unroll, x.velocity)))
    write(out, 6, rotate(unroll, rotate(x.attitude, UP)))
    write(out, 9, times(1.0 / task.turning, x.rate))
    out[12] = (x.mass - task.dry_mass) / task.propellant
    for i in range(OBSERVATIONS):
        out[i] = min(max(out[i], -LARGEST), LARGEST) if math.isfinite(out[i]) else 0.0


@inner
def _part(task: Task, action: Array, which: int) -> float:
    place = task.places[which]
    return min(max(float(action[place]), -1.0), 1.0) if place >= 0 else 0.0


@inner
def command_of(task: Task, phase: int, action: Array) -> tuple[bool, Control]:
    """Return whether an action has the engine lit, and its control."""
    row, lit = task.phases[phase], _part(task, action, LIT) >= 0.0
    size = row[LEAST_THRUST] + row[THRUST_RANGE] * (_part(task, action, THROTTLE) + 1.0) / 2
    y, z = _part(task, action, GIMBAL), _part(task, action, GIMBAL + 1)
    thrust = times(size, unit((1.0, y * row[GIMBAL_SLOPE], z * row[GIMBAL_SLOPE])))
    torque = (
        row[MAX_TORQUE] * _part(task, action, TORQUE),
        row[MAX_TORQUE + 1] * _part(task, action, TORQUE + 1),
        row[MAX_TORQUE + 2] * _part(task, action, TORQUE + 2),
    )
    fins = times(task.max_fin, (0.0, _part(task, action, FIN), _part(task, action, FIN + 1)))
    return lit, Control(thrust if lit else ZERO, torque, fins)


def action_of(task: Task, phase: int, lit: bool, command: Control) -> Array:
    """Return the action that is nearest to a command."""
    row, (thrust, torque, fins) = task.phases[phase], command
    throttle = 2 * (norm(thrust) - row[LEAST_THRUST]) / row[THRUST_RANGE] - 1
    widest = [*[row[GIMBAL_SLOPE] * thrust[0]] * 2, *row[MAX_TORQUE:MAX_TILT]]
    shares = [
        each / (most or 1.0) for each, most in zip((*thrust[1:], *torque), widest, strict=True)
    ]
    angles = np.divide(fins[1:], task.max_fin or 1.0)
    return np.array([throttle, *shares, 1.0 if lit else -1.0, *angles]).clip(-1, 1)[
        task.places >= 0
    ]


@inner
def _tilt(x: State) -> float:
    _, _, y, z = x.attitude
    return 2.0 * math.asin(min(math.sqrt(y * y + z * z), 1.0))


@inner
def potential(task: Task, x: State, target: Vector) -> float:
    """Return Φ, which is 0 at rest on the target. The reward has its change over each step."""
    return -(norm(sub(x.position, target)) / task.reach + norm(x.velocity) / task.speed)


@inner
def running_cost(task: Task, phase: int, x: State, thrust: Vector) -> tuple[float, bool]:
    """Return the cost in unit time of the thrust and of any violation, and whether the tilt is so
    far beyond its limit that the vehicle is lost."""
    row, tilt = task.phases[phase], _tilt(x)
    beyond = max(tilt / row[MAX_TILT] - 1.0, 0.0) + max(norm(x.rate) / row[MAX_RATE] - 1.0, 0.0)
    cost = IMPULSE_COST * norm(thrust) / task.max_thrust + VIOLATION_COST * beyond
    return cost / task.burn_time, tilt > row[MAX_TILT] + LOST_TILT


@inner
def worst_share(task: Task, x: State, target: Vector) -> float:
    """Return the greatest of a touchdown's five figures, each as a share of its requirement."""
    (_, east, north), v, most = sub(x.position, target), x.velocity, task.required
    return max(
        math.hypot(east, north) / most[0],
        -v[0] / most[1],
        math.hypot(v[1], v[2]) / most[2],
        _tilt(x) / most[3],
        norm(x.rate) / most[4],
    )
