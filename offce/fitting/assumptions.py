"""In sentences: what a gain assumes, which actions the log can speak for, and their average effects."""

import numpy as np

from offce.fitting.cross_fitting import CrossFit
from offce.fitting.effect import cost_column, outcome_column
from offce.logs.log import Log
from offce.logs.trials import follows_incumbent
from offce.ope.contrasts import Contrasts
from offce.ope.exploration import Exploration
from offce.ope.sensitivity import strength_for

ESTIMATED = (
    "The log has no usable propensities, so they were estimated from its states and actions. That assumes that nothing "
    "outside the state moved both the actions and the outcomes."
)
UNCONFOUNDED = "The gain assumes that nothing outside the state moved both the actions and the outcomes."
HIDDEN = (
    "To erase the gain, such a cause would have to explain {} of what the state leaves unexplained, in both the "
    "actions and the outcomes{}."
)
UNCHANGED = (
    "The gain assumes that the system was the same in the trials as in the other rows, as far as the state does not "
    "show a change, and that the actions in those other rows owed nothing to a cause outside the state."
)
CONTRAST = "On average over the logged rows, {} in place of {} changes {} by {:+,.4g}, between {:+,.4g} and {:+,.4g}."


def is_randomised(log: Log) -> bool:
    """Whether logged propensities remove any cause that the state lacks. Those of continuous actions are not used."""
    return bool(log.action_labels and log.has_propensities)


def robustness_value(found: CrossFit, place: int) -> float:
    evidence = found.objective
    return strength_for(float(evidence.gains[place] / (evidence.figures["confounding_scale"][place] or 1e-300)))


def hidden_causes(log: Log, found: CrossFit, place: int, claimed: bool) -> list[str]:
    """If a gain is `claimed`, with how strong one would have to be."""
    if log.trial is not None:
        return [UNCHANGED] if claimed and follows_incumbent(log) else []
    if is_randomised(log):
        return []
    if not claimed:
        return [ESTIMATED] if log.action_labels else []
    cause = found.cause
    beside = f"; the strongest logged cause, {cause.name}, explains {_share(cause.strength)}" if cause else ""
    assumption = ESTIMATED if log.action_labels else UNCONFOUNDED
    return [f"{assumption} {HIDDEN.format(_share(robustness_value(found, place)), beside)}"]


def unvaried_actions(by_column: dict[str, Exploration]) -> list[str]:
    """Nothing, if the log can speak for all."""
    lacking = [
        f"{name}, which never varied" if each.constant else f"{name}, which never varied from a fixed rule"
        for name, each in by_column.items()
        if each.fixed
    ]
    if not lacking:
        return []
    varied = [name for name, each in by_column.items() if not each.fixed]
    others = f" It can speak for {', '.join(varied)}, which varied in like states." if varied else ""
    return [f"The log cannot speak for a change in {'; or in '.join(lacking)}.{others}"]


def average_effects(log: Log, contrasts: Contrasts | None, confidence: float) -> list[str]:
    if contrasts is None:
        return []
    sign, bounds = -1 if cost_column(log) else 1, contrasts.bootstrap
    column = f"{log.action_names[0]} = " if len(log.action_names) == 1 else ""
    return [
        CONTRAST.format(column + action, contrasts.reference, outcome_column(log), sign * effect, *sorted(sign * ends))
        for action, effect, ends in zip(
            contrasts.actions,
            bounds.estimates,
            np.column_stack([bounds.lower(confidence), bounds.upper(confidence)]),
            strict=True,
        )
    ]


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= 0.02 else f"{share:.1%}"
