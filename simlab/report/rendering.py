"""Pages from their templates. Every value is escaped, and only simlab's own script may run."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from simlab._version import __version__
from simlab.report.style import save
from simlab.results.storage import write_bytes

Placed = dict[str, Any]

_SCRIPTS = ("vectors", "flight", "camera", "vehicle", "scene", "charts", "player", "footprint")
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("simlab.report"), autoescape=True, undefined=jinja2.StrictUndefined
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


@cache
def _script() -> dict[str, str]:
    folder = files("simlab.report") / "scripts"
    text = '"use strict";\n' + "".join((folder / f"{n}.js").read_text("utf-8") for n in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
    return {"text": text, "digest": digest}


def page_from(template: str, **values: Any) -> str:
    """Return an HTML page."""
    return _TEMPLATES.get_template(template).render(version=__version__, script=_script(), **values)


def write_page(path: Path, template: str, **values: Any) -> Path:
    """Write an HTML page from a template, and return its path."""
    write_bytes(path, page_from(template, **values).encode(errors="replace"))
    return path


def placed(figure: Figure, stem: Path) -> Placed:
    """Save a figure, and return what a page needs of it: the image, or why there is none.

    For each panel it also gives the edges, as shares of the image and then in the data's units.
    """
    if not figure.axes:
        for suffix in (".png", ".pdf"):
            stem.with_suffix(suffix).unlink(missing_ok=True)
        return {"image": "", "why_not": figure.texts[0].get_text(), "panels": []}
    image = base64.b64encode(save(figure, stem)).decode()
    panels = [
        [*map(float, (*each.get_position().extents, *each.viewLim.extents))] for each in figure.axes
    ]
    return {"image": image, "why_not": "", "panels": panels}
