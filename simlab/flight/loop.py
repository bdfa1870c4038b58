"""One flight: guidance solves at fixed intervals, each taking effect after the latency."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import NamedTuple

import numpy as np

from simlab.flight import stepping
from simlab.flight.progress import unfinished_phases
from simlab.flight.stepping import COLUMNS, COMMAND, ENGINE, ESTIMATE, LANDED, PHASE, SETTING, TIME
from simlab.guidance.control import phasing
from simlab.guidance.laws.named import law_named
from simlab.guidance.laws.scvx import Scvx
from simlab.guidance.navigation import estimator as filtering
from simlab.guidance.protocol import Command, Estimate, Law, NoSolution, Schedule, estimate_of
from simlab.guidance.tuning import tunings_of
from simlab.model.building import starting_point
from simlab.model.engine import saturated
from simlab.model.sizing import burn_time_estimate
from simlab.model.state import ATTITUDE, CLIMB, HEIGHT, STATE, THRUST, TORQUE, VELOCITY, unpack
from simlab.numerics.holding import hold
from simlab.numerics.rotations import pointing_along
from simlab.numerics.vectors import ZERO, as_vector
from simlab.planning.subproblem.data import Tally
from simlab.plant.noise import Noise, Randomness
from simlab.plant.truth import Plant, delivered, failed, has_fallen_to, plant_of
from simlab.results.criteria import crash_speed
from simlab.results.formats import crashed_at, with_unit
from simlab.results.quantities import unit_label
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, untils_of
from simlab.scenario.schema import Until
from simlab.support.arrays import Array
from simlab.support.errors import INTERNAL_ERROR, InputError
from simlab.support.imports import described
from simlab.support.interrupts import interruptible, reraise_interrupt

# Times the estimated burn that a flight may last. A controller that plans nothing takes longer.
PATIENCE = {False: 5, True: 30}

Seed = np.random.SeedSequence | Randomness


class Solve(NamedTuple):
    time: float  # of the estimate
    effective: float
    command: Command | None  # None if it failed
    message: str
    seconds: float


class Flight(NamedTuple):
    truth: Scenario
    outcome: str
    reason: str
    log: Array  # see `stepping` for its columns
    solves: list[Solve]
    target: Array  # at the end
    moved_at: float  # when a divert moved it
    failed_at: float  # when the thrust failed
    tally: Tally  # of a shipped 6-DoF law's solver
    period: float
    seconds: float


@interruptible()
@np.errstate(all="ignore")  # a solve that diverges is counted as failed
def simulate(truth: Scenario, known: Scenario, seed: Seed) -> Flight:
    """Fly `truth` under guidance that has only the values of `known` and its own measurements."""
    started = perf_counter()
    law = law_named(known.guidance.law)
    loop = _Loop(truth, known, seed)
    try:
        outcome, reason = loop.run(law(known))
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # the flight so far is kept
        reraise_interrupt(error)
        own_law = loop.in_law and not law.__module__.startswith("simlab.")
        internal = not (own_law or isinstance(error, FloatingPointError))
        outcome, reason = "error", INTERNAL_ERROR * internal + described(error)
    log, seconds = np.concatenate(loop.log), perf_counter() - started
    return Flight(
        truth,
        outcome,
        reason,
        log,
        loop.solves,
        loop.target,
        loop.moved_at,
        loop.failed_at,
        loop.tally,
        loop.tuning.period,
        seconds,
    )


def impact_speed(row: Array) -> float:
    """NaN for a row of the log that is not on meeting the ground."""
    return math.hypot(*row[VELOCITY]) if row[LANDED] else math.nan


def _ends_above_start(scenario: Scenario, until: Until | None) -> bool:
    """Return whether a phase with this ending must take the vehicle above its starting height."""
    if until is None:
        return False
    start = scenario.initial.position
    height = until.position[0] if until.position else until.height or 0.0
    return height > start[0] or (until.range or 0.0) > math.hypot(*start)


class _Loop:
    def __init__(self, truth: Scenario, known: Scenario, seed: Seed) -> None:
        self.truth, self.latency = truth, known.guidance.latency
        phasing.require_endings(known)
        self.tunings, self.untils = tunings_of(known), untils_of(known)
        self.tuning, self.phase = self.tunings[0], 0
        self.estimator = filtering.estimator_of(known, self.tunings[-1])
        self.noise = Noise(truth, self.tuning.control_period, seed)
        self.plants = [plant_of(phase, self.tuning.control_period) for phase in in_phases(truth)]
        self._change_plants(lambda plant: plant._replace(noise_period=self.noise.period))
        self.free_attitude = truth.initial.given_attitude is None
        self.log: list[Array] = [np.zeros((1, COLUMNS))]
        self.row = self.log[0][0]  # the last
        self.row[STATE] = starting_point(truth)[STATE]
        self.target, self.moved_at, self.failed_at = np.zeros(3), math.inf, math.inf
        self.highest, self.fell_to_divert = self.row.item(HEIGHT), False
        self._watch_heights(self.log[0])
        self.jumps, self.wakes = 0, known.guidance.law == "scvx"
        self._moment = 1e-6 * self.tuning.control_period  # too short to take a step in
        self.solves: list[Solve] = []
        self.commands: deque[tuple[float, Command]] = deque()  # in force, and then waiting
        self.tally = Tally()
        self.in_law = True  # whether an exception now would come from the law or its command

    def run(self, law: Law) -> tuple[str, str]:
        if isinstance(law, Scvx):
            self.tally = law.solver.tally
        self.in_law = False
        self._sense_at_start()
        self._solve(law, 0.0)
        if not self.commands:
            return "no_plan", self.solves[0].message if self.solves else "the law gave no command"
        first = self.commands[0][1].schedule
        if self.free_attitude and not first.direct:
            along_thrust = pointing_along(as_vector(first.points[0, THRUST]))
            self.row[ATTITUDE] = first.points[0, ATTITUDE] if len(first.gains) else along_thrust
            self._sense_at_start()

        tuning, limit = self.tuning, self._time_limit(first)
        for cycle in range(1, math.ceil(limit / tuning.period) + 1):
            while not self._reaches(min(cycle * tuning.period, limit)):
                self._solve(law, self.latency)
            if self.row[LANDED] or cycle * tuning.period >= limit:
                break
            if self.row[ENGINE] <= stepping.BURNING:
                self._solve(law, self.latency)
        speed, crash = impact_speed(self.row), ""
        if speed > crash_speed(self.truth):
            crash = crashed_at(speed, unit_label("m/s", self.truth.units))
        if self.row[ENGINE] == stepping.STARVED:
            empty = next(
                row for rows in self.log for row in rows if row[ENGINE] == stepping.STARVED
            )
            reason = f"the tanks ran dry at a height of {self._height(empty)}"
            return "out_of_propellant", f"{reason}, and it {crash}" if crash else reason
        if self.row[LANDED]:
            undone = unfinished_phases(self.truth, np.concatenate(self.log), self.target)[:1]
            return "touchdown", ", and ".join(filter(None, [crash, *undone]))
        return (
            "timeout",
            f"still at a height of {self._height(self.row)} at plant.time_limit = {limit:.3g}",
        )

    def _time_limit(self, first: Schedule) -> float:
        truth, needed = self.truth, self.tuning.burn_time
        if truth.divert is not None:
            offset = np.subtract(truth.initial.position, (0.0, *truth.divert.offset))
            needed += burn_time_estimate(truth, offset, np.zeros(3))
        return truth.plant.time_limit or first.times.item(-1) + PATIENCE[first.direct] * needed

    def _height(self, row: Array) -> str:
        return with_unit(row[HEIGHT], unit_label("m", self.truth.units))

    def _sense_at_start(self) -> None:
        stepping.start(self.parts, self.noise.until(0.0), self.row)

    def _reaches(self, until: float) -> bool:
        """Fly on. False if an alarm calls for a solve before then."""
        noise = self.noise.until(until)
        while True:
            change = self.commands[1][0] if len(self.commands) > 1 else math.inf
            command, stop = self.commands[0][1], min(change, until)
            while self._ends_phase(command, noise, stop):
                self._next_phase(command)
            self._move_target()
            if self._is_alarmed() and not self.row[LANDED]:
                return False
            if change > until:
                return True
            self.commands.popleft()

    def _ends_phase(self, command: Command, noise: Array, stop: float) -> bool:
        """Fly to the end of the phase, or to `stop` if that is sooner."""
        until, step = self.untils[self.phase], self.tuning.control_period
        if command._phase_ends or until is None:
            end = phasing.planned_end(command, self.phase)
            self._fly(command, noise, min(end, stop))
            return end <= stop and not (self.row[LANDED] or self._is_alarmed())
        while True:  # the law has not planned the end, so each step is watched for it
            before = self.row
            self._fly(
                command, noise, min((math.floor(before[TIME] / step + 1e-5) + 1) * step, stop)
            )
            if self.row is before or self.row[LANDED]:
                return False
            if phasing.has_reached(until, before[ESTIMATE], self.row[ESTIMATE], self.target):
                return True

    def _fly(self, command: Command, noise: Array, until: float) -> None:
        flown, moment = (command.model or self.tuning.model, command.schedule, noise), self._moment
        while until - self.row[TIME] > moment and not (self.row[LANDED] or self._is_alarmed()):
            stop = min(float(until), self._after_any_failure())
            self._log(stepping.fly_until(self.parts, *flown, self.row, stop, self.free_attitude))

    def _is_alarmed(self) -> bool:
        """Whether the `scvx` law has yet to hear that the thrust has jumped."""
        return self.wakes and filtering.thrust_jumps(self.estimator) > self.jumps

    def _after_any_failure(self) -> float:
        """Fail the thrust if that is due. Returns the time at which it still will be."""
        failure, row = self.truth.failure, self.row
        if failure is None or self.failed_at < math.inf:
            return math.inf
        due = math.inf if failure.time is None else failure.time
        if due - row[TIME] > self._moment and not has_fallen_to(
            self.plants[0].fails_below, unpack(row)
        ):
            return due
        self._change_plants(partial(failed, failure=failure))
        self.failed_at = float(row[TIME])
        row[THRUST] = delivered(self.plants[self.phase], as_vector(row[SETTING]))
        return math.inf

    def _change_plants(self, change: Callable[[Plant], Plant]) -> None:
        self.plants = [change(plant) for plant in self.plants]
        self._hold()

    def _hold(self) -> None:
        self.parts = hold((self.plants[self.phase], self.tuning, self.estimator))

    def _log(self, rows: Array) -> None:
        if not math.isfinite(sum(rows[-1].tolist())):
            raise FloatingPointError("the state is no longer finite; try a shorter plant.step")
        self.log.append(rows)
        self.row = rows[-1]
        self._watch_heights(rows)

    def _watch_heights(self, rows: Array) -> None:
        """Note a fall to the divert's height, and let the thrust fail on a fall to its own."""
        divert, failure = self.truth.divert, self.truth.failure
        if not (divert or failure):
            return
        highest = np.maximum.accumulate(np.maximum(rows[:, HEIGHT], self.highest))
        self.highest = highest.item(-1)
        # A vehicle that starts below the height, and is to climb first, has not yet fallen to it.
        climbs = any(_ends_above_start(self.truth, until) for until in self.untils[self.phase :])
        if divert and divert.height:
            falling = (rows[:, HEIGHT] <= divert.height) & (rows[:, CLIMB] < 0)
            self.fell_to_divert |= bool(
                (falling & ((highest > divert.height) | (not climbs))).any()
            )
        height = failure.height if failure and self.failed_at == math.inf else None
        if height and self.plants[0].fails_below < 0 and (self.highest > height or not climbs):
            self._change_plants(lambda plant: plant._replace(fails_below=height))

    def _next_phase(self, command: Command) -> None:
        """The last row of the log becomes the new phase's first."""
        engines = self.tunings[self.phase : self.phase + 2]
        change = phasing.changeover(
            engines, command, self.phase, self.estimator.parameter_estimate.learned
        )
        self.phase += 1
        self.tuning, plant, row = self.tunings[self.phase], self.plants[self.phase], self.row
        self._hold()
        for setting in (row[COMMAND], *filtering.settings_of(self.estimator)):
            setting[:] = change(setting)
        if row[ENGINE] == stepping.BURNING:
            row[SETTING] = saturated(plant.actuators, change(row[SETTING]))
            row[THRUST] = delivered(plant, as_vector(row[SETTING]))
        row[PHASE] = self.phase
        self._watch_heights(row[None])

    def _move_target(self) -> None:
        divert = self.truth.divert
        if divert is None or self.moved_at < math.inf:
            return
        late = divert.time is not None and self.row[TIME] >= divert.time - 1e-9 * self.tuning.period
        if late or self.fell_to_divert:
            self.target, self.moved_at = np.array([0.0, *divert.offset]), float(self.row[TIME])
            self._change_plants(lambda plant: plant._replace(target=as_vector(self.target)))
            self.estimator.smoother.target[:] = self.target

    def _solve(self, law: Law, latency: float) -> None:
        self._move_target()
        started, now = perf_counter(), float(self.row[TIME])
        self.jumps = filtering.thrust_jumps(self.estimator)
        estimate, failure, self.in_law = self._estimate(now + latency), None, True
        try:
            command = self._checked(law.update(estimate))
        except NoSolution as error:
            command, failure = None, str(error)
        self.in_law = False
        if command:
            self.commands.append((now + latency, command))
        if command or failure is not None:
            message, seconds = "solved" if failure is None else failure, perf_counter() - started
            self.solves.append(Solve(now, now + latency, command, message, seconds))

    def _checked(self, command: object) -> Command | None:
        if command is None:
            return None
        if not isinstance(command, Command):
            raise TypeError("update() must return simlab.steer(...), simlab.actuate(...) or None")
        schedule = command.schedule
        if schedule.direct and self.truth.rcs is None and schedule.points[:, TORQUE].any():
            raise ValueError("actuate was given a torque, but there is no rcs.max_torque")
        return command

    def _estimate(self, at: float) -> Estimate:
        """Guidance's own prediction of the state at `at`, through the commands already given."""
        learned, row = self.estimator.parameter_estimate.learned, self.row
        setting = stepping.believed_setting(self.tuning, self.estimator, row)
        point, time = np.concatenate([row[ESTIMATE], *setting]), float(row[TIME])
        changes = [*[change for change, _ in self.commands], at][1:]
        thrust, phase = ZERO, self.phase
        for (_, command), until in zip(self.commands, changes, strict=False):
            flown = (command, learned, (time, until), point, self.free_attitude)
            phase, thrust = phasing.predicted(self.tunings, phase, *flown)
            time = until
        point[THRUST] = thrust
        return estimate_of(
            at, point, self.target.copy(), self.estimator.parameter_estimate, phase, self.jumps
        )
