"""Folders with a history or with repeats, and files that are named one by one."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from made_logs import assert_reads_as, in_episodes, noise, said, stamps

import offce
from sweeps.command.arguments import run


def commit(table, version, *actions):
    (table / "_delta_log").mkdir(exist_ok=True)
    (table / "_delta_log" / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.fixture
def delta(tmp_path):
    """It was written, overwritten and appended to. The names of its files are in another order than their rows."""
    for name, rows in {"a": noise(seed=1), "z 1": noise()[:60], "b": noise()[60:]}.items():
        rows.to_parquet(tmp_path / f"{name}.parquet", index=False)
    commit(tmp_path, 0, {"metaData": {"configuration": {}}}, {"add": {"path": "a.parquet"}})
    commit(tmp_path, 1, {"add": {"path": "z%201.parquet"}}, {"remove": {"path": "a.parquet"}})
    commit(tmp_path, 2, {"add": {"path": "b.parquet"}})
    return tmp_path


def test_a_delta_table_holds_only_its_present_files(delta):
    assert_reads_as(delta, noise())
    for version in (0, 1):
        (delta / "_delta_log" / f"{version:020}.json").unlink()
    with pytest.raises(offce.InputError, match="lacks version 0"):
        offce.read_log(delta)
    checkpoint = pa.Table.from_pylist([{"add": {"path": "z%201.parquet"}}, {"add": None}])
    pq.write_table(checkpoint, delta / "_delta_log" / f"{1:020}.checkpoint.parquet")
    assert_reads_as(delta, noise())


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ({"add": {"path": "b.parquet", "deletionVector": {"cardinality": 3}}}, "deletion vectors"),
        ({"add": {"path": "../other.parquet"}}, "outside its folder"),
        ({"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "column mapping"),
    ],
)
def test_a_delta_table_that_would_be_misread_is_refused(delta, action, cause):
    commit(delta, 3, action)
    with pytest.raises(offce.InputError, match=cause):
        offce.read_log(delta)


def test_hives_files_have_no_ending(tmp_path):
    for name, rows in {"000000_0": noise()[:60], "000001_0": noise()[60:]}.items():
        rows.to_parquet(tmp_path / name, index=False)
    assert_reads_as(tmp_path, noise())


def test_each_of_imitations_shards_has_its_own_episodes(tmp_path):
    log = in_episodes(4, 5).assign(action=np.arange(20) % 2)
    rows = log.groupby("episode").agg(acts=("action", list), rews=("reward", list)).assign(terminal=True)
    rows["obs"] = [[*steps[["state_0", "state_1"]].to_numpy().tolist(), [0, 0]] for _, steps in log.groupby("episode")]
    for shard in range(2):
        rows[2 * shard : 2 * shard + 2].reset_index(drop=True).to_feather(tmp_path / f"data-0000{shard}-of-00002.arrow")
    assert_reads_as(tmp_path, log)


def test_rllibs_packed_episodes_name_the_setting(tmp_path):
    pd.DataFrame({"item": [b"\xde\x00\x14\xa3id_"]}).to_parquet(tmp_path / "run.parquet")
    with pytest.raises(offce.InputError, match="output_write_episodes=False"):
        offce.read_log(tmp_path)


@pytest.mark.parametrize(
    "cuts", [[(0, 40), (0, 85), (0, 120)], [(0, 70), (50, 120)], [(0, 70), (69, 120)], [(0, 120), (0, 120)]]
)
def test_what_a_file_repeats_of_the_one_before_is_passed_over(saved, tmp_path, cuts):
    for number, (start, stop) in enumerate(cuts):
        saved(in_episodes()[start:stop], f"out/run-000001-0000{number}.csv")
    assert "repeat the end of the file before" in said(assert_reads_as(tmp_path / "out", in_episodes()))


def test_rows_that_are_alike_by_chance_are_no_repeat(saved, tmp_path):
    rows = pd.DataFrame({"state": "young", "action": ["letter", *["none"] * 99], "reward": 0})
    files = [saved(rows, "a.csv"), saved(rows[::-1], "b.csv")]
    assert len(offce.read_log(files, one_step=True)) == 200


def test_files_that_are_named_go_on_from_each_other_only_by_their_times(saved):
    log = noise().assign(date=stamps(120))
    files = [saved(log[:60], "old.csv"), saved(log[60:].rename(columns=str.upper), "new.csv")]
    assert_reads_as(files[::-1], noise())
    assert np.flatnonzero(offce.read_log(files, ignore="date").episode_ends).tolist() == [58, 117]
    with pytest.raises(offce.InputError, match="named twice"):
        offce.read_log(files * 2)


def test_a_column_that_one_file_lacks_is_empty_there(saved, capsys):
    files = [saved(noise()[:60], "old.csv"), saved(noise()[60:].assign(propensity=0.5), "trial.csv")]
    assert np.isnan(offce.read_log(files).log_propensities).tolist() == [True] * 59 + [False] * 59
    run(["inspect", *map(str, files)])
    assert "Columns that old.csv lacks, which are left empty: propensity." in capsys.readouterr().out
