"""Which features the search by LSTD uses on a log, for the policy and for its value."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from offce.common.errors import InputError
from offce.estimate.guards import value_range
from offce.fitting.inputs import Request
from offce.learn import radial_basis
from offce.logs.log import Log
from offce.model.quadratic_dynamics import are_near_exact
from offce.policies.for_log import Kind, features_for, is_tabular, numeric_columns
from offce.task import Objective

MAX_QUADRATIC_INPUTS, MAX_SEARCHED_TABLE = 12, 60


class Facts:
    """What the choice depends on."""

    def __init__(self, log: Log, request: Request) -> None:
        self.log, self.request, self.labels = log, request, len(log.action_labels or ())
        self.numbers, self.tabular = len(numeric_columns(log)), bool(self.labels and is_tabular(log))
        self.monotone = bool(Objective(request.performance, request.scale).direction(*value_range(log, request.gamma)))

    def table_can_be_found(self) -> bool:
        """By policy iteration if the objective is monotone, and otherwise only by a search."""
        return self.monotone or features_for(self.log, "tabular").size * self.labels <= MAX_SEARCHED_TABLE

    def need_radial_basis(self) -> bool:
        asked = {self.request.policy, self.request.features}
        if not (self.monotone and asked <= {"auto", "rbf"}):
            return False
        if self.labels:
            return radial_basis.are_called_for(self.log, self.request.gamma) and not are_near_exact(self.log)
        return ("rbf" in asked and radial_basis.can_serve(self.log)) or radial_basis.are_called_for(
            self.log, self.request.gamma
        )


@dataclass(frozen=True)
class Kinds:
    """The kinds of feature for the policy and for its value, and the logs that they suit."""

    policy: Kind
    features: Kind
    suits: Callable[[Facts], bool]


KINDS = (
    Kinds("tabular", "tabular", lambda facts: facts.tabular and facts.table_can_be_found()),
    Kinds("rbf", "tabular", lambda facts: facts.tabular and facts.numbers == 1),
    Kinds("linear", "tabular", lambda facts: facts.tabular),
    Kinds("rbf", "rbf", lambda facts: bool(facts.labels and facts.numbers == 1) or facts.need_radial_basis()),
    Kinds("linear", "quadratic", lambda facts: not facts.labels or facts.numbers <= MAX_QUADRATIC_INPUTS),
    Kinds("linear", "linear", lambda facts: True),
)


def kinds_for(log: Log, request: Request) -> Kinds:
    """The first kinds that suit the log, with any kind that the user named in place of its own."""
    facts = Facts(log, request)
    first = next(kinds for kinds in KINDS if kinds.suits(facts))
    policy = (
        first.policy
        if request.policy == "auto"
        or request.policy == "network"
        or request.policy == "tree"
        or request.policy == "small"
        else request.policy
    )
    features = first.features if request.features == "auto" else request.features
    if not facts.labels and (policy, features) != (first.policy, first.features):
        raise InputError(
            "continuous actions take a linear policy and quadratic features, or else rbf if the state is "
            "several numbers and the performance function is monotone; leave both at auto"
        )
    return replace(first, policy=policy, features=features)
