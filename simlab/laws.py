"""The shipped guidance laws, to fly or to subclass."""

from simlab.guidance.descent import Gate
from simlab.guidance.laws.point_mass import Polynomial, ThreeDof
from simlab.guidance.laws.scvx import OpenLoop, Scvx

__all__ = ["Gate", "OpenLoop", "Polynomial", "Scvx", "ThreeDof"]
