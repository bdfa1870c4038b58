"""Choosing one of the soundings or forecast hours in a file, by `plant.wind_time`."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from pathlib import Path

from simlab.support.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LISTED = 4  # times in a message, before it gives only the first and the last


def iso_time(year: str, month: str, day: str, hour: str) -> str:
    """Return a time in ISO form, or nothing if it is none. The month is a number or an English
    name."""
    with suppress(ValueError):
        number = int(month) if month.isdigit() else 1 + _MONTHS.index(month[:3].lower())
        return datetime(int(year), number, int(day), int(hour)).isoformat(timespec="minutes")
    return ""


def chosen(
    path: Path | str, times: Sequence[str], wanted: str | None, what: str, zone: tzinfo = UTC
) -> int:
    """Return the index of the profile to use.

    `zone` is that of any time that does not give its own.
    """
    instant = _instant(wanted or "", zone)
    found = [index for index, time in enumerate(times) if time and _instant(time, zone) == instant]
    if len(times) == 1 and wanted and times[0] and not found:
        warnings.warn(f"{path} is for {times[0]}, and not plant.wind_time.", stacklevel=2)
    if len(times) == 1 or len(found) == 1:
        return found[0] if found else 0
    holds = f"{path} holds {len(times):,} {what}"
    if found or not all(times) or len(set(times)) == 1:
        raise InputError(f"{holds}, and their times do not tell them apart. Keep one in each file.")
    listed = ", ".join(times) if len(times) <= _LISTED else f"{times[0]} to {times[-1]}"
    lacks = f", but none is for {wanted}" if wanted else ""
    raise InputError(
        f'{holds} ({listed}){lacks}. Choose one, as with plant.wind_time = "{times[0]}", or keep '
        "one in each file."
    )


def _instant(text: str, zone: tzinfo) -> datetime | str:
    """Text that is no ISO 8601 or Unix time is compared as text."""
    text = text.strip().upper()
    with suppress(ValueError, OverflowError, OSError):
        if text.isdigit() and len(text) >= 9:
            return datetime.fromtimestamp(int(text), UTC)
        time = datetime.fromisoformat(text)
        return time if time.tzinfo else time.replace(tzinfo=zone)
    return text
