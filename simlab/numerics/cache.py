"""The disk cache of compiled code.

numba's own checks only the file that defines a function, so after an upgrade it could run the old
equations of motion inside an unchanged caller. Here each entry is named after its `stamp`, its
argument types, the processor and the compiler. There is no second place to look: where the folder
cannot be used, the code is compiled again.
"""

import hashlib
import pickle
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, compiler, serialize, sigutils
from numba.core.registry import cpu_target

from simlab.numerics.stamps import COMPILER, FOLDER, digest, stamp
from simlab.numerics.structs import layout_of

_CHECKSUM = hashlib.sha256().digest_size


@cache
def _folder() -> Path:
    return FOLDER / digest(COMPILER, cpu_target.target_context.codegen().magic_tuple())


@cache
def _say_once(cause: str | None) -> None:
    print(
        f"Compiled code cannot be kept in {FOLDER} ({cause}), so the next start will be as slow. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to.",
        file=sys.stderr,
    )


class Cache(caching.NullCache):  # type: ignore[misc]
    """Of one function: a file for each signature, which appears whole or not at all."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def _file(self, signature: Any) -> Path:
        layouts = [layout_of(each) for each in sigutils.normalize_signature(signature)[0]]
        return _folder() / f"{self._function.__name__}-{digest(stamp(self._function), layouts)}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled function for these argument types, or None if it is not kept
        whole."""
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
        """Keep a compiled function, and say once if that cannot be done."""
        if compiled.library.has_dynamic_globals:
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
