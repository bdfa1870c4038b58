"""Users' own objects, named in a scenario as "package.module:name"."""

import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

from simlab.errors import InputError


def named_object(name: str, key: str) -> object:
    """Import the object that the scenario key `key` names, from the working folder too."""
    module, _, attribute = name.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return reduce(getattr, attribute.split("."), import_module(module))
    except Exception as error:  # importing runs the user's code, which can raise anything
        raise InputError(
            f"{key}: cannot load {name!r} ({type(error).__name__}: {error}). The module must be "
            "installed, on PYTHONPATH or in the working folder."
        ) from error
