"""Flights: the plant under a law and its flight computer, or under the caller's own controller."""
