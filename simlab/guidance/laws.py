"""Guidance laws by name."""

from typing import cast

from simlab.errors import InputError
from simlab.guidance.point_mass_laws import Polynomial, ThreeDof
from simlab.guidance.protocol import Law
from simlab.guidance.scvx import OpenLoop, Scvx
from simlab.imports import named_object

_SHIPPED: dict[str, type[Law]] = {
    "scvx": Scvx,
    "open-loop": OpenLoop,
    "3dof": ThreeDof,
    "polynomial": Polynomial,
}


def law_named(name: str) -> type[Law]:
    law = _SHIPPED.get(name) or named_object(name, "guidance.law")
    if not (isinstance(law, type) and callable(getattr(law, "update", None))):
        raise InputError(f"guidance.law: {name!r} must be a class with an update(estimate) method.")
    return cast(type[Law], law)
