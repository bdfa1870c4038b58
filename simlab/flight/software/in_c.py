"""Flight software that is a C library.

Each flight is flown in a copy of this process, which alone loads the library. So its static state
is fresh, and whatever it does to that process costs this flight alone.
"""

import ctypes
import math
import mmap
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np

from simlab.flight.in_progress import Flight
from simlab.flight.software import c_loop
from simlab.flight.software.c_loop import CControls, CReadings, Loop
from simlab.flight.software.library import Setup, loaded, setup_of
from simlab.flight.software.telemetry import add_channel
from simlab.flight.stepped import SteppedFlight
from simlab.flight.stepping import record_again
from simlab.numerics.structs import WORD
from simlab.scenario import Scenario
from simlab.support.errors import InputError, OwnCodeError, hung_reason
from simlab.support.forking import Died, Hung, forked

CHANNELS, CHANNEL_NUMBERS = 128, 512  # as in `simlab.h`
IN_START, OUTSIDE = -2, -1  # where a flight is, when it is in no call of `simlab_step`
LOADING_SECONDS = 60.0
# Shares of the run's timeout: for the flight, and for flying it again up to a hang or a crash.
# Together they end before a campaign gives up on its worker, which would lose the cause.
FLYING, FLYING_AGAIN = 0.85, 0.1


class _Channel(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char * 48),
        ("unit", ctypes.c_char * 16),
        ("first", ctypes.c_int64),
        ("count", ctypes.c_int64),
    )


class _Telemetry(ctypes.Structure):
    _fields_ = (
        ("words", ctypes.c_int64 * 4),
        ("channels", _Channel * CHANNELS),
        ("numbers", ctypes.c_double * CHANNEL_NUMBERS),
    )


def require_loadable(path: Path) -> None:
    """Refuse a library that cannot be flown. This process does not load it."""

    def load() -> None:
        with loaded(path):
            pass

    try:
        forked(load, LOADING_SECONDS)
    except (Died, Hung) as error:
        raise InputError(f"software.library: {path} {error} while it was being loaded.") from error


def fly_library(flight: SteppedFlight, path: Path, known: Scenario, rate: float) -> Flight:
    """Fly to the end. After a crash or a hang, the record goes up to the call that had it."""
    started, timeout = perf_counter(), flight.truth.campaign.run_timeout_seconds
    attempt = _Attempt(flight, path, setup_of(known, rate), rate)
    try:
        flown, unread = forked(attempt.fly, FLYING * timeout)
    except (Died, Hung) as error:
        call = int(attempt.loop.calling[0])
        place = {IN_START: "in simlab_start", OUTSIDE: "between its calls"}.get(
            call, f"in simlab_step at time {call / rate:.6g}"
        )
        reason = f"the software {error} {place}"
        if isinstance(error, Hung):
            reason = f"{hung_reason(timeout)}, {place}"
        flown, unread = attempt.until_call(call, reason, FLYING_AGAIN * timeout), []
    for key in unread:
        warnings.warn(f"{key} has no effect, since the software never asks for it.", stacklevel=1)
    numbers = {**flown.numbers, "run_seconds": perf_counter() - started}
    return flown._replace(numbers=numbers)


class _Attempt:
    """A flight that is ready to start, and stays so in this process."""

    def __init__(self, flight: SteppedFlight, path: Path, setup: Setup, rate: float) -> None:
        self.flight, self.path, self.setup, self.telemetry = flight, path, setup, _Telemetry()
        address = ctypes.addressof(self.telemetry)
        self.controls = CControls(lit=1, estimate=c_loop.UNKNOWN, telemetry=address)
        self.loop = Loop(
            stepper=flight.stepper,
            readings=CReadings(),
            controls=self.controls,
            telemetry=np.frombuffer(self.telemetry.words, np.intp),
            rate=rate,
            is_navigated=flight.is_navigated,
            has_torque=flight.has_torque,
            has_fins=flight.truth.fins is not None,
            calling=np.frombuffer(mmap.mmap(-1, WORD)),  # which every copy of the process shares
        )
        flight.recorder.add({"estimate": self.controls.addresses_of("estimate")})
        flight.start()
        # These calls change nothing. They load the compiled code once, for all the copies.
        c_loop.run(self.loop)
        record_again(flight.recorder)
        flight.load_step()

    def fly(self, most_calls: int = -1, reason: str = "") -> tuple[Flight, list[str]]:
        """Return the flight and the unread options. After `most_calls` it fails for a `reason`."""
        flight, loop = self.flight, self.loop
        loop.calling[0], loop.most_calls = IN_START, most_calls
        with loaded(self.path) as library:
            loop.step = ctypes.cast(library.simlab_step, ctypes.c_void_p).value or 0
            if status := library.simlab_start(ctypes.byref(self.setup)):
                flight.fail(f"simlab_start returned the error code {status}")
            loop.calling[0] = OUTSIDE
            while not (flight.done or flight.data.touched_down):
                try:
                    self._follow(c_loop.run(loop), reason)
                except OwnCodeError as error:
                    flight.fail(f"at time {loop.readings.time:.6g}, {error}")
        for key in self.setup.misread()[:1]:
            flight.fail(f"the software asked for a number, but {key} is text. Remove its quotes")
        self.controls.estimate = c_loop.UNKNOWN
        np.frombuffer(self.telemetry.numbers)[:] = math.nan
        flight.settle()
        return flight.result(), [] if flight.fault else self.setup.unread_options()

    def until_call(self, call: int, reason: str, seconds: float) -> Flight:
        """Return the flight as it was before a call, or else at its start."""
        if call > 0:
            with suppress(Died, Hung):
                flown, _ = forked(partial(self.fly, call, reason), seconds, is_silent=True)
                if flown.reason == reason:  # or else the software does not repeat itself
                    return flown
        self.flight.fail(reason)
        return self.flight.result()

    def _follow(self, why: int, reason: str) -> None:
        flight, loop, controls = self.flight, self.loop, self.controls
        match why:
            case c_loop.NEEDS_ROOM:
                flight.plant.noise.draw_until(min(loop.calls / loop.rate, flight.limit))
                flight.recorder.reserve(1)
                loop.noise_until = flight.plant.noise.drawn_until
            case c_loop.EVENT:
                flight.handle_event()
                loop.readings.phase = flight.plant.phase
            case c_loop.NEW_TELEMETRY:
                self._add_channels()
            case c_loop.STOPPED:
                flight.fail(reason)
            case c_loop.ERROR_CODE:
                raise OwnCodeError(f"simlab_step returned the error code {loop.status}")
            case c_loop.NOT_FINITE:
                given = f"thrust {controls.thrust} and torque {controls.torque}"
                given += f" and fins {controls.fins}" * any(controls.fins)
                raise OwnCodeError(f"simlab_step commanded NaN or infinity, with the {given}")
            case c_loop.NO_TORQUE:
                raise OwnCodeError("simlab_step commanded a torque, but there is no rcs.max_torque")
            case c_loop.NO_FINS:
                raise OwnCodeError("simlab_step commanded fin angles, but the scenario has no fins")

    def _add_channels(self) -> None:
        telemetry, loop = self.telemetry, self.loop
        if telemetry.words[c_loop.REFUSED]:
            raise OwnCodeError(
                f"simlab_record was given a name of over 47 characters, a unit of over 15, another "
                f"count than before, or more than {CHANNELS} names or {CHANNEL_NUMBERS} numbers"
            )
        count = telemetry.words[c_loop.CHANNEL_COUNT]
        for channel in telemetry.channels[loop.channels : count]:
            first = ctypes.addressof(telemetry.numbers) + WORD * channel.first
            name, unit = (each.decode(errors="replace") for each in (channel.name, channel.unit))
            add_channel(self.flight, name, unit, range(first, first + WORD * channel.count, WORD))
        loop.channels = count
        record_again(self.flight.recorder)
