"""Cutting a log into blocks that are nearly independent, and into folds for cross-fitting."""

from dataclasses import dataclass

import numpy as np

from offce.common.types import Flags, Ints
from offce.logs.log import Log
from offce.logs.trials import strata_of

FOLDS = 2
BLOCKS_PER_FOLD = 10  # so that each fold sees every period of the log
TRIAL_BLOCKS = 5  # at least, for each fold: one trial is unlike the next
HORIZONS_PER_BLOCK = 10  # at least, if the log allows: the gaps then take a small part of the training rows
LARGEST_GAP = 0.1  # of a block, at each end
MIN_EPISODES = 10
SOON = 0.05  # endings in one horizon of the discount


@dataclass(frozen=True)
class Fold:
    """Every row of a log is `held_out` in one fold. A gap parts the `training` rows from those."""

    training: Flags
    held_out: Flags


def horizon_of(log: Log, gamma: float) -> float:
    """About how many steps ahead an action matters. If nothing ends its effect, the log's length."""
    return 1 / (max(1 - gamma, float(log.terminated.mean())) or 1 / len(log))


def has_whole_episodes(log: Log, gamma: float) -> bool:
    """Whether many end by themselves, after several steps, and soon enough for their length to be part of the gain."""
    ending = log.terminated.mean()
    return bool(gamma and log.terminated.sum() >= MIN_EPISODES and SOON * (1 - gamma) <= ending < 1)


def blocks_of(log: Log, count: int) -> Ints:
    """Each row's block, of about `count` contiguous ones. A cut moves to the end of an episode if one is near.

    Where the log has clusters, a block is some whole ones, wherever their rows lie.
    """
    if log.clusters is not None:
        sizes = np.bincount(log.clusters)
        of_cluster = (np.cumsum(sizes) - sizes / 2) * count // len(log)
        return np.unique(of_cluster[log.clusters], return_inverse=True)[1]
    length = len(log) / count
    cuts = (np.arange(1, count) * length).astype(np.int64)
    starts = np.flatnonzero(log.episode_ends) + 1
    following = starts[np.searchsorted(starts, cuts)]
    cuts = np.unique(np.where(following - cuts < length / 2, following, cuts))
    return np.searchsorted(cuts[(cuts > 0) & (cuts < len(log))], np.arange(len(log)), side="right").astype(np.int64)


def folds_of(log: Log, gamma: float) -> list[Fold]:
    """Blocks are dealt to the folds in turn, as in hv-block cross-validation (Racine 2000).

    Training leaves out the rows within a horizon of a held-out row of the same episode. In a log of few horizons, the
    gap is shorter. A trial's rows are dealt apart from the others. The log must have a row for each fold.
    """
    horizon, training, fold = horizon_of(log, gamma), np.zeros((FOLDS, len(log)), bool), np.zeros(len(log), np.int64)
    for rows in strata_of(log):
        part = log if rows.all() else log.subset(rows)
        fewest = TRIAL_BLOCKS if part.trial is not None and part.trial.all() else 1
        count = FOLDS * int(np.clip(len(part) / (FOLDS * HORIZONS_PER_BLOCK * horizon), fewest, BLOCKS_PER_FOLD))
        gap = round(min(horizon, LARGEST_GAP * len(part) / count))
        fold[rows] = blocks_of(part, count) % FOLDS
        training[:, rows] = [~_near(part, fold[rows] == each, gap) for each in range(FOLDS)]
    return [Fold(training[each], fold == each) for each in range(FOLDS)]


def _near(log: Log, marked: Flags, steps: int) -> Flags:
    """The rows that have a marked row of their own episode within so many steps."""
    rows, ends = np.arange(len(log)), np.flatnonzero(log.episode_ends)
    episode = np.searchsorted(ends, rows)
    first = np.maximum(rows - steps, np.append(0, ends + 1)[episode])
    last = np.minimum(rows + steps, ends[episode])
    marked_before = np.append(0, np.cumsum(marked))
    return marked_before[last + 1] > marked_before[first]
