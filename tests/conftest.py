import sys

import pytest
from hypothesis import HealthCheck, settings

import simlab
from simlab.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=80,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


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
