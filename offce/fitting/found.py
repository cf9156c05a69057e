"""What a fit finds, by either way."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from offce.learn.base import Outcome
from offce.policies.policy import Policy
from offce.verdicts.verdict import Verdict

OWN_VISITS = (
    "The policy was chosen by the performance function in the states that it leads to. "
    "The verdict is about the logged states, where a cautious policy can look worse."
)


@dataclass(frozen=True, kw_only=True)
class Found(Outcome):
    """`judge` gives the verdict at a confidence level. The other fields are those of a Result."""

    judge: Callable[[float], Verdict]
    settings: dict[str, Any]
    candidate: Policy
    choice: str
    accuracy: dict[str, float] = field(default_factory=dict)
