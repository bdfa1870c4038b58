"""A tether from an anchor on the ground to the vehicle, as a plain Python effect, with two metrics.

simlab fly examples/tether.toml --figure tether.png
"""

import numpy as np


def tether(time, state, length, stiffness, damping, anchor, attachment):
    """Return the force and the torque of an elastic line, which pulls only when it is taut.

    `anchor` is up, east and north from the pad, and `attachment` is in the body frame.
    """
    line = state.position + state.rotation @ attachment - anchor
    distance = np.sqrt(line @ line)
    if distance <= length:
        return np.zeros(3), np.zeros(3)
    velocity = state.velocity + state.rotation @ np.cross(state.rate, attachment)
    tension = max(stiffness * (distance - length) + damping * (velocity @ line) / distance, 0.0)
    force = (-tension / distance * line) @ state.rotation
    return force, np.cross(attachment, force)


def peak_tension(flight):
    """Return the greatest force in the tether."""
    return np.linalg.norm(flight.tether_force, axis=1).max()


def apogee(flight):
    """Return the greatest height."""
    return flight.position.sel(axis="up").max()


peak_tension.unit, apogee.unit = "N", "m"
