"""What a learner is told besides the data. It holds nothing of the dynamics."""

from collections.abc import Mapping
from dataclasses import dataclass

from offce.categories import Categories, decoded
from offce.errors import InputError, suggest
from offce.estimate.objective import Objective
from offce.policies.base import Policy, PolicyClass
from offce.policies.features import FeatureMap
from offce.search.region import Region
from offce.types import Floats


@dataclass(frozen=True)
class Task:
    """`behaviour` is the w of the behaviour policy, or of its nearest match in the policy class.

    `feature_sets` are the value features on offer, by name. One is called "default".
    """

    gamma: float
    objective: Objective
    policy_class: PolicyClass
    behaviour: Floats
    region: Region
    feature_sets: Mapping[str, FeatureMap]
    state_names: tuple[str, ...] = ()
    state_categories: Categories = ()
    action_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.behaviour.shape != (self.policy_class.dimension,):
            raise InputError(f"behaviour must be {self.policy_class.dimension} numbers, not {self.behaviour.size}")

    def features(self, name: str = "default") -> FeatureMap:
        if name not in self.feature_sets:
            raise InputError(f"this problem has no features called {name}; {suggest(name, self.feature_sets)}")
        return self.feature_sets[name]

    def policy(self, w: Floats, policy_class: PolicyClass | None = None) -> Policy:
        return Policy(policy_class or self.policy_class, w, self.state_names, self.state_categories, self.action_names)

    def recoded(self, states: Floats, policy: Policy) -> Floats:
        """States in this task's numbering of categories, as the policy numbers them."""
        if self.state_categories == policy.state_categories:
            return states
        return policy.encoded(decoded(states, self.state_categories))
