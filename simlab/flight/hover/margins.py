"""A loop's frequency response from two records, and its margins."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from simlab.support.arrays import Array

PADDING = 8  # times the record's length, which sets how finely the frequencies are spaced
MOST_DB = 40.0  # A gain this far from 1 is at the edge of what is measured. A margin beyond is inf.


class Margins(NamedTuple):
    """How much a loop can change before it is unstable. Each is the least over its crossovers."""

    gain_margin_db: float  # the lesser of the next two
    gain_increase_db: float
    gain_decrease_db: float
    phase_margin_deg: float
    delay_margin: float
    crossover_frequency: float  # in Hz, of the phase margin


UNSTABLE = Margins(0.0, 0.0, 0.0, 0.0, 0.0, math.nan)
UNKNOWN = Margins(*[math.nan] * len(Margins._fields))


def loop_response(signal: Array, command: Array, period: float) -> tuple[Array, Any]:
    """Return frequencies in Hz from 0 to Nyquist's, and the loop's response L at each.

    D is the transform of the injected signal, and C that of the change that it makes in the
    controller's command. Both start at rest and die away, so T = −C / D, and L = T / (1 − T).

    Only the causal part of T's impulse response is kept. A sensor that is sampled slowly makes
    images of a rising sweep at frequencies that it has yet to reach, and those fall before time 0
    (Farina, 2000). The last quarter is tapered, for whatever has not died away.
    """
    count = len(command)
    taper = np.cos(np.pi / 2 * np.linspace(-3.0, 1.0, count).clip(0.0)) ** 2
    size = 2 * fft.next_fast_len(PADDING * count // 2, real=True)
    impulse = fft.irfft(-fft.rfft(command * taper, size) / fft.rfft(signal, size))
    closed = fft.rfft(impulse[:count] * taper, size)
    with np.errstate(all="ignore"):
        return fft.rfftfreq(size, period), np.nan_to_num(closed / (1 - closed))


def margins_of(frequency: Array, response: Any) -> Margins:
    """Return the margins of a stable loop, from its response at closely spaced frequencies.

    The response is real at both ends, so a gain margin can lie at either.
    """
    on_axis = np.array([response[0], *_where_zero(response.imag, response), response[-1]]).real
    gains = -20 * np.log10(-on_axis[on_axis < 0])
    gains = gains[np.abs(gains) < MOST_DB]
    increase, decrease = (np.min(g[g >= 0], initial=math.inf) for g in (gains, -gains))
    at_one, crossovers = (_where_zero(np.abs(response) - 1, each) for each in (response, frequency))
    if not len(crossovers):
        return Margins(min(increase, decrease), increase, decrease, math.inf, math.inf, math.nan)
    lag = np.angle(-at_one)  # that would put each crossover on −1
    nearest = np.argmin(np.abs(lag))
    return Margins(
        min(increase, decrease),
        increase,
        decrease,
        math.degrees(abs(lag[nearest])),
        np.min(lag % (2 * math.pi) / (2 * math.pi * crossovers)),
        crossovers[nearest],
    )


def _where_zero(level: Array, values: Any) -> Any:
    """Return the values, interpolated linearly, wherever `level` changes its sign."""
    k = np.flatnonzero(level[:-1] * level[1:] < 0)
    return values[k] + level[k] / (level[k] - level[k + 1]) * (values[k + 1] - values[k])
