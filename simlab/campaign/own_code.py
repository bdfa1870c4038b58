"""The user's own modules that a campaign flies, and a digest of each.

They are the modules that the scenario names, and those that their import statements lead to,
short of the standard library, simlab and other installed packages. Finding them runs none of them.
"""

import ast
import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import resolve_name, spec_from_file_location
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

from simlab.flight.software.flying import digests_of
from simlab.scenario import Scenario
from simlab.scenario.phases import in_phases
from simlab.support.errors import InputError
from simlab.support.imports import search_the_working_folder

_INSTALLED = {"site-packages", "dist-packages"}


class OwnCode(NamedTuple):
    """The objects that a scenario names, and the modules that they come from."""

    laws: tuple[str, ...]  # every one that a run may fly
    others: tuple[tuple[str, str], ...]  # constraints, effects and the like, each with its key
    modules: dict[str, str]  # the digest of each
    files: dict[str, str]  # and of the flight software's library and files

    @property
    def digests(self) -> dict[str, str]:
        """Those of the modules and the files together."""
        return self.modules | self.files


def own_code(scenario: Scenario) -> OwnCode:
    """Return the user's code that a scenario names, as it is on disk now, whatever has been
    imported."""
    drawn = scenario.dispersions.get("guidance.law")
    laws = tuple(dict.fromkeys([scenario.guidance.law, *((drawn and drawn.choice) or ())]))
    others = {name: "limits.custom" for each in in_phases(scenario) for name in each.limits.custom}
    others |= {each.model: f"effects.{name}.model" for name, each in scenario.effects.items()}
    others |= {function: f"metrics.{name}" for name, function in scenario.metrics.items()}
    if software := scenario.software:
        laws = ()
        others |= {software.python: "software.python"} if software.python else {}
    drawn = scenario.dispersions.get("planner.cost")
    others |= dict.fromkeys(
        filter(None, [scenario.planner.cost, *((drawn and drawn.choice) or ())]), "planner.cost"
    )
    waiting = [name.partition(":")[0] for name in (*laws, *others) if ":" in name]
    named, seen, digests = {name.partition(".")[0] for name in waiting}, set(), {}
    _clear_import_caches()
    while waiting:
        module = waiting.pop()
        top = module.partition(".")[0]
        if module in seen or top == "simlab" or top in sys.stdlib_module_names:
            continue
        seen.add(module)
        waiting += filter(None, [module.rpartition(".")[0]])
        spec = _spec(module)
        if spec is None or (source := _source(spec)) is None:
            continue
        if top in named or not _INSTALLED & set(Path(str(spec.origin)).parts):
            digests[module] = _digest(source)
            is_package = spec.submodule_search_locations is not None
            waiting += _imported_by(module if is_package else module.rpartition(".")[0], source)
    return OwnCode(laws, tuple(others.items()), dict(sorted(digests.items())), digests_of(scenario))


def changed(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Return the modules and files whose digests differ."""
    return sorted(name for name in {*before, *now} if before.get(name) != now.get(name))


def pin(digests: Mapping[str, str]) -> None:
    """Have this process import exactly these modules, even if their files change later."""
    _clear_import_caches()
    specs = {}
    for module, digest in digests.items():
        spec = _spec(module)
        if spec is None or (source := _source(spec)) is None:
            raise InputError(
                f"it has no module {module}. Install it there, or put it on PYTHONPATH or in the "
                "working folder."
            )
        if _digest(source) != digest:
            raise InputError(
                f"its {spec.origin} is not the module {module} that the campaign started with. "
                "Make it the same, or fly the new code into a new folder."
            )
        if isinstance(spec.loader, SourceFileLoader):
            loader = _Pinned(module, spec.loader.path, source)
            specs[module] = spec_from_file_location(module, loader.path, loader=loader)
    sys.meta_path.insert(0, _Finder(specs))


class FileWatch:
    """Checks that the flight software's files stay those that a campaign started with."""

    def __init__(self, scenario: Scenario, digests: Mapping[str, str]) -> None:
        self._scenario, self._digests = scenario, digests
        self._paths = [scenario.path_of(name) for name in digests]
        self._seen: object = None

    def require_unchanged(self) -> None:
        """Raise `InputError` if one differs. They are read again only after a write."""
        with suppress(OSError):
            now = [
                (s.st_ino, s.st_size, s.st_ctime_ns, s.st_mtime_ns)
                for s in map(Path.stat, self._paths)
            ]
            if now == self._seen:
                return
            self._seen = now
        if names := changed(self._digests, digests_of(self._scenario)):
            self._seen = None
            raise InputError(
                f"{self._scenario.path_of(names[0])} is not the file that the campaign started "
                "with. Make it the same, or fly the new code into a new folder."
            )


class _Pinned(SourceFileLoader):
    """It ignores cached bytecode, which misses an edit that keeps a file's size and second."""

    def __init__(self, module: str, path: str, source: bytes) -> None:
        super().__init__(module, path)
        self._source = source

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._source, self.path, "exec", dont_inherit=True)


class _Finder:
    def __init__(self, specs: Mapping[str, ModuleSpec | None]) -> None:
        self._specs = specs

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return self._specs.get(fullname)


def _clear_import_caches() -> None:
    search_the_working_folder()
    invalidate_caches()


def _spec(module: str) -> ModuleSpec | None:
    """`importlib.util.find_spec` would import the packages above it."""
    top, *rest = module.split(".")
    spec = next(filter(None, (finder.find_spec(top, None) for finder in sys.meta_path)), None)
    for name in rest:
        folders = list(spec.submodule_search_locations or ()) if spec else []
        spec = PathFinder.find_spec(name, folders) if folders else None
    return spec


def _source(spec: ModuleSpec) -> bytes | None:
    """None for a module without a file."""
    with suppress(OSError, AttributeError):
        if spec.has_location:
            return bytes(spec.loader.get_data(spec.origin))  # type: ignore[union-attr]
    return None


def _digest(source: bytes) -> str:
    """A checkout on Windows differs from one elsewhere only in its line ends."""
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]


def _imported_by(package: str, source: bytes) -> Iterator[str]:
    """What may be modules, wherever in the file they are imported."""
    with suppress(SyntaxError, ValueError):  # compiled, or broken, which its import then says
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    home = resolve_name("." * node.level + (node.module or ""), package)
                    yield from (f"{home}.{alias.name}" for alias in node.names)
