"""Any law has all that the shipped ones have."""

import ast
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from own_physics import Same
from support import ROOT, assert_succeeds

import simlab
from simlab.laws import OpenLoop, Polynomial, Scvx, ThreeDof
from simlab.support.key_types import LAWS

THRUST_LOSS = {"failure": {"thrust_scale": 0.9, "height": 900}}


def assert_same_flight(a, b):
    a, b = (each.drop_vars([n for n in each if n.endswith("_seconds")]) for each in (a, b))
    xr.testing.assert_equal(a, b)


class Wrapped:
    """Holds an `Scvx` without being one, and hands it only the public fields of each estimate."""

    wake_on, times_phases = Scvx.wake_on, True

    def __init__(self, scenario):
        self.law = Scvx(scenario)

    @property
    def totals(self):
        return self.law.totals

    def update(self, estimate):
        public = {name: value for name, value in vars(estimate).items() if name[0] != "_"}
        return self.law.update(simlab.Estimate(**public))


@pytest.mark.parametrize(
    ("name", "settings"), [("booster", THRUST_LOSS), ("hop-phased", {}), ("mars-divert", {})]
)
def test_a_subclass_a_wrapper_and_an_object_fly_bit_for_bit_as_scvx(name, settings):
    scenario = simlab.load(name, settings)
    shipped, used_twice = simlab.fly(scenario, run=1), Scvx(scenario)
    simlab.fly(scenario, used_twice, run=0)
    named = simlab.load(name, settings | {"guidance.law": "own_physics:Same"})
    assert_same_flight(shipped, simlab.fly(named, run=1))
    for law in (Same, Wrapped, used_twice):
        assert_same_flight(shipped, simlab.fly(scenario, law, run=1))


@pytest.mark.parametrize(
    ("name", "law"), [("open-loop", OpenLoop), ("3dof", ThreeDof), ("polynomial", Polynomial)]
)
def test_so_do_subclasses_of_the_other_laws(name, law):
    flight = simlab.fly("mars", type("Sub", (law,), {}))
    assert_same_flight(simlab.fly(simlab.load("mars", {"guidance.law": name})), flight)
    assert ':Sub"' in flight.attrs["scenario"]


def test_the_loop_tests_no_laws_name_and_reads_no_private_field():
    files = [*(ROOT / "simlab/flight").glob("*.py"), *(ROOT / "simlab/guidance").rglob("*.py")]
    for file in (each for each in files if each.name != "named.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            assert not (isinstance(node, ast.Constant) and node.value in LAWS), file
    for kind in (simlab.Estimate, simlab.Command):
        assert not [name for name in kind.__dataclass_fields__ if name.startswith("_")]


class Listener(Polynomial):
    def __init__(self, scenario, wake_on):
        super().__init__(scenario)
        self.wake_on, self.heard = wake_on, []

    def update(self, estimate):
        self.heard.append(estimate)
        return super().update(estimate)


def test_events_wake_a_law_that_asks_and_reach_one_that_does_not():
    events = {
        "failure": {"thrust_scale": 0.9, "time": 6.1},
        "divert": {"offset": [20, 0], "time": 2.3},
        "phases": [{"name": "high", "until": {"height": 600}}, {"name": "low"}],
        "guidance": {"period": 2.0},
    }
    scenario, times = simlab.load("mars", events), []
    for wake_on in (("divert", "thrust_jump", "phase"), ()):
        flight = simlab.fly(scenario, law := Listener(scenario, wake_on))
        times.append({event: each.time for each in law.heard for event in each.events})
    step = float(flight["time"][1])
    assert 2.3 <= times[0]["divert"] <= 2.3 + step and 6.1 < times[0]["thrust_jump"] < 7
    assert times[1]["phase"] % 2 == 0 != times[0]["phase"] % 2
    assert (times[1]["divert"], times[1]["thrust_jump"]) == (4, 8)
    with pytest.raises(simlab.InputError, match="wake_on"):
        simlab.fly(scenario, Listener(scenario, ("thrust jump",)))


def test_a_law_sees_the_learned_parameters_their_covariance_and_the_stated_errors():
    scenario = simlab.load("mars", {"plant.thrust_scale": 0.96})
    simlab.fly(scenario, law := Listener(scenario, ()))
    first, last = law.heard[0], law.heard[-1]
    at = list(last.parameters).index("thrust_scale")
    assert first.covariance[at, at] ** 0.5 == pytest.approx(
        scenario.errors.of("plant.thrust_scale")[0]
    )
    assert abs(last.parameters["thrust_scale"] - 0.96) < 4 * last.covariance[at, at] ** 0.5 < 0.01
    assert law.scenario.errors == scenario.errors and law.scenario.plant.thrust_scale == 1
    assert scenario.errors.of("vehicle.wet_mass") == pytest.approx([19.05])


def test_any_law_can_time_a_phase():
    class Timer(Polynomial):
        times_phases = True

        def update(self, estimate):
            command = super().update(estimate)
            return command and replace(command, phase_ends=(7.25,))

    scenario = simlab.load("mars", {"phases": [{"name": "a"}, {"name": "b"}]})
    flight = simlab.fly(scenario, Timer)
    assert float(flight["time"][flight["phase"] == 1][0]) == pytest.approx(7.25)
    with pytest.raises(simlab.InputError, match="does not plan when"):
        simlab.fly(scenario, Polynomial)


class FirstPlan:
    """The planner's own plan from the first estimate, with some thrust held back, and tracked."""

    def __init__(self, scenario):
        engine = scenario.engine
        held = {"min_thrust": 1.15 * engine.min_thrust, "max_thrust": 0.88 * engine.max_thrust}
        self.scenario = scenario.model_copy(update={"engine": engine.model_copy(update=held)})

    def update(self, estimate):
        if estimate.time == 0:
            return simlab.track(simlab.solve(self.scenario, start=estimate))
        return None


@pytest.mark.parametrize("name", ["mars", "drone"])
def test_a_plan_from_solve_lands_through_the_tracker(name):
    for run in range(3):
        flight = simlab.fly(name, FirstPlan, run)
        assert flight.attrs["outcome"] == "touchdown"
        assert set(flight.attrs["unmet_requirements"].split(", ")) <= {"", "within_limits"}


def test_a_mapping_is_tracked_and_its_last_point_held_or_descended_from():
    times, mass, g = np.linspace(0, 4, 5), 1905.0, 3.7114
    hover = {
        "time": times,
        "mass": mass - 3.2 * times,
        "position": [20, 0, 0],
        "velocity": [0, 0, 0],
        "attitude": [1, 0, 0, 0],
        "rate_deg": [0, 0, 0],
        "thrust": [mass * g, 0, 0],
    }
    start = {"initial": {"position": [20, 1, 0], "velocity": [0, 0, 0]}, "plant.time_limit": 40}

    def tracking(descends):
        def update(self, estimate):
            return simlab.track(hover, descends) if estimate.time == 0 else None

        return simlab.fly(
            simlab.load("mars", start), type("Law", (Polynomial,), {"update": update})
        )

    assert_succeeds(tracking(True))
    np.testing.assert_allclose(tracking(False)["position"][-1], [20, 0, 0], atol=1.0)
    with pytest.raises(simlab.InputError, match="has no 'thrust'"):
        simlab.track({name: each for name, each in hover.items() if name != "thrust"})
    with pytest.raises(simlab.InputError, match="rising times"):
        simlab.track(hover | {"time": -times})


def test_a_law_can_be_given_by_its_name():
    by_key = simlab.fly(simlab.load("mars", {"guidance.law": "polynomial"}))
    assert_same_flight(by_key, simlab.fly("mars", "polynomial"))
    with pytest.raises(simlab.InputError, match="polynomial"):
        simlab.fly("mars", "polinomial")
