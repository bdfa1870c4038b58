"""The disk cache of compiled code.

numba's own checks only the file that defines a function, so after an upgrade it could run the old
equations of motion inside an unchanged caller. Here each entry is named after the source of every
file that the function's module imports, at any remove, and after the processor and the compiler.
There is no second place to look: where the folder cannot be used, the code is compiled again.
"""

import hashlib
import os
import pickle
import re
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, serialize
from numba.core.registry import cpu_target

import simlab

FOLDER = Path(
    os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("simlab")
).expanduser()

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(
    r"^from (simlab[\w.]*) import (\([^)]*|.*)|^import (simlab[\w.]*)", re.MULTILINE
)
_TICK = 0.016  # seconds by which a file's time can lag the clock
_CHECKSUM = hashlib.sha256().digest_size
_modules: set[str] = set()  # those with a cached function


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _files() -> dict[str, Path]:
    files = {
        ".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts): file
        for file in _PACKAGE.rglob("*.py")
    }
    return {name.removesuffix(".__init__"): file for name, file in files.items()}


@cache
def _source(module: str) -> tuple[bytes, set[str]]:
    """A digest of one of the package's files, and the others that it imports."""
    text, imported = _files()[module].read_bytes(), set()
    for home, names, whole in _IMPORT.findall(text.decode()):
        imported |= {home, whole, *(f"{home}.{name}" for name in re.findall(r"\w+", names))}
    return hashlib.sha256(text).digest(), imported & _files().keys()


@cache
def reached_from(module: str) -> list[str]:
    """It, and every module that its imports lead to."""
    reached, waiting = {module}, [module]
    while waiting:
        new = _source(waiting.pop())[1] - reached
        reached, waiting = reached | new, [*waiting, *new]
    return sorted(reached)


@cache
def stamp(module: str) -> str:
    """Of everything that a module's compiled code can depend on."""
    tools = numba.__version__, llvmlite.__version__, np.__version__, sys.version
    options = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
    options = [each for each in options if each[0] not in ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")]
    processor = cpu_target.target_context.codegen().magic_tuple()
    sources = [_source(each)[0] for each in reached_from(module)]
    return _digest(module, str(_PACKAGE), sources, tools, options, processor)


def stamp_of_all() -> str:
    """Of every compiled module that has been imported."""
    return _digest(*sorted(map(stamp, _modules)))


def _is_as_imported(module: str) -> bool:
    """False once a file has changed under this process, as by an upgrade beside an open notebook.
    The code in memory may then be older than the files that make the stamp, or newer."""
    try:
        files, now = [_files()[each].stat() for each in reached_from(module)], time.time()
    except (OSError, KeyError):
        return False
    changes = (each for file in files for each in (file.st_mtime, file.st_ctime))
    return not any(simlab._IMPORTED_AT - _TICK <= each <= now for each in changes)


@cache
def _say_once(cause: str | None) -> None:
    print(
        f"Compiled code cannot be kept in {FOLDER} ({cause}), so the next start will be as slow. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to.",
        file=sys.stderr,
    )


class Cache(caching.NullCache):  # type: ignore[misc]
    """Of one function: a file for each signature, which appears whole or not at all."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__qualname__
        _modules.add(self._module)

    def _file(self, signature: Any) -> Path:
        return FOLDER / stamp(self._module) / f"{self._name}-{_digest(signature)}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        if not _is_as_imported(self._module):
            return None
        try:
            content = self._file(signature).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM], content[_CHECKSUM:]
        if checksum != hashlib.sha256(payload).digest():  # damaged, as by a power cut
            return None
        context.refresh()
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals or not _is_as_imported(self._module):
            return
        file, payload = self._file(signature), serialize.dumps(compiled._reduce())
        scratch = file.with_name(f".{uuid.uuid4().hex}")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
            scratch.replace(file)
        except OSError as error:
            _say_once(error.strerror)
            with suppress(OSError):
                scratch.unlink()
