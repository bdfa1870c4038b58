"""Wind profiles, from soundings, forecasts and plain tables."""

from simlab.scenario.tables.wind.profile import read_wind

__all__ = ["read_wind"]
