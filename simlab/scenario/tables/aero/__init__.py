"""Aerodynamic tables, from RASAero II, Missile DATCOM, OpenRocket, drag curves and plain tables."""

from simlab.scenario.tables.aero.table import read_aero

__all__ = ["read_aero"]
