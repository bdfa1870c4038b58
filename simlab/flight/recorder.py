"""The record of a flight: named channels, each copied from its place in memory after every step."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from simlab.numerics.addresses import pinned
from simlab.numerics.compiled import large
from simlab.numerics.structs import Struct
from simlab.plant.plant import Plant
from simlab.scenario.phases import shown_loads
from simlab.support.arrays import Array, Array2D, Indices

FIRST_ROWS, GROWTH = 1024, 1.25
Log = dict[str, Array]  # a row for each instant, under each channel's name


class Recorder(Struct):
    """Compiled code fills the rows, and Python makes room for them beforehand."""

    sources: Indices  # the address of each column's number
    rows: Array2D
    count: int
    checked: int  # the first so many columns must be finite
    phase: float

    def __init__(self, plant: Plant, more: Mapping[str, Sequence[int]]) -> None:
        super().__init__()
        data = plant.data
        setting, command = data.addresses_of("setting"), data.addresses_of("command")
        channels: dict[str, Sequence[int]] = {
            "phase": self.addresses_of("phase"),
            # with the thrust, the torque and the fins as they act on the vehicle
            "point": [
                *data.addresses_of("state"),
                *data.addresses_of("thrust"),
                *setting[3:6],
                *setting[7:],
            ],
            "setting": setting[:3],
            "commanded_thrust": command[:3],
            "commanded_torque": command[3:6],
            **({"commanded_fins": command[7:]} if plant.scenario.fins else {}),
            **(
                {"specific_force": data.addresses_of("specific_force")}
                if "acceleration" in shown_loads(plant.scenario)
                else {}
            ),
            **{
                name: data.addresses_of(name)
                for name in ("time", "wind", "density_ratio", "aero_force")
            },
            **(
                {"differential": data.addresses_of("differential")}
                if plant.scenario.cluster
                else {}
            ),
            **{name: channel.addresses for name, (_, channel) in plant.channels.items()},
            **more,
        }
        self._widths = {name: len(addresses) for name, addresses in channels.items()}
        self.sources = np.fromiter(chain(*channels.values()), np.intp)
        self.rows, self.checked = np.empty((FIRST_ROWS, len(self.sources))), len(self.sources)

    def add(self, channels: Mapping[str, Sequence[int]]) -> None:
        """Add channels that may hold NaN, as they do in the rows so far."""
        self._widths |= {name: len(addresses) for name, addresses in channels.items()}
        self.sources = np.append(self.sources, np.fromiter(chain(*channels.values()), np.intp))
        before, rows = self.rows[: self.count], np.empty((len(self.rows), len(self.sources)))
        rows[: self.count], rows[: self.count, : before.shape[1]] = np.nan, before
        self.rows = rows

    def reserve(self, rows: int) -> int:
        """Make room for at least so many more rows, and return how many there is room for."""
        if (needed := self.count + rows) > len(table := self.rows):
            # In place, so that a long flight is never in memory twice. No view of it is out.
            table.resize((max(needed, int(GROWTH * len(table))), table.shape[1]), refcheck=False)
            self.rows = table
        return len(table) - self.count

    def log(self, final: bool) -> Log:
        """Return the channels so far. Only a `final` log shares the recorder's memory."""
        rows = self.rows[: self.count] if final else self.rows[: self.count].copy()
        log, first = {}, 0
        for name, width in self._widths.items():
            columns: Any = first if width == 1 else slice(first, first + width)
            log[name], first = rows[:, columns], first + width
        return log


@large
def record(recorder: Recorder, replace: bool) -> bool:
    """Add a row, or `replace` the last. Return False, and add none, if a number is not finite."""
    row, total = recorder.rows[recorder.count - replace], 0.0
    for column in range(len(row)):
        row[column] = pinned(recorder.sources[column])[0]
    for column in range(recorder.checked):
        total += row[column]
    recorder.count += math.isfinite(total) and not replace
    return math.isfinite(total)
