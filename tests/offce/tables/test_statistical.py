"""Stata's and SAS's files, and Excel's long times."""

import struct

import numpy as np
import openpyxl
import pandas as pd
import pytest
from made_logs import assert_reads_as, noise, said


@pytest.mark.parametrize("version", [114, 117, 118])
def test_statas_labels_stand_for_numbers_only_if_all_have_one(tmp_path, version):
    log = noise().assign(state_1=np.arange(120) % 100, reward=np.arange(120) % 2)
    coded = log.assign(action=(log.action == "shut").astype("int8"))
    labels = {"action": {0: "open", 1: "shut"}, "state_1": {99: "refused"}, "reward": {0: "died", 1: "lived"}}
    coded.to_stata(tmp_path / "log", write_index=False, version=version, value_labels=labels)
    found = assert_reads_as(tmp_path / "log", log)
    assert found.action_labels == ("open", "shut")
    assert "such as 'refused'" in said(found)


def transport_file(columns):
    """SAS's version 5, for whole numbers under 16."""

    def header(kind, numbers="0" * 30):
        return f"HEADER RECORD*******{kind:8}HEADER RECORD!!!!!!!{numbers}  ".encode()

    def padded(content):
        return content + b" " * (-len(content) % 80)

    made = "01JAN24:00:00:00"
    parts = [header("LIBRARY"), f"SAS     SAS     SASLIB  9.4     Linux{'':27}{made}{made:80}".encode()]
    parts += [header("MEMBER", "000000000000000001600000000140"), header("DSCRPTR")]
    parts += [f"SAS     LOG     SASDATA 9.4     Linux{'':27}{made}{made:80}".encode()]
    parts += [header("NAMESTR", f"000000{len(columns):04}{'0' * 20}")]
    fields = [struct.pack(">hhhh8s", 1, 0, 8, place + 1, name.ljust(8).encode()) for place, name in enumerate(columns)]
    parts += [padded(b"".join(field.ljust(140, b"\0") for field in fields)), header("OBS")]
    cells = [bytes([0x41, cell << 4] if cell else []) for row in zip(*columns.values(), strict=True) for cell in row]
    return b"".join([*parts, padded(b"".join(cell.ljust(8, b"\0") for cell in cells))])


def test_a_transport_files_zeros_are_zeros(tmp_path):
    columns = dict(
        zip(["state", "action", "reward"], np.random.default_rng(0).integers(3, size=(3, 40)).tolist(), strict=True)
    )
    (tmp_path / "log").write_bytes(transport_file(columns))
    assert assert_reads_as(tmp_path / "log", pd.DataFrame(columns)).action_labels == (0, 1, 2)


@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss", "{}:{:02}", "{}:{:02}:00", "pandas"])
def test_times_past_24_hours(tmp_path, saved, form):
    log, halves = noise()[::-1], np.arange(120)[::-1]
    if form == "pandas":
        path = saved(log.assign(time=pd.to_timedelta(30 * halves, "min")))
    elif "{" in form:
        path = saved(log.assign(time=[form.format(half // 2, half % 2 * 30) for half in halves]))
    else:
        sheet = (book := openpyxl.Workbook()).active
        sheet.append([*log, "time"])
        for row, half in zip(log.to_numpy().tolist(), halves, strict=True):
            sheet.append([*row, half / 48])
            sheet.cell(sheet.max_row, 5).number_format = form
        book.save(path := tmp_path / "log.xlsx")
    assert_reads_as(path, noise())
