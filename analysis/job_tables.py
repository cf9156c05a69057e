"""A fit's limits, and what other limits or other kinds of policy would give, as tables for its report."""

import numpy as np
import pandas as pd

from offce.fitting.effect import rounded
from offce.fitting.means import Mean, Option
from offce.fitting.result import Result

FINDINGS = {
    "kept": "kept",
    "likely": "probably kept, but not proven",
    "unproven": "not proven",
    "broken": "broken",
    "tracked": "no limit",
}
KINDS = {"network": "a network", "tree": "a small tree", "linear": "a linear rule", "constant": "a constant"}


def limits_table(result: Result) -> pd.DataFrame:
    means = result.limits + result.tracked
    table = {
        "limit": [each.text for each in means],
        "in the log": [f"{rounded(each.logged)}" + ("" if each.log_keeps else " (broken)") for each in means],
    }
    if result.decision != "keep":
        table["with the policy"] = [f"{rounded(each.policy)}{_span(each)}" for each in means]
        table["finding"] = [FINDINGS[each.status] for each in means]
    return pd.DataFrame(table)


def trade_off_table(result: Result, gain: str) -> pd.DataFrame:
    """The policies that no other beats both in its gain and in every limit, from the most cautious up.

    Only those of the chosen kind count, or a change of kind would pass for the price of a limit.
    """
    signs = np.array([1 if each.at_most else -1 for each in result.limits])
    kinds = {each.kind for each in result.options if each.chosen and result.decision != "keep"}
    options = [each for each in result.options if each.kind in kinds or not kinds]

    def is_beaten(option: Option) -> bool:
        return any(
            other.gain > option.gain and (signs * other.means <= signs * option.means).all() for other in options
        )

    shown = {
        (each.gain, each.means): each
        for each in sorted(options, key=lambda each: each.chosen)
        if each.chosen or (each.gain > 0 and not is_beaten(each))
    }
    rows = [
        [
            *(f"{rounded(mean)}" for mean in each.means),
            f"{rounded(each.gain)}",
            "this policy" if each.chosen else "" if each.keeps else "needs a looser limit",
        ]
        for each in sorted(shown.values(), key=lambda each: each.gain)
    ]
    return pd.DataFrame(rows if result.limits else [], columns=[*(each.quantity for each in result.limits), gain, ""])


def kinds_table(result: Result, gain: str) -> pd.DataFrame:
    """The best of each kind that keeps the limits, against the network."""
    ranked = sorted(
        (each for each in result.options if each.keeps and each.kind in KINDS),
        key=lambda each: (each.chosen, each.gain),
    )
    best = {each.kind: each for each in ranked}
    rows = [
        [
            KINDS[kind],
            f"{rounded(best[kind].gain)}",
            "" if kind == "network" else _given_up(best["network"].gain, best[kind].gain),
            "this policy" if best[kind].chosen else "",
        ]
        for kind in KINDS
        if kind in best and "network" in best
    ]
    return pd.DataFrame(rows if len(rows) > 1 else [], columns=["kind of policy", gain, "against the network", ""])


def _given_up(network: float, small: float) -> str:
    share = f" ({(network - small) / network:.0%})" if network > 0 else ""
    return f"gives up {rounded(network - small)}{share}" if small < network else "gives up nothing"


def _span(mean: Mean) -> str:
    return f" (from {rounded(mean.low)} to {rounded(mean.high)})" if np.isfinite(mean.low) else " (a rough estimate)"
