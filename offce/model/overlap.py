"""How much more often a policy meets a state and takes an action than the log did."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import optax

from offce.common.arrays import thinned
from offce.common.types import Array, Floats, Ints
from offce.model.behaviour import MAX_MODEL_ROWS, boosted_chances
from offce.model.ensemble import Study
from offce.model.losses import unused_inputs
from offce.model.training import first_weights, single, trained
from offce.policies.base import PolicyClass
from offce.policies.heads import LabelHead, drawn_hot
from offce.policies.layers import forward

SPARSITY = 0.002
FEW_LABELS = 8  # with more, ordered ones are taken as an amount, and no trees are grown
BLUR = 0.5  # of the logged amounts' noise: an amount this near to the policy's counts as the same
BANDS, LEAST_MEAN, RARE_TRUST = (0.04, 0.2), 0.25, 1 / 3
LEAST_CHANCE, LEAST_NOISE = 1e-4, 1e-3
MOST_OF_STATES, MOST_OF_AMOUNTS = 6.0, 20.0  # larger ratios are cut down, and the rest counts as not covered


class Weights(NamedTuple):
    """For each judged row, the ratio of the policy's visits to the log's.

    A label that was estimated to be rare has less `trust`: it may be the logged rule's own choice, and no trial at all.
    """

    ratios: Floats
    trust: Floats | float


class Overlap:
    """Learns from the `fitted` rows, and weighs the `judged` ones. States and actions are those of the study."""

    def __init__(self, study: Study, clone: Array, fitted: Ints, judged: Ints, steps: int) -> None:
        self._study, self._clone, self._judged, self._steps = study, clone, judged, steps
        head = study.heads.parts[0]
        self._fitted = thinned(fitted, MAX_MODEL_ROWS)
        self._head = head if isinstance(head, LabelHead) and study.log.action_labels else None  # of the one label
        self._trees: Callable[[Floats], Floats] | None = None
        self._trees_share, taken = 0.0, study.actions[judged]
        self._usual = self.usual(study.states[judged])
        if self._head and self._head.width <= FEW_LABELS:
            self._trees = boosted_chances(study.log, self._fitted)
            by_trees = self._trees(study.log.states[judged])
            mixes = {share: share * by_trees + (1 - share) * self._usual for share in (0.0, 0.5, 1.0)}
            self._trees_share, self._usual = max(
                mixes.items(), key=lambda mix: np.log((mix[1] * taken).sum(axis=1) + LEAST_CHANCE).sum()
            )
        self._axes = np.eye(study.heads.width)  # from an action to amounts
        if self._head:
            self._axes = self._head.levels[:, : int(self._head.width > FEW_LABELS)]
        self._noise = ((taken - self._usual) @ self._axes).std(axis=0) + LEAST_NOISE

    def usual(self, states: Array) -> Floats:
        """The behaviour's mean amounts, or its chance of each label."""
        mean = self._by_clone(states)
        if self._trees and self._trees_share:
            return mean + self._trees_share * (self._trees(self._study.raw(states)) - mean)
        return mean

    def usual_draws(self, states: Array, rng: np.random.Generator) -> Array:
        usual = self.usual(states).astype(np.float64)
        for part, _, at in self._study.heads.each():
            if isinstance(part, LabelHead):
                usual[:, at] = drawn_hot(usual[:, at], rng.gumbel(size=usual[:, at].shape))
            else:
                usual[:, at] += self._noise[at] * rng.standard_normal(usual[:, at].shape)
        return single(usual)

    def of_states(self, visited: Array, rng: np.random.Generator) -> Floats:
        """The ratios of states alone."""
        study = self._study
        ours, logged, judged = map(study.coding, (visited, study.states[self._fitted], study.states[self._judged]))
        return _density_ratios(ours, logged, judged, self._steps, rng).clip(0, MOST_OF_STATES)

    def weights(
        self, policy_class: PolicyClass, w: Floats, visited: Array, acted: Array, rng: np.random.Generator
    ) -> Weights:
        """From states that the policy visits and its actions there."""
        study, rows = self._study, self._judged
        ours = self._mean(policy_class, w, study.log.states[rows])
        if not self._axes.size:  # a classifier cannot see across a rule's threshold, so labels go by propensities
            return self._of_labels(ours, self.of_states(visited, rng))

        def inputs(states: Array, amounts: Array) -> Array:
            apart = (amounts - self._mean(policy_class, w, study.raw(states)) @ self._axes) / self._noise
            return np.hstack([study.coding(states), amounts, apart, np.abs(apart)])

        blurred = acted @ self._axes + BLUR * self._noise * rng.standard_normal((len(acted), len(self._noise)))
        if self._head:
            blurred = self._axes[np.abs(blurred - self._axes.T).argmin(axis=1)]
        else:
            for part, _, at in study.heads.each():
                blurred[:, at] = acted[:, at] if isinstance(part, LabelHead) else part.inputs(blurred[:, at])
        logs = (inputs(study.states[each], study.actions[each] @ self._axes) for each in (self._fitted, rows))
        ratios = _density_ratios(inputs(visited, blurred), next(logs), next(logs), self._steps, rng)
        return Weights(ratios.clip(0, MOST_OF_AMOUNTS), 1.0)

    def tilts(self, policy_class: PolicyClass, w: Floats, rows: Ints) -> Floats:
        """How far chance took the action of each of these rows towards the policy's. The rows may be any."""
        study = self._study
        usual = self._by_clone(study.states[rows])
        luck, ours = study.actions[rows] - usual, self._mean(policy_class, w, study.log.states[rows])
        if not self._axes.size:
            return (luck * ours / usual.clip(BANDS[0])).sum(axis=1)
        return ((luck @ self._axes) * ((ours - usual) @ self._axes) / self._noise**2).sum(axis=1)

    def _by_clone(self, states: Array) -> Floats:
        heads = self._study.heads
        return heads.mean(heads.scores(self._clone, self._study.coding(states)))

    def _of_labels(self, ours: Floats, of_states: Floats) -> Weights:
        """The actions' ratios are brought to a mean of 1 in each band of how usual the policy's action is."""
        taken, logged = self._study.actions[self._judged], self._study.log.log_propensities
        chances = (self._usual * taken).sum(axis=1) if logged is None else np.exp(logged[self._judged])
        ratios = ((ours * taken).sum(axis=1) / chances.clip(LEAST_CHANCE)).clip(0, len(taken) ** 0.5)
        band = np.searchsorted(BANDS, (ours * self._usual).sum(axis=1))
        means = np.bincount(band, of_states * ratios) / (np.bincount(band, of_states) + 1e-30)
        ratios = ratios / means.clip(LEAST_MEAN)[band]
        trust = np.where((chances < BANDS[0]) & (logged is None), RARE_TRUST, 1.0)
        return Weights(of_states * ratios, trust)

    def _mean(self, policy_class: PolicyClass, w: Floats, raw: Floats) -> Floats:
        if policy_class.labels:
            return policy_class.probabilities(w, raw)
        return self._study.network.encoded(policy_class.normal(w, raw)[0])


def _density_ratios(ours: Array, logged: Array, judged: Array, steps: int, rng: np.random.Generator) -> Floats:
    """At `judged`: the odds given by a network that tells the first two sets of inputs apart."""
    rows = np.arange(count := max(len(ours), len(logged)))
    pairs = single(tuple(each[rows * len(each) // count] for each in (ours, logged)))
    aside = rows * 40 // count % 5 == 0  # in stretches, since neighbouring rows are alike
    w = trained(_loss, first_weights(rng, ours.shape[1], 1), (), pairs, (rows[~aside], rows[aside]), steps, rng)
    return np.exp(forward(w, single(judged))[0][:, 0].astype(np.float64).clip(-30, 30))


def _loss(w: Array, _: Any, ours: Array, logged: Array) -> Any:
    errors = [optax.sigmoid_binary_cross_entropy(forward(w, each)[0], k) for k, each in enumerate((logged, ours))]
    return (errors[0] + errors[1]).mean(), SPARSITY * unused_inputs(w, ours)
