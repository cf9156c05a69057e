"""The quick ways to a block's solutions give what the plain way does."""

from dataclasses import replace

import numpy as np
import pytest
from toys import SmallMDP

import offce
from offce.baselines.simulated import Simulator, SimulatorSearch
from offce.estimate.automatic import evaluator
from offce.estimate.state_value import LSTD
from offce.estimate.systems.predict import Steps, TraceSystem, trace_decay
from offce.estimate.systems.ratios import RatioTable
from offce.estimate.systems.refined import RefinedSystem, orthonormal_basis
from offce.kernels.lanes import LANES
from offce.kernels.solvers import solve_dense
from offce.policies.features import Polynomial, RadialBasis
from offce.problems.cart_pole import CartPole
from offce.problems.chain_walk import ChainWalk
from offce.search.spsa import SPSA

STEPS, SIZE, GAMMA, LAM = 700, 33, 0.9, 0.4


def random_steps(rng, likeness=0.0):
    """As `likeness` nears 1, the second feature comes to repeat the first."""
    path = rng.normal(size=(STEPS + 1, SIZE))
    path[:, 1] += likeness * (path[:, 0] - path[:, 1])
    decay = trace_decay(rng.random(STEPS) < 0.03, GAMMA, LAM)
    return Steps(path[:-1], path[1:], rng.normal(size=STEPS), decay, np.arange(STEPS))


def refined(steps, shares, *settings):
    return RefinedSystem(steps, shares, *settings, orthonormal_basis(steps.features, shares))


def solved(kind, steps, ratios, form="weighted", ridge=0.0):
    return kind(steps, np.full(STEPS, 1 / STEPS), GAMMA, form, ridge).solve(RatioTable(ratios.__getitem__, STEPS))


@pytest.mark.parametrize("form", ["weighted", "paper"])
@pytest.mark.parametrize("kind", [TraceSystem, refined])
def test_a_block_matches_a_plain_loop(kind, form):
    rng = np.random.default_rng(0)
    steps, ratios = random_steps(rng), rng.uniform(0.2, 1.8, (STEPS, LANES))
    x = solved(kind, steps, ratios, form, 0.01)
    for lane in (0, LANES - 1):
        trace, matrix, vector = np.zeros(SIZE), 0.01 * STEPS * np.eye(SIZE), np.zeros(SIZE)
        for t, ratio in enumerate(ratios[:, lane]):
            trace = steps.decay[t] * ratios[t - 1, lane] * trace + steps.features[t]
            own = ratio if form == "weighted" else 1
            matrix += np.outer(trace, own * steps.features[t] - GAMMA * ratio * steps.next_features[t])
            vector += trace * ratio * steps.rewards[t]
        assert x[:, lane] == pytest.approx(np.linalg.solve(matrix, vector), abs=1e-10)


@pytest.mark.parametrize("likeness", [0.99, 0.999, 0.9999])
def test_single_precision_never_shows_in_an_ill_conditioned_answer(likeness):
    rng = np.random.default_rng(1)
    steps, ratios = random_steps(rng, likeness), rng.uniform(0.2, 1.8, (STEPS, LANES))
    exact, quick = (steps.features @ solved(kind, steps, ratios) for kind in (TraceSystem, refined))
    assert quick == pytest.approx(exact, abs=1e-6)


def test_a_candidate_beyond_single_precision_is_solved_and_disturbs_no_other():
    rng = np.random.default_rng(2)
    steps, ratios = replace(random_steps(rng), decay=np.zeros(STEPS)), rng.uniform(0.2, 1.8, (STEPS, LANES))
    before = solved(refined, steps, ratios)
    ratios[:, 3] *= 1e60  # with λ = 0, this scales A and b alike
    with np.errstate(all="ignore"):
        after = solved(refined, steps, ratios)
    assert after[:, 3] == pytest.approx(before[:, 3], abs=1e-10)
    assert np.delete(after, 3, axis=1).tolist() == np.delete(before, 3, axis=1).tolist()


def test_each_lane_pivots_for_itself_and_a_singular_one_gives_nan():
    systems = np.random.default_rng(3).normal(size=(LANES, 6, 7))
    systems[0, 0, 0], systems[1, :, 2] = 0.0, 0.0
    x = solve_dense(np.ascontiguousarray(systems.T)).T
    assert np.isnan(x[1]).all()
    sound = np.delete(systems, 1, axis=0)
    assert np.delete(x, 1, axis=0) == pytest.approx(np.linalg.solve(sound[..., :6], sound[..., 6:])[..., 0])


@pytest.mark.parametrize("problem", [SmallMDP(), CartPole()], ids=["softmax", "gaussian"])
def test_ratios_and_values_in_pieces_change_no_score(problem, monkeypatch):
    task, rng = problem.task, np.random.default_rng(4)
    log = problem.simulate(task.behaviour, 500, rng)
    candidates = task.behaviour + 0.01 * rng.normal(size=(5, len(task.behaviour)))
    whole = LSTD(task, log, lam=0.5).estimates(candidates)
    monkeypatch.setattr("offce.estimate.systems.ratios.MOST_HELD", 0)
    monkeypatch.setattr("offce.estimate.systems.ratios.PIECE", 3)
    assert LSTD(task, log, lam=0.5).estimates(candidates) == pytest.approx(whole, rel=1e-9)


def test_lstd_solves_a_block_and_a_remainder_each_as_if_alone():
    rng = np.random.default_rng(5)
    steps, rows = random_steps(rng), rng.uniform(0.2, 1.8, (LANES + 2, STEPS))
    arrays, settings = (steps.features, steps.next_features, steps.rewards), {"gamma": GAMMA, "lam": LAM}
    alone = [offce.lstd(*arrays, row, **settings) for row in rows]
    assert offce.lstd(*arrays, rows, **settings) == pytest.approx(np.array(alone), abs=1e-11)


@pytest.mark.parametrize("form", ["weighted", "paper"])
def test_sums_by_case_match_the_recurrence(random_mdp, form):
    task, rng = random_mdp.task, np.random.default_rng(6)
    log, w = random_mdp.simulate(task.behaviour, 3000, rng), 500 * rng.normal(size=5)
    ratios = task.policy(w).probabilities(log.states)[np.arange(len(log)), log.actions] / np.exp(log.log_propensities)
    here, there = task.features()(log.states), task.features()(log.next_states)
    x = offce.lstd(here, there, log.rewards, ratios, gamma=task.gamma, lam=0, form=form, ridge=1e-6)
    assert LSTD(task, log, form=form, ridge=1e-6).values(w, log.states) == pytest.approx(here @ x, rel=1e-9)


@pytest.mark.parametrize("problem", [ChainWalk(size=9, goals=(4,)), CartPole()], ids=["softmax", "gaussian"])
def test_the_memory_layout_of_features_changes_no_score(problem, monkeypatch):
    task = problem.task
    log = problem.simulate(task.behaviour, 600, np.random.default_rng(7))

    def scores():
        ways = [{"method": "lstd"}, {"method": "lstd", "lam": 0.5}, {"method": "td"}, {"method": "action_value"}]
        simulated = SimulatorSearch(SPSA, 4).learn(task, Simulator(problem.simulate, 200), np.random.default_rng(8))
        on_log = [evaluator(task, log, guarded=False, **way)(task.behaviour[None] + 0.01)[0] for way in ways]
        return [*on_log, simulated.curve[-1].estimate]

    usual = scores()
    for kind in (Polynomial, RadialBasis):
        monkeypatch.setattr(kind, "__call__", lambda *given, call=kind.__call__: np.asfortranarray(call(*given)))
    assert scores() == pytest.approx(usual, rel=1e-6)
