"""Suspending or interrupting a campaign changes no run's result."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from support import QUICK, SIMLAB, started, wait_until

import simlab
from simlab.campaign import isolation
from simlab.campaign.answers import Result
from simlab.campaign.own_code import own_code
from simlab.flight.runs import Tasks
from simlab.support.errors import hung_reason

pytestmark = pytest.mark.processes

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends signals")
TIMEOUT = 1.0
WAITS = {"guidance.law": "own_laws:Waits", "campaign.run_timeout_seconds": TIMEOUT}


def flying_worker():
    wait_until(Path("flying").exists)
    worker = int(Path("flying").read_text())
    Path("flying").unlink()
    return worker


@posix_only
def test_no_signal_but_a_kill_changes_a_run():
    settings = [word for pair in WAITS.items() for word in ("--set", "{}={}".format(*pair))]
    words = "run mars --runs 1 --jobs 1 --no-report --out out"
    with started(*SIMLAB, *words.split(), *settings) as campaign:
        worker = flying_worker()
        os.kill(worker, signal.SIGINT)
        for stopped in (campaign.pid, worker):
            os.kill(stopped, signal.SIGSTOP)
            time.sleep(1.2 * TIMEOUT)
            os.kill(stopped, signal.SIGCONT)
        assert not Path("flying").exists()  # it was not started again
        Path("released").touch()
        assert campaign.wait(60) == 0
    assert simlab.open_results("out")["outcome"].item() == "touchdown"


@posix_only
def test_a_worker_that_ends_itself_after_a_suspension_has_not_crashed(monkeypatch):
    """A clock that jumps, and a kill, stand in for a long suspension and the worker's own timer."""
    scenario, jumps = simlab.load("mars", WAITS | {"campaign.run_timeout_seconds": 60}), []
    clock = time.time
    monkeypatch.setattr(time, "time", lambda: clock() + sum(jumps))
    with ThreadPoolExecutor(1) as thread, closing(isolation.Pool(own_code(scenario))) as pool:
        result = thread.submit(pool.fly, Tasks(scenario).make(0, {}, 0))
        for jump in (3600, 0):
            worker = flying_worker()
            jumps.append(jump)
            os.kill(worker, signal.SIGKILL)
        Path("released").touch()
        assert result.result(120).outcome == "touchdown"


def test_raising_the_timeout_flies_hung_runs_again(here, monkeypatch):
    def campaign(timeout, runs=3):
        scenario = simlab.load("mars", QUICK | {"campaign.run_timeout_seconds": timeout})
        return simlab.run_campaign(scenario, "out", runs=runs, report=False)

    def with_a_hang(tasks, flown=here.results):
        for each in flown(tasks):
            yield Result(2, "error", hung_reason(10 / 3), {}) if each.run == 2 else each

    with monkeypatch.context() as hanging:
        hanging.setattr(here, "results", with_a_hang)
        campaign(10 / 3)
    for timeout in (10 / 3, 2):
        assert campaign(timeout)["outcome"].item(2) == "error"
    assert campaign(4, runs=1)["success"].values.tolist() == [True] * 3
    assert (here.flown, simlab.open_results("out")["success"].all()) == (4, True)


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_interrupt_within_a_run_stops_the_campaign_and_is_no_result(run, jobs):
    line = "run mars --set guidance.law=own_laws:Interrupted --runs 1 --out out --jobs"
    assert run(line, str(jobs))[0] == 130
    assert simlab.open_results("out").sizes["run"] == 0
