"""Watching a shadow run, a trial or a deployment: go on, stop, or refit."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from offce.common.errors import InputError
from offce.common.types import Flags, Floats
from offce.fitting.effect import rounded
from offce.fitting.inputs import checked_call
from offce.fitting.reading import as_log, with_unknowns_of
from offce.live.dynamics import BIAS, BIAS_IF_MOVED
from offce.live.findings import Findings, Gain, Input
from offce.live.following import followed_share
from offce.live.inputs import grown_errors, inputs_in
from offce.live.outcomes import gain_in, limits_in
from offce.live.profile import Profile, fitted
from offce.live.regression import rows_of
from offce.live.trial import PLAN, Trial, load_trial
from offce.logs.job import variables_of
from offce.logs.log import Log
from offce.logs.options import JobOptions
from offce.logs.records import ARM, ARMS, Arm
from offce.logs.trials import ONLY_TRIAL
from offce.model.sensors import without_faults
from offce.policies.policy import Policy

DEPLOYED = 0.9  # a share of steps that follow the policy; it is enough to be nearer to 1 than to the log's own
OUTSIDE = 0.1  # of the latest rows
UNTRIED = 100.0  # a bias so large that only a change within the new rows counts
ABORTED = "The trial has aborted. The usual rule took over in {:,} steps, which the gain and the limits leave out."
PROVEN = "The trial is complete, and has proven a gain. If you deploy the policy, watch any limit that is undecided."


@checked_call
def monitor(
    fit: Any, log: Any, *, plan: Any = None, rule: Callable[..., Any] | None = None, **columns: Any
) -> Findings:
    """Check all the rows since a shadow run, a trial or a deployment began. Call it as often as you like.

    fit       the result of `offce.fit`, or a fit's folder; with the `rule`, if that holds the numbers of one of yours
    log       anything that `read_log` takes. It is read as the fit's log was, unless `columns` say otherwise
    plan      the trial that is running, or its file, so that its length and its cost are watched too. For rows
              with a trial's record, the default is the one in the fit's folder

    Returns Findings, whose `status` is "go on", "stop" or "refit".

    >>> print(*offce.monitor("fit", "new.csv").sentences())
    """
    found = fitted(fit, rule)
    plan = load_trial(plan, rule) if isinstance(plan, str | Path) else plan
    if not isinstance(plan, Trial | None):
        raise InputError(f"a {type(plan).__name__} is no trial; pass one from offce.plan_trial, or its file")
    log = _read(log, found.profile, found.policy, columns)
    if plan is None and log.trial is not None and isinstance(fit, str | Path) and (own := Path(fit, PLAN)).is_file():
        plan = load_trial(own, rule)
    return findings_of(found.profile, found.policy, log, plan)


def findings_of(profile: Profile, policy: Policy, log: Log, plan: Trial | None = None) -> Findings:
    now, terms = rows_of(log, profile.categories).now, profile.dynamics.terms
    on_trial, tried = plan is not None or log.trial is not None, _tried(log)
    if on_trial:
        followed = np.nan if log.followed is None else float(log.followed[log.trial].mean())
    else:
        followed = followed_share(policy, log, np.subtract(terms.high, terms.low)[profile.width :])
    deployed = not on_trial and followed >= min((1 + profile.followed) / 2, DEPLOYED) and profile.decision != "keep"
    proving, usual = _rows_of(log, "policy", "usual", "settling").any(), _rows_of(log, "usual")
    if plan and plan.design.proves and log.arms is None:
        raise InputError(f"these rows do not say which arm acted; log the controller's record, or the schedule's {ARM}")
    ours = tried if log.arms is None else _rows_of(log, "policy" if proving else "varied")
    in_charge, exploring = deployed or on_trial, on_trial and not proving

    gain = gain_in(log, profile, ours, usual) if in_charge and (usual.any() or not proving) else None
    limits, (clean, faults) = limits_in(log, profile, ours), without_faults(log)
    rows, bias = rows_of(clean, profile.categories), UNTRIED if exploring else BIAS_IF_MOVED if in_charge else BIAS
    errors = profile.dynamics.errors_in(rows)
    inputs, reward_error = inputs_in(rows, errors, profile, bias)

    stops = [f"The limit {each.text} is broken." for each in limits if each.status == "broken" and in_charge]
    stops += _losses(gain, profile, plan, exploring, int(ours.sum()))
    if (aborted := _rows_of(log, "aborted"))[-1]:
        stops.append(ABORTED.format(aborted.sum()))
    refits = changes_in(inputs, errors, profile, on_trial, deployed)
    unfollowed = log.episodes - log.terminated.sum()  # steps that gave no transition
    complete = _rows_of(log, "over").any() or (plan and (tried & ~aborted).sum() + unfollowed >= plan.rows)
    proven = complete and proving and gain and gain.claim == "gain"
    if complete and not proven:
        refits.append("The trial is complete. Fit again, with the old log and these rows.")
    said = [each for each in log.reading.notes + log.reading.warnings if each != ONLY_TRIAL] if log.reading else []
    return Findings(
        status="stop" if stops else "refit" if refits else "go on",
        reasons=stops + refits or ([PROVEN] if proven else []),
        watched="trial" if on_trial else "deployment" if deployed else "shadow run",
        rows=len(log),
        followed=followed,
        gain=gain,
        limits=limits,
        inputs=inputs,
        reward_error=reward_error,
        notes=[*said, *(f"Faults of the sensor of {name}: {what}." for name, what in faults.items())],
        series={profile.names[at]: (now[:, at], terms.low[at], terms.high[at]) for at in profile.dynamics.sensors},
    )


def _tried(log: Log) -> Flags:
    return np.ones(len(log), bool) if log.trial is None else log.trial


def _read(source: Any, profile: Profile, policy: Policy, columns: dict[str, Any]) -> Log:
    rivals = {"reward", "cost"} if columns.keys() & {"reward", "cost"} else set()
    options = {key: value for key, value in profile.reading.items() if key not in {*rivals, "trial"}} | columns
    if isinstance(source, Log):
        options = {key: value for key, value in options.items() if key in JobOptions.model_fields or key in columns}
    log = with_unknowns_of(policy, as_log(source, options, profile.gamma, policy))
    variables = variables_of(log)
    if len(names := variables.states + variables.actions) != len(profile.names):
        raise InputError(
            f"the fit has the columns {', '.join(profile.names)}, but these rows have {', '.join(names)}; "
            "name the same ones with --state and --action"
        )
    return log


def _rows_of(log: Log, *arms: Arm) -> Flags:
    return np.zeros(len(log), bool) if log.arms is None else np.isin(log.arms, [*map(ARMS.index, arms)])


def _losses(gain: Gain | None, profile: Profile, plan: Trial | None, exploring: bool, rows: int) -> list[str]:
    """A trial that explores is meant to cost something."""
    if gain is None or gain.claim != "loss":
        return []
    lost = -gain.now.estimate * rows / profile.steps
    if not exploring:
        return [f"The policy does worse than the present operation, and has cost about {rounded(lost)} so far."]
    if plan and lost > plan.design.cost:
        return [
            f"The trial has cost about {rounded(lost)}, which is more than the {rounded(plan.design.cost)} planned."
        ]
    return []


def changes_in(inputs: list[Input], errors: Floats, profile: Profile, on_trial: bool, deployed: bool) -> list[str]:
    """Reasons to think that the system or a sensor has changed. A trial is meant to leave the log's range."""
    reasons = [
        f"From about step {each.since:,}, {each.name} seems to read {rounded(abs(each.shift))} too "
        f"{'high' if each.shift > 0 else 'low'}. Check its sensor; if that is right, the system has changed. "
        "The other figures may be off."
        for each in inputs
        if each.shift
    ]
    if not on_trial:
        reasons += [
            f"In {each.outside:.0%} of the latest steps, {each.name} lies far beyond anything in the log."
            for each in inputs
            if each.outside > OUTSIDE
        ]
    if not (reasons or on_trial):
        before = "earlier in these rows" if deployed else "in the log"
        reasons = [
            f"Predictions of {name} are off by {ratio:.2g} times as much as {before}."
            for name, ratio in grown_errors(errors, profile, deployed).items()
        ]
    return reasons
