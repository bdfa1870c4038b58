"""Results in words and rows, the same for the terminal and for pages."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"


def percent(share: float, rounding: Any = math.floor) -> str:
    """Rounded away from the claim that a bound makes."""
    return f"{rounding(round(share * 1e5, 6)) / 1e3:g}%"


def with_unit(value: float | None, unit: str) -> str:
    text = number(value)
    return text if unit == "1" or text == "–" else f"{text} {unit}"


def headline(summary: Mapping[str, Any]) -> str:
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


def verdict_table(summary: Mapping[str, Any], units: Mapping[str, str]) -> Table:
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
                name,
                ", ".join(limits),
                with_unit(each["worst"], unit) if limits else "",
                f"{each['successes']:,}/{each['runs']:,}",
                percent(each["probability_lower_bound"]),
                percent(each["probability_upper_bound"], math.ceil),
                each["verdict"],
            ]
        )
    return Table(
        ["Requirement", "Limit", "Worst", "Passed", "At least", "At most", "Verdict"], rows
    )


def markdown(table: Table) -> str:
    rows = (table.header, ["---"] * len(table.header), *table.rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
