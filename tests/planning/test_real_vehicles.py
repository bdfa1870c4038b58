"""Plans for thrusters, shifting and constant mass, and real air, judged by scipy."""

from pathlib import Path

import numpy as np
import pytest
from judge import assert_lands

import simlab
from simlab.results.storage import flattened

FIXED = {"engine.max_gimbal_deg": 0, "rcs": {"max_torque": [50, 300, 200]}}
SHIFTING = {"vehicle.dry_inertia": [6e4, 2e6, 2e6], "vehicle.dry_center_of_mass": [3, 0.1, 0]}


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("lunar-thrusters", {"initial.rate_deg": [5, 0, 0]}),
        ("mars", FIXED | {"vehicle.gimbal_point": [0, 0.005, 0]}),
        ("mars", FIXED | {"planner.method": "paper"}),
        ("mars", FIXED | {"planner.objective": "time", "planner.initialization": "3dof"}),
        ("mars", {"rcs.max_torque": 40, "initial.max_coast": 3}),
        ("hop-phased", {"engine.max_gimbal_deg": 0, "rcs.max_torque": 20}),
        ("booster", SHIFTING | {"environment.atmosphere": "standard"}),
    ],
)
def test_it_lands(name, settings):
    scenario = simlab.load(name, settings)
    plan = simlab.solve(scenario)
    assert_lands(scenario, plan)
    assert abs(plan["rate_deg"][-1]).max() < 0.01 or not scenario.rcs


def test_a_weak_torque_is_used_to_its_limit_and_the_advice_names_it():
    weak = simlab.load("lunar-thrusters", {"rcs": {"max_torque": 12}})
    assert assert_lands(weak, simlab.solve(weak))[0]["torque"] > 0.999
    plan = simlab.solve(simlab.load("mars", FIXED | {"rcs.max_torque": 0.1}))
    assert "with rcs.max_torque = " in plan.message


def test_a_trim_gimbal_carries_an_offset_that_would_cost_the_thrusters_propellant():
    offset = {"vehicle.gimbal_point": [-1, 0.03, 0], "engine.max_gimbal_rate_deg": 0.2}
    fixed, trimmed = (
        simlab.solve(simlab.load("lunar-thrusters", offset | {"engine.max_gimbal_deg": angle}))
        for angle in (0, 4)
    )
    assert abs(fixed["torque"].sel(body_axis="z")).median() > 80
    assert abs(trimmed["torque"].sel(body_axis="z")).median() < 15
    assert trimmed["propellant_used"] < fixed["propellant_used"] - 0.5


def test_constant_mass_takes_the_least_impulse():
    """Straight down from rest, that is the weight times the shortest time."""
    start = {"initial.position": [1000, 0, 0], "initial.velocity": [0, 0, 0], "aero": None}
    rest = {"engine.specific_impulse": np.inf, "target.descent_speed": 0, "requirements": None}
    narrow = {"engine.max_gimbal_deg": 1, "limits.max_tilt_deg": 1, "dispersions": None}
    scenario = simlab.load("mars", start | rest | narrow | {"planner.nodes": 40})
    plan = simlab.solve(scenario)
    assert_lands(scenario, plan)
    shortest = np.sqrt(2000 * (1 / (3.7114 - 4972 / 1905) + 1 / (13260 / 1905 - 3.7114)))
    assert float(plan["impulse"]) == pytest.approx(1905 * 3.7114 * shortest, rel=1e-3)
    assert (plan["mass"] == 1905).all()
    assert "margin_dry_mass" not in plan
    assert simlab.validate(scenario, plan).status == "valid"


def test_a_table_of_constant_coefficients_plans_as_they_do():
    angles = np.radians(np.arange(0, 181, 2))
    rows = [
        f"{m},{np.degrees(a):.0f},{0.8 * np.cos(a):.9f},{4 * np.sin(a):.9f}"
        for m in (0, 2)
        for a in angles
    ]
    Path("same.csv").write_text("\n".join(["mach,angle_of_attack_deg,axial,normal", *rows]))
    tabled = simlab.solve(simlab.load("booster", {"aero.table": "same.csv"}))
    assert float(tabled["propellant_used"]) == pytest.approx(3153.06, rel=1e-3)


def test_validate_reads_and_needs_the_torque():
    plan = simlab.solve("lunar-thrusters")
    table = flattened(plan, "node")
    table.to_csv("plan.csv")
    assert simlab.validate("lunar-thrusters", "plan.csv").status == "valid"
    weak = simlab.load("lunar-thrusters", {"rcs.max_torque": [0, 5, 5]})
    assert "margin_torque" in simlab.validate(weak, plan).message
    assert "gives none for" in simlab.validate(weak, plan).message
    table.drop(columns="torque.y").to_csv("plan.csv")
    with pytest.raises(simlab.InputError, match=r"lacks the columns torque\.y"):
        simlab.validate("lunar-thrusters", "plan.csv")
