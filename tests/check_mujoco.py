"""One whole landing with slosh and legs, flown again in MuJoCo. `make mujoco` runs this file.

MuJoCo is given the thrust that acted, and no feedback. It has a ball joint for each slosh mass and
a strut along the body for each leg, and solves for the contacts itself. It cannot change a mass, so
the booster's is constant here, and it flies in a vacuum.
"""

import math
import warnings

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

import simlab

XI, FOOT_MASS, FOOT_RADIUS, STEP = 1.841184, 10.0, 0.01, 1e-4
SETTINGS = {
    "engine.specific_impulse": math.inf,
    "engine.rated_pressure": None,
    **dict.fromkeys(("aero", "rcs", "turbulence", "sensors", "dispersions")),
    "requirements": {},
    "guidance.control_period": 0.002,  # so that the record has all of the thrust
    "ground.slope_deg": [4.0, -2.0],
    "target.descent_speed": 2.5,
    "tanks.oxidizer.initial_slosh_deg": [8.0, -4.0],
    "tanks.fuel.initial_slosh_deg": [-3.0, 6.0],
}
ALLOWED = {  # differences
    "position at touchdown (m)": 0.05,
    "attitude until then (deg)": 0.01,
    "slosh angle until then (deg)": 0.05,
    "greatest stroke (share)": 0.03,
    "greatest leg force (share)": 0.03,
    "tilt at rest (deg)": 0.03,
    "position at rest (m)": 0.05,
}


def words(numbers):
    return " ".join(map(repr, np.ravel(numbers).astype(float).tolist()))


def pendulums(scenario):
    """The mass, the station at rest and the length of each, by NASA SP-106."""
    for tank in scenario.tanks:
        liquid, r = (
            tank.share * (scenario.vehicle.wet_mass - scenario.vehicle.dry_mass),
            tank.radius,
        )
        h = liquid / (tank.density * math.pi * r**2)
        mass = liquid * 2 * r * math.tanh(XI * h / r) / (XI * (XI**2 - 1) * h)
        yield (
            mass,
            tank.floor + h - 2 * r / XI * math.tanh(XI * h / (2 * r)),
            r / XI / math.tanh(XI * h / r),
        )


def model_of(scenario):
    legs, parts, points = scenario.legs, "", []
    for mass, station, length in pendulums(scenario):
        points.append((mass, np.array([station, 0, 0])))
        parts += f"""<body pos="{station + length} 0 0"><joint type="ball"/>
            <inertial pos="{-length} 0 0" mass="{mass}" diaginertia="1e-3 1e-3 1e-3"/></body>"""
    for bearing in np.arange(legs.count) * 2 * np.pi / legs.count:
        place = np.array(
            [
                FOOT_RADIUS - legs.height,
                legs.radius * np.cos(bearing),
                legs.radius * np.sin(bearing),
            ]
        )
        points.append((FOOT_MASS, place))
        parts += f"""<body pos="{words(place)}">
            <joint type="slide" axis="1 0 0" stiffness="{legs.stiffness}" damping="{legs.damping}"/>
            <geom size="{FOOT_RADIUS}" mass="{FOOT_MASS}"/></body>"""
    # The body is the vehicle without those points.
    mass = scenario.vehicle.wet_mass - sum(m for m, _ in points)
    center = -sum(m * place for m, place in points) / mass
    inertia = np.diag(scenario.vehicle.inertia)
    for m, place in [*points, (mass, center)]:
        inertia = inertia - m * (place @ place * np.eye(3) - np.outer(place, place))
    normal = [1.0, *-np.tan(np.radians(scenario.ground.slope_deg))]
    motors = "".join(f'<motor site="gimbal" gear="{words(axis)} 0 0 0"/>' for axis in np.eye(3))
    # With its usual impratio, a foot that should stick creeps down the slope.
    return mujoco.MjModel.from_xml_string(f"""<mujoco>
        <option timestep="{STEP}" gravity="{-scenario.environment.gravity} 0 0" cone="elliptic"
            integrator="implicitfast" impratio="100"/>
        <default>
            <geom friction="{legs.friction} 0 0" solimp="0.99 0.99 0.001" solref="0.0004 1"/>
        </default>
        <worldbody>
            <geom type="plane" size="0 0 1" pos="{-legs.height} 0 0" zaxis="{words(normal)}"/>
            <body><freejoint/>{parts}
                <inertial pos="{words(center)}" mass="{mass}"
                    diaginertia="{words(np.diag(inertia))}"/>
                <site name="gimbal" pos="{words(scenario.vehicle.gimbal_point)}"/>
            </body>
        </worldbody>
        <actuator>{motors}</actuator></mujoco>""")


def flown_again(scenario, flight):
    """Returns the time, the generalized positions and the legs' forces at every step."""
    model, start, count = model_of(scenario), flight.isel(time=0), len(scenario.tanks)
    data = mujoco.MjData(model)
    data.qpos[:7], data.qvel[:3] = (
        [*start["position"].values, *start["attitude"].values],
        start["velocity"].values,
    )
    for k, tank in enumerate(scenario.tanks):
        y, z = tank.initial_slosh_deg
        data.qpos[7 + 4 * k : 11 + 4 * k] = Rotation.from_rotvec([0, z, -y], degrees=True).as_quat(
            scalar_first=True
        )
    times = np.arange(0.0, float(flight["time"][-1]), STEP)
    thrust = np.column_stack(
        [np.interp(times + STEP / 2, flight["time"], each) for each in flight["thrust"].values.T]
    )
    # The damping ratio is of the frequency that the axial acceleration gives.
    per_root = np.repeat(
        [
            2 * t.damping * m * length**1.5
            for t, (m, _, length) in zip(scenario.tanks, pendulums(scenario), strict=True)
        ],
        3,
    )
    positions, forces, pushing = [], [], 0.0
    for now in thrust:
        positions.append(data.qpos.copy())
        data.ctrl = now
        model.dof_damping[6 : 6 + 3 * count] = per_root * math.sqrt(
            max(now[0] + pushing, 0) / scenario.vehicle.wet_mass
        )
        mujoco.mj_step(model, data)
        forces.append(-data.qfrc_passive[6 + 3 * count :])
        pushing = forces[-1].sum()
    return times, np.array(positions), np.array(forces)


def differences():
    with warnings.catch_warnings(action="ignore"):  # of the keys that a vacuum makes idle
        scenario = simlab.load("booster-hardware", SETTINGS)
    flight = simlab.fly(scenario)
    assert (flight.attrs["outcome"], flight.attrs["unmet_requirements"]) == ("touchdown", "")
    times, positions, forces = flown_again(scenario, flight)
    flown = flight.sel(time=slice(None, float(flight["flight_time"])))
    theirs = np.column_stack([np.interp(flown["time"], times, each) for each in positions.T])

    def turns(quaternions):
        return Rotation.from_quat(quaternions, scalar_first=True)

    swings = []
    for k, tank in enumerate(scenario.tanks):
        n = turns(theirs[:, 7 + 4 * k : 11 + 4 * k]).apply([-1, 0, 0])
        across = np.hypot(n[:, 1], n[:, 2])[:, None]
        swings.append(
            np.degrees(np.arctan2(across, -n[:, :1])) * n[:, 1:] / across
            - flown[f"{tank.name}_slosh_deg"].values
        )
    tilt = math.degrees(math.acos(turns(positions[-1, 3:7]).apply([1, 0, 0])[0]))
    found = (
        math.dist(theirs[-1, :3], flown["position"].values[-1]),
        np.degrees(
            (turns(theirs[:, 3:7]).inv() * turns(flown["attitude"].values)).magnitude()
        ).max(),
        np.abs(swings).max(),
        positions[:, -scenario.legs.count :].max() / float(flight["peak_stroke"]) - 1,
        forces.max() / float(flight["peak_leg_force"]) - 1,
        tilt - float(flight["rest_tilt_deg"]),
        math.dist(positions[-1, :3], flight["position"].values[-1]),
    )
    return dict(zip(ALLOWED, map(abs, found), strict=True))


if __name__ == "__main__":
    found = differences()
    for name, allowed in ALLOWED.items():
        print(f"{name:<30} {found[name]:.2g}, of {allowed} allowed")
    raise SystemExit(any(not found[name] <= allowed for name, allowed in ALLOWED.items()))
