"""What an explanation, a sweep and a rare-event estimate found, in sentences."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby

import numpy as np
import xarray as xr

from simlab.analysis.binomial import runs_to_show
from simlab.storage import scenario_of
from simlab.wording import number

# Of the effect: a source that moves the failed metric less than this is no cause, whatever it flips
LEAST_EFFECT = 0.1
RUNNER_UP = 0.5  # the share of the strongest effect from which another is named too


def _some(count: int, of: int, one: str, many: str) -> str:
    """Such as "9 of 11 failures land"."""
    if of == 1:
        return f"It {one}"
    return f"{count} of {of} failures {one if count == 1 else many}"


def causes(explanation: xr.Dataset) -> Iterator[str]:
    """Keys are between backticks."""
    again = explanation["fails_again"].values
    found, count = explanation.isel(run=again), int(again.sum())
    if not len(again):
        yield "No run failed, so there is nothing to explain."
    if count:
        yield from _sources(found, count)
        yield from _plans(found, count)
    if count < len(again):
        numbers = ", ".join(map(str, explanation["run"].values[~again]))
        yield f"Not explained, since they succeed when they are flown again now: runs {numbers}."


def _sources(found: xr.Dataset, count: int) -> Iterator[str]:
    names, effects = found["source"].values, found["effect"].mean("run").values
    cured, sets = found["cured"].values, found["in_cure"].values
    if not len(names):
        yield "The scenario has no source of error to remove."
        return
    if effects[0] < LEAST_EFFECT and cured.any():
        yield (
            "No source of error moves the failed metric far: the requirement is at the edge of "
            f"what usual runs do. `{names[0]}` moves it most."
        )
    for rank, (name, effect) in enumerate(zip(names[:3], effects, strict=False)):
        cures = int(cured[:, rank].sum())
        if effect < max(LEAST_EFFECT, RUNNER_UP * effects[0]):
            break
        if cures:
            lands = "also lands" if count == 1 and cured[:, :rank].any() else "lands"
            yield f"{_some(cures, count, lands, 'land')} without `{name}`."
        elif rank == 0:
            yield f"`{name}` does the most harm, but removing it is not enough."
    together = Counter(tuple(names[row]) for row in sets if row.any())
    if together:
        cure, _ = together.most_common(1)[0]
        some = _some(together.total(), count, "lands", "land")
        which = "" if len(together) == 1 else "most often "
        keys = " and ".join(f"`{name}`" for name in cure)
        yield f"{some} only without several together: {which}{keys}."
    if stubborn := int((~cured.any(axis=1) & ~sets.any(axis=1)).sum()):
        yield (
            f"{_some(stubborn, count, 'fails', 'fail')} even without any source of error, so look "
            "to the vehicle, the law and the requirements."
        )


def _plans(found: xr.Dataset, count: int) -> Iterator[str]:
    endings = {
        "found": "a plan existed for the true vehicle and start: it can, and guidance did not",
        "none found": "no plan was found even for the true vehicle and start: it cannot",
        "open": "it stays open whether the vehicle can",
        "error": "no plan could be looked for",
    }
    for kind, words in endings.items():
        if (its := found["plan"].values == kind).any():
            first = found.isel(run=int(its.argmax()))
            why = first["plan_obstacle"].item().removesuffix(".")
            example = f" ({f'run {int(first.run)}: ' * (count > 1)}{why})" if why else ""
            share = "all of them" if its.all() else f"{its.sum()} of them"
            yield (f"For {share}, {words}" if count > 1 else words.capitalize()) + f"{example}."


def boundary(sweep: xr.Dataset) -> Iterator[str]:
    """Where the requirement is met, and where it stops being."""
    requirements, runs = scenario_of(sweep).requirements, sweep.sizes["run"]
    verdicts, keys = sweep["verdict"], [str(key) for key in sweep["verdict"].dims]
    goal = f"{100 * requirements.probability:g}% at {100 * requirements.confidence:g}% confidence"
    if len(keys) == 1:
        yield f"{goal}, along `{keys[0]}`: {stretches(verdicts)}."
        yield from _crossings(sweep, keys[0], requirements.probability)
    else:
        counts = Counter(verdicts.values.ravel().tolist())
        parts = (f"{counts[name]} {name}" for name in ("met", "inconclusive", "failed"))
        yield f"{goal}, over {verdicts.size} points: {', '.join(parts)}."
    if runs < (needed := runs_to_show(requirements.probability, requirements.confidence)):
        yield f"With {runs:,} runs a point it can be ruled out, but showing it takes {needed:,}."


def stretches(verdicts: xr.DataArray) -> str:
    """Of equal verdicts along one key."""
    parts, places = [], verdicts[verdicts.dims[0]].values
    for verdict, group in groupby(zip(verdicts.values, places, strict=True), lambda pair: pair[0]):
        first, *rest = (number(place) for _, place in group)
        parts.append(f"{verdict} from {first} to {rest[-1]}" if rest else f"{verdict} at {first}")
    return "; ".join(parts)


def _crossings(sweep: xr.Dataset, key: str, required: float) -> Iterator[str]:
    enough, places = sweep["probability"].values >= required, sweep[key].values
    for index in np.flatnonzero(enough[1:] != enough[:-1])[:2]:
        way = "falls below" if enough[index] else "rises to"
        ends = " and ".join(map(number, places[index : index + 2]))
        yield f"The share of successes {way} {100 * required:g}% between {ends}."


def rarity(estimate: xr.Dataset) -> str:
    probability, lower, upper = (
        float(estimate[name]) for name in ("failure_probability", "lower", "upper")
    )
    flights, confidence = int(estimate["flights"]), 100 * estimate.attrs["confidence"]
    if not probability:
        return (
            f"No failure was reached in {flights:,} flights. Along the margins that were followed, "
            f"the probability of one is estimated to be below {upper:.2g}."
        )
    return (
        f"The probability of failure is estimated at {probability:.2g}, or 1 in "
        f"{number(float(f'{1 / probability:.2g}'))}, from {flights:,} flights. Its {confidence:g}% "
        f"interval is {lower:.2g} to {upper:.2g}."
    )
