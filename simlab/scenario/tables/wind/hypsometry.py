"""Heights for the levels of a sounding that have only a pressure."""

import numpy as np

from simlab.scenario.tables.wind.levels import SCALE_HEIGHT, Settings
from simlab.support.arrays import Array, Mask

METRES_PER_KELVIN = 287.053 / 9.80665  # R / g, for dry air
# In m. Between two heights this close, a level is placed by the logarithm of its pressure alone,
# which the standard lapse rate puts out by 12 m at most.
SHORT_GAP = 2000.0
# In m. A layer's mean temperature may be 1% out, for its humidity and its shape. Over more than
# this depth, that moves the pad by more than an anemometer's height.
LONG_REACH = 1500.0


def with_every_height(heights: Array, pascals: Array, celsius: Array, is_surface: Mask) -> Array:
    """Fill in heights by the hypsometric equation, Δz = (R / g) T ln(p₁ / p₂)."""
    logs = -np.log(np.where(pascals > 0, pascals, np.nan))  # they rise with height
    stated = np.isfinite(heights + logs)
    # A standard level under the ground has a height too, which is only an extrapolation.
    above_ground = stated & ~(logs < np.fmin.reduce(logs[is_surface], initial=np.nan))
    anchors = np.flatnonzero(above_ground if above_ground.any() else stated)
    if not len(anchors):
        return heights
    anchors = anchors[np.argsort(logs[anchors])]

    def placed(depths: Array) -> Array:
        return np.asarray(depths + np.interp(depths, depths[anchors], (heights - depths)[anchors]))

    gaps = np.diff([-np.inf, *heights[anchors], np.inf])[np.searchsorted(logs[anchors], logs)]
    found = np.where(
        gaps <= SHORT_GAP, placed(SCALE_HEIGHT * logs), placed(_thicknesses(logs, celsius))
    )
    return np.where(np.isnan(heights), found, heights)


def _thicknesses(logs: Array, celsius: Array) -> Array:
    """Return each level's height above the lowest one that has a pressure.

    A missing temperature departs from the standard atmosphere's as those of its neighbours do.
    """
    order = np.argsort(logs)[: np.isfinite(logs).sum()]
    rising = logs[order]
    standard = np.maximum(288.15 * (np.exp(-rising) / 101_325) ** 0.190263, 216.65)
    warmer = celsius[order] + 273.15 - standard
    known = np.isfinite(warmer)
    kelvin = standard + (np.interp(rising, rising[known], warmer[known]) if known.any() else 0.0)
    layers = METRES_PER_KELVIN * (kelvin[1:] + kelvin[:-1]) / 2 * np.diff(rising)
    thicknesses = np.full(len(logs), np.nan)
    thicknesses[order] = np.cumsum([0.0, *layers])
    return thicknesses


def surface_doubts(given: Array, heights: Array, is_surface: Mask, settings: Settings) -> list[str]:
    """Return a doubt if the surface's height had to be worked out from one far above it."""
    surface = np.fmin.reduce(heights[is_surface], initial=np.nan)
    reach = np.fmin.reduce(given[given >= surface], initial=np.nan) - surface
    if not reach > LONG_REACH or settings.pad_altitude is not None:
        return []
    return [
        f"it gives no height for the surface, which was put at {surface:,.0f} m from the "
        f"temperatures and a height {reach:,.0f} m above it. Heights above the pad are hardly "
        "affected. Set plant.pad_altitude to the station's elevation if it differs"
    ]
