"""The closed loop: the only place where guidance and the plant meet."""

from simlab.flight.loop import simulate

__all__ = ["Flight", "fly", "simulate"]
