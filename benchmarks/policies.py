"""The true scores of what `offce.fit` finds with its defaults."""

import time
from collections.abc import Iterator

import numpy as np

import offce
from benchmarks.timing import print_table
from offce import gym
from offce.problems.base import Benchmark
from offce.problems.chain_walk import ChainWalk
from offce.problems.random_mdp import RandomMDP

SEEDS, STEPS = range(200, 210), 10_000
Trials = list[tuple[float, float, bool, float]]  # true scores before and after, whether judged improved, seconds


def summary(name: str, trials: Trials) -> list[str]:
    before, after, improved, seconds = np.array(trials).T
    scores = f"{before.mean():.4g}", f"{after.mean():.4g}", f"{after.min():.4g}"
    return [name, *scores, f"{improved.sum():.0f} of {len(trials)}", f"{np.median(seconds):.1f}"]


def in_gymnasium(env: str, dropped: list[str], episodes: int, steps: int = STEPS) -> Trials:
    trials = []
    for seed in SEEDS:
        log = gym.record(env, steps, seed=seed).drop(columns=dropped)
        started, result = time.perf_counter(), offce.fit(log)
        seconds = time.perf_counter() - started
        before, after = (gym.score(env, policy, episodes, seed + 1000) for policy in (None, result.policy))
        trials.append((before, after, result.verdict == "improved", seconds))
    return trials


def on_model(problem: Benchmark, steps: int) -> Trials:
    trials, task = [], problem.task
    for seed in SEEDS:
        log = problem.simulate(task.behaviour, steps, np.random.default_rng(seed))
        started, result = time.perf_counter(), offce.fit(log, gamma=task.gamma)
        seconds, after = time.perf_counter() - started, problem.truth(result.policy).value
        trials.append((problem.behaviour_truth.value, after, result.verdict == "improved", seconds))
    return trials


def rows() -> Iterator[list[str]]:
    yield summary("CartPole-v1", in_gymnasium("CartPole-v1", [], 20))
    yield summary("CartPole-v1, no propensities", in_gymnasium("CartPole-v1", ["propensity"], 20))
    for env, episodes in (("Pendulum-v1", 30), ("FrozenLake-v1", 300), ("Acrobot-v1", 5)):
        yield summary(env, in_gymnasium(env, [], episodes))
    yield summary("Acrobot-v1, 100,000 steps", in_gymnasium("Acrobot-v1", [], 10, 100_000))
    yield summary("Chain walk, 250,000 steps", on_model(ChainWalk(), 250_000))
    yield summary("Random MDP, 20,000 steps", on_model(RandomMDP(), 20_000))


def main() -> None:
    print_table(["Log", "Its own score", "Mean score", "Worst", "Judged improved", "Seconds"], rows())
