"""Stability margins, from a signal that is injected at the actuators in a hover."""
