"""A whole sweep: do the planned runs that a folder lacks, and rebuild its tables and report.

What makes the report is imported late: that takes a second, which is spent while Ray starts.
"""

import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from threadpoolctl import threadpool_limits

import analysis
from analysis.merging import gather
from analysis.records import SHARDS, TUNING, Finished, Folder
from analysis.specs import grid_point, telling_keys
from analysis.terminal import plain_console
from offce.common.errors import InputError, printable
from sweeps.execute import execute
from sweeps.plan import Plan, make_plan
from sweeps.provenance import code_of, describe_sweep, stale_runs
from sweeps.worker import Run

if TYPE_CHECKING:
    from analysis.results import Results

SHOWN_REPEATS = 3  # of the very same error


def carry_out(plan: Plan, arguments: Sequence[str]) -> tuple["Results", bool]:
    """All that the folder then holds, and whether every planned run succeeded."""
    console = plain_console(stderr=True)
    folder = Folder(_out(plan) or _new_folder(next(iter(plan.experiments)) if len(plan.experiments) == 1 else "sweep"))
    with _alone_in(folder, console):
        gather(folder, folder.shards())
        try:
            tuned_fully = True
            if plan.tunings:
                trials = _try_settings(plan, arguments, Folder(folder.path / TUNING), console)
                tuned_fully, plan = _succeeded(plan.trials, trials), _with_best_settings(plan, trials)
            for experiment in plan.experiments.values():
                for note in experiment.notes:
                    console.print(printable(note))
            _do_missing_runs(plan, arguments, folder, console)
        except KeyboardInterrupt:
            console.print(
                f"Finished runs are kept. To go on, run the same command with out={plan.settings.out or folder.path}"
            )
            raise
        from analysis.console import print_summary
        from analysis.report import rebuild, rebuild_tables

        results = rebuild_tables(folder) if plan.settings.part else rebuild(folder)
    if plan.settings.part:
        merge = shlex.join(["python", "-m", "analysis", str(plan.settings.out)])
        console.print(printable(f"Shard {plan.settings.shard} has ended. To merge the shards: {merge}"))
    else:
        print_summary(results)
    return results, tuned_fully and _succeeded(plan, results)


def print_plan(plan: Plan) -> None:
    console, out = plain_console(), _out(plan)
    if plan.tunings:
        done = _would_keep(plan.trials, out and out / TUNING)
        while out and plan.trials.size == len(done) and _go_on(plan, analysis.load(out / TUNING)):
            done = _would_keep(plan.trials, out / TUNING)
        for tuning in plan.tunings.values():
            left = len(set(tuning.run_ids) - done) + (tuning.size - len(tuning.tried)) * tuning.settings.tune.seeds
            console.print(f"{tuning.title}: {tuning.size} settings to tune, {left} runs to do")
        later = ", before later rounds" if any(each.size > len(each.tried) for each in plan.tunings.values()) else ""
        console.print(f"Tuning: {_progress(plan.trials, done)}{later}")
        if out and len(done) == plan.trials.size:
            plan = _with_best_settings(plan, analysis.load(out / TUNING))
    done = _would_keep(plan, out)
    for experiment in plan.experiments:
        cells = {digest: cell for digest, cell in plan.cells.items() if cell.experiment == experiment}
        keys = list(telling_keys(cells, [*dict.fromkeys(key for cell in cells.values() for key in cell.swept)]))
        for cell in cells.values():
            left = len(set(cell.run_ids.values()) - done)
            seeds = f"{len(cell.run_ids)} seed" + "s" * (len(cell.run_ids) > 1)
            console.print(f"{experiment} {cell.algo}{grid_point(cell, keys)}: {seeds}, {left} to do")
    console.print(_progress(plan, done))


def _would_keep(plan: Plan, path: Path | None) -> set[str]:
    if path is None:
        return set()
    kept = set()
    for folder in (Folder(path), *Folder(path).shards()):
        stale = set() if plan.settings.keep_stale else stale_runs(folder, code_of(plan))[0]
        kept |= _done(plan, folder, folder.stored_ids() - stale)
    return kept


def _done(plan: Plan, folder: Folder, stored: set[str]) -> set[str]:
    return {run.run_id for run in plan.runs if run.run_id in stored and folder.is_done(run.run_id)}


def _progress(plan: Plan, done: set[str]) -> str:
    return f"{plan.size:,} runs on {len(plan.runs_by_log):,} logs: {len(done):,} done, {plan.size - len(done):,} to do"


def _succeeded(plan: Plan, results: "Results") -> bool:
    return {run.run_id for run in plan.runs} <= set(results.ok.run_id.tolist())


def _alone_in(folder: Folder, console: Console) -> AbstractContextManager[None]:
    return folder.locked(lambda: console.print(f"Waiting for another command that is writing in {folder.path}"))


def _try_settings(plan: Plan, arguments: Sequence[str], folder: Folder, console: Console) -> "Results":
    """Round after round. A run that failed is not done again within one command."""
    failed: set[str] = set()
    with _alone_in(folder, console):
        while True:
            _do_missing_runs(plan.trials, arguments, folder, console, failed)
            from analysis.report import rebuild_tables

            trials = rebuild_tables(folder)
            failed = {run.run_id for run in plan.trials.runs} - set(trials.ok.run_id)
            if not _go_on(plan, trials):
                return trials


def _go_on(plan: Plan, trials: "Results") -> bool:
    return sum(tuning.go_on(trials.runs) for tuning in plan.tunings.values()) > 0


def _with_best_settings(plan: Plan, trials: "Results") -> Plan:
    choices = {key: tuning.choose(trials.runs) for key, tuning in plan.tunings.items()}
    final = make_plan(plan.sources, {key: best for key, (best, _) in choices.items()})
    for key, (_, line) in choices.items():
        final.experiments[plan.tunings[key].cells[0].experiment].notes.append(line)
    return final


def _do_missing_runs(
    plan: Plan, arguments: Sequence[str], folder: Folder, console: Console, left: Collection[str] = ()
) -> None:
    """Apart from those that are to be `left` alone."""
    stale, changed = stale_runs(folder, code := code_of(plan))
    if stale:
        since = f"The code of {', '.join(changed)} has changed since {len(stale):,} runs were made"
        fate = "are kept, as asked" if plan.settings.keep_stale else f"were moved to {folder.set_aside(stale)}"
        console.print(f"{since}; they {fate}.")
    done = _done(plan, folder, folder.stored_ids()) | set(left)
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
    """Each shard has a folder of its own, so that none waits for another's lock."""
    out, part = plan.settings.out, plan.settings.part
    if not out:
        return None
    return Path(out, SHARDS, f"{part[0]}-of-{part[1]}").expanduser() if part else Path(out).expanduser()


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
