"""One log, saved in many ways."""

import base64
import gzip
import json
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest

import offce

STATES = np.random.default_rng(0).normal(0, 2000, (13, 2)).round(2)
TABLE = pd.DataFrame(
    {
        "obs_0": STATES[:-1, 0],
        "obs_1": STATES[:-1, 1],
        "action": ["café", "thé"] * 6,
        "reward": np.arange(12) / 4,
        "terminated": [False] * 11 + [True],
    }
)
CSV = TABLE.to_csv(index=False)
LISTS = TABLE.drop(columns=["obs_0", "obs_1"]).assign(obs=STATES[:-1].tolist())


def shards(path):
    path.mkdir()
    for part in range(12):
        LISTS[part : part + 1].to_parquet(path / f"part-{part}.parquet")


def workbook(path):
    with path.open("wb") as file:
        TABLE.to_excel(file, startrow=2, startcol=1, engine="openpyxl")


def arrays(path):
    with path.open("wb") as file:
        np.savez(file, obs=STATES[:-1], action=TABLE.action.to_numpy(str)[:, None], totals=[1], **TABLE.iloc[:, 3:])


def text(content, encoding="utf-8"):
    return lambda path: path.write_bytes(content.encode(encoding))


WRITERS = {
    "bom": text(CSV, "utf-8-sig"),
    "utf-16": text(CSV.replace(",", "\t"), "utf-16"),
    "utf-16 unmarked": text(CSV, "utf-16-le"),
    "cp1252": text(CSV, "cp1252"),
    "line ends": text(CSV.replace("\n", "\r")),
    "empty rows": text(CSV.replace("\n", "\n\n,,,,\n  \n")),
    "spaces and case": text(CSV.replace(",", " , ").replace("reward", "REWARD")),
    "title": text("Pump 3, winter\n\nexported,,,,\n" + CSV),
    "index": text(TABLE.to_csv()),
    "flags": text(CSV.replace("False", "no").replace("True", "YES")),
    "decimal commas": text(TABLE.to_csv(index=False, sep=";", decimal=",")),
    "thousands": text(TABLE.to_csv(index=False, float_format="{:,.2f}".format)),
    "lists as text": text(LISTS.to_csv(index=False)),
    "gzip": lambda path: TABLE.to_csv(path, compression="gzip"),
    "bz2": lambda path: LISTS.to_json(path, orient="records", lines=True, compression="bz2"),
    "xz": lambda path: TABLE.to_csv(path, compression="xz"),
    "zip": lambda path: TABLE.to_csv(path, compression="zip"),
    "json array": lambda path: TABLE.to_json(path, orient="records"),
    "json batches": text("\n".join(json.dumps({"type": "x"} | LISTS[i : i + 6].to_dict("list")) for i in (0, 6))),
    "json dicts": text(
        LISTS.assign(obs=[{"1": b, "0": a} for a, b in LISTS.obs]).to_json(orient="records", lines=True)
    ),
    "parquet": TABLE.to_parquet,
    "parquet folder": shards,
    "xlsx": workbook,
    "npz": arrays,
}


@pytest.mark.parametrize("way", WRITERS)
def test_every_way_of_saving_gives_the_same_log(way, tmp_path):
    WRITERS[way](tmp_path / "log")
    log = offce.read_log(tmp_path / "log")
    assert (log.reading.rows, log.action_labels) == (12, ("café", "thé"))
    assert log.states.tolist() == STATES[:-1].tolist()
    assert log.digest() == offce.read_log(TABLE).digest()


@pytest.mark.parametrize("way", ["gzip", "zip", "parquet", "xlsx", "npz", "json batches"])
def test_a_file_cut_short_is_refused(way, tmp_path):
    WRITERS[way](tmp_path / "log")
    (tmp_path / "log").write_bytes((tmp_path / "log").read_bytes()[:-40])
    with pytest.raises(offce.InputError, match="cut short"):
        offce.read_log(tmp_path / "log")


def test_minaris_layout_has_one_more_observation_than_steps(tmp_path):
    (tmp_path / "data").mkdir()
    with h5py.File(tmp_path / "data/main_data.hdf5", "w") as file:
        for episode in range(11):
            parts = {"observations": STATES[episode : episode + 3], "actions": [0, 1], "rewards": [episode, 0.0]}
            for name, values in (
                parts | {"terminations": [False, episode == 2], "truncations": [False, episode != 2]}
            ).items():
                file[f"episode_{episode}/{name}"] = values
    log = offce.read_log(tmp_path)
    assert (len(log), log.episodes, np.flatnonzero(log.terminated).tolist()) == (22, 11, [5])
    assert log.rewards[::2].tolist() == list(range(11))
    assert log.next_states[-1].tolist() == STATES[12].tolist()


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was opened",)


def test_no_pickle_is_opened(tmp_path):
    (tmp_path / "plain").write_bytes(pickle.dumps(Trap()))
    np.savez(tmp_path / "objects.npz", obs=np.array([Trap(), Trap()]), action=[0, 1], reward=[0, 1])
    packed = base64.b64encode(pickle.dumps(Trap())).decode()
    (tmp_path / "packed").write_text(json.dumps({"obs": packed, "actions": [0, 1], "rewards": [0, 1]}))
    for name in ("plain", "objects.npz", "packed"):
        with pytest.raises(offce.InputError, match="pickle"):
            offce.read_log(tmp_path / name)


def test_the_decompressed_size_is_limited(tmp_path):
    (tmp_path / "log.gz").write_bytes(gzip.compress(b"0" * 3_000_000))
    with pytest.raises(offce.InputError, match="more than 2 MB once decompressed"):
        offce.read_log(tmp_path / "log.gz", max_megabytes=2)


@pytest.mark.parametrize(("late", "last"), [("2.5,1,1", 2.5), ("2,1,1", 2), ("n/a,1,1", 1), ("2,1", None)])
def test_a_large_file_whose_late_rows_differ_from_its_first(tmp_path, monkeypatch, late, last):
    monkeypatch.setattr("offce.tables.delimited.BLOCK", 256)
    monkeypatch.setattr("offce.tables.sources.CHUNK", 256)
    (tmp_path / "log.csv").write_text("state,action,reward\n" + "1,0,1\n" * 500 + f"{late}\n")
    if last is None:
        with pytest.raises(offce.InputError, match="near line 502"):
            offce.read_log(tmp_path / "log.csv")
    else:
        assert offce.read_log(tmp_path / "log.csv").next_states[-1] == last
