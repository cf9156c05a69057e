"""Fitting models of the world, and a clone of the behaviour, to the rows of a log."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from offce.common.arrays import scales_of, thinned
from offce.common.types import Array, Flags, Floats, Ints
from offce.logs.log import Log
from offce.model.columns import columns_of, network_for
from offce.model.training import first_weights, single, trained
from offce.model.world import COMPONENTS, END_BIAS, LEAST_SPREAD, Member, Rules, mixture, model_inputs
from offce.policies.heads import AmountHead, Heads
from offce.policies.layers import forward, unpacked

FOLDS, STRETCHES = 8, 80  # each member stops its training by another eighth of its rows
LINE_ROWS, LEVERAGE_ROWS = 30_000, 10_000
EXACT = 1e-3  # of a column's standard deviation
SPARSITY = 0.06
FAMILIAR = 0.98  # the share of the log's rows that are not unfamiliar at all
RIDGE = 1e-2


class Study:
    """A log in the form that networks take, with the rules that all its models share.

    Rewards are in units of `reward_scale` from `reward_shift`. The rules come from the rows that are `seen`.
    """

    def __init__(self, log: Log, seen: Flags) -> None:
        columns = columns_of(log)
        self.log, self.network = log, network_for(log, columns.inputs)
        self.reward_shift, self.reward_scale = float(log.rewards.mean()), float(scales_of(log.rewards))
        self.states, self.next_states = single([columns.inputs.units(each) for each in (log.states, log.next_states)])
        self.actions = single(self.network.parts[0].encoded(log.actions))
        self.rewards = single((log.rewards - self.reward_shift) / self.reward_scale)
        self.coding, self.heads = single((columns.inputs.coding, self.network.heads))

        left = np.zeros(len(columns.low))
        if len(rows := thinned(np.flatnonzero(seen & ~log.terminated), LINE_ROWS)):
            left = (self.next_states[rows] - self._inputs(rows) @ self._line(rows)).std(axis=0)
        noisy = np.flatnonzero((left > EXACT) & (columns.tick == 0))
        chosen = [column for column in noisy if column in columns.few]
        numbers = np.setdiff1d(noisy, chosen).astype(np.int32)
        options = [columns.few[column] for column in chosen]
        ranges = columns.low, columns.high, columns.grain, columns.origin, columns.tick, columns.period
        choices = np.array(chosen, np.int32), np.concatenate([[], *options]), np.eye(len(chosen)).repeat([*map(len, options)], 0)
        outcomes = np.array([self.rewards.min(), self.rewards.max()]), float(log.terminated.any())
        self.rules: Rules = single(Rules(self.coding, self.heads, *ranges, numbers, left[numbers], *choices, *outcomes))

    def raw(self, states: Array) -> Floats:
        """Standardised states in the log's own units, with whole numbers exact."""
        inputs = self.network.features
        raw = states * np.array(inputs.scale) + inputs.shift
        return np.where(self.rules.grain > 0, raw.round(), raw)

    def members(self, kept: Flags, count: int, steps: int, rng: np.random.Generator, advance: Callable[[], None]) -> Member:
        """`count` models, stacked, each trained on the rows `kept` for at most `steps` steps."""
        members = []
        for fold in range(count):
            members.append(self._member(_folded(kept, fold), steps, rng))
            advance()
        return jax.tree.map(lambda *parts: np.stack(parts), *members)

    def clone(self, kept: Flags, steps: int, rng: np.random.Generator) -> Array:
        """The weights of the network policy that best predicts the logged actions."""
        w = first_weights(rng, self.network.features.size, self.heads.outputs)
        constants = self.coding, self.heads, np.float32(SPARSITY / np.sqrt(kept.sum()))
        return trained(_clone_loss, w, constants, (self.states, self.actions), _folded(kept, FOLDS - 1), steps, rng)

    def _member(self, rows: tuple[Ints, Ints], steps: int, rng: np.random.Generator) -> Member:
        rules, ended, sparsity = self.rules, self.log.terminated, np.float32(SPARSITY / np.sqrt(len(rows[0])))
        sample = self._inputs(thinned(rows[0], LEVERAGE_ROWS))
        arrays = self.states, self.actions, self.rewards, ended
        outcome = trained(_outcome_loss, first_weights(rng, sample.shape[1], 2), (rules, sparsity), arrays, rows, steps * 2 // 3, rng)

        going = rows[0][~ended[rows[0]]], rows[1][~ended[rows[1]]]
        line = self._line(thinned(going[0], LINE_ROWS))
        motion = first_weights(rng, sample.shape[1], COMPONENTS * (1 + 2 * len(rules.numbers) + len(rules.options)))
        if len(going[0]) and len(going[1]) and len(rules.numbers) + len(rules.chosen):
            arrays = self.states, self.actions, self.next_states
            motion = trained(_motion_loss, motion, (rules, line, sparsity), arrays, going, steps, rng)
        layers = np.hstack([forward(outcome, sample)[1], forward(motion, sample)[1], sample])
        return Member(line, outcome, motion, _whitening(layers.astype(np.float64), rng))

    def _inputs(self, rows: Ints) -> Array:
        return model_inputs(self.coding, self.heads, self.states[rows], self.actions[rows])

    def _line(self, rows: Ints) -> Array:
        """The linear prediction of the next state. Where the rows say nothing, it is that nothing changes."""
        inputs = self._inputs(rows).astype(np.float64)
        gram, steps = inputs.T @ inputs + RIDGE * np.eye(inputs.shape[1]), self.next_states[rows] - self.states[rows]
        return single(np.linalg.solve(gram, inputs.T @ steps) + np.eye(inputs.shape[1], steps.shape[1]))


def _folded(kept: Flags, fold: int) -> tuple[Ints, Ints]:
    """Rows to train on, and rows by which to stop."""
    rows = np.flatnonzero(kept)
    aside = np.arange(len(rows)) * STRETCHES // len(rows) % FOLDS == fold % FOLDS
    return rows[~aside], rows[aside]


def _whitening(layers: Floats, rng: np.random.Generator) -> Array:
    sizes, axes = np.linalg.eigh(layers.T @ layers / len(layers))
    whitening = axes / np.sqrt(sizes + WRIDGE) @ rng.standard_normal((len(sizes), 32))
    return single(whitening / np.sqrt(np.quantile(((layers @ whitening) ** 2).sum(axis=1), FAMILIAR)))


WRIDGE = 1e-3


def _unused_inputs(w: Array, inputs: Array) -> Array:
    """A group lasso on the weights that leave each input, which silences those that tell nothing."""
    first, *_, skip = unpacked(w, inputs.shape[1])
    return jnp.sqrt((first**2).sum(axis=1) + (skip**2).sum(axis=1) + 1e-8).sum()


def _outcome_loss(w: Array, constants: Any, states: Array, actions: Array, rewards: Array, ended: Array) -> Any:
    rules, sparsity = constants
    inputs = rules.inputs(states, actions)
    reward, end = forward(w, inputs)[0].T
    ending = optax.sigmoid_binary_cross_entropy(end + END_BIAS, ended).mean()
    return 0.5 * jnp.log(((reward - rewards) ** 2).mean() + 1e-4) + rules.ends * ending, sparsity * _unused_inputs(w, inputs)


def _motion_loss(w: Array, constants: Any, states: Array, actions: Array, following: Array) -> Any:
    """Likelihood alone would let the mean go wrong where the noise is large, so the log of its error is added."""
    rules, line, sparsity = constants
    inputs = rules.inputs(states, actions)
    left = (following - inputs @ line)[:, rules.numbers] / rules.spreads
    weights, means, spreads, scores = mixture(rules, forward(w, inputs)[0])
    variances = spreads**2 + LEAST_SPREAD**2
    likelihood = weights - 0.5 * ((left[:, None] - means) ** 2 / variances + jnp.log(variances)).sum(axis=-1)
    if len(rules.chosen):
        taken, scores = jnp.abs(following[:, rules.chosen] @ rules.owners.T - rules.options) < 1e-4, scores.clip(-30, 30)
        likelihood += (scores * taken[:, None]).sum(axis=-1) - jnp.log(jnp.exp(scores) @ rules.owners).sum(axis=-1)
    errors = (((jnp.exp(weights)[..., None] * means).sum(axis=1) - left) ** 2).mean(axis=0)
    loss = 0.5 * jnp.log(errors + 1e-3).sum() - jax.nn.logsumexp(likelihood, axis=1).mean()
    return loss, 2 * sparsity * _unused_inputs(w, inputs)


def _clone_loss(w: Array, constants: Any, states: Array, actions: Array) -> Any:
    coding, heads, sparsity = constants
    inputs = coding(states)
    outputs = forward(w, inputs)[0]
    loss = 0.0
    for part, own, at in heads.each():
        mine = outputs[:, own]
        if isinstance(part, AmountHead):  # the mean goes by squared error, so that rare large actions count in full
            mean = mine[:, : part.width]
            loss += 0.5 * jnp.log(((mean - actions[:, at]) ** 2).mean(axis=0) + 1e-4).sum()
            mine = jnp.concatenate([jax.lax.stop_gradient(mean), mine[:, part.width :]], axis=1)
        loss -= (0.2 if isinstance(part, AmountHead) else 1.0) * part.log_likelihood(mine, actions[:, at]).mean()
    return loss, sparsity * _unused_inputs(w, inputs)
