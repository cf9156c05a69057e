"""The ask/tell contract, and the loop that runs any optimiser against any batch objective."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from offce.common.types import Floats

CHECKPOINT_GROWTH = 1.25  # the answer is noted each time the evaluation count grows by this factor

# Candidates (n, d), and how many transitions to score them on (None: all), to scores (n,).
BatchObjective = Callable[[Floats, int | None], Floats]


class Optimizer(ABC):
    """A maximiser. Its constructor takes a Region, a NumPy Generator, and then keyword settings."""

    stop_reason: str | None = None  # set by the optimiser when it wants no more evaluations
    length: int | None = None  # transitions on which to score the batch just asked for
    repairs: int = 0  # times that the covariance had to be made positive semidefinite

    @property
    @abstractmethod
    def w(self) -> Floats:
        """The answer so far."""

    @abstractmethod
    def ask(self, limit: int) -> Floats:
        """At most `limit` candidates, in rows. None at all means that so few are of no use."""

    @abstractmethod
    def tell(self, scores: Floats) -> None:
        """Scores of the last batch. NaN and infinite scores count as worse than any other."""


@dataclass(frozen=True)
class Checkpoint:
    evaluations: int
    seconds: float
    w: Floats


@dataclass(frozen=True)
class Search:
    """A finished search. `best_w` is the best candidate scored, or None if no score was finite."""

    w: Floats
    stop_reason: str
    evaluations: int
    nonfinite_scores: int
    repairs: int
    best_w: Floats | None
    best_score: float
    checkpoints: list[Checkpoint]


def worst_if_nonfinite(scores: Floats) -> Floats:
    return np.where(np.isfinite(scores), scores, -np.inf)


def search(optimizer: Optimizer, objective: BatchObjective, budget: int, batch_limit: int | None = None) -> Search:
    """Ask and tell until the optimiser stops or `budget` candidates have been scored."""
    evaluations = nonfinite = 0
    best_score, best_w = -np.inf, None
    checkpoints = [Checkpoint(0, 0.0, optimizer.w.copy())]
    started = time.perf_counter()
    while optimizer.stop_reason is None and evaluations < budget:
        candidates = optimizer.ask(min(budget - evaluations, batch_limit or budget))
        if not len(candidates):
            break
        scores = worst_if_nonfinite(objective(candidates, optimizer.length))
        evaluations += len(scores)
        nonfinite += int(np.count_nonzero(scores == -np.inf))
        if scores[best := scores.argmax()] > best_score:
            best_score, best_w = scores[best], candidates[best].copy()
        optimizer.tell(scores)
        if evaluations >= CHECKPOINT_GROWTH * checkpoints[-1].evaluations:
            checkpoints.append(Checkpoint(evaluations, time.perf_counter() - started, optimizer.w.copy()))
    if checkpoints[-1].evaluations < evaluations:
        checkpoints.append(Checkpoint(evaluations, time.perf_counter() - started, optimizer.w.copy()))
    reason = "no_finite_score" if evaluations and best_w is None else optimizer.stop_reason or "budget"
    answer = optimizer.w.copy()
    return Search(answer, reason, evaluations, nonfinite, optimizer.repairs, best_w, float(best_score), checkpoints)
