"""Margins by injection, against the loop μ (2 + 1.4 s) / (s² − μ_α) with a servo and a delay."""

from pathlib import Path

import control
import numpy as np
import pytest
from support import InThisProcess, built, drawn, needs_compiler, on_a_stand

import simlab
from simlab.flight.hover.conditions import hover_of
from simlab.flight.hover.injection import Injection
from simlab.flight.hover.margins import margins_of
from simlab.flight.hover.measuring import measure
from simlab.flight.runs import conditions_of
from simlab.flight.scheduler import fly_law
from simlab.flight.software.library import STARTER
from simlab.guidance.laws.hovering import TrackedHover
from simlab.model.building import ground_of
from simlab.studies import stability

RATE = 100.0
HALF_A_PERIOD = 0.5 / RATE  # the delay of the hold


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setattr(stability, "dispatcher_for", lambda *_: InThisProcess())


def stand(delay=0.0, gain=1.0, **tables):
    """μ = T l / J = 1.96875, under a thrust that equals the weight."""
    software = {"python": "own_software:ProportionalDerivative", "rate": RATE}
    return on_a_stand(
        vehicle={"inertia": [400.0, *[9806.65 * 2 / 1.96875] * 2]},
        initial={"position": [100.0, 0.0, 0.0], "thrust": 9806.65, "rate_deg": [0.0, 0.01, 0.0]},
        gimbal={"frequency": 4.0, "delay": delay},
        software=software | {"options": {"gain": gain}},
        **tables,
    )


def loops(scenario):
    return measure(*conditions_of(scenario, None), 1.0)


def test_the_reference_loop_with_a_delay_of_50_ms():
    found = loops(stand(0.05 - HALF_A_PERIOD))
    for name in ("pitch", "yaw"):
        margins = found[name].margins
        assert (found[name].status, found[name].remark) == ("measured", "")
        assert margins.gain_margin_db == pytest.approx(13.897, abs=0.03)
        assert margins.phase_margin_deg == pytest.approx(46.375, abs=0.05)
        assert margins.delay_margin == pytest.approx(0.2658, abs=5e-4)
        assert margins.gain_decrease_db == np.inf
    assert found["throttle"].status == "no feedback"
    assert np.isnan(found["throttle"].margins).all()


def test_a_vehicle_that_is_unstable_alone_has_a_gain_margin_at_zero_frequency():
    toppling = {"model": "own_physics:toppling", "stiffness": 0.5 * 9806.65 * 2 / 1.96875}
    margins = loops(stand(effects={"air": toppling}))["pitch"].margins
    assert margins.gain_decrease_db == pytest.approx(17.925, abs=0.05)
    assert margins.delay_margin + HALF_A_PERIOD == pytest.approx(0.3278, abs=5e-4)


def test_margins_of_a_response_with_several_crossovers_are_those_of_python_control():
    s = control.tf("s")
    loop = 30 * (s + 1) ** 2 / s**3 / (s / 100 + 1) ** 2 * (s**2 + 0.4 * s + 100) / (s**2 + s + 110)
    gains, phases, _, _, crossovers, _ = control.stability_margins(loop, returnall=True)
    frequency = np.geomspace(0.01, 3000, 40_000)
    margins = margins_of(frequency / (2 * np.pi), loop(1j * frequency))
    assert len(crossovers) == 3
    assert margins.gain_increase_db == pytest.approx(
        20 * np.log10(gains[gains > 1].min()), abs=0.01
    )
    assert margins.gain_decrease_db == pytest.approx(
        -20 * np.log10(gains[gains < 1].max()), abs=0.01
    )
    assert margins.phase_margin_deg == pytest.approx(np.abs(phases).min(), abs=0.01)
    assert margins.delay_margin == pytest.approx(
        np.min(np.radians(phases % 360) / crossovers), 1e-3
    )


def growth(flight):
    rates = np.array_split(flight["rate_magnitude_deg"].values, 4)
    return rates[3].max() / rates[1].max()


@needs_compiler
def test_the_example_in_c_diverges_in_flight_just_beyond_its_delay_margin():
    """It flies slowly toward a far pad, so that the flight lasts."""
    options = {"cruise_speed": 1e-3, "cruise_height": 3.0}
    settings = {
        "software": {"library": built(STARTER / "fsw.c"), "rate": 200, "options": options},
        "gimbal": {"frequency": 8.0, "delay": 0.02},
        "initial": {"position": [3, 20, 0], "velocity": [0, 0, 0], "rate_deg": [0, 0.01, 0.01]},
        "engine.specific_impulse": "inf",
        "navigation": {},
        "dispersions": None,
        "plant": {"actuator_lag": 0.1, "time_limit": 30.0},
    }
    found = loops(hop := simlab.load("hop", settings))
    margin = min(found[name].margins.delay_margin for name in ("pitch", "yaw"))
    inside, beyond = (
        drawn("hop", {"gimbal.delay": 0.02 + k * margin}, settings) for k in (0.96, 1.04)
    )
    assert growth(inside) < 0.9 and growth(beyond) > 1.1
    late = hop.model_copy(
        update={"gimbal": hop.gimbal.model_copy(update={"delay": 0.02 + 1.1 * margin})}
    )
    assert loops(late)["pitch"].status == "unstable"


def swing_in_a_hover(scenario, more_delay):
    """The body rate that is left after a minute, with a delay that guidance is not told of."""
    truth, known, noise = conditions_of(scenario, None)
    truth, known, _ = hover_of(truth, known, 1.0)
    late = truth.gimbal.model_copy(update={"delay": truth.gimbal.delay + more_delay})
    plant = truth.plant.model_copy(update={"time_limit": 60.0})
    silent = Injection(
        mass=80.0, target=truth.initial.position, ground=ground_of(scenario), period=1
    )
    truth = truth.model_copy(update={"gimbal": late, "plant": plant})
    flight = fly_law(
        TrackedHover(known, 7.0, 60.0), truth, known, noise, lambda p: p.add("d", silent)
    )
    return np.degrees(np.abs(flight.log["point"][-200:, 12:14]).max())


@pytest.mark.parametrize("name", ["hop-hardware", "booster-hardware", "lunar-hardware"])
def test_the_autopilot_has_the_customary_margins(name):
    found = loops(scenario := simlab.load(name))
    for loop in found.values():
        assert (loop.status, loop.remark) == ("measured", "")
        assert loop.margins.gain_margin_db > 6 and loop.margins.phase_margin_deg > 30
    if name == "hop-hardware":
        margin = min(found[each].margins.delay_margin for each in ("pitch", "yaw"))
        inside, beyond = (swing_in_a_hover(scenario, k * margin) for k in (0.95, 1.05))
        assert inside < 1e-3 and beyond > 1


def test_the_command_gives_the_worst_draw_and_says_how_a_vehicle_that_cannot_hover_was_tested(run):
    lag = 'dispersions."plant.actuator_lag"={min=0.1,max=0.3}'
    status, said = run("stability lunar --runs 2 --propellant 0.5 --out out --set", lag)
    assert status == 0 and "cannot hover with throttle to spare, so gravity is set to 2.86" in said
    found = simlab.open_results("out")
    assert found["loop"].values.tolist() == ["pitch", "yaw", "throttle"]
    for name in ("gain_margin_db", "phase_margin_deg", "delay_margin"):
        assert found[name].dims == ("loop",) and (found[name] > 0).all()
        assert (
            found[f"worst_{name}"] == np.minimum(found[name], found[f"drawn_{name}"].min("run"))
        ).all()
    assert (found["worst_delay_margin"] < found["delay_margin"]).any()
    assert all(Path("out", name).exists() for name in ("bode.png", "nichols.pdf", "stability.html"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("ProportionalDerivative',options={gain=-1}", "pitch loop is unstable: the vehicle tilts"),
        ("Probe',options={fault='raise'}", "could not be measured: the flight ends as error"),
    ],
)
def test_a_controller_that_does_not_hover_gets_no_margins(run, options, words):
    software = f"software={{rate=50,python='own_software:{options}}}"
    status, said = run("stability drone --runs 0 --out out --set", software)
    assert status == 1 and words in said and "Every loop has" not in said
