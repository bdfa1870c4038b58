"""A plan that a user hands back, to be tracked or to start a re-solve from."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from simlab.model.parameters import PARAMETERS
from simlab.model.state import (
    ATTITUDE,
    FINS,
    MASS,
    POINT,
    POSITION,
    RATE,
    THRUST,
    TORQUE,
    VELOCITY,
    unpack,
)
from simlab.numerics.compiled import jit
from simlab.planning.trajectory import Trajectory
from simlab.support.arrays import Array, Indices
from simlab.support.errors import InputError

_PARTS: dict[str, int | slice] = {
    "mass": MASS,
    "position": POSITION,
    "velocity": VELOCITY,
    "attitude": ATTITUDE,
    "rate_deg": RATE,
    "thrust": THRUST,
    "torque": TORQUE,
    "fins_deg": FINS,
}
_FAULTS = (
    "",
    "finite values at two or more rising times",
    "masses above 0, and attitude quaternions of norm 1",
)
_NORM_TOLERANCE = 0.02  # of an attitude quaternion's square


class GivenPlan(NamedTuple):
    """A trajectory, and its place in a flight."""

    trajectory: Trajectory
    ignition: float  # the flight's time at its first node
    first_phase: int | None  # of the scenario's, if the plan says
    learned: Array | None  # the parameters that it was planned with, if not the nominal ones


class PlanMapping(Mapping[str, Any]):
    """A plan as the mapping that `read_plan` would read as it, and so need not read."""

    def __init__(self, plan: GivenPlan) -> None:
        self.plan = plan

    def __getitem__(self, name: str) -> Any:
        return _named(self.plan)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(_named(self.plan))

    def __len__(self) -> int:
        return len(_named(self.plan))


def read_plan(plan: Mapping[Any, Any]) -> GivenPlan:
    """Return the trajectory in a plan's dataset, or in a mapping with the same names."""
    if isinstance(plan, PlanMapping):
        return plan.plan
    try:
        times = np.array(plan["time"], dtype=float).reshape(-1)
        points = np.zeros((len(times), POINT))
        for name, part in _PARTS.items():
            if name not in ("torque", "fins_deg") or name in plan:
                points[:, part] = plan[name]
        phases = np.asarray(plan["phase"], dtype=int).tolist() if "phase" in plan else []
        delay = float(plan.get("start_time", 0.0)) + float(plan.get("coast_time", 0.0))
        learned = plan.get("assumed_parameters")
        learned = None if learned is None else np.array(learned, dtype=float).reshape(PARAMETERS)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        fault = f"has no {error}" if isinstance(error, KeyError) else f"cannot be read ({error})"
        raise InputError(
            f"The trajectory {fault}. Give a plan from simlab.solve, or a mapping with a row of "
            "each of these for each time: time, mass, position, velocity, attitude, rate_deg and "
            "thrust."
        ) from error
    firsts = (0, *(k for k in range(1, len(phases)) if phases[k] != phases[k - 1]))
    if fault := _FAULTS[_converted(times, points, np.array(firsts), delay)]:
        raise InputError(f"A trajectory needs {fault}.")
    trajectory = Trajectory(points, times - times[0], firsts=firsts)
    return GivenPlan(trajectory, delay + times.item(0), phases[0] if phases else None, learned)


@jit
def _converted(times: Array, points: Array, firsts: Indices, delay: float) -> int:
    """Turn the angles into radians, and return the place in `_FAULTS` of what is wrong."""
    phase = 1
    for k in range(len(times)):
        point, total = points[k], times[k] + delay
        for j in range(POINT):
            total += point[j]
        # A phase may start at the time at which the one before it ends.
        starts_phase = phase < len(firsts) and firsts[phase] == k
        phase += starts_phase
        rises = k == 0 or times[k] > times[k - 1] or (starts_phase and times[k] == times[k - 1])
        if not (rises and math.isfinite(total)):
            return 1
        w, x, y, z = unpack(point).attitude
        if point[MASS] <= 0 or abs(w * w + x * x + y * y + z * z - 1) > _NORM_TOLERANCE:
            return 2
        for j in range(RATE.start, RATE.stop):
            point[j] = math.radians(point[j])
        for j in range(FINS.start, FINS.stop):
            point[j] = math.radians(point[j])
    return 0 if len(times) > 1 else 1


def _named(plan: GivenPlan) -> dict[str, Any]:
    trajectory = plan.trajectory
    named: dict[str, Any] = {name: trajectory.points[:, part] for name, part in _PARTS.items()}
    named["rate_deg"], named["fins_deg"] = (
        np.degrees(named["rate_deg"]),
        np.degrees(named["fins_deg"]),
    )
    named |= {
        "time": trajectory.times,
        "start_time": plan.ignition,
        "assumed_parameters": plan.learned,
    }
    if plan.first_phase is not None:
        named["phase"] = plan.first_phase + trajectory.phase_of_node
    return named
