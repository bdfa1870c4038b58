"""A fault in simlab itself is told apart from a user's, and never passes for an answer."""

from contextlib import closing
from pathlib import Path

import pytest
from support import QUICK

import simlab
from simlab.campaign import isolation, worker
from simlab.campaign.answers import SetupError
from simlab.campaign.own_code import own_code
from simlab.flight.runs import Tasks
from simlab.planning import planner
from simlab.report import study_pages

MARS = "mars --set guidance.law=polynomial"


def task_of(settings=None, values=None):
    return Tasks(simlab.load("mars", QUICK | (settings or {}))).make(0, values or {}, 0)


def break_simlab(monkeypatch, error):
    def simulate(*_):
        raise error

    monkeypatch.setattr(worker, "simulate", simulate)


@pytest.mark.parametrize(
    ("line", "result"),
    [
        (f"run {MARS} --runs 2 --no-report --strict", "runs.nc"),
        (f"sweep {MARS} --runs 1 --vary plant.gust_sigma=0:1:2", "sweep.nc"),
        (f"rare {MARS} --samples 100", "rare.nc"),
        (f"sensitivity {MARS} --samples 8", "sensitivity.nc"),
    ],
)
def test_a_command_writes_its_results_and_exits_with_3(run, here, monkeypatch, line, result):
    break_simlab(monkeypatch, TypeError("planted \udcff"))
    monkeypatch.setattr(study_pages, "placed", lambda *_: {"image": "", "why_not": ""})
    for _ in ("flown", "resumed"):
        status, said = run(f"{line} --out out")
        assert (status, "internal error: TypeError: planted" in said) == (3, True)
        assert "fault in simlab" in said and Path("out", result).exists()


def test_so_do_the_commands_that_take_a_campaign(run, here, monkeypatch, no_figures):
    assert run(f"run {MARS} --runs 6 --no-report --out good")[0] == 0
    break_simlab(monkeypatch, TypeError("planted"))
    run(f"run {MARS} --runs 6 --no-report --out bad")
    for line in ("report bad", "explain bad 0", "compare good bad --fail-if-worse"):
        assert run(line)[0] == 3, line


def test_a_users_own_fault_is_not_internal(own_module):
    own_module(
        "fragile",
        "import simlab\nlimit = simlab.TriggeredConstraint(lambda p: -1.0, lambda p: 1 / 0)",
    )
    for task, start in (
        (task_of({"guidance.law": "own_laws:Garbles"}), "ValueError"),
        (task_of({"limits.custom": ["fragile:limit"]}), "InputError"),
        (task_of(values={"vehicle.wet_mass": -1.0}), "impossible draw"),
    ):
        assert worker.fly_task(task).reason.startswith(start)


def test_an_interrupt_that_compiled_code_has_wrapped_is_no_result(monkeypatch):
    wrapped = SystemError("returned a result with an exception set")
    wrapped.__cause__ = KeyboardInterrupt()
    break_simlab(monkeypatch, wrapped)
    with pytest.raises(KeyboardInterrupt):
        worker.fly_task(task_of())


def test_a_library_that_the_machine_lacks_is_still_a_fault_of_the_set_up(monkeypatch):
    break_simlab(monkeypatch, ModuleNotFoundError("No module named 'cvxpy'"))
    monkeypatch.setattr(isolation.Worker, "fly", lambda _, task: worker.fly_task(task))
    pool = isolation.Pool(own_code(simlab.load("mars")))
    with closing(pool), pytest.raises(SetupError, match="lacks a module or a file: ModuleNot"):
        pool.fly(task_of())


def test_an_absent_solver_gets_one_warning(monkeypatch, own_module, capfd):
    own_module(
        "without_qoco",
        "from simlab.guidance.laws.point_mass import Polynomial\n"
        "from simlab.planning import planner\n"
        "class Law(Polynomial):\n"
        "    def update(self, estimate):\n"
        "        planner.is_installed = lambda _: False\n"
        "        planner.solver_for('qoco')\n"
        "        return super().update(estimate)\n",
    )
    monkeypatch.setattr(planner, "is_installed", lambda _: False)
    scenario = simlab.load("mars", {"guidance.law": "without_qoco:Law", "planner.solver": "qoco"})
    with pytest.warns(UserWarning, match="QOCO is not installed") as warned:
        found = simlab.sweep(scenario, {"plant.gust_sigma": [0, 1]}, runs=1, jobs=1)
    assert (len(warned), found["touchdown_runs"].sum()) == (1, 2)
    assert "not installed" not in capfd.readouterr().err
