"""An episode: one run's plant, which can be put back to its start."""

import warnings

import numpy as np

from simlab.flight.runs import ImpossibleDraw, Tasks, lists_its_runs
from simlab.flight.software.navigation import add_filter
from simlab.model.phase_ends import PhaseEnd, phase_ends_of
from simlab.model.timescales import timescales_of
from simlab.numerics.addresses import pinned
from simlab.numerics.compiled import inner, jit
from simlab.numerics.structs import Struct, regions_of
from simlab.plant import step
from simlab.plant.data import Data
from simlab.plant.plant import Accuracy, Plant
from simlab.scenario import Scenario
from simlab.scenario.onboard import OnboardConfiguration
from simlab.scenario.sampling import Sampler
from simlab.support.arrays import Array, Indices2D
from simlab.support.errors import InputError
from simlab.support.key_types import MOST_RUNS
from simlab.support.memo import for_last_object

COARSE = Accuracy(1, 1e-3)  # which is twice as quick, and as good for learning
MOST_TRIES = 100  # to find a draw that is not impossible
MOST_NUMBER = 2**62  # of a run that is drawn at random


class Progress(Struct):
    """How far an episode has got."""

    steps: int
    phase: int
    phase_end: PhaseEnd
    phase_deadline: float


class Episode(Struct):
    """A plant, and a copy of all of its memory that a flight changes."""

    data: Data
    progress: Progress
    noise_until: float
    regions: Indices2D  # rows of an address, and a number of words
    saved: Array

    _run: int
    _plant: Plant
    _known: OnboardConfiguration

    @property
    def run(self) -> int:
        """The number of the campaign's run whose draws it has."""
        return self._run

    @property
    def known(self) -> OnboardConfiguration:
        """What a controller is told of it."""
        return self._known

    def follow_events(self, has_phase_ended: bool, period: float) -> None:
        """Raise the error of an effect, start the next phase, and draw noise for another step."""
        plant, progress = self._plant, self.progress
        plant.check()
        if has_phase_ended:
            plant.phase = progress.phase
            plant.next_phase()
            progress.phase = plant.phase
            progress.phase_end = phase_ends_of(plant.scenario)[plant.phase]
            progress.phase_deadline = plant.data.time + progress.phase_end.duration
            _observe(self.data)
        plant.noise.draw_until(self.data.time + 2 * period)
        self.noise_until = plant.noise.drawn_until


class Episodes:
    """Makes the episodes of a scenario."""

    def __init__(self, scenario: Scenario, period: float) -> None:
        self._scenario, self._period, self._impossible = scenario, period, ""
        self._sampler, self._tasks = Sampler(scenario), Tasks(scenario)
        self._timescales = for_last_object(timescales_of)

    def drawn(self, random: np.random.Generator) -> Episode:
        """Return an episode with new draws. They are no campaign's, unless the scenario lists its
        runs, in a table of cases or a design. An impossible draw is passed over."""
        scenario = self._scenario
        low, high = (
            (0, scenario.campaign.runs) if lists_its_runs(scenario) else (MOST_RUNS, MOST_NUMBER)
        )
        for _ in range(MOST_TRIES):
            try:
                return self.numbered(int(random.integers(low, high)))
            except ImpossibleDraw as error:
                if not self._impossible:
                    warnings.warn(f"Episodes pass over any {error}", stacklevel=1)
                self._impossible = str(error)
        raise InputError(f"{MOST_TRIES} episodes in a row had an {self._impossible}")

    def numbered(self, run: int) -> Episode:
        """Return the episode with the draws, gusts and sensor errors of a run of the campaign."""
        task = self._tasks.make(run, self._sampler.values(run), run)
        truth, known = task.scenarios()
        burn_time, *_, period = self._timescales(known)
        plant = Plant(truth, period, task.noise, COARSE)
        add_filter(plant, known)
        plant.connect()
        plant.noise.draw_until(burn_time)
        _observe(plant.data)
        end = phase_ends_of(truth)[0]
        progress = Progress(phase_end=end, phase_deadline=end.duration)
        regions = np.array([*regions_of([plant.data, progress, *plant.effects])], dtype=np.intp)
        episode = Episode(
            data=plant.data, progress=progress, regions=regions, saved=np.empty(regions[:, 1].sum())
        )
        episode._run, episode._plant, episode._known = run, plant, known
        episode.follow_events(False, self._period)
        _save(episode)
        return episode


@jit
def _observe(data: Data) -> None:
    step.accept(data)
    step.observe(data)


@inner
def _copy(episode: Episode, back: bool) -> None:
    at = 0
    for region in range(len(episode.regions)):
        words = pinned(episode.regions[region, 0])
        for k in range(episode.regions[region, 1]):
            if back:
                words[k] = episode.saved[at + k]
            else:
                episode.saved[at + k] = words[k]
        at += episode.regions[region, 1]


@jit
def _save(episode: Episode) -> None:
    _copy(episode, False)


@inner
def rewind(episode: Episode) -> None:
    """Put an episode back to its start."""
    _copy(episode, True)
