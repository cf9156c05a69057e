"""The logs that `log.path` and `log.by` stand for: one file's, each matching file's, or each group's of a column."""

import glob
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from offce.common.categories import natural_order
from offce.common.errors import InputError
from offce.logs.log import Log
from offce.logs.options import ReadOptions

MOST_LOGS = 2000


@dataclass(frozen=True)
class FileLog:
    """`name` is empty for a log that stands alone. One among many may be an error, which fails only its own runs."""

    file: Path
    name: str
    content: Log | InputError
    digest: str


class _Options(ReadOptions):
    by: str | None = None

    def verbatim(self) -> list[str]:
        return [*super().verbatim(), *filter(None, [self.by])]


def read_logs(path: str, by: str | None, length: int | None, given: dict[str, Any]) -> list[FileLog]:
    options, logs = _Options.checked(given | {"by": by}), []
    for file, file_name in _files(path).items():
        for group, content in _contents(file, length, options):
            name = " ".join(filter(None, [file_name, group]))
            if isinstance(content, InputError) and not name:
                raise content
            digest = content.digest() if isinstance(content, Log) else sha256(ascii(content).encode()).hexdigest()
            logs.append(FileLog(file, name, content, digest))
            if len(logs) > MOST_LOGS:
                raise InputError(f"log.path and log.by give over {MOST_LOGS:,} logs; choose fewer, or coarser groups")
    return logs


def _files(path: str) -> dict[Path, str]:
    """With their names, if the path is a pattern."""
    path = os.path.expanduser(path)  # noqa: PTH111
    if Path(path).exists() or glob.escape(path) == path:
        return {Path(path).resolve(): ""}
    matches = [Path(match) for match in sorted(glob.glob(path, recursive=True), key=natural_order)]  # noqa: PTH207
    if not matches:
        raise InputError(f"no file matches {path}; check log.path")
    shared = os.path.commonpath([match.absolute().parent for match in matches])
    return {match.resolve(): match.absolute().relative_to(shared).as_posix() for match in matches}


def with_keys(text: str) -> str:
    """The reader names its options as flags, which a sweep does not take."""
    flags = [flag for flag in re.findall(r"--([a-z-]+)", text) if flag.replace("-", "_") in ReadOptions.model_fields]
    return text + "".join(f" (In a sweep, --{flag} is log.{flag.replace('-', '_')}=.)" for flag in flags[:1])


def _contents(file: Path, length: int | None, options: _Options) -> Iterator[tuple[str, Log | InputError]]:
    from offce.logs.read import log_of  # a sweep with no file does not wait for pandas
    from offce.tables.sources import load_table

    try:
        table = load_table(file, options)
        tables = table.groups(options.by, "log.by") if options.by else {"": table}
    except InputError as error:
        yield "", InputError(with_keys(str(error)))
        return
    for group, part in tables.items():
        try:
            log = log_of(part, options)
            if length is not None and length > len(log):
                fix = "lower it or leave it out"
                raise InputError(f"log.length is {length}, but {group or file.name} has {len(log)} transitions; {fix}")
        except InputError as error:
            yield group, InputError(with_keys(str(error)))
        else:
            yield group, log.head(length or len(log))
