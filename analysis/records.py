"""The results folder: the one place that writes and reads it. docs/formats.md describes it.

Records, policies and provenance are the results. Tables, figures and the report are made from them, and can be again.
"""

import io
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

import yaml
from filelock import FileLock, Timeout
from pydantic import BaseModel, ValidationError

from offce.common.categories import natural_order
from offce.common.errors import InputError, refuse_newer
from offce.common.files import csv_text, place_for_earlier, write_files, write_whole
from offce.policies.loading import load_policy

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
SHARDS, TUNING = "shards", "tuning"  # results folders inside a sweep's own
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


class Finished(NamedTuple):
    """A run's files, ready to be written."""

    run_id: str
    record: str
    policy: str | None
    error: str | None

    @classmethod
    def of(cls, record: Record, policy: str | None) -> "Finished":
        return cls(record.run_id, record.model_dump_json(), policy, record.error)


class Planned(RunSpec):
    run_ids: dict[int, str]  # by seed


class Experiment(BaseModel):
    """How the report presents an experiment. `notes` are those of its log; `quantity` is its true objective."""

    title: str
    about: str = ""
    metric: str = "true_objective"
    figures: list[str] = []
    notes: list[str] = []
    quantity: str = ""


class Sweep(BaseModel):
    """One command aimed at the folder. `code` has a fingerprint of each of the user's modules that it named."""

    format_version: Literal[1] = 1
    started: str
    arguments: list[str]
    versions: dict[str, str]
    git_commit: str | None
    config: dict[str, Any]
    experiments: dict[str, Experiment]
    plan: list[Planned]
    code: dict[str, str] = {}


Stored = TypeVar("Stored", Record, Sweep)


class Folder:
    """It remembers each record that it has read or written, so it serves one command."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._records: dict[str, Record] = {}
        self._settings: dict[str, dict[str, Any]] = {}  # by cell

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

    def write_runs(self, runs: Sequence[Finished]) -> None:
        """Policies go first, so that a record never lacks its own."""
        write_files(self.path / "policies", {f"{run.run_id}.json": run.policy for run in runs if run.policy})
        write_files(self.path / "runs", {f"{run.run_id}.json": run.record for run in runs})
        for run in runs:
            self._remember(Record.model_validate_json(run.record))

    def stored_ids(self) -> set[str]:
        try:
            names = os.listdir(self.path / "runs")  # noqa: PTH208, since a Path for each is slow
        except OSError:
            return set()
        return {name.removesuffix(".json") for name in names if name.endswith(".json")}

    def set_aside(self, run_ids: set[str]) -> Path:
        """Move these runs to a new results folder inside this one, which is returned."""
        aside = place_for_earlier(self.path)
        try:
            for part in ("runs", "policies"):
                (aside / part).mkdir(parents=True)
            shutil.copytree(self.path / "provenance", aside / "provenance")
            for name in (f"{part}/{run_id}.json" for run_id in run_ids for part in ("runs", "policies")):
                with suppress(FileNotFoundError):
                    (self.path / name).rename(aside / name)
            self._records = {run_id: each for run_id, each in self._records.items() if run_id not in run_ids}
        except OSError as error:
            raise InputError(f"cannot write {aside}: {error.strerror}; put that right and try again") from None
        return aside

    def shards(self) -> list["Folder"]:
        """The results folders inside this one, of the parts of a sweep."""
        paths = (path.parent for path in self.path.glob(f"{SHARDS}/*/provenance"))
        return [Folder(path) for path in sorted(paths, key=lambda path: natural_order(path.name))]

    def sweeps(self) -> list[Sweep]:
        """Those that are whole, oldest first."""
        return [sweep for path in self._sweep_paths() if (sweep := _read(path, Sweep))]

    def is_done(self, run_id: str) -> bool:
        """Whether the run succeeded and all that it left is whole."""
        if (record := self.record(run_id)) is None or record.status != "ok":
            return False
        try:
            if record.has_policy:
                load_policy(self.path / policy_path(run_id))
        except InputError:
            return False
        return True

    @property
    def has_results(self) -> bool:
        return bool(self._sweep_paths()) or any(self.path.glob("runs/*.json"))

    def require_results(self) -> None:
        if not self.has_results and not self.shards():
            raise InputError(f"{self.path} holds no results; pass the folder that a sweep printed, or its out=")

    def read(self) -> tuple[list[Sweep], list[Record], list[str]]:
        """The sweeps, oldest first; the runs; and the names of files that are damaged."""
        self.require_results()
        sweeps = {f"provenance/{path.name}": _read(path, Sweep) for path in self._sweep_paths()}
        records = {f"runs/{run_id}.json": self.record(run_id) for run_id in sorted(self.stored_ids())}
        damaged = [name for name, stored in (*sweeps.items(), *records.items()) if stored is None]
        return list(filter(None, sweeps.values())), list(filter(None, records.values())), damaged

    def write_tables(self, runs: "pd.DataFrame", curves: "pd.DataFrame", summary: "pd.DataFrame") -> None:
        import pyarrow as pa  # which a worker need not wait for
        import pyarrow.parquet as pq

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

    def record(self, run_id: str) -> Record | None:
        if run_id not in self._records:
            record = _read(f"{self.path}/runs/{run_id}.json", Record)
            if record is not None and record.run_id == run_id:  # a stray copy must not count twice
                self._remember(record)
        return self._records.get(run_id)

    def _remember(self, record: Record) -> None:
        if (shared := self._settings.setdefault(cell_of(record.run_id), record.settings)) == record.settings:
            record.settings = shared  # which is most of a short run's memory
        self._records[record.run_id] = record

    def _sweep_paths(self) -> list[Path]:
        paths = [path for path in self.path.glob("provenance/*.json") if path.stem.isdecimal()]
        return sorted(paths, key=lambda path: int(path.stem))


def policy_path(run_id: str) -> str:
    return f"policies/{run_id}.json"


def cell_of(run_id: str) -> str:
    """Runs that differ only in their seed end alike."""
    return run_id.rpartition("-")[2]


def _read(path: str | Path, kind: type[Stored]) -> Stored | None:
    """None if the file is absent or damaged."""
    try:
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123, since a Path takes longer to make than to read
            stored = kind.model_validate_json(file.read())
    except OSError:
        return None
    except ValidationError as error:
        for fault in error.errors():
            if fault["loc"] == ("format_version",):
                refuse_newer(path, fault["input"], FORMAT_VERSION)
        return None
    return stored if "format_version" in stored.model_fields_set else None
