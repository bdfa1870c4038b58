"""A Gymnasium environment of any scenario. Importing this registers `simlab/Landing-v0`."""

try:
    import gymnasium
except ImportError as error:
    raise ImportError("simlab.gym needs Gymnasium: install simlab with its `gym` extra.") from error

from simlab.gym.environments import LandingEnv, LandingVectorEnv
from simlab.gym.expert import Expert
from simlab.gym.policy import Policy

__all__ = ["Expert", "LandingEnv", "LandingVectorEnv", "Policy"]

gymnasium.register(
    "simlab/Landing-v0",
    entry_point="simlab.gym:LandingEnv",
    vector_entry_point="simlab.gym:LandingVectorEnv",
)
