"""The contract that every benchmark keeps, and figures from an independent implementation."""

import numpy as np
import pytest
from toys import SmallMDP

from offce import InputError
from offce.problems.base import Benchmark
from offce.problems.cart_pole import CartPole
from offce.problems.chain_walk import ChainWalk
from offce.problems.finite import FiniteProblem
from offce.problems.pendulum import Pendulum
from offce.problems.self_drive import LANDSCAPE, SelfDrive, payoff
from sweeps.compose import compose_all, options
from sweeps.plan import make_plan
from sweeps.targets import build

OTHERS = "logged", "field", "operated_field", "pitfall", "gym"  # which have no policy class of their own
BENCHMARKS = [name for name in options("problem") if name not in OTHERS]


def node_of(name):
    return make_plan(compose_all([f"problem={name}", "log.length=1"], False, None)).configs[name]["problem"]


def simulate(problem, length, seed=0):
    return problem.simulate(problem.task.behaviour, length, np.random.default_rng(seed))


@pytest.mark.parametrize("name", BENCHMARKS)
def test_contract(name):
    node = node_of(name)
    problem = build(node | {"gamma": 0.5})
    task, log = problem.task, simulate(problem, 300)
    assert isinstance(problem, Benchmark)
    assert (len(log), log.episodes) == (300, 1)
    assert log.states[1:].tolist() == log.next_states[:-1].tolist()
    assert simulate(problem, 100).states.tolist() == log.states[:100].tolist()
    assert simulate(problem, 300, seed=1).digest() != log.digest()
    ratios = task.policy_class.ratios(log)
    assert ratios.table(np.tile(task.behaviour, (16, 1)), slice(None)) == pytest.approx(1)
    assert task.region.dimension == task.policy_class.dimension
    assert not problem.best_objective < problem.behaviour_truth.objective

    assert problem.unrelated_to_log <= set(node)
    other = node | {key: node[key] / 2 for key in problem.unrelated_to_log if isinstance(node[key], float)}
    assert simulate(build(other | {"bound": node["bound"]} if "bound" in node else other), 300).digest() == log.digest()

    # The simulator and the true scores describe the same system. A finite problem starts in any state alike.
    rng, discounts = np.random.default_rng(2), 0.5 ** np.arange(12)
    returns = [problem.simulate(task.behaviour, 12, rng).rewards @ discounts for _ in range(2000)]
    assert np.mean(returns) == pytest.approx(problem.behaviour_truth.value, abs=4 * np.std(returns) / 2000**0.5)


@pytest.mark.parametrize("name", options("exp"))
def test_every_experiment_makes_a_plan(name, tmp_path):
    (tmp_path / "log.csv").write_text("state,action,reward\n1,0,1\n2,1,0\n3,0,0\n")
    extra = [f"log.path={tmp_path / 'log.csv'}"] * (name == "logged")
    assert make_plan(compose_all([f"+exp={name}", *extra], False, None)).runs


def test_small_chain_figures():
    chain = ChainWalk(size=10, goals=(3, 8), gamma=0.9, bumps=3)
    policy = chain.task.policy(np.array([0.5, -0.3, 0.2, -0.4, 0.6, -0.1]))
    assert chain.value(policy)[[0, 4, 9]] == pytest.approx(
        [1.1647637373444562, 1.7264663669088363, 2.0202914726130308], rel=1e-12
    )
    assert chain.lstd_limit(policy, 0.5) == pytest.approx(
        [1.31386997525832, 1.3631676606393996, 2.302777866814521], rel=1e-12
    )
    assert chain.lstd_limit(policy, 0.5, policy) == pytest.approx(
        [1.2569115087692047, 1.2777373734327717, 2.2115933432618067], rel=1e-12
    )
    moves = chain.chain(policy)[0]
    assert chain.stationary(moves) == pytest.approx(FiniteProblem.stationary(chain, moves))


def test_chain_walk_figures():
    chain = ChainWalk()
    assert chain.behaviour_truth.value == pytest.approx(0.4444444444444475, rel=1e-12)
    assert chain.optimal_action_values.max(axis=1).mean() == pytest.approx(23.37467692667102, rel=1e-10)


@pytest.mark.parametrize(
    ("kind", "behaviour", "idle", "radius"), [(CartPole, -10.264, -2.338, 1.9177), (Pendulum, -2.142, -2.142, 1.3524)]
)
def test_linear_problem_figures(kind, behaviour, idle, radius):
    problem = kind()
    assert problem.behaviour_truth.objective == pytest.approx(behaviour, rel=1e-3)
    assert problem.truth(problem.task.policy(0 * problem.task.behaviour)).objective == pytest.approx(idle, rel=1e-3)
    assert problem.closed_loop_radius(problem.task.behaviour) == pytest.approx(radius, abs=1e-4)


def test_no_policy_near_the_riccati_one_is_better():
    problem = Pendulum(links=2, mass=0.5, length=0.6, gamma=0.9, action_cost=0.01, clipped=False, behaviour="riccati")
    gains, rng = problem.system.riccati_gains(0.9, 0.01).ravel(), np.random.default_rng(0)
    nearby = [np.append(gains * (1 + 0.1 * rng.normal(size=8)), [0, 0]) for _ in range(10)]
    assert max(problem.truth(problem.task.policy(w)).objective for w in nearby) < problem.best_objective


def test_the_self_drive_landscape_has_several_peaks_and_a_closed_form():
    problem = SelfDrive()
    heights = np.array([problem.truth(problem.task.policy(np.array([0, x]))).objective for x in LANDSCAPE[::5]])
    assert ((heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])).sum() >= 4
    always = (1 + 2 * 0.9 + 3 * 0.81) / (1 - 0.9**4)
    assert problem.truth(problem.task.policy(np.array([0, 1e4]))).objective == pytest.approx(payoff(np.array(always)))


def test_transitions_that_are_not_distributions_are_refused():
    problem = SmallMDP()
    problem.chances = problem.chances * 2
    with pytest.raises(InputError, match="a distribution in each row"):
        simulate(problem, 5)
