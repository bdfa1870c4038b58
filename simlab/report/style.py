"""One look for every figure."""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib
import seaborn as sns
import xarray as xr
from cycler import cycler
from matplotlib.figure import Figure

from simlab.results.formats import plain_name
from simlab.results.storage import write_bytes

# From Okabe and Ito's palette for colour-blind readers. Line styles and markers differ too.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
INK, GREY = "#222222", "#8A8A8A"
LIMIT: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1.2}
FAR = 10_000.0  # metres, from which an axis is labelled in kilometres
WIDTH = 10.0
LONGEST_LABEL = 60  # characters, which is about half of that width

_SETTINGS = {
    **sns.axes_style("whitegrid"),
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY]),
    "font.family": "DejaVu Sans",
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
}

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


@contextmanager
def house_style() -> Iterator[None]:
    """Draw in simlab's own style while this lasts."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a user's own words
        yield


def styled(draw: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Return a drawing function that runs in simlab's own style."""

    @wraps(draw)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        with house_style():
            drawn = draw(*args, **kwargs)
            if isinstance(drawn, Figure):
                in_kilometres(drawn)
            return drawn

    return wrapped


def in_kilometres(figure: Figure) -> None:
    """Label in kilometres each axis of metres that reaches far. Its data stay in metres."""
    for axes in figure.axes:
        for axis in filter(None, (getattr(axes, f"{name}axis", None) for name in "xyz")):
            words = axis.get_label_text()
            if words.endswith((" (m)", "\n(m)")) and max(map(abs, axis.get_view_interval())) >= FAR:
                axis.set_label_text(words.removesuffix("(m)") + "(km)")
                axis.set_major_formatter(lambda metres, _: f"{metres / 1000:g}".replace("-", "−"))


class _NotebookFigure(Figure):
    """A notebook shows a plain figure only once pyplot has started a backend."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


def blank_figure(height: float) -> Figure:
    """Return an empty figure as wide as a page, for a layout that `panels` does not give."""
    return _NotebookFigure(figsize=(WIDTH, height), layout="constrained")


def grid_shape(count: int, most_columns: int = 3) -> tuple[int, int]:
    """Return the rows and columns of the tightest grid."""
    rows = math.ceil(count / most_columns)
    return rows, math.ceil(count / rows)


def panels(count: int, most_columns: int = 3, height: float = 2.7) -> tuple[Figure, list[Any]]:
    """Return exactly `count` axes, on the tightest grid."""
    rows, columns = grid_shape(count, most_columns)
    figure = blank_figure(rows * height + 0.4)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def one_legend(figure: Figure) -> None:
    """Put every label in the figure, once, in a legend beneath it."""
    found: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        found = dict(zip(labels, handles, strict=True)) | found
    if found:
        columns = max(
            1, min(len(found), int(12 * figure.get_figwidth()) // (8 + max(map(len, found))))
        )
        legend = figure.legend(found.values(), found, loc="outside lower center", ncols=columns)
        for line in legend.get_lines():
            line.set_alpha(1.0)


def nothing_to_draw(why: str) -> Figure:
    """Return a figure without axes, which pages show as a sentence."""
    figure = blank_figure(0.6)
    figure.text(0.5, 0.5, why, ha="center", va="center")
    return figure


def plain(text: object, most: int = 40) -> str:
    """Return a user's words, safe from being read as mathematics, and cut to fit."""
    words = "".join(c if c.isprintable() else " " for c in str(text))
    return (words if len(words) <= most else "…" + words[1 - most :]).replace("$", r"\$")


def label(variable: xr.DataArray, words: str | None = None) -> str:
    """Return an axis label: a variable's long name or other words, and its unit."""
    words = words or variable.attrs["long_name"]
    return with_its_unit(plain(words[0].upper() + words[1:], LONGEST_LABEL), variable)


def with_its_unit(words: str, variable: xr.DataArray) -> str:
    """Return the words with a variable's unit in brackets."""
    unit = variable.attrs["units"]
    return f"{words} ({'–' if unit == '1' else plain(unit)})"


def title_of(metric: str) -> str:
    """Return a metric's plain name, with a capital. A scenario key stays as it is typed."""
    words = plain_name(metric)
    return plain(words if "." in metric else words[0].upper() + words[1:], LONGEST_LABEL)


def rendered(figure: Figure, kind: str, dpi: int = 110) -> bytes:
    """Return a figure as the bytes of a PNG or PDF file."""
    buffer = io.BytesIO()
    with house_style():
        figure.savefig(
            buffer,
            format=kind,
            dpi=dpi,
            metadata={"CreationDate": None} if kind == "pdf" else {"Software": None},
        )
    return buffer.getvalue()


def save(figure: Figure, stem: Path) -> bytes:
    """Write the figure as PNG and PDF, and return the PNG."""
    image = rendered(figure, "png")
    write_bytes(stem.with_name(f"{stem.name}.png"), image)
    figure.set_layout_engine("none")  # it is laid out now, which is most of the work
    write_bytes(stem.with_name(f"{stem.name}.pdf"), rendered(figure, "pdf", dpi=200))
    return image
