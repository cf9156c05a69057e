"""The candidates that need no network: the behaviour-cloning (BC) policy, and the search by LSTD."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from numpy.random import Generator

from offce.fitting.setup import Training
from offce.learn import Learner, Outcome
from offce.learn.base import learnt
from offce.policies.policy import Policy
from offce.task import Task

IMITATION = "an imitation of the logged behaviour"


@dataclass(frozen=True)
class Candidate(ABC):
    """A policy that was learnt from some rows, with all that it takes to learn its like from others.

    Its `policy` is without the hard limits, which every simulation adds. It aims to keep a `margin` from the limits on
    means. One that is not `eligible` is only there to be compared with.
    """

    name: str
    kind: str  # as --policy names it
    policy: Policy
    margin: float = field(default=0.0, kw_only=True)
    eligible: bool = field(default=True, kw_only=True)

    @abstractmethod
    def refit(self, training: Training, rng: Generator) -> "Candidate": ...


# Every fold must get the same kinds of candidate, in the same order.
Source = Callable[[Training, Generator], list[Candidate]]


@dataclass(frozen=True)
class Cloned(Candidate):
    """Of the `task`'s policy class if the user named one."""

    task: Task | None

    def refit(self, training: Training, rng: Generator) -> Candidate:
        return cloned(self.task, self.kind, training, rng)[0]


@dataclass(frozen=True)
class Search:
    """A learner of a task, the steps towards its answer that are candidates, and the most rows that it gets."""

    task: Task
    kind: str
    learner: Learner
    steps: tuple[float, ...] = (1.0,)
    most_rows: int | None = None


@dataclass(frozen=True)
class Searched(Candidate):
    search: Search
    step: float
    outcome: Outcome

    def refit(self, training: Training, rng: Generator) -> Candidate:
        return searched(replace(self.search, steps=(self.step,)), training, rng)[0]


@dataclass(frozen=True)
class Given(Candidate):
    """One that owes nothing to the log."""

    def refit(self, training: Training, rng: Generator) -> Candidate:
        return self


def cloned(task: Task | None, kind: str, training: Training, rng: Generator) -> list[Candidate]:
    policy = task.policy(task.behaviour) if task else training.behaviour
    return [Cloned(IMITATION, kind, policy, task)]


def given(policy: Policy, training: Training, rng: Generator) -> list[Candidate]:
    return [Given("the given policy", "given", policy)]


def searched(search: Search, training: Training, rng: Generator) -> list[Candidate]:
    log = training.setup.dataset.log.subset(training.rows)
    outcome = learnt(search.learner, search.task, log.sample(search.most_rows or len(log)), rng)
    candidates: list[Candidate] = []
    for step in search.steps:
        name, policy = f"the {search.kind} policy found by the search", outcome.curve[-1].policy
        if step < 1:
            start = search.task.behaviour
            name, policy = f"{step:.0%} of the way to {name}", replace(policy, w=start + step * (policy.w - start))
        candidates.append(Searched(name, search.kind, policy, search, step, outcome))
    return candidates
