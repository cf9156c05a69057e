"""A log that is written in a random form reads back as itself, and a damaged one gets a clear error."""

import csv
import gzip
from contextlib import suppress

import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from made_logs import assert_reads_as, stamps, tank

import offce

NUMBERS = ["{:.2f}", "{:,.2f}", "{:+.2f}", "{:.8e}", "{:.2f} kWh", " {:.2f} ", "€{:.2f}"]
DATES = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%d %b %Y %I:%M %p", "%Y%m%d%H%M", "%Y/%m/%d %H:%M"]
NAMES = [str, str.upper, str.title, " {} ".format]
SEEDED = settings(max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck])


@st.composite
def forms(draw):
    """(the bytes of a file, the plain log)."""
    pick = lambda *choices: draw(st.sampled_from(choices))  # noqa: E731
    log = tank(draw(st.integers(30, 90)), draw(st.integers(0, 99)))
    log = log.assign(state=(log.state * 5000).round(2), reward=(log.reward * 90).round(2))
    table, delimiter = log.copy(), pick(",", ";", "\t", "|")
    swap = str.maketrans(",.", ".,") if delimiter == ";" and draw(st.booleans()) else {}
    for name in ("state", "reward"):
        table[name] = log[name].map(pick(*NUMBERS).format).str.translate(swap)
    if draw(st.booleans()):
        table[pick("time", "Logged at", "zz")] = stamps(len(log), pick("h", "D", "15min")).strftime(pick(*DATES))
        table = pick(lambda t: t, lambda t: t[::-1], lambda t: t.sample(frac=1, random_state=0))(table)
    table = table.assign(**pick({}, {"remark": 'a; "b", c'}))
    table = table[draw(st.permutations(list(table)))].rename(columns=pick(*NAMES))
    ending, quoting = pick("\n", "\r\n"), pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    text = table.to_csv(index=False, sep=delimiter, lineterminator=ending, quoting=quoting)
    text = pick("", f"Pump log{ending}{ending}") + text + pick("", ending)
    return pick(bytes, gzip.compress)(text.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))), log


@SEEDED
@given(forms())
def test_any_form_of_text(tmp_path, form):
    (tmp_path / "log").write_bytes(form[0])
    assert_reads_as(tmp_path / "log", form[1])


@SEEDED
@given(st.lists(st.integers(2, 9), min_size=2, max_size=8), st.sampled_from(["next", "closing", "opening"]))
def test_any_layout_of_episodes(lengths, layout):
    plain, rows = [], []
    for number, length in enumerate(lengths):
        whole = tank(length + 1, number).assign(episode=number, action=lambda t: t.index % 2)
        steps = whole[:-1].assign(next_state=whole.state.shift(-1))
        plain.append(steps)
        if layout == "closing":
            steps = pd.concat([whole[:-1], whole[["state", "episode"]][-1:]])
        elif layout == "opening":
            steps = whole.assign(action=whole.action.shift(), reward=whole.reward.shift())
        rows.append(steps)
    found, right = (offce.read_log(pd.concat(each), ends="truncated") for each in (rows, plain))
    for name in ("states", "actions", "rewards", "next_states", "episode_ends"):
        assert getattr(found, name).tolist() == getattr(right, name).tolist(), name


@SEEDED
@given(forms(), st.lists(st.tuples(st.integers(0, 400), st.integers(0, 5), st.binary(max_size=4)), max_size=4))
def test_damage_gives_a_log_or_a_clear_error(tmp_path, form, edits):
    content = bytearray(form[0])
    for place, length, other in edits:
        content[place : place + length] = other
    (tmp_path / "log").write_bytes(content)
    with suppress(offce.InputError):
        assert 0 < len(offce.read_log(tmp_path / "log")) <= len(form[1]) + len(edits)
