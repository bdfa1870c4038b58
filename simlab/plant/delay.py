"""A pure delay of a command. No step spans a corner of its output, so it is exact."""

from typing import Self

import numpy as np

from simlab.numerics.compiled import inner
from simlab.numerics.structs import Struct
from simlab.numerics.vectors import ZERO, Vector, add, read, times, write
from simlab.plant.data import Data, has_come
from simlab.support.arrays import Array, Array2D
from simlab.support.errors import InputError

MOST_COMMANDS = 4096  # that can be on their way at once
ARRIVAL, VALUE, RATE, COLUMNS = 0, 1, 4, 7  # of a command


class DelayLine(Struct):
    """The commands that are on their way, in a ring buffer. Each is linear in time."""

    delay: float
    rows: Array2D
    acting: int  # the number of the command that has arrived last
    newest: int
    overflowed: bool

    @classmethod
    def holding(cls, value: Vector, delay: float) -> Self:
        """Return a line whose output is `value` until the first command arrives."""
        rows = np.empty((MOST_COMMANDS if delay else 2, COLUMNS))
        rows[0] = 0.0, *value, *ZERO
        return cls(delay=delay, rows=rows)

    def changing_parts(self) -> list[Array]:
        """Only the commands that it holds now will be read again."""
        return [self.rows[k % len(self.rows)] for k in range(self.acting, self.newest + 1)]

    def check(self, key: str) -> None:
        """Raise an error if the line has halted the flight."""
        if self.overflowed:
            raise InputError(
                f"More than {MOST_COMMANDS:,} commands were given within {key} = {self.delay:g}. "
                "Take longer steps, or check the delay's unit."
            )


@inner
def send(line: DelayLine, data: Data, value: Vector, rate: Vector) -> None:
    """Send a command that has this value now, and changes at this rate."""
    last = line.rows[line.newest % len(line.rows)]
    if rate == ZERO and read(last, RATE) == ZERO and read(last, VALUE) == value:
        return
    if line.newest + 1 - line.acting >= len(line.rows):
        line.overflowed = data.halted = True
        return
    line.newest += 1
    row = line.rows[line.newest % len(line.rows)]
    row[ARRIVAL] = data.time + line.delay
    write(row, VALUE, value)
    write(row, RATE, rate)
    deliver(line, data)


@inner
def refill(line: DelayLine, value: Vector) -> None:
    """Forget every command, and hold the output at a value."""
    line.acting = line.newest
    row = line.rows[line.newest % len(line.rows)]
    write(row, VALUE, value)
    write(row, RATE, ZERO)


@inner
def deliver(line: DelayLine, data: Data) -> None:
    """Put in force the commands that have arrived, and end the next step at the next arrival."""
    while line.acting < line.newest:
        if not has_come(data, line.rows[(line.acting + 1) % len(line.rows), ARRIVAL]):
            return
        line.acting += 1


@inner
def delayed(line: DelayLine, time: float) -> Vector:
    """Return the output at a time within the present step."""
    row = line.rows[line.acting % len(line.rows)]
    return add(read(row, VALUE), times(time - row[ARRIVAL], read(row, RATE)))
