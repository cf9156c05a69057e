"""Made-up policies inside hard limits."""

import numpy as np

import offce
from offce.learn import small_policies
from offce.model.basis import random_weights
from offce.model.dataset import encode
from offce.policies.policy import Policy

WORDS = ["dry", 'it\'s "wet"', "=1+1"]


def states_of(count, seed=0, offset=0.0):
    rng = np.random.default_rng(seed)
    return {
        "level": offset + rng.uniform(0, 100, count),
        "x y": rng.normal(size=count),
        "season": rng.choice(WORDS, count),
    }


def policy_with(kind, actions, offset=0.0, **limits):
    """`actions` has each column's labels, or None for an amount from 0 to 10. The policy imitates some curves."""
    states, rng = states_of(600, 1, offset), np.random.default_rng(2)
    columns = {}
    for place, (name, labels) in enumerate(actions.items()):
        share = np.sin((states["level"] - offset) / 20 + place) + states["x y"] / 2 + (states["season"] == WORDS[1])
        share = (share + rng.normal(0, 0.1, 600)).clip(-1, 1) / 2 + 0.5
        columns[name] = (
            10 * share if labels is None else np.array(labels)[(share * (len(labels) - 1)).round().astype(int)]
        )
    table = states | columns | {"reward": rng.normal(size=600)}
    log = offce.read_log(table, state=list(states), action=list(actions), as_is=True, **limits)
    dataset = encode(log)
    if kind == "network":
        w = 20 * random_weights(rng, dataset.network.features.size, dataset.heads.outputs).astype(float) ** 3
        w += rng.normal(0, 0.2, len(w))
        policy = Policy(dataset.network, w, log.state_names, log.state_categories, log.action_names)
    else:
        imitate = {
            "tree": small_policies.trees,
            "linear": small_policies.linear_rules,
            "constant": small_policies.constants,
        }
        policy = list(imitate[kind](dataset, log.states, log.action_vectors()))[-1].start
    return dataset.within_limits(policy)
