import gc
import sys

import pytest
from hypothesis import HealthCheck, settings
from support import InThisProcess

import simlab
from simlab import report
from simlab.campaign import running
from simlab.cli import main
from simlab.report.style import nothing_to_draw
from simlab.results.quantities import HISTORY_FIGURES, RUN_FIGURES
from simlab.studies import study

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=80,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector the libraries' objects, which live to the end."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(monkeypatch, capsys):
    """The command line in this process: its exit status, and all that it printed."""
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(line, *more):
        monkeypatch.setattr(sys, "argv", ["simlab", *line.split(), *more])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def mars_plan():
    return simlab.solve("mars")


@pytest.fixture(scope="session")
def mars_flight():
    return simlab.fly("mars")


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A home folder, for paths that start with ~."""
    (tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    """Writes a module in the working folder, which is forgotten after the test."""
    monkeypatch.syspath_prepend(tmp_path)
    names = []

    def write(name, code):
        names.append(name.removesuffix(".__init__"))
        path = tmp_path / f"{name.replace('.', '/')}.py"
        path.parent.mkdir(exist_ok=True)
        path.write_text(code)
        return path

    yield write
    for name in names:
        sys.modules.pop(name, None)


@pytest.fixture
def here(monkeypatch):
    """Campaigns and studies fly in this process."""
    dispatcher = InThisProcess()
    for module in (running, study):
        monkeypatch.setattr(module, "dispatcher_for", lambda *_: dispatcher)
    return dispatcher


@pytest.fixture
def no_figures(monkeypatch):
    """Pages do without their figures, which take seconds to draw."""
    for name in RUN_FIGURES + HISTORY_FIGURES:
        monkeypatch.setattr(report, name, lambda _: nothing_to_draw("Left out."))
