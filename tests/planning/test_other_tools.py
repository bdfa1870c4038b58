"""Trajectories in other tools' forms and conventions. Those among the inputs are closed-form."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation
from support import INPUTS

import simlab
from simlab.results.storage import flattened

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STEADY, STEP = INPUTS / "steady.toml", INPUTS / "step.toml"
TO_ENU = Rotation.from_matrix([[0, 1, 0], [0, 0, 1], [1, 0, 0]])  # from up, east, north


def assert_valid(scenario, trajectory, **options):
    result = simlab.validate(scenario, trajectory, **options)
    assert result.status == "valid", result.message
    return result


@pytest.mark.parametrize(
    ("scenario", "name", "hold", "rows"),
    [
        (STEADY, "steady-east-north-up.nc", "linear", 3),
        (STEADY, "steady-savetxt.txt", "linear", 3),
        (STEADY, "steady-units.csv", "linear", 3),
        (STEP, "step-repeated-time.csv", "linear", 6),
        (STEP, "step-repeated-time.csv", "zero", 6),
        (STEP, "step-held.csv", "Zero", 5),
    ],
)
def test_closed_form_landings_are_valid(scenario, name, hold, rows):
    result = assert_valid(scenario, INPUTS / name, hold=hold)
    assert (result["e_pos"] < 1e-6, result.sizes["node"]) == (True, rows)


def test_a_held_trajectory_says_so_and_needs_no_last_thrust(run):
    status, said = run("validate", str(STEP), str(INPUTS / "step-held.csv"))
    assert status == 1
    assert "would be valid if read with a zero-order hold (--hold zero)" in said
    table = pd.read_csv(INPUTS / "step-held.csv")
    table.loc[4, ["thrust.x", "thrust.y", "thrust.z"]] = np.nan
    table.to_csv("held.csv", index=False)
    assert run("validate --hold zero", str(STEP), "held.csv")[0] == 0
    assert run("validate --hold cubic", str(STEP), "held.csv")[0] == 2


def test_a_step_keeps_the_limits_that_it_keeps_and_violates_a_rate_limit():
    held = INPUTS / "step-held.csv"
    result = assert_valid(simlab.load(STEP, {"engine.max_gimbal_rate_deg": 1}), held, hold="zero")
    assert set(result["thrust_magnitude"].values) == {2000, 3000}
    slow = simlab.load(STEP, {"engine.max_throttle_rate": 5000})
    message = simlab.validate(slow, held, hold="zero").message
    assert message.startswith("margin_throttle_rate is -") and "N/s at 4 s" in message


def test_a_step_is_not_taken_for_the_end_of_a_phase():
    phases = [{"name": "high", "until": {"height": 81.86594054}}, {"name": "low"}]
    scenario = simlab.load(STEP, {"phases": phases})
    for name, hold in (("step-repeated-time.csv", "linear"), ("step-held.csv", "zero")):
        result = assert_valid(scenario, INPUTS / name, hold=hold)
        assert result["time"][result["phase"] == 1][0] == 2


@pytest.mark.parametrize(
    ("names", "encoding"), [(("Разгон", "Посадка"), "cp1251"), (("減速能", "着陸"), "cp932")]
)
def test_phase_labels_in_any_code_page(names, encoding):
    scenario = simlab.load(STEP, {"phases": [{"name": name} for name in names]})
    table = pd.read_csv(INPUTS / "step-held.csv").assign(phase=np.repeat(names, [2, 3]))
    table.to_csv("saved.csv", index=False, encoding=encoding)
    assert_valid(scenario, "saved.csv", hold="zero")


def in_other_units(plan):
    scales = {"time": (1e3, "milliseconds since 2025-03-01"), "position": (1 / 0.3048, "feet")}
    scales |= {"velocity": (1e-3, "km s-1"), "rate_deg": (np.pi / 180, "rad s**-1")}
    scales |= {"thrust": (1e-3, "kN"), "mass": (1e-3, "t")}
    return plan.assign(
        {name: (plan[name] * by).assign_attrs(units=unit) for name, (by, unit) in scales.items()}
    ).rename(rate_deg="rate")


def north_east_down(plan):
    turned = plan.sel(axis=["north", "east", "up"]).assign_coords(axis=[b"N", b"E", b"D"])
    return turned.assign({name: turned[name] * [1, 1, -1] for name in ("position", "velocity")})


@pytest.mark.parametrize(
    "change",
    [
        lambda plan: plan.sel(axis=["east", "north", "up"], quaternion=list("xyzw")).transpose(),
        lambda plan: plan.sel(body_axis=list("zxy")).rename(node="row", position="Position"),
        lambda plan: plan.drop_vars(["axis", "quaternion", "body_axis"]),
        lambda plan: flattened(plan, "node").set_index("time").to_xarray(),
        in_other_units,
        north_east_down,
    ],
)
def test_netcdf_is_read_by_its_labels_and_units(mars_plan, change):
    change(mars_plan).to_netcdf("other.nc", engine="h5netcdf")
    assert float(assert_valid("mars", "other.nc")["e_pos"]) == pytest.approx(
        float(mars_plan["e_pos"]), abs=1e-8
    )


def test_labels_and_units_that_cannot_be_honoured_are_told(mars_plan):
    with pytest.warns(UserWarning, match="labelled x, y, z, and were taken as up, east, north"):
        assert_valid("mars", mars_plan.assign_coords(axis=list("xyz")))
    for changed, words in (
        (mars_plan.assign_coords(axis=["east", "east", "up"]), "Label them up, east, north"),
        (mars_plan.assign(mass=mars_plan["mass"].assign_attrs(units="m")), "one of kg"),
        (mars_plan.assign(rate=mars_plan["rate_deg"].drop_attrs()).drop_vars("rate_deg"), "rad/s"),
        (xr.Dataset(), "named time"),
    ):
        with pytest.raises(simlab.InputError, match=words):
            simlab.validate("mars", changed)


def test_a_dataframe_with_its_time_in_a_column_or_in_its_index():
    table = pd.read_csv(INPUTS / "step-repeated-time.csv")
    clock = pd.Timestamp("2025-03-01") + pd.to_timedelta(table["time"].values, "s")
    for each in (table, table.set_index("time"), table.drop(columns="time").set_index(clock)):
        assert float(assert_valid(STEP, each)["burn_time"]) == 8


def test_a_csv_with_a_row_of_units(mars_plan):
    table = flattened(mars_plan, "node")
    units = dict.fromkeys(table, "") | {"time": "s", "position.up": "km", "thrust.x": "kN"}
    table[["position.up", "thrust.x"]] /= 1000
    header, rows = table.to_csv(index=False).split("\n", 1)
    Path("units.csv").write_text(f"{header}\n{','.join(units.values())}\n{rows}")
    assert_valid("mars", "units.csv")


def with_z_up(plan):
    """As a tool would have it whose inertial and body z are both up, with scipy's quaternions."""
    attitude = TO_ENU * Rotation.from_quat(plan["attitude"].values, scalar_first=True)
    vectors = ("position", "velocity", "rate_deg", "thrust")
    return {name: TO_ENU.apply(plan[name].values) for name in vectors} | {
        "attitude": (attitude * TO_ENU.inv()).as_quat()
    }


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda plan: {"attitude": plan["attitude"][:, [1, 2, 3, 0]]}, ["scalar-last"]),
        (lambda plan: {"attitude": plan["attitude"] * [1, -1, -1, -1]}, ["inertial vectors into"]),
        (lambda plan: {"rate_deg": np.radians(plan["rate_deg"])}, ["rates in rad/s"]),
        (
            lambda plan: {name: plan[name][:, [1, 2, 0]] for name in ("position", "velocity")},
            ["order east, north, up"],
        ),
        (with_z_up, ["east, north, up", "z toward the nose", "between those", "scalar-last"]),
        (lambda plan: {"thrust": 0.99 * plan["thrust"]}, []),
    ],
)
def test_another_convention_is_named_only_where_it_would_pass(mars_plan, change, words):
    changes = {name: mars_plan[name].copy(data=new) for name, new in change(mars_plan).items()}
    result = simlab.validate("mars", mars_plan.assign(changes))
    remark = result.message.partition("it would be valid if read with ")[2]
    departures = remark.split(", and ") if remark else []
    assert result.status == "invalid"
    assert all(word in each for word, each in zip(words, departures, strict=True))
