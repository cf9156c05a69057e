import numpy as np

from offce.estimate.automatic import evaluator
from offce.learn import PolicySearch
from offce.problems.chain_walk import ChainWalk
from offce.search.cross_entropy import CrossEntropy


def test_a_tabular_policy_solves_the_chain():
    chain, rng = ChainWalk(size=60, goals=(20, 40), policy="tabular"), np.random.default_rng(0)
    outcome = PolicySearch(CrossEntropy, evaluator).learn(
        chain.task, chain.simulate(chain.task.behaviour, 50_000, rng), rng
    )
    assert chain.truth(outcome.curve[-1].policy).value > 0.99 * chain.optimal_action_values.max(axis=1).mean()
