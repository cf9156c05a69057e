"""Several files' tables as one."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from offce.common.categories import key_of, loose_key
from offce.tables.arrays import OWN_EPISODES
from offce.tables.table import Table

EPISODE = re.compile(
    r"(?<![a-z])(ep|eps|episode|traj|trajectory|rollout|run|trial|game|session|patient|subject|stay)s?(?![a-z])"
)
FILE = "file"  # the column that says which file a row is from
FEWEST_CHANGES = 10  # from row to row, in what two files share: fewer might match by chance
MOST_TRIED = 20


def name_alike(tables: list[Table]) -> None:
    """Give each column the spelling that it has in the first table to hold it."""
    names: dict[str, str] = {}
    for table in tables:
        table.frame = table.frame.rename(columns=lambda name: names.setdefault(key_of(name), name))


def joined(tables: dict[str, Table], first_note: str, with_file: bool = True, by_episode: bool = False) -> Table:
    """In the order given, by their files' names. `with_file` adds a column of those.

    With `by_episode`, files that are named like episodes are such, unless one goes on from another.
    """
    frames, notes = [table.frame for table in tables.values()], [first_note]
    notes += dict.fromkeys(note for table in tables.values() for note in table.notes)
    repeats = [0, *(_repeated(earlier, later) for earlier, later in pairwise(frames))]
    if any(repeats):
        notes.append(f"Rows passed over because they repeat the end of the file before: {sum(repeats):,}.")
    frames = [frame.iloc[count:] for frame, count in zip(frames, repeats, strict=True)]
    if all(frame.attrs.get(OWN_EPISODES) for frame in frames):
        firsts = np.cumsum([0, *(frame.episode.max() + 1 if len(frame) else 0 for frame in frames)])
        frames = [frame.assign(episode=frame.episode + first) for frame, first in zip(frames, firsts, strict=False)]

    whole = pd.concat([frame for frame in frames if len(frame)] or frames[:1])
    implied = dict(next(iter(tables.values())).implied)
    if with_file and len(tables) > 1 and FILE not in map(loose_key, whole):
        whole[FILE] = pd.Series(list(tables), dtype="string").repeat([*map(len, frames)]).array
        implied["file"] = [FILE]
        if by_episode and not any(repeats) and all(EPISODE.search(name.lower()) for name in tables):
            implied["episode"] = [FILE]
    decimals = {table.decimal for table in tables.values()} - {None}
    doubts = {name: doubt for table in tables.values() for name, doubt in table.doubts.items()}
    return Table(whole, notes, next(iter(decimals), None), implied, doubts)


def listed(tables: dict[str, Table]) -> Table:
    """Of files that the user named one by one. They may differ in their columns, and none goes on from another."""
    name_alike(list(tables.values()))
    table = joined(tables, f"Read {len(tables)} files in the order given.")
    for file, own in tables.items():
        if lacking := [name for name in table.names if name not in own.frame and name != FILE]:
            table.notes.append(f"Columns that {file} lacks, which are left empty: {', '.join(lacking)[:200]}.")
    table.implied["separate"] = table.implied.get("file", [])
    return table


def _repeated(earlier: pd.DataFrame, later: pd.DataFrame) -> int:
    """How many rows begin the later and end the earlier: exports overlap, and RLlib writes its whole buffer anew."""
    if not len(earlier) or not len(later) or set(earlier) != set(later):
        return 0
    starts = np.arange(max(len(earlier) - len(later), 0), len(earlier))
    for name, cell in later.iloc[0].items():
        if pd.api.types.is_scalar(cell) and pd.notna(cell):
            starts = starts[(earlier[name].iloc[starts] == cell).to_numpy(bool, na_value=False)]
    for start in starts[:MOST_TRIED]:
        shared, head = earlier.iloc[start:], later[list(earlier)].iloc[: len(earlier) - start]
        if np.array_equal(_text(shared[:FEWEST_CHANGES]), _text(head[:FEWEST_CHANGES])):  # which is quicker than all
            cells = _text(shared)
            telling = (cells[1:] != cells[:-1]).any(axis=1).sum() >= FEWEST_CHANGES or _all_differ(earlier)
            if telling and np.array_equal(cells, _text(head)):
                return len(shared)
    return 0


def _all_differ(frame: pd.DataFrame) -> bool:
    """Whether a column, such as the time, tells its last rows apart, so that not even one would match by chance."""
    last = frame.tail(5 * FEWEST_CHANGES)
    return len(last) > FEWEST_CHANGES and any(len(set(column)) == len(last) for column in _text(last).T)


def _text(frame: pd.DataFrame) -> np.ndarray:
    return frame.map(str).to_numpy()
