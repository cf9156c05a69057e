"""The gain as the person who runs the system counts it: for each step or episode, in the log's own units."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from offce.logs.log import Log
from offce.verdicts.gain import Gain
from offce.verdicts.split import logged_visits

MIN_EPISODES = 10
SOON = 0.05  # endings in one horizon of the discount


@dataclass(frozen=True)
class Effect:
    """Of the `column` of rewards or of costs. Costs stay positive, and a gain is then a fall in them.

    `low` and `high` each bound the gain at the verdict's confidence; `low` is NaN if there is no bound. `percent` is
    its share of the logged figure, or NaN if that is too near 0. Within an episode, steps count by `discount`.
    """

    per: Literal["step", "episode"]
    column: str
    is_cost: bool
    discount: float
    logged: float
    policy: float
    gain: float
    low: float
    high: float
    percent: float

    def span(self) -> str:
        return f"between {self.low:.3g} and {self.high:.3g}" if np.isfinite(self.low) else "with no lower bound"

    def sentence(self) -> str:
        change = "falls" if (self.gain >= 0) == self.is_cost else "rises"
        share = f" ({self.percent:.3g}%)" if np.isfinite(self.percent) else ""
        return (
            f"For each {self.per}, {self.column} {change} from {self.logged:.4g} to an estimated {self.policy:.4g}: "
            f"a {'saving' if self.is_cost else 'gain'} of {self.gain:.3g}{share}, {self.span()}."
            + f" Later steps are discounted by {self.discount:g}."
            * (self.discount < 1)
        )


def has_whole_episodes(log: Log, gamma: float) -> bool:
    """Whether many end by themselves, after several steps, and soon enough for their length to be part of the gain."""
    ending = log.terminated.mean()
    return bool(gamma and log.terminated.sum() >= MIN_EPISODES and SOON * (1 - gamma) <= ending < 1)


def cost_column(log: Log) -> str | None:
    return next(iter(log.reading.columns.get("cost", ())), None) if log.reading else None


def effect_of(log: Log, gamma: float, plain: Gain, bound: float, confidence: float) -> Effect:
    """From the gain in plain value and its bound: from each episode's start if they are whole, else from every row."""
    if whole := has_whole_episodes(log, gamma):
        firsts = np.roll(log.episode_ends, 1)
        steps, logged = (
            1.0,
            logged_visits(log, gamma, firsts.astype(np.float64)) @ log.rewards / log.episodes,
        )
    else:
        steps, logged = float(logged_visits(log, gamma, np.ones(len(log))).mean()), log.rewards.mean()
    cost, rewards = cost_column(log), log.reading.columns.get("reward", ()) if log.reading else ()
    gain, sign = plain.size / steps, -1 if cost else 1
    clear = abs(log.rewards.mean()) > 3 * log.rewards.std() / len(log) ** 0.5
    return Effect(
        per="episode" if whole else "step",
        column=cost or next(iter(rewards), "reward"),
        is_cost=bool(cost),
        discount=gamma if whole else 1.0,
        logged=float(sign * logged),
        policy=float(sign * (logged + gain)),
        gain=gain,
        low=bound / steps,
        high=float(gain + special.ndtri(confidence) * plain.error / steps),
        percent=float(100 * gain / abs(logged)) if clear and logged else np.nan,
    )
