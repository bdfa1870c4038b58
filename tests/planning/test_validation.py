from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import integrated, points_of

import simlab
from simlab.planning.validation.trajectory_file import COLUMNS
from simlab.studies.reproduction import case


@pytest.fixture(scope="module")
def other_tool(mars_plan):
    """The Mars plan at uneven steps, with states from scipy."""
    nodes, points = mars_plan["time"].values, points_of(mars_plan)
    times = np.union1d(nodes, np.random.default_rng(0).uniform(0, nodes[-1], 12))
    dense = np.column_stack([np.interp(times, nodes, column) for column in points.T])
    dense[:, :14] = integrated(simlab.load("mars"), times, dense)
    dense[:, 11:14] = np.degrees(dense[:, 11:14])
    dense[::2, 7:11] *= -1
    return pd.DataFrame(np.column_stack([times + 100, dense]), columns=COLUMNS[:-2])


def validated(table, settings=None, **options):
    table.to_csv("trajectory.csv", index=False)
    return simlab.validate(simlab.load("mars", settings), "trajectory.csv", **options)


def test_a_trajectory_from_another_tool(other_tool):
    result = validated(other_tool, {"engine.min_thrust": 4900})
    assert result.attrs["status"] == "valid", result.attrs["message"]
    assert result["e_pos"] < 1e-4


def test_e_pos_is_the_error_put_in(other_tool):
    moved = other_tool.copy()
    moved.loc[9, "position.north"] += 3.0
    result = validated(moved)
    assert result.attrs["status"] == "invalid"
    assert float(result["e_pos"]) == pytest.approx(3.0, abs=1e-4)
    assert (
        validated(moved, {"engine.min_thrust": 4900}, position_tolerance=0.01).attrs["status"]
        == "valid"
    )


@pytest.mark.parametrize(
    ("change", "settings", "fault"),
    [
        (lambda table: table.assign(mass=1905.0), {}, "the mass departs"),
        (lambda table: table.iloc[:-3], {}, "misses the final condition"),
        (lambda table: table.iloc[3:], {}, "misses the starting state"),
        (lambda table: table, {"limits.max_tilt_deg": 30}, "margin_tilt_deg"),
        (lambda table: table, {"vehicle.dry_mass": 1800}, "margin_dry_mass"),
        (lambda table: table, {"engine.specific_impulse": 220}, "e_pos"),
    ],
)
def test_faults_are_named(other_tool, change, settings, fault):
    result = validated(change(other_tool), settings)
    assert result.attrs["status"] == "invalid"
    assert fault in result.attrs["message"]


def test_the_margin_between_nodes():
    """Halfway between two thrusts at ±δ, the magnitude is T cos δ."""
    rows = np.zeros((2, len(COLUMNS)))
    table = pd.DataFrame(rows, columns=COLUMNS).assign(time=[0, 0.1], mass=1905.0)
    angle = np.radians(10)
    table["attitude.w"], table["thrust.x"] = 1.0, 4972 * np.cos(angle)
    table["thrust.y"] = 4972 * np.sin(angle) * np.array([1, -1])
    result = validated(table)
    assert float(result["margin_min_thrust"]) == pytest.approx(0, abs=1e-9)
    assert float(result["between_nodes_margin_min_thrust"]) == pytest.approx(
        4972 * (np.cos(angle) - 1)
    )


def test_the_worst_violation_between_rows_is_named_by_its_share_even_beside_other_faults():
    plan = simlab.solve(case("B+EA+ST", {"planner.enforce": "nodes"}))
    result = simlab.validate(case("B+EA", {"engine.max_thrust": 6.49}), plan)
    thrust, rate = (-float(result[f"between_nodes_margin_{n}"]) for n in ("min_thrust", "rate_deg"))
    assert rate > thrust > 0
    assert "margin_max_thrust is -0.0" in result.message
    assert f"violates min_thrust by {thrust:.4g} " in result.message
    assert f"({thrust / 1.5:.1%} of that limit" in result.message


def test_the_coast_is_inferred():
    plan = simlab.solve(case("B+EA+FI"))
    result = simlab.validate(case("B+EA+FI"), plan)
    assert result.attrs["status"] == "valid"
    assert float(result["coast_time"]) == pytest.approx(float(plan["coast_time"]), abs=1e-6)


def test_a_spreadsheets_csv_gives_the_same_result(other_tool):
    text = other_tool.rename(columns=str.upper).to_csv(
        sep=";", decimal=",", index=False, lineterminator="\r\n"
    )
    Path("saved.csv").write_bytes(f"Landing 7;;\r\n\r\n{text};;;\r\n".encode("utf-16"))
    assert simlab.validate("mars", "saved.csv")["e_pos"] == validated(other_tool)["e_pos"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="thrust.y"), "lacks the columns thrust.y"),
        (lambda table: table.iloc[::-1], "time must rise"),
        (lambda table: table.iloc[:1], "1 rows"),
        (lambda table: table.assign(mass="heavy"), "line 2, column mass: 'heavy'"),
        (lambda table: table.assign(**{"attitude.w": 3.0}), "norm 1"),
    ],
)
def test_bad_files_are_refused(other_tool, change, message):
    with pytest.raises(simlab.InputError, match=message):
        validated(change(other_tool))
