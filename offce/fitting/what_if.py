"""Rules that change the logged action, such as a shift: modified treatment policies (Haneuse and Rotnitzky 2013).

Beyond the log's rows, an imitation of the behaviour gives the action to change. That imitation is scored too, and the
gain is counted from it, so that its own faults cancel.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from offce.common.categories import key_of
from offce.common.errors import InputError, suggest
from offce.common.types import Floats
from offce.fitting.candidates import Candidate, Given
from offce.fitting.setup import Training
from offce.logs.job import action_names_of
from offce.logs.labels import words_of
from offce.logs.log import Log
from offce.policies.limits_for_log import limited_for, logged_ranges
from offce.policies.network import Network
from offce.policies.parts import parts_of
from offce.policies.policy import Policy
from offce.policies.rule import Adjusting, adjusting_policy

CLIPPED = "The shifted action was kept to what the log has, which changed it in {:.0%} of the rows."


def shifted(shift: Mapping[str, float], log: Log) -> tuple[Policy, tuple[str, ...]]:
    """With a note if some actions could not move by just that much."""
    names, moves = action_names_of(log), np.zeros(len(log.action_columns))
    for given, size in shift.items():
        if key_of(given) not in (keys := [*map(key_of, names)]):
            raise InputError(f"--shift: {given} is not an action's column; {suggest(given, names)}")
        if words_of(log.action_columns[place := keys.index(key_of(given))]):
            raise InputError(f"--shift: {given} holds words, which cannot be shifted; judge a rule of your own")
        moves[place] = size
    parts, limited = parts_of(log.action_labels, log.action_columns), limited_for(log, log.states.shape[1])
    ranges = limited.ranges if limited else logged_ranges(log)

    def moved(vectors: Floats) -> tuple[Floats, Floats]:
        """And by how much each misses the action that was asked for."""
        changed, missed, ends = vectors.copy(), np.zeros(len(vectors)), iter(ranges)
        for part in parts:
            own, move = vectors[:, part.entries], moves[list(part.columns)]
            if part.labels:
                apart = np.abs(part.values[:, None] + move - part.values) @ np.where(move == 0, 1e9, 1.0)
                changed[:, part.entries] = np.eye(len(apart))[apart.argmin(axis=1)[own.argmax(axis=1)]]
                missed += apart.min(axis=1)[own.argmax(axis=1)]
            else:
                changed[:, part.entries] = (own + move).clip(*next(ends))
                missed += np.abs(changed[:, part.entries] - own - move)[:, 0]
        return changed, missed

    share = np.mean(moved(log.action_vectors())[1] > 1e-6 * np.abs(moves).max())
    return adjusting_policy(lambda states, vectors: moved(vectors)[0], log), (CLIPPED.format(share),) if share else ()


def with_and_without(policy: Policy, training: Training, rng: Generator) -> list[Candidate]:
    """The behaviour as it is, and as the policy changes it."""
    adjusting, usual = policy.policy_class, training.behaviour
    assert isinstance(adjusting, Adjusting)
    if isinstance(usual.policy_class, Network):
        usual = replace(usual, policy_class=usual.policy_class.model_copy(update={"random": True}))
    changed = adjusting.model_copy(update={"usual": usual})
    unchanged = changed.model_copy(update={"adjust": lambda states, vectors: vectors, "free": True})
    return [Given("the given policy", "given", replace(policy, policy_class=each)) for each in (unchanged, changed)]
