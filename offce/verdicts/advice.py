"""What would help where a log does not prove a gain: more rows, or actions that it hardly tried."""

import numpy as np
from scipy import special

from offce.common.types import Floats
from offce.logs.labels import expanded_names, label_text
from offce.logs.log import Log
from offce.policies.policy import Policy
from offce.policies.rule import same_labels
from offce.verdicts.gain import FEWEST_TO_PROVE, Gain
from offce.verdicts.regions import regions_of

ROWS, REGIONS, SHOWN = 20_000, 12, 3
FEWEST = 100  # rows, in fewer of which an action may be absent by chance
SELDOM = 0.03  # the share of a region's rows
HOPELESS = 100  # times the log's length


def more_rows(log: Log, gain: Gain, confidence: float) -> str:
    """Only the part of the margin that is due to chance shrinks as the log grows."""
    figures = gain.diagnostics(confidence)
    if np.isnan(gain.size):
        return "Use a performance function that is finite at every value that the rewards allow."
    if gain.size <= 0:
        return "The unseen rows show no gain, so more rows of the same kind are unlikely to prove one."
    samples = figures.get("matching_samples", figures.get("effective_samples", np.inf))
    margins = special.ndtri(confidence) * np.linspace(0.1, 1, 91)  # in standard errors
    borne = [margin for margin in margins if gain.bound(float(special.ndtr(margin))) > 0]
    by_chance = (margins[-1] / max(borne)) ** 2 if borne else np.inf
    if not 1 <= (times := max(by_chance, FEWEST_TO_PROVE / max(samples, 1e-9))) < HOPELESS:
        return "More rows of the same kind are unlikely to prove this gain; log actions nearer to the policy's."
    wanted = float(f"{max(times - 1, 0.2) * len(log):.2g}")
    return (
        f"If the gain is as large as it seems, about {wanted:,.0f} more rows would give an even chance of proving it."
    )


def for_bolder(log: Log, gain: Gain, confidence: float) -> list[str]:
    """Where a safer policy was handed over, it is the bolder one that more rows could prove."""
    return [f"As for the bolder candidate: {(words := more_rows(log, gain, confidence))[0].lower()}{words[1:]}"]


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
    return found[:SHOWN] + ["Trying such actions now and then would help."] * bool(found)


def choices(policy: Policy, log: Log) -> tuple[Floats, Floats]:
    """For each row, the policy's and the log's: the chance of each of the policy's labels, or the mean amounts."""
    states = policy.recoded(log.states, log.state_categories)
    if policy.actions is None:
        return policy.policy_class.normal(policy.w, states)[0], log.action_vectors()
    return policy.policy_class.probabilities(policy.w, states), same_labels(policy, log).T[log.actions.astype(np.int64)]


def _lacking(log: Log, policy: Policy, ours: Floats, logged: Floats) -> list[str]:
    if policy.actions:
        count = int(logged[:, best := int(ours.mean(axis=0).argmax())].sum())
        tried = f"tried in only {count:,}" if count else "never tried in any"
        label = label_text(policy.actions[best], log.action_names)
        what = f"mostly chooses {label}, which the log {tried} of {len(logged):,} such rows"
        return [what] * bool(ours[:, best].mean() > 0.5 and count < SELDOM * len(logged))
    names = expanded_names(log.action_names, log.action_categories) or ["the action"] * ours.shape[1]
    usual = np.median(ours, axis=0)
    lows, highs = np.quantile(logged, [SELDOM, 1 - SELDOM], axis=0)
    return [
        f"sets {name} to about {own:.3g}, but the log seldom left the range from {low:.3g} to {high:.3g}"
        for name, own, low, high in zip(names, usual, lows, highs, strict=True)
        if not low <= own <= high
    ]
