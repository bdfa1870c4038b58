"""How large a loss of thrust the Mars lander survives, and from what height."""

import numpy as np
from scipy.optimize import brentq

import simlab
from simlab.results.formats import Table, markdown

HEIGHTS = (1450, 1200, 1000, 800, 600, 300, 100, 20, 1)
LARGE = 40  # percent


def flown(height, percent):
    failure = {"height": height, "thrust_scale": 1 - percent / 100}
    return simlab.fly(simlab.load("mars", {"failure": failure}))


def survived(height):
    """The greatest loss, in whole percent, up to which every flight meets its requirements."""
    for percent in range(1, 100):
        flight = flown(height, percent)
        if flight.attrs["outcome"] != "touchdown" or flight.attrs["unmet_requirements"]:
            return percent - 1
    return 99


def could_stop(scenario, at):
    """The loss at which full thrust, straight up from that instant and without air, just meets the
    ground at the required speed."""
    height, sink, mass = float(at["position"][0]), -float(at["velocity"][0]), float(at["mass"])
    exhaust = scenario.engine.specific_impulse * scenario.environment.standard_gravity
    allowed = scenario.requirements.bounds["descent_speed"].max

    def room(left):
        flow = left * scenario.engine.max_thrust / exhaust
        times, step = np.linspace(
            0, (mass - scenario.vehicle.dry_mass) / flow, 100_000, retstep=True
        )
        sinking = (
            sink + scenario.environment.gravity * times + exhaust * np.log(1 - flow * times / mass)
        )
        slow = np.flatnonzero((sinking <= allowed) & (np.gradient(sinking) < 0))
        lowest = height - step * np.cumsum(sinking)
        if sink < allowed:
            return allowed - sinking[np.argmax(lowest <= 0)] if lowest.min() <= 0 else allowed
        return lowest[slow[0] if len(slow) else -1]

    return 1 - brentq(room, 0.05, 1.0)


if __name__ == "__main__":
    rows = []
    for height in HEIGHTS:
        flight = flown(height, LARGE)
        at = flight.sel(time=flight["failure_time"])
        cells = (
            f"{height:,} m",
            f"{-float(at['velocity'][0]):.0f} m/s",
            f"{survived(height)}%",
            f"{could_stop(simlab.load('mars'), at):.0%}",
            f"{float(flight['impact_speed']):.2g} m/s",
        )
        rows.append(list(cells))
    header = ["Height", "Sinking at", "Loss survived", "Bound", f"Impact after a loss of {LARGE}%"]
    print(markdown(Table(header, rows)))
