"""A Task and a Log in, a policy out. The names here are for writing and configuring your own method."""

from offce.learn.base import Learner, Outcome, Point
from offce.learn.policy_search import PolicySearch

__all__ = ["Learner", "Outcome", "Point", "PolicySearch"]
