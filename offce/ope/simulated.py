"""A candidate in the model: its value functions, and its occupancy under each estimand."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import sparse

from offce.common.types import Floats, Ints
from offce.estimate.actors import Actor
from offce.estimate.simulation import Rollouts, flat, roll_out
from offce.logs.folds import horizon_of
from offce.model.base import Model
from offce.model.basis import Basis, Matrix
from offce.model.dataset import Dataset
from offce.ope.estimands import Estimand, ValueScale
from offce.ope.linear import LSTDSystem, scaled, stabilised, summed_products

FEWEST_STEPS, HORIZONS = 64, 3  # of a rollout: enough to settle, and for the discount to run out
SHORT_STEPS = 8  # of the rollouts that only spread the value function over the log
BATCH = 256  # rollouts come in multiples of this
RETURN_STEPS, RETURNS = 32, 4000  # for training a basis: the steps in a return, and the returns of each policy


@dataclass(frozen=True)
class Budget:
    """For each candidate and set of start states: the steps that are simulated in all, and the most in one rollout."""

    samples: int
    steps: int


@dataclass(frozen=True)
class Runs:
    """A policy's rollouts for each estimand, which those with the same start states share; and many short ones."""

    by_estimand: list[Rollouts]
    short: Rollouts

    @property
    def distinct(self) -> list[Rollouts]:
        return list({id(run): run for run in [*self.by_estimand, self.short]}.values())


@dataclass(frozen=True)
class Samples:
    """Rollouts with their steps end to end: φ(s), and γ φ(s') times the chance that the episode goes on."""

    run: Rollouts
    features: Matrix
    onward: Matrix

    @classmethod
    def of(cls, run: Rollouts, basis: Basis, gamma: float) -> "Samples":
        count, features = run.ends.shape[1], basis(flat(run.states))
        return cls(run, features[:-count], scaled(gamma * (1 - run.ends.ravel()), features[count:]))

    def rewards(self, outcome: int, scale: ValueScale) -> Floats:
        return scale.centred(self.run.outcomes[..., outcome], self.run.ends).ravel()


@dataclass(frozen=True)
class ModelValue:
    """LSTD in the model. `traces` are the weighted features of each of the `samples`."""

    samples: list[Samples]
    traces: list[Matrix]
    system: LSTDSystem

    def weights(self, outcome: int, scale: ValueScale) -> Floats:
        """Of an outcome's centred value function."""
        pairs = zip(self.samples, self.traces, strict=True)
        return self.system.solve(summed_products((traces, each.rewards(outcome, scale)) for each, traces in pairs))


def simulate(
    dataset: Dataset,
    model: Model,
    actor: Actor,
    estimands: list[Estimand],
    rows: Ints,
    gamma: float,
    budget: Budget,
    seed: int,
) -> Runs:
    """From these rows' states, or from an estimand's own. The seed gives every policy the same random numbers."""
    rng, horizon = np.random.default_rng(seed), horizon_of(dataset.log, gamma)
    memory = dataset.lags.window if dataset.lags else 0  # late effects must have come before the second half
    usual_steps = min(max(HORIZONS * horizon, FEWEST_STEPS, 2 * memory), budget.steps)
    steps = int(usual_steps) if gamma else 1
    if dataset.log.terminated.any():
        usual_steps = min(HORIZONS * horizon, usual_steps)

    def run(given: Floats | None, samples: float, usual_steps: float, steps: int) -> Rollouts:
        count = BATCH * max(round(samples / min(usual_steps, steps) / BATCH), 1)
        own_rng = rng.spawn(1)[0]
        states = dataset.states[rows] if given is None else dataset.encoded(given)
        drawn = np.resize(own_rng.permutation(len(states)), count)
        if dataset.knowledge and given is None:  # so that every row is replayed about equally often
            drawn = np.arange(count) * len(states) // count
        return roll_out(dataset, model, actor, states[drawn], steps, own_rng, rows[drawn] if given is None else None)

    by_starts: dict[int, Rollouts] = {}
    for given in (estimand.objective.start_states for estimand in estimands):
        if id(given) not in by_starts:
            by_starts[id(given)] = run(given, budget.samples, usual_steps, steps)
    short = run(None, budget.samples / 6, SHORT_STEPS, min(SHORT_STEPS, steps))
    return Runs([by_starts[id(estimand.objective.start_states)] for estimand in estimands], short)


def fit_basis(model: Model, runs: list[Runs], gamma: float, scale: ValueScale, rng: Generator) -> Basis:
    """One basis for all candidates, from each one's returns of the first outcome over the next few steps."""
    states, returns = [], np.full((len(runs), RETURNS, len(runs)), np.nan)
    for place, run in enumerate(each.by_estimand[0] for each in runs):
        weights, steps = run.weights(gamma)[:-1], len(run.ends)
        to_come = np.cumsum((weights * scale.centred(run.outcomes[..., 0], run.ends))[::-1], axis=0)[::-1]
        ahead = min(RETURN_STEPS, -(-steps // 2))
        usable = weights[: steps - ahead + 1].ravel() ** 0.5
        drawn = rng.choice(len(usable), RETURNS, p=usable / usable.sum())
        step, rollout = np.divmod(drawn, weights.shape[1])
        later = np.vstack([to_come, np.zeros(weights.shape[1])])[step + ahead, rollout]
        returns[place, :, place] = (to_come[step, rollout] - later) / weights[step, rollout]
        states.append(run.states[step, rollout])
    return model.basis(np.concatenate(states), flat(returns), rng)


def model_value(runs: Runs, basis: Basis, gamma: float) -> ModelValue:
    """Each set of rollouts counts equally, so that the values are good where the policy goes and where the log did."""
    samples = [Samples.of(run, basis, gamma) for run in runs.distinct]
    alive = [each.run.weights(1.0)[:-1].ravel() for each in samples]
    traces = [scaled(weights / weights.sum(), each.features) for weights, each in zip(alive, samples, strict=True)]
    matrix = summed_products((own, each.features - each.onward) for own, each in zip(traces, samples, strict=True))
    if not sparse.issparse(traces[0]):  # a table's values are exact, whatever the weights
        gram = summed_products((own, each.features) for own, each in zip(traces, samples, strict=True))
        matrix = stabilised(matrix, gram, gamma)
    return ModelValue(samples, traces, LSTDSystem.of(matrix, len(samples)))
