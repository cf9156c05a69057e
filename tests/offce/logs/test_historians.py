"""Exports with a row for each tag, readings at any times, and meters."""

import numpy as np
import pandas as pd
import pytest
from made_logs import assert_reads_as, in_episodes, noise, said, stamps

import offce

NAMED = {"state": "state_0,state_1", "action": "action", "reward": "reward"}
ROLES = {"state": "room", "action": "heater", "cost": "power"}


def long_form(tag="tag", value="value", time="timestamp"):
    return noise().assign(**{time: stamps(120)}).melt(time, var_name=tag, value_name=value)


@pytest.mark.parametrize("names", [("entity_id", "state", "last_changed"), ("TagName", "Value", "DateTime")])
def test_a_row_for_each_tag_reads_as_the_wide_table(saved, names):
    assert_reads_as(saved(long_form(*names).sample(frac=1, random_state=0)), noise())


def test_other_names_need_the_flags_and_each_episode_keeps_its_own_readings():
    sites = pd.concat([long_form("what", "how much").assign(site=site) for site in "ab"])
    right = pd.concat([noise().assign(episode=site) for site in "ab"])
    assert_reads_as(sites, right, tag="what", tag_value="how much", episode="site")
    with pytest.raises(offce.InputError, match="another reading at that time"):
        offce.read_log(sites.assign(**{"how much": range(len(sites))}), tag="what", tag_value="how much")


def test_a_table_whose_action_is_called_name_is_no_export():
    log = pd.DataFrame({"date": stamps(120), "name": noise().action, "value": noise().reward})
    assert len(offce.read_log(log, action="name", reward="value", one_step=True)) == 120


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("quality", "Good", "Bad - comm failure"),
        ("Quality", 192, 24),
        ("StatusCode", 0, -246),
        ("IsGood", True, False),
        ("Questionable", False, True),
    ],
)
def test_a_reading_of_bad_quality_is_missing_and_not_held_over(column, good, bad):
    rows = long_form()
    rows[column] = np.where(rows.index == 50, bad, good)
    found = assert_reads_as(rows, noise().assign(state_0=noise().state_0.mask(noise().index == 50)))
    assert "count as missing: 1." in said(found)


def changes():
    readings = [
        *[("room", minute, 20 + minute / 10) for minute in (-3, 8, 14, 31, 44, 60)],
        *[("heater", minute, mode) for minute, mode in [(-1, "off"), (5, "on"), (27, "off"), (46, "on")]],
        *[("power", minute, kw) for minute, kw in [(-1, 0), (5, 3), (27, 0), (46, 1.5)]],
    ]
    frame = pd.DataFrame(readings, columns=["tag", "time", "value"])
    return frame.assign(time=pd.Timestamp("2024-03-01 10:00") + pd.to_timedelta(frame.time, "min"))


def test_a_step_has_the_state_at_its_start_and_the_action_and_cost_over_its_length():
    found = offce.read_log(changes(), every="15min", **ROLES)
    assert found.states[:, 0] == pytest.approx([19.7, 21.4, 21.4])
    assert found.next_states[-1, 0] == pytest.approx(24.4)
    assert [found.action_labels[action] for action in found.actions] == ["on", "on", "off"]
    assert -found.rewards == pytest.approx([3 * 10 / 15, 3 * 12 / 15, 0])


@pytest.mark.parametrize(
    ("every", "cause"), [(None, "--every 15min"), ("15", "no unit"), ("soon", "no length"), ("1D", "no whole step")]
)
def test_a_step_that_cannot_be_used_is_named(every, cause):
    with pytest.raises(offce.InputError, match=cause):
        offce.read_log(changes(), every=every, **ROLES)


def test_no_reading_is_held_over_an_outage():
    log = noise(2400).assign(date=stamps(2400, "min"), action=np.linspace(0, 1, 2400)).drop(range(605, 900))
    found = offce.read_log(log, every="10min")
    assert (found.episodes, len(found)) == (2, 59 + 148)
    assert found.actions[0, 0] == pytest.approx(4.5 / 2399)


@pytest.mark.parametrize("read", ["before", "after"])
def test_a_meter_is_doubted_until_the_user_says_when_it_was_read(read):
    log = noise().assign(cost=noise().reward.abs() + 1).drop(columns="reward")
    totals = 18_000 + log.cost.cumsum() - (log.cost if read == "before" else 0)
    metered = log.assign(cost=totals - 18_000 * (log.index > 70))
    assert "running total" in offce.read_log(metered).reading.doubts[0]
    unknown = [70] if read == "before" else [0, 71]
    assert_reads_as(metered, log.assign(cost=log.cost.mask(log.index.isin(unknown))), total=read)


def test_a_meter_that_is_resampled_gives_what_each_step_used():
    log = noise(600).assign(date=stamps(600, "min"), reward=np.arange(600.0) ** 2)
    assert offce.read_log(log, every="1h", total="before").rewards[:2] == pytest.approx([60**2, 120**2 - 60**2])


def test_a_reward_at_the_end_of_each_episode_is_no_running_total():
    log = in_episodes(100)
    assert not offce.read_log(log.assign(reward=log.terminated * log.reward.abs())).reading.doubts


def test_a_storage_read_in_the_evening_is_doubted():
    """The release is steady and follows the storage, so it says something of later changes as well."""
    rng, storage, release, rows = np.random.default_rng(0), 500.0, 5.0, []
    for inflow in rng.lognormal(1.4, 0.6, 3000):
        release = 0.8 * release + 0.002 * storage + rng.normal(0, 0.5)
        rows.append((storage, storage := storage + inflow - release + rng.normal(0, 0.5), inflow, release))
    log = pd.DataFrame(rows, columns=["morning", "evening", "inflow", "action"]).assign(reward=rng.normal(size=3000))
    assert "--row-state after" in offce.read_log(log, state="evening,inflow", ignore="morning").reading.doubts[0]
    assert not offce.read_log(log, state="morning,inflow", ignore="evening").reading.doubts


def polled(rows=240):
    log = noise(rows).drop(columns="state_1").set_axis(["room", "power", "heater"], axis=1)
    return log.assign(time=pd.date_range("2024-03-30", periods=rows, freq="15min", tz="UTC"))


def assert_resamples_as_polled(source, **options):
    found = offce.read_log(source, every="15min", **ROLES, **options)
    assert found.states[:, 0].tolist() == polled().room[:238].tolist()
    assert found.rewards == pytest.approx(-polled().power[:238])
    return found


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_unix_times_have_their_own_unit_and_other_numbers_have_none(unit):
    assert_resamples_as_polled(polled().assign(time=polled().time.dt.as_unit(unit).astype("int64")))
    with pytest.raises(offce.InputError, match="plain numbers"):
        offce.read_log(polled().assign(time=15 * np.arange(240)), every="15min", **ROLES)


@pytest.mark.parametrize("days", [0, 210])
def test_a_change_of_the_clocks_makes_and_loses_no_step(days):
    local = (polled().time + pd.Timedelta(days=days)).dt.tz_convert("Europe/Berlin").dt.tz_localize(None)
    assert_resamples_as_polled(polled().assign(time=local))


def test_an_export_is_known_by_the_action_among_its_tags(saved):
    rows = polled().rename(columns={"time": "_time"}).melt("_time", var_name="_what", value_name="_value")
    rows.insert(0, "_start", "2024-01-01T00:00:00Z")
    for options in ({}, {"time": "_time"}):
        assert "passed over: _start, host." in said(assert_resamples_as_polled(saved(rows.assign(host="a")), **options))


def test_a_file_for_each_sensor_is_joined_by_carrying(saved):
    files = [saved(polled()[["time", name]], f"{name}.csv") for name in ROLES.values()]
    assert_resamples_as_polled(files, blanks="carry")


def test_a_polled_tag_that_falls_silent_or_unavailable_is_missing(saved):
    rows = polled().melt("time", var_name="tag").drop(range(101, 240))
    rows.loc[500, "value"] = "unavailable"
    found = offce.read_log(saved(rows), **ROLES)
    assert (len(found), found.action_labels) == (109, ("open", "shut"))


def test_a_meter_that_drops_out_costs_nothing_when_it_comes_back():
    log = noise().assign(reward=1000.0 + np.arange(120))
    log.loc[[50, 51], "reward"] = 0.0
    assert offce.read_log(log, total="before").rewards.tolist() == [1] * 116


def test_a_tag_in_other_letters_is_the_same_tag():
    rows = long_form()
    rows.loc[[5, 6], "tag"] = ["STATE_0", "\uff53tate_0"]
    assert_reads_as(rows, noise())
