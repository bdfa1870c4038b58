"""Laws that turn an estimate into a command: re-solving, tracking and estimation."""

from simlab.guidance.protocol import Command, Estimate, Law, NoSolution, steer

__all__ = ["Command", "Estimate", "Law", "NoSolution", "steer"]
