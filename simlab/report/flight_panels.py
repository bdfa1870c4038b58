"""The panels of a flight's figure. Each method draws one, on the axes that it is given."""

from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator
from scipy.spatial.transform import Rotation

from simlab.report.scenery import (
    are_attitudes,
    draw_cone,
    draw_limits,
    draw_waypoints,
    last_part,
    nose_of,
    off_axis_deg,
    phase_edges,
    side_plane,
    speeds_with_limits,
    turn_rates_deg,
    with_steering_used,
)
from simlab.report.style import BLUE, GREEN, GREY, INK, LIMIT, ORANGE, RED, SKY, label
from simlab.results.quantities import COMPONENTS, unit_label
from simlab.results.storage import scenario_of
from simlab.support.arrays import Array

LEAST_ROLL_DEG = 1.0  # to either side on its axis, so that rounding does not look like a roll

_TRUTH: dict[str, Any] = {"color": BLUE, "label": "Truth", "zorder": 3}
_ESTIMATE: dict[str, Any] = {
    "color": GREEN,
    "linestyle": ":",
    "linewidth": 1.8,
    "label": "Estimate",
    "zorder": 4,
}
_COMMAND: dict[str, Any] = {
    "color": ORANGE,
    "linestyle": "-.",
    "linewidth": 1.0,
    "label": "Command",
    "zorder": 4,
}
_PLANS: dict[str, Any] = {"color": GREY, "linewidth": 0.6, "alpha": 0.7, "label": "Each plan"}
_COMPONENTS: list[dict[str, Any]] = [
    {"color": INK, "linewidth": 1.2},
    {"color": SKY, "linewidth": 1.2, "linestyle": "--"},
    {"color": RED, "linewidth": 1.2, "linestyle": (0, (1, 1))},
    {"color": GREY, "linewidth": 1.2, "linestyle": "-."},
]
_THIN_TRUTH = _TRUTH | {"linewidth": 0.8}  # for what changes at every step


class FlightPanels:
    """Draws the panels of one flight."""

    def __init__(self, flight: xr.Dataset) -> None:
        self.scenario = scenario_of(flight)
        self.speeds = speeds_with_limits(flight, self.scenario)
        self.flight = with_steering_used(flight.assign(self.speeds), self.scenario)
        self.time = flight["time"].values
        in_the_air = self.time[~(self.time > float(flight.get("touchdown_time", np.nan)))]
        self.last = np.flatnonzero(last_part(in_the_air))
        self.channels = [
            str(name) for name, each in flight.data_vars.items() if "effect" in each.attrs
        ]
        # A line for each solve that has no path would take long to draw nothing.
        self.plans = flight.isel(solve=np.isfinite(flight["planned_time"].values[:, 0]))

    def from_the_side(self, panel: Any) -> None:
        """Draw the path and the plans in the vertical plane through the start."""
        self._path(panel, side_plane(self.scenario), "from the pad", "up")
        draw_cone(panel, self.scenario)

    def from_above(self, panel: Any) -> None:
        """Draw the ground track and the plans."""
        ground = np.eye(3)[:, 1:]
        self._path(panel, ground, "east", "north")
        draw_waypoints(panel, self.scenario, ground)

    def height(self, panel: Any) -> None:
        """Draw the height, with its estimate and the plans."""
        self._upward(panel, "position", "height")
        self._each_plan(panel, self.plans["planned_position"].sel(axis="up"))
        self._limits(panel, "height")

    def vertical_speed(self, panel: Any) -> None:
        """Draw the vertical speed, with its estimate."""
        self._upward(panel, "velocity", "vertical speed")
        self._limits(panel, "vertical_speed")

    def last_path(self, panel: Any) -> None:
        """Draw the end of a long descent from the side."""
        plane, position = side_plane(self.scenario), self.flight["position"]
        path = position.values[self.last] @ plane
        panel.plot(*path.T, **_TRUTH)
        panel.plot(*(self.flight["estimated_position"].values[self.last] @ plane).T, **_ESTIMATE)
        if not self.scenario.target.radius:
            panel.plot(*(self.flight["target"].values @ plane), "+", color=INK, markersize=10)
        panel.set(
            xlabel=label(position, "from the pad"), ylabel=label(position, "up"), title="Close up"
        )
        draw_cone(panel, self.scenario, waypoints=False)

    def last_speeds(self, panel: Any) -> None:
        """Draw the speeds downward and over the ground, at the end of a long descent."""
        velocity, time = self.flight["velocity"], self.time[self.last]
        up, east, north = velocity.values[self.last].T
        panel.plot(time, -up, **_COMPONENTS[0], label="Downward")
        panel.plot(time, np.hypot(east, north), **_COMPONENTS[1], label="Across")
        panel.set(
            xlabel=label(self.flight["time"]), ylabel=label(velocity, "speed"), title="Close up"
        )

    def series(self, name: str, panel: Any) -> None:
        """Draw a variable of the flight, with its command or its estimate where there is one."""
        panel.plot(self.time, self.flight[name], **_TRUTH)
        if companion := self._companion(name):
            panel.plot(self.time, companion[0], **companion[1])
            self._each_plan(panel, self.plans[f"planned_{name}"])
        self._limits(panel, name)
        self._label(panel, label(self.flight[name]))

    def channel(self, name: str, panel: Any) -> None:
        """Draw an effect's own series, with a line for each component."""
        series = self.flight[name]
        if series.ndim == 1:
            panel.plot(self.time, series, **_TRUTH)
        else:
            for values, component, style in zip(
                series.values.T, series[series.dims[1]].values, cycle(_COMPONENTS), strict=False
            ):
                panel.plot(self.time, values, label=f"Component {component}", **style)
        self._label(panel, label(series))

    def gimbal_rate(self, panel: Any) -> None:
        """Draw the gimbal's mean rate over each step of the record."""
        rates = turn_rates_deg(self.time, self.flight["thrust"].values)
        panel.plot((self.time[:-1] + self.time[1:]) / 2, rates, **_THIN_TRUTH)
        panel.update_datalim([(0, 0)])  # a gimbal that stays at its limit varies by rounding alone
        self._limits(panel, "gimbal_rate_deg")
        if true_limit := self.scenario.plant.max_gimbal_rate_deg:
            panel.axhline(true_limit, **LIMIT | {"color": RED}, label="The plant's own limit")
        self._label(panel, f"Gimbal rate ({unit_label('deg/s', self.scenario.units)})")

    def roll(self, panel: Any) -> None:
        """Draw the roll angle, with its estimate."""
        truth, estimate = (_roll_deg(self.flight[n]) for n in ("attitude", "estimated_attitude"))
        estimate = truth + (estimate - truth + 180) % 360 - 180
        panel.plot(self.time, truth, **_TRUTH)
        panel.plot(self.time, estimate, **_ESTIMATE)
        panel.update_datalim([(0, truth[0] - LEAST_ROLL_DEG), (0, truth[0] + LEAST_ROLL_DEG)])
        self._limits(panel, "roll_deg")
        self._label(panel, "Roll angle (deg)")

    def position_error(self, panel: Any) -> None:
        """Draw the distance between the estimated position and the true one."""
        error = (self.flight["estimated_position"] - self.flight["position"]).values
        panel.plot(self.time, np.linalg.norm(error, axis=1), **_ESTIMATE)
        if "estimated_position_sigma" in self.flight:
            sigma = np.linalg.norm(self.flight["estimated_position_sigma"].values, axis=1)
            panel.plot(self.time, sigma, color=GREY, linestyle="--", label="The filter's sigma")
        self._label(panel, label(self.flight["position"], "navigation error"))

    def is_estimated(self, name: str) -> bool:
        """Return whether the flight has an estimate of a variable at any time."""
        return bool(self.flight[f"estimated_{name}"].notnull().any())

    def estimate_error(self, name: str, panel: Any) -> None:
        """Draw the estimated position, velocity or attitude less the true one, on each axis."""
        truth, estimate = self.flight[name], self.flight[f"estimated_{name}"]
        errors, words = (estimate - truth).values, label(truth, f"{name} estimate error")
        if name == "attitude":
            errors, words = attitude_errors_deg(truth, estimate), "Attitude estimate error (deg)"
        for values, axis, style in zip(errors.T, COMPONENTS["axis"], _COMPONENTS, strict=False):
            panel.plot(self.time, values, label=f"Component {axis}", **style)
        self._label(panel, words)

    def thrust_scale(self, panel: Any) -> None:
        """Draw the true thrust scale, with its estimate."""
        estimate, failure = self.flight["estimated_thrust_scale"], self.scenario.failure
        failed = self.time >= float(self.flight.get("failure_time", np.inf))
        cluster, lost = self.scenario.cluster, 1.0 - failure.thrust_scale if failure else 0.0
        if cluster and failure and failure.engine is not None:
            lost /= len(cluster.positions)
        left = 1.0 - lost * failed
        panel.plot(self.time, estimate, **_ESTIMATE)
        panel.plot(self.time, self.scenario.plant.thrust_scale * left, **_TRUTH)
        self._label(panel, label(estimate, "thrust scale"))

    def wind(self, axis: str, panel: Any) -> None:
        """Draw one component of the wind, with its estimate."""
        panel.plot(self.time, self.flight["wind"].sel(axis=axis), **_THIN_TRUTH)
        if self.is_estimated("wind"):
            panel.plot(self.time, self.flight["estimated_wind"].sel(axis=axis), **_ESTIMATE)
        self._label(panel, label(self.flight["wind"], f"{axis}ward wind"))

    def subproblems(self, panel: Any) -> None:
        """Draw the number of subproblems in each solve."""
        counts = np.nan_to_num(self.flight["iterations"].values)
        self._each_solve(panel, counts, "Subproblems in a solve")
        panel.set_ylim(-0.3, max(counts.max(initial=0), 1) * 1.1)
        panel.yaxis.set_major_locator(MaxNLocator(5, integer=True))

    def wall_times(self, panel: Any) -> None:
        """Draw the wall time of each solve."""
        milliseconds = 1e3 * self.flight["solve_seconds"].values
        self._each_solve(panel, milliseconds, "Wall time of a solve (ms)")
        panel.set_ylim(0, None)

    def _path(self, panel: Any, plane: Array, across: str, up: str) -> None:
        position, target = self.flight["position"], self.flight["target"].values
        panel.plot(*(self.plans["planned_position"].values @ plane).T, **_PLANS)
        panel.plot(*(position.values @ plane).T, **_TRUTH)
        panel.plot(*(target @ plane), "+", color=INK, markersize=10, label="Target")
        panel.set(xlabel=label(position, across), ylabel=label(position, up))

    def _upward(self, panel: Any, name: str, words: str) -> None:
        panel.plot(self.time, self.flight[name].sel(axis="up"), **_TRUTH)
        panel.plot(self.time, self.flight[f"estimated_{name}"].sel(axis="up"), **_ESTIMATE)
        self._label(panel, label(self.flight[name], words))

    def _companion(self, name: str) -> tuple[Array, dict[str, Any]] | None:
        """The command or the estimate that goes with a series, and its style."""
        match name:
            case "thrust_magnitude":
                return np.linalg.norm(self.flight["commanded_thrust"].values, axis=1), _COMMAND
            case "gimbal_deg":
                return off_axis_deg(self.flight["commanded_thrust"].values), _COMMAND
            case "tilt_deg":
                return off_axis_deg(nose_of(self.flight["estimated_attitude"])), _ESTIMATE
            case "rate_magnitude_deg":
                return np.linalg.norm(self.flight["estimated_rate_deg"].values, axis=1), _ESTIMATE
        return None

    def _each_plan(self, panel: Any, planned: xr.DataArray) -> None:
        panel.plot(self.plans["planned_time"].values.T, planned.values.T, **_PLANS)

    def _each_solve(self, panel: Any, values: Array, words: str) -> None:
        solved = self.flight["solve_status"].values == "solved"
        when = self.flight["solve_time"].values
        panel.plot(when[solved], values[solved], "o", color=BLUE, markersize=4, label="Solved")
        if not solved.all():
            panel.plot(when[~solved], values[~solved], "x", color=RED, label="Failed")
        self._label(panel, words)

    def _limits(self, panel: Any, series: str) -> None:
        """Any that it has, and the ends of the phases."""
        draw_limits(panel, self.scenario, series, phase_edges(self.flight))

    def _label(self, panel: Any, words: str) -> None:
        """Against time, over the whole flight."""
        span = -0.02 * self.time[-1], 1.02 * self.time[-1]
        panel.set(xlabel=label(self.flight["time"]), ylabel=words, xlim=span)


def _roll_deg(attitudes: xr.DataArray) -> Array:
    """The twist about the long axis that is left without the tilt, counted on past a full turn."""
    w, x = attitudes.values[:, :2].T
    twist = np.angle((w + 1j * x) ** 2)  # squared, since q and −q are one attitude
    known = np.isfinite(twist)
    twist[known] = np.unwrap(twist[known])
    return np.asarray(np.degrees(twist))


def attitude_errors_deg(truth: xr.DataArray, estimate: xr.DataArray) -> Array:
    """Return the turn from the true attitude to the estimate, about each inertial axis."""
    known, errors = are_attitudes(estimate), np.full((len(truth), 3), np.nan)
    if known.any():
        true, given = (
            Rotation.from_quat(q.values[known], scalar_first=True) for q in (truth, estimate)
        )
        errors[known] = (given * true.inv()).as_rotvec(degrees=True)
    return errors
