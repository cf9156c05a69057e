"""Small logs whose right reading is known."""

import numpy as np
import pandas as pd

import offce


def noise(rows=120, seed=0):
    """No row has anything to do with another."""
    rng = np.random.default_rng(seed)
    numbers = rng.normal([20, 0, 0], [3, 1, 40], (rows, 3)).round(2)
    return pd.DataFrame(numbers, columns=["state_0", "state_1", "reward"]).assign(
        action=rng.choice(["open", "shut"], rows)
    )


def in_episodes(count=20, length=6):
    episode, step = np.divmod(np.arange(count * length), length)
    return noise(count * length).assign(episode=episode, terminated=step == length - 1)


def machine(rows=1500, seed=0):
    """A service costs 1, and the step after it earns 5."""
    serviced = np.random.default_rng(seed).random(rows + 1) < 0.5
    before, now = serviced[:-1], serviced[1:]
    words = {"state": np.where(before, "good", "worn"), "action": np.where(now, "service", "run")}
    return pd.DataFrame(words).assign(reward=5.0 * before - now)


def tank(rows=600, seed=0):
    """A pump moves a level, which is best at 0."""
    rng = np.random.default_rng(seed)
    pump, level = rng.integers(0, 2, rows), np.zeros(rows + 1)
    for step in range(rows):
        level[step + 1] = 0.9 * level[step] + 0.4 * pump[step] - 0.2 + rng.normal(0, 0.02)
    return pd.DataFrame({"state": level[:-1], "action": pump, "reward": -np.abs(level[1:])}).round(4)


def stamps(rows, step="h"):
    return pd.date_range("2024-03-01", periods=rows, freq=step)


def said(log):
    return " ".join([*log.reading.notes, *log.reading.warnings])


def assert_reads_as(source, clean, **options):
    """And with no doubt."""
    found, right = offce.read_log(source, **options), offce.read_log(clean)
    for name in ("states", "actions", "rewards", "terminated", "episode_ends"):
        np.testing.assert_allclose(getattr(found, name), getattr(right, name), atol=1e-9, err_msg=name)
    np.testing.assert_allclose(found.next_states[~right.terminated], right.next_states[~right.terminated], atol=1e-9)
    assert not found.reading.doubts
    return found
