"""A behaviour policy from a line of text, such as `random+controllers:balance@0.2`."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.random import Generator

from offce.common.errors import InputError
from offce.common.functions import function_named
from offce.estimate.gym_players import EpsilonGreedy, Mixture, Player, player_of
from offce.policies.loading import load_policy

FORMS = "write random, module:function or a policy's path; add @0.2 for ε-greedy, and join several with +"


@dataclass(frozen=True)
class Member:
    """A `policy` as `player_of` takes it, and its share of random actions."""

    policy: Any
    epsilon: float


def members_of(text: str) -> list[Member]:
    """A path that has + or @ in it can be given alone."""
    if Path(text).exists():
        return [Member(_policy(text), 0.0)]
    members = []
    for part in text.split("+"):
        name, at, share = part.strip().partition("@")
        if at and not (re.fullmatch(r"\d*\.?\d+(e-\d+)?", share) and float(share) <= 1):
            raise InputError(f"the ε of {part} should be from 0 to 1; {FORMS}")
        members.append(Member(_policy(name), float(share or 0)))
    return members


def player_for(members: list[Member], space: Any, rng: Generator) -> Player:
    players = []
    for member in members:
        player = player_of(member.policy, space, rng)
        players.append(EpsilonGreedy(player, member.epsilon, space, rng) if member.epsilon else player)
    return Mixture(players)


def _policy(name: str) -> Any:
    if name == "random":
        return None
    if name and Path(name).exists():
        return load_policy(name)
    if ":" not in name:
        raise InputError(f"there is no behaviour policy {name!r}; {FORMS}")
    return function_named(name)
