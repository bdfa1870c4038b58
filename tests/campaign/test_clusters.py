"""Campaigns on a real Dask scheduler and workers, each a process of its own on 127.0.0.1."""

import json
import logging
import sys
from contextlib import ExitStack, closing, contextmanager
from itertools import takewhile
from pathlib import Path
from subprocess import DEVNULL

import psutil
import pytest
from distributed import Client
from support import (
    ENVIRONMENT,
    INPUTS,
    QUICK,
    InThisProcess,
    built,
    needs_compiler,
    same_results,
    started,
    wait_until,
)

import simlab
from simlab.campaign import cluster
from simlab.campaign.dispatch import dispatcher_for
from simlab.campaign.own_code import own_code
from simlab.flight.runs import Tasks
from simlab.studies import study

pytestmark = pytest.mark.processes

DASK = (sys.executable, "-m", "dask")
LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
NO_SIMLAB = "raise ModuleNotFoundError(\"No module named 'simlab'\")"
LAW = """from simlab.guidance.laws.point_mass import Polynomial

class Law(Polynomial):
    def update(self, estimate):
        1 / {}
        return super().update(estimate)
"""


@contextmanager
def dask_process(folder, *words, simlab_is=None):
    """In a folder of its own, as on another machine. `simlab_is` code to stand in for simlab."""
    folder.mkdir(exist_ok=True)
    if simlab_is:
        (folder / "simlab.py").write_text(simlab_is)
    environment = ENVIRONMENT | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with started(*DASK, *words, *LOCAL, cwd=folder, env=environment, stderr=DEVNULL) as process:
        yield process


@contextmanager
def scheduler_in(folder):
    words, file = ("scheduler", "--port", 0, "--scheduler-file", "s.json"), folder / "s.json"
    with dask_process(folder, *words, simlab_is=NO_SIMLAB) as process:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield process, json.loads(file.read_text())["address"]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        scheduler_in(tmp_path_factory.mktemp("scheduler")) as (_, address),
        Client(address, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture
def join(client, tmp_path):
    """Starts a worker with one thread. All are gone after the test."""
    words = ("worker", client.scheduler.address, "--no-nanny", "--nthreads", 1)
    with ExitStack() as stack:
        yield lambda name, **options: stack.enter_context(
            dask_process(tmp_path / name, *words, **options)
        )
    wait_until(lambda: not client.nthreads())


@pytest.fixture
def campaign(run, client):
    def fly(folder, law="polynomial", address=client.scheduler.address):
        line = f"run mars --runs 3 --no-report --out {folder} --set guidance.law={law}"
        return run(line, "--scheduler", address)

    return fly


def assert_stopped(ending, words, folder="out"):
    status, said = ending
    assert (status, words in said, "the same command resumes" in said) == (2, True, True), said
    assert simlab.open_results(folder).sizes["run"] == 0


def test_a_worker_flies_the_campaigns_own_law_or_nothing(join, campaign, own_module):
    node = psutil.Process(join("node").pid)
    here, there = own_module("on_a_cluster", LAW.format(1)), Path("node/on_a_cluster.py")
    assert_stopped(campaign("out", "on_a_cluster:Law"), "has no module on_a_cluster")
    there.write_text(LAW.format(1))
    assert campaign("out", "on_a_cluster:Law")[0] == 0
    assert simlab.open_results("out")["success"].values.tolist() == [True] * 3
    assert not node.children()

    here.write_text(LAW.format(0))
    assert_stopped(campaign("new", "on_a_cluster:Law"), "is not the module on_a_cluster", "new")
    there.write_text(LAW.format(0))
    assert campaign("new", "on_a_cluster:Law")[0] == 1
    assert all("ZeroDivision" in reason for reason in simlab.open_results("new")["reason"].values)


@needs_compiler
def test_a_worker_flies_flight_software_in_c(join, client):
    join("node")
    software = {"library": built(INPUTS / "probe.c"), "rate": 100, "options": {"fault": "crash"}}
    mine = simlab.load("hop", {"software": software})
    runs = simlab.run_campaign(
        mine, "out", runs=2, report=False, scheduler=client.scheduler.address
    )
    assert all("SIGSEGV" in reason and "time 0.1" in reason for reason in runs["reason"].values)


def test_a_study_gives_the_same_results_on_a_cluster(join, client, monkeypatch):
    join("node")
    scenario, vary = simlab.load("mars", QUICK), {"plant.gust_sigma": [0, 4]}
    there = simlab.sweep(scenario, vary, runs=2, scheduler=client.scheduler.address)
    monkeypatch.setattr(study, "dispatcher_for", lambda *_: InThisProcess())
    same_results(there, simlab.sweep(scenario, vary, runs=2))


def test_workers_that_join_late_fly_and_the_client_never_does(join, client, monkeypatch):
    monkeypatch.setattr(cluster, "WORTH_SAYING", 0.0)
    monkeypatch.setattr(cluster, "RAMP", 2)  # so that runs go in batches too
    scenario = simlab.load("mars", {"guidance.law": "own_laws:Whereabouts"})
    tasks, workers, hosts, flown = Tasks(scenario), [], {}, []

    def until_both_have_flown():
        for run in takewhile(lambda _: len(hosts) < 2, range(10_000)):
            if run == 0 or (hosts and len(workers) == 1):
                workers.append(join(f"node{run}").pid)
            yield tasks.make(run, {}, run)

    with closing(dispatcher_for(own_code(scenario), None, client.scheduler.address)) as dispatcher:
        with pytest.warns(UserWarning, match="Waiting for a Dask worker"):
            for result in dispatcher.results(until_both_have_flown()):
                parent, process = map(int, result.reason.split())
                hosts[parent] = process
                flown.append(result.run)
        again = [each.reason for each in dispatcher.results([tasks.make(0, {}, 0)] * 4)]
    assert sorted(hosts) == sorted(workers)
    assert sorted(flown) == list(range(len(flown)))
    assert len(again) == 4
    assert set(again) <= {f"{parent} {process}" for parent, process in hosts.items()}


@pytest.mark.parametrize(
    ("simlab_is", "words"),
    [
        (NO_SIMLAB, "No module named 'simlab'. Install simlab"),
        ("__version__ = '0.1.1'", "it has simlab 0.1.1. Install simlab"),
        ("import os; os._exit(1)", "workers kept dying while they had run"),
    ],
)
def test_a_worker_that_cannot_fly_stops_the_campaign(join, campaign, simlab_is, words):
    join("node", simlab_is=simlab_is)
    assert_stopped(campaign("out"), words)


def test_workers_that_never_come_back_stop_the_campaign(join, client, campaign, monkeypatch):
    monkeypatch.setattr(cluster, "NEXT_WORKER", 0.1)
    join("node")
    client.wait_for_workers(1)
    make = Tasks.make

    def make_once_retired(*arguments):
        client.retire_workers(list(client.nthreads()), close_workers=True)
        return make(*arguments)

    monkeypatch.setattr(Tasks, "make", make_once_retired)
    assert_stopped(campaign("out"), "Every Dask worker has gone")


def test_a_lost_scheduler_stops_the_campaign(campaign, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [caplog.handler])
    monkeypatch.setattr(cluster, "CONNECTING", 2.0)
    with scheduler_in(tmp_path / "doomed") as (scheduler, address):
        make = Tasks.make
        monkeypatch.setattr(Tasks, "make", lambda *each: scheduler.kill() or make(*each))
        ending = campaign("out", address=address)
    assert_stopped(ending, f"The Dask scheduler at {address} was lost")
    assert "Traceback" not in ending[1] + caplog.text
