"""From a user's log to the dataset that `fit` and `evaluate` work on: sampled, cleaned, and with its history."""

from dataclasses import dataclass, replace

import numpy as np

from offce.common.categories import decoded
from offce.fitting.effect import steps_in_a_year
from offce.fitting.effort import Effort, effort_for
from offce.fitting.equations import checks_of
from offce.fitting.inputs import Method, Request, asks_for_search
from offce.fitting.setup import FEWEST_NETWORK_ROWS, ModelKind, model_kind
from offce.fitting.small_candidates import with_examples
from offce.fitting.tasks import first_states, objective_of, refuse_unlearnable
from offce.logs.log import Log
from offce.logs.trials import balanced
from offce.model.dataset import Dataset, encode
from offce.model.history import lags_of, steps_needed
from offce.model.late_effects import late_effects
from offce.model.scaling import winsorised
from offce.model.sensors import without_faults
from offce.ope.exploration import unmarked_trial
from offce.policies.for_log import is_tabular, numeric_columns
from offce.policies.lags import MOST_STEPS, Lags
from offce.policies.policy import Policy
from offce.policies.rows import encoded
from offce.task import Objective

WILD = "Values far beyond the rest of their column were taken as its nearest other value: {}."
FAULTS = "Readings that seem to be a sensor's faults were set aside: {}."
LATE = (
    "Actions have effects up to about {} steps later, which the state does not show, so there is no bound. Leave "
    "history, policy, evaluator and features at auto."
)
UNMARKED = (
    "The actions follow a fixed rule, except from about step {:,} to step {:,}, which were taken as a trial. The gain "
    "is counted from the rule. To mark a trial's rows yourself, give --trial."
)
MOST_SCANNED = 5_000_000  # numbers in the states, for such a trial
SORTED = (
    "The rows are sorted by their content, so they were shuffled, as if their order told nothing of when they were "
    "made. If it does, give --time."
)


@dataclass(frozen=True)
class Prepared:
    """The dataset's states, and the request's and the objective's, hold the earlier steps that `lags` names.

    `plain` is the log without them. `notes` say what was changed, and `doubts` why there can be no bound.
    """

    plain: Log
    dataset: Dataset
    lags: Lags | None
    kind: ModelKind
    request: Request
    method: Method
    objective: Objective
    effort: Effort
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    barred: bool = False  # from a trial as well
    yearly: float = np.nan  # steps in a year, before any were left out

    @property
    def history(self) -> int:
        return self.lags.window if self.lags else 0

    def for_users(self, policy: Policy) -> Policy:
        """A policy for the dataset's states, as one that keeps its own history."""
        names, categories = self.plain.state_names, self.plain.state_categories
        unknown = self.plain.reading.unknown if self.plain.reading and not self.lags else {}
        numeric = numeric_columns(self.plain)
        stand_ins = tuple(
            (place, unknown[name]) for place, name in enumerate(names) if name in unknown and place in numeric
        )
        policy = self.dataset.within_limits(with_examples(policy, self.dataset))
        return replace(policy, state_names=names, state_categories=categories, lags=self.lags, unknown=stand_ins)

    def without_lags(self, accuracy: dict[str, float]) -> dict[str, float]:
        lagged = self.dataset.log.state_names[self.plain.states.shape[1] :]
        return {name: share for name, share in accuracy.items() if name.removeprefix("change in ") not in lagged}


def prepare(log: Log, request: Request, method: Method, lags: Lags | None = None, searching: bool = True) -> Prepared:
    """With a policy's own `lags`, or else with the history that the method asks for."""
    refuse_unlearnable(log, request)
    kind, effort = (
        model_kind(log, request, replace(method, history=1) if lags else method, searching),
        effort_for(method.effort, log.states.shape[1]),
    )
    notes: tuple[str, ...] = ()
    yearly = steps_in_a_year(log)
    if _is_sorted(log):
        log, notes = log.reordered(np.random.default_rng(0).permutation(len(log))), (SORTED,)
    doubts: tuple[str, ...]
    if kind == "table":
        lags, doubts = _history(log, kind, request, method, effort, lags)
        if lags and not _suits_table(log, lags):
            kind = "linear" if len(log) < FEWEST_NETWORK_ROWS else "ensemble"
    if kind == "known":
        doubts = ()
    elif kind != "table":
        if isinstance(request.start_states, str) and request.start_states == "first":  # a sample begins others
            request = replace(request, start_states=decoded(first_states(log), log.state_categories))
        log, notes = _with_unmarked_trial(log, notes)
        log, faults = without_faults(balanced(log, effort.rows))
        if faults:
            notes += (FAULTS.format("; ".join(f"in {name}, {what}" for name, what in faults.items())),)
        log, wild = winsorised(log)
        if wild:
            notes += (WILD.format(", ".join(f"{count:,} in {name}" for name, count in wild.items())),)
        lags, doubts = _history(log, kind, request, method, effort, lags)

    checks, whole = checks_of(log, kind == "known"), log
    if lags:
        if log.state_names and not log.action_names:
            log = replace(log, action_names=tuple(f"action_{place}" for place in range(len(lags.usual))))
        whole, request = lags.applied(log), _with_history(request, log, lags)
    dataset = encode(whole, kind == "table", lags=lags)
    objective = objective_of(whole, request, dataset.table)
    return Prepared(
        log,
        dataset,
        lags,
        kind,
        request,
        method,
        objective,
        effort,
        notes + checks.notes,
        checks.doubts + doubts,
        bool(checks.doubts),
        yearly,
    )


def _with_unmarked_trial(log: Log, notes: tuple[str, ...]) -> tuple[Log, tuple[str, ...]]:
    """A trial that was run by hand should count like any other."""
    if log.trial is not None or log.has_propensities or log.states.size > MOST_SCANNED or SORTED in notes:
        return log, notes
    if (trial := unmarked_trial(log)) is None:
        return log, notes
    return replace(log, trial=trial), (*notes, UNMARKED.format(*np.flatnonzero(trial)[[0, -1]] + 1))


def _history(
    log: Log, kind: ModelKind, request: Request, method: Method, effort: Effort, lags: Lags | None
) -> tuple[Lags | None, tuple[str, ...]]:
    """Single steps, and then a summary if actions have later effects still; or a doubt, where none may be added."""
    tried = int(log.trial.sum()) if log.trial is not None else len(log)
    sample = balanced(log, min(effort.tested_rows, 2 * tried))
    free = method.history == "auto" and not asks_for_search(request, method)
    if lags is None:
        steps = method.history
        if steps == "auto":
            steps = steps_needed(sample) if free and kind == "ensemble" else 0
        lags = lags_of(log, steps) if steps else None
    if not request.gamma or (lags and lags.summary):
        return lags, ()
    late = late_effects(sample, lags.applied(sample) if lags else sample, kind == "table" and not lags)
    if late is None:
        return lags, ()
    if not free:
        return lags, (LATE.format(late.reach),)
    lags = lags or lags_of(log, 0)
    if kind == "table" and late.reach <= MOST_STEPS:  # the actions themselves may still make a table
        actions = tuple(range(log.states.shape[1], log.states.shape[1] + len(lags.usual)))
        plain = Lags(steps=late.reach, columns=actions, usual=lags.usual)
        if not lags.steps and _suits_table(log, plain):
            return plain, ()
    return lags.model_copy(update={"summary": late.summary()}), ()


def _suits_table(log: Log, lags: Lags) -> bool:
    """A summary never does, even of a few steps: a table would take its rounding errors for other states."""
    return not lags.summary and is_tabular(lags.applied(log))


def _is_sorted(log: Log) -> bool:
    """Whether one-step rows with no times come in order of some column, so that blocks of them would be unlike."""
    if not log.terminated.all() or not log.reading or "time" in log.reading.columns:
        return False
    for column in (*log.actions.reshape(len(log), -1).T, log.rewards, *log.states.T):
        changes = np.diff(column)[np.diff(column) != 0]
        in_runs = len(changes) < len(log) ** 0.5 and len(changes) < len(np.unique(column))
        if changes.size and (in_runs or (changes > 0).all() or (changes < 0).all()):
            return True
    return False


def _with_history(request: Request, log: Log, lags: Lags) -> Request:
    """Start states that the user gave are taken to begin an episode."""
    if isinstance(request.start_states, str):
        return request
    width = log.states.shape[1]
    starts = encoded(request.start_states, log.state_names, width, log.state_categories)
    joined = lags.joined(starts, np.full((len(starts), lags.window, width + len(lags.usual)), np.nan))
    categories = lags.categories(log.state_categories, log.action_columns, width)
    return replace(request, start_states=decoded(joined, categories))
