"""The extra thrust of a rotor near the ground, as an effect that is compiled with numba.

simlab fly examples/ground_effect.toml --figure ground_effect.png
"""

import numba
import numpy as np


@numba.njit
def ground_effect(time, state, radius, clearance):
    """Return the thrust that the ground adds, by the method of images for a hovering rotor.

    T / T∞ = 1 / (1 − (R / 4z)²), for a rotor of radius R at a height z. `clearance` is that height
    when the vehicle stands on the ground. The formula holds for z above about R / 2.
    """
    height = max(state.position[0] + clearance, radius / 2)
    gain = 1.0 / (1.0 - (radius / (4.0 * height)) ** 2)
    return (gain - 1.0) * state.thrust, np.zeros(3)
