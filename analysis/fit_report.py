"""A fit's report: the gain and the policy in the user's own names and units, and the evidence."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from analysis.exact_rules import exact_rules
from analysis.explain import Explanation
from analysis.figures.policy import choices, policy_plot
from analysis.figures.timeline import timeline_plot
from analysis.job_tables import kinds_table, limits_table, trade_off_table
from analysis.pages import image, render
from analysis.tables import cell_text, text_rows
from offce.common.arrays import distinct_rows
from offce.common.categories import Categories, decoded
from offce.fitting.effect import Effect, outcome_column, rounded
from offce.fitting.result import MEANINGS, Result
from offce.fitting.timeline import timeline_of
from offce.logs.describe import described, reading_lines
from offce.logs.labels import label_text
from offce.logs.log import Log
from offce.policies.exports.inputs import draws
from offce.policies.features import Constant, FeatureMap, Joined, OneHot, Polynomial
from offce.policies.gaussian import LinearGaussian
from offce.policies.policy import Policy
from offce.policies.softmax import Softmax

SAMPLE = 20_000
SHOWN_STATES = 12
DIAGNOSTICS = {
    "standard_error": "standard error of the gain",
    "extrapolation_error": "its part for what the rows cannot show",
    "model_gain": "gain in the validation models, before it is corrected",
    "check_gain": "first-order gain, with no model",
    "disagreement": "disagreement between the models",
    "coverage": "share of the policy's departure that the log covers",
    "matching_samples": "effective number of rows behind the gain",
    "largest_ratio": "largest occupancy ratio",
    "excess_leverage": "excess leverage of the policy's states",
    "drift": "gain that earlier errors foretell",
    "robustness_value": "strength of a hidden cause that would erase the gain",
    "strongest_logged_cause": "strength of the strongest logged cause",
}
TITLES = {
    "deploy": "Deploy: the policy is proven",
    "try": "Try: run the policy as a trial",
    "keep": "Keep: stay with the present operation",
}


def report_page(result: Result, name: str) -> str:
    policy, log, lags = result.policy.unrolled(), result.log.sample(SAMPLE), result.policy.lags
    log = lags.applied(log) if lags else log
    diagnostics = [(label, result.diagnostics[key]) for key, label in DIAGNOSTICS.items() if key in result.diagnostics]
    settings = [(key.replace("_", " "), value) for key, value in result.settings.items()]
    explanation = Explanation.of(policy, log)
    effect, earned = result.effect, outcome_column(result.log)
    rules, fidelity = explanation.rules()
    warnings = result.log.reading.warnings if result.log.reading else ()
    exact = exact_rules(policy, log)
    timeline = (
        None
        if result.decision == "keep"
        else timeline_of(policy, lags.applied(result.log) if lags else result.log, result.settings["gamma"])
    )
    gain = f"{'saving' if effect and effect.is_cost else 'gain'} for each {effect.per if effect else 'step'}"
    return render(
        "fit.html",
        name,
        result=result,
        decision=TITLES[result.decision],
        meaning=MEANINGS[result.decision],
        kept=result.decision == "keep",
        same=result.candidate is result.policy,
        effect=_figures(effect, result.confidence, result.settings["gamma"]) if effect and effect.bounded else None,
        reasons=[*map(_plainly, result.reasons)],
        advice=[*map(_plainly, result.advice)],
        limits=text_rows(limits_table(result)),
        hard_limits=policy.hard_limits.sentences() if policy.hard_limits else [],
        trade_off=text_rows(trade_off_table(result, gain)),
        kinds=text_rows(kinds_table(result, gain)),
        rules=text_rows(exact[1] if exact else rules),
        fidelity=exact[0] if exact else f"{fidelity} They are only a summary of it.",
        timeline=image(timeline_plot(timeline)) if timeline else None,
        backtest=result.settings["model"] == "known",
        differences=text_rows(explanation.differences()),
        columns=explanation.columns(),
        accuracy=[(earned if name == "reward" else name, share) for name, share in result.accuracy.items()],
        shown=SHOWN_STATES,
        images=[image(policy_plot(policy, log))],
        tables=[(caption, text_rows(table)) for caption, table in [*_weights(policy), _examples(policy, log)]],
        warnings=[each for each in warnings if not any(each in reason for reason in result.reasons)],
        reading=reading_lines(result.log),
        propensities=described(result.log)["propensities"],
        diagnostics=text_rows(pd.DataFrame(diagnostics, columns=["on held-out rows", ""])),
        settings=text_rows(pd.DataFrame(settings, columns=["setting", ""], dtype=object)),
    )


def _plainly(sentence: str) -> str:
    """For a reader who knows of one policy only."""
    return re.sub(r"\b(boldest|bolder) candidate\b", r"\1 policy that was tried", sentence)


def _figures(effect: Effect, confidence: float, gamma: float) -> dict[str, Any]:
    share = f" ({effect.percent:.3g}%)" if np.isfinite(effect.percent) else ""
    what = f"{effect.column} for each {effect.per}"
    figures = [
        (f"{'Saving' if effect.is_cost else 'Gain'} for each {effect.per}", f"{effect.gain:.3g}{share}", effect.span()),
        ("In the log", cell_text(effect.logged), what),
        ("With the policy", cell_text(effect.policy), f"{what}, estimated"),
    ]
    if np.isfinite(effect.yearly):
        low, middle, high = (rounded(each * effect.yearly) for each in (effect.low, effect.gain, effect.high))
        figures.insert(1, ("In a year", middle, f"between {low} and {high}"))
    start = "over whole episodes" if effect.per == "episode" else "in the long run, once the system has settled"
    start = start if gamma else "in the logged states"
    discount = f", with later steps discounted by {effect.discount:g}" * (effect.discount < 1)
    ends = f" Each end of the interval has {100 * confidence:g}% confidence."
    return {"figures": figures, "method": f"The gain is counted {start}{discount}.{ends}"}


def _weights(policy: Policy) -> list[tuple[str, pd.DataFrame]]:
    """The policy as a formula, if its features have names."""
    policy_class = policy.unlimited
    if not isinstance(policy_class, Softmax | LinearGaussian) or not draws(policy):
        return []
    terms = _terms(policy_class.features, policy.state_names, policy.state_categories or (None,) * policy.width)
    if terms is None:
        return []
    if isinstance(policy_class, LinearGaussian):
        gains, std = policy_class.split(policy.w)
        caption = "Each action is the sum of weight × term, plus noise, kept within the logged range."
        table = pd.DataFrame(np.column_stack([gains, std]).T, columns=policy.action_names)
        terms.append("standard deviation of the noise")
    else:
        weights = policy.w.reshape(-1, len(terms))
        caption = "Each action's score is the sum of weight × term. Its chance is proportional to exp(score)."
        labels = [label_text(label, policy.action_names) for label in policy.actions or ()]
        table = pd.DataFrame((weights - weights.mean(axis=0)).T, columns=labels)
    table.insert(0, "term", terms, allow_duplicates=True)
    return [(caption, table)]


def _terms(features: FeatureMap, names: Sequence[str], categories: Categories) -> list[str] | None:
    if isinstance(features, Constant):
        return ["1"]
    if isinstance(features, OneHot):
        return [f"{names[0]} is {category}" for category in categories[0] or ()]
    if isinstance(features, Polynomial):
        scaling = zip(names, features.shift, features.scale, strict=True)
        units = [
            f"({name} {'+' if shift < 0 else '−'} {abs(shift):.4g}) / {scale:.4g}" for name, shift, scale in scaling
        ]
        products = [f"{first} × {second}" for i, first in enumerate(units) for second in units[i:]]
        return ["1", *units, *products * features.quadratic]
    if isinstance(features, Joined):
        parts = [
            _terms(part.features, [names[i] for i in part.columns], tuple(categories[i] for i in part.columns))
            for part in features.parts
        ]
        return None if None in parts else [term for part in parts for term in part or ()]
    return None


def _examples(policy: Policy, log: Log) -> tuple[str, pd.DataFrame]:
    _, place = distinct_rows(log.states)
    first, visits = np.unique(place, return_index=True, return_counts=True)[1:]
    repeats = len(visits) * 5 <= len(log)
    commonest, spaced = np.argsort(-visits, kind="stable")[:SHOWN_STATES], first[:: -(-len(first) // SHOWN_STATES)]
    rows = first[commonest] if repeats else spaced
    ours = choices(policy, log)[0].iloc[rows].reset_index(drop=True)
    if policy.actions:
        likeliest = [label_text(policy.actions[i], log.action_names) for i in ours.to_numpy().argmax(axis=1)]
        ours = pd.DataFrame(
            {f"likeliest {','.join(log.action_names)}": likeliest, "its chance": ours.max(axis=1).round(3)}
        )
    states = pd.DataFrame(decoded(log.states[rows], log.state_categories), columns=log.state_names)
    return f"In {'the commonest' if repeats else 'some'} logged states:", pd.concat([states, ours], axis=1)
