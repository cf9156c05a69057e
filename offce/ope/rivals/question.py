"""What every estimator is asked: each policy's discounted value, as a mean over the states of some rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from offce.common.arrays import thinned
from offce.common.types import Array, Floats, Ints
from offce.estimate.actors import Actor, drawn_actions
from offce.logs.folds import blocks_of, horizon_of
from offce.model.dataset import Dataset

HALVES, BLOCKS = 16, (4, 64)
MOST_STARTS = 4000
TAIL = 0.01  # a return is followed until the discount has fallen to this


@dataclass(frozen=True)
class Estimates:
    """`values` are the log's own and then each policy's. Each row of `deviations` is a draw of their errors.

    `freedom` is the degrees of freedom of a variance that is taken from those.
    """

    values: Floats
    deviations: Floats
    freedom: int


@dataclass(frozen=True)
class Question:
    """`weights` (1 + HALVES, n) are 1 for all rows, and then for those of each random half of the log's `blocks`.

    An estimate from a half varies about the whole log's as that does about the truth (McCarthy 1969). That gives
    paired intervals for any estimator. They allow for noise, and not for bias.
    """

    dataset: Dataset
    gamma: float
    actors: list[Actor]
    starts: Ints
    blocks: Ints
    weights: Floats

    @classmethod
    def of(cls, dataset: Dataset, gamma: float, actors: list[Actor], first: bool, rng: Generator) -> "Question":
        """From each episode's `first` state, or else from all."""
        log = dataset.log
        starts = np.flatnonzero(np.roll(log.episode_ends, 1)) if first else np.arange(len(log))
        blocks = blocks_of(log, int(np.clip(len(log) / horizon_of(log, gamma) / 3, *BLOCKS)))
        count = int(blocks.max()) + 1
        halves = [rng.permutation(count) < count / 2 for _ in range(HALVES)]
        weights = np.array([np.ones(count), *halves], np.float64)[:, blocks]
        return cls(dataset, gamma, actors, thinned(starts, MOST_STARTS), blocks, weights)

    @property
    def steps(self) -> int:
        """Of a return, at most."""
        if self.gamma in (0, 1):
            return len(self.dataset.log) if self.gamma else 1
        return int(np.ceil(np.log(TAIL) / np.log(self.gamma)))

    def actions(self, draws: int, rng: Generator) -> Iterator[tuple[list[Array], list[Array]]]:
        """For the behaviour and then each policy: draws of its action in the next states, and in the starts.

        The behaviour's are the logged ones. Where an episode ends, the last stands in for the next.
        """
        dataset, rows = self.dataset, np.arange(len(self.dataset.log))
        yield [dataset.actions[rows + ~dataset.log.episode_ends]], [dataset.actions[self.starts]]
        for actor in self.actors:
            yield self._drawn(actor, dataset.next_states, draws, rng), self._drawn(actor, self.start_states, draws, rng)

    @property
    def start_states(self) -> Array:
        return self.dataset.states[self.starts]

    def _drawn(self, actor: Actor, states: Array, draws: int, rng: Generator) -> list[Array]:
        """So many draws of its action in each state; or one, if it is not random."""
        mean, spread = actor(states)
        if not spread.any() and (not any(self.dataset.log.action_columns) or np.isin(mean, (0, 1)).all()):
            return [mean]
        return [self.dataset.heads.clipped(drawn_actions(self.dataset, mean, spread, rng)) for _ in range(draws)]

    def over_starts(self, values: Floats) -> Floats:
        """(1 + HALVES,): the mean of each sample's values (1 + HALVES, starts) over its own starts."""
        weights = self.weights[:, self.starts]
        return (weights * values).sum(axis=1) / np.where(weights.any(axis=1), weights.sum(axis=1), np.nan)

    def estimates(self, by_sample: Floats) -> Estimates:
        """From (1 + HALVES, 1 + policies). A half that has no start is left out."""
        halves = by_sample[1:][self.weights[1:, self.starts].any(axis=1)]
        return Estimates(
            by_sample[0], halves - by_sample[0], min(len(halves), len(np.unique(self.blocks[self.starts])) - 1)
        )
