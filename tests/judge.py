"""A plan judged by scipy, and by the limits as the manual states them, without simlab's checks."""

from itertools import pairwise

import numpy as np
import pytest
from support import actuator_rates, integrated, points_of, turn

UP = np.array([1.0, 0.0, 0.0])
SAMPLES = 41  # in each interval; a prime, so that they fall between the planner's own


def angle_deg(vectors, axes):
    return np.degrees(
        np.arctan2(np.linalg.norm(np.cross(vectors, axes), axis=1), np.vecdot(vectors, axes))
    )


def during(scenario, index):
    if not scenario.phases:
        return scenario
    data = scenario.model_dump()
    for table in ("engine", "limits"):
        data[table] |= getattr(scenario.phases[index], table)
    return type(scenario).model_validate(data)


def flown_densely(scenario, plan, samples=SAMPLES):
    """For each phase: its scenario, its times and points as planned, and its points as flown."""
    times, points, phases = (
        plan["time"].values,
        points_of(plan),
        plan.get("phase", 0 * plan["time"]),
    )
    edges, state = [0, *(1 + np.flatnonzero(np.diff(phases))), len(times)], points[0, :14]
    for index, (first, stop) in enumerate(pairwise(edges)):
        phase, own, at = during(scenario, index), points[first:stop].copy(), times[first:stop]
        own[0, :14] = state
        dense = np.interp(np.arange((len(at) - 1) * samples + 1) / samples, np.arange(len(at)), at)
        thrust = np.column_stack([np.interp(dense, at, column) for column in own[:, 14:].T])
        flown = np.hstack([integrated(phase, at, own, samples), thrust])
        state = flown[-1, :14]
        yield phase, at, points[first:stop], flown


def shares_used(phase, times, points, flown, distance):
    """The most of each limit that the flown points use: 1 is all of it."""
    limits, engine, size = phase.limits, phase.engine, lambda rows: np.linalg.norm(rows, axis=1)
    position, velocity, body, thrust = (
        flown[:, 1:4],
        flown[:, 4:7],
        turn(flown[:, 7:11]),
        flown[:, 14:17],
    )
    nose, air, cone = (
        body.apply(UP),
        velocity - phase.environment.wind,
        np.radians(limits.approach_cone_deg),
    )
    outside = size(position[:, 1:]) * np.cos(cone) - position[:, 0] * np.sin(cone)
    gimbal_rate, throttle_rate = actuator_rates(times, points[:, 14:17])
    used = {
        "cone": 1 + 10 * outside / distance,  # of a tenth of the range
        "tilt": angle_deg(nose, UP) / limits.max_tilt_deg,
        "rate": np.degrees(size(flown[:, 11:14])) / (limits.max_rate_deg or np.inf),
        "speed": size(velocity) / (limits.max_speed or np.inf),
        "descent speed": -velocity[:, 0] / (limits.max_descent_speed or np.inf),
        "least thrust": engine.min_thrust / size(thrust),
        "greatest thrust": size(thrust) / engine.max_thrust,
        "gimbal": angle_deg(thrust, UP) / (engine.max_gimbal_deg or 1e-12),
        "torque": np.abs(flown[:, 17:])
        / np.maximum(phase.rcs.max_torque if phase.rcs else 0, 1e-12),
        "gimbal rate": gimbal_rate / (engine.max_gimbal_rate_deg or np.inf),
        "throttle rate": throttle_rate / (engine.max_throttle_rate or np.inf),
    }
    # A plan stays clear of a trigger, so its constraint is asked for a little before that.
    early = (
        0.999
        if phase.planner.enforce == "throughout" and phase.planner.method != "paper"
        else 1.0002
    )
    if attack := limits.angle_of_attack:
        fast = size(air) > early * attack.above_speed
        used["angle of attack"] = fast * angle_deg(-air, nose) / attack.max_deg
    if sight := limits.line_of_sight:
        far = size(position) > early * sight.beyond_range
        used["line of sight"] = (
            far * angle_deg(-position, body.apply(sight.boresight)) / sight.max_deg
        )
    return {name: each.max() for name, each in used.items()}


def assert_lands(scenario, plan):
    """Returns the most that it uses of each limit, in each phase."""
    assert plan.attrs["status"] == "converged", plan.attrs["message"]
    planner, distance = scenario.planner, np.linalg.norm(plan["position"], axis=1).max()
    throughout = planner.enforce == "throughout" and planner.method != "paper"
    samples, e_pos, e_att, used = SAMPLES if throughout else 1, 0.0, 0.0, []
    for phase, times, points, flown in flown_densely(scenario, plan, samples):
        nodes = flown[::samples]
        e_pos = max(e_pos, np.linalg.norm(nodes[:, 1:4] - points[:, 1:4], axis=1).max())
        e_att = max(
            e_att,
            np.degrees((turn(nodes[:, 7:11]).inv() * turn(points[:, 7:11])).magnitude()).max(),
        )
        used.append(shares_used(phase, times, points, flown, distance))
        assert max(used[-1].values()) <= (1.001 if throughout else 1.0002), used[-1]
    assert e_pos < 1e-4 * distance
    assert e_att < 0.01
    kinks = 10 if scenario.rcs and scenario.rcs.specific_impulse else 1  # in the thrusters' flow
    assert float(plan["e_pos"]) == pytest.approx(e_pos, abs=1e-7 * kinks * distance)
    assert float(plan["e_att_deg"]) == pytest.approx(e_att, abs=1e-5 * kinks)
    landed = [0, 0, 0, -scenario.target.descent_speed, 0, 0]
    np.testing.assert_allclose(points[-1, 1:7], landed, atol=1e-5 * distance)
    assert angle_deg(turn(points[-1:, 7:11]).apply(UP), UP) < 0.01
    assert points[-1, 0] >= scenario.vehicle.dry_mass
    return used
