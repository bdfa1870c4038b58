"""A flight as a dataset."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from simlab.flight.in_progress import Flight, Solve
from simlab.flight.metrics import metrics_of, true_loads
from simlab.flight.own_metrics import with_own_metrics, with_own_units
from simlab.model import parameters
from simlab.model.series import optional_series, series_of, state_series
from simlab.model.state import POSITION
from simlab.results.cautions import cautions_in
from simlab.results.criteria import unmet_requirements
from simlab.results.quantities import METRICS, Quantity, describe
from simlab.results.storage import labelled, result_dataset
from simlab.scenario.aero_lines import aero_lines
from simlab.scenario.phases import in_phases, is_powered
from simlab.scenario.schema import takes_torque
from simlab.support.arrays import Array
from simlab.support.interrupts import interruptible

PLAN_SAMPLES = 60


@interruptible()
def dataset_of(flight: Flight) -> xr.Dataset:
    """Return the record of a flight, with its metrics and its unmet requirements."""
    truth, metrics, in_time = with_own_units(flight.truth), metrics_of(flight), _series(flight)
    # Along time, two of these names are the series. Their last value is the one at touchdown.
    scalars: dict[str, object] = {
        name: each for name, each in metrics.items() if name not in in_time
    }
    scalars |= {name: each for name, each in flight.numbers.items() if name not in METRICS}
    along = {
        "time": in_time,
        "solve": _solves(flight.solves),
        ("solve", "plan_sample"): _plans(flight.solves),
    }
    if not all(map(is_powered, in_phases(truth))):
        lit = np.count_nonzero(in_time["commanded_thrust"], axis=1) > 0
        along["relight"] = {"relight_time": in_time["time"][1:][lit[1:] > lit[:-1]]}
    ending = {"outcome": flight.outcome, "reason": flight.reason}
    if lines := aero_lines(truth, "flight"):
        ending["aero_table"] = lines[0]
    record = result_dataset("flight", truth, along, scalars | {"target": flight.target}, **ending)
    if cautions := [f"It {words}" for _, words in cautions_in(record)]:
        record.attrs["cautions"] = "\n".join(cautions)
    record = with_own_metrics(_with_channels(record, flight), truth)
    metrics |= {name: float(record[name]) for name in truth.metrics}
    unmet = [name for name in unmet_requirements(truth, metrics) if name in metrics]
    record.attrs["unmet_requirements"] = ", ".join(unmet)
    return record


def _series(flight: Flight) -> dict[str, Array]:
    log, truth = flight.log, flight.truth
    points, wind = np.ascontiguousarray(log["point"]), log["wind"]
    # Without a flight computer nothing is learned.
    learned = log.get("learned", np.broadcast_to(np.nan, (len(points), parameters.PARAMETERS)))
    estimates = {
        **state_series(log["estimate"]),
        "wind": learned[:, parameters.WIND : parameters.GUST] + learned[:, parameters.GUST :],
        "thrust_scale": learned[:, parameters.THRUST_SCALE],
        "misalignment_deg": np.degrees(learned[:, parameters.MISALIGNMENT : parameters.LAG]),
        "gimbal_shift": learned[:, parameters.GIMBAL_SHIFT : parameters.PRESSURE_SHIFT],
        "drag_scale": learned[:, parameters.DRAG_SCALE],
        "actuator_lag": learned[:, parameters.LAG],
    }
    if "navigation_sigma" in log:
        position, velocity, attitude = np.hsplit(log["navigation_sigma"], 3)
        estimates |= {"position_sigma": position, "velocity_sigma": velocity}
        estimates["attitude_sigma_deg"] = np.degrees(attitude)
    return {
        "time": log["time"],
        **({"phase": log["phase"].astype(int)} if truth.phases else {}),
        **series_of(points, wind),
        **optional_series(truth, points, wind),
        **({"commanded_torque": log["commanded_torque"]} if takes_torque(truth) else {}),
        **({"commanded_fins_deg": np.degrees(log["commanded_fins"])} if truth.fins else {}),
        **true_loads(truth, log),
        **{name: log[name] for name in ("aero_force", "wind", "commanded_thrust")},
        **{f"estimated_{name}": values for name, values in estimates.items()},
    }


def _with_channels(record: xr.Dataset, flight: Flight) -> xr.Dataset:
    """Add the series that the effects declare. The attribute `effect` names each one's table."""
    variables = {}
    for name, (table, (_, _, declared)) in flight.channels.items():
        values, words = flight.log[name], f"{_called(table)} {declared.long_name}"
        attributes = describe(Quantity(declared.unit, words), flight.truth.units) | {
            "effect": table
        }
        variables[name] = xr.Variable(
            ("time", declared.dimension)[: values.ndim], values, attributes
        )
    return labelled(record.assign(variables)) if variables else record


def _called(table: str) -> str:
    return {"rcs": "RCS", "sensors.imu": "IMU"}.get(table, table.rpartition(".")[2])


def _solves(solves: Sequence[Solve]) -> dict[str, Array]:
    return {
        "solve_time": np.array([solve.time for solve in solves]),
        "solve_effective_time": np.array([solve.effective for solve in solves]),
        "solve_status": np.array([solve.message for solve in solves], dtype=str),
        "solve_seconds": np.array([solve.seconds for solve in solves]),
        **{
            name: np.array(
                [(solve.report or {}).get(name, np.nan) for solve in solves], dtype=float
            )
            for name in ("iterations", "conic_solver_seconds")
        },
    }


def _plans(solves: Sequence[Solve]) -> dict[str, Array]:
    """Return each command's path down to the gate. NaN where it has none, or none in six degrees.

    If no path is more than a point or a line, one or two samples hold all of it.
    """
    most = max((len(solve.path.times) for solve in solves if solve.path), default=1)
    shape = len(solves), PLAN_SAMPLES if most > 2 else most
    names = ("time", "thrust_magnitude", "gimbal_deg", "tilt_deg", "rate_magnitude_deg")
    plans = {name: np.full(shape, np.nan) for name in names}
    plans["position"] = np.full((*shape, 3), np.nan)
    for index, solve in enumerate(solves):
        if (path := solve.path) is None:
            continue
        times = np.linspace(path.times[0], min(path.times[-1], path.gate_time), shape[1])
        columns = path.points if path.model else path.points[:, : POSITION.stop]
        points = np.column_stack([np.interp(times, path.times, column) for column in columns.T])
        plans["time"][index], plans["position"][index] = times, points[:, POSITION]
        if path.model is not None:
            series = series_of(points, path.model.wind)
            for name in names[1:]:
                plans[name][index] = series[name]
    return {f"planned_{name}": values for name, values in plans.items()}
