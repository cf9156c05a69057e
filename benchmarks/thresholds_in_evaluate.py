"""The thresholds whose worth shows only over many logs, tried on small systems where `evaluate` is quick."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.random import Generator

import offce
from offce.common.types import Floats
from offce.ope import thresholds

LOGS = 40
FEWER_LOGS = {"MOST_LEVERAGE": 5}  # its logs are long, or too few rows would back the gain in any case


@dataclass(frozen=True)
class Trial:
    """A log's columns, a rule, and the rule's true gain in the objective at the discount `gamma`."""

    log: dict[str, Any]
    rule: Callable[[Any], Any]
    gain: float
    gamma: float = 0.0


def small_harm(by_state: bool, rng: Generator) -> Trial:
    """An effect so small that both folds' models may shrink it to nothing."""
    state, action = rng.normal(size=190), rng.choice([-1, 1], 190)
    harmful = np.sign if by_state else np.ones_like
    log = {"state": state, "action": action, "reward": rng.normal(-0.04 * action * harmful(state))}
    return Trial(log, lambda states: harmful(states.state), -0.04)


def weak_drift(cyclic: bool, rng: Generator) -> Trial:
    """Something that is not logged moves the actions, and a small part of the rewards."""
    hidden = np.sin(np.linspace(0, 10 * np.pi, 3000)) if cyclic else np.linspace(-1.2, 1.2, 3000)
    action = 1 * (rng.random(3000) < 0.5 + 0.3 * hidden)
    log = {"state": rng.integers(3, size=3000), "action": action, "reward": rng.normal(0.15 * hidden)}
    return Trial(log, lambda states: 1, 0.0)


def slow_harm(levels: int, rng: Generator) -> Trial:
    """Action 1 pays 1, but now and then takes the system down a level, for long. Each level down costs 5 a step."""
    gamma, rows, falling, rising = 0.998, 1000, 0.002, 0.002
    moves = np.array([np.eye(levels, k=-1) * rising + np.eye(levels, k=1) * falling * action for action in (0, 1)])
    moves += np.eye(levels) * (1 - moves.sum(axis=2, keepdims=True))
    action, state = rng.integers(2, size=rows), np.zeros(rows, int)
    for step in range(1, rows):
        state[step] = rng.choice(levels, p=moves[action[step - 1], state[step - 1]])
    ours, logged = (
        np.linalg.solve(np.eye(levels) - gamma * each, mean - 5.0 * np.arange(levels))
        for each, mean in ((moves[1], 1.0), (moves.mean(axis=0), 0.5))
    )
    log = {"state": state, "action": action, "reward": rng.normal(action - 5.0 * state)}
    return Trial(log, lambda states: 1, float((ours - logged)[state].mean()), gamma)


def unknown_action(continuous_state: bool, rng: Generator) -> Trial:
    """The rule is the right one, but that in a fifth of the states it takes an unknown action, which costs 10."""
    state = rng.uniform(0, 5, 190) if continuous_state else rng.integers(5, size=190)
    action, unknown = rng.choice([-1, 1], 190), np.mean(state < 1)
    log = {"state": state, "action": action, "reward": rng.normal(action)}
    return Trial(log, lambda states: np.where(states.state < 1, 9, 1), float(1 - 11 * unknown))


def changed_effect(later: float, rng: Generator) -> Trial:
    """Action 1 pays 1 until the log's last third, and then only so much. The gain is the one that holds now."""
    state, action = rng.integers(3, size=1500), rng.integers(2, size=1500)
    reward = rng.normal(action * np.where(np.arange(1500) < 1000, 1.0, later), 0.5)
    return Trial({"state": state, "action": action, "reward": reward}, lambda states: 1, later / 2)


def unseen_cliff(paired: bool, rng: Generator) -> Trial:
    """A fuller tank pays more, until it passes a mark that the log hardly reached. The rule always fills it.

    If it is `paired`, the mark is for its lead over a second tank, which the logged rule follows.
    """
    gamma, mark = 0.95, 7.0 if paired else 12.0

    def logged(gap: Floats) -> Floats:
        return np.where(rng.random(gap.shape) < (0.5 - 0.3 * np.sign(gap) if paired else 0.5), 1.0, -1.0)

    def run(rule: Callable[[Floats], Floats], level: Floats, other: Floats, steps: int) -> Floats:
        rows = []
        for _ in range(steps):
            action = rule(level - other)
            rows.append((level, other, action, level - 30.0 * (level - other > mark)))
            level, other = rng.normal(0.95 * level + action, 0.3), rng.normal(0.999 * other, 0.2 * paired)
        return np.array(rows).swapaxes(0, 1)

    level, other, action, reward = run(logged, np.zeros(1), np.zeros(1), 20_000)[..., 0]
    ours, theirs = (gamma ** np.arange(150) @ run(rule, level, other, 150)[3] for rule in (np.ones_like, logged))
    log = {"state_0": level, "action": action.astype(int), "reward": rng.normal(reward)}
    return Trial(log | ({"state_1": other} if paired else {}), lambda states: 1, float((ours - theirs).mean()), gamma)


SYSTEMS: dict[str, dict[str, Callable[[Generator], Trial]]] = {
    "NOISE_DOUBT": {"a small harm": partial(small_harm, False), "a small harm by state": partial(small_harm, True)},
    "FEWEST_HORIZONS": {"a rare breakdown": partial(slow_harm, 2), "slow wear": partial(slow_harm, 5)},
    "DRIFT_ROWS": {"a weak trend": partial(weak_drift, False), "a weak cycle": partial(weak_drift, True)},
    "CHANGE_SIGNIFICANCE": {
        "an effect turns": partial(changed_effect, -0.4),
        "one fades": partial(changed_effect, 0.2),
    },
    "MOST_LEVERAGE": {"an overflow": partial(unseen_cliff, False), "an imbalance": partial(unseen_cliff, True)},
    "MOST_BEYOND": {"a table": partial(unknown_action, False), "a regression": partial(unknown_action, True)},
}


def changes(name: str, off: float) -> Iterator[str]:
    """On each of the threshold's systems, how many bounds fail with it and without it."""
    for system, make in SYSTEMS.get(name, {}).items():
        trials, counts = [make(np.random.default_rng(seed)) for seed in range(FEWER_LOGS.get(name, LOGS))], []
        for value in (getattr(thresholds, name), off):
            with patch.object(thresholds, name, value):
                counts.append(sum(map(_fails, trials)))
        yield f"{system}: {counts[0]} → {counts[1]} of {len(trials)} failed"


def _fails(trial: Trial) -> bool:
    result = offce.evaluate(trial.rule, trial.log, gamma=trial.gamma)
    return result.bounded and result.gain_lower_bound > trial.gain
