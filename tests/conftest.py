import pytest
from hypothesis import HealthCheck, settings

import simlab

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


@pytest.fixture(scope="session")
def mars_plan():
    return simlab.solve("mars")


@pytest.fixture(scope="session")
def mars_flight():
    return simlab.fly("mars")
