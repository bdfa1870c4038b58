"""Guidance laws by name."""

import inspect
import re
from typing import Any, cast

from simlab.guidance.laws.point_mass import Polynomial, ThreeDof
from simlab.guidance.laws.scvx import OpenLoop, Scvx
from simlab.guidance.protocol import Law
from simlab.support.errors import InputError
from simlab.support.imports import named_object

_SHIPPED: dict[str, type[Law]] = {
    "scvx": Scvx,
    "open-loop": OpenLoop,
    "3dof": ThreeDof,
    "polynomial": Polynomial,
}


def law_named(name: str) -> type[Law]:
    """Return the class that `guidance.law` names."""
    if name in _SHIPPED:
        return _SHIPPED[name]
    return cast(
        type[Law], checked(named_object(name, "guidance.law"), f"guidance.law: {name!r}", True)
    )


def name_of(law: object) -> str:
    """Return the value of `guidance.law` that stands for a class, or for an object of it."""
    kind = law if isinstance(law, type) else type(law)
    shipped = [name for name, each in _SHIPPED.items() if each is kind]
    own = re.sub(r"[^\w.:]", "_", f"{kind.__module__}:{kind.__qualname__}")
    return shipped[0] if shipped else own


def checked(law: Any, called: str, is_class: bool) -> Any:
    """Return a law's class or object, if it has what the protocol asks for."""
    try:
        if is_class:
            inspect.signature(law).bind("scenario")
        inspect.signature(law.update).bind(*["self"] * is_class, "estimate")
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{called} must be a class with __init__(self, scenario) and update(self, estimate)."
        ) from error
    return law
