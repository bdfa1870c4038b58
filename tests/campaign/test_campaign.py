"""Campaigns are repeatable and unlosable. These tests start real processes."""

import json
import multiprocessing
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from support import QUICK, SIMLAB, command, same_results, started, wait_until

import simlab
from simlab.campaign import journal
from simlab.campaign.answers import Result
from simlab.campaign.replay import replay
from simlab.scenario.sampling import Sampler

posix_only = pytest.mark.skipif(os.name != "posix", reason="uses signals and resource limits")
RUNS = 14


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def finished(folder):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{folder}/journal.sqlite?mode=ro", uri=True)) as database,
    ):
        return database.execute("SELECT count(*) FROM runs").fetchone()[0]
    return 0


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    simlab.run_campaign("mars", folder, runs=6, jobs=1, report=False)
    return folder


@pytest.fixture(scope="module")
def gated(tmp_path_factory):
    """A scenario whose run 6 and a few later ones wait for a file to go, and its result."""
    home = tmp_path_factory.mktemp("gated")
    heights = [1700 if run in (6, 9, 12) else 1500 + run for run in range(RUNS)]
    (home / "cases.csv").write_text("\n".join(map(str, ["initial.position.up", *heights])))
    (home / "gated.toml").write_text(
        f'extends = "mars"\ncampaign = {{ cases = "cases.csv", runs = {RUNS} }}\n'
        'dispersions."initial.position" = "none"\n[guidance]\nlaw = "own_laws:Gated"\n'
        f'options = {{ above = 1600, gate = "{(home / "gate").as_posix()}" }}\n'
    )
    simlab.run_campaign(home / "gated.toml", home / "unbroken", jobs=1, report=False)
    return home


def assert_same_folder(a, b):
    for name in ("runs.nc", "histories.nc"):
        same_results(xr.load_dataset(Path(a, name)), xr.load_dataset(Path(b, name)))
    assert Path(a, "summary.json").read_text() == Path(b, "summary.json").read_text()


def test_the_files_hold_what_the_interface_names(reference):
    runs, summary = (
        xr.load_dataset(reference / "runs.nc"),
        json.loads((reference / "summary.json").read_text()),
    )
    assert list(runs["run"]) == list(range(6))
    assert (runs["outcome"] == "touchdown").all()
    assert (
        runs["initial.position"].values[4].tolist()
        == Sampler(simlab.load("mars")).values(4)["initial.position"]
    )
    np.testing.assert_allclose(
        runs["propellant_used"] + runs["propellant_left"] + 1505, runs["vehicle.wet_mass"]
    )
    for dataset in (runs, xr.load_dataset(reference / "histories.nc")):
        assert all(
            {"units", "long_name"} <= each.attrs.keys() for each in dataset.variables.values()
        )
        assert dataset.attrs["format_version"] == 3
    table = pd.read_csv(reference / "runs.csv")
    np.testing.assert_allclose(
        table["environment.wind.north"], runs["environment.wind"].sel(axis="north")
    )
    assert (summary["runs"], summary["successes"], summary["complete"], summary["verdict"]) == (
        6,
        6,
        True,
        "inconclusive",
    )
    assert summary["requirements"]["tilt_deg"]["probability_lower_bound"] == pytest.approx(
        0.1 ** (1 / 6)
    )
    assert summary["runs_needed"] == 224


def test_two_jobs_extending_give_the_same_results(reference):
    simlab.run_campaign("mars", "out", runs=2, jobs=2, report=False)
    first = simlab.open_results("out")["run_seconds"].values
    Path("out/figures").mkdir()
    for name in ("footprint.png", "my own.png"):
        Path("out/figures", name).touch()
    extended = simlab.run_campaign("mars", "out", runs=6, jobs=2, report=False)
    assert [path.name for path in Path("out/figures").iterdir()] == ["my own.png"]
    assert_same_folder("out", reference)
    np.testing.assert_array_equal(extended["run_seconds"][:2], first)  # they were not flown again
    assert simlab.run_campaign("mars", "out", runs=3, report=False).sizes["run"] == 6


@pytest.mark.processes
def test_a_spawned_caller_gives_the_same_results(reference):
    options = {"runs": 6, "jobs": 2, "report": False}
    process = multiprocessing.get_context("spawn").Process(
        target=simlab.run_campaign, args=("mars", "out"), kwargs=options
    )
    process.start()
    process.join()
    assert_same_folder("out", reference)


@pytest.mark.filterwarnings("error:This replay differs")
def test_replay_is_exact(reference):
    flight, stored = replay(reference, 3), simlab.open_results(reference).sel(run=3)
    for name in ("miss_distance", "descent_speed", "propellant_used", "e_pos", "margin_tilt_deg"):
        assert float(flight[name]) == float(stored[name])
    with pytest.raises(simlab.InputError, match="0 to 5"):
        replay(reference, 6)


def test_a_runs_table_feeds_back_as_cases(reference):
    scenario = simlab.load(
        "mars", {"campaign": {"cases": reference / "runs.csv", "seed": 1}, "dispersions": {}}
    )
    assert Sampler(scenario).values(5) == Sampler(simlab.load("mars")).values(5)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"campaign.seed": 2}, "campaign.seed is 1 there and 2 here"),
        ({"engine.max_thrust": 14000}, "engine.max_thrust"),
        ({"dispersions.initial.position.sigma": 9}, "dispersions.initial.position.sigma"),
    ],
)
def test_another_campaigns_folder_is_refused_untouched(reference, settings, expected):
    before = contents(reference)
    with pytest.raises(simlab.InputError, match=expected):
        simlab.run_campaign(simlab.load("mars", settings), reference)
    assert contents(reference) == before


def test_other_refusals(here):
    Path("mine").mkdir()
    Path("mine/runs.csv").write_text("precious")
    with pytest.raises(simlab.InputError, match="from something else"):
        simlab.run_campaign("mars", "mine")
    for settings, expected in (
        ({"guidance.law": "absent:Law"}, "cannot load"),
        ({"guidance.period": 1e-9}, "at least"),
    ):
        with pytest.raises(simlab.InputError, match=expected):
            simlab.run_campaign(simlab.load("mars", settings), "new")
    assert contents(".") == {Path("mine/runs.csv"): b"precious"}
    latin = simlab.load("mars", QUICK | {"campaign.sampling": "latin-hypercube"})
    simlab.run_campaign(latin, "latin", runs=2, jobs=1, report=False)
    assert "not independent" in Path("latin/summary.json").read_text()
    with pytest.raises(simlab.InputError, match="cannot be extended"):
        simlab.run_campaign(latin, "latin", runs=4)


def test_an_exception_a_hang_or_a_death_costs_one_run():
    Path("cases.csv").write_text("initial.position.up\n1500\n1501\n1502\n1503\n1504\n-5\n1505\n")
    campaign = {"cases": "cases.csv", "run_timeout_seconds": 4}
    settings = {
        "guidance.law": "own_laws:Troubled",
        "navigation": {},
        "dispersions": {},
        "campaign": campaign,
    }
    runs = simlab.run_campaign(simlab.load("mars", settings), "out", jobs=2, report=False)
    assert runs["success"].values.tolist() == [True, False, False, False, False, False, True]
    assert (runs["outcome"][1:6] == "error").all()
    reasons = ("ZeroDivisionError", "hung", "exit status 7", "SystemExit", "impossible draw")
    assert all(
        words in reason for words, reason in zip(reasons, runs["reason"].values[1:6], strict=True)
    )
    summary = json.loads(Path("out/summary.json").read_text())
    assert (
        summary["runs"],
        summary["requirements"]["tilt_deg"]["successes"],
        summary["verdict"],
    ) == (7, 2, "failed")


@posix_only
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
@pytest.mark.processes
def test_stopped_and_resumed(gated, how):
    words = ("run", gated / "gated.toml", "--out", "out", "--jobs", 1, "--no-report")
    (gated / "gate").touch()
    with started(
        *SIMLAB, *words, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        wait_until(lambda: finished("out") == 6)
        before, workers = contents("out"), psutil.Process(process.pid).children()
        with pytest.raises(simlab.InputError, match="Another process is writing"):
            simlab.run_campaign(gated / "gated.toml", "out")
        assert contents("out") == before
        process.send_signal(getattr(signal, how))
        assert process.wait(60) == (130 if how == "SIGINT" else -9)
    (gated / "gate").unlink()
    wait_until(lambda: not any(each.is_running() and each.status() != "zombie" for each in workers))

    partial, summary = simlab.open_results("out"), json.loads(Path("out/summary.json").read_text())
    assert (partial.sizes["run"], partial.attrs["complete"]) == (6, 0)
    assert (summary["complete"], summary["verdict"]) == (False, "inconclusive")
    assert xr.load_dataset("out/runs.nc").attrs["complete"] == 0
    simlab.run_campaign(gated / "gated.toml", "out", jobs=2, report=False)
    assert_same_folder("out", gated / "unbroken")


@posix_only
@pytest.mark.processes
def test_a_full_disk_and_resumed(gated):
    import resource

    def nearly_full():
        resource.setrlimit(resource.RLIMIT_FSIZE, (90_000, 90_000))

    words = ("run", gated / "gated.toml", "--out", "out", "--jobs", 1, "--no-report")
    stopped = command(*words, preexec_fn=nearly_full)
    assert stopped.returncode == 2
    assert "free space" in stopped.stderr
    assert "Traceback" not in stopped.stderr
    assert 0 < finished("out") < RUNS
    assert command(*words).returncode == 0
    assert_same_folder("out", gated / "unbroken")


@pytest.mark.processes
def test_dask_with_a_worker_killed_midway(gated, tmp_path):
    dask, quiet = [sys.executable, "-m", "dask"], {"stderr": subprocess.DEVNULL}
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    (gated / "gate").touch()
    with ExitStack() as stack:
        stack.callback((gated / "gate").unlink, missing_ok=True)
        stack.enter_context(
            started(*dask, "scheduler", *local, "--port", 0, "--scheduler-file", "s.json", **quiet)
        )
        wait_until(lambda: Path("s.json").exists() and Path("s.json").read_text().endswith("}"))
        address, workers = json.loads(Path("s.json").read_text())["address"], []
        for name in ("a", "b"):
            (tmp_path / name).mkdir()
            words = ("worker", address, *local, "--no-nanny", "--nthreads", 1)
            workers.append(stack.enter_context(started(*dask, *words, cwd=name, **quiet)))
        words = ("run", gated / "gated.toml", "--out", "out", "--scheduler", address, "--no-report")
        run = stack.enter_context(started(*SIMLAB, *words))
        wait_until(
            lambda: finished("out") >= 3 and any(psutil.Process(w.pid).children() for w in workers)
        )
        busy = next(worker for worker in workers if psutil.Process(worker.pid).children())
        busy.kill()
        busy.wait()
        assert finished("out") < RUNS
        (gated / "gate").unlink()
        assert run.wait(120) == 0
    assert_same_folder("out", gated / "unbroken")


def test_the_sample_of_histories_is_bounded_whatever_the_order(monkeypatch):
    monkeypatch.setattr(journal, "FIRST_RUNS", 3)
    monkeypatch.setattr(journal, "FIRST_FAILURES", 2)
    with closing(journal.Journal(Path("journal"))) as record:
        for run in np.random.default_rng(0).permutation(20).tolist():
            record.add(Result(run, "touchdown", "", {}, b"rows"), run % 5 != 0, {})
        assert list(record.histories()) == [0, 1, 2, 5, 10]
