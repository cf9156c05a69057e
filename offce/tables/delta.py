"""Which of a Delta table's files hold its present rows. The others are kept only for its history.

The format is in PROTOCOL.md of delta-io/delta: a checkpoint lists the files, and later commits add or remove some.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow.parquet as pq

from offce.common.errors import InputError

LOG = "_delta_log"
COMMIT, CHECKPOINT = re.compile(r"(\d{20})\.json"), re.compile(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet")
EXPORT = "write the table as plain Parquet, and read that"


def present_files(table: Path) -> list[Path]:
    """Relative to the table's folder, in the order in which they were added."""
    files: dict[str, dict[str, Any]] = {}
    for actions in _commits(table / LOG):
        for action in actions:
            settings = dict((action.get("metaData") or {}).get("configuration") or {})
            if action.get("sidecar") or settings.get("delta.columnMapping.mode", "none") != "none":
                raise InputError(f"this Delta table uses column mapping or sidecar files; {EXPORT}")
            if action.get("remove"):
                files.pop(unquote(action["remove"]["path"]), None)
        files |= {unquote(action["add"]["path"]): action["add"] for action in actions if action.get("add")}
    if any(added.get("deletionVector") for added in files.values()):
        raise InputError(f"this Delta table marks deleted rows by deletion vectors; {EXPORT}")
    if any("://" in name or Path(name).is_absolute() or ".." in Path(name).parts for name in files):
        raise InputError(f"this Delta table has files outside its folder; {EXPORT}")
    if not files:
        raise InputError("this Delta table has no rows; name another")
    return [Path(name) for name in sorted(files, key=lambda name: files[name].get("modificationTime") or 0)]


def _commits(log: Path) -> Iterator[list[dict[str, Any]]]:
    """The actions of the last whole checkpoint, and then of each commit after it."""
    names = sorted(file.name for file in log.iterdir())
    checkpoints: dict[tuple[int, int], list[str]] = {}
    for match in filter(None, map(CHECKPOINT.fullmatch, names)):
        checkpoints.setdefault((int(match[1]), int(match[2] or 1)), []).append(match[0])
    whole = {version: parts for (version, count), parts in checkpoints.items() if len(parts) == count}
    start = max(whole, default=-1)
    yield [action for name in whole.get(start, []) for action in pq.read_table(log / name).to_pylist()]

    later = [match for match in map(COMMIT.fullmatch, names) if match and int(match[1]) > start]
    for version, match in enumerate(later, start + 1):
        if int(match[1]) != version:
            raise InputError(f"this Delta table's log lacks version {version}; copy all of {LOG}, or {EXPORT}")
        yield [json.loads(line) for line in (log / match[0]).read_bytes().splitlines() if line.strip()]
