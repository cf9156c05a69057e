"""What would help where a log does not prove a gain: more rows, or actions that it hardly tried."""

import numpy as np

from offce.common.types import Floats
from offce.fitting.regions import regions_of
from offce.logs.folds import horizon_of
from offce.logs.labels import expanded_names, label_text
from offce.logs.log import Log
from offce.model.dataset import Dataset
from offce.ope import thresholds
from offce.ope.evidence import Evidence
from offce.policies.policy import Policy
from offce.policies.rule import Adjusting, same_labels

ROWS, REGIONS, SHOWN = 20_000, 12, 3
FEWEST = 100  # rows, in fewer of which an action may be absent by chance
SELDOM = 0.03  # the share of a region's rows
HOPELESS = 100  # times the log's length
BEYOND = (
    "In {:.0%} of the logged states the policy takes an action that is not on offer, or that the log never has, "
    "so nothing shows its effect."
)


def more_rows(log: Log, evidence: Evidence, place: int, confidence: float) -> str:
    """For the candidate at this place. Its margin is taken to shrink with the root of the log's length."""
    gain = evidence.gains[place]
    if np.isnan(gain):
        return "Use a performance function that is finite at every value that the rewards allow."
    if gain <= 0:
        return "The held-out rows show no gain, so more rows of the same kind are unlikely to prove one."
    margin = gain - evidence.bootstrap.lower(confidence)[place]
    samples = max(evidence.figures["matching_samples"][place], 1e-9)
    times = max((margin / gain) ** 2, thresholds.FEWEST_MATCHING / samples)
    if not 1 <= times < HOPELESS:
        return "More rows of the same kind are unlikely to prove this gain; log actions nearer to the policy's."
    wanted = float(f"{max(times - 1, 0.2) * len(log):.2g}")
    return (
        f"If the gain is as large as it seems, about {wanted:,.0f} more rows would give an even chance of proving it."
    )


def longer_log(log: Log, gamma: float) -> str:
    """For a log of too few horizons."""
    needed = max(thresholds.FEWEST_HORIZONS * horizon_of(log, gamma), thresholds.FEWEST_MATCHING)
    wanted = float(f"{max(1.3 * needed - len(log), len(log) / 4):.2g}")
    return f"A verdict needs at least about {wanted:,.0f} more rows, or a lower gamma."


def untried(log: Log, policy: Policy, who: str) -> list[str]:
    """The commonest kinds of state in which the policy does what the log hardly did. Both have the same columns."""
    log = log.sample(ROWS)
    ours, logged = choices(policy, log)
    unit = 1.0 if log.action_labels else logged.std(axis=0) + 1e-300
    regions = regions_of(log, np.hstack([ours / unit, logged / unit]), REGIONS)
    found = [
        f"Where {region}, {who} {what}." if region.conditions else f"Overall, {who} {what}."
        for region in sorted(regions, key=lambda region: -region.rows.sum())
        if region.rows.sum() >= FEWEST
        for what in _lacking(log, policy, ours[region.rows], logged[region.rows])
    ]
    return [*found[:SHOWN], "Trying such actions now and then would help."] if found else []


def choices(policy: Policy, log: Log) -> tuple[Floats, Floats]:
    """For each row, the policy's and the log's: the probability of each discrete action, or the mean action."""
    if isinstance(policy.policy_class, Adjusting):
        return policy.policy_class.adjust(log.states, log.action_vectors()), log.action_vectors()
    states = policy.recoded(log.states, log.state_categories)
    if policy.actions is None:
        return policy.policy_class.normal(policy.w, states)[0], log.action_vectors()
    return policy.policy_class.probabilities(policy.w, states), same_labels(policy, log).T[log.actions.astype(np.int64)]


def doubts_of_reach(policy: Policy, dataset: Dataset, rows: int) -> tuple[str, ...]:
    """If, within the hard limits, it takes actions that the log cannot speak for."""
    if dataset.is_known:
        return ()
    if not isinstance(policy.policy_class, Adjusting):
        policy = dataset.within_limits(policy)
    beyond = _share_beyond(policy, dataset.log.sample(rows))
    return (BEYOND.format(beyond),) if beyond > thresholds.MOST_BEYOND else ()


def _share_beyond(policy: Policy, log: Log) -> float:
    """Of its actions: discrete ones that the log lacks or does not offer, and others well outside the log's range."""
    ours, logged = choices(policy, log)
    if policy.actions:
        offered = log.states[:, list(log.offered)] if log.offered else 1.0
        return float(1 - (ours * offered * logged.any(axis=0)).sum(axis=1).mean())
    low, high = logged.min(axis=0), logged.max(axis=0)
    return float((np.abs(ours - ours.clip(low, high)) > 0.05 * (high - low)).any(axis=1).mean())


def _lacking(log: Log, policy: Policy, ours: Floats, logged: Floats) -> list[str]:
    if policy.actions:
        count = int(logged[:, best := int(ours.mean(axis=0).argmax())].sum())
        tried = f"tried in only {count:,}" if count else "never tried in any"
        label = label_text(policy.actions[best], log.action_names)
        what = f"mostly chooses {label}, which the log {tried} of {len(logged):,} such rows"
        return [what] if ours[:, best].mean() > 0.5 and count < SELDOM * len(logged) else []
    names = expanded_names(log.action_names, log.action_categories) or ["the action"] * ours.shape[1]
    usual = np.median(ours, axis=0)
    lows, highs = np.quantile(logged, [SELDOM, 1 - SELDOM], axis=0)
    return [
        f"sets {name} to about {own:.3g}, but the log seldom left the range from {low:.3g} to {high:.3g}"
        for name, own, low, high in zip(names, usual, lows, highs, strict=True)
        if not low <= own <= high
    ]
