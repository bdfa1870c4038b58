"""The flights that measure one run's margins.

The hover is flown once as it is, and again with a signal in each loop. The difference between the
two records is the response to the signal alone, whatever else the controller is doing.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from simlab.flight.controllers import fly_controller
from simlab.flight.hover.conditions import hover_of
from simlab.flight.hover.injection import GIMBAL_Y, GIMBAL_Z, THRUST, TORQUE_Y, TORQUE_Z, Injection
from simlab.flight.hover.margins import UNKNOWN, UNSTABLE, Margins, loop_response, margins_of
from simlab.flight.scheduler import fly_law
from simlab.guidance.laws.hovering import hovering_for
from simlab.guidance.laws.named import law_named
from simlab.model.building import ground_of
from simlab.model.geometry import tilt_deg
from simlab.model.planned import as_planned
from simlab.model.steering import steering_of
from simlab.model.timescales import timescales_of
from simlab.plant.noise import Randomness
from simlab.plant.plant import Plant, true_limits
from simlab.scenario import Scenario
from simlab.scenario.onboard import OnboardConfiguration
from simlab.support.arrays import Array

LOOPS = {"pitch": (GIMBAL_Z, TORQUE_Y), "yaw": (GIMBAL_Y, TORQUE_Z), "throttle": (THRUST,)}
MEASURED, DIVERGES, OPEN, NO_HOVER = "measured", "unstable", "no feedback", "no hover"

# Durations, in radians at the attitude bandwidth that the vehicle allows
LONGEST_SETTLING, SWEEP, RING_DOWN = 100.0, 60.0, 180.0
LOWEST = 0.1  # frequency of the sweep, over that bandwidth. Its spectrum goes on down to 0.
LONGER, MOST_TRIES = 3.0, 3  # A response that has not died away is flown again, for longer.
CORNER = 3.0  # bandwidths, above which the signal shrinks, to keep clear of any rate limit
DIED_AWAY = 2e-3  # of the response's peak
SILENT = 1e-4  # of the signal: a response that stays under this is no feedback
TUMBLING_DEG = 60.0
GROWTH = 1.1  # of a response after the sweep, that rounding cannot explain
# The sizes of the signal, as shares of its actuator's range. Large ones get through rounding and
# dead bands. A controller that adapts, as the shipped ones do, is linear only for small ones.
AMPLITUDES, SHIPPED_FROM = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6), 2
AGREEMENT = {"gain_margin_db": 0.3, "phase_margin_deg": 1.0}  # between two sizes
FREQUENCIES, SLOWEST_SHOWN = 800, 0.2  # of a response that is kept, and over the sweep's lowest


class Loop(NamedTuple):
    """What was found of one loop."""

    status: str
    margins: Margins = UNKNOWN
    actuator: str = ""  # at which it was broken
    remark: str = ""  # why it has no margins, or why they are in doubt
    frequency: Array = np.full(FREQUENCIES, math.nan)
    response: Any = np.full(FREQUENCIES, complex(math.nan, math.nan))


class _Actuator(NamedTuple):
    name: str
    least: float
    most: float

    @property
    def size(self) -> float:
        return self.most - max(self.least, 0.0)


class _Lost(Exception):
    """The controller did not hold the hover. The arguments are a status, and why."""


def measure(
    truth: Scenario, known: OnboardConfiguration, randomness: Randomness, propellant: float
) -> dict[str, Loop]:
    """Return what was found of each loop, in a hover with this share of the propellant left."""
    test, found = _Test(truth, known, randomness, propellant), {}
    for name, places in LOOPS.items():
        try:
            found[name] = test.loop(places)
        except _Lost as lost:
            status, why = lost.args
            status = NO_HOVER if name == "throttle" else status  # no tumble is its doing
            found[name] = Loop(status, UNSTABLE if status == DIVERGES else UNKNOWN, "", why)
    return found


class _Test:
    def __init__(
        self, truth: Scenario, known: OnboardConfiguration, noise: Randomness, propellant: float
    ) -> None:
        self.hover = hover_of(truth, known, propellant)
        self.ground, self.noise = ground_of(truth), noise
        known, limits = self.hover.known, true_limits(self.hover.truth)
        burn_time, _, self.by_torque, bandwidth, control_period = timescales_of(known)
        self.law = None if known.software else hovering_for(law_named(known.guidance.law))
        # Another controller may be as quick as the actuators allow.
        self.bandwidth = bandwidth if self.law else steering_of(known)[self.by_torque].bandwidth
        self.period = 1 / known.software.rate if known.software else control_period
        self.begins = min(burn_time, LONGEST_SETTLING / self.bandwidth)
        self.lowest = min(LOWEST * self.bandwidth, LOWEST / self.period)
        gimbal = _Actuator("gimbal", -limits.max_gimbal, limits.max_gimbal)
        _, pitch, yaw = true_limits(as_planned(self.hover.truth)).max_torque
        self.actuators = {
            GIMBAL_Z: gimbal,
            GIMBAL_Y: gimbal,
            TORQUE_Y: _Actuator("torque", -pitch, pitch),
            TORQUE_Z: _Actuator("torque", -yaw, yaw),
            THRUST: _Actuator("throttle", limits.min_thrust, limits.max_thrust),
        }
        self._fly = cache(self._flown)

    def loop(self, places: tuple[int, ...]) -> Loop:
        """Measure a loop with ever smaller signals, until two in a row agree."""
        first, *smaller = AMPLITUDES[SHIPPED_FROM if self.law else 0 :]
        place = self._place_among(places, first)
        larger = self._measured(place, first)
        if larger.status == OPEN:
            return larger
        doubtful = []
        for amplitude in smaller:
            found = self._measured(place, amplitude)
            if (apart := _disagreement(larger, found)) <= 1:
                return found
            doubtful.append((apart, larger))
            larger = found
        why = "it answers signals of each size differently, so it is not linear, or not steady"
        best = min(doubtful, key=lambda each: each[0])[1]
        return best._replace(remark=best.remark or why)

    def _place_among(self, places: tuple[int, ...], amplitude: float) -> int:
        """Return the actuator with which the controller mostly answers a signal."""
        present = [each for each in places if self.actuators[each].size]
        commands = self._response(present[-1 if self.by_torque else 0], amplitude, 1.0)[1]
        return max(present, key=lambda each: self._moment(each) * np.abs(commands[:, each]).max())

    def _measured(self, place: int, amplitude: float) -> Loop:
        actuator, remark = self.actuators[place].name, ""
        for tries in range(MOST_TRIES):
            signal, commands = self._response(place, amplitude, LONGER**tries)
            command, given = commands[:, place], np.abs(signal).max()
            eighths = [np.abs(each).max() for each in np.array_split(command, 8)]
            if max(eighths) < SILENT * given:
                return Loop(
                    OPEN, UNKNOWN, actuator, "the controller does not answer a signal in it"
                )
            if eighths[-1] < DIED_AWAY * max(eighths):
                break
            # The sweep is over before the fourth eighth.
            has_grown, is_larger = eighths[-1] > GROWTH * eighths[3], eighths[-1] > given
            if (has_grown and (is_larger or tries)) or (is_larger and tries == MOST_TRIES - 1):
                return Loop(DIVERGES, UNSTABLE, actuator, "its answer to a signal never dies away")
        else:
            remark = "its answer to a signal had not died away by the end of the test"
        frequency, response = loop_response(signal, command, self.period)
        shown = np.geomspace(
            SLOWEST_SHOWN * self.lowest / (2 * math.pi), frequency[-1], FREQUENCIES
        )
        margins = margins_of(frequency, response)
        return Loop(
            MEASURED, margins, actuator, remark, shown, np.interp(shown, frequency, response)
        )

    def _moment(self, place: int) -> float:
        """Return the torque of a unit command, or 1 for the throttle."""
        known = self.hover.known
        lever = (known.initial.thrust or 0.0) * abs(known.vehicle.gimbal_point[0])
        return lever if place in (GIMBAL_Z, GIMBAL_Y) else 1.0

    def _response(self, place: int, amplitude: float, stretch: float) -> tuple[Array, Array]:
        """Return the signal, and the change in each command, over each period from its start."""
        steady, (name, least, most) = self._fly(THRUST, 0.0, stretch), self.actuators[place]
        if (steady[:, 1 + place] <= least).all() or (steady[:, 1 + place] >= most).all():
            raise _Lost(NO_HOVER, f"the controller holds the {name} at its limit")
        change = self._fly(place, amplitude, stretch) - steady
        return change[:, 0], change[:, 1:]

    def _flown(self, place: int, amplitude: float, stretch: float) -> Array:
        """Return the means of the signal and of the five commands, over each period."""
        truth, known, mass = self.hover
        sweep = stretch * SWEEP / self.bandwidth
        first = math.ceil(self.begins / self.period)
        last = first + math.ceil(sweep * (1 + RING_DOWN / SWEEP) / self.period)
        ticks = np.arange(first, last + 1) * self.period
        plant = truth.plant.model_copy(update={"time_limit": ticks.item(-1)})
        injection = Injection(
            mass=mass,
            target=truth.initial.position,
            ground=self.ground,
            place=place,
            period=self.period,
            begins=ticks.item(0),
            duration=sweep,
            lowest=self.lowest,
            highest=math.pi / self.period,
            amplitude=amplitude * self.actuators[place].size,
            corner=CORNER * self.bandwidth,
        )

        def rig(plant: Plant) -> None:
            plant.add("injection", injection)

        conditions = truth.model_copy(update={"plant": plant}), known, self.noise, rig
        if self.law:
            flight = fly_law(self.law(known, ticks.item(0), ticks.item(-1)), *conditions)
        else:
            flight = fly_controller(*conditions)
        log = flight.log
        if tilt_deg(log["point"]).max() > TUMBLING_DEG:
            raise _Lost(DIVERGES, f"the vehicle tilts beyond {TUMBLING_DEG:g} deg")
        if flight.outcome != "timeout":
            raise _Lost(NO_HOVER, f"the flight ends as {flight.outcome}: {flight.reason}")
        if not log["setting"][log["time"] >= ticks[0], 0].all():
            raise _Lost(NO_HOVER, "the controller shuts the engine down")
        held = np.column_stack([log["injection_signal"], log["injection_command"]])
        sums = np.cumsum(held * np.diff(log["time"], prepend=0.0)[:, None], axis=0)
        at_ticks = np.column_stack([np.interp(ticks, log["time"], each) for each in sums.T])
        return np.diff(at_ticks, axis=0) / self.period


def _disagreement(first: Loop, second: Loop) -> float:
    """Return how far apart two measurements are, as a multiple of what counts as agreeing."""
    if first.status != second.status:
        return math.inf
    pairs = [(getattr(first.margins, name), getattr(second.margins, name)) for name in AGREEMENT]
    return max(
        0.0 if one == other else abs(one - other) / most
        for (one, other), most in zip(pairs, AGREEMENT.values(), strict=True)
    )
