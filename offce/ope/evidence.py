"""All folds' scores for one estimand, put together."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from offce.common.arrays import memory_of
from offce.common.types import Floats
from offce.logs.folds import Fold, blocks_of, horizon_of
from offce.logs.log import Log
from offce.ope.bounds import Bootstrap, bootstrap
from offce.ope.fold_scores import FoldScores

SLOW = 3  # a backtest's block is at least so many times as long as its scores take to forget half
BLOCKS = 8, 200  # the fewest and the most
INDEPENDENT = "simulation_error", "check_error", "drift_error"  # the folds' errors that average out
COUNTS = "effective_samples", "matching_samples"


@dataclass(frozen=True)
class Evidence:
    """scores        (rows, candidates) whose mean is each one's gain over the behaviour
    corrections   the part of each score that is the row's own evidence
    baseline      the behaviour's own figure
    worst         the least gain that the logged outcomes allow
    figures       for each name, a number for each candidate
    horizons      how many the log holds
    """

    scores: Floats
    corrections: Floats
    baseline: float
    worst: float
    bootstrap: Bootstrap
    figures: dict[str, Floats]
    horizons: float

    @property
    def gains(self) -> Floats:
        return self.bootstrap.estimates

    @property
    def errors(self) -> Floats:
        return self.bootstrap.errors


def evidence_of(
    log: Log,
    gamma: float,
    folds: list[Fold],
    scores: list[FoldScores],
    estimand: int,
    rng: Generator,
    level: bool = False,
    unseen: float = 0.0,
) -> Evidence:
    """Blocks are a horizon long. A log of too few horizons gets shorter ones, which serve a choice but no bound.

    For a `level`, the scores are of each candidate's own figure, and not of its gain. `unseen` is how far a row
    might be off in a way that none was; the bound then allows for about three such rows (Hanley and Lippman-Hand 1983).
    """
    gains = in_log_order(folds, [own.gains[..., estimand] for own in scores])
    corrections = in_log_order(folds, [own.corrections[..., estimand] for own in scores])
    baselines = in_log_order(folds, [own.baselines[:, estimand] for own in scores])
    if level:
        gains, baselines = gains + baselines[:, None], np.zeros(1)

    shares, figures = np.array([[fold.held_out.mean()] for fold in folds]), {}
    for name in scores[0].figures:
        by_fold = np.array([own.figures[name][:, estimand] for own in scores])
        if name in INDEPENDENT:
            figures[name] = np.hypot.reduce(shares * by_fold)
        elif name == "excess_leverage":  # the last fit may be like either fold's
            figures[name] = by_fold.max(axis=0)
        else:
            figures[name] = (by_fold if name in COUNTS else shares * by_fold).sum(axis=0)

    horizons = len(log) / horizon_of(log, gamma)
    if scores[0].replayed:  # no model takes up what slow exogenous columns do to the scores
        horizons = min(horizons, len(log) / (SLOW * memory_of(gains)))
    blocks = blocks_of(log, int(np.clip(horizons, *BLOCKS)))
    other_errors = np.hypot(figures["simulation_error"], figures["extrapolation_error"])
    if unseen:
        other_errors = np.hypot(other_errors, unseen / figures["effective_samples"].clip(1))
    baseline, resampled = float(baselines.mean()), bootstrap(gains, blocks, other_errors, rng, rare=level)

    # Near the best that there can be, only noise would tell candidates apart.
    most = max(scores[0].limits[estimand, 1] - baseline, -np.inf if level else 0.0)
    resampled = replace(resampled, estimates=resampled.estimates.clip(max=most))
    return Evidence(
        gains, corrections, baseline, min(scores[0].limits[estimand, 0] - baseline, 0.0), resampled, figures, horizons
    )


def in_log_order(folds: list[Fold], parts: list[Floats]) -> Floats:
    """From an array for each fold's held-out rows."""
    return np.concatenate(parts)[np.argsort(np.concatenate([np.flatnonzero(fold.held_out) for fold in folds]))]
