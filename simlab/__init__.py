"""A testbed for rocket landing guidance.

Names load on first use, so that importing the package costs next to nothing.
"""

import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

from simlab._version import __version__

_IMPORTED_AT = time.time()  # see `numerics.cache`

if TYPE_CHECKING:
    from simlab.campaign.draws import draw
    from simlab.campaign.explaining import explain
    from simlab.campaign.folder import open_results
    from simlab.campaign.rare_events import rare
    from simlab.campaign.replay import replay
    from simlab.campaign.running import run_campaign
    from simlab.campaign.sweeping import sweep
    from simlab.errors import InputError
    from simlab.flight.record import fly
    from simlab.guidance.laws.protocol import Command, Estimate, Law, NoSolution, actuate, steer
    from simlab.model.custom import TriggeredConstraint
    from simlab.planning.results import solve, validate
    from simlab.scenario import Scenario, load

_HOMES = {
    "campaign.draws": ("draw",),
    "campaign.explaining": ("explain",),
    "campaign.folder": ("open_results",),
    "campaign.rare_events": ("rare",),
    "campaign.replay": ("replay",),
    "campaign.running": ("run_campaign",),
    "campaign.sweeping": ("sweep",),
    "errors": ("InputError",),
    "flight.record": ("fly",),
    "guidance.laws.protocol": ("Command", "Estimate", "Law", "NoSolution", "actuate", "steer"),
    "model.custom": ("TriggeredConstraint",),
    "planning.results": ("solve", "validate"),
    "scenario": ("Scenario", "load"),
}

__all__ = [
    "Command",
    "Estimate",
    "InputError",
    "Law",
    "NoSolution",
    "Scenario",
    "TriggeredConstraint",
    "__version__",
    "actuate",
    "draw",
    "explain",
    "fly",
    "load",
    "open_results",
    "rare",
    "replay",
    "run_campaign",
    "solve",
    "steer",
    "sweep",
    "validate",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"simlab.{home}"), name)
    raise AttributeError(f"module 'simlab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
