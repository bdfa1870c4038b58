"""The table `planet`: a sphere that turns, named or given by its constants."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from pydantic import ValidationError

from simlab.support.key_types import Latitude, Number, Positive, Table, key


class Sphere(NamedTuple):
    """The constants of a planet."""

    radius: float
    gravitational_parameter: float
    rotation_rate: float


# Mean radii, and sidereal rates. The Earth's are those of NASA/TM-2015-218675, check-case 5.
NAMED = {
    "earth": Sphere(6_371_007.1809, 3.986004418e14, 7.292115e-5),
    "moon": Sphere(1_737_400.0, 4.902800e12, 2.6617e-6),
    "mars": Sphere(3_389_500.0, 4.282837e13, 7.088218e-5),
}


class Planet(Table):
    """A round planet with inverse-square gravity. A constant that is given replaces the name's."""

    name: Literal["earth", "moon", "mars"] | None = key("", "gives the next three", None)
    radius: Positive | None = key("m", "of the sphere, at sea level", None)
    gravitational_parameter: Positive | None = key("m^3/s^2", "GM", None)
    rotation_rate: Number | None = key("rad/s", "toward the east; 0 without a name", None)
    latitude_deg: Latitude = key("deg", "of the pad", 0.0)

    def through_the_pad(self, pad_elevation: float) -> Sphere:
        """Return the constants, with the radius of the pad. One that is missing is NaN."""
        named = NAMED[self.name] if self.name else Sphere(math.nan, math.nan, 0.0)
        given = {name: each for name in Sphere._fields if (each := getattr(self, name)) is not None}
        sphere = named._replace(**given)
        return sphere._replace(radius=sphere.radius + pad_elevation)

    def gravity_at_the_pad(self, pad_elevation: float) -> float:
        """Return the downward part of the gravitation and the centrifugal acceleration together."""
        radius, parameter, rate = self.through_the_pad(pad_elevation)
        across = rate * math.cos(math.radians(self.latitude_deg))
        return parameter / radius**2 - across**2 * radius if radius > 0 else math.nan


def with_gravity(data: Any) -> Any:
    """Return plain data in which `environment.gravity` is that at the pad of any planet.

    It is 0 where the planet has a mistake, which is reported as such.
    """
    if not isinstance(data, Mapping) or data.get("planet") is None:
        return data
    environment = data.get("environment", {})
    if not isinstance(environment, Mapping):
        return data
    try:
        planet = Planet.model_validate(data["planet"])
        gravity = planet.gravity_at_the_pad(environment.get("pad_elevation", 0.0))
    except (ValidationError, TypeError):
        gravity = 0.0
    return {**data, "environment": {**environment, "gravity": gravity if gravity > 0 else 0.0}}
