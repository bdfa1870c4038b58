"""Writing what a command made, and saying so."""

from pathlib import Path
from typing import TYPE_CHECKING

from simlab.cli.terminal import say
from simlab.wording import with_unit

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def value_of(dataset: "xr.Dataset", name: str) -> str:
    """A scalar with its unit, or the last value of a series."""
    return with_unit(float(dataset[name].values.flat[-1]), dataset[name].attrs["units"])


def write_result(dataset: "xr.Dataset", path: Path, along: str) -> None:
    from simlab.storage import flattened, write_dataset, write_table

    if path.suffix.lower() == ".csv":
        write_table(flattened(dataset, along), path)
    else:
        write_dataset(dataset, path)
    say(f"Wrote {path}")


def write_figure(figure: "Figure", path: Path) -> None:
    from simlab.report.style import rendered
    from simlab.storage import write_bytes

    write_bytes(path, rendered(figure, path.suffix.lower()[1:]))
    say(f"Wrote {path}")
