"""A results folder as DataFrames."""

import json
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.calibration import with_realised_shares
from analysis.merging import outdated
from analysis.records import Experiment, Folder, Record, RunSpec, Sweep, cell_of, policy_path
from analysis.specs import SHARES, kind_of, telling_keys
from offce.common.garbage import lasting_objects

NAMES = ["run_id", "experiment", "algo"]
TEXT_COLUMNS = [*NAMES, "status", "error", "stop_reason", "note", "verdict", "reasons", "policy"]
SCORES = ["estimate", "true_objective", "behaviour_objective", "best_objective", "true_value", "behaviour_value"]
FIGURES = [*SCORES, "evaluations", "simulator_calls", "search_seconds", "gain_lower_bound"]
CURVE_COLUMNS = ["evaluations", "seconds", "estimate", "true_objective", "true_value"]
NO_GAIN = 1e-3  # a possible gain below this share of the behaviour policy's score is too small to take shares of


@dataclass(frozen=True)
class Results:
    """`runs` and `curves` are what the Parquet files hold. `missing` are runs that the last sweep did not reach.

    `swept` names the columns that tell runs of one algorithm apart, and `figures` those that hold measurements.
    """

    path: Path
    runs: pd.DataFrame
    curves: pd.DataFrame
    missing: pd.DataFrame
    swept: list[str]
    figures: list[str]
    records: dict[str, Record]
    experiments: dict[str, Experiment]
    sweeps: list[Sweep]
    damaged: list[str]

    @property
    def ok(self) -> pd.DataFrame:
        return self.runs[self.runs.status == "ok"]

    @property
    def metric(self) -> str:
        """The column by which the first experiment compares its methods."""
        wanted = next(iter(self.experiments.values())).metric
        known = (name for name in (wanted, "true_objective") if name in self.runs and self.runs[name].notna().any())
        return next(known, "estimate")

    @property
    def judged_kind(self) -> str:
        """The true quantity that the verdicts are about."""
        return "judged" if "true_judged" in self.runs and self.runs.true_judged.notna().any() else "objective"

    @property
    def kind(self) -> str:
        """The true quantity that the first experiment's table and figures show."""
        return kind_of(self.metric) or (self.judged_kind if self.metric == "improved" else "objective")

    def only(self, experiment: str) -> "Results":
        runs, missing = (table[table.experiment == experiment] for table in (self.runs, self.missing))
        swept = [key for key in self.swept if runs[key].notna().any() or missing[key].notna().any()]
        curves = self.curves[self.curves.experiment == experiment]
        experiments = {experiment: self.experiments[experiment]}
        return replace(self, runs=runs, missing=missing, curves=curves, swept=swept, experiments=experiments)


def load(path: str | Path, *more: str | Path) -> Results:
    """Read every run in one or more sweeps' folders, and in their shards. A run that several hold counts once."""
    folders = [Folder(each) for each in (path, *more)]
    for folder in folders:
        folder.require_results()
    return results_in(folders[0], *folders[0].shards(), *(each for own in folders[1:] for each in (own, *own.shards())))


@lasting_objects()
def results_in(folder: Folder, *others: Folder) -> Results:
    sweeps, stored, damaged, homes = _read([folder, *others])
    planned = [cell for sweep in sweeps[-1:] for cell in sweep.plan]
    # The latest plan gives the order, so that tables list methods and grid points as the experiment does.
    cells: dict[str, RunSpec] = {cell_of(next(iter(cell.run_ids.values()))): cell for cell in planned}
    for record in stored:
        cells.setdefault(cell_of(record.run_id), record)
    order = {cell: place for place, cell in enumerate(cells)}
    records = {r.run_id: r for r in sorted(stored, key=lambda r: (order[cell_of(r.run_id)], r.seed))}
    declared: dict[str, list[str]] = defaultdict(list)
    for spec in [*planned, *stored]:
        declared[spec.experiment] += spec.swept
    points = _swept_columns(cells, declared)

    extra = list(dict.fromkeys(name for record in stored for name in record.figures if name not in FIGURES))
    rows = (_row(record, homes[run_id]) for run_id, record in records.items())
    runs = pd.DataFrame(rows, columns=[*TEXT_COLUMNS, "seed", "w", *FIGURES, *extra])
    runs = runs.astype(dict.fromkeys(TEXT_COLUMNS, "string") | dict.fromkeys(FIGURES + extra, float) | {"seed": int})
    runs = with_realised_shares(_with_shares(runs))
    runs["improved"] = runs.verdict.map({"improved": 1.0, "inconclusive": 0.0}).astype(float)
    true_gain = judged_gains(runs)
    runs["bound_holds"] = (
        (runs.gain_lower_bound <= true_gain + 1e-12).astype(float).where((runs.gain_lower_bound + true_gain).notna())
    )
    figures = [name for name in runs if name not in [*TEXT_COLUMNS, "seed", "w"]]
    first = [*NAMES, "seed", *points]
    runs = _with_points(runs, points)[first + [name for name in runs if name not in first]]
    lacking = [(i, c.experiment, c.algo, seed) for c in planned for seed, i in c.run_ids.items() if i not in records]
    missing = _with_points(pd.DataFrame(lacking, columns=first[:4]), points).assign(status="missing")

    described = {name: about for sweep in sweeps for name, about in sweep.experiments.items()}
    experiments = {c.experiment: described.get(c.experiment, Experiment(title=c.experiment)) for c in cells.values()}
    curves = runs[first].merge(_curves(list(records.values())), on="run_id")
    return Results(folder.path, runs, curves, missing, list(points), figures, records, experiments, sweeps, damaged)


def _read(folders: list[Folder]) -> tuple[list[Sweep], list[Record], list[str], dict[str, str]]:
    """Also, for each run of another folder than the first, the way from there to its own."""
    sweeps: dict[str, Sweep] = {}
    records: dict[str, Record] = {}
    damaged, homes, stale = [], {}, outdated(folders[0], folders[1:])
    for folder in (each for each in folders if each.has_results):
        own_sweeps, own_records, own_damaged = folder.read()
        way = "" if folder is folders[0] else os.path.relpath(folder.path, folders[0].path) + "/"
        sweeps |= {sweep.model_dump_json() if len(folders) > 1 else str(id(sweep)): sweep for sweep in own_sweeps}
        damaged += [way + name for name in own_damaged]
        for record in (each for each in own_records if way or each.run_id not in stale):
            if record.run_id not in records or records[record.run_id].status != "ok":
                records[record.run_id], homes[record.run_id] = record, way
    return list(sweeps.values()), list(records.values()), damaged, homes


def judged_gains(runs: pd.DataFrame) -> pd.Series:
    """Each run's true gain in the quantity that its verdict is about."""
    gains = runs.true_objective - runs.behaviour_objective
    return (runs.true_judged - runs.behaviour_judged).fillna(gains) if "true_judged" in runs else gains


def _swept_columns(cells: dict[str, RunSpec], declared: dict[str, list[str]]) -> pd.DataFrame:
    """A row for each cell: its grid keys, and any more that it takes to tell it from another sweep's in the folder."""
    by_experiment: dict[str, dict[str, RunSpec]] = defaultdict(dict)
    for cell, spec in cells.items():
        by_experiment[spec.experiment][cell] = spec
    columns: dict[str, dict[str, Any]] = defaultdict(dict)
    for experiment, specs in by_experiment.items():
        for key, values in telling_keys(specs, declared[experiment]).items():
            columns[key] |= values
    return pd.DataFrame({key: _one_type(values) for key, values in columns.items()}, index=list(cells))


def _one_type(values: dict[str, Any]) -> pd.Series:
    if {type(value) for value in values.values()} <= {int, float}:
        return pd.Series(values)
    return pd.Series({cell: v if isinstance(v, str) else json.dumps(v) for cell, v in values.items()})


def _with_points(table: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, points.loc[[cell_of(i) for i in table.run_id.tolist()]].reset_index(drop=True)], axis=1)


def _row(record: Record, way: str) -> dict[str, Any]:
    policy = way + policy_path(record.run_id) if record.has_policy else None
    return {**record.figures, **vars(record), "policy": policy, "reasons": " ".join(record.reasons) or None}


def _with_shares(runs: pd.DataFrame) -> pd.DataFrame:
    """The share of the possible gain over the behaviour policy, in each true quantity."""
    for kind, name in SHARES.items():
        if f"best_{kind}" in runs and name not in runs:
            behaviour = runs[f"behaviour_{kind}"]
            possible = runs[f"best_{kind}"] - behaviour
            runs[name] = (runs[f"true_{kind}"] - behaviour) / possible.where(possible > NO_GAIN * behaviour.abs())
    return runs


def _curves(records: Sequence[Record]) -> pd.DataFrame:
    names = list(dict.fromkeys([*CURVE_COLUMNS, *(name for record in records for name in record.curve)]))
    columns: dict[str, list[Any]] = {name: [] for name in ["run_id", *names]}
    for record in records:
        count = len(record.curve.get("evaluations", []))
        columns["run_id"] += [record.run_id] * count
        for name in names:
            columns[name] += record.curve.get(name, [None] * count)
    return pd.DataFrame(columns).astype(dict.fromkeys(names, float) | {"run_id": "string", "evaluations": int})
