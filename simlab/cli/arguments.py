"""The arguments that several commands share."""

import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simlab.support.errors import InputError
from simlab.support.paths import expanded

if TYPE_CHECKING:
    from simlab.scenario import Scenario

ScenarioName = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A TOML file, or a shipped scenario such as mars, booster or paper.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="TABLE.KEY=VALUE",
        help="Change a value; may be repeated. The value none removes a key.",
    ),
]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A campaign folder.")]
FigurePath = Annotated[
    Path | None, typer.Option("--figure", help="Draw the figure to this .png or .pdf file.")
]
PageFolder = Annotated[
    Path | None, typer.Option(help="Write a page, its figure and its data to this folder.")
]
Runs = Annotated[int | None, typer.Option(help="Instead of campaign.runs.")]
Seed = Annotated[int | None, typer.Option(help="Instead of campaign.seed.")]
Jobs = Annotated[int | None, typer.Option(help="Worker processes. Default: one for each core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Fly on this Dask cluster instead.")
]


def with_paths_expanded(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command with a leading ~ expanded in each of its paths."""

    def expand(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(expand, value))
        return expanded(value) if isinstance(value, Path) else value

    @wraps(command)
    def call(**arguments: Any) -> None:
        command(**{name: expand(value) for name, value in arguments.items()})

    return call


def scenario_from(name: str, settings: list[str] | None, **campaign: Any) -> "Scenario":
    """Load a scenario with a command's `--set` values, and any runs and seed."""
    from simlab.scenario import load
    from simlab.scenario.files import parse_setting

    given = {f"campaign.{key}": value for key, value in campaign.items() if value is not None}
    return load(name, dict(map(parse_setting, settings or [])) | given)


def require_writable(path: Path | None, *suffixes: str) -> None:
    """Check an output before the work that fills it. Without suffixes, it is a folder."""
    if path is None:
        return
    if suffixes and (path.suffix.lower() not in suffixes or path.is_dir()):
        raise InputError(f"{path}: give a file name that ends in {' or '.join(suffixes)}.")
    nearest = next(
        each for each in (path, *path.absolute().parents)[bool(suffixes) :] if each.exists()
    )
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write {path}: {nearest} is not a folder that you may write to.")
