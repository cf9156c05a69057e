import numpy as np
import pytest
from toys import SmallMDP

from offce.estimate.bounded import BoundedLSTD
from offce.estimate.state_value import LSTD
from offce.problems.chain_walk import ChainWalk


def log_and_candidates(problem, length):
    rng, region = np.random.default_rng(1), problem.task.region
    return problem.record(length, rng), region.mean + region.std * rng.normal(size=(200, region.dimension))


def papers(task, log, ridge):
    return LSTD(task, log, form="paper", average="running", ridge=ridge, guarded=False)


def test_where_values_are_possible_it_is_the_papers_evaluator_in_other_units():
    problem = SmallMDP(performance="square")
    log, candidates = log_and_candidates(problem, 2000)
    bounded, plain = BoundedLSTD(problem.task, log, ridge=0.1), papers(problem.task, log, 0.1)(candidates)
    assert bounded.estimates(candidates) == pytest.approx(plain)
    assert np.corrcoef(bounded(candidates), plain)[0, 1] == pytest.approx(1)


def test_no_estimate_passes_the_bound_that_the_rewards_give():
    problem = ChainWalk(size=20, goals=(5, 15))
    log, candidates = log_and_candidates(problem, 2000)
    most = (1 / (1 - 0.99)) ** 2
    assert papers(problem.task, log, 1e-5)(candidates).max() > 10 * most
    assert BoundedLSTD(problem.task, log, ridge=1e-5).estimates(candidates).max() <= most


def test_the_search_sees_the_same_scores_whatever_the_units_of_the_objective():
    problems = SmallMDP(), SmallMDP(performance=lambda value: 1e6 * value - 3e7)
    log, candidates = log_and_candidates(problems[0], 500)
    ours, theirs = (BoundedLSTD(problem.task, log)(candidates) for problem in problems)
    assert theirs == pytest.approx(ours, abs=1e-6)
    assert 2.5 < np.ptp(np.quantile(ours, [0.25, 0.75])) < 10
