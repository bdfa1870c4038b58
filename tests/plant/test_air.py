"""Aerodynamic damping against NASA's check-case, and Dryden turbulence against its standard."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ENGINE_OFF, on_a_stand, stepped, turn

KNOT = 1852 / 3600


def test_the_damped_brick_of_nasas_check_case_3():
    """NASA/TM-2015-218675, simulation 5, after 5 s. Its span and chord differ, and its gravity is
    that of the equator at this height."""
    to_ned = Rotation.from_matrix([[0, 0, 1], [0, 1, 0], [-1, 0, 0]])
    inertia = [0.002568217474, 0.008421011038, 0.009754655939]
    scenario = on_a_stand(
        vehicle={
            "wet_mass": 2.267961896,
            "dry_mass": 1.0,
            "inertia": inertia,
            "gimbal_point": [-0.1, 0, 0],
        },
        engine={"max_thrust": 100.0},
        aero={
            "reference_area": 0.02064491355,
            "axial": 0.0,
            "lateral": 0.0,
            "damping": [-1.0, -4.0, -1.0],
            "reference_length": 0.1016,
        },
        environment={"gravity": 48.761159481 / 5, "atmosphere": "standard"},
        initial={
            "position": [9144.0, 0, 0],
            "rate_deg": [10.0, 20, 30],
            "attitude": to_ned.inv().as_quat(scalar_first=True).tolist(),
        },
    )
    end = stepped(scenario, ENGINE_OFF, 5, 5).isel(time=-1)
    assert end["rate_deg"].values == pytest.approx([-4.1357990, 3.1883129, 21.7253815], abs=0.005)
    angles = (to_ned * turn(end["attitude"])).as_euler("ZYX", degrees=True)
    assert angles == pytest.approx(
        [148.666193, 2.597827, 45.500574], abs=0.03
    )  # the Earth turns 0.02°


def level_flight(height, duration, speed=100.0, dt=0.2, **tables):
    scenario = on_a_stand(
        vehicle={"wet_mass": 1e12, "inertia": [1e15] * 3},
        engine={"max_thrust": 1e13},
        aero={"reference_area": 1e-6, "axial": 1.0, "lateral": 1.0},
        environment={"gravity": 0.0, "density": 1.2},
        initial={"position": [height, 0, 0], "velocity": [0, 0, speed]},
        turbulence={"wind_speed": 15 * KNOT},
        guidance={"control_period": 0.2},
        plant={"time_limit": 1e6, "step": 0.2} | tables,
    )
    return stepped(scenario, ENGINE_OFF, duration, dt)["wind"].values


@pytest.mark.parametrize(
    ("height", "sigmas", "scales"),
    [
        (100.0, (0.7717, 1.0649, 1.0649), (100, 262.79, 262.79)),
        (1143.0, (7.4 * 0.3048,) * 3, (533.4,) * 3),
    ],
)
def test_dryden_gusts_have_the_standards_intensities_and_correlations(height, sigmas, scales):
    wind = level_flight(height, 8000)
    assert wind.std(axis=0) == pytest.approx(sigmas, rel=0.04)
    for axis, scale in enumerate(scales):  # the path is toward the north
        for steps in (round(scale / 20), round(scale / 10)):
            x = steps * 20 / scale
            found = np.corrcoef(wind[:-steps, axis], wind[steps:, axis])[0, 1]
            assert found == pytest.approx(np.exp(-x) * (1 if axis == 2 else 1 - x / 2), abs=0.04)


def test_the_gusts_do_not_depend_on_the_step_and_go_on_in_a_hover():
    coarse, fine = level_flight(10.0, 20, 0.0, 1.0), level_flight(10.0, 20, 0.0, 0.125, step=0.01)
    assert fine[::8] == pytest.approx(coarse, abs=1e-9)
    assert coarse.std(axis=0).min() > 0.2
