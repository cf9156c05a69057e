"""Arrays as other tools store them: flat, as D4RL does, or by episode, as Minari, d3rlpy and imitation do.

Nothing is ever unpickled.
"""

import io
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from offce.common.arrays import leaves
from offce.common.categories import natural_order
from offce.common.errors import InputError, optional
from offce.tables.formats import refuse_size
from offce.tables.nested import MAX_DEPTH, MAX_ENTRIES
from offce.tables.table import refuse_width

OWN_EPISODES = "own_episodes"  # among a frame's attrs: its episodes were numbered here, from 0
Episode = Mapping[str, Any]  # observations, actions, rewards, terminations and truncations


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
    h5py = optional("h5py")
    with h5py.File(io.BytesIO(content)) as file:
        sets: dict[str, Any] = {}
        file.visititems(lambda name, item: sets.update({name: item}) if isinstance(item, h5py.Dataset) else None)
        refuse_size(sum(8 * (item.size or 0) + item.nbytes for item in sets.values()) / 2, limit)
        if any(item.external or item.is_virtual for item in sets.values()):
            raise InputError("it points to data in other files; save it as one whole file")
        if any(name.count("/") > MAX_DEPTH for name in sets):
            raise InputError(f"its groups are nested over the limit of {MAX_DEPTH} levels; flatten them")
        arrays = {name: np.asarray(item[()]) for name, item in sets.items() if item.shape is not None}
    if any(name.startswith("episode_0/") for name in arrays):
        episodes = _nested(arrays)
        return from_episodes(episodes[name] for name in sorted(episodes, key=natural_order))
    return from_episodes(_of_d3rlpy(arrays)) if "num_episodes" in arrays else from_arrays(arrays, notes)


def from_episodes(episodes: Iterable[Episode]) -> pd.DataFrame:
    """Each may have one more observation than it has steps."""
    steps = []
    for number, episode in enumerate(episodes):
        columns = {name: np.ravel(episode[name]) for name in ("rewards", "terminations", "truncations")}
        count = len(columns["rewards"])
        # An episode of one step may have lost the first axis of its actions.
        taken = [np.reshape(part, (1, -1)) if count == 1 else part for part in leaves(episode["actions"])]
        seen = [column for part in leaves(episode["observations"]) for column in _columns(part)]
        if any(len(part) - count not in (0, 1) for part in seen):
            raise InputError(f"episode {number} has {count} rewards but {len(seen[0])} observations; save it again")
        columns |= {f"observations_{i}": part[:count] for i, part in enumerate(seen)}
        columns |= {f"next_observations_{i}": part[1:] for i, part in enumerate(seen) if len(part) > count}
        columns |= {f"actions_{i}": part for i, part in enumerate(c for each in taken for c in _columns(each))}
        steps.append(columns | {"episode": np.full(count, number)})
    frame = pd.DataFrame({name: np.concatenate([part[name] for part in steps]) for name in (steps[0] if steps else ())})
    frame.attrs[OWN_EPISODES] = bool(steps)
    return frame


def from_trajectories(frame: pd.DataFrame) -> pd.DataFrame:
    """A table of imitation's, with a whole episode in each row, as steps. Any other table comes back as it is."""
    if not {"obs", "acts", "rews", "terminal"} <= set(frame) or frame.empty or np.size(frame.rews.iloc[0]) < 1:
        return frame
    if np.ndim(frame.rews.iloc[0]) != 1 or len(frame.obs.iloc[0]) != len(frame.rews.iloc[0]) + 1:
        return frame
    rows = frame[["obs", "acts", "rews", "terminal"]].itertuples(index=False)
    return from_episodes(
        _episode(np.array(list(obs)), np.array(list(acts)), rews, end) for obs, acts, rews, end in rows
    )


def from_arrays(arrays: Mapping[str, Any], notes: list[str]) -> pd.DataFrame:
    """Arrays with a row for each step. An array of shape (n, d) becomes name_0, name_1, ..."""
    arrays = {str(name): np.asarray(array) for name, array in arrays.items()}
    if {"obs", "acts", "terminal", "indices"} <= arrays.keys():
        return from_episodes(_of_imitation(arrays))
    if "episode_terminals" in arrays and "timeouts" not in arrays:  # d3rlpy 1 marks every end there
        arrays["timeouts"] = arrays.pop("episode_terminals")
    lengths = [len(array) for array in arrays.values() if array.ndim]
    steps = max(set(lengths), key=lambda length: (lengths.count(length), length), default=0)
    columns: dict[str, Any] = {}
    for name, array in arrays.items():
        if not array.ndim or len(array) != steps or array[:1].size > MAX_ENTRIES:
            notes.append(f"{name} was passed over: its shape is {array.shape}, and the log has {steps:,} steps.")
        elif array.dtype.names:
            columns |= {field: _columns(array[field])[0] for field in array.dtype.names if array[field].ndim == 1}
        elif len(parts := _columns(array)) == 1:
            columns[name] = parts[0]
        else:
            columns |= {f"{name}_{i}": part for i, part in enumerate(parts)}
        refuse_width(len(columns))
    return pd.DataFrame(columns)


def _episode(observations: Any, actions: Any, rewards: Any, terminated: Any) -> Episode:
    last = np.arange(np.size(rewards)) == np.size(rewards) - 1
    ends = {"terminations": last & bool(terminated), "truncations": last & (not terminated)}
    return {"observations": observations, "actions": actions, "rewards": rewards} | ends


def _of_d3rlpy(arrays: Mapping[str, Any]) -> Iterable[Episode]:
    """A ReplayBuffer's dump: NAME_i for episode i, and observations_i_j for part j of a tuple."""
    parts: dict[int, list[Any]] = {}
    for name in sorted(arrays, key=natural_order):
        if match := re.fullmatch(r"observations_(\d+)(_\d+)?", name):
            parts.setdefault(int(match[1]), []).append(arrays[name])
    for i, observations in parts.items():
        yield _episode(tuple(observations), *(arrays[f"{name}_{i}"] for name in ("actions", "rewards", "terminated")))


def _of_imitation(arrays: Mapping[str, Any]) -> Iterable[Episode]:
    """`indices` are where the steps are cut into episodes. Each episode has one observation more."""
    if "rews" not in arrays:
        raise InputError("these rollouts have no rewards; save them as TrajectoryWithRew")
    cuts = arrays["indices"].astype(np.int64)
    observations = np.split(arrays["obs"], cuts + 1 + np.arange(len(cuts)))
    steps = np.split(arrays["acts"], cuts), np.split(arrays["rews"], cuts)
    return (_episode(*parts) for parts in zip(observations, *steps, arrays["terminal"], strict=True))


def _nested(arrays: Mapping[str, Any]) -> dict[str, Any]:
    root: dict[str, Any] = {}
    for path, array in arrays.items():
        *groups, name = path.split("/")
        node = root
        for group in groups:
            node = node.setdefault(group, {})
        node[name] = array
    return root


def _columns(value: Any) -> list[Any]:
    array = np.asarray(value)
    if array[:1].size > MAX_ENTRIES:
        raise InputError(
            f"a step has {array[:1].size:,} numbers, over the limit of {MAX_ENTRIES:,}; use fewer features"
        )
    if array.dtype.kind == "S" or (array.size and isinstance(array.flat[0], bytes)):
        array = np.char.decode(array.astype("S"), errors="backslashreplace")
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    array = array.astype(np.float32) if array.dtype == np.float16 else array
    return list(array.reshape(len(array), max(array[:1].size, 1)).T)
