"""A guidance law and its autopilot, acting in the environment."""

from contextlib import suppress
from typing import Any

import gymnasium
import numpy as np

from simlab.guidance import control_step
from simlab.guidance.computer import FlightComputer
from simlab.guidance.control_step import BURNING, Autopilot
from simlab.guidance.laws.named import law_named
from simlab.guidance.protocol import NoSolution
from simlab.gym.environments import LandingEnv
from simlab.gym.episodes import Episode
from simlab.gym.stepping import IS_LIT
from simlab.gym.task import action_of
from simlab.model.signals import ActuatorCommand
from simlab.model.state import OFF, Control, interpolate_control, read_control, with_thrust
from simlab.model.timescales import timescales_of
from simlab.numerics.compiled import jit
from simlab.numerics.rotations import UPRIGHT
from simlab.numerics.vectors import ZERO, sub, times
from simlab.plant.data import Data
from simlab.plant.step import measurements, observe
from simlab.support.arrays import Array
from simlab.support.errors import InputError

SLOWEST = 2.0  # control periods in a step: the sensors keep their samples for no longer


class Expert:
    """Gives the action of `scvx`, or of another law, at each step of a `LandingEnv`.

    Ask it at every step. Its filters follow the action that was taken, so that need not be its own.
    It knows what a law does: the nominal scenario, and the measurements.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], law: str = "scvx") -> None:
        if not isinstance(landing := env.unwrapped, LandingEnv) or landing.core.action:
            raise InputError("An Expert needs one simlab/Landing-v0, with the default action.")
        if landing.rate < (least := 1 / (SLOWEST * timescales_of(landing.scenario).control_period)):
            raise InputError(f"An Expert needs a rate of at least {1.01 * least:.3g} here.")
        self._core, self._kind = landing.core, law_named(law)
        self._episode: Episode | None = None
        self._steps = 0
        self._computer: FlightComputer
        self._action: Array

    def act(self) -> Any:
        """Return the action for the environment's present step.

        Raises `simlab.NoSolution` at the start of an episode for which the law has no plan.
        """
        core = self._core
        episode, period = core.episodes[0], 1 / core.rate
        data, steps = episode.data, episode.progress.steps
        if episode is not self._episode and not steps:
            self._start(episode)
        elif episode is self._episode and steps == self._steps:
            return self._action.copy()
        elif episode is self._episode and steps == self._steps + 1:
            _take_in(data, self._computer.autopilot, core.batch.commands[0], period)
            self._guide(episode)
        else:
            raise InputError("An Expert must be asked at every step of an episode, from its start.")
        lit, command = _next_command(self._computer.autopilot, data.time + period)
        action = action_of(core.task, episode.progress.phase, lit, command)
        self._episode, self._steps = episode, steps
        self._action = action.astype(np.float32)
        return self._action.copy()

    def _start(self, episode: Episode) -> None:
        known, self._episode = episode.known, None
        start = {} if known.initial.given_attitude else {"attitude": UPRIGHT}
        in_step = timescales_of(known)._replace(control_period=1 / self._core.rate)
        known = known.model_copy(
            update={"initial": known.initial.model_copy(update=start), "timescales": in_step}
        )
        self._computer, self._law = FlightComputer(known), self._kind(known)
        self._random, self._cycles, self._jumps = np.random.default_rng(episode.run), 1, 0
        _start(episode.data, self._computer.autopilot)
        self._call_law(0.0, ())
        if not self._computer.commands:
            raise NoSolution("the law gave no command")

    def _guide(self, episode: Episode) -> None:
        computer, time, events = self._computer, episode.data.time, []
        if episode.data.target != computer.autopilot.target:
            computer.move_target(episode.data.target)
            events.append("divert")
        if episode.progress.phase > computer.phase:
            computer.next_phase()
            events.append("phase")
        if computer.autopilot.thrust_jumps > self._jumps:
            self._jumps = computer.autopilot.thrust_jumps
            events.append("thrust_jump")
        is_due = time >= self._cycles * computer.tunings[0].period
        self._cycles += is_due
        if (is_due or events) and computer.autopilot.engine <= BURNING:
            with suppress(NoSolution), np.errstate(all="ignore"):  # the last command stays
                self._call_law(time + computer.known.guidance.latency, tuple(events))
        while computer.next_change <= time:
            computer.change_command()

    def _call_law(self, at: float, events: tuple[str, ...]) -> None:
        estimate = self._computer.estimate(at, False, events, self._random)
        if (command := self._law.update(estimate)) is not None:
            self._computer.accept(command, estimate)


@jit
def _start(data: Data, autopilot: Autopilot) -> None:
    control_step.start(autopilot, measurements(data))


@jit
def _take_in(data: Data, autopilot: Autopilot, taken: Array, period: float) -> None:
    """The filters do not count what the autopilot adds against backlash as part of a command."""
    held, is_unpowered = read_control(taken, 0), not data.model.powered
    lit = taken[IS_LIT] != 0.0 and not is_unpowered
    thrust = sub(held.thrust, times(held.thrust[0], autopilot.play)) if lit else ZERO
    held = with_thrust(held, thrust) if lit or is_unpowered else OFF
    observe(data)
    control_step.take_in(autopilot, ActuatorCommand(lit, held, held, period), measurements(data))


@jit
def _next_command(autopilot: Autopilot, until: float) -> tuple[bool, Control]:
    command = control_step.with_play(autopilot, control_step.next_command(autopilot, until))
    return command.lit, interpolate_control(command.first, command.last, 0.5)
