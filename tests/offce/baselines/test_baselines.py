from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from toys import SmallMDP

from offce.baselines.greedy_gq import GreedyGQ
from offce.baselines.lspi import LSPI
from offce.baselines.simulated import Simulator, SimulatorSearch
from offce.policies.features import FeatureMap, RadialBasis
from offce.problems.chain_walk import ChainWalk
from offce.search.batch import BatchCrossEntropy
from offce.search.cma import CMAES
from offce.search.driver import search
from offce.search.mras import MRAS
from offce.search.region import Region
from offce.search.spsa import SPSA

OPTIMIZERS = [SPSA, partial(MRAS, smoothing=0.5), partial(BatchCrossEntropy, elite_fraction=0.25), CMAES]


class Powers(FeatureMap):
    degree: int
    size_of_chain: int

    @property
    def inputs(self):
        return 1

    def __call__(self, states):
        return (2 * states / self.size_of_chain - 1) ** np.arange(self.degree + 1)


BUMPS = RadialBasis(centres=[(centre,) for centre in np.linspace(1, 50, 10)], width=4, constant=True)
PUBLISHED = [  # Lagoudakis and Parr 2003; a dot is a tie
    ((2, 3), Powers(degree=2, size_of_chain=4), 500, "RRLL"),
    ((1, 20), Powers(degree=4, size_of_chain=20), 5000, "L" * 10 + "R" * 10),
    ((10, 41), BUMPS, 10_000, "R" * 9 + "." + "L" * 15 + "R" * 15 + "." + "L" * 9),
]


def letters(problem, outcome):
    return "".join(outcome.curve[-1].policy.act(problem.states, 0))


@pytest.mark.parametrize(("goals", "features", "length", "published"), PUBLISHED)
def test_lspi_finds_the_published_policies(goals, features, length, published):
    """One log can misplace a boundary by a state or two, so each state takes the verdict of most logs."""
    chain = ChainWalk(size=len(published), goals=goals, gamma=0.9)
    task = replace(chain.task, feature_sets={"default": features})
    rngs = map(np.random.default_rng, range(21))
    found = [letters(chain, LSPI().learn(task, chain.simulate(task.behaviour, length, rng), rng)) for rng in rngs]
    verdicts = [max("LR", key=column.count) for column in zip(*found, strict=True)]
    assert "".join("." if wanted == "." else got for got, wanted in zip(verdicts, published, strict=True)) == published


@pytest.mark.parametrize("learner", [LSPI("one_hot"), GreedyGQ("one_hot", passes=30)])
def test_one_hot_features_give_the_optimal_action_values(learner):
    problem, rng = SmallMDP(), np.random.default_rng(0)
    outcome = learner.learn(problem.task, problem.simulate(problem.task.behaviour, 50_000, rng), rng)
    assert outcome.curve[-1].policy.w == pytest.approx(problem.optimal_action_values.T.ravel(), rel=0.03)


@pytest.mark.parametrize("make", OPTIMIZERS)
@pytest.mark.parametrize("holes", [False, True])
def test_each_optimiser_finds_the_peak_of_a_tilted_bowl(make, holes):
    peak, tilt, rng = np.array([1, -2, 0.5]), np.array([[2, 1, 0], [0, 1, 0], [0, 1, 1.0]]), np.random.default_rng(1)

    def objective(batch, _):
        scores = -(((batch - peak) @ tilt) ** 2).sum(axis=1)
        return np.where(holes & (rng.random(len(batch)) < 0.05), np.nan, scores)

    found = search(make(Region.around([0, 0, 0], 3, -9, 9), np.random.default_rng(0)), objective, 6000)
    assert found.w == pytest.approx(peak, abs=0.03)
    assert found.evaluations <= 6000


@pytest.mark.parametrize("make", OPTIMIZERS[:3])
def test_a_search_with_a_simulator_counts_its_calls_and_solves_a_small_chain(make):
    chain = ChainWalk(size=4, goals=(2, 3), gamma=0.9, bumps=2, performance="identity", spread=3)
    simulator = Simulator(chain.simulate, 300)
    outcome = SimulatorSearch(make, 1500, features="one_hot").learn(chain.task, simulator, np.random.default_rng(0))
    assert simulator.calls == outcome.curve[-1].evaluations == 1500
    assert chain.truth(outcome.curve[-1].policy).value > 0.95 * chain.optimal_action_values.max(axis=1).mean()
