"""One run of an estimator: how well it values and ranks a problem's target policies."""

import time

from numpy.random import Generator

from offce.baselines.estimators import Estimator
from offce.logs.log import Log
from offce.problems.base import Problem, WithTargets
from offce.task import Task


def figures_of_estimator(
    estimator: Estimator, problem: Problem, task: Task, log: Log, rng: Generator
) -> tuple[dict[str, float], dict[str, list[float]]]:
    """Its figures; and as profiles, each policy's true value and its estimate."""
    assert isinstance(problem, WithTargets)
    targets, started = problem.targets(log), time.perf_counter()
    comparison = estimator.compare(targets.policies, log, task.gamma, targets.first, rng)
    figures = {"search_seconds": time.perf_counter() - started, "simulator_calls": 0.0}
    figures |= comparison.accuracy(targets.values).drop(columns="estimator").iloc[0].to_dict()
    return figures, {"target_values": targets.values, "target_estimates": comparison.gains.value.tolist()}
