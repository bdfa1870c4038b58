"""`linearize`: the truth as ẋ = A x + B u."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from simlab.flight.controllers import fly_controller
from simlab.flight.linear.actuators import Variable, blocks_of, driven_through, states_of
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
from simlab.support.arrays import Array
from simlab.support.errors import InputError


def linearize(scenario: Scenario | str | Path, time: float = 0.0) -> xr.Dataset:
    """Return the linear model of the true vehicle, about its nominal flight at a time.

    The dataset has `A`, `B`, `C` and `D` of ẋ = A x + B u and y = C x + D u, in which every state
    is an output. So `control.ss(model.A, model.B, model.C, model.D)` is it in python-control. The
    coordinates `state` and `input` have the names, and `state_unit` and `input_unit` the units.

    The states are those of the rigid body, the slosh, your own effects, and the actuators with
    their delays. The attitude is a small turn about each body axis. The inputs are commands: the
    thrust's size, the gimbal's angles toward body y and z, the torque, and the fins' angles.
    """
    scenario = as_scenario(scenario)
    if not isinstance(time, int | float | np.number) or not 0 <= time < math.inf:
        raise InputError(f"time = {time!r}: must be a number, 0 or more.")
    instant = _instant_of(scenario, float(time))
    plant = IdealPlant(scenario, instant, conditions_of(scenario, None)[2])
    limits = actuator_limits_of(as_planned(plant.scenario))
    ranges = (
        limits.max_thrust,
        limits.max_gimbal,
        limits.max_gimbal,
        *limits.max_torque,
        *[limits.fins.max_angle] * 2,
    )
    present = np.flatnonzero(ranges)
    named = [*RIGID_STATES, *((each.name, each.unit) for each in plant.own)]
    states = [Variable(*each, value) for each, value in zip(named, plant.state, strict=True)]
    inputs = [Variable(*INPUTS[k], instant.inputs[k]) for k in present]
    A, B = plant.jacobians()
    B = B[:, present]
    for column, command in enumerate(inputs):
        for block in reversed(blocks_of(scenario, command.name)):
            A, B = driven_through(block, A, B, column)
            states += states_of(block, command)
    scalars = {"time": instant.time, "attitude": instant.state[ATTITUDE]}
    model = result_dataset("linear", scenario, {}, scalars)
    return _with_matrices(model, scenario.units, A, B, states, inputs)


def _with_matrices(
    model: xr.Dataset,
    system: str,
    A: Array,
    B: Array,
    states: list[Variable],
    inputs: list[Variable],
) -> xr.Dataset:
    def described(dimensions: Any, values: Any, words: str) -> xr.Variable:
        return xr.Variable(dimensions, values, {"units": "1", "long_name": words})

    variables = {
        "A": described(("derivative", "state"), A, "state matrix"),
        "B": described(("derivative", "input"), B, "input matrix"),
        "C": described(("output", "state"), np.eye(len(A)), "output matrix"),
        "D": described(("output", "input"), np.zeros(B.shape), "feedthrough matrix"),
    }
    along = {"state": states, "input": inputs, "derivative": states, "output": states}
    labels = {dim: described(dim, [v.name for v in each], dim) for dim, each in along.items()}
    for dim in ("state", "input"):
        _, units, values = zip(*along[dim], strict=True)
        shown = [unit_label(unit, system) for unit in units]
        labels[f"{dim}_unit"] = described(dim, shown, f"unit of the {dim}")
        variables[f"nominal_{dim}"] = described(dim, list(values), f"{dim} that it is linear about")
    return model.assign(variables).assign_coords(labels)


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
