"""One policy evaluation (ratios, trace, A and b, solve, objective), beside a NumPy loop over transitions."""

from collections.abc import Callable, Iterator
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.timing import fastest, print_table, python
from offce.common.types import Floats
from offce.estimate.evaluator import RIDGE
from offce.estimate.state_value import LSTD
from offce.logs.log import Log
from offce.policies.gaussian import LinearGaussian
from offce.problems.base import Benchmark
from offce.problems.cart_pole import CartPole
from offce.problems.pendulum import Pendulum
from offce.problems.random_mdp import RandomMDP
from offce.task import Task

LAM = 0.1
BATCH = 32  # about what the search asks for at a time


def numpy_ratios(task: Task, log: Log) -> Callable[[Floats], Floats]:
    policy_class, behaviour = task.policy_class, log.log_propensities
    assert behaviour is not None
    if isinstance(policy_class, LinearGaussian):
        actions = np.asarray(log.actions, np.float64)
        return lambda w: np.exp(policy_class.log_densities(log.states, actions, w) - behaviour)
    taken, chances = log.actions.astype(np.int64), np.exp(behaviour)  # the random MDP's policy ignores the state
    return lambda w: task.policy(w).probabilities(log.states[:1])[0, taken] / chances


def numpy_loop(task: Task, log: Log) -> Callable[[Floats], float]:
    """The baseline. All that does not depend on the candidate is done beforehand, and the ratios are vectorised."""
    features, ratios = task.features()(log.states), numpy_ratios(task, log)
    differences, decay = features - task.gamma * task.features()(log.next_states), task.gamma * LAM
    starts, size = task.objective.start_states, features.shape[1]
    counted, rewards = features if starts is None else task.features()(starts), log.rewards.tolist()

    def evaluate(w: Floats) -> float:
        trace, matrix, vector = np.zeros(size), len(log) * RIDGE * np.eye(size), np.zeros(size)
        for ratio, feature, difference, reward in zip(ratios(w).tolist(), features, differences, rewards, strict=True):
            trace = ratio * (decay * trace + feature)
            matrix += np.outer(trace, difference)
            vector += trace * reward
        return float(task.objective(counted @ np.linalg.solve(matrix, vector)).mean())

    return evaluate


def compare(problem: Benchmark, steps: int) -> tuple[int, float, float, float]:
    """The number of features; seconds for the loop and for offce; and offce's share of the matrix-multiply rate."""
    task, rng = problem.task, np.random.default_rng(0)
    log, size = problem.simulate(task.behaviour, steps, rng), task.features().size
    candidates = task.behaviour + 0.01 * task.region.std * rng.standard_normal((BATCH, task.region.dimension))
    loop, ours, square = numpy_loop(task, log), LSTD(task, log, lam=LAM), rng.standard_normal((1000, 1000))
    unguarded = LSTD(task, log, lam=LAM, guarded=False)(candidates[:3])
    np.testing.assert_allclose(unguarded, [loop(w) for w in candidates[:3]], rtol=1e-6)
    slow, quick = fastest(lambda: loop(candidates[0]), lambda: ours(candidates), seconds=0)
    batches = max(3, round(slow / quick))
    slow, quick = fastest(lambda: loop(candidates[0]), lambda: [ours(candidates) for _ in range(batches)], seconds=10)
    quick /= batches * BATCH  # both jobs last about as long, so neither is likelier to catch a quiet moment
    rate = 2 * len(square) ** 3 / fastest(lambda: square @ square, seconds=0.5)[0]
    return size, slow, quick, 2 * steps * size * (size + 1) / quick / rate


def rows() -> Iterator[list[str]]:
    loops = []
    for name, problem, steps in (
        ("Random MDP", RandomMDP(), 1000),
        ("Cart-pole", CartPole(), 4000),
        ("Pendulum", Pendulum(), 4000),
    ):
        size, slow, quick, share = compare(problem, steps)
        loops.append(slow)
        yield [name, f"{steps:,}", str(size), *_times(slow, quick), f"{share:.0%}"]
    with TemporaryDirectory() as folder:
        python("-m", "sweeps.run", "+exp=random_mdp", f"out={folder}")
        runs = pd.read_parquet(f"{folder}/runs.parquet")
    for (algo, own), size in zip(runs.groupby("algo"), (6, 5), strict=True):
        quick = own.search_seconds.sum() / own.evaluations.sum()
        yield [f"`{algo}` in `+exp=random_mdp`", "1,000", str(size), *_times(loops[0], quick), ""]


def _times(slow: float, quick: float) -> list[str]:
    return [f"{1e6 * slow:,.0f} µs", f"{1e6 * quick:.3g} µs", f"{slow / quick:,.0f}"]


def main() -> None:
    print_table(["Log", "Steps", "Features", "NumPy loop", "offce", "Ratio", "Share of matrix-multiply rate"], rows())
