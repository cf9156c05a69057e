"""Fitting models of the world, and a clone of the behaviour, to the rows of a log."""

from collections.abc import Callable

import jax
import numpy as np

from offce.common.arrays import scales_of, thinned
from offce.common.errors import InputError
from offce.common.types import Array, Flags, Floats, Ints
from offce.logs.log import Log
from offce.model.columns import columns_of, network_for
from offce.model.losses import clone_loss, motion_loss, outcome_loss
from offce.model.training import first_weights, single, trained
from offce.model.world import Member, Rules, mixture, model_inputs
from offce.policies.layers import forward

FOLDS, STRETCHES = 8, 80  # each member stops its training by another eighth of its rows
LINE_ROWS, LEVERAGE_ROWS = 30_000, 10_000
MAX_INPUTS = 800
EXACT = 1e-3  # of a column's standard deviation
STICKY = 0.3  # the share of steps in which a column must stay as it was
SPARSITY = 0.06
FAMILIAR = 0.98  # the share of the log's rows that are not unfamiliar at all
RIDGE, PRUNINGS = 1e-2, 8
FLOOR = 1e-3  # a direction in which the hidden layers vary less than this is not magnified further


class Study:
    """A log in the form that networks take, with the rules that all its models share.

    Rewards are in units of `reward_scale` from `reward_shift`. The rules come from the rows that are `seen`.
    """

    def __init__(self, log: Log, seen: Flags) -> None:
        columns = columns_of(log)
        self.log, self.network = log, network_for(log, columns.inputs)
        if (size := columns.inputs.size) > MAX_INPUTS:
            raise InputError(f"state columns and categories number {size:,}, over the limit of {MAX_INPUTS}; use fewer")
        self.reward_shift, self.reward_scale = float(log.rewards.mean()), float(scales_of(log.rewards))
        self.states, self.next_states = single([columns.inputs.units(each) for each in (log.states, log.next_states)])
        self.actions = single(self.network.encoded(log.action_vectors()))
        self.rewards = single((log.rewards - self.reward_shift) / self.reward_scale)
        self.coding, self.heads = single((columns.inputs.coding, self.network.heads))

        rows = thinned(np.flatnonzero(seen & ~log.terminated), LINE_ROWS)
        stayed, inputs, self._sticky = self.next_states[rows] == self.states[rows], self._inputs(rows), np.empty(0, int)
        errors = self.next_states[rows] - inputs @ self._line(rows)
        noisy = np.flatnonzero(((errors**2).sum(axis=0) > EXACT**2 * len(rows)) & (columns.tick == 0))
        chosen = [column for column in noisy.tolist() if column in columns.few]
        numbers = np.setdiff1d(noisy, chosen).astype(np.int32)
        sticky = np.flatnonzero(stayed[:, numbers].sum(axis=0) > STICKY * len(rows)).astype(np.int32)
        self._sticky = numbers[sticky]
        moved = ~(stayed & np.isin(np.arange(stayed.shape[1]), self._sticky))[:, numbers]
        errors = (self.next_states[rows] - inputs @ self._line(rows) if len(sticky) else errors)[:, numbers]
        spreads = np.sqrt((moved * errors**2).sum(axis=0) / moved.sum(axis=0)) + EXACT
        options = [columns.few[column] for column in chosen]
        ranges = columns.low, columns.high, columns.grain, columns.origin, columns.tick, columns.period
        choices = (
            np.array(chosen, np.int32),
            np.concatenate([[], *options]),
            np.eye(len(chosen)).repeat([*map(len, options)], 0),
        )
        kinds = [self.rewards[kind] if kind.any() else self.rewards for kind in (~log.terminated, log.terminated)]
        figures = np.array([[each.min(), each.max(), each.mean(), each.std() + EXACT] for each in kinds]).T
        outcomes = figures[:2], figures[2:], float(log.terminated.any())
        self.rules: Rules = single(
            Rules(self.coding, self.heads, *ranges, numbers, spreads, sticky, *choices, *outcomes)
        )

    def raw(self, states: Array) -> Floats:
        """Standardised states in the log's own units, with whole numbers exact."""
        inputs = self.network.features
        raw = states * np.array(inputs.scale) + inputs.shift
        return np.where(self.rules.grain > 0, raw.round(), raw)

    def members(
        self, kept: Flags, count: int, steps: int, rng: np.random.Generator, advance: Callable[[], None]
    ) -> Member:
        """`count` models, stacked, each trained on the rows `kept` for at most `steps` steps."""
        members, line = [], self._line(thinned(np.flatnonzero(kept & ~self.log.terminated), LINE_ROWS))
        for fold in range(count):
            advance()
            members.append(self._member(line, _folded(kept, fold), steps, rng))
        return jax.tree.map(lambda *parts: np.stack(parts), *members)

    def clone(self, kept: Flags, steps: int, rng: np.random.Generator) -> Array:
        """The weights of the network policy that best predicts the logged actions."""
        w = first_weights(rng, self.network.features.size, self.heads.outputs)
        constants = self.coding, self.heads, np.float32(SPARSITY / np.sqrt(kept.sum()))
        return trained(clone_loss, w, constants, (self.states, self.actions), _folded(kept, FOLDS - 1), steps, rng)

    def predictability(self, clone: Array, rows: Ints) -> float:
        """The share of the logged actions' variance that the state explains: 0 if they were random, 1 if fixed."""
        outputs, actions = self.heads.scores(clone, self.coding(self.states[rows])), self.actions[rows]
        errors = ((self.heads.mean(outputs) - actions) ** 2).sum()
        return float(np.clip(1 - errors / (((actions - actions.mean(axis=0)) ** 2).sum() + 1e-9), 0, 1))

    def disagreement(self, ensembles: list[Member], states: Array, actions: Array) -> float:
        """How far the members' mean next states lie apart, in the columns that a line does not predict."""
        rules, inputs, means, trusts = self.rules, self.rules.inputs(states, actions), [], []
        for line, _, motion, trust, _ in (member for members in ensembles for member in zip(*members, strict=True)):
            means.append((inputs @ line)[:, rules.numbers] + rules.spreads * trust * self._bend(motion, inputs))
            trusts.append(trust)
        curved = np.setdiff1d(np.flatnonzero(np.mean(trusts, axis=0) > 0.5), rules.sticky)
        return float(np.sqrt(np.var(means, axis=0)[:, curved].sum(axis=1)).mean())

    def _bend(self, motion: Array, inputs: Array) -> Array:
        """The mean of what the network adds to the line."""
        weights, means = mixture(self.rules, forward(motion, inputs)[0])[:2]
        return (np.exp(weights)[..., None] * means).sum(axis=1)

    def _member(self, line: Array, rows: tuple[Ints, Ints], steps: int, rng: np.random.Generator) -> Member:
        rules, ended, sparsity = self.rules, self.log.terminated, np.float32(SPARSITY / np.sqrt(len(rows[0])))
        sample = self._inputs(thinned(rows[0], LEVERAGE_ROWS))
        arrays = self.states, self.actions, self.rewards, ended
        outcome = trained(
            outcome_loss, first_weights(rng, sample.shape[1], 3), (rules, sparsity), arrays, rows, steps * 2 // 3, rng
        )

        going = rows[0][~ended[rows[0]]], rows[1][~ended[rows[1]]]
        trust = np.zeros(len(rules.numbers), np.float32)
        motion = first_weights(rng, sample.shape[1], rules.outputs)
        if len(going[0]) and len(going[1]) and len(rules.numbers) + len(rules.chosen):
            moves = self.states, self.actions, self.next_states
            motion = trained(motion_loss, motion, (rules, line, sparsity), moves, going, steps, rng)
            trust = self._trust(line, motion, thinned(going[1], LEVERAGE_ROWS))
        layers = np.hstack([forward(outcome, sample)[1], forward(motion, sample)[1], sample])
        return Member(line, outcome, motion, trust, _whitening(layers.astype(np.float64), rng))

    def _trust(self, line: Array, motion: Array, rows: Ints) -> Array:
        """1 for each column in which the network surely adds to the line on these unseen rows, 0 where it does not."""
        inputs = self._inputs(rows)
        predicted = self._bend(motion, inputs)
        left = (self.next_states[rows] - inputs @ line)[:, self.rules.numbers]
        products = (
            (predicted - predicted.mean(axis=0)) * left * self.rules.moved(self.states[rows], self.next_states[rows])
        )
        return single(np.clip(products.sum(axis=0) / np.sqrt((products**2).sum(axis=0) + 1e-30) - 1.5, 0, 1))

    def _inputs(self, rows: Ints) -> Array:
        return model_inputs(self.coding, self.heads, self.states[rows], self.actions[rows])

    def _line(self, rows: Ints) -> Array:
        """The linear prediction of the next state. Where the rows say nothing, it is that nothing changes."""
        inputs, steps = self._inputs(rows).astype(np.float64), self.next_states[rows] - self.states[rows]
        weights = _sparse_regression(inputs, steps)
        for column in self._sticky:
            moved = steps[:, column] != 0
            weights[:, [column]] = _sparse_regression(inputs[moved], steps[moved][:, [column]])
        return single(weights + np.eye(inputs.shape[1], steps.shape[1]))


def _folded(kept: Flags, fold: int) -> tuple[Ints, Ints]:
    """Rows to train on, and rows by which to stop."""
    rows = np.flatnonzero(kept)
    aside = np.arange(len(rows)) * STRETCHES // len(rows) % FOLDS == fold % FOLDS
    return rows[~aside], rows[aside]


def _whitening(layers: Floats, rng: np.random.Generator) -> Array:
    sizes, axes = np.linalg.eigh(layers.T @ layers / len(layers))
    whitening = axes / np.sqrt(sizes + FLOOR) @ rng.standard_normal((len(sizes), 32))
    return single(whitening / np.sqrt(np.quantile(((layers @ whitening) ** 2).sum(axis=1), FAMILIAR)))


def _sparse_regression(inputs: Floats, targets: Floats) -> Array:
    """Each weight's ridge grows as the weight shrinks, so those under about three standard errors go to 0.

    Otherwise a policy would learn to steer the weather, by whatever chance link the log has between it and an action.
    """
    gram, cross = inputs.T @ inputs + RIDGE * np.eye(inputs.shape[1]), inputs.T @ targets
    weights = np.linalg.solve(gram, cross)
    for column, variance in enumerate(
        ((targets - inputs @ weights) ** 2).sum(axis=0) / max(len(inputs) - inputs.shape[1], 1)
    ):
        for _ in range(PRUNINGS):
            kept = np.flatnonzero(weights[:, column] ** 2 * gram.diagonal() > 0.1 * variance)
            ridge = np.diag(2 * variance / weights[kept, column] ** 2)
            weights[:, column] = 0.0
            weights[kept, column] = np.linalg.solve(gram[np.ix_(kept, kept)] + ridge, cross[kept, column])
    return weights
