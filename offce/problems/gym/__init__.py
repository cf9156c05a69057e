"""A Gymnasium environment as a problem for sweeps."""

from offce.problems.gym.problem import Gym

__all__ = ["Gym"]
