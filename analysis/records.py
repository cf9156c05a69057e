"""The results folder: the one place that writes and reads it. docs/formats.md describes it.

Records, policies and provenance are the results. Tables, figures and the report are made from them, and can be again.
"""

import io
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import yaml
from filelock import FileLock, Timeout
from pydantic import BaseModel, ValidationError

from offce.common.errors import InputError, refuse_newer
from offce.common.files import csv_text, write_whole
from offce.policies.policy import load_policy

FORMAT_VERSION = 1
TABLES = "summary.csv", "runs.parquet", "curves.parquet"
OWN_NAMES = "config.yaml", "runs", "policies", "figures", "report.html", *TABLES
Number = float | None  # JSON has no NaN, so a figure that is not finite is stored as null


class RunSpec(BaseModel):
    """What was asked for. `settings` has the whole `problem`, `log` and `algo` nodes; `swept` names the grid's keys."""

    experiment: str
    algo: str
    settings: dict[str, Any]
    swept: list[str] = []


class Record(RunSpec):
    """One run. `figures` become columns of runs.parquet, and `curve` rows of curves.parquet."""

    format_version: Literal[1] = 1
    run_id: str
    seed: int
    offce_version: str
    status: Literal["ok", "failed"]
    error: str | None = None
    traceback: str | None = None
    stop_reason: str | None = None
    note: str | None = None
    verdict: Literal["improved", "inconclusive"] | None = None
    reasons: list[str] = []
    w: list[Number] | None = None
    has_policy: bool = False
    figures: dict[str, Number] = {}
    curve: dict[str, list[Number]] = {}
    profiles: dict[str, list[Number]] = {}


class Planned(RunSpec):
    run_ids: dict[int, str]  # by seed


class Experiment(BaseModel):
    """How the report presents an experiment. `notes` are those of its log."""

    title: str
    about: str = ""
    metric: str = "true_objective"
    figures: list[str] = []
    notes: list[str] = []


class Sweep(BaseModel):
    """One command aimed at the folder."""

    format_version: Literal[1] = 1
    started: str
    arguments: list[str]
    versions: dict[str, str]
    git_commit: str | None
    config: dict[str, Any]
    experiments: dict[str, Experiment]
    plan: list[Planned]


Stored = TypeVar("Stored", Record, Sweep)


class Folder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)

    @contextmanager
    def locked(self, on_wait: Callable[[], None]) -> Iterator[None]:
        """Be the folder's only writer. The lock ends with its process, however that ends."""
        lock = FileLock(self.path / "provenance" / ".lock")
        try:
            foreign = [name for name in OWN_NAMES if (self.path / name).exists()]
            if foreign and not (self.path / "provenance").is_dir():
                raise InputError(f"{self.path} is not a results folder but has its own {foreign[0]}; choose another")
            (self.path / "provenance").mkdir(parents=True, exist_ok=True)
            lock.acquire(blocking=False)
        except Timeout:
            on_wait()
            lock.acquire()
        except OSError as error:
            raise InputError(f"cannot write in {self.path}: {error.strerror}; choose another folder") from None
        try:
            yield
        finally:
            lock.release()

    def write_sweep(self, sweep: Sweep) -> None:
        number = 1 + max((int(path.stem) for path in self._sweep_paths()), default=0)
        write_whole(self.path / "provenance" / f"{number:04}.json", sweep.model_dump_json())
        config = {"format_version": FORMAT_VERSION} | sweep.config
        write_whole(self.path / "config.yaml", yaml.safe_dump(config, sort_keys=False, allow_unicode=True))

    def write_run(self, record: Record, policy: str | None) -> None:
        if policy is not None:
            write_whole(self.path / policy_path(record.run_id), policy)
        write_whole(self.path / "runs" / f"{record.run_id}.json", record.model_dump_json())

    def is_done(self, run_id: str) -> bool:
        """Whether the run succeeded and all that it left is whole."""
        record = _read(self.path / "runs" / f"{run_id}.json", Record)
        if record is None or record.status != "ok" or record.run_id != run_id:
            return False
        try:
            if record.has_policy:
                load_policy(self.path / policy_path(run_id))
        except InputError:
            return False
        return True

    def require_results(self) -> None:
        if not self._sweep_paths() and not any(self.path.glob("runs/*.json")):
            raise InputError(f"{self.path} holds no results; pass the folder that a sweep printed, or its out=")

    def read(self) -> tuple[list[Sweep], list[Record], list[str]]:
        """The sweeps, oldest first; the runs; and the names of files that are damaged."""
        self.require_results()
        sweeps = {path: _read(path, Sweep) for path in self._sweep_paths()}
        records = {path: _read(path, Record) for path in sorted(self.path.glob("runs/*.json"))}
        for path, record in records.items():
            if record and record.run_id != path.stem:  # a stray copy must not count twice
                records[path] = None
        damaged = [str(path.relative_to(self.path)) for path, item in (sweeps | records).items() if item is None]
        return list(filter(None, sweeps.values())), list(filter(None, records.values())), damaged

    def write_tables(self, runs: pd.DataFrame, curves: pd.DataFrame, summary: pd.DataFrame) -> None:
        for name, frame in (("runs", runs), ("curves", curves)):
            table, content = pa.Table.from_pandas(frame, preserve_index=False), io.BytesIO()
            metadata = table.schema.metadata | {b"format_version": str(FORMAT_VERSION).encode()}
            pq.write_table(table.replace_schema_metadata(metadata), content)
            write_whole(self.path / f"{name}.parquet", content.getvalue())
        write_whole(self.path / "summary.csv", csv_text(summary.assign(format_version=FORMAT_VERSION)))

    def write_figure(self, name: str, content: bytes) -> None:
        write_whole(self.path / "figures" / name, content)

    def write_report(self, page: str) -> Path:
        write_whole(self.path / "report.html", page)
        return self.path / "report.html"

    def _sweep_paths(self) -> list[Path]:
        paths = [path for path in self.path.glob("provenance/*.json") if path.stem.isdecimal()]
        return sorted(paths, key=lambda path: int(path.stem))


def policy_path(run_id: str) -> str:
    return f"policies/{run_id}.json"


def _read(path: Path, kind: type[Stored]) -> Stored | None:
    """None if the file is absent or damaged."""
    try:
        content = json.loads(path.read_bytes())
        version = content["format_version"]
    except (OSError, ValueError, RecursionError, KeyError, TypeError):
        return None
    refuse_newer(path, version, FORMAT_VERSION)
    try:
        return kind.model_validate(content)
    except ValidationError:
        return None
