"""Whether default guidance lands shipped vehicles that are given random hardware of their size.

python benchmarks/other_hardware.py [SEED [SETS [RUNS]]]
"""

import math
import sys
import tempfile
import warnings

import numpy as np

import simlab
from simlab.guidance.tuning import tuning_of
from simlab.results.formats import Table, markdown

VEHICLES = (
    "barely-hovers",
    "booster",
    "booster-transonic",
    "drone",
    "flip",
    "hop",
    "hop-phased",
    "lunar",
    "lunar-thrusters",
    "mars",
    "mars-divert",
    "overshoot",
)


def hardware_for(base, rng):
    """Return settings that add hardware. Its speeds are in proportion to the attitude loop's."""
    between, tuning, vehicle, engine = rng.uniform, tuning_of(base), base.vehicle, base.engine
    quick, gravity, stated = tuning.attitude_bandwidth, base.environment.gravity, base.navigation
    gyration = math.sqrt(tuning.model.inertia[1][1] / vehicle.wet_mass)
    height = max(1.2 * abs(vehicle.gimbal_point[0]), gyration)
    count = int(rng.integers(3, 7))
    radius = between(0.6, 1.0) * height / math.cos(math.pi / count)  # it tips at 31° to 45°
    hardest = base.requirements.bounds["descent_speed"].max
    bounce = hardest / (between(0.04, 0.08) * height)  # the frequency, for a stroke of that size
    bounce = max(bounce, 6 * math.sqrt(gravity / height))
    stiffness = vehicle.wet_mass * bounce**2 / count
    position, velocity = np.max(stated.position_sigma), np.max(stated.velocity_sigma)
    settings = {
        "throttle": {
            "lag": min(between(0.2, 0.7) / quick, 0.25),
            "delay": min(between(0.0, 0.15) / quick, 0.06),
        },
        "legs": {
            "count": count,
            "radius": radius,
            "height": height,
            "stiffness": stiffness,
            "damping": between(0.5, 1.2) * stiffness / bounce,
            "friction": between(0.4, 0.9),
        },
        "ground.slope_deg": [0.0, 0.0],
        "dispersions.ground.slope_deg": {"sigma": between(0.0, 2.0)},
        "dispersions.throttle.lag": {"sigma": 0.1, "relative": True},
        "sensors.imu": {
            "rate": float(rng.choice([100, 200, 400])),
            "position": (between(-1, 1, 3) * [gyration, 0.1 * gyration, 0.1 * gyration]).tolist(),
            "gyro_noise_deg": between(0.001, 0.015),
            "gyro_bias_deg": between(0.02, 0.4) / tuning.burn_time,
            "accelerometer_noise": between(3e-4, 2e-3),
            "accelerometer_bias": between(0.003, 0.03),
            "scale_error": between(0, 1e-3),
        },
        "sensors.fix": {
            "rate": float(rng.choice([2, 5, 10])),
            "position": [gyration, 0.0, 0.0],
            "delay": between(0.0, 0.3),
            "position_sigma": float(position),
            "velocity_sigma": float(2 * velocity),
            "outlier_share": 0.01,
        },
        "sensors.altimeter": {
            "rate": 20.0,
            "position": [-0.7 * height, 0.0, 0.0],
            "delay": between(0.0, 0.05),
            "sigma": float(position),
            "max_tilt_deg": 35.0,
        },
    }
    if engine.max_gimbal_deg:
        settings["gimbal"] = {
            "frequency": max(between(1.0, 2.5) * quick, 3.0),
            "damping": between(0.5, 0.9),
            "delay": min(between(0.02, 0.12) / quick, 0.04),
            "backlash_deg": between(0, 0.01) * engine.max_gimbal_deg,
        }
    if base.rcs:
        settings["rcs.min_pulse"] = between(0.02, 0.06)
    if base.aero:
        settings["turbulence.wind_speed"] = between(0.5, 1.0) * (
            7.7 if vehicle.wet_mass > 500 else 4.0
        )
        settings["plant.gust_sigma"] = 0.0
    if base.initial.position[0] == 0 or base.initial.max_coast:
        settings["ignition"] = {
            "delay": between(0.1, 0.5),
            "lag": between(0.1, 0.3),
            "shutdown_lag": 0.1,
        }
    else:  # these start too late to wait for an engine
        running = min(max(vehicle.wet_mass * gravity, 1.05 * engine.min_thrust), engine.max_thrust)
        settings["initial.thrust"] = running
    if math.isfinite(engine.specific_impulse):
        propellant = vehicle.wet_mass - vehicle.dry_mass
        width = (propellant / 2000 / math.pi / between(0.5, 2.5)) ** (
            1 / 3
        )  # a depth of 0.5 to 2.5 radii
        settings["tanks"] = [
            {
                "name": name,
                "radius": width,
                "floor": between(-0.8, 0.6) * gyration - width / 2,
                "density": 1000.0,
                "share": 0.5,
                "damping": between(0.01, 0.06),
            }
            for name in ("oxidizer", "fuel")
        ]
        settings["dispersions.tanks.fuel.initial_slosh_deg"] = {"sigma": 2.0}
    return settings


def scenario_with_hardware(name, seed, number):
    """Return a vehicle with one of the random sets of hardware."""
    settings = hardware_for(
        simlab.load(name), np.random.default_rng([seed, number, *name.encode()])
    )
    with warnings.catch_warnings(action="ignore"):  # of the keys that the hardware replaces
        return simlab.load(name, settings)


def successes(scenario, runs, seed):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        return int(
            simlab.run_campaign(scenario, folder, runs=runs, seed=seed, report=False)[
                "success"
            ].sum()
        )


if __name__ == "__main__":
    seed, sets, runs = [*map(int, sys.argv[1:]), *(7002, 3, 50)[len(sys.argv) - 1 :]]
    rows = [
        [
            f"`{name}`",
            *(
                str(successes(scenario_with_hardware(name, seed, n), runs, seed))
                for n in range(sets)
            ),
        ]
        for name in VEHICLES
    ]
    print(markdown(Table(["Vehicle", *(f"Set {n + 1}, of {runs}" for n in range(sets))], rows)))
