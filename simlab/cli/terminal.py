"""What commands print. Users' text is shown as text: no markup, and no control codes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from simlab.results.formats import Table


def _harmless(text: str, stream: TextIO) -> str:
    shown = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "") -> None:
    """Print a line to standard output."""
    print(_harmless(text, sys.stdout), flush=True)


def complain(text: str) -> None:
    """Print a line to standard error."""
    print(_harmless(text, sys.stderr), file=sys.stderr)


def show(table: Table) -> None:
    """Print a table with its columns aligned."""
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    for row in rows:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Show a progress bar, and yield the function that updates it with the runs done and the
    total."""
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "runs",
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    bar = progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=4)
    task, counts = bar.add_task("runs"), list[int]()

    def update(done: int, total: int) -> None:
        if len(counts) < 2 and done not in counts:
            # The clock starts anew at the first run that is flown, so that compiling is left out.
            counts.append(done)
            bar.reset(task, completed=done, total=total)
        bar.update(task, completed=done, total=total)
        bar.start()  # only once there is something to fly

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
