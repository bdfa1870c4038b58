"""Building the plant of one flight from its scenario."""

import math
from bisect import insort
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from simlab.model.building import (
    actuator_limits_of,
    atmosphere_of,
    ground_of,
    model_of,
    starting_point,
)
from simlab.model.engine import ActuatorLimits
from simlab.model.signals import SAMPLE, Samples, Sensors
from simlab.model.state import Control, unpack
from simlab.numerics.vectors import ZERO
from simlab.plant.data import HOOKS, Data, PlantModel
from simlab.plant.effect import Channel, Effect, Setup, declared_in
from simlab.plant.noise import Noise, Randomness
from simlab.plant.step import LOAD
from simlab.results.quantities import is_built_in
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases, is_powered, lit_engines, untils_of
from simlab.scenario.schema import Until, empty_mass
from simlab.support.errors import InputError

MOST_STEPS_PER_PERIOD = 1000  # of integration, in a control period
_NO_SAMPLES = Samples(rows=np.zeros((1, SAMPLE)))


class Accuracy(NamedTuple):
    """How closely the plant is integrated."""

    steps: int  # in a control period, unless `plant.step` is given
    event_tolerance: float  # of a step


FINE = Accuracy(2, 1e-12)


def true_limits(scenario: Scenario) -> ActuatorLimits:
    """Return the limits that the actuators really have."""
    limits, rate_deg = actuator_limits_of(scenario), scenario.plant.max_gimbal_rate_deg
    return limits._replace(max_gimbal_rate=math.radians(rate_deg)) if rate_deg else limits


class Plant:
    """The data of one flight, with its effects and their noise. It compiles nothing until
    `connect` is called."""

    def __init__(
        self,
        scenario: Scenario,
        control_period: float,
        randomness: Randomness,
        accuracy: Accuracy = FINE,
    ) -> None:
        self.scenario, self.noise, self.phase = scenario, Noise(randomness, control_period), 0
        self._step = scenario.plant.step or control_period / accuracy.steps
        self._tolerance = accuracy.event_tolerance
        if self._step < (least := control_period / MOST_STEPS_PER_PERIOD):
            raise InputError(
                f"plant.step = {self._step:g}: must be at least {least:.2g} for this landing."
            )
        self.effects: list[Effect] = []  # in the order of their hooks
        self.tables: list[tuple[str, Effect]] = []  # with the word that starts each one's names
        self.channels: dict[str, tuple[str, Channel]] = {}  # with the name of each one's table
        lit = lit_engines(scenario) if scenario.cluster else ()
        for kind, keys, name in declared_in(scenario):
            if effect := kind.build(keys, Setup(scenario, name, self.noise, control_period, lit)):
                self.add(name, effect)
        start, running = unpack(starting_point(scenario).tolist()), scenario.initial.thrust
        self.data = Data(
            state=start,
            highest=start.position[0],
            lit=running is not None,
            command=Control((running or 0.0, 0.0, 0.0), ZERO, ZERO),
            mass_matrix=np.zeros((LOAD, LOAD + 1)),
            sensors=Sensors(imu=_NO_SAMPLES, fix=_NO_SAMPLES, altimeter=_NO_SAMPLES),
        )

    def add(self, table: str, effect: Effect) -> None:
        """Add an effect under the name of its table, before `connect` is called."""
        insort(self.effects, effect, key=lambda each: each.rank)
        self.tables.append((prefix := table.rpartition(".")[2], effect))
        self.add_channels(table, effect.channels(prefix))

    def add_channels(self, table: str, channels: Sequence[Channel]) -> None:
        """Name some series for the record."""
        for channel in channels:
            if is_built_in(channel.name) or channel.name in (
                *self.channels,
                *self.scenario.metrics,
            ):
                raise InputError(
                    f"{table} would be recorded as {channel.name}, but results already use that "
                    "name. Rename it."
                )
            self.channels[channel.name] = table, channel

    def connect(self) -> None:
        """Compile or load the effects' hooks, and make the model of each phase."""
        data, scenario = self.data, self.scenario
        each = [(effect.hooks(data), effect.address) for effect in self.effects]
        by_hook = [
            [(found[h], own) for found, own in each if h in found] for h in range(len(HOOKS))
        ]
        states = [pair for effect in self.effects for pair in effect.states()]
        shared = {
            "hooks": np.array([row for rows in by_hook for row in rows], dtype=np.intp),
            "first_hook": np.array([*accumulate(map(len, by_hook), initial=0)], dtype=np.intp),
            "states": np.array(states, dtype=np.intp).reshape(-1, 2),
            "dry_mass": empty_mass(scenario),
            "longest_step": self._step,
            "event_tolerance": self._tolerance,
            "atmosphere": atmosphere_of(scenario),
            "ground": ground_of(scenario),
            "site_radius": scenario.target.radius or 0.0,
            "has_legs": scenario.legs is not None,
        }
        climbs = [_ends_above_start(scenario, until) for until in untils_of(scenario)]
        self._models = [
            PlantModel(
                vehicle=model_of(phase, rounding=0.0),
                phase=index,
                powered=is_powered(phase),
                limits=true_limits(phase),
                nozzle_area=phase.engine.nozzle_area,
                rated_pressure=math.nan
                if (rated := phase.engine.rated_pressure) is None
                else rated,
                climb_ahead=any(climbs[index:]),
                **shared,
            )
            for index, phase in enumerate(in_phases(scenario))
        ]
        data.model, data.scratch = self._models[0], np.zeros((len(states), 3))
        data.limits = data.model.limits
        for effect in self.effects:
            effect.start(data)
        self.noise.draw_until(0.0)

    def next_phase(self, thrust: float | None = None) -> None:
        """Change to the next phase's engine. Its thrust steps to `thrust`, or into its range."""
        self.phase += 1
        self.data.model = self._models[self.phase]
        self.data.limits = self.data.model.limits
        for effect in self.effects:
            effect.enter_phase(self.data, thrust)

    def check(self) -> None:
        """Raise an error that says why the flight cannot go on, if it cannot."""
        if self.data.halted:
            for effect in self.effects:
                effect.check(self.data)
            raise FloatingPointError("the state is no longer finite; try a shorter plant.step")

    def results(self) -> dict[str, float]:
        """Return the single numbers that the effects report: the greatest, where several do."""
        found: dict[str, float] = {}
        for effect in self.effects:
            found |= {
                name: max(each, found.get(name, each)) for name, each in effect.results().items()
            }
        return found


Rig = Callable[[Plant], None]  # adds a test's own effects and channels, before a flight starts


def _ends_above_start(scenario: Scenario, until: Until | None) -> bool:
    """Return whether a phase with this ending must take the vehicle above its starting height."""
    if until is None:
        return False
    start = scenario.initial.position
    height = until.position[0] if until.position else until.height or 0.0
    return height > start[0] or (until.range or 0.0) > math.hypot(*start)
