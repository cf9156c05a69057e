"""A whole sweep: do the planned runs that a folder lacks, and rebuild its tables and report.

What makes the report is imported late: that takes a second, which is spent while Ray starts.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from threadpoolctl import threadpool_limits

import analysis
from analysis.records import Finished, Folder
from analysis.specs import grid_point
from analysis.terminal import plain_console
from offce.common.errors import InputError, printable
from sweeps.execute import execute
from sweeps.plan import Plan, make_plan
from sweeps.provenance import code_of, describe_sweep, stale_runs
from sweeps.worker import Run

if TYPE_CHECKING:
    from analysis.results import Results

TUNING = "tuning"  # a results folder inside the sweep's own, so that no table mixes the two kinds of seed
SHOWN_REPEATS = 3  # of the very same error


def carry_out(plan: Plan, arguments: Sequence[str]) -> tuple["Results", bool]:
    """All that the folder then holds, and whether every planned run succeeded."""
    console = plain_console(stderr=True)
    folder = Folder(_out(plan) or _new_folder(next(iter(plan.experiments)) if len(plan.experiments) == 1 else "sweep"))
    with _alone_in(folder, console):
        try:
            tuned_fully = True
            if plan.tunings:
                trials = _try_settings(plan.trials, arguments, Folder(folder.path / TUNING), console)
                tuned_fully, plan = _succeeded(plan.trials, trials), _with_best_settings(plan, trials)
            for experiment in plan.experiments.values():
                for note in experiment.notes:
                    console.print(printable(note))
            _do_missing_runs(plan, arguments, folder, console)
        except KeyboardInterrupt:
            console.print(f"Finished runs are kept. To go on, run the same command with out={folder.path}")
            raise
        from analysis.console import print_summary
        from analysis.report import rebuild

        results = rebuild(folder)
    print_summary(results)
    return results, tuned_fully and _succeeded(plan, results)


def print_plan(plan: Plan) -> None:
    console, out = plain_console(), _out(plan)
    if plan.tunings:
        done = _would_keep(plan.trials, out and out / TUNING)
        for tuning in plan.tunings.values():
            left = len(set(tuning.key) - done)
            console.print(f"{tuning.title}: {len(tuning.tried)} settings to tune, {left} runs to do")
        console.print(f"Tuning: {_progress(plan.trials, done)}")
        if out and len(done) == plan.trials.size:
            plan = _with_best_settings(plan, analysis.load(out / TUNING))
    done = _would_keep(plan, out)
    for cell in plan.cells.values():
        left, point = len(set(cell.run_ids.values()) - done), grid_point(cell, cell.swept)
        seeds = f"{len(cell.run_ids)} seed" + "s" * (len(cell.run_ids) > 1)
        console.print(f"{cell.experiment} {cell.algo}{point}: {seeds}, {left} to do")
    console.print(_progress(plan, done))


def _would_keep(plan: Plan, path: Path | None) -> set[str]:
    if path is None:
        return set()
    folder = Folder(path)
    stale = set() if plan.settings.keep_stale else stale_runs(folder, code_of(plan))[0]
    return _done(plan, folder, folder.stored_ids() - stale)


def _done(plan: Plan, folder: Folder, stored: set[str]) -> set[str]:
    return {run.run_id for run in plan.runs if run.run_id in stored and folder.is_done(run.run_id)}


def _progress(plan: Plan, done: set[str]) -> str:
    return f"{plan.size:,} runs on {len(plan.runs_by_log):,} logs: {len(done):,} done, {plan.size - len(done):,} to do"


def _succeeded(plan: Plan, results: "Results") -> bool:
    return {run.run_id for run in plan.runs} <= set(results.ok.run_id.tolist())


def _alone_in(folder: Folder, console: Console) -> AbstractContextManager[None]:
    return folder.locked(lambda: console.print(f"Waiting for another command that is writing in {folder.path}"))


def _try_settings(trials: Plan, arguments: Sequence[str], folder: Folder, console: Console) -> "Results":
    with _alone_in(folder, console):
        _do_missing_runs(trials, arguments, folder, console)
        from analysis.report import rebuild_tables

        return rebuild_tables(folder)


def _with_best_settings(plan: Plan, trials: "Results") -> Plan:
    choices = {key: tuning.choose(trials.runs) for key, tuning in plan.tunings.items()}
    plan = make_plan(plan.sources, {key: best for key, (best, _) in choices.items()})
    for key, (_, line) in choices.items():
        plan.experiments[plan.tunings[key].cells[0].experiment].notes.append(line)
    return plan


def _do_missing_runs(plan: Plan, arguments: Sequence[str], folder: Folder, console: Console) -> None:
    stale, changed = stale_runs(folder, code := code_of(plan))
    if stale:
        since = f"The code of {', '.join(changed)} has changed since {len(stale):,} runs were made"
        fate = "are kept, as asked" if plan.settings.keep_stale else f"were moved to {folder.set_aside(stale)}"
        console.print(f"{since}; they {fate}.")
    done = _done(plan, folder, folder.stored_ids())
    groups = [[run for run in runs if run.run_id not in done] for runs in plan.runs_by_log.values()]
    folder.write_sweep(describe_sweep(plan, arguments, code))
    console.print(f"Runs in {folder.path}: {len(done):,} already done, {plan.size - len(done):,} to do")
    _run_with_progress(plan, [runs for runs in groups if runs], folder, console)


def _run_with_progress(plan: Plan, groups: list[list[Run]], folder: Folder, console: Console) -> None:
    errors: Counter[str | None] = Counter()
    columns = *Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, disable=not groups, refresh_per_second=4) as progress:
        bar = progress.add_task("Runs", total=sum(map(len, groups)))

        def keep(finished: Sequence[Finished]) -> None:
            folder.write_runs(finished)
            progress.advance(bar, len(finished))
            for run in (run for run in finished if run.error is not None):
                errors[run.error] += 1
                if errors[run.error] <= SHOWN_REPEATS:
                    console.print(printable(f"{run.run_id} failed: {run.error}"), style="red")

        with threadpool_limits(1):  # a sum split over threads rounds differently
            execute(groups, plan.file_log, keep, console.print, plan.settings.ray)


def _out(plan: Plan) -> Path | None:
    return Path(plan.settings.out).expanduser() if plan.settings.out else None


def _new_folder(name: str) -> Path:
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    for attempt in count(1):
        path = Path("results") / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            if path.parent.is_dir():
                continue
            raise InputError("results is in the way of the default folder; add out=DIR") from None
        except OSError as error:
            raise InputError(f"cannot make {path}: {error.strerror}; add out=DIR") from None
        break
    return path
