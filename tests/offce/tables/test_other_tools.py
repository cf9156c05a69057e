"""Files and folders in the layouts of other tools."""

import h5py
import numpy as np
import pandas as pd
import pytest
from made_logs import assert_reads_as, in_episodes, noise, stamps

import offce

STATE = ["state_0", "state_1"]
SHORT = in_episodes(3, 4).assign(action=np.arange(12) % 2)


def hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def test_d3rlpys_buffer(tmp_path):
    arrays = {"num_episodes": 3, "version": "2.1", "columns": ["observations", "actions", "rewards", "terminated"]}
    for number, steps in SHORT.groupby("episode"):
        parts = {"observations": steps[STATE], "actions": steps[["action"]], "rewards": steps[["reward"]]}
        arrays |= {f"{name}_{number}": np.asarray(part) for name, part in (parts | {"terminated": True}).items()}
    assert_reads_as(hdf5(tmp_path / "buffer.h5", arrays), SHORT)


def test_imitations_rollouts(tmp_path):
    seen = [np.vstack([steps[STATE], [0, 0]]) for _, steps in SHORT.groupby("episode")]
    arrays = {"obs": np.vstack(seen), "acts": SHORT.action, "rews": SHORT.reward, "infos": np.full(12, {})}
    np.savez(tmp_path / "old.npz", **arrays, terminal=[True] * 3, indices=[4, 8])
    assert_reads_as(tmp_path / "old.npz", SHORT)
    rows = SHORT.groupby("episode").agg(acts=("action", list), rews=("reward", list))
    rows.assign(obs=[each.tolist() for each in seen], terminal=True).reset_index().to_feather(tmp_path / "new.arrow")
    assert_reads_as(tmp_path / "new.arrow", SHORT)


def test_hdf5_with_bytes_and_the_other_byte_order(tmp_path):
    log = noise()
    arrays = {"observations": log[STATE].to_numpy(">f8"), "rewards": log.reward.to_numpy(">f8")}
    found = assert_reads_as(hdf5(tmp_path / "log.h5", arrays | {"actions": log.action.tolist()}), log)
    assert found.action_labels == ("open", "shut")


def test_minaris_episodes_of_one_step_with_a_long_tuple(tmp_path):
    arrays = {}
    for number in range(3):
        parts = {f"observations/_index_{place}": [100 * number + place, 0] for place in range(12)}
        parts |= {"actions": [number % 2], "rewards": [1.0], "terminations": [True], "truncations": [False]}
        arrays |= {f"episode_{number}/{name}": part for name, part in parts.items()}
    found = offce.read_log(hdf5(tmp_path / "main_data.hdf5", arrays))
    assert found.states.tolist() == [[100 * number + place for place in range(12)] for number in range(3)]


def test_a_file_for_each_episode(saved, tmp_path):
    log = in_episodes(12).drop(columns="terminated")
    for number, steps in log.groupby("episode"):
        saved(steps.drop(columns="episode"), f"runs/episode_{number}.csv")
    assert_reads_as(tmp_path / "runs", log)


def test_what_tools_hide_in_a_folder_is_no_data(saved, tmp_path):
    for name in ("log.csv", ".ipynb_checkpoints/log-checkpoint.csv", "_temporary/part-0.csv"):
        saved(noise(), f"data/{name}")
    assert_reads_as(tmp_path / "data", noise())


def test_hive_partitions_are_columns(tmp_path):
    (log := in_episodes(12)).to_parquet(tmp_path / "by_episode", partition_cols=["episode"])
    assert_reads_as(tmp_path / "by_episode", log)
    noise().assign(date=stamps(120)).to_parquet(tmp_path / "by_action", partition_cols=["action"])
    assert_reads_as(tmp_path / "by_action", noise())
    noise().to_parquet(tmp_path / "unordered", partition_cols=["action"], index=False)
    assert "loses the order" in " ".join(offce.read_log(tmp_path / "unordered").reading.doubts)


@pytest.mark.parametrize("write", ["to_parquet", "to_feather"])
def test_a_small_file_that_unpacks_to_much_is_refused(tmp_path, write):
    getattr(pd.DataFrame(0, range(200_000), ["state", "action", "reward"]), write)(tmp_path / "log", compression="zstd")
    assert (tmp_path / "log").stat().st_size < 1e6
    with pytest.raises(offce.InputError, match="--max-megabytes"):
        offce.read_log(tmp_path / "log", max_megabytes=1)


@pytest.mark.parametrize("orient", ["columns", "split", "records"])
def test_json_from_pandas(orient, saved):
    assert_reads_as(saved(noise().to_json(orient=orient), "log.json"), noise())
    if orient != "records":
        numbered = saved(noise().rename(lambda row: 2 * row + 5)[::-1].to_json(orient=orient), "log.json")
        assert_reads_as(numbered, noise(), time="index" if orient == "split" else None)
