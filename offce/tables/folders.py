"""A folder of files as one table."""

import re
from collections.abc import Callable
from pathlib import Path
from urllib.parse import unquote

import pandas as pd

from offce.common.categories import key_of, loose_key, natural_order
from offce.common.errors import InputError
from offce.tables.formats import refuse_size
from offce.tables.table import Table

ENDINGS = "parquet|pq|csv|tsv|jsonl?|ndjson", "npz|h5|hdf5|xlsx|arrow|feather", "txt|dat|vw"  # the first that is there
SIDECARS = ("dataset_info.json", "state.json", "metadata.json")
EPISODE = re.compile(
    r"(?<![a-z])(ep|eps|episode|traj|trajectory|rollout|run|trial|game|session|patient|subject|stay)s?(?![a-z])"
)
FILE = "file"  # the column that says which file a row is from
HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def read_folder(path: Path, load: Callable[[Path], Table], limit: int) -> Table:
    tables, size, partitions = {}, 0, set()
    for shard in _shards(path):
        table = tables[shard] = load(path / shard)
        # A folder named like episode=3 holds a column of its files.
        pairs = (map(unquote, part.split("=", 1)) for part in shard.parent.parts if "=" in part)
        parts = {name: cell for name, cell in pairs if not table.find(name)}
        table.frame = table.frame.assign(**{name: None if cell == HIVE_NULL else cell for name, cell in parts.items()})
        partitions |= set(parts)
        first = next(iter(tables))
        ours = {key_of(name): name for name in tables[first].frame}
        table.frame = table.frame.rename(columns=lambda name, ours=ours: ours.get(key_of(name), name))
        if set(table.frame) != set(ours.values()):
            raise InputError(f"{shard.name} and {first.name} have different columns; name one file")
        refuse_size(size := size + table.frame.memory_usage().sum(), limit)
    decimals = {table.decimal for table in tables.values()} - {None}
    notes = [f"Read {len(tables)} files in order of name."]
    notes += dict.fromkeys(note for table in tables.values() for note in table.notes)
    frame = pd.concat([table.frame for table in tables.values() if len(table.frame)] or [tables[first].frame])
    doubts = {name: doubt for table in tables.values() for name, doubt in table.doubts.items()}
    implied = dict(tables[first].implied) | {"partition": sorted(partitions)}
    if len(tables) > 1 and not partitions and FILE not in map(loose_key, frame):
        names = pd.Series([shard.as_posix() for shard in tables], dtype="string")
        frame[FILE] = names.repeat([len(table.frame) for table in tables.values()]).array
        implied |= {"file": [FILE]} | ({"episode": [FILE]} if all(map(EPISODE.search, names.str.lower())) else {})
    return Table(frame, notes, next(iter(decimals), None), implied, doubts)


def _shards(path: Path) -> list[Path]:
    """Without what tools keep beside their data, under names that begin with a dot or an underscore."""
    files = [file.relative_to(path) for file in path.rglob("*") if file.is_file() and file.name not in SIDECARS]
    files = [file for file in files if not any(re.match(r"[._~][^=]*$", part) for part in file.parts)]
    for endings in ENDINGS:
        if shards := [file for file in files if re.search(rf"(?i)\.({endings})(\.(gz|bz2|xz|zst))?$", file.name)]:
            return sorted(shards, key=lambda shard: natural_order(str(shard)))
    raise InputError("the folder holds no files of tables or arrays, such as CSV or Parquet; name a file")
