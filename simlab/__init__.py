"""A testbed for rocket landing guidance.

Names load on first use, so that importing the package costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simlab._version import __version__

if TYPE_CHECKING:
    from simlab import laws
    from simlab.campaign.draws import draw
    from simlab.campaign.folder import open_results
    from simlab.campaign.replay import replay
    from simlab.campaign.running import run_campaign
    from simlab.flight.flying import fly
    from simlab.flight.linear.model import linearize
    from simlab.flight.readings import Controls, Readings
    from simlab.flight.simulation import Simulation
    from simlab.guidance.protocol import Command, Law, NoSolution, actuate, steer, track
    from simlab.model.custom import Constraint, TriggeredConstraint
    from simlab.model.estimate import Estimate
    from simlab.planning.cost import Cost
    from simlab.planning.results import solve, validate
    from simlab.scenario import Scenario, load
    from simlab.studies.explain import explain
    from simlab.studies.rare_events import rare
    from simlab.studies.sweep import sweep
    from simlab.support.errors import InputError

_HOMES = {
    "campaign.draws": ("draw",),
    "studies.explain": ("explain",),
    "campaign.folder": ("open_results",),
    "studies.rare_events": ("rare",),
    "campaign.replay": ("replay",),
    "campaign.running": ("run_campaign",),
    "studies.sweep": ("sweep",),
    "support.errors": ("InputError",),
    "flight.flying": ("fly",),
    "flight.linear.model": ("linearize",),
    "flight.simulation": ("Simulation",),
    "flight.readings": ("Controls", "Readings"),
    "model.estimate": ("Estimate",),
    "guidance.protocol": ("Command", "Law", "NoSolution", "actuate", "steer", "track"),
    "model.custom": ("Constraint", "TriggeredConstraint"),
    "planning.cost": ("Cost",),
    "planning.results": ("solve", "validate"),
    "scenario": ("Scenario", "load"),
}

__all__ = [
    "Command",
    "Constraint",
    "Controls",
    "Cost",
    "Estimate",
    "InputError",
    "Law",
    "NoSolution",
    "Readings",
    "Scenario",
    "Simulation",
    "TriggeredConstraint",
    "__version__",
    "actuate",
    "draw",
    "explain",
    "fly",
    "laws",
    "linearize",
    "load",
    "open_results",
    "rare",
    "replay",
    "run_campaign",
    "solve",
    "steer",
    "sweep",
    "track",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name == "laws":
        return import_module("simlab.laws")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"simlab.{home}"), name)
    raise AttributeError(f"module 'simlab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
