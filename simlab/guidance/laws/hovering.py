"""The shipped laws' autopilots in a hover at the target, where their margins are measured."""

import numpy as np

from simlab.guidance.descent import Gate
from simlab.guidance.laws.point_mass import PointMassLaw
from simlab.guidance.laws.scvx import Scvx
from simlab.guidance.protocol import Command, steer, track
from simlab.model.estimate import Estimate, learned_in
from simlab.scenario import Scenario


class SteeredHover:
    """Commands a hover at the start, and again with what it has learned before it has `settled`."""

    def __init__(self, scenario: Scenario, settled: float, until: float) -> None:
        self.gravity = np.array([scenario.environment.gravity, 0.0, 0.0])
        self.again_at, self.until = settled / 2, until

    def update(self, estimate: Estimate) -> Command | None:
        """Return the command that holds the target, or None to keep it."""
        if estimate.time == 0:
            return self.hover(estimate)
        if estimate.time < self.again_at:
            return None
        self.again_at = np.inf
        return self.hover(estimate)

    def hover(self, estimate: Estimate) -> Command:
        """Return a hover under the attitude controller of the point-mass laws."""
        return steer([estimate.time, self.until], self.gravity, estimate.target, np.zeros(3))


class TrackedHover(SteeredHover):
    """The same under the tracker of `scvx`, as a final descent that has no speed."""

    def hover(self, estimate: Estimate) -> Command:
        """Return a hover under the tracker."""
        span = self.until - estimate.time
        moment = {
            "time": [estimate.time, estimate.time + 1e-6 * span],
            "mass": estimate.mass,
            "position": estimate.target,
            "velocity": np.zeros(3),
            "attitude": [1.0, 0.0, 0.0, 0.0],
            "rate_deg": np.zeros(3),
            "thrust": estimate.mass * self.gravity,
            "assumed_parameters": learned_in(estimate),
        }
        return track(moment, Gate(estimate.target.item(0), 0.0, 0.0, span / 2))


class UntrackedHover(TrackedHover):
    """The same without feedback."""

    open_loop = True


def hovering_for(law: type) -> type[SteeredHover] | None:
    """Return what hovers in the place of a shipped law or a subclass of one, or else None."""
    if issubclass(law, Scvx):
        return UntrackedHover if law.open_loop else TrackedHover
    return SteeredHover if issubclass(law, PointMassLaw) else None
