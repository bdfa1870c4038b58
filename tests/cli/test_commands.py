import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from support import command

import simlab


def test_init_brings_a_scenarios_table_along(run):
    assert run("init booster-transonic --out mine/stage.toml")[0] == 0
    assert simlab.load("mine/stage.toml") == simlab.load("booster-transonic")


def test_init_solve_validate(run):
    assert run("init booster")[0] == 0
    assert "# mass at the start (kg)" in Path("booster.toml").read_text(encoding="utf-8")
    assert run("init booster")[0] == 2
    for name in ("plan.nc", "plan.csv"):
        assert run(f"solve booster.toml --out {name}")[0] == 0
        status, said = run(f"validate booster.toml {name}")
        assert (status, said[:6]) == (0, "valid:")
    assert Path("plan-validation.png").exists()
    assert run("validate booster.toml plan.csv --set limits.max_tilt_deg=20")[0] == 1
    plan = xr.load_dataset("plan.nc")
    assert (plan.attrs["status"], plan["thrust"].dims, float(plan["time"][0])) == (
        "converged",
        ("node", "body_axis"),
        0,
    )
    assert all({"units", "long_name"} <= each.attrs.keys() for each in plan.variables.values())
    assert json.loads(plan.attrs["scenario"])["vehicle"]["wet_mass"] == 32000


def test_no_plan_is_exit_1_and_no_csv(run):
    status, said = run("solve mars --set vehicle.dry_mass=1800 --out plan.csv")
    assert status == 1
    assert "kg more propellant" in said
    assert not Path("plan.csv").exists()


def test_fly(run):
    assert run("fly mars --out flight.nc")[0] == 0
    flight = xr.load_dataset("flight.nc")
    assert flight["position"].dims == flight["estimated_position"].dims == ("time", "axis")
    assert Path("flight.png").exists()
    status, said = run("fly mars --set guidance.law=open-loop --set plant.thrust_scale=0.97")
    assert status == 1
    assert "Requirements not met: miss_distance" in said


def test_run_report_replay_compare(run, here):
    quick = "mars --runs 12 --jobs 1 --set guidance.law=polynomial"
    status, said = run(f"run {quick} --out a")
    assert (status, "Inconclusive" in said, "report.html" in said) == (0, True, True)
    page = Path("a/report.html").read_text(encoding="utf-8")
    assert (
        page.index("Did it pass")
        < page.index("By what margin")
        < page.index("What failed")
        < page.index("Why?")
    )
    assert page.count("<img") == len(list(Path("a/figures").glob("*.pdf"))) == 7
    assert run(f"run {quick} --out b --no-report --set plant.thrust_scale=0.6")[0] == 1
    assert run(f"run {quick} --out a --seed 5")[0] == 2
    assert run("replay a 11 --out flight.csv --gif landing.gif")[0] == 0
    assert pd.read_csv("flight.csv")["time"].iloc[-1] == pytest.approx(
        float(simlab.open_results("a")["flight_time"][11])
    )
    status, said = run("compare a b --out both")
    assert (status, "paired on 12 common draws" in said) == (0, True)
    assert pd.read_csv("both/comparison.csv")["difference"][0] < -0.5


def test_sensitivity_finds_the_mass_behind_the_propellant_left(run, here):
    only = 'dispersions={"vehicle.wet_mass"={sigma=20},"initial.velocity"={sigma=0.1}}'
    assert (
        run(
            "sensitivity mars --samples 16 --jobs 1 --out study --set guidance.law=polynomial "
            "--set",
            only,
        )[0]
        == 0
    )
    total = xr.load_dataset("study/sensitivity.nc")["total_order"]
    assert total.sel(metric="propellant_left").idxmax() == "vehicle.wet_mass"
    assert total.sel(metric="miss_distance").idxmax() == "gusts and sensor errors"


def test_paper(run):
    assert run("paper --out paper --repeats 1")[0] == 0
    table = pd.read_csv("paper/performance.csv").set_index(["case", "method"])
    assert len(table) == 30
    assert table.loc[("B", "published"), "propellant_percent"] == 3.17
    assert len(list(Path("paper/figures").iterdir())) == 8


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("solve mars --set vehicle.wet_mass=-1 --out plan.nc", "vehicle.wet_mass"),
        ("init boster", "Did you mean booster?"),
        ("solve mars --set limits.custom=['own_laws:misspelt']", "'pos' (own_laws.py, line"),
        ("run mars --set guidance.law=own_laws:Bare --out out", "__init__(self, scenario)"),
        ("solve marz", "Did you mean mars?"),
        ("solve mars --set nodes", "table.key=value"),
        ("solve mars --out plan.txt", ".nc or .csv"),
        ("validate mars absent.nc", "no such file"),
        ("fly mars --set guidance.law=absent:Law --out f.nc", "guidance.law"),
        ("run mars --runs 0 --out out", "campaign.runs"),
        ("run mars --jobs 0 --out out", "--jobs"),
        ("run mars --scheduler nonsense://x --out out", "--scheduler"),
        ("report absent", "not a campaign folder"),
        ("compare absent", "two campaign folders"),
        ("sensitivity mars --samples 10", "power of two"),
    ],
)
def test_bad_input_is_exit_2_and_writes_nothing(run, line, named):
    status, said = run(line)
    assert status == 2
    assert named in said
    assert not list(Path().iterdir())


def test_the_terminal_gets_no_control_codes(run):
    said = run("solve mars --set", 'name="\\u001b[2J[red]x"')[1]
    assert said.startswith("\\x1b[2J[red]x: converged")


def test_every_file_is_written_before_anything_is_printed(run, monkeypatch, home):
    printed = []

    def note_the_files(*_, **__):
        printed.append(sorted(path.name for path in home.iterdir()))

    monkeypatch.setattr("builtins.print", note_the_files)
    assert run("solve mars --out=~/plan.csv --figure=~/plan.png")[0] == 0
    assert printed[0] == ["plan.csv", "plan.png"]
    assert run("init ~/mine")[0] == 0
    assert "mine.toml" in printed[-1]
    assert [path.name for path in Path().iterdir()] == ["home"]


def test_a_closed_pipe_costs_no_file_and_no_exit_status(run, monkeypatch):
    Path("wind.csv").write_text("alt,u,v\n0,4,0\n")
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as closed, monkeypatch.context() as piped:  # noqa: PTH123
        piped.setattr(sys, "stdout", closed)
        assert run("fly mars --set plant.wind_file=wind.csv --out f.nc")[0] == 0
    assert "peak 4 m/s" in xr.load_dataset("f.nc").attrs["wind_files"]
    assert Path("f.png").exists()


def test_help_imports_nothing_heavy():
    code = (
        "import sys, simlab.cli; print({'numpy', 'numba', 'xarray', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert "sensitivity" in command("--help").stdout
