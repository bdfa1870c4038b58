"""What the figures of flights, plans and trajectories show, and that a notebook shows them."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation
from support import ROOT, flown

import simlab
from simlab import report

STORED = ROOT / "tests" / "stored" / "2"


def panel(figure, words):
    (found,) = (axes for axes in figure.axes if axes.get_ylabel().startswith(words))
    return found


def drawn(axes, label):
    """The heights of the lines with this label."""
    return [np.asarray(line.get_ydata()) for line in axes.lines if line.get_label() == label]


def limits(axes):
    return sorted(heights[0] for heights in drawn(axes, "Limit"))


def test_a_flight_shows_its_height_its_vertical_speed_and_a_roll_of_several_turns(mars_flight):
    roll = 30.0 * mars_flight["time"].values
    tilted = Rotation.from_rotvec([0.0, 0.3, 0.4])
    attitude = tilted * Rotation.from_rotvec(np.outer(roll, [1, 0, 0]), degrees=True)
    flight = mars_flight.copy(deep=True)
    flight["attitude"][:] = attitude.as_quat(canonical=True, scalar_first=True)
    figure = report.flight_figure(flight)
    for words, expected in (
        ("Height", flight["position"][:, 0]),
        ("Vertical speed", flight["velocity"][:, 0]),
        ("Roll", roll),
    ):
        np.testing.assert_allclose(drawn(panel(figure, words), "Truth")[0], expected, atol=1e-9)


def test_a_slow_gimbal_is_seen_on_its_rate_limit():
    flight = flown("mars", {"engine.max_gimbal_rate_deg": 10, "plant.max_gimbal_rate_deg": 0.5})
    axes = panel(report.flight_figure(flight), "Gimbal rate")
    (rates,) = drawn(axes, "Truth")
    assert (limits(axes), drawn(axes, "The plant's own limit")[0][0]) == ([10], 0.5)
    assert np.nanmax(rates) == pytest.approx(0.5, rel=1e-3)
    on_it = np.average(rates > 0.4995, weights=np.diff(flight["time"]))
    assert on_it == pytest.approx(float(flight["gimbal_rate_saturated"]), abs=0.01)


def test_a_vacuum_has_no_panels_of_the_air(mars_flight):
    def of_the_air(figure):
        labels = [axes.get_ylabel().lower() for axes in figure.axes]
        return sum(any(word in each for word in ("wind", "airspeed", "attack")) for each in labels)

    assert of_the_air(report.flight_figure(mars_flight)) == 4
    assert of_the_air(report.flight_figure(flown("mars", {"environment.density": 0}))) == 0


def test_a_plan_shows_its_thrust_and_gimbal_against_their_limits(mars_plan):
    figure, engine = report.plan_figure(mars_plan), simlab.load("mars").engine
    for words, name, expected in (
        ("Thrust", "thrust_magnitude", [engine.min_thrust, engine.max_thrust]),
        ("Gimbal", "gimbal_deg", [engine.max_gimbal_deg]),
    ):
        axes = panel(figure, words)
        line = axes.lines[0]
        nodes = line.get_xydata()[:: line.get_markevery()]
        np.testing.assert_allclose(nodes.T, [mars_plan["time"], mars_plan[name]], atol=1e-9)
        assert limits(axes) == expected


def test_each_of_several_plans_has_its_own_controls(mars_plan):
    plans = dict.fromkeys("abc", mars_plan) | {"d": simlab.solve("lunar-thrusters")}
    figure = report.plan_figure(plans)
    assert [axes.get_title() for axes in figure.axes[::3]] == list(plans)
    steering = [axes.get_ylabel() for axes in figure.axes[2::3]]
    assert steering == ["Gimbal angle (deg)"] * 3 + ["Torque used (%)"]
    assert len({axes.get_position().bounds for axes in figure.axes}) == 12


def test_two_failures_stand_out_among_150_trajectories():
    kept = simlab.open_results(STORED / "campaign" / "histories.nc")
    histories = kept.isel(run=np.arange(150) % 3).assign_coords(run=np.arange(150))
    histories["success"] = xr.DataArray(~np.isin(np.arange(150), [7, 30]), dims="run")
    for axes in report.trajectories(histories).axes:
        success, failure = axes.lines[:2]
        assert failure.get_label() == "Failure (2): runs 7, 30"
        assert failure.get_zorder() > success.get_zorder()
        assert failure.get_linewidth() > 3 * success.get_linewidth()
    ends = failure.get_ydata()[failure.get_markevery()]
    np.testing.assert_array_equal(ends, histories["position"][[7, 30], -1, 0])
