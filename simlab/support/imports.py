"""Users' own objects, named in a scenario as "package.module:name"."""

import sys
import sysconfig
import traceback
from functools import reduce
from importlib import import_module
from pathlib import Path

from simlab.support.errors import InputError

MOST_CHARACTERS = 2000  # of an error's own message, which is kept for every run that raises it


def search_the_working_folder() -> None:
    """Let modules be imported from the working folder."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def named_object(name: str, key: str) -> object:
    """Import the object that the scenario key `key` names, from the working folder too."""
    module, _, attribute = name.partition(":")
    search_the_working_folder()
    try:
        return reduce(getattr, attribute.split("."), import_module(module))
    except (Exception, SystemExit) as error:  # importing runs the user's code
        advice = ""
        if isinstance(error, ModuleNotFoundError):
            advice = " A module must be installed, on PYTHONPATH or in the working folder."
        raise InputError(f"{key}: cannot load {name!r}: {described(error)}.{advice}") from error


def described(error: BaseException) -> str:
    """Return an error in one line, with the last place in the user's own code that it passed
    through."""
    ours = (str(Path(__file__).parent), sysconfig.get_path("stdlib"), "<frozen")
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        f for f in frames if not f.filename.startswith(ours) and "site-packages" not in f.filename
    ]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    try:
        message = str(error)[:MOST_CHARACTERS]
    except Exception:  # that too is the user's code
        message = "its message cannot be shown"
    return f"{type(error).__name__}: {message}{place}"


def is_in_own_code(thing: object) -> bool:
    """Return whether a class, or an object's class, is the user's and not simlab's."""
    return not thing.__module__.startswith("simlab.")
