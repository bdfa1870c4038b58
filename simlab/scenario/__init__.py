"""TOML, wind and case files into validated, frozen values."""

from simlab.scenario.loading import as_scenario, load
from simlab.scenario.schema import Scenario

__all__ = ["Scenario", "as_scenario", "load"]
