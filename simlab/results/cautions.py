"""What a flight and a verdict say when a model was used beyond its range, or hardware gave out."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from simlab.results.formats import left_the_table, with_unit


class Caution(NamedTuple):
    """The words for a metric that shows it, given the worst value and what qualifies that."""

    words: Callable[[float, str, str], str]  # of the value, its unit, and "up to " or nothing
    is_at_zero: bool = False  # whether 0 shows it, and not any value above 0


def _lasting(template: str) -> Caution:
    return Caution(lambda time, unit, up_to: template.format(up_to + with_unit(time, unit, 2)))


CAUTIONS = {
    "outside_aero_table": Caution(lambda share, _, up_to: left_the_table(share, up_to)),
    "slosh_free_fall_time": _lasting(
        "had too little acceleration along the axis to settle the liquid, for {}. The slosh model "
        "does not hold there, so do not trust the slosh from then on."
    ),
    "slosh_large_wave_time": _lasting(
        "had slosh waves higher than a quarter of a tank's radius or than the liquid is deep, "
        "for {}. "
        "The slosh model does not hold there, so its loads are only a rough guide."
    ),
    "imu_saturated_time": _lasting("had the IMU at its full scale, for {}."),
    "starts_refused": Caution(
        lambda *_: "commanded more starts than ignition.starts, and the engine stayed off."
    ),
    "rcs_propellant_left": Caution(lambda *_: "emptied the thrusters' tank.", is_at_zero=True),
}


def cautions_in(result: Mapping[Any, Any]) -> Iterator[tuple[int, str]]:
    """Yield how many runs each caution applies to, and its words, for a flight or for runs."""
    for name, caution in CAUTIONS.items():
        values = np.asarray(result[name].values if name in result else np.nan)
        if (applies := values <= 0 if caution.is_at_zero else values > 0).any():
            worst, unit = float(values[applies].max()), result[name].attrs["units"]
            yield int(applies.sum()), caution.words(worst, unit, "up to " * values.ndim)
