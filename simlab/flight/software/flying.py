"""A flight under `[software]`, and what is checked before any is flown."""

import hashlib
from pathlib import Path

from simlab.flight.in_progress import Flight
from simlab.flight.software.in_c import fly_library, require_loadable
from simlab.flight.software.in_python import class_named, fly_class
from simlab.flight.software.navigation import add_filter
from simlab.flight.stepped import SteppedFlight, require_phase_ends
from simlab.model.timescales import timescales_of
from simlab.plant.noise import Randomness
from simlab.plant.plant import Plant, Rig
from simlab.scenario import Scenario
from simlab.support.errors import InputError
from simlab.support.interrupts import interruptible

MOST_CALLS = 1e6  # in the estimated burn. With more, a flight's record would not fit in memory.


def require_flyable(scenario: Scenario) -> None:
    """Refuse software that would spoil every run."""
    software = scenario.software
    assert software
    require_phase_ends(scenario, "Flight software")
    if software.rate > (most := MOST_CALLS / timescales_of(scenario).burn_time):
        raise InputError(
            f"software.rate = {software.rate:g}: must be at most {most:.2g} for this landing."
        )
    for name in software.file_names:
        _existing(scenario, name)
    if software.library:
        require_loadable(scenario.path_of(software.library))
    elif software.python:
        class_named(software.python)


def _existing(scenario: Scenario, name: str) -> Path:
    assert scenario.software
    if not (path := scenario.path_of(name)).is_file():
        is_library = name == scenario.software.library
        key, remedy = ("library", "Build it") if is_library else ("files", "Provide it")
        raise InputError(
            f"software.{key}: there is no file {path}. {remedy}, or correct its name, which is "
            "relative to the scenario's folder."
        )
    return path


def digests_of(scenario: Scenario) -> dict[str, str]:
    """Return the start of the SHA-256 of the software's library and files, as they are now."""
    digests = {}
    for name in scenario.software.file_names if scenario.software else ():
        with _existing(scenario, name).open("rb") as file:
            digests[name] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return digests


@interruptible()
def fly_software(
    truth: Scenario, known: Scenario, randomness: Randomness, rig: Rig | None = None
) -> Flight:
    """Fly `truth` under software that has only the values of `known` and the readings."""
    software = known.software
    assert software

    def equip(plant: Plant) -> None:
        if software.navigation:
            add_filter(plant, known)
        if rig:
            rig(plant)

    flight = SteppedFlight(truth, known, randomness, equip)
    flight.is_navigated |= software.navigation and bool(truth.sensors and truth.sensors.imu)
    if software.library:
        return fly_library(flight, known.path_of(software.library), known, software.rate)
    fly_class(flight, class_named(software.python or ""), known, software.rate)
    return flight.result()
