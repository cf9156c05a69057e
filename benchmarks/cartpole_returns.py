"""Score a sweep's policies in Gymnasium's CartPole-v1: python benchmarks/cartpole_returns.py DIR"""

import sys
from pathlib import Path

import gymnasium
import numpy as np

import offce
from offce.policies.base import Policy

EPISODES = 50


def mean_return(policy: Policy) -> float:
    world, rng, total = gymnasium.make("CartPole-v1"), np.random.default_rng(0), 0.0
    for episode in range(EPISODES):
        state, over = world.reset(seed=episode)[0], False
        while not over:
            state, reward, terminated, truncated, _ = world.step(policy.act(state, rng)[0])
            total, over = total + float(reward), terminated or truncated
    return total / EPISODES


if __name__ == "__main__":
    returns = {path.stem: mean_return(offce.load_policy(path)) for path in sorted(Path(sys.argv[1]).glob("policies/*"))}
    for name, value in returns.items():
        print(f"{name}  {value:.1f}")
    print(f"mean of {len(returns)} policies, {EPISODES} episodes each: {np.mean(list(returns.values())):.1f}")
