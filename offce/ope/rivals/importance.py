"""Per-decision importance sampling, plain and weighted (Precup, Sutton and Singh 2000).

    plain      Σ γᵗ mean(ρ₀:ₜ rₜ)
    weighted   Σ γᵗ mean(ρ₀:ₜ rₜ) / mean(ρ₀:ₜ)

The means are over the starts, and an episode that has ended keeps its last weight. A continuous action that the policy
gives with no noise has no density, so it is smoothed by a normal kernel (Kallus and Zhou 2018).
"""

import numpy as np
from numpy.random import Generator

from offce.common.types import Floats, Ints
from offce.model.behaviour import with_propensities
from offce.model.dataset import Dataset
from offce.ope.rivals.question import Estimates, Question

BANDWIDTH = 0.5  # of the behaviour's own noise
LARGEST_LOG = 600.0  # of a weight


def plain(question: Question, rng: Generator) -> Estimates:
    return question.estimates(returns_of(question, _log_ratios(question))[0])


def weighted(question: Question, rng: Generator) -> Estimates:
    return question.estimates(returns_of(question, _log_ratios(question))[1])


def logged_value(question: Question) -> Floats:
    """(samples,): the mean of the log's own returns."""
    return returns_of(question, np.zeros((len(question.dataset.log), 1)))[0][:, 0]


def returns_of(question: Question, log_ratios: Floats) -> tuple[Floats, Floats]:
    """Plain and weighted: (samples, policies), from (rows, policies). The first policy is the behaviour."""
    log, ends = question.dataset.log, np.flatnonzero(question.dataset.log.episode_ends)
    starts = _whole(question, ends)
    lasts, members = ends[np.searchsorted(ends, starts)], question.weights[:, starts]
    members = members / members.sum(axis=1, keepdims=True).clip(1)
    log_weights = np.zeros((len(starts), log_ratios.shape[1]))
    plain, weighted = np.zeros((2, len(members), log_ratios.shape[1]))
    for step in range(min(question.steps, int((lasts - starts).max()) + 1)):
        going, rows = starts + step <= lasts, np.minimum(starts + step, lasts)
        log_weights[going] += log_ratios[rows[going]]
        weights = np.exp(log_weights.clip(max=LARGEST_LOG))
        earned, total = members @ (weights * (going * log.rewards[rows])[:, None]), members @ weights
        plain += question.gamma**step * earned
        usual = np.repeat(earned[:, :1], earned.shape[1], axis=1)  # where no episode is left that the policy might run
        weighted += question.gamma**step * np.divide(earned, total, out=usual, where=total > 0)
    return plain, weighted


def _whole(question: Question, ends: Ints) -> Ints:
    """In a run that never ends by itself, only the starts whose returns are not cut short, if there are any."""
    starts = question.starts
    whole = starts[ends[np.searchsorted(ends, starts)] - starts + 1 >= question.steps]
    return whole if len(whole) and not question.dataset.log.terminated.any() else starts


def _log_ratios(question: Question) -> Floats:
    dataset, log = question.dataset, question.dataset.log
    if log.action_categories:  # labels beside amounts
        return np.column_stack([np.zeros(len(log)), np.full((len(log), len(question.actors)), np.nan)])
    moments = [actor(dataset.states) for actor in question.actors]
    if log.action_labels:
        with np.errstate(divide="ignore"):
            own = [np.log((chances * dataset.actions).sum(axis=1, dtype=np.float64)) for chances, _ in moments]
        usual = with_propensities(log).log_propensities
    else:
        mean, noise = _behaviour(dataset)
        own = [_log_density(dataset, mean, np.where(spread > 0, spread, BANDWIDTH * noise)) for mean, spread in moments]
        usual = _log_density(dataset, mean, noise)
        if log.log_propensities is not None and log.has_propensities:
            usual = log.log_propensities + np.log(dataset.units.action_scale).sum()
    return np.column_stack([np.zeros(len(log)), *(each - usual for each in own)])


def _behaviour(dataset: Dataset) -> tuple[Floats, Floats]:
    """Each row's mean action, by the trees that did not see it; and the standard deviation about those."""
    from sklearn.ensemble import ExtraTreesRegressor  # slow to import

    forest = ExtraTreesRegressor(40, min_samples_leaf=10, bootstrap=True, oob_score=True, random_state=0)
    forest.fit(dataset.states, dataset.actions.squeeze())
    mean = forest.oob_prediction_.reshape(dataset.actions.shape)
    return mean, (dataset.actions - mean).std(axis=0) + 1e-9


def _log_density(dataset: Dataset, mean: Floats, spread: Floats) -> Floats:
    scores = (dataset.actions.astype(np.float64) - mean) / spread
    return (-0.5 * scores**2 - np.log(spread * (2 * np.pi) ** 0.5)).sum(axis=1)
