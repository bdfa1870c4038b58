"""TOML and wind files into validated, frozen values."""

from simlab.scenario.loading import load
from simlab.scenario.schema import Scenario

__all__ = ["Scenario", "load"]
