"""A flight under whichever controller its scenario names."""

from simlab.flight.in_progress import Flight
from simlab.flight.scheduler import fly_law
from simlab.flight.software.flying import fly_software
from simlab.guidance.laws.named import law_named
from simlab.plant.noise import Randomness
from simlab.plant.plant import Rig
from simlab.scenario import Scenario
from simlab.scenario.onboard import OnboardConfiguration


def fly_controller(
    truth: Scenario, known: OnboardConfiguration, randomness: Randomness, rig: Rig | None = None
) -> Flight:
    """Fly under the flight software if there is any, and otherwise under `guidance.law`."""
    if known.software:
        return fly_software(truth, known, randomness, rig)
    return fly_law(law_named(known.guidance.law), truth, known, randomness, rig)
