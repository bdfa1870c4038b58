"""Results in words and rows, the same for the terminal and for pages."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from simlab.results.quantities import MARGINS, is_metric, quantity

# Where the description in a result file is a definition, and does not serve as a name
_SHORT_NAMES = {
    "descent_speed": "descent speed at touchdown",
    "lateral_speed": "lateral speed at touchdown",
    "tilt_deg": "tilt at touchdown",
    "rate_deg": "body rate at touchdown",
    "impulse": "impulse",
    "impact_speed": "impact speed",
    "within_limits": "within limits",
    "pad_out_of_reach": "pad out of reach",
    "phases_unfinished": "unfinished phases",
    "tipped_over": "tipped over",
    "stroke_exceeded": "leg stroke exceeded",
    "not_at_rest": "not at rest",
    "diverted": "diverted",
    "thrust_failed": "thrust failed",
    "solves": "guidance solves",
    "subproblems": "convex subproblems",
    "solver_fallbacks": "solver fallbacks",
    "gimbal_saturated": "share on the gimbal's stop",
    "gimbal_rate_saturated": "share at the gimbal rate limit",
    "thrust_saturated": "share at a thrust limit",
    "torque_saturated": "share at a torque limit",
    "outside_aero_table": "share outside the aerodynamic table",
    "no_plan": "no plan",
    "out_of_propellant": "out of propellant",
}


class Table(NamedTuple):
    """A table of text, for the terminal or a page."""

    header: list[str]
    rows: list[list[str]]


def number(value: float | None, digits: int = 4) -> str:
    """Return a number to so many significant digits, or a dash for NaN."""
    if value is None or math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"


def percent(share: float, rounding: Any = math.floor) -> str:
    """Return a share as a percentage, rounded away from the claim that a bound makes."""
    return f"{rounding(round(share * 1e5, 6)) / 1e3:g}%"


def with_unit(value: float | None, unit: str, digits: int = 4) -> str:
    """Return a number with its unit."""
    text = number(value, digits)
    return text if unit == "1" or text == "–" else f"{text} {unit}"


def plain_name(name: str) -> str:
    """Return a metric or an outcome in words.

    Any other name, such as a scenario key, stays as typed.
    """
    if name in _SHORT_NAMES:
        return _SHORT_NAMES[name]
    return quantity(name).long_name if is_metric(name) else name


def crashed_at(speed: float, unit: str) -> str:
    """Return the words for a crash at this speed."""
    return f"crashed at {number(speed, 3)} {unit}"


def left_the_table(share: float, qualifier: str = "") -> str:
    """Return the words for a flight that spent a share of its time outside its aerodynamic
    table."""
    return (
        f"left aero.table, for {qualifier}{number(100 * share, 2)}% of the flight, and the table's "
        "nearest values stood in. Extend it to the Mach numbers and angles that are flown."
    )


def limit_name(margin: str) -> str:
    """Return the name of the limit that a margin is to."""
    words = quantity(margin).long_name.removeprefix("margin to ")
    return words.removesuffix(" limit") + " limit" if margin in MARGINS else words


def limit_sentence(summary: Mapping[str, Any]) -> str:
    """Say which limits the runs violated, how often, and by how much."""
    violated = [
        f"{limit_name(name)} in {each['runs_beyond']:,}, by {_excess(each)}"
        for name, each in summary["limits"].items()
        if each["runs_beyond"]
    ]
    if not violated:
        return "No run violated a limit."
    count = f"{summary['runs_beyond_limits']:,} of {summary['runs']:,} runs"
    return f"{count} violated a limit: {'; '.join(violated)}."


def _excess(limit: Mapping[str, Any]) -> str:
    worst = with_unit(limit["worst_excess"], limit["units"], 3)
    if limit["runs_beyond"] == 1:
        return worst
    return f"up to {worst} (median {number(limit['median_excess'], 3)})"


def outcome_sentence(summary: Mapping[str, Any]) -> str:
    """Count the outcomes as the files do, where a crash with propellant left is a touchdown."""
    crashed = summary["crashes"]["touchdowns"]
    among = {"touchdown": f" ({crashed} of them crashed)" * (crashed > 0)}
    counts = (f"{n} {name}{among.get(name, '')}" for name, n in summary["outcomes"].items() if n)
    return f"Outcomes: {', '.join(counts)}"


def crash_sentence(summary: Mapping[str, Any]) -> str:
    """Say how many runs crashed, and how fast. It is empty if none did."""
    crashes = summary["crashes"]
    if not crashes["runs"]:
        return ""
    worst, least = (with_unit(crashes[k], crashes["units"], 3) for k in ("worst_speed", "above"))
    dry = crashes["runs"] - crashes["touchdowns"]
    return (
        f"{crashes['runs']:,} of {summary['runs']:,} runs crashed, at up to {worst}"
        f"{f', {dry:,} of them out of propellant' if dry else ''}. "
        f"A crash is any impact above {least}."
    )


def waypoint_sentence(summary: Mapping[str, Any]) -> str:
    """Say how far the runs missed their waypoints. It is empty for a scenario with none."""
    if (misses := summary.get("waypoint_miss")) is None:
        return ""
    reached, runs = misses["runs"], summary["runs"]
    if not reached:
        return "No run got as far as the last waypoint."
    median, worst = (with_unit(misses[name], misses["units"], 3) for name in ("median", "worst"))
    others = f" {runs - reached:,} of {runs:,} runs did not get as far as the last one."
    others = others if reached < runs else ""
    return f"Waypoints were missed by up to {worst} (median {median}).{others}"


def headline(summary: Mapping[str, Any]) -> str:
    """Return a campaign's verdict in a sentence or two."""
    goal = f"{100 * summary['probability']:g}% at {100 * summary['confidence']:g}% confidence"
    count = f"{summary['successes']:,} of {summary['runs']:,} runs succeeded"
    if not summary["complete"]:
        return f"Partial: {count}, of {summary['planned_runs']:,} planned."
    if summary["verdict"] == "met":
        return f"Met: {count}, which shows {goal}."
    if summary["verdict"] == "failed":
        return f"Failed: {count}, which rules out {goal}."
    needed = summary["runs_needed"]
    return f"Inconclusive: {count}. Showing {goal} takes {needed:,} more runs, if none fails."


def verdict_table(
    summary: Mapping[str, Any], units: Mapping[str, str], named: Callable[[str], str] = str
) -> Table:
    """Return a table of the verdict on each requirement.

    A page gives `plain_name` as `named`. The terminal keeps the variables' names, for scripts to
    read.
    """
    rows = []
    for name, each in (*summary["requirements"].items(), ("all together", summary)):
        unit = units.get(name, "1")
        limits = [
            f"{sign} {with_unit(each[end], unit)}"
            for end, sign in (("min", ">="), ("max", "<="))
            if end in each
        ]
        rows.append(
            [
                named(name),
                ", ".join(limits),
                with_unit(each["worst"], unit) if limits else "",
                f"{each['successes']:,}/{each['runs']:,}",
                percent(each["probability_lower_bound"]),
                percent(each["probability_upper_bound"], math.ceil),
                each["verdict"],
            ]
        )
    header = ["Requirement", "Limit", "Worst", "Passed", "At least", "At most", "Verdict"]
    ids = [each.get("id", "") for each in (*summary["requirements"].values(), summary)]
    if any(ids):
        return Table([*header, "ID"], [[*row, id] for row, id in zip(rows, ids, strict=True)])
    return Table(header, rows)


def markdown(table: Table) -> str:
    """Return a table as Markdown."""
    rows = (table.header, ["---"] * len(table.header), *table.rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
