"""The chosen kind of candidate, fitted to all the rows. No row is left to test it on, but the folds' models are."""

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from offce.common.parallel import in_parallel
from offce.common.types import Floats
from offce.estimate.actors import actor_for
from offce.estimate.guards import value_range
from offce.estimate.simulation import Rollouts, discounted_occupancy, mean_outcomes
from offce.fitting.candidates import Candidate
from offce.fitting.cross_fitting import CrossFit, Learnt
from offce.fitting.searching import frontier_for
from offce.fitting.setup import Setup, Training
from offce.fitting.tasks import first_states
from offce.logs.folds import FOLDS, has_whole_episodes
from offce.ope import thresholds
from offce.ope.estimands import Estimand
from offce.ope.measured import ROUNDING
from offce.ope.simulated import Budget, simulate
from offce.task import Objective

TESTED_ONE = "The policy was learnt from half the log. Fitted to all of it, it {}."
STRAYS = TESTED_ONE.format("led to states far from any that were logged")
NEARER = TESTED_ONE.format("came nearer to a limit than was tested")
FALLS_SHORT = TESTED_ONE.format("did clearly worse in the models")


def checked(
    refitted: Candidate,
    training: Training,
    learnt: list[Learnt],
    found: CrossFit,
    place: int,
    confidence: float,
    rng: Generator,
) -> tuple[Candidate, tuple[str, ...]]:
    """The policy to save, and notes. If it fails what the tested ones passed, the one nearer the log stands in."""
    setup, tested_ones = training.setup, [each.candidates[place] for each in learnt]
    if place and found.backtest:
        return _backtested(refitted, tested_ones, training, found, place, confidence, rng)
    supports = [each for each in found.supports if each]
    if not place or not supports:  # a table cannot leave the log, and its search is exact
        return refitted, ()
    dataset, gamma, seeds = setup.dataset, setup.gamma, rng.integers(2**32, size=FOLDS).tolist()
    firsts = first_states(dataset.log) if found.limits and has_whole_episodes(dataset.log, gamma) else None
    estimands = [Estimand(setup.objective), *([Estimand(Objective(start_states=firsts))] if found.limits else [])]
    budget = Budget(setup.effort.samples, setup.effort.horizon)

    def compare(fold: int) -> tuple[float, float, Floats, Floats]:
        """In the fold's validation model: the leverage of the last fit and of the fold's own, and their difference.

        Then the mean slacks of both.
        """
        model, rows = learnt[1 - fold].model, np.flatnonzero(learnt[fold].fold.held_out)
        actors = [actor_for(dataset, each.policy) for each in (refitted, tested_ones[fold])]
        runs = [simulate(dataset, model, actor, estimands, rows, gamma, budget, seeds[fold]) for actor in actors]
        last, tested = (each.by_estimand[0] for each in runs)
        leverages = [supports[fold].excess_leverage(run, gamma) for run in (last, tested)]
        slacks = np.array([mean_outcomes(each.by_estimand[-1], dataset, gamma)[1:] for each in runs])
        return leverages[0], leverages[1], _scores(setup, tested) - _scores(setup, last), slacks

    own_leverages, tested_leverages, losses, slacks = zip(*in_parallel(compare, range(FOLDS)), strict=True)
    stand_in = tested_ones[int(np.argmin(tested_leverages))]
    if min(own_leverages) > thresholds.MOST_LEVERAGE:  # beyond the log, the models cannot check it
        return stand_in, (STRAYS,)

    for at, limit in enumerate(found.limits):
        last, tested = np.array(slacks)[..., at].T * limit.horizon
        bound = limit.evidence.bootstrap.lower(confidence)[place]
        if (tested - last).mean() > max(bound, 0.0) + thresholds.CAUTION * limit.evidence.errors[place]:
            return tested_ones[tested.argmax()], (NEARER,)

    loss = np.concatenate(losses)
    sure_loss = loss.mean() - ndtri(confidence) * loss.std() / len(loss) ** 0.5
    if sure_loss > (found.objective.gains - found.objective.bootstrap.lower(confidence))[place]:
        return stand_in, (FALLS_SHORT,)
    return refitted, ()


def _backtested(
    refitted: Candidate,
    tested_ones: list[Candidate],
    training: Training,
    found: CrossFit,
    place: int,
    confidence: float,
    rng: Generator,
) -> tuple[Candidate, tuple[str, ...]]:
    """The best of the three in a replay. The last fit counts only if it stays within the bound on each limit.

    It aims at the same margin as the tested ones did, but they may have ended far safer, and the bound is theirs.
    """
    frontier = frontier_for(training, rng, refitted.margin)
    merits = frontier.tried([each.policy for each in (refitted, *tested_ones)])
    nearer = np.mean(frontier.slacks[1:], axis=0) - frontier.slacks[0]
    allowed = [
        (each.evidence.gains - each.evidence.bootstrap.lower(confidence)) / each.horizon for each in found.limits
    ]
    if merits.argmax() == 0 and any(drop > most[place] + ROUNDING for drop, most in zip(nearer, allowed, strict=True)):
        return tested_ones[merits[1:].argmax()], (NEARER,)
    return (refitted, *tested_ones)[merits.argmax()], ()


def _scores(setup: Setup, run: Rollouts) -> Floats:
    """Of each rollout. A curved performance function is one of the mean return, so a single return says nothing."""
    returns = run.ends.shape[1] * (discounted_occupancy(run, setup.gamma) * run.outcomes[..., 0]).sum(axis=0)
    if setup.objective.is_curved(*value_range(setup.dataset.log, setup.gamma)):
        return np.zeros_like(returns)
    return setup.objective(returns)
