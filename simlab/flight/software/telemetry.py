"""The series that flight software records under names of its own."""

import re
from collections.abc import Sequence

from simlab.flight.stepped import SteppedFlight
from simlab.plant.effect import Channel, Declared
from simlab.support.errors import OwnCodeError


def add_channel(flight: SteppedFlight, name: str, unit: str, addresses: Sequence[int]) -> None:
    """Record the numbers at some addresses from now on, as `software_NAME`."""
    variable = "software_" + re.sub(r"\W", "_", name, flags=re.ASCII)
    if variable in (*flight.plant.channels, *flight.truth.metrics):
        raise OwnCodeError(
            f"the telemetry {name!r} would be recorded as {variable}, which is taken. Rename it"
        )
    words = "".join(c if c.isprintable() else " " for c in name.replace("_", " "))
    declared = Declared(unit or "1", words or "telemetry", f"component_of_{len(addresses)}")
    flight.plant.add_channels("software", [Channel(variable, addresses, declared)])
    flight.recorder.add({variable: addresses})
