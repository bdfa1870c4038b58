"""Random scenarios, faults in simlab itself, and Ctrl-C."""

import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from random_keys import fault_of
from support import SIMLAB, started, wait_until

import simlab
from simlab.flight import closed_loop
from simlab.support.interrupts import interruptible


# Seed 19 flies without an error too, but takes a minute: it has a divert that no search can meet.
@pytest.mark.parametrize("seed", [*range(19), *range(20, 25)])
def test_random_combinations_of_keys_fly_without_an_error(seed):
    assert fault_of(seed) == ""


def broken(*_, **__):
    raise TypeError("a fault of ours")


def test_an_internal_error_in_a_flight_has_its_own_exit_status(run, monkeypatch):
    monkeypatch.setattr(closed_loop, "fly_until", broken)
    status, printed = run("fly mars")
    assert status == 3 and "internal error: TypeError: a fault of ours" in printed


def test_an_internal_error_elsewhere_has_it_too(run, monkeypatch):
    monkeypatch.setattr("simlab.planning.results.find_plan", broken)
    status, printed = run("solve mars")
    assert status == 3 and "a fault of ours" in printed and "Please report it" in printed


def test_an_error_in_a_users_law_is_a_failed_flight(run):
    status, printed = run("fly mars --set guidance.law=own_laws:Garbles")
    assert status == 1 and "internal" not in printed


def test_an_interrupt_that_compiled_code_turns_into_an_error_still_interrupts(monkeypatch):
    def interrupted(*_):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as interrupt:
            raise SystemError("returned a result with an exception set") from interrupt

    monkeypatch.setattr(closed_loop, "fly_until", interrupted)
    with pytest.raises(KeyboardInterrupt):
        simlab.fly("mars")


def test_an_interrupt_that_is_discarded_still_interrupts():
    with pytest.raises(KeyboardInterrupt), interruptible(), suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGINT between processes")
def test_ctrl_c_in_a_long_solve_exits_with_130_and_writes_nothing():
    Path("slow.py").write_text(
        "import pathlib, simlab\n"
        "from simlab.guidance.laws.scvx import Scvx\n"
        "class Slow(Scvx):\n"
        "    def update(self, estimate):\n"
        "        pathlib.Path('started').touch()\n"
        "        return super().update(estimate)\n"
    )
    words = "fly mars --set planner.nodes=1000 --set guidance.law=slow:Slow --out f.nc"
    with started(*SIMLAB, *words.split()) as process:
        wait_until(Path("started").exists)
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert not Path("f.nc").exists()
