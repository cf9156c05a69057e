"""Formats other than CSV, as DataFrames. Nothing is ever unpickled."""

import io
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from offce.common.arrays import leaves
from offce.common.errors import InputError, optional, suggest
from offce.tables.table import header_row

MAX_WIDTH = 1000  # of an array's row


def refuse_size(size: float, limit: int) -> None:
    if size > limit * 1e6:
        raise InputError(f"it holds more than {limit:,} MB once decompressed; use a part, or raise --max-megabytes")


def read_parquet(content: bytes, limit: int) -> pd.DataFrame:
    file = pq.ParquetFile(io.BytesIO(content))
    groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
    columns = [group.column(i) for group in groups for i in range(group.num_columns)]
    refuse_size(sum(max(column.total_uncompressed_size, 8 * column.num_values) for column in columns), limit)
    return with_index(file.read().to_pandas())


def with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """An index that has a name, or holds dates, is a column like any other."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def read_json(content: bytes) -> pd.DataFrame:
    """JSON Lines or one JSON document, of rows or of batches of columns."""
    try:
        items = json.loads(content)
        items = items if isinstance(items, list) else [items]
    except ValueError:
        items = []
        for number, line in enumerate(content.splitlines(), start=1):
            try:
                items += [json.loads(line)] if line.strip() else []
            except ValueError:
                raise InputError(f"line {number} is not JSON, or was cut short; mend or remove it") from None
    if not all(isinstance(item, dict) for item in items):
        raise InputError("its JSON is not a series of objects; give each step, or each batch of steps, as an object")
    # A row has its reward as a plain number. A batch has nothing but lists and labels.
    if not items or any(isinstance(value, int | float) for value in items[0].values()):
        return pd.DataFrame(items)
    rows = []
    for number, batch in enumerate(items, start=1):
        lengths = {len(value) for value in batch.values() if isinstance(value, list)}
        if len(lengths) > 1:
            raise InputError(f"the lists of batch {number} differ in length; give each a value for every step")
        count = max(lengths, default=1)
        columns = [value if isinstance(value, list) else [value] * count for value in batch.values()]
        rows += [dict(zip(batch, row, strict=True)) for row in zip(*columns, strict=True)]
    return pd.DataFrame(rows)


def read_workbook(content: bytes, sheet: str | None, notes: list[str]) -> pd.DataFrame:
    options = {"header": None, "dtype": object, "keep_default_na": False, "na_values": [""], "engine": "openpyxl"}
    sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, **options)
    if sheet is None:
        filled = [name for name, cells in sheets.items() if cells.size]
        tables = [name for name in filled if min(sheets[name].shape) > 1] or filled
        if len(tables) != 1:
            raise InputError(f"it has the sheets {', '.join(tables)}; choose with --sheet" if tables else "it is empty")
        sheet = tables[0]
    if sheet not in sheets or sheets[sheet].empty:
        raise InputError(f"it has no filled sheet {sheet}; {suggest(sheet, sheets)}")
    cells = sheets[sheet].dropna(axis=1, how="all")
    top = header_row(cells.head(200).to_numpy().tolist())
    notes += [f"Read the sheet {sheet}."] * (len(sheets) > 1)
    notes += [f"Rows above the header passed over: {top}."] * (top > 0)
    return cells.iloc[top + 1 :].set_axis(cells.iloc[top].fillna(""), axis=1).infer_objects()


def read_npz(content: bytes, notes: list[str]) -> pd.DataFrame:
    arrays = {}
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        for name in file:
            try:
                arrays[name] = np.asarray(file[name])
            except ValueError:
                notes.append(f"{name} is pickled or damaged, and was not opened; save it as a plain array to use it.")
    return from_arrays(arrays, notes)


def read_hdf5(content: bytes, limit: int, notes: list[str]) -> pd.DataFrame:
    """Minari's groups of episodes, or D4RL's flat arrays."""
    h5py = optional("h5py")
    with h5py.File(io.BytesIO(content)) as file:
        sets: dict[str, Any] = {}
        file.visititems(lambda name, item: sets.update({name: item}) if isinstance(item, h5py.Dataset) else None)
        refuse_size(sum(item.nbytes for item in sets.values()), limit)
        if not any(name.startswith("episode_0/") for name in sets):
            return from_arrays({name: np.asarray(item[()]) for name, item in sets.items()}, notes)

        def loaded(node: Any) -> Any:
            return node[()] if isinstance(node, h5py.Dataset) else {name: loaded(child) for name, child in node.items()}

        return from_episodes(loaded(file[name]) for name in sorted(file, key=lambda name: (len(name), name)))


def from_episodes(episodes: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """Minari episodes, each of which has one more observation than it has steps."""
    steps = []
    for number, episode in enumerate(episodes):
        seen = _columns(episode["observations"])
        columns = {f"observations_{i}": part[:-1] for i, part in enumerate(seen)}
        columns |= {f"next_observations_{i}": part[1:] for i, part in enumerate(seen)}
        columns |= {f"actions_{i}": part for i, part in enumerate(_columns(episode["actions"]))}
        columns |= {name: np.ravel(episode[name]) for name in ("rewards", "terminations", "truncations")}
        steps.append(columns | {"episode": np.full(len(columns["rewards"]), number)})
    return pd.DataFrame({name: np.concatenate([part[name] for part in steps]) for name in (steps[0] if steps else ())})


def from_arrays(arrays: Mapping[str, Any], notes: list[str]) -> pd.DataFrame:
    """Arrays with a row for each step. An array of shape (n, d) becomes name_0, name_1, ..."""
    arrays = {str(name): np.asarray(array) for name, array in arrays.items()}
    lengths = [len(array) for array in arrays.values() if array.ndim]
    steps, columns = max(lengths, key=lambda length: (lengths.count(length), length), default=0), {}
    for name, array in arrays.items():
        if not array.ndim or len(array) != steps or array[:1].size > MAX_WIDTH:
            notes.append(f"{name} was passed over: its shape is {array.shape}, and the log has {steps:,} steps.")
        elif len(parts := _columns(array)) == 1:
            columns[name] = parts[0]
        else:
            columns |= {f"{name}_{i}": part for i, part in enumerate(parts)}
    return pd.DataFrame(columns)


def _columns(value: Any) -> list[Any]:
    if isinstance(value, Mapping | tuple):
        return [column for part in leaves(value) for column in _columns(part)]
    array = np.asarray(value)
    if array[:1].size > MAX_WIDTH:
        raise InputError(f"a step has {array[:1].size:,} numbers, over the limit of {MAX_WIDTH:,}; use fewer features")
    array = array.astype(str) if array.dtype.kind == "S" else array
    return list(array.reshape(len(array), max(array[:1].size, 1)).T)
