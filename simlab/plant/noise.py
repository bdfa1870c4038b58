"""A flight's random numbers: named streams, and Gauss-Markov processes on a fixed grid of times.

Between the grid's times a process is linear. So a seed gives the same weather and the same errors
whatever the guidance does and whatever the plant's step. Each stream is keyed by its name, so
adding one moves no other's draws.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simlab.numerics.compiled import inner, jit
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import Vector, blend, read
from simlab.support.arrays import Array, Array2D
from simlab.support.seeds import spawn_key_of

LEAST_GROWTH = 256  # rows that are drawn at a time
SPARE_ROWS = 3  # beyond the time asked for, which interpolation and rounding may reach


class Randomness(NamedTuple):
    """The white noise of a flight is a weighted sum of seeded streams. The squares of the weights
    add up to 1, so a small weight on a new stream makes a flight only a little different."""

    streams: tuple[tuple[float, np.random.SeedSequence], ...]
    period: float | None = None  # of the grid, if not the control period

    def generator(self, name: str) -> np.random.Generator:
        """Return a stream for any use. Only normal draws can be summed, so it has one seed."""
        return _generator(self.streams[0][1], spawn_key_of(f"random {name}"))


class Columns(NamedTuple):
    """A place in a stream of white noise that is `width` numbers wide."""

    spawn_key: tuple[int, ...]
    width: int
    first: int = 0


# Released seeds must keep their draws, and in those the gusts and the navigation errors share one
# stream. The errors of the range and the mass have a second.
GUSTS, NAVIGATION, RANGE_AND_MASS = Columns((), 18), Columns((), 18, 3), Columns((1,), 4)


class Process(Struct):
    """Some first-order Gauss-Markov processes, which `sample` reads."""

    table: Array2D  # a row for each `period`
    first: int  # of the table's columns that are these
    period: float

    def changing_parts(self) -> None:
        """Compiled code only reads it."""


class _Stream:
    """A table of processes that grows as the flight goes on."""

    def __init__(self, randomness: Randomness, columns: Columns, period: float) -> None:
        self.period = period
        self.sources = [(k, _generator(seed, columns.spawn_key)) for k, seed in randomness.streams]
        self.sigma, self.memory = np.zeros((2, columns.width))
        self.table: Array = np.zeros((0, columns.width))
        self.processes: list[Process] = []

    def draw(self, rows: int) -> Any:
        shape = rows, len(self.sigma)
        return sum(weight * each.standard_normal(shape) for weight, each in self.sources)

    def grow(self, rows: int) -> None:
        white = self.draw(rows - len(self.table))
        known, self.table = len(self.table), np.concatenate([self.table, white])
        _correlate(self.table, known, self.sigma, self.memory)
        for process in self.processes:
            process.table = self.table


class Noise:
    """All the random processes of one flight."""

    def __init__(self, randomness: Randomness, control_period: float) -> None:
        self.randomness, self.period = randomness, randomness.period or control_period
        self.drawn_until, self._rows = -math.inf, 0
        self._streams: dict[tuple[int, ...], _Stream] = {}

    def process(
        self,
        name: str | Columns,
        sigma: ArrayLike,
        correlation_time: ArrayLike,
        period: float | None = None,
    ) -> Process:
        """Return a process for each `sigma`. A correlation time of 0 makes white noise.

        A sensor gives the `period` of its samples, and has a row for each.
        """
        sigmas, period = np.ravel(sigma), period or self.period
        place = (
            Columns(spawn_key_of(f"noise {name}"), len(sigmas)) if isinstance(name, str) else name
        )
        if place.spawn_key not in self._streams:
            self._streams[place.spawn_key] = _Stream(self.randomness, place, period)
        stream, own = self._streams[place.spawn_key], slice(place.first, place.first + len(sigmas))
        times = np.ravel(correlation_time).tolist()
        stream.sigma[own] = sigmas
        stream.memory[own] = [math.exp(-period / time) if time else 0.0 for time in times]
        stream.processes.append(Process(first=place.first, period=period))
        return stream.processes[-1]

    def constants(self, name: str, sigma: ArrayLike) -> Array:
        """Return a normal draw for each `sigma`, to last the whole flight."""
        place = Columns(spawn_key_of(f"constants {name}"), np.size(sigma))
        return np.asarray(np.ravel(sigma) * _Stream(self.randomness, place, math.inf).draw(1)[0])

    def draw_until(self, time: float) -> None:
        """Extend every process to this time at least."""
        if time > self.drawn_until:
            needed = math.ceil(time / self.period) + SPARE_ROWS
            self._rows = max(needed, self._rows + max(LEAST_GROWTH, self._rows // 4))
            self.drawn_until = (self._rows - SPARE_ROWS) * self.period
            for stream in self._streams.values():
                rows = round(self.drawn_until / stream.period) + SPARE_ROWS
                stream.grow(rows)


def _generator(seed: np.random.SeedSequence, spawn_key: tuple[int, ...]) -> np.random.Generator:
    child = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *spawn_key))
    return np.random.default_rng(child)


@jit
def _correlate(table: Array, first: int, sigma: Array, memory: Array) -> None:
    """Replace the white noise w, from row `first` on, by e[k] = a e[k−1] + σ √(1 − a²) w[k]."""
    for j in range(len(sigma)):
        fresh = sigma[j] * math.sqrt(1.0 - memory[j] ** 2)
        for k in range(first, len(table)):
            table[k, j] = (
                memory[j] * table[k - 1, j] + fresh * table[k, j] if k else sigma[j] * table[k, j]
            )


@inner
def sample(process: Process, time: float, at: int) -> Vector:
    """Return three of the processes at a time, from the one numbered `at`."""
    row, table, column = int(time / process.period), process.table, process.first + at
    return blend(
        read(table[row], column), read(table[row + 1], column), time / process.period - row
    )


@inner
def at_row(process: Process, row: int, at: int) -> Vector:
    """Return three of the processes at one of the grid's times, from the one numbered `at`."""
    return read(process.table[row], process.first + at)
