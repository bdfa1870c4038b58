"""Rotations, the equations of motion with their Jacobians, and the limits."""
