"""What an explanation, a sweep and a rare-event estimate found, in sentences."""

from collections import Counter
from collections.abc import Iterator
from decimal import ROUND_UP, Context
from itertools import groupby

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from simlab.analysis.binomial import runs_to_show
from simlab.results.formats import number
from simlab.results.storage import scenario_of
from simlab.scenario.schema import has_hardware

# Of the effect: a source that moves the failed metric less than this is no cause, whatever it flips
LEAST_EFFECT = 0.1
RUNNER_UP = 0.5  # the share of the strongest effect from which another is named too
SEVERAL = 3  # sources: a run that lands without any one of so many was marginal
MOST_QUOTED = 300  # characters of an error's reason


def error_sentence(errors: int, of: str, first: str, where: str = "") -> str:
    """Say how many runs ended in an error, and quote the first. `of` says among which."""
    quoted = " ".join(first.replace("`", "'").split())[:MOST_QUOTED].removesuffix(".")
    return (
        f"{errors:,} of {of} ended in an error, which counts as a failure but says nothing of the "
        f"landing. The first{where}: {quoted}."
    )


def _some(count: int, of: int, one: str, many: str) -> str:
    """Such as "9 of 11 failures land"."""
    if of == 1:
        return f"It {one}"
    return f"{count} of {of} failures {one if count == 1 else many}"


def causes(explanation: xr.Dataset) -> Iterator[str]:
    """Yield the sentences that say what an explanation found. Keys are between backticks."""
    again = explanation["fails_again"].values
    found, count = explanation.isel(run=again), int(again.sum())
    if not len(again):
        yield "No run failed, so there is nothing to explain."
    if count:
        yield from _sources(found, count)
        yield from _plans(found, count)
    if "error_runs" in explanation and (errors := explanation["error_runs"].values).any():
        first = explanation.isel(run=int(np.flatnonzero(errors)[0]))
        where = f", of run {int(first['run'])}"
        yield error_sentence(errors.sum(), "the flights", first["first_error"].item(), where)
    if count < len(again):
        numbers = ", ".join(map(str, explanation["run"].values[~again]))
        yield f"Not explained, since they succeed when they are flown again now: runs {numbers}."


def _sources(found: xr.Dataset, count: int) -> Iterator[str]:
    names, cured, sets = (found[name].values for name in ("source", "cured", "in_cure"))
    if not len(names):
        yield "The scenario has no source of error to remove."
        return
    if (marginal := cured.sum(axis=1) >= SEVERAL).any():
        yield _marginal(found.isel(run=marginal), count)
    if marginal.all():
        return
    effects = found["effect"].values[~marginal].mean(axis=0)
    order = np.argsort(-effects, kind="stable")
    names, effects, cured, sets = names[order], effects[order], cured[:, order], sets[:, order]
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
    uncured = ~cured.any(axis=1) & ~sets.any(axis=1)
    erred = error_counts(found, "fails_again").values > 0
    if undecided := int((uncured & erred).sum()):
        yield f"{_some(undecided, count, 'has', 'have')} no known cause: flights ended in errors."
    if stubborn := int((uncured & ~erred).sum()):
        yield (
            f"{_some(stubborn, count, 'fails', 'fail')} even without any source of error, so look "
            "to the vehicle, the law and the requirements."
        )


def _marginal(found: xr.Dataset, count: int) -> str:
    """Say what the marginal runs failed by. Which source's removal flips one is mostly chance."""
    ways = Counter(map(_failed_by, found["broken_metric"].values, found["outcome"].values))
    against = " or ".join(way for way, _ in ways.most_common())
    cures = found["cured"].values.sum(axis=1)
    some = _some(len(cures), count, "was", "were")
    which = "it lands" if len(cures) == 1 else "each lands"
    return (
        f"{some} marginal, against {against}: {which} without any one of "
        f"{'at least ' * (len(cures) > 1)}{cures.min()} sources of error."
    )


def _failed_by(metric: str, outcome: str) -> str:
    if metric:
        return f"`{metric}`"
    return "its requirements" if outcome == "touchdown" else f"the outcome `{outcome}`"


def _plans(found: xr.Dataset, count: int) -> Iterator[str]:
    endings = {
        "found": "a plan existed for the true vehicle and start, so the vehicle could have landed "
        "and guidance did not find how",
        "none found": "no plan was found even for the true vehicle and start, so the vehicle "
        "probably could not have landed",
        "open": "it is not known whether the vehicle could have landed",
        "error": "no plan could be looked for",
    }
    if has_hardware(scenario_of(found)):
        endings["found"] = (
            "a plan existed for the true vehicle and start with ideal hardware, so it was the "
            "hardware or guidance that fell short"
        )
    for kind, words in endings.items():
        if (its := found["plan"].values == kind).any():
            first = found.isel(run=int(its.argmax()))
            why = first["plan_obstacle"].item().removesuffix(".")
            example = f" ({f'run {int(first.run)}: ' * (count > 1)}{why})" if why else ""
            share = "all of them" if its.all() else f"{its.sum()} of them"
            yield (f"For {share}, {words}" if count > 1 else words.capitalize()) + f"{example}."


def error_counts(study: xr.Dataset, like: str = "successes") -> xr.DataArray:
    """Return the runs that ended in an error. Older studies did not count them, and give zeros."""
    return study["error_runs"] if "error_runs" in study else xr.zeros_like(study[like], int)


def boundary(sweep: xr.Dataset) -> Iterator[str]:
    """Say where the requirement is met and where it stops being, and first of all any errors."""
    requirements, runs = scenario_of(sweep).requirements, sweep.sizes["run"]
    verdicts, keys = _labels(sweep), [str(key) for key in sweep["verdict"].dims]
    goal = f"{100 * requirements.probability:g}% at {100 * requirements.confidence:g}% confidence"
    if (errors := error_counts(sweep).values).any():
        first = sweep.isel(dict(zip(keys, np.argwhere(errors)[0], strict=True)))
        place = " and ".join(f"`{key}` = {number(float(first[key]))}" for key in keys)
        of = f"{runs:,} runs at {place}"
        yield error_sentence(int(first["error_runs"]), of, first["first_error"].item())
        if (points := np.count_nonzero(errors)) > 1:
            yield f"In all, {errors.sum():,} runs at {points:,} of {errors.size:,} points did so."
    if len(keys) == 1:
        yield f"{goal}, along `{keys[0]}`: {stretches(sweep)}."
        yield from _crossings(sweep, keys[0], requirements.probability)
    else:
        counts = Counter({"met": 0, "inconclusive": 0, "failed": 0})
        counts.update(verdicts.ravel().tolist())
        parts = (f"{count} {name}" for name, count in counts.items())
        yield f"{goal}, over {verdicts.size} points: {', '.join(parts)}."
    if runs < (needed := runs_to_show(requirements.probability, requirements.confidence)):
        yield f"With {runs:,} runs a point it can be ruled out, but showing it takes {needed:,}."


def _labels(sweep: xr.Dataset) -> NDArray[np.str_]:
    """Return the verdicts, with those marked that count an error as a failure."""
    marks = np.where(error_counts(sweep).values > 0, " with errors", "")
    return np.asarray(np.strings.add(sweep["verdict"].values.astype(str), marks))


def stretches(sweep: xr.Dataset) -> str:
    """Name the stretches of equal verdicts in a sweep along one key."""
    parts, places = [], sweep[sweep["verdict"].dims[0]].values
    for verdict, group in groupby(zip(_labels(sweep), places, strict=True), lambda pair: pair[0]):
        first, *rest = (number(place) for _, place in group)
        parts.append(f"{verdict} from {first} to {rest[-1]}" if rest else f"{verdict} at {first}")
    return "; ".join(parts)


def _crossings(sweep: xr.Dataset, key: str, required: float) -> Iterator[str]:
    """Say where the share of successes crosses the requirement. A point is skipped if only its
    errors put it below, since its side is then unknown."""
    enough = sweep["probability"].values >= required
    at_best = (sweep["successes"] + error_counts(sweep)).values / sweep.sizes["run"]
    known = enough | (at_best < required)
    enough, places = enough[known], sweep[key].values[known]
    for index in np.flatnonzero(enough[1:] != enough[:-1])[:2]:
        way = "falls below" if enough[index] else "rises to"
        ends = " and ".join(map(number, places[index : index + 2]))
        yield f"The share of successes {way} {100 * required:g}% between {ends}."


def rarity(estimate: xr.Dataset) -> str:
    """Give the estimate, the bound that the plain runs prove, and what the estimate assumes."""
    probability, lower, upper = (
        float(estimate[name]) for name in ("failure_probability", "lower", "upper")
    )
    flights, confidence = int(estimate["flights"]), 100 * estimate.attrs["confidence"]
    found = (
        f"The probability of failure is estimated at {probability:.2g}, or 1 in "
        f"{number(float(f'{1 / probability:.2g}'))}, from {flights:,} flights. Its {confidence:g}% "
        f"interval is {lower:.2g} to {upper:.2g}."
        if probability
        else f"No failure was reached in {flights:,} flights. Along the margins that were "
        f"followed, the probability of one is estimated to be below {upper:.2g}."
    )
    bound = Context(prec=2, rounding=ROUND_UP).create_decimal(float(estimate["plain_upper_bound"]))
    proven = (
        f"Of the first {estimate.sizes['sample']:,} runs, which are plain Monte Carlo, "
        f"{int(estimate['plain_failures']):,} failed: that proves it is at most {float(bound):g}, "
        f"at {confidence:g}% confidence."
    )
    assumed = (
        "Any lower figure assumes that each way to fail shows in a margin that shrinks gradually, "
        "or becomes common when all errors are scaled up."
    )
    return " ".join([found, proven, assumed])
