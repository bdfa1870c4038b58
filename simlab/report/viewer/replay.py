"""A flight's 3-D replay as a page of its own, or in a notebook."""

import html
from pathlib import Path

import xarray as xr

from simlab.report.rendering import page_from
from simlab.report.viewer.events import events_of
from simlab.report.viewer.scene import result_in_words, scene_of
from simlab.results.formats import Table, with_unit
from simlab.results.storage import scenario_of, write_bytes
from simlab.support.errors import InputError
from simlab.support.paths import expanded

NOTEBOOK_HEIGHT = 860  # pixels


class Replay:
    """One offline page. A notebook shows it, and `save` writes it."""

    def __init__(self, page: str) -> None:
        self._page = page

    def save(self, path: str | Path) -> None:
        """Write the page as an HTML file."""
        write_bytes(expanded(path), self._page.encode(errors="replace"))

    def _repr_html_(self) -> str:
        return (
            f'<iframe sandbox="allow-scripts" srcdoc="{html.escape(self._page)}" '
            f'title="3-D replay" width="100%" height="{NOTEBOOK_HEIGHT}" style="border: 0">'
            "</iframe>"
        )


def view(flight: xr.Dataset) -> Replay:
    """Return the 3-D replay of a flight from `simlab.fly`, `simlab.replay` or a `Simulation`."""
    if (kind := flight.attrs.get("kind")) != "flight":
        raise InputError(
            f"A replay needs the record of one flight, and this holds {kind or 'something else'}. "
            "Write one with simlab fly --out, or give a campaign's folder and a run."
        )
    if not can_be_watched(flight):
        raise InputError(f"The flight ended before its first step. {result_in_words(flight)}")
    run = f", run {flight.attrs['run']}" if "run" in flight.attrs else ""
    title = scenario_of(flight).name + run
    page = page_from(
        "replay.html",
        title=title,
        result=result_in_words(flight),
        events=event_table(flight),
        scenes={"flights": [scene_of(flight, title)], "cloud": []},
    )
    return Replay(page)


def can_be_watched(flight: xr.Dataset) -> bool:
    """Return whether a flight got as far as its first step."""
    return flight.sizes["time"] > 1 and flight["time"].item(-1) > flight["time"].item(0)


def event_table(flight: xr.Dataset) -> Table:
    """Return a flight's events as a table."""
    unit = flight["time"].attrs["units"]
    rows = [[with_unit(round(each.time, 3), unit), each.words] for each in events_of(flight)]
    return Table(["Time", "Event"], rows)
