"""The price of each margin: the chance of failure that giving it up adds, in propellant."""

import math
from typing import Any

from simlab.guidance.settings import SETTINGS
from simlab.numerics.compiled import jit
from simlab.numerics.packs import zeros
from simlab.support.arrays import Array

LEFT = (1.0, 0.75, 0.5, 0.25, 0.0)  # the share of a margin that is left at the edges of its tiers


@jit
def priced_tiers(whole: Array, kept: Array, least: Array, rules: Any) -> tuple[Array, Array]:
    """Return the depths and the prices of a `Backoff`, by each row's `MarginRule`.

    Margins are priced by their risk from `whole` to `kept`, and are dearest from there to `least`.
    A margin of z sigmas is used up with the chance ½ erfc(z/√2).
    """
    (rows, nodes), tiers = whole.shape, len(LEFT)
    depths, prices = zeros((rows, nodes, tiers)), zeros((rows, nodes, tiers))
    for i in range(rows):
        weight = rules[i].chances / (1 if rules[i].at_each_node else nodes)
        for j in range(tiers):
            cost = SETTINGS.dearest
            if j < tiers - 1:
                z = rules[i].risk_sigmas / math.sqrt(2)
                added = (math.erfc(LEFT[j + 1] * z) - math.erfc(LEFT[j] * z)) / 2
                cost = min(rules[i].worth * added, SETTINGS.dearest)
            for k in range(nodes):
                start, slope = (depths[i, k, j - 1], prices[i, k, j - 1]) if j else (0.0, 0.0)
                end = whole[i, k] - least[i, k]
                if j < tiers - 1:
                    end = (1 - LEFT[j + 1]) * (whole[i, k] - kept[i, k])
                if end > start:
                    slope = min(max(weight * cost / (end - start), slope), SETTINGS.steepest)
                depths[i, k, j], prices[i, k, j] = max(end, start), slope
    return depths, prices
