"""A flight as a dataset."""

from pathlib import Path

import numpy as np
import xarray as xr

from simlab.flight import stepping
from simlab.flight.loop import Flight, simulate
from simlab.flight.metrics import metrics_of
from simlab.guidance.navigation import parameters as belief
from simlab.model.custom import with_units
from simlab.model.series import optional_series, series_of, state_series
from simlab.model.state import POSITION
from simlab.results.criteria import unmet_requirements
from simlab.results.storage import result_dataset
from simlab.scenario import Scenario, as_scenario
from simlab.scenario.aero_lines import aero_lines
from simlab.scenario.onboard import for_guidance
from simlab.support.interrupts import interruptible

PLAN_SAMPLES = 60


def fly(scenario: Scenario | str | Path) -> xr.Dataset:
    """One closed-loop flight without dispersions. `campaign.seed` sets the gusts and sensor errors.

    The attribute `outcome` says how it ended, and `reason` why if not in a touchdown, or that
    the touchdown was a crash or left a phase unfinished.
    """
    scenario = as_scenario(scenario)
    seed = np.random.SeedSequence(scenario.campaign.seed)
    return record_of(simulate(scenario, for_guidance(scenario), seed))


@interruptible()
def record_of(flight: Flight) -> xr.Dataset:
    log, metrics = flight.log, metrics_of(flight)
    truth, wind = log[:, stepping.TRUTH].copy(), log[:, stepping.WIND]
    learned = log[:, stepping.LEARNED]
    estimates = {
        **state_series(log[:, stepping.ESTIMATE]),
        "wind": learned[:, belief.WIND : belief.GUST] + learned[:, belief.GUST :],
        "thrust_scale": learned[:, belief.THRUST_SCALE],
        "misalignment_deg": np.degrees(learned[:, belief.MISALIGNMENT : belief.LAG]),
        "gimbal_shift": learned[:, belief.GIMBAL_SHIFT : belief.PRESSURE_SHIFT],
        "drag_scale": learned[:, belief.DRAG_SCALE],
        "actuator_lag": learned[:, belief.LAG],
    }
    in_time = {
        "time": log[:, stepping.TIME],
        **({"phase": log[:, stepping.PHASE].astype(int)} if flight.truth.phases else {}),
        **series_of(truth, wind),
        **optional_series(flight.truth, truth, wind),
        **({"commanded_torque": log[:, stepping.TORQUE_COMMAND]} if flight.truth.rcs else {}),
        "aero_force": log[:, stepping.AERO],
        "wind": wind,
        "commanded_thrust": log[:, stepping.COMMAND],
        **{f"estimated_{name}": values for name, values in estimates.items()},
    }
    solves = flight.solves
    reports = [solve.command.report if solve.command else {} for solve in solves]
    by_solve = {
        "solve_time": np.array([solve.time for solve in solves]),
        "solve_effective_time": np.array([solve.effective for solve in solves]),
        "solve_status": np.array([solve.message for solve in solves], dtype=str),
        "solve_seconds": np.array([solve.seconds for solve in solves]),
        **{
            name: np.array([report.get(name, np.nan) for report in reports], dtype=float)
            for name in ("iterations", "conic_solver_seconds")
        },
    }
    # Along time, these two names are the series; their last value is the one at touchdown.
    scalars: dict[str, object] = {
        name: value for name, value in metrics.items() if name not in in_time
    }
    along = {"time": in_time, "solve": by_solve, ("solve", "plan_sample"): _plans(flight)}
    scalars |= {"target": flight.target}
    for name, event, time in (
        ("divert_time", flight.truth.divert, flight.moved_at),
        ("failure_time", flight.truth.failure, flight.failed_at),
    ):
        if event:
            scalars[name] = time if time < np.inf else np.nan
    unmet = [name for name in unmet_requirements(flight.truth, metrics) if name in metrics]
    ending = {
        "outcome": flight.outcome,
        "reason": flight.reason,
        "unmet_requirements": ", ".join(unmet),
    }
    if lines := aero_lines(flight.truth, "flight"):
        ending["aero_table"] = lines[0]
    return result_dataset("flight", with_units(flight.truth), along, scalars, **ending)


def _plans(flight: Flight) -> dict[str, np.ndarray]:
    """Each command's path down to the gate. NaN where there is none, or none in six degrees."""
    shape = (len(flight.solves), PLAN_SAMPLES)
    names = ("time", "thrust_magnitude", "gimbal_deg", "tilt_deg", "rate_magnitude_deg")
    plans = {name: np.full(shape, np.nan) for name in names} | {
        "position": np.full((*shape, 3), np.nan)
    }
    for index, solve in enumerate(flight.solves):
        if solve.command is None or not solve.command.schedule.has_path:
            continue
        schedule = solve.command.schedule
        times = np.linspace(
            schedule.times[0], min(schedule.times[-1], schedule.gate_time), PLAN_SAMPLES
        )
        points = np.column_stack(
            [np.interp(times, schedule.times, column) for column in schedule.points.T]
        )
        plans["time"][index], plans["position"][index] = times, points[:, POSITION]
        if solve.command.model is not None:
            series = series_of(points, solve.command.model.wind)
            for name in names[1:]:
                plans[name][index] = series[name]
    return {f"planned_{name}": values for name, values in plans.items()}
