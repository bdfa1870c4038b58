"""A closed-loop flight: the law is called at fixed intervals, and each command takes effect after
the latency. Every law is flown in the same way, through `guidance.protocol` alone."""

import math
from time import perf_counter

import numpy as np

from simlab.flight import closed_loop
from simlab.flight.in_progress import (
    PATIENCE_WITH_A_PLAN,
    PATIENCE_WITHOUT,
    Flight,
    FlightInProgress,
    Path,
    Solve,
)
from simlab.guidance.computer import FlightComputer
from simlab.guidance.control_step import BURNING
from simlab.guidance.protocol import EVENTS, Command, Law, NoSolution, Schedule
from simlab.model.state import ATTITUDE, THRUST
from simlab.numerics.rotations import pointing_along
from simlab.numerics.structs import addresses_in
from simlab.numerics.vectors import as_vector
from simlab.plant.noise import Randomness
from simlab.plant.plant import Plant, Rig
from simlab.scenario import Scenario
from simlab.scenario.onboard import OnboardConfiguration, without_feedback
from simlab.support.errors import INTERNAL_ERROR, InputError, OwnCodeError
from simlab.support.imports import described, is_in_own_code
from simlab.support.interrupts import interruptible, reraise_interrupt

TOTALS = ("subproblems", "solver_fallbacks")


@interruptible()
@np.errstate(all="ignore")  # a solve that diverges is counted as failed
def fly_law(
    law: type[Law] | Law,
    truth: Scenario,
    known: OnboardConfiguration,
    randomness: Randomness,
    rig: Rig | None = None,
) -> Flight:
    """Fly `truth` under a law that has only the values of `known` and the measurements.

    An exception in the law or in a user's effect ends the flight as an `error`.
    """
    require_compatible(law, known)
    known = without_feedback(known) if getattr(law, "open_loop", False) else known
    scheduler, fault = _Scheduler(truth, known, randomness, rig), None
    try:
        fault = scheduler.run(law)
    except OwnCodeError as error:
        fault = "error", str(error)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        reraise_interrupt(error)
        own = scheduler.in_law and is_in_own_code(law)
        internal = not (own or isinstance(error, FloatingPointError))
        fault = "error", INTERNAL_ERROR * internal + described(error)
    return scheduler.finish(fault)


def require_compatible(law: object, scenario: Scenario) -> None:
    """Refuse a law that asks for an unknown event, would never leave a phase, or has no
    navigation to fly on."""
    if scenario.sensors and scenario.sensors.imu is None:
        raise InputError(
            "With [sensors], a law flies on the navigation filter, which needs sensors.imu. Add "
            "that table, or remove sensors."
        )
    wake_on = getattr(law, "wake_on", ())
    if isinstance(wake_on, str) or (
        not isinstance(wake_on, property) and set(wake_on) - set(EVENTS)
    ):
        raise InputError(f"The law's wake_on = {wake_on!r}: must be a tuple of any of {EVENTS}.")
    for phase in () if getattr(law, "times_phases", False) else scenario.phases[:-1]:
        if phase.until is None:
            raise InputError(
                f'guidance.law = "{scenario.guidance.law}" does not plan when phase {phase.name!r} '
                f'ends. Give phases.{phase.name}.until, or use "scvx", or a law with times_phases.'
            )


class _Scheduler:
    def __init__(
        self, truth: Scenario, known: Scenario, randomness: Randomness, rig: Rig | None = None
    ) -> None:
        self.computer = computer = FlightComputer(known)
        self.tuning, self.autopilot = computer.tunings[0], computer.autopilot
        channels = {
            "estimate": self.autopilot.addresses_of("estimate"),
            "learned": addresses_in(computer.learned),
            **(
                {"navigation_sigma": addresses_in(computer.filter.sigma)} if computer.filter else {}
            ),
        }
        self.flight = FlightInProgress(
            Plant(truth, self.tuning.control_period, randomness), channels, rig
        )
        self.data, self.random = self.flight.data, randomness.generator("law")
        self.free_attitude = truth.initial.given_attitude is None and not self.data.standing
        self.data.holds_attitude = self.free_attitude and self.tuning.powered and not self.data.lit
        self.solves: list[Solve] = []
        self.events: dict[str, None] = {}  # that the law has yet to hear of
        self.jumps, self.limit = 0, math.inf
        self.law: Law | None = None
        self.wake_on: tuple[str, ...] = ()
        self.in_law = False  # whether an exception now would come from the law or its command

    def run(self, law: type[Law] | Law) -> tuple[str, str] | None:
        """Fly to the end. Return an outcome and a reason only if the flight could not start."""
        self._sense_at_start()
        self.in_law = True
        self.law = law(self.computer.known) if isinstance(law, type) else law
        require_compatible(self.law, self.computer.known)
        self.wake_on, self.in_law = tuple(getattr(self.law, "wake_on", ())), False
        self._call_law(0.0)
        if not self.computer.commands:
            return "no_plan", self.solves[0].message if self.solves else "the law gave no command"
        first = self.computer.commands[0][1].schedule
        if self.free_attitude and not first.direct:
            self._start_along(first)
        patience = PATIENCE_WITHOUT if first.direct else PATIENCE_WITH_A_PLAN
        self.limit = self.flight.time_limit(self.tuning.burn_time, patience, first.times.item(-1))
        period, latency = self.tuning.period, self.computer.known.guidance.latency
        for cycle in range(1, math.ceil(self.limit / period) + 1):
            while not self._advance_to(min(cycle * period, self.limit)):
                self._call_law(latency)
            if self.data.touched_down or cycle * period >= self.limit:
                break
            if self.autopilot.engine <= BURNING:
                self._call_law(latency)
        self._settle(self.flight.truth.plant.time_limit or math.inf)
        return None

    def _settle(self, limit: float) -> None:
        """After a touchdown on legs, fly on with the engine off until the flight ends."""
        data = self.data
        while data.touched_down and not data.landed:
            until = min(data.time + self.tuning.burn_time, limit)
            self.flight.plant.noise.draw_until(until)
            if self._fly(until) and until == limit:
                return

    def finish(self, fault: tuple[str, str] | None) -> Flight:
        totals = getattr(self.law, "totals", {})
        numbers = {name: totals[name] for name in TOTALS if name in totals}
        numbers["guidance_period"] = self.tuning.period
        if self.computer.filter:
            numbers["rejected_measurements"] = self.computer.filter.rejected
        when = f"at plant.time_limit = {self.limit:.3g}"
        return self.flight.finish(when, fault, self.solves, numbers)

    def _sense_at_start(self) -> None:
        self.flight.restart()
        closed_loop.start(self.data, self.autopilot, self.flight.recorder)

    def _start_along(self, first: Schedule) -> None:
        """Give the vehicle the attitude of its first command, which the scenario left free."""
        along_thrust = pointing_along(as_vector(first.points[0, THRUST]))
        attitude = tuple(first.points[0, ATTITUDE].tolist()) if len(first.gains) else along_thrust
        self.data.state = self.data.state._replace(attitude=attitude)
        self._sense_at_start()

    def _advance_to(self, until: float) -> bool:
        """Simulate until a time or touchdown. Return False if an event wakes the law first."""
        computer, data = self.computer, self.data
        self.flight.plant.noise.draw_until(until)
        while True:
            change, end = computer.next_change, computer.planned_end
            stop = min(change, end, until)
            arrived = self._fly(stop)
            if not data.touched_down and (
                self.autopilot.phase_has_ended or (arrived and end == stop)
            ):
                self.flight.next_phase(computer.next_phase())
                self.events["phase"] = None
            elif arrived or data.touched_down:
                self._look_for_divert()
                if change > until or data.touched_down:
                    return True
                computer.change_command()
            if any(event in self.events for event in self.wake_on):
                return False

    def _fly(self, stop: float) -> bool:
        """Fly toward a time, and return whether it was reached."""
        data, least = self.data, closed_loop.INSTANT * self.tuning.control_period
        if stop - data.time > least:
            wake_on = "thrust_jump" in self.wake_on, "divert" in self.wake_on
            self.flight.recorder.reserve(1)
            closed_loop.fly_until(data, self.autopilot, self.flight.recorder, float(stop), wake_on)
            self.flight.plant.check()
            if self.autopilot.thrust_jumps > self.jumps:
                self.jumps, self.events["thrust_jump"] = self.autopilot.thrust_jumps, None
            if wake_on[1]:
                self._look_for_divert()
        return stop - data.time <= least

    def _look_for_divert(self) -> None:
        if self.flight.move_target():
            self.computer.move_target(self.data.target)
            self.events["divert"] = None

    def _call_law(self, latency: float) -> None:
        assert self.law is not None
        self._look_for_divert()
        started, now, events, self.events = perf_counter(), self.data.time, tuple(self.events), {}
        estimate = self.computer.estimate(now + latency, self.free_attitude, events, self.random)
        self.in_law, command, failure = True, None, None
        try:
            if (given := self.law.update(estimate)) is not None:
                command = self.computer.accept(given, estimate)
        except NoSolution as error:
            failure = str(error)
        self.in_law, times = False, (now, now + latency)
        if command:
            self.solves.append(
                Solve(*times, command.report, _path_of(command), "solved", perf_counter() - started)
            )
        elif failure is not None:
            self.solves.append(Solve(*times, None, None, failure, perf_counter() - started))


def _path_of(command: Command) -> Path | None:
    schedule = command.schedule
    if not schedule.has_path:
        return None
    return Path(schedule.times, schedule.points, schedule.gate_time, command.model)
