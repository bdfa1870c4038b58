"""A testbed for rocket landing guidance.

Names load on first use, so that importing the package costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simlab._version import __version__

if TYPE_CHECKING:
    from simlab.campaign import open_results, run_campaign
    from simlab.errors import InputError
    from simlab.flight import fly
    from simlab.guidance import Command, Estimate, Law, steer
    from simlab.planning import TriggeredConstraint, solve, validate
    from simlab.scenario import Scenario, load

_HOMES = {
    "campaign": ("open_results", "run_campaign"),
    "errors": ("InputError",),
    "flight": ("fly",),
    "guidance": ("Command", "Estimate", "Law", "steer"),
    "planning": ("TriggeredConstraint", "solve", "validate"),
    "scenario": ("Scenario", "load"),
}

__all__ = [
    "Command",
    "Estimate",
    "InputError",
    "Law",
    "Scenario",
    "TriggeredConstraint",
    "__version__",
    "fly",
    "load",
    "open_results",
    "run_campaign",
    "solve",
    "steer",
    "validate",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"simlab.{home}"), name)
    raise AttributeError(f"module 'simlab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
