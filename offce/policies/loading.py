"""From a policy file to a policy that can act."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from offce.common.errors import InputError
from offce.policies.file import PolicyFile, read_policy_file
from offce.policies.limited import Limited
from offce.policies.policy import Policy
from offce.policies.tuned_rule import TunedRule


def load_policy(path: str | Path, rule: Callable[..., Any] | None = None) -> Policy:
    """Read a policy that offce saved. `path` is a policy file, or the folder of a fit.

    A file never makes code run. If it holds the numbers of a rule of yours, pass that function as `rule`.

    >>> policy = offce.load_policy("fit")
    >>> policy.act({"level": 80, "inflow": 9.5, "season": "wet"}, rng=0)
    """
    return policy_from(read_policy_file(path), path, rule)


def policy_from(stored: PolicyFile, path: str | Path, rule: Callable[..., Any] | None = None) -> Policy:
    """`path` is where it was stored, for errors."""
    names = stored.state_names, stored.state_categories, stored.action_names
    policy = Policy(
        stored.policy_class, np.array(stored.w), *names, stored.origin, stored.lags, stored.values, stored.unknown
    )
    if isinstance(inner := policy.unlimited, TunedRule):
        inner = inner.with_function(rule, policy.w)
        outer = policy.policy_class
        return replace(policy, policy_class=outer.around(inner) if isinstance(outer, Limited) else inner)
    if rule is not None:
        raise InputError(f"{path} was not fitted with a rule of yours, so it needs none; leave the rule out")
    if not _can_act(policy):
        raise InputError(f"{path} is damaged (its numbers give no action); save the policy again")
    return policy


def _can_act(policy: Policy) -> bool:
    """In one made-up state, so that a damaged file fails as it is opened and not in use."""
    kind, states = policy.policy_class, np.ones((1, policy.width + (policy.lags.added if policy.lags else 0)))
    try:
        with np.errstate(all="ignore"):
            figures = [kind.probabilities(policy.w, states)] if kind.labels else [*kind.normal(policy.w, states)]
            figures += [policy.values(states)] if policy.values else []
            kind.sample(policy.w, states, np.random.default_rng(0))
    except (ValueError, IndexError, ArithmeticError):
        return False
    return all(np.isfinite(each).all() and each.size for each in figures)
