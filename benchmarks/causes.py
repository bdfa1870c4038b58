"""Whether `explain` names a planted fault first, in campaigns that each have another.

python benchmarks/causes.py [SEED]
"""

import sys
import tempfile

import simlab
from simlab.results.formats import Table, markdown

RUNS, EXPLAINED = 40, 5
FAULTS = [  # the vehicle, the key that is at fault, and a value that makes some runs fail
    ("hop", "engine.max_gimbal_rate_deg", 1.0),
    ("mars", "plant.max_gimbal_rate_deg", 0.5),
    ("drone", "plant.actuator_lag", 0.2),
    ("booster", "plant.gust_sigma", 14.0),
    ("lunar", "navigation.position_sigma", 3.0),
    ("mars", "navigation.velocity_sigma", 0.3),
    ("overshoot", "navigation.attitude_sigma_deg", 1.5),
    ("booster", "navigation.rate_sigma_deg", 4.0),
    ("barely-hovers", "engine.max_throttle_rate", 600.0),
    ("mars", "failure", {"height": 500.0, "thrust_scale": 0.93}),
    ("mars", "dispersions.plant.thrust_scale", {"sigma": 0.25}),
    ("booster", "dispersions.environment.wind", {"sigma": [0.0, 22.0, 22.0]}),
    ("lunar", "dispersions.initial.velocity", {"sigma": 35.0}),
    ("hop", "dispersions.plant.misalignment_deg", {"sigma": 2.5}),
]
BARE = 0.0005  # a tank's damping ratio without baffles. At 0.08, these runs all succeed.
SWINGING = {f"tanks.{name}.initial_slosh_deg": [30.0, 0.0] for name in ("oxidizer", "fuel")}
POOR_HEIGHT = {"position_sigma": [100.0, 0.3, 0.3], "velocity_sigma": [10.0, 0.03, 0.03]}
FAULTS += [  # of hardware, some with settings that are harmless without the fault
    ("lunar-hardware", "tanks.oxidizer.damping", BARE, SWINGING | {"tanks.fuel.damping": BARE}),
    ("booster-hardware", "dispersions.throttle.lag", {"min": 0.1, "max": 0.8}),
    ("booster-hardware", "dispersions.ignition.delay", {"min": 0.3, "max": 6.0}),
    ("hop-hardware", "sensors.imu.max_rate_deg", 12.0),
    (
        "lunar-hardware",
        "sensors.altimeter.outage",
        [0.0, 100.0],
        {f"sensors.fix.{key}": each for key, each in POOR_HEIGHT.items()},
    ),
    ("lunar-hardware", "failure", {"height": 300.0, "thrust_scale": 0.0, "engine": 2}),
    ("lunar-hardware", "legs.radius", 0.3),
]


def row(seed, vehicle, key, value, others=()):
    with tempfile.TemporaryDirectory() as folder:
        scenario = simlab.load(vehicle, {key: value} | dict(others))
        runs = simlab.run_campaign(scenario, folder, runs=RUNS, seed=seed, report=False)
        found = simlab.explain(folder, most=EXPLAINED, report=False)
    first, planted = found["source"].item(0), key.removeprefix("dispersions.")
    if key.startswith(("legs.", "tanks.")):  # these are a source as a whole
        planted = key.partition(".")[0]
    failures = int((~runs["success"]).sum())
    named = "no failure" if not failures else "yes" if first.startswith(planted) else f"no: {first}"
    print(f"{vehicle}, {planted}: {found.answer}", file=sys.stderr, flush=True)
    return [vehicle, planted, str(failures), named]


if __name__ == "__main__":
    rows = [row(int(sys.argv[1]) if sys.argv[1:] else 1, *fault) for fault in FAULTS]
    print(markdown(Table(["Vehicle", "Planted", f"Failures of {RUNS}", "Named first"], rows)))
