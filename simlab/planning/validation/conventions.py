"""Whether a trajectory that fails would pass if it were read by another tool's conventions."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice, permutations, product
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from simlab.model.state import ATTITUDE, POSITION, RATE, THRUST, TORQUE, VELOCITY
from simlab.planning.problem import Problem
from simlab.planning.validation.trajectory_file import Rows
from simlab.results.quantities import COMPONENTS
from simlab.support.arrays import Array
from simlab.support.errors import InputError

# Each reading is flown, so a long trajectory gets fewer: the fewest, the most, and the rows in all.
FEWEST_READINGS, MOST_READINGS, MOST_ROWS_FLOWN = 4, 64, 100_000
NEAR = 0.02  # of each state's scale: a reading whose ends are further off is not worth flying

_DOWN_LAST = np.array([[0.0, 0.0, -1.0], [0.0, 1.0, 0.0], [1.0, 0.0, 0.0]])
# Matrices from the source's components to ours
_INERTIAL = {
    f"its axes in the order {', '.join(COMPONENTS['axis'][i] for i in order)}": np.eye(3)[:, order]
    for order in islice(permutations(range(3)), 1, None)
} | {"its axes in the order north, east, down": _DOWN_LAST}
_BODY = {
    "body z toward the nose": np.eye(3)[[2, 0, 1]],
    "body y toward the nose": np.eye(3)[[1, 2, 0]],
    "body z toward the engine": _DOWN_LAST,
}
_RATES = {"its body rates in rad/s": math.degrees(1.0), "its body rates in deg/s": math.radians(1)}
_SCALAR_LAST = "its quaternions scalar-last (x, y, z, w)"
_CONJUGATE = "its quaternions turning inertial vectors into body ones"
_ATTITUDE_TOO = "its quaternions between those axes"
_INERTIAL_THRUST = "its thrust in the inertial frame"
_HOLDS = {
    "zero": "a zero-order hold (--hold zero)",
    "linear": "its thrust linear between rows (--hold linear)",
}


class Reading(NamedTuple):
    """The words of each convention that is not ours, or nothing."""

    inertial: str
    body: str
    attitude_too: str
    order: str
    sense: str
    thrust: str = ""
    rates: str = ""
    hold: str = ""

    def of(self, given: Array) -> Array:
        """Return the points, in our conventions."""
        points = given.copy()
        inertial, body = _INERTIAL.get(self.inertial, np.eye(3)), _BODY.get(self.body, np.eye(3))
        attitude = Rotation.from_quat(given[:, ATTITUDE], scalar_first=not self.order)
        attitude = attitude.inv() if self.sense else attitude
        if self.attitude_too:
            attitude = Rotation.from_matrix(inertial) * attitude * Rotation.from_matrix(body.T)
        points[:, ATTITUDE] = attitude.as_quat(canonical=True, scalar_first=True)
        for parts, axes in (((POSITION, VELOCITY), inertial), ((RATE, THRUST, TORQUE), body)):
            for part in parts:
                points[:, part] = given[:, part] @ axes.T
        if self.thrust:
            points[:, THRUST] = attitude.inv().apply(given[:, THRUST] @ inertial.T)
        points[:, RATE] *= _RATES.get(self.rates, 1.0)
        return points


def other_reading(
    problem: Problem, rows: Rows, hold: str, passes: Callable[[Rows, str], bool]
) -> list[str]:
    """Return a remark on the reading with the fewest departures that is valid, if one is."""
    other = next(name for name in _HOLDS if name != hold)
    most = min(max(MOST_ROWS_FLOWN // len(rows.times), FEWEST_READINGS), MOST_READINGS)
    for reading, points in islice(_worth_flying(problem, rows.points, _HOLDS[other]), most):
        with suppress(InputError):  # its phases may not be found that way
            if passes(rows._replace(points=points), other if reading.hold else hold):
                return [f"it would be valid if read with {', and '.join(filter(None, reading))}"]
    return []


def _worth_flying(problem: Problem, given: Array, hold: str) -> Iterator[tuple[Reading, Array]]:
    frames = product(
        ("", *_INERTIAL), ("", *_BODY), ("", _ATTITUDE_TOO), ("", _SCALAR_LAST), ("", _CONJUGATE)
    )
    fitting = [each for each in frames if _ends_fit(problem, Reading(*each), given[[0, -1]])]
    rest = product(("", _INERTIAL_THRUST), ("", *_RATES), ("", hold))
    readings = [Reading(*frame, *more) for frame, more in product(fitting, rest)]
    seen = set()
    for reading in sorted([Reading(*[""] * 5), *readings], key=lambda r: sum(map(bool, r))):
        points = reading.of(given)
        mark = reading.hold, hash((points.round(9) + 0.0).tobytes())
        if mark not in seen and any(reading) and points[0, THRUST.start] >= 0:
            yield reading, points
        seen.add(mark)


def _ends_fit(problem: Problem, reading: Reading, ends: Array) -> bool:
    """Whether the first and the last row are near the start and the pad."""
    if reading.attitude_too and np.linalg.det(_INERTIAL.get(reading.inertial, np.eye(3))) < 0:
        return False  # no rotation leads to left-handed axes
    first, last = reading.of(ends)
    first[ATTITUDE] *= math.copysign(1.0, first[ATTITUDE] @ problem.start[ATTITUDE])
    at_start = (first - problem.start) * problem.fixed_at_start * (problem.coast is None)
    misses = np.array([at_start, (last - problem.end) * (problem.end_weight > 0)]) / problem.scale
    return bool(np.abs(misses[:, POSITION.start : ATTITUDE.stop]).max() < NEAR)
