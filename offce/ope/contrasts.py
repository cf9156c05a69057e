"""In a one-step log of a few actions: each one's average effect against another, as a trial reports it.

The estimator is augmented inverse propensity weighting (Robins, Rotnitzky and Zhao 1994), cross-fitted:

    ψ_a  =  m(s, a) + [A = a] (r - m(s, a)) / b(a | s)
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from offce.common.types import Flags
from offce.logs.folds import blocks_of
from offce.logs.labels import label_text
from offce.logs.trials import follows_incumbent
from offce.model.base import Model
from offce.model.behaviour import with_propensities
from offce.model.dataset import Dataset
from offce.ope.bounds import Bootstrap, bootstrap
from offce.ope.evidence import BLOCKS

MOST_ACTIONS = 6
# An action's inverse propensities average 1, unless some states never got it. They may miss by chance, or by misfit.
STANDARD_ERRORS, MISFIT = 3.0, 0.03


@dataclass(frozen=True)
class Contrasts:
    """The mean reward had every row got each of the `actions`, less that had every row got the `reference`."""

    actions: list[str]
    reference: str
    bootstrap: Bootstrap


def contrasts_of(dataset: Dataset, models: list[tuple[Model, Flags]], rng: Generator) -> Contrasts | None:
    """Each model comes with the rows that it never saw. The reference is the commonest action."""
    log, labels = dataset.log, dataset.log.action_labels or ()
    if follows_incumbent(log):  # whose rows a trial's propensities say nothing of
        return None
    if not log.terminated.all() or log.offered or not 2 <= len(labels) <= MOST_ACTIONS:
        return None
    log_propensities = with_propensities(log).log_propensities
    assert log_propensities is not None
    weights = dataset.actions * np.exp(-log_propensities)[:, None]
    allowed = np.maximum(STANDARD_ERRORS * weights.std(axis=0) / len(log) ** 0.5, MISFIT)
    covered = np.flatnonzero(np.abs(weights.mean(axis=0) - 1) < allowed)
    if len(covered) < 2:
        return None

    means = np.zeros(weights.shape)
    for model, rows in models:
        for action in covered:
            taken = np.tile(np.eye(len(labels), dtype=np.float32)[action], (rows.sum(), 1))
            means[rows, action] = model.step(dataset.states[rows], taken, rng, np.flatnonzero(rows)).outcomes[:, 0]
    scores = means + weights * (log.rewards[:, None] - means)
    reference, *others = covered[np.argsort(-dataset.actions[:, covered].sum(axis=0), kind="stable")].tolist()
    blocks = blocks_of(log, min(len(log), BLOCKS[1]))
    resampled = bootstrap(scores[:, others] - scores[:, [reference]], blocks, np.zeros(len(others)), rng)
    names = [label_text(label, log.action_names) for label in labels]
    return Contrasts([names[place] for place in others], names[reference], resampled)
