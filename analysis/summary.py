"""A row for each algorithm and grid point: summary.csv, and the shorter table that people read."""

import math
import re
from collections import Counter
from typing import Any

import pandas as pd

from analysis.calibration import calibration_lines
from analysis.records import Planned
from analysis.results import Results
from analysis.specs import SHARES, setting
from analysis.statistics import half_width
from analysis.tables import cell_text

SHOWN_REASONS, DIGITS = 3, 8
LABELS = {
    "true_objective": "true objective",
    "gain_share": "share of possible gain",
    "realised_share": "share won by the decision",
    "true_value": "true value",
    "value_share": "share of possible gain in value",
    "true_judged": "true objective in the logged states",
    "judged_share": "share of possible gain",
    "true_return": "true return",
    "normalised_score": "normalised score",
    "rank_correlation": "rank correlation",
    "regret": "regret",
    "estimation_error": "estimation error",
    "interval_coverage": "intervals that hold",
    "optimum_distance": "distance to the optimum",
    "optimum_gap": "share of J_b's gain missed",
    "estimate": "own estimate",
    "held_out_estimate": "held-out estimate of the gain",
    "improved": "share judged improved",
    "evaluations": "evaluations",
    "simulator_calls": "simulator calls",
    "search_seconds": "seconds",
    "peak_memory_mb": "peak memory (MB)",
    "coverage": "share of states visited",
    "effective_samples": "effective sample size",
}
QUANTITIES = {
    "value": "The true value is the mean of V over all states.",
    "judged": "The true objective in the logged states is the mean of L(V) over the states of each run's log.",
    "return": "The true return is the mean undiscounted total of an episode.",
}
OF_ESTIMATORS = ["rank_correlation", "regret", "estimation_error", "interval_coverage"]
UNSHOWN = "Verdicts are about the {}, which is another quantity; report.metric={} shows them beside it."
STOP_REASONS = {
    "finished": "it ran to its end",
    "held_out": "more search did no better on held-out rows",
    "budget": "it used all its evaluations",
    "converged": "it stopped moving",
    "policy_iteration": "policy iteration took the search's place, as it does for a table or radial basis functions",
    "best_candidate": "of its candidates, this one did best on held-out rows",
    "cycle": "its policies began to repeat in a cycle",
    "plateau": "the scores stopped changing",
    "diverged": "the search or its weights grew without bound",
    "stalled": "the paper's comparison never again allowed an update",
    "overflow": "the paper's trackers overflowed",
    "no_finite_score": "no candidate had a finite score",
    "no_reward_in_log": "the log saw no reward, so the behaviour policy was returned",
    "constant_reward": "every reward in the log is the same, so the behaviour policy was returned",
    "no_usable_candidate": "the log supported no candidate's estimate, so the behaviour policy was returned",
    "no_estimated_gain": "nothing was estimated above the behaviour policy, so it was returned",
}


def summary(results: Results) -> pd.DataFrame:
    """Counts of runs, and for each figure its mean over the seeds and the ends of Student's 95% interval."""
    planned = pd.concat([results.runs, results.missing]) if len(results.missing) else results.runs
    counts = {"runs": "ok", "failed": "failed", "missing": "missing"}
    planned = planned.assign(**{name: (planned.status == status).astype(int) for name, status in counts.items()})
    groups = planned.groupby(["experiment", "algo", *results.swept], dropna=False, sort=False)
    columns = dict(groups[list(counts)].sum())
    figures = groups[results.figures]
    mean, half = figures.mean(), half_width(figures.std(), figures.count())
    low, high = mean - half, mean + half
    for name in results.figures:
        columns |= {name: mean[name], f"{name}_low": low[name], f"{name}_high": high[name]}
    columns["stop_reasons"] = groups.stop_reason.agg(_tally)
    return pd.DataFrame(columns).reset_index()


def readable(results: Results) -> pd.DataFrame:
    """One experiment's summary, in words and rounded."""
    table = summary(results)
    if any(key.startswith("algo.") for key in results.swept):  # a method's own settings read best in a run
        table = table.sort_values("algo", key=lambda algos: pd.Series(pd.factorize(algos)[0]), kind="stable")
    if "log.digest" in table:
        table["log.digest"] = table["log.digest"].str[:DIGITS]
    shown = _points(table, results.swept)
    planned = table.runs + table.failed + table.missing
    shown["runs"] = [f"{n}" if n == of else f"{n} of {of}" for n, of in zip(table.runs, planned, strict=True)]
    scores = [f"true_{results.kind}", SHARES[results.kind]]
    if results.metric == "realised_share":
        scores = ["true_objective"]
    elif results.metric in OF_ESTIMATORS:
        scores = OF_ESTIMATORS
    for name in dict.fromkeys([*scores, results.metric, "estimate"]):
        if name != "improved" and name in table and table[name].notna().any():
            shown[LABELS[name]] = list(map(plus_or_minus, table[name], table[f"{name}_high"] - table[name]))
    if results.metric == "estimate" and "behaviour_estimate" in table and table.behaviour_estimate.nunique() > 1:
        shown["the behaviour's"] = table.behaviour_estimate.map(cell_text)
    if table.improved.notna().any() and results.kind == results.judged_kind:
        shown["verdict improved"] = [f"{share:.0%}" if pd.notna(share) else None for share in table.improved]
        if table.bound_holds.notna().any():
            shown["bound holds"] = [f"{share:.0%}" if pd.notna(share) else None for share in table.bound_holds]
        if results.metric in ("improved", "estimate"):
            shown["gain at least"] = table.gain_lower_bound.map(lambda bound: float(f"{bound:.3g}"))
    if table.simulator_calls.sum():
        shown[LABELS["simulator_calls"]] = table.simulator_calls.round()
    shown["seconds"] = table.search_seconds.map(lambda seconds: float(f"{seconds:.2g}"))
    return shown.assign(stopped=table.stop_reasons.str.replace(" ×", "×"))


def remarks(results: Results) -> list[str]:
    """What a reader of one experiment's table also needs to know."""
    runs, lines = results.ok, []
    kind, stated = results.kind, next(iter(results.experiments.values())).quantity
    if results.metric in OF_ESTIMATORS:
        return _lacking(results)
    if quantity := QUANTITIES.get(kind, stated and f"The true objective is {stated}."):
        lines.append(quantity)
    if runs.improved.notna().any() and kind != results.judged_kind:
        lines.append(UNSHOWN.format(LABELS[judged := f"true_{results.judged_kind}"], judged))
    if kind == "objective" and "true_return" in runs:
        lines.append("For plain returns, add report.metric=true_return or report.metric=normalised_score.")
    best = "the optimal policy" if kind == "value" else "the best known of its kind"
    marks = {"the behaviour policy": f"behaviour_{kind}", best: f"best_{kind}"}
    known = {who: runs[name].dropna() for who, name in marks.items() if name in runs and runs[name].notna().any()}
    if known and all(values.round(9).nunique() == 1 for values in known.values()):
        lines.append(
            f"{LABELS[f'true_{kind}'].capitalize()} of "
            + "; of ".join(f"{w}: {cell_text(v.iloc[0])}" for w, v in known.items())
            + "."
        )
    elif not known and "behaviour_estimate" in runs and runs.behaviour_estimate.nunique() == 1:
        lines.append(f"Estimate for the logged behaviour: {cell_text(runs.behaviour_estimate.mean())}.")
    for (algo, note), count in runs.groupby(["algo", "note"], sort=False).size().items():
        lines.append(f"{count} of the runs of {algo}: {note}")
    lines += [*calibration_lines(runs), *_many_logs(results), *_unproven(results), *_edited_logs(results)]
    return lines + _lacking(results)


def _lacking(results: Results) -> list[str]:
    failed, missing, lines = len(results.runs) - len(results.ok), len(results.missing), []
    if failed or missing:
        latest = {run_id for cell in _latest_plan(results) for run_id in cell.run_ids.values()}
        earlier = len(set(results.runs.run_id[results.runs.status != "ok"]) - latest)
        lines.append(
            f"This table lacks {failed + missing} of {len(results.runs) + missing} runs: {failed} failed and "
            f"{missing} not finished."
            + f" An earlier command left {earlier} of them." * bool(earlier)
            + f" The same command, with the same out=, does only {'the others' if earlier else 'those'}."
            * (earlier < failed + missing)
        )
    return lines


def _many_logs(results: Results) -> list[str]:
    if "log.name" not in results.swept:
        return []
    judged = results.ok.dropna(subset="verdict")
    counts: set[Any] = {results.records[run_id].settings.get("logs_tried") for run_id in judged.run_id} - {None}
    if not counts:
        return []
    lines = [
        f"Each verdict allows for the {' or '.join(map(str, sorted(counts)))} logs that were tried: for one method, "
        "setting and seed, the chance that any of them is wrongly called improved is at most 5%."
    ]
    for algo, runs in judged.groupby("algo", sort=False):
        always = runs.groupby("log.name", sort=False).improved.all()
        named = ": " + ", ".join(always.index[always]) if always.any() else ""
        each = " in every run" * (len(runs) > len(always))
        lines.append(f"With {algo}, {always.sum()} of {len(always)} logs were judged improved{each}{named}.")
    return lines


def _unproven(results: Results) -> list[str]:
    """With no true score, the verdict is all that a reader has. Reasons that differ only in figures are one."""
    ok = results.ok
    runs = ok[ok.true_objective.isna() & ok.improved.eq(0) & ok.reasons.notna()]
    firsts = [results.records[run_id].reasons[0] for run_id in runs.run_id]
    kinds = [re.sub(r"\d[\d,.]*", "", reason) for reason in firsts]
    return [
        f"{count} of the inconclusive verdicts came with a note like this: {firsts[kinds.index(kind)]}"
        for kind, count in Counter(kinds).most_common(SHOWN_REASONS)
    ]


def _edited_logs(results: Results) -> list[str]:
    if "log.digest" not in results.swept:
        return []
    now = dict.fromkeys(str(setting(cell, "log.digest"))[:DIGITS] for cell in _latest_plan(results))
    return [f"A log has changed between commands. The latest one read log.digest {', '.join(now)}."]


def _latest_plan(results: Results) -> list[Planned]:
    return [cell for sweep in results.sweeps[-1:] for cell in sweep.plan if cell.experiment in results.experiments]


def stop_meanings(results: Results, only_returned: bool = False) -> list[str]:
    present = set(results.ok.stop_reason.unique())
    meanings = {reason: text for reason, text in STOP_REASONS.items() if reason in present}
    return [f"{reason}: {text}." for reason, text in meanings.items() if "returned" in text or not only_returned]


def plus_or_minus(mean: float, half: float) -> str:
    """Rounded to the two leading figures of the interval's half width, but never beyond whole numbers."""
    if not (math.isfinite(mean) and math.isfinite(half)):
        return cell_text(mean)
    if max(abs(mean), half) >= 1e6 or max(abs(mean), half) < 1e-3:
        return f"{mean:.3g} ± {half:.2g}"
    digits = max(1 - math.floor(math.log10(max(half, abs(mean) * 1e-3))), 0)
    return f"{round(mean, digits) + 0.0:.{digits}f} ± {half:.{digits}f}"


def short_key(key: str) -> str:
    return key.removeprefix("problem.").removeprefix("algo.")


def _points(table: pd.DataFrame, swept: list[str]) -> pd.DataFrame:
    """Keys of different methods, of which no row has two, share a column."""
    own = [key for key in swept if key.startswith("algo.")]
    if len(own) < 2 or table[own].notna().sum(axis=1).max() > 1:
        return table[["algo", *swept]].rename(columns=short_key)
    shown = table[["algo", *(key for key in swept if key not in own)]].rename(columns=short_key)
    name = " or ".join(dict.fromkeys(key.rpartition(".")[2] for key in own))
    values = [next((cell for cell in row if pd.notna(cell)), None) for row in table[own].to_numpy(object)]
    shown.insert(1, name, values, allow_duplicates=True)
    return shown


def _tally(reasons: pd.Series) -> str:
    counts = Counter(reasons.dropna().tolist()).most_common()
    return ", ".join(reason if len(counts) == 1 else f"{reason} ×{count}" for reason, count in counts)
