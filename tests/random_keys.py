"""Shipped scenarios with random combinations of optional keys, sized to each vehicle.

`python tests/random_keys.py FIRST LAST` flies those seeds, and prints any that goes wrong.
"""

import math
import sys
import warnings

import numpy as np

import simlab
from simlab.model.sizing import nominal_burn_time
from simlab.scenario.files import shipped_names

SHARE_SET = 0.2  # of the keys, in each scenario


def _options(base, rng):
    between = rng.uniform
    time, thrust = nominal_burn_time(base), base.engine.max_thrust
    reach, mass = math.hypot(*base.initial.position), base.vehicle.wet_mass
    speed = max(math.hypot(*base.initial.velocity), reach / time)
    height, arm = base.initial.position[0] or reach / 2, -base.vehicle.gimbal_point[0]

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    def when():
        return one_of({"height": between(0.1, 1.2) * height}, {"time": between(0, 1.5) * time})

    until = one_of(
        {"height": between(0.3, 0.7) * height},
        {"speed": between(0.3, 0.7) * speed},
        {"position": [height / 3, 0, 0]},
        {"position": [height / 4, 0, 0], "velocity": [-speed / 10, 0, 0]},
    )
    last = one_of({}, {"limits": {"max_descent_speed": speed}}, {"engine": {"max_thrust": thrust}})
    return {
        "limits.max_speed": between(1.1, 3) * speed,
        "limits.max_descent_speed": between(1.0, 2) * speed,
        "limits.max_rate_deg": one_of(None, between(200, 900) / time),
        "limits.angle_of_attack": {"above_speed": 0.9 * speed, "max_deg": between(50, 80)},
        "limits.line_of_sight": {"beyond_range": 0.9 * reach, "max_deg": between(60, 85)},
        "engine.max_gimbal_rate_deg": between(400, 2000) / time,
        "engine.max_throttle_rate": between(10, 50) * thrust / time,
        "engine.specific_impulse": math.inf,
        "rcs": {"max_torque": between(0.01, 0.1) * thrust * arm},
        "vehicle.dry_center_of_mass": [between(-0.1, 0.1) * arm, 0, 0],
        "vehicle.dry_inertia": (between(0.7, 1) * np.array(base.vehicle.inertia)).tolist(),
        "environment.wind": [0, *between(-0.05, 0.05, 2) * speed],
        "initial.max_coast": between(0, 0.1) * time,
        "initial.rate_deg": (between(-10, 10, 3) / time).tolist(),
        "target.descent_speed": one_of(0.0, 1.5 * base.target.descent_speed),
        "phases": [{"name": "first", "until": until}, {"name": "last", **last}],
        "planner.nodes": int(rng.integers(8, 30)),
        "planner.objective": "time",
        "planner.initialization": "3dof",
        "planner.solver": one_of("stagewise", "stagewise", "stagewise", "clarabel"),
        "guidance.law": one_of("open-loop", "3dof", "polynomial"),
        "guidance.latency": between(0, 0.08) * time,
        "guidance.period": between(0.03, 0.3) * time,
        f"guidance.{one_of('resolving', 'tracking', 'estimation')}": False,
        f"guidance.{one_of('margins', 'final_descent')}": False,
        f"guidance.{one_of('thrust', 'gimbal', 'limit')}_margin": between(0, 0.2),
        "guidance.gate_height": between(0, 0.05) * height,
        "divert": {"offset": (between(-0.1, 0.1, 2) * reach).tolist(), **when()},
        "failure": {"thrust_scale": one_of(0.0, 0.7, 0.98), **when()},
        "plant.actuator_lag": between(0, 0.004) * time,
        "plant.thrust_scale": between(0.97, 1.03),
        "plant.gust_sigma": between(0, 0.02) * speed,
        "plant.density_scale_height": between(2, 10) * reach,
        "navigation.range_share": between(0, 0.005),
        "navigation.mass_sigma": between(0, 0.001) * mass,
    }


def random_scenario(seed):
    """Returns the name, the settings and the scenario. A key that is refused is left out."""
    rng = np.random.default_rng(seed)
    name = str(rng.choice(sorted(shipped_names())))
    scenario, settings = simlab.load(name), {}
    with warnings.catch_warnings(action="ignore"):
        for key, value in _options(scenario, rng).items():
            if rng.random() < SHARE_SET:
                try:
                    scenario = simlab.load(name, settings | {key: value})
                    settings[key] = value
                except simlab.InputError:
                    pass
    return name, settings, scenario


def fault_of(seed):
    """Whatever is wrong with that seed's flight, besides not landing, or an empty text."""
    name, settings, scenario = random_scenario(seed)
    try:
        flight = simlab.fly(scenario)
    except simlab.InputError:
        return ""
    sound = flight.outcome != "error" and np.isfinite(flight["position"]).all()
    return "" if sound else f"{name} {settings}: {flight.reason}"


if __name__ == "__main__":
    for each in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        if fault := fault_of(each):
            print(each, fault, flush=True)
