"""What a campaign records of its code and libraries, and that no reader or lock costs a run."""

import json
import os
import py_compile
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import INPUTS, QUICK, ROOT

import simlab
from simlab import report
from simlab.campaign.answers import SetupError
from simlab.campaign.dispatch import dispatcher_for
from simlab.campaign.own_code import own_code
from simlab.flight.runs import Tasks
from simlab.results.storage import scenario_of

LAW = """from simlab.guidance.laws.point_mass import Polynomial

class Law(Polynomial):
    def update(self, estimate):
        from .gains import GAIN
        if GAIN == 2:
            import absent_here
        return super().update(estimate) if GAIN else None
"""


@pytest.fixture
def gains(own_module):
    """The module that the law `guide.law:Law` imports in flight."""
    own_module("guide.__init__", "")
    own_module("guide.law", LAW)
    return own_module("guide.gains", "GAIN = 1\n")


def campaign(runs, settings=QUICK, **options):
    scenario = simlab.load("mars", settings)
    return simlab.run_campaign(scenario, "out", runs=runs, report=False, **options)


def test_a_folder_takes_no_runs_of_other_code(here, gains):
    own = {"guidance.law": "guide.law:Law"}
    recorded = json.loads(campaign(1, own).attrs["own_code"])
    assert list(recorded) == ["guide", "guide.gains", "guide.law"]
    gains.write_text("GAIN = 0\n")
    for runs in (1, 2):
        with pytest.raises(simlab.InputError, match=r"other code in guide\.gains, and one"):
            campaign(runs, own)
    with pytest.warns(UserWarning, match=r"other code in guide\.gains\. This replay"):
        simlab.replay("out", 0)
    gains.write_bytes(b"GAIN = 1\r\n")
    assert campaign(2, own).sizes["run"] == here.flown == 2


def test_the_digest_covers_drawn_laws_and_constraints_but_no_library(gains):
    drawn = {"dispersions.guidance.law": {"choice": ["scvx", "guide.law:Law"]}}
    phases = [{"name": "only", "limits": {"custom": ["own_laws:slow_when_low"]}}]
    digests = own_code(simlab.load("mars", drawn | {"phases": phases})).digests
    assert list(digests) == ["guide", "guide.gains", "guide.law", "own_laws"]
    assert not own_code(simlab.load("mars")).digests


def test_workers_fly_the_code_that_was_digested_and_outlast_a_call(gains):
    """Python's cached bytecode is of the old code, with the same size and time as the new."""
    py_compile.compile(gains)
    written = gains.stat()
    gains.write_text("GAIN = 2\n")
    os.utime(gains, ns=(written.st_atime_ns, written.st_mtime_ns))
    scenario = simlab.load("mars", {"guidance.law": "guide.law:Law"})
    where = Tasks(simlab.load("mars", {"guidance.law": "own_laws:Whereabouts"})).make(0, {}, 0)
    with closing(dispatcher_for(own_code(scenario), 1, None)) as dispatcher:
        (first,) = dispatcher.results([where])
        gains.write_text("GAIN = 1  # edited while the campaign flies\n")
        (second,) = dispatcher.results([where])
        with pytest.raises(SetupError, match=r"lacks a module or a file: .*'absent_here'"):
            list(dispatcher.results([Tasks(scenario).make(0, {}, 0)]))
        with pytest.raises(SetupError, match=r"is not the module guide\.gains"):
            list(dispatcher.results([where]))
    assert first.reason == second.reason
    assert f"numpy {np.__version__}," in first.libraries


def test_each_run_keeps_the_libraries_that_flew_it(here):
    campaign(2)
    here.libraries = "numpy 2"
    assert campaign(2).attrs["libraries"] == "numpy 1"
    campaign(3)
    runs = xr.load_dataset("out/runs.nc")
    sets = runs.attrs["libraries"].split("\n")
    assert [sets[each] for each in runs["library_set"].values] == ["numpy 1", "numpy 1", "numpy 2"]
    assert "2 sets of library versions" in Path("out/summary.json").read_text()


def test_an_older_journal_keeps_the_libraries_of_its_results(here):
    shutil.copytree(ROOT / "tests/stored/2/campaign", "out")
    before, manifest = simlab.open_results("out"), Path("out/campaign.json")
    version = {"simlab_version": simlab.__version__}  # or it would take no more runs
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | version))
    for runs in (4, 5):
        after = simlab.run_campaign(scenario_of(before), "out", runs=runs, report=False)
    assert after.attrs["libraries"] == f"{before.attrs['libraries']}\nnumpy 1"
    assert after["library_set"].values.tolist() == [0, 0, 0, 1, 1]


def test_any_message_of_a_law_can_be_written(here, run):
    own = {"guidance.law": "own_laws:Garbles"}
    campaign(1, own)
    assert run("fly mars --set guidance.law=own_laws:Garbles --out f.nc")[0] == 1
    for reason in (
        xr.load_dataset("out/runs.nc")["reason"].item(),
        pd.read_csv("out/runs.csv")["reason"].item(),
        xr.load_dataset("f.nc").attrs["reason"],
    ):
        assert reason.startswith(r"ValueError: before\x00after \udcff é")


def test_readers_of_a_live_campaign_do_not_hold_it_up(here):
    seen, readers = [], []

    def read(done, _):
        seen.append(simlab.open_results("out").sizes["run"])
        if done == 1:  # another program, which begins to read and never ends
            readers.append(sqlite3.connect("out/journal.sqlite"))
            readers[0].execute("BEGIN").execute("SELECT * FROM runs").fetchone()

    assert campaign(3, progress=read).sizes["run"] == 3
    assert seen == [0, 1, 2, 3]
    readers[0].close()
    assert campaign(4).sizes["run"] == here.flown == 4
    assert [path.name for path in Path("out").glob("journal*")] == ["journal.sqlite"]


@pytest.mark.parametrize("name", ["runs.csv", "runs.nc"])
def test_a_locked_file_costs_no_run(here, run, monkeypatch, name):
    line, replace = (
        "run mars --set guidance.law=polynomial --out out --no-report --runs",
        os.replace,
    )

    def as_on_windows(source, target):
        if Path(target).name == name:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    run(line, "1")
    with monkeypatch.context() as locked:
        locked.setattr(os, "replace", as_on_windows)
        status, said = run(line, "3")
    assert status == 2
    assert said.index("Close it before the campaign ends") < said.index("Error:")
    assert f"{name} is out of date" in said and "Every run is kept" in said
    assert Path("out", name.replace(".", ".pending.")).exists()
    assert simlab.open_results("out").sizes["run"] == 3
    assert json.loads(Path("out/summary.json").read_text())["runs"] == 3
    assert run(line, "3")[0] == 0
    assert len(pd.read_csv("out/runs.csv")) == xr.load_dataset("out/runs.nc").sizes["run"] == 3
    assert (here.flown, list(Path("out").glob("*pending*"))) == (3, [])


def test_a_campaign_says_how_it_read_each_wind_file(here, run, home):
    names = [(INPUTS / name).as_posix() for name in ("wind-agl.csv", "wind-savetxt.txt")]
    choice = f"dispersions.plant.wind_file.choice={names}"
    line = "run mars --set guidance.law=polynomial --runs 2 --no-report --out=~/out --set"
    said = [each for each in run(line, choice)[1].splitlines() if each.startswith("Wind file")]
    assert [name in each for name, each in zip(names, said, strict=True)] == [True, True]
    assert json.loads((home / "out/summary.json").read_text())["wind_files"] == said
    assert len(set(run("replay ~/out 1")[1].splitlines()) & set(said)) == 1
    speeds = report.wind_profiles(simlab.open_results("~/out")).axes[0].lines[0]
    assert np.interp(500, *speeds.get_data()[::-1]) == pytest.approx(6.5)
    assert not Path("~").exists()
