"""Loading a C library, and the values that `simlab_start` is given. `simlab.h` has the layouts."""

import ctypes
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from simlab.model.building import matrix_of
from simlab.scenario import Scenario
from simlab.scenario.keys import NAMED_LISTS, fields
from simlab.scenario.onboard import HIDDEN
from simlab.support.errors import InputError
from simlab.support.key_types import is_per_axis
from simlab.support.memo import for_last_object

HEADER_VERSION = 2  # a later version only adds fields at the ends of structs
STARTER = Path(__file__).parent / "starter"  # the header, an example and its Makefile
_NEW_HEADER = "`simlab init NAME --software c`, in an empty folder, writes the present simlab.h."


@contextmanager
def loaded(path: Path) -> Iterator[ctypes.CDLL]:
    """Load a library while this lasts. Refuse one that was not built with this `simlab.h`."""
    try:
        library = ctypes.CDLL(str(path))
    except OSError as error:
        raise InputError(
            f"software.library: cannot load {path}: {error}. Build it for this machine as a shared "
            "library, with -shared -fPIC, and link in all that it calls."
        ) from error
    try:
        _require_interface(library, path)
        yield library
    finally:
        unloading: Any = sys.modules["_ctypes"]
        (unloading.FreeLibrary if os.name == "nt" else unloading.dlclose)(library._handle)


def _require_interface(library: ctypes.CDLL, path: Path) -> None:
    for name in ("simlab_start", "simlab_step"):
        if not hasattr(library, name):
            raise InputError(
                f"software.library: {path} lacks the symbol {name}. Define it as simlab.h declares "
                "it, in a file that includes that header, and build again."
            )
    if not hasattr(library, "simlab_header_version"):
        raise InputError(
            f"software.library: {path} lacks the symbol simlab_header_version, so it was not built "
            f"with simlab.h. Include that header, and build again. {_NEW_HEADER}"
        )
    version = ctypes.c_int64.in_dll(library, "simlab_header_version").value
    if not 1 <= version <= HEADER_VERSION:
        raise InputError(
            f"software.library: {path} was built with header version {version}, and this simlab "
            f"has version {HEADER_VERSION}. Build it again with that. {_NEW_HEADER}"
        )


class _Value(ctypes.Structure):
    _fields_ = (
        ("key", ctypes.c_char_p),
        ("text", ctypes.c_char_p),
        ("numbers", ctypes.POINTER(ctypes.c_double)),
        ("count", ctypes.c_int64),
        ("was_read", ctypes.c_int64),
    )


class Setup(ctypes.Structure):
    """`simlab_setup`."""

    _fields_ = (
        ("period", ctypes.c_double),
        ("count", ctypes.c_int64),
        ("values", ctypes.POINTER(_Value)),
    )

    def misread(self) -> list[str]:
        """Return the keys that hold text, and of which the library has asked for a number."""
        return [value.key.decode() for value in self.values[: self.count] if value.was_read < 0]

    def unread_options(self) -> list[str]:
        """Return the keys of the options that the library has never asked for."""
        unread = (value.key.decode() for value in self.values[: self.count] if not value.was_read)
        return [key for key in unread if key.startswith("software.options.")]


def setup_of(known: Scenario, rate: float) -> Setup:
    """Return every value that flight software may know, by its key."""
    values = [
        _Value(key, text, (ctypes.c_double * len(numbers))(*numbers), len(numbers))
        for key, text, numbers in _values_of(known)
    ]
    return Setup(1 / rate, len(values), (_Value * len(values))(*values))


@for_last_object
def _values_of(known: Scenario) -> list[tuple[bytes, bytes | None, list[float]]]:
    data = known.model_dump(
        exclude={"loaded", "stated", "usual", "timescales", *HIDDEN}, exclude_none=True
    )
    data["path"] = {name: str(known.path_of(name)) for name in known.loaded.paths}
    return [
        (key.encode(), os.fsencode(value), [])
        if isinstance(value, str)
        else (key.encode(), None, _numbers(key, value))
        for key, value in _leaves(data, "")
    ]


def _leaves(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    """Yield each text or array with its key. Those in a list of texts are numbered from 0."""
    if key in NAMED_LISTS:
        value = {entry["name"]: entry for entry in value}
    elif isinstance(value, tuple) and any(isinstance(each, str) for each in value):
        value = dict(enumerate(value))
    if not isinstance(value, Mapping):
        yield key, value
        return
    for name, inner in value.items():
        yield from _leaves(inner, f"{key}.{name}" if key else name)


def _numbers(key: str, value: Any) -> list[float]:
    if key in ("vehicle.inertia", "vehicle.dry_inertia"):
        value = matrix_of(value)
    elif key in fields() and is_per_axis(fields()[key]):
        value = np.broadcast_to(value, 3)
    rows = value if isinstance(value, tuple) and value else [value]
    return [float(number) for row in rows for number in np.ravel(row)]
