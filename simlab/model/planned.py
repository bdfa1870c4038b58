"""A vehicle with hardware, as the single engine and the torque that plans are made for."""

from typing import Any, TypeVar

import numpy as np

from simlab.model.building import atmosphere_of
from simlab.model.cluster import mixing_of
from simlab.numerics.rotations import UPRIGHT
from simlab.numerics.vectors import add, as_vector
from simlab.scenario import Scenario
from simlab.scenario.phases import PlannedPhase, in_phases, is_powered, lit_engines
from simlab.scenario.schema import Engine, Rcs

AnyScenario = TypeVar("AnyScenario", bound=Scenario)

# Of the throttle's range, at each end: what plans leave to a differential cluster to steer with
DIFFERENTIAL_SHARE = 0.1
ALONE = 1.5  # times that, where it has neither thrusters nor a gimbal to help it


def as_planned(scenario: AnyScenario) -> AnyScenario:
    """Return the scenario that plans and the tracker work with. A second call changes nothing.

    The thrust limits are those at the pad's pressure. The engines of a cluster that are lit are one
    engine at their centroid, and what they set aside of their range to steer with adds to the
    torque. On legs, a take-off is upright.
    """
    changed: dict[str, Any] = {}
    if scenario.legs and scenario.initial.position[0] == 0:
        upright = {"attitude": scenario.initial.given_attitude or UPRIGHT, "pointing": None}
        changed["initial"] = scenario.initial.model_copy(update=upright)
    rated = scenario.engine.rated_pressure is not None or any(
        "rated_pressure" in p.engine for p in scenario.phases
    )
    if not (rated or scenario.cluster):
        return scenario.model_copy(update=changed) if changed else scenario
    each_phase = list(map(_as_one_engine, in_phases(scenario), lit_engines(scenario)))
    phases = [
        PlannedPhase.model_validate(dict(phase) | {"tables": tables})
        for phase, tables in zip(scenario.phases, each_phase, strict=False)
    ]
    changed |= each_phase[-1] | {"phases": tuple(phases), "cluster": None}
    return scenario.model_copy(update=changed)


def _as_one_engine(phase: Scenario, lit: tuple[int, ...]) -> dict[str, Any]:
    """Return the tables `engine`, `vehicle` and `rcs` of one phase."""
    engine, vehicle, rcs, share = phase.engine, phase.vehicle, phase.rcs, 0.0
    if cluster := phase.cluster:
        positions = tuple(cluster.positions[i] for i in lit)
        point = add(vehicle.gimbal_point, as_vector([0.0, *np.mean(positions, axis=0)]))
        vehicle = vehicle.model_copy(update={"gimbal_point": point})
    if cluster and cluster.differential:
        rcs, mixing = rcs or Rcs(max_torque=0.0), mixing_of(positions)
        helped = engine.max_gimbal_deg or any(as_vector(rcs.max_torque)[1:])
        share = DIFFERENTIAL_SHARE * (1.0 if helped else ALONE) * bool(mixing.per_torque.any())
        spread = share * (engine.max_thrust - engine.min_thrust) / len(lit) * is_powered(phase)
        torque = add(as_vector(rcs.max_torque), (0.0, *mixing.torques(spread, together=True)))
        rcs = rcs.model_copy(update={"max_torque": torque})
    limits = _limits(engine, atmosphere_of(phase).at_pad.pressure, share)
    return {"engine": engine.model_copy(update=limits), "vehicle": vehicle, "rcs": rcs}


def _limits(engine: Engine, pressure: float, share: float) -> dict[str, float]:
    """Return an engine's limits at a pressure, less a share of its range at each end."""
    rated, held = engine.rated_pressure, share * (engine.max_thrust - engine.min_thrust)
    shift = 0.0 if rated is None else engine.nozzle_area * (rated - pressure)
    least, most = max(engine.min_thrust + shift, 0.0) + held, engine.max_thrust + shift - held
    return {"min_thrust": least, "max_thrust": most} | (
        {} if rated is None else {"rated_pressure": pressure}
    )
