"""A folder of files as one table."""

import re
from collections.abc import Callable
from pathlib import Path
from urllib.parse import unquote

from offce.common.categories import natural_order
from offce.common.errors import InputError
from offce.tables import delta
from offce.tables.formats import refuse_size
from offce.tables.joining import joined, name_alike
from offce.tables.table import Table

NAMES = (  # of the files of data: the first of these that any has
    r".*\.(parquet|pq|csv|tsv|jsonl?|ndjson)",
    r".*\.(npz|h5|hdf5|xlsx|arrow|feather|dta|sas7bdat|xpt)",
    r"\d+_\d+(_copy_\d+)?|part(-[mr])?-\d+",  # as Hive and Hadoop write them
    r".*\.(txt|dat|vw)",
)
SIDECARS = ("dataset_info.json", "state.json", "metadata.json")
HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def read_folder(path: Path, load: Callable[[Path], Table], limit: int) -> Table:
    tables, size, partitions, is_delta = {}, 0, set(), (path / delta.LOG).is_dir()
    for shard in delta.present_files(path) if is_delta else _shards(path):
        table = tables[shard.as_posix()] = load(path / shard)
        # A folder named like episode=3 holds a column of its files.
        pairs = (map(unquote, part.split("=", 1)) for part in shard.parent.parts if "=" in part)
        parts = {name: cell for name, cell in pairs if not table.find(name)}
        table.frame = table.frame.assign(**{name: None if cell == HIVE_NULL else cell for name, cell in parts.items()})
        partitions |= set(parts)
        refuse_size(size := size + table.frame.memory_usage().sum(), limit)

    name_alike(list(tables.values()))
    first = next(iter(tables))
    for name, table in tables.items():
        if set(table.frame) != set(tables[first].frame) and not is_delta:  # which may gain columns as it grows
            raise InputError(f"{Path(name).name} and {Path(first).name} have different columns; name one file")
    note = f"Read {len(tables)} files " + ("that this Delta table now holds." if is_delta else "in order of name.")
    table = joined(tables, note, with_file=not partitions, by_episode=True)
    table.implied["partition"] = sorted(partitions)
    return table


def _shards(path: Path) -> list[Path]:
    """Without what tools keep beside their data, under names that begin with a dot or an underscore."""
    files = [file.relative_to(path) for file in path.rglob("*") if file.is_file() and file.name not in SIDECARS]
    files = [file for file in files if not any(re.match(r"[._~][^=]*$", part) for part in file.parts)]
    if tables := [file.name for file in path.iterdir() if (file / delta.LOG).is_dir()]:
        raise InputError(f"it holds the Delta table {min(tables)}; name that table's own folder")
    for names in NAMES:
        if shards := [file for file in files if re.fullmatch(rf"(?is)({names})(\.(gz|bz2|xz|zst))?", file.name)]:
            return sorted(shards, key=lambda shard: natural_order(str(shard)))
    raise InputError("the folder holds no files of tables or arrays, such as CSV or Parquet; name a file")
