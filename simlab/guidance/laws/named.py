"""Guidance laws by name."""

import inspect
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
    if name in _SHIPPED:
        return _SHIPPED[name]
    law: Any = named_object(name, "guidance.law")
    try:
        inspect.signature(law).bind("scenario")
        inspect.signature(law.update).bind("self", "estimate")
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"guidance.law: {name!r} must be a class with __init__(self, scenario) and "
            "update(self, estimate)."
        ) from error
    return cast(type[Law], law)
