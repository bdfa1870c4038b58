"""init."""

import shlex
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

import typer

from simlab.cli.arguments import Settings, require_writable
from simlab.cli.terminal import say
from simlab.support.errors import InputError
from simlab.support.paths import expanded

_C_FILES = ("simlab.h", "fsw.c", "Makefile")
_C_TABLE = {"library": "libfsw.so", "rate": 200.0, "options": {"cruise_height": 3.0}}


def init(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="A shipped scenario, or a name for a copy of mars, or with --software of hop.",
        ),
    ],
    out: Annotated[Path | None, typer.Option(help="The file to write. Default: NAME.toml.")] = None,
    settings: Settings = None,
    software: Annotated[
        str | None,
        typer.Option(metavar="c", help="Also write example flight software that lands a hop."),
    ] = None,
) -> None:
    """Write a commented copy of a shipped scenario, to edit."""
    if software is not None and software.lower() != "c":
        raise InputError(f"--software {software}: the one example is c.")
    from simlab.flight.software.library import STARTER
    from simlab.results.storage import write_bytes
    from simlab.scenario import load
    from simlab.scenario.files import SHIPPED, parse_setting, shipped_names
    from simlab.scenario.writing import as_toml

    stem = name.removesuffix(".toml")
    stem = stem.lower() if stem.lower() in shipped_names() else stem
    if (
        stem not in shipped_names()
        and out is None
        and (near := get_close_matches(stem, shipped_names(), 1, 0.75))
    ):
        raise InputError(
            f"No scenario {stem!r} is shipped. Did you mean {near[0]}? For a file of that name: "
            f"simlab init {near[0]} --out {stem}.toml"
        )
    is_new, usual = stem not in shipped_names(), "hop" if software else "mars"
    source = SHIPPED / f"{usual if is_new else stem}.toml"
    path = out or expanded(f"{name.removesuffix('.toml')}.toml")
    require_writable(path, ".toml")
    if path.exists():
        raise InputError(f"{path} already exists. Move it, or choose another name with --out.")
    sources = {path.parent / file: (STARTER / file).read_bytes() for file in _C_FILES if software}
    for file, content in sources.items():
        if file.exists() and (not file.is_file() or file.read_bytes() != content):
            raise InputError(
                f"{file} already exists. Move it, or choose another folder with --out."
            )
    heading = [line for line in source.read_text("utf-8").splitlines() if line.startswith("#")]
    heading.append("# A key that is commented out shows its default; ... means that it has none.\n")
    given = dict(map(parse_setting, settings or []))
    loaded = load(source, (_with_software(is_new) if software else {}) | given)
    write_bytes(path, ("\n".join(heading) + as_toml(loaded, True)).encode())
    tables = [table for table in loaded.loaded.aero if (SHIPPED / table).is_file()]
    copies = {path.parent / table: table for table in tables if not (path.parent / table).exists()}
    for copy, table in copies.items():
        write_bytes(copy, (SHIPPED / table).read_bytes())
    for copy in copies:
        say(f"Wrote {copy}, its aerodynamic table.")
    for file, content in sources.items():
        write_bytes(file, content)
    if not software:
        say(f"Wrote {path}, a copy of {source.stem}. Edit it, then try: simlab solve {path}")
        return
    say(f"Wrote {path}, a copy of {source.stem}{' with an IMU and a fix' * is_new}.")
    say(f"Wrote {', '.join(map(str, sources))}: flight software for a small lander's hop.")
    elsewhere = f" -C {shlex.quote(str(path.parent))}" * (path.parent != Path())
    say(f"Try: make{elsewhere}, and then simlab fly {shlex.quote(str(path))} --out flight.nc")


def _with_software(is_new: bool) -> dict[str, Any]:
    """Return the keys that fly the example. A new scenario gets sensors for it to navigate by."""
    from simlab.scenario import load

    sensors = load("hop-hardware").model_dump(mode="json", exclude_unset=True)["sensors"]
    added = {"sensors": {name: sensors[name] for name in ("imu", "fix")}} if is_new else {}
    return {"guidance": None, "software": _C_TABLE, **added}
