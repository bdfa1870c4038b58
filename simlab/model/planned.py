"""A vehicle with hardware, as the single engine and the torque that plans are made for."""

from typing import Any, TypeVar

import numpy as np

from simlab.model.building import actuator_limits_of, atmosphere_of
from simlab.model.cluster import mixing_of
from simlab.numerics.rotations import UPRIGHT
from simlab.numerics.vectors import add, as_vector
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases
from simlab.scenario.schema import Engine, Rcs

AnyScenario = TypeVar("AnyScenario", bound=Scenario)

# Of the throttle's range, at each end: what plans leave to a differential cluster to steer with
DIFFERENTIAL_SHARE = 0.1
ALONE = 1.5  # times that, where it has neither thrusters nor a gimbal to help it


def as_planned(scenario: AnyScenario) -> AnyScenario:
    """Return the scenario that plans and the tracker work with. A second call changes nothing.

    The thrust limits are those at the pad's pressure. A cluster is one engine at its centroid, and
    what it sets aside of its range to steer with adds to the torque. On legs, a take-off is
    upright.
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
    cluster, engines = scenario.cluster, [phase.engine for phase in in_phases(scenario)]
    share = DIFFERENTIAL_SHARE if cluster and cluster.differential else 0.0
    if not (scenario.engine.max_gimbal_deg or any(actuator_limits_of(scenario).max_torque[1:])):
        share *= ALONE
    pressure = atmosphere_of(scenario).at_pad.pressure
    changed["engine"] = scenario.engine.model_copy(update=_limits(scenario.engine, pressure, share))
    changed["phases"] = tuple(
        phase.model_copy(update={"engine": phase.engine | _limits(engine, pressure, share)})
        for phase, engine in zip(scenario.phases, engines, strict=False)
    )
    if cluster:
        point = add(
            scenario.vehicle.gimbal_point, as_vector([0.0, *np.mean(cluster.positions, axis=0)])
        )
        changed |= {
            "cluster": None,
            "vehicle": scenario.vehicle.model_copy(update={"gimbal_point": point}),
        }
    if cluster and share:
        spread = (
            share
            * min(each.max_thrust - each.min_thrust for each in engines)
            / len(cluster.positions)
        )
        rcs = scenario.rcs or Rcs(max_torque=0.0)
        torque = add(
            as_vector(rcs.max_torque),
            (0.0, *mixing_of(cluster.positions).torques(spread, together=True)),
        )
        changed["rcs"] = rcs.model_copy(update={"max_torque": torque})
    return scenario.model_copy(update=changed)


def _limits(engine: Engine, pressure: float, share: float) -> dict[str, float]:
    """Return an engine's limits at a pressure, less a share of its range at each end."""
    rated, held = engine.rated_pressure, share * (engine.max_thrust - engine.min_thrust)
    shift = 0.0 if rated is None else engine.nozzle_area * (rated - pressure)
    least, most = max(engine.min_thrust + shift, 0.0) + held, engine.max_thrust + shift - held
    return {"min_thrust": least, "max_thrust": most} | (
        {} if rated is None else {"rated_pressure": pressure}
    )
