"""`linearize`: the truth as ẋ = A x + B u."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from simlab.flight.controllers import fly_controller
from simlab.flight.linear.actuators import blocks_of
from simlab.flight.linear.jacobians import INPUTS, RIGID_STATES, IdealPlant, Instant, coordinates_of
from simlab.flight.runs import conditions_of
from simlab.flight.software.flying import require_flyable
from simlab.model.building import actuator_limits_of
from simlab.model.planned import as_planned
from simlab.model.state import ATTITUDE
from simlab.model.timescales import timescales_of
from simlab.plant.effect import Channel, Declared
from simlab.plant.plant import Plant
from simlab.results.quantities import unit_label
from simlab.results.storage import result_dataset
from simlab.scenario import Scenario, as_scenario
from simlab.support.errors import InputError


def linearize(scenario: Scenario | str | Path, time: float = 0.0) -> xr.Dataset:
    """Return the linear model of the true vehicle, about its nominal flight at a time.

    The dataset has `A`, `B`, `C` and `D` of ẋ = A x + B u and y = C x + D u, in which every state
    is an output. So `control.ss(model.A, model.B, model.C, model.D)` is it in python-control. The
    coordinates `state` and `input` have the names, and `state_unit` and `input_unit` the units.

    The states are those of the rigid body, the slosh, your own effects, and the actuators with
    their delays. The attitude is a small turn about each body axis. The inputs are commands: the
    thrust's size, the gimbal's angles toward body y and z, and the torque.
    """
    scenario = as_scenario(scenario)
    if (
        isinstance(time, bool)
        or not isinstance(time, int | float | np.number)
        or not 0 <= time < math.inf
    ):
        raise InputError(f"time = {time!r}: must be a number, 0 or more.")
    instant = _instant_of(scenario, float(time))
    plant = IdealPlant(scenario, instant, conditions_of(scenario, None)[2])
    A, by_setting = plant.jacobians()
    states = [*RIGID_STATES, *((each.name, each.unit) for each in plant.own)]
    limits = actuator_limits_of(as_planned(plant.scenario))
    sizes = (limits.max_thrust, limits.max_gimbal, limits.max_gimbal, *limits.max_torque)
    inputs = [k for k, size in enumerate(sizes) if size]
    B, values = by_setting[:, inputs], plant.state.tolist()
    for column, k in enumerate(inputs):
        name, unit = INPUTS[k]
        for block in reversed(blocks_of(scenario, name)):  # its output is the input so far
            count, driven = len(A), B[:, column].copy()
            A, B = block_diag(A, block.A), np.vstack([B, np.zeros((len(block.b), len(inputs)))])
            A[:count, count:], B[:, column] = (
                np.outer(driven, block.c),
                [*driven * block.d, *block.b],
            )
            rates = [each.endswith("_rate") for each in block.names]
            states += [
                (name + each, unit + "/s" * is_rate)
                for each, is_rate in zip(block.names, rates, strict=True)
            ]
            values += [0.0 if is_rate else instant.inputs[k] for is_rate in rates]

    def described(words: str) -> dict[str, str]:
        return {"units": "1", "long_name": words}

    def labels(dimension: str, named: list[tuple[str, str]]) -> dict[str, Any]:
        names, units = zip(*named, strict=True)
        units = tuple(unit_label(unit, scenario.units) for unit in units)
        return {
            dimension: (dimension, list(names), described(dimension)),
            f"{dimension}_unit": (dimension, list(units), described("its unit")),
        }

    coordinates = labels("state", states) | labels("input", [INPUTS[k] for k in inputs])
    names = coordinates["state"][1]
    coordinates |= {name: (name, names, described(name)) for name in ("derivative", "output")}
    variables = {
        "A": (("derivative", "state"), A, described("state matrix")),
        "B": (("derivative", "input"), B, described("input matrix")),
        "C": (("output", "state"), np.eye(len(A)), described("output matrix")),
        "D": (("output", "input"), np.zeros(B.shape), described("feedthrough matrix")),
        "nominal_state": ("state", values, described("state that it is linear about")),
        "nominal_input": (
            "input",
            instant.inputs[inputs],
            described("input that it is linear about"),
        ),
    }
    scalars = {"time": instant.time, "attitude": instant.state[ATTITUDE]}
    return (
        result_dataset("linear", scenario, {}, scalars).assign(variables).assign_coords(coordinates)
    )


def _instant_of(scenario: Scenario, time: float) -> Instant:
    if time == 0 and scenario.initial.thrust is not None:
        return Instant.at_start(scenario)
    truth, known, randomness = conditions_of(scenario, None)
    if known.software:
        require_flyable(known)
    limit = time or timescales_of(known).control_period  # the first command sets the actuators
    truth = truth.model_copy(update={"plant": truth.plant.model_copy(update={"time_limit": limit})})
    own: list[str] = []

    def record_states(plant: Plant) -> None:
        for name, unit, address, _ in coordinates_of(plant):
            plant.add_channels("", [Channel(f"state of {name}", [address], Declared(unit, "", ""))])
            own.append(name)

    flight = fly_controller(truth, known, randomness, record_states)
    if flight.outcome != "timeout" or flight.numbers.get("touchdown_time", math.inf) < time:
        end = flight.until_touchdown().log["time"][-1]
        raise InputError(
            f"The nominal flight ends at time {end:.4g}, as {flight.outcome}"
            f"{f' ({flight.reason})' * bool(flight.reason)}. Give an earlier time, or set "
            "initial.thrust to linearize about the start without a flight."
        )
    return Instant.in_flight(flight, -1 if time else 0, own)
