"""Flight software in the loop, in C and in Python."""

import hashlib
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import INPUTS, assert_succeeds, built, needs_compiler

import simlab
from simlab import report
from simlab.campaign.own_code import FileWatch, own_code
from simlab.flight.software.library import STARTER

IN_THE_AIR = {"initial.position": [5.0, 10.0, 20.0], "plant.time_limit": 0.5}


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    return built(INPUTS / "probe.c", out=tmp_path_factory.mktemp("c") / "libprobe.so")


def scenario(name="hop", options=None, more=None, **software):
    software = {"rate": 200, "options": options or {}, **software}
    return simlab.load(name, IN_THE_AIR | {"software": software} | (more or {}))


@needs_compiler
def test_c_python_and_a_simulation_fly_the_same_flight_on_the_same_readings(probe):
    in_c = simlab.fly(scenario("hop-hardware", library=probe), run=2)
    in_python = simlab.fly(scenario("hop-hardware", python="own_software:Probe"), run=2)
    sim = simlab.Simulation(simlab.load("hop-hardware", IN_THE_AIR))
    readings = [sim.reset(2)]
    while not sim.done:
        thrust = [700, 20 * np.sin(5 * readings[-1].time), 0]
        readings.append(sim.step(simlab.Controls(thrust), 0.005))
    assert in_c.sizes["time"] == 101
    for flight in (in_c, in_python):
        assert flight["position"].values == pytest.approx(sim.result()["position"].values, abs=1e-9)
        gyro = [each.imu.rate for each in readings[:-1]]
        assert flight["software_gyro"].values[:-1] == pytest.approx(np.array(gyro), abs=1e-9)
        assert flight["software_gyro"].units == "rad/s"
        heights = [each.fix.position[0] for each in readings[:-1]]
        assert flight["estimated_position"][:-1, 0].values == pytest.approx(heights, nan_ok=True)
    ranges = [each.altimeter.range for each in readings[:-1]]
    assert in_c["software_range"].values[:-1] == pytest.approx(ranges)
    # The first fix arrives at 0.1 s. Only the first readings have a navigation solution.
    assert np.flatnonzero(in_c["software_fix_time"].notnull())[0] == 20
    assert np.flatnonzero(in_c["software_mass"].notnull()).tolist() == [0]
    assert in_c["software_inertia"][0].values.tolist() == [12, 0.2, 0.3, 0.2, 22, 0.4, 0.3, 0.4, 24]
    labels = {axes.get_ylabel().replace("\n", " ") for axes in report.flight_figure(in_c).axes}
    assert {"Software gyro (rad/s)", "Position estimate error (m)"} <= labels
    assert "Attitude estimate error (deg)" not in labels


@needs_compiler
@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("crash", r"crashed with SIGSEGV \(Segmentation fault.*\) in simlab_step at time 0.1$"),
        ("exit", "exited with status 3 in simlab_step at time 0.1$"),
        ("hang", "^hung: .* = 0.6, in simlab_step at time 0.1$"),
        ("nan", "at time 0.1, simlab_step commanded NaN"),
        ("code", "at time 0.1, simlab_step returned the error code -7"),
        ("torque", "no rcs.max_torque"),
        ("fins", "the scenario has no fins"),
        ("telemetry", "another count than before"),
        ("start", "simlab_start returned the error code 4"),
    ],
)
def test_a_fault_in_c_ends_the_flight_with_its_cause(probe, fault, reason):
    limit = {"campaign.run_timeout_seconds": 0.6} if fault == "hang" else {}
    flight = simlab.fly(scenario(options={"fault": fault}, more=limit, library=probe))
    assert flight.outcome == "error" and re.search(reason, flight.reason)
    if fault != "hang":  # whose record a busy machine may not have the time to fly again
        assert float(flight["time"][-1]) == pytest.approx(0.1 * (fault != "start"))


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("raise", "KeyError: 'gain' (own_software.py, line"),
        ("nan", "must be finite"),
        ("nothing", "needs simlab.Controls"),
        ("telemetry", "its telemetry 'made' must be one number"),
        ("estimate", "its estimate has 'height'"),
    ],
)
def test_a_fault_in_python_ends_the_flight_with_its_cause(fault, reason):
    flight = simlab.fly(scenario(options={"fault": fault}, python="own_software:Probe"))
    assert flight.outcome == "error"
    assert flight.reason.startswith("software.python failed at time 0.1: ")
    assert reason in flight.reason


@needs_compiler
def test_a_campaign_has_fresh_state_in_every_run_and_never_mixes_two_builds(run, no_figures):
    Path("sub").mkdir()
    built(INPUTS / "probe.c", out="sub/libfsw.so")
    Path("sub/gains.csv").write_text("2.5")
    Path("sub/mine.toml").write_text(
        'extends = "hop"\ninitial = {position = [0.5, 0, 0]}\n'
        'metrics = {calls = "own_software:calls"}\n'
        '[software]\nlibrary = "libfsw.so"\nrate = 100\nfiles = ["gains.csv"]\n'
        'options = {fault = "no"}\n'
        '[dispersions]\n"software.options.fault" = {choice = ["no", "crash"]}'
    )
    line = "run sub/mine.toml --out out --jobs 1 --runs"
    assert run(line, "8", "--no-report")[0] == 1
    runs = simlab.open_results("out")
    crashed = (runs["software.options.fault"] == "crash").values
    assert 0 < crashed.sum() < 8 and ((runs["outcome"] == "error") == crashed).all()
    assert len(set(runs["calls"].values)) == 1  # the count of calls, and the C library's rand
    again = simlab.replay("out", int(np.flatnonzero(crashed)[0]))
    assert "SIGSEGV" in again.reason and again["software_file"][0] == 2.5
    run("report out")
    for name in ("libfsw.so", "gains.csv"):
        digest = hashlib.sha256(Path("sub", name).read_bytes()).hexdigest()[:16]
        assert f'SHA-256 of {name}</td><td class="short">{digest}…' in Path(
            "out/report.html"
        ).read_text("utf-8")

    mine = simlab.load("sub/mine.toml")
    watch = FileWatch(mine, own_code(mine).files)
    watch.require_unchanged()
    built(INPUTS / "probe.c", "-DTHRUST=-700", out="sub/libfsw.so")
    with pytest.raises(simlab.InputError, match=r"libfsw\.so is not the file that the campaign"):
        watch.require_unchanged()
    status, said = run(line, "9")
    assert status == 2 and "was flown with other code in libfsw.so" in said
    with pytest.warns(UserWarning) as warned:
        simlab.replay("out", 0)
    assert "other code in libfsw.so" in str(warned[0].message)


def test_python_has_a_fresh_module_in_every_run_of_a_study():
    made = {"metrics.made": "own_software:objects_made", "requirements": {"made": {"max": 1}}}
    low = {"initial.position": [0.1, 0.0, 0.0]}
    mine = scenario(options={"thrust": 700}, more=made | low, python="own_software:Probe")
    found = simlab.sweep(mine, {"software.options.thrust": [400, 1000]}, runs=3, jobs=1)
    assert found["successes"].values.tolist() == [3, 0]


@needs_compiler
def test_a_library_built_with_the_first_header_flies_as_before(probe):
    Path("old").mkdir()
    header = re.sub(r".*double fins.*\n", "", (STARTER / "simlab.h").read_text())
    Path("old/simlab.h").write_text(header.replace("HEADER_VERSION 2", "HEADER_VERSION 1"))
    old, new = built(INPUTS / "probe.c", header="old"), probe
    flights = [simlab.fly(scenario(library=each)) for each in (old, new)]
    assert np.array_equal(*(each["position"] for each in flights))


@needs_compiler
def test_c_moves_the_fins(probe):
    more = {"phases": None, "plant.time_limit": 1.0, "initial.position": [12e3, 0, 0]}
    flight = simlab.fly(scenario("booster-fins", {"fault": "fins"}, more, library=probe))
    assert flight["fins_deg"].values[-1] == pytest.approx([0, np.degrees(0.1)], abs=0.01)


@needs_compiler
def test_an_unfit_library_is_refused_before_anything_flies(run):
    Path("old").mkdir()
    header = (STARTER / "simlab.h").read_text()
    Path("old/simlab.h").write_text(header.replace("HEADER_VERSION 2", "HEADER_VERSION 7"))
    Path("bare.c").write_text("int simlab_start() {return 0;} int simlab_step() {return 0;}")
    Path("text.so").write_text("no library")
    refusals = {
        built(INPUTS / "probe.c", header="old", out="a.so"): "built with header version 7",
        built(INPUTS / "probe.c", "-Dsimlab_step=step", out="b.so"): "lacks the symbol simlab_step",
        built("bare.c", out="c.so"): "not built with simlab.h",
        "text.so": "cannot load",
        "absent.so": "Build it",
    }
    for library, words in refusals.items():
        for line in ("run hop --out out", "fly hop"):
            status, said = run(line, "--set", f"software={{library='{library}',rate=100}}")
            assert status == 2 and words in said
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("software", "words"),
    [
        ({"rate": 100}, "exactly one of library and python"),
        ({"python": "own_software:Probe"}, "software.rate is missing"),
        ({"python": "own_laws:Steady", "rate": 100}, "step.self, readings"),
        ({"python": "own_software:Probe", "rate": 1e9}, "must be at most"),
        ({"python": "own_software:Probe", "rate": 9, "files": ["a.csv"]}, "no file .*a.csv"),
    ],
)
def test_mistakes_in_the_table(software, words):
    with pytest.raises(simlab.InputError, match=words):
        simlab.fly(simlab.load("hop", {"software": software}))


@needs_compiler
def test_keys_without_effect_say_so(probe):
    with pytest.warns(UserWarning, match="software.options.fualt has no effect"):
        simlab.fly(scenario(options={"fualt": "crash"}, library=probe))
    quoted = simlab.fly(scenario(options={"fault_time": "0.3"}, library=probe))
    assert quoted.outcome == "error" and "software.options.fault_time is text" in quoted.reason
    with pytest.warns(UserWarning, match="guidance.law has no effect, since the flight software"):
        scenario(more={"guidance.law": "3dof"}, library=probe)


@needs_compiler
def test_where_a_process_cannot_fork_the_library_is_loaded_afresh(probe, monkeypatch):
    monkeypatch.delattr("os.fork")
    assert [simlab.fly(scenario(library=probe))["software_calls"][0] for _ in range(2)] == [1, 1]


def test_a_law_that_is_given_replaces_the_software():
    mine = scenario(options={"fault": "raise"}, python="own_software:Probe")
    for law in ("polynomial", simlab.laws.Polynomial):
        assert simlab.fly(mine, law).outcome == "timeout"


def test_noise_on_the_pad_ends_no_phase_and_passing_the_waypoint_does():
    software = {"python": "own_software:Probe", "rate": 50}
    for thrust, phase in ((400, 0), (1000, 1)):
        near = {"phases.climb.until.position": [2.0, 10.0, 20.0], "plant.time_limit": 2.0}
        noisy = {"navigation.correlation_time": 0.01, "software.options.thrust": thrust}
        flight = simlab.fly(simlab.load("hop-phased", {"software": software} | near | noisy))
        assert flight["phase"].max() == phase


def test_simlab_can_navigate_for_the_software():
    longer = {"plant.time_limit": 4.0}
    mine = scenario("hop-hardware", more=longer, python="own_software:Filtered", navigation=True)
    flight = simlab.fly(mine, run=0).isel(time=slice(-1))
    error = np.abs(flight["estimated_position"] - flight["position"])
    assert 0.005 < error.max() < 0.1 and np.ptp(flight["position"].values[:, 0]) > 1


@needs_compiler
def test_the_example_builds_without_a_warning_and_lands(run):
    for name in ("mine", "hop", "hop-hardware"):
        assert run(f"init {name} --software c")[0] == 0
    made = subprocess.run(["make", "CFLAGS=-O1 -Wall -Wextra -pedantic -Werror"])
    assert made.returncode == 0
    for name in ("mine", "hop", "hop-hardware"):
        for number in range(2):
            assert_succeeds(flight := simlab.fly(f"{name}.toml", run=number))
            assert abs(flight["estimated_position"] - flight["position"]).max() < 0.3
    Path("fsw.c").write_text("my own")
    status, said = run("init other --software c")
    assert status == 2 and "fsw.c already exists" in said and not Path("other.toml").exists()
