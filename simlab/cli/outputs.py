"""Writing what a command made, and saying so."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from simlab.cli.terminal import complain, say
from simlab.results.formats import with_unit
from simlab.support.errors import INTERNAL_ERROR_STATUS, REPORT_IT

if TYPE_CHECKING:
    import xarray as xr

    from simlab.scenario import Scenario

MOST_WINDS = 10  # files to describe on the terminal


def value_of(dataset: "xr.Dataset", name: str) -> str:
    """Return a scalar with its unit, or the last value of a series."""
    return with_unit(float(dataset[name].values.flat[-1]), dataset[name].attrs["units"])


class Outputs:
    """Files to write. A command writes them all before it prints anything."""

    def __init__(self) -> None:
        self._writers: dict[Path, Callable[[], object]] = {}

    def add(self, path: Path | None, write: Callable[[Path], object]) -> None:
        """Note a file to write, unless its path is None."""
        if path is not None:
            self._writers[path] = partial(write, path)

    def add_result(self, path: Path | None, dataset: "xr.Dataset", along: str) -> None:
        """Note a dataset to write as NetCDF, or as a CSV table along one dimension."""
        from simlab.results.storage import flattened, write_dataset, write_table

        if path is not None and path.suffix.lower() == ".csv":
            self.add(path, partial(write_table, flattened(dataset, along)))
        else:
            self.add(path, partial(write_dataset, dataset))

    def add_figure(self, path: Path | None, name: str, drawn_from: object) -> None:
        """Note a figure to write, by its name in `simlab.report`, which is slow to import."""

        def write(path: Path) -> None:
            from simlab import report
            from simlab.report.style import rendered
            from simlab.results.storage import write_bytes

            write_bytes(path, rendered(getattr(report, name)(drawn_from), path.suffix.lower()[1:]))

        self.add(path, write)

    def write(self) -> None:
        """Write all the files."""
        from simlab.results.storage import write_each

        write_each(*self._writers.values())

    def announce(self) -> None:
        """Say which files were written."""
        for path in self._writers:
            say(f"Wrote {path}")


def exit_on_internal_error(reason: str) -> None:
    """Exit with the status of an internal error, given the reason of a run that met one."""
    if reason:
        complain(f"A run ended in an {reason}\n{REPORT_IT}")
        raise typer.Exit(INTERNAL_ERROR_STATUS)


def say_winds(lines: Sequence[str]) -> None:
    """Say how the first few wind files were read."""
    for line in lines[:MOST_WINDS]:
        say(line)
    if len(lines) > MOST_WINDS:
        say(f"The report describes {len(lines) - MOST_WINDS:,} more wind files.")


def say_aero_tables(scenario: "Scenario", kind: str) -> None:
    """Say how each table behind a result of some `kind` was read."""
    from simlab.scenario.aero_lines import aero_lines

    lines = aero_lines(scenario, kind)
    for line in lines[:MOST_WINDS]:
        say(line)
    if len(lines) > MOST_WINDS:
        say(f"{len(lines) - MOST_WINDS:,} more aerodynamic tables were read.")


def warn_of_unused_settings(scenario: "Scenario", settings: list[str] | None, flies: bool) -> None:
    """Warn of each --set that is for a plan if the command flies, or for a flight if not."""
    from simlab.scenario.files import parse_setting
    from simlab.scenario.inert import warn_of_unused_overrides

    warn_of_unused_overrides(scenario, dict(map(parse_setting, settings or [])), flies)


def preview_winds(scenario: "Scenario") -> None:
    """Say how the files were read, so that a long campaign on a misread one can be stopped."""
    from simlab.scenario.winds import wind_lines

    say_aero_tables(scenario, "runs")
    for line in wind_lines(scenario, "runs")[:MOST_WINDS] if sys.stderr.isatty() else ():
        complain(line)
