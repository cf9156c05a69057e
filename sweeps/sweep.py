"""A whole sweep: do the planned runs that a folder lacks, and rebuild its tables and report."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from itertools import count
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from analysis.console import plain_console, print_summary
from analysis.records import Folder
from analysis.report import rebuild
from analysis.results import Results, setting
from offce.common.errors import InputError
from sweeps.execute import execute
from sweeps.plan import Plan
from sweeps.provenance import describe_sweep
from sweeps.worker import Finished, Run

SHOWN_REPEATS = 3  # of the very same error


def carry_out(plan: Plan, arguments: Sequence[str]) -> Results:
    console = plain_console(stderr=True)
    folder = Folder(_out(plan) or _new_folder(next(iter(plan.experiments)) if len(plan.experiments) == 1 else "sweep"))
    with folder.locked(lambda: console.print(f"Waiting for another command that is writing in {folder.path}")):
        groups = [[run for run in runs if not folder.is_done(run.run_id)] for runs in plan.runs_by_log.values()]
        folder.write_sweep(describe_sweep(plan, arguments))
        for experiment in plan.experiments.values():
            for note in experiment.notes:
                console.print(note)
        total, to_do = len(plan.runs), sum(map(len, groups))
        console.print(f"Runs in {folder.path}: {total - to_do:,} already done, {to_do:,} to do")
        try:
            _run_with_progress(plan, [runs for runs in groups if runs], folder, console)
        except KeyboardInterrupt:
            console.print(f"Finished runs are kept. To go on, run the same command with out={folder.path}")
            raise
        results = rebuild(folder)
    print_summary(results)
    return results


def print_plan(plan: Plan) -> None:
    console, out = plain_console(), _out(plan)
    done = {run.run_id for run in plan.runs if out and Folder(out).is_done(run.run_id)}
    for cell in plan.cells.values():
        point = "".join(f" {key}={value}" for key in cell.swept if (value := setting(cell, key)) is not None)
        left = len(set(cell.run_ids.values()) - done)
        console.print(f"{cell.experiment} {cell.algo}{point}: {len(cell.run_ids)} seeds, {left} to do")
    total = len(plan.runs)
    console.print(f"{total:,} runs on {len(plan.runs_by_log):,} logs: {len(done):,} done, {total - len(done):,} to do")


def _run_with_progress(plan: Plan, groups: list[list[Run]], folder: Folder, console: Console) -> None:
    errors: Counter[str | None] = Counter()
    columns = *Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, disable=not groups, refresh_per_second=4) as progress:
        bar = progress.add_task("Runs", total=sum(map(len, groups)))

        def keep(finished: Finished) -> None:
            folder.write_run(*finished)
            progress.advance(bar)
            if (record := finished[0]).status == "failed":
                errors[record.error] += 1
                if errors[record.error] <= SHOWN_REPEATS:
                    console.print(f"{record.run_id} failed: {record.error}", style="red")

        with threadpool_limits(1):  # a sum split over threads rounds differently
            execute(groups, plan.log_of, keep, plan.settings.ray)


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
