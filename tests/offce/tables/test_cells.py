"""Cells, headers and stray rows, as people and their programs write them."""

import csv

import numpy as np
import pandas as pd
import pytest
from made_logs import assert_reads_as, noise, said

import offce

SPELLINGS = {
    "accounts": lambda x: f"({-x:,.2f})" if x < 0 else f"{x:,.2f}",
    "dollars": lambda x: f"{'-' * (x < 0)}${abs(x):,.2f}",
    "dollars in accounts": lambda x: f"(${-x:,.2f})" if x < 0 else f"${x:,.2f}",
    "euros": lambda x: f"{x:.2f} €".replace(".", ","),
    "a code": lambda x: f"CHF {x:,.2f}".replace(",", "'"),
    "a minus behind": lambda x: f"{-x}-" if x < 0 else x,
    "degrees": lambda x: f"{x} °C",
    "flow": lambda x: f"{x}m3",
    "a scalar": lambda x: f"np.float64({x})",
    "a tensor": lambda x: f"tensor({x}, device='cuda:0')",
}


@pytest.mark.parametrize("column", ["state_0", "reward"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_numbers(saved, spelling, column):
    log = noise().assign(**{column: (40 * noise().reward).round(2)})
    assert_reads_as(saved(log.assign(**{column: log[column].map(SPELLINGS[spelling])})), log)


def test_whole_numbers_with_a_unit_are_no_categories(saved):
    log = noise().round({"state_0": 0})
    assert_reads_as(saved(log.assign(state_0=log.state_0.map("{:.0f} kg".format))), log)


def test_two_units_in_a_column_are_refused(saved):
    cells = noise().state_0.map("{} kg".format).mask(lambda cells: cells.index == 9, "300 g")
    with pytest.raises(offce.InputError, match="state_0 in row 10 is '300 g'"):
        offce.read_log(saved(noise().assign(state_0=cells)))


def test_dots_that_mark_thousands(saved):
    log = (noise().assign(state_0=60 * noise().state_0)).round().astype({"state_1": int, "reward": int})
    dotted = lambda numbers: numbers.map("{:,.0f}".format).str.replace(",", ".")  # noqa: E731
    assert_reads_as(saved(log.assign(state_0=dotted(log.state_0)), sep=";"), log)
    log.state_0 += 1000  # with no hundreds beside them, they may be decimal points
    path = saved(log.assign(state_0=dotted(log.state_0)), sep=";")
    assert "--decimal" in offce.read_log(path).reading.doubts[0]
    assert_reads_as(path, log, decimal=",")


def test_a_workbooks_numbers_are_not_read_again_as_text(tmp_path):
    log = noise().assign(state_0=[20.5, *np.arange(119) + 0.125])
    log.assign(state_0=["20,5", *log.state_0[1:]]).to_excel(tmp_path / "log.xlsx", index=False)
    assert_reads_as(tmp_path / "log.xlsx", log, decimal=",")


@pytest.mark.parametrize(
    ("column", "cell"),
    [("state_0", "#DIV/0!"), ("state_0", "Bad"), ("state_0", "I/O Timeout"), ("state_0", -9999), ("action", "#REF!")],
)
def test_a_fault_in_a_cell_is_missing_and_is_named(saved, column, cell):
    log = noise().assign(action=np.arange(120) % 4)
    rows = log.index.isin([10, 70])
    faulty = log.assign(**{column: log[column].astype(object).mask(rows, cell)})
    found = assert_reads_as(saved(faulty), log.assign(**{column: log[column].mask(rows)}))
    assert str(cell) in said(found)


def test_the_users_own_word_for_missing(saved):
    log = noise().assign(state_0=[-500, "kaputt", *noise().state_0[2:]])
    assert_reads_as(saved(log), noise()[2:], missing=["-500,kaputt"])


def test_a_row_of_totals(saved):
    text = noise().assign(day=range(120)).to_csv(index=False) + "2400,1.5,-80,,Total\n"
    assert "totals passed over: 1" in said(assert_reads_as(saved(text), noise(), time="day"))


def test_an_unlabelled_row_of_small_totals_in_a_long_log():
    log = noise(60_000).assign(action=[0, 1] * 30_000)
    summed = ["state_1", "reward"]
    log[summed] -= log[summed].mean() - 1e-5
    totals = pd.DataFrame([log.iloc[0].to_dict() | log[summed].sum().to_dict()])
    assert "totals passed over: 1" in said(offce.read_log(pd.concat([log, totals], ignore_index=True)))


def test_a_row_of_units(saved):
    text = noise().to_csv(index=False).replace("\n", "\n°C,bar,EUR,\n", 1)
    assert "units" in said(assert_reads_as(saved(text), noise()))


def test_a_name_may_repeat_only_among_unused_columns(saved):
    log = noise().assign(a="ok", b="ok")
    assert_reads_as(saved(log.rename(columns={"a": "quality", "b": "quality"})), noise())
    with pytest.raises(offce.InputError, match="more than one column is called reward"):
        offce.read_log(saved(log.rename(columns={"a": "reward"})))


def test_the_headers_of_numpy_and_r(saved, tmp_path):
    log = noise().assign(action=np.arange(120) % 3)
    np.savetxt(tmp_path / "numpy.txt", log, header=" ".join(log))
    assert_reads_as(tmp_path / "numpy.txt", log)
    named = noise().rename(index=lambda row: str(row + 1))
    assert_reads_as(saved(named.to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC)), noise())


@pytest.mark.parametrize("form", ["(np.float64({}), np.float64({}))", "[[{}], [{}]]", "array([{}, {}], dtype=float32)"])
def test_a_vector_in_a_cell(saved, form):
    log = noise()
    assert_reads_as(saved(log[["action", "reward"]].assign(state=[*map(form.format, log.state_0, log.state_1)])), log)


@pytest.mark.parametrize("depth", [30, 600, 950, 100_000])
def test_deep_nesting_is_refused(saved, depth):
    state = '{"a": ' * depth + "1" + "}" * depth
    with pytest.raises(offce.InputError, match="nested"):
        offce.read_log(saved(f'{{"state": {state}, "action": 1, "reward": 0}}\n' * 3))


def test_a_table_with_columns_for_each_stage_is_named():
    wide = pd.DataFrame(np.ones((9, 6)), columns=[f"{name}{i}" for i in (1, 2) for name in ("x", "treatment", "y")])
    with pytest.raises(offce.InputError, match="a row for each episode, with columns for each stage"):
        offce.read_log(wide)


def test_a_file_with_no_header_loses_no_row(saved):
    path = saved(noise(), header=False)
    with pytest.raises(offce.InputError, match="has no header"):
        offce.read_log(path)
    assert_reads_as(path, noise(), state="column_1,column_2", reward="column_3", action="column_4")
    assert_reads_as(saved(noise(), header=[0, 1, 2, 3]), noise(), state="0,1", reward="2", action="3")


@pytest.mark.parametrize(("column", "cell"), [("action", {}), ("state_0", [1]), ("t", np.inf)])
def test_an_odd_cell_in_a_dataframe_is_refused_by_row(column, cell):
    log = noise().assign(t=range(120)).astype(object)
    log.at[5, column] = cell
    with pytest.raises(offce.InputError, match=f"{column} in row 6"):
        offce.read_log(log)
