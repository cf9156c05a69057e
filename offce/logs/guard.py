"""Tests of the reading itself, since no list of names is complete. Each doubt names the option that settles it.

All go by how a system runs: an action changes what comes after it, and never what came before.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from shlex import quote
from zlib import crc32

import numpy as np
import pandas as pd

from offce.common.arrays import less_group_means
from offce.common.categories import NO_STATE, key_of
from offce.common.types import Flags, Floats, Ints
from offce.logs.actions import Actions
from offce.logs.evidence import SAMPLE, Coded, explained, following, residuals
from offce.logs.order import MOST_CANDIDATES
from offce.logs.series import groups_of, names_an_entity
from offce.logs.variables import States
from offce.tables.year_days import names_a_day

STRONG, SLIGHT, TIMES = 0.1, 0.02, 10  # shares of variance, and how far one must outweigh another
BACKWARDS = 4  # a rule that reacts to the last change explains it about as well as the next, and no better
ALWAYS, FEWEST_EVENTS = 0.98, 20
JUMP = 4  # times the errors of all but a tenth of the steps
LAGGED = re.compile(r"lag|prev|last|prior|before|past|yesterday|(?<![a-z])(old|ago|t[-m_]+1)(?![a-z])")
FORESEEN = re.compile(r"forecast|fcst|ahead|plan|schedul|due|predict|expect|upcoming")
AS_IS = "If the reading is right, give --as-is."
AFTERWARDS = (
    "and goes with its own row's action, so it seems to be known only after that action; take it out of --state. "
    + AS_IS
)


@dataclass(frozen=True)
class Sample:
    """The first rows. `linked` says of each whether the next follows on from it; `spare` are the unused columns."""

    states: States
    raw: Floats
    coded: Coded
    actions: Floats
    rewards: Floats
    linked: Flags
    spare: pd.DataFrame

    @classmethod
    def of(
        cls, states: States, actions: Actions, rewards: Floats, usable: Flags, ends: Flags, spare: pd.DataFrame
    ) -> "Sample":
        rows = slice(first := int(usable.argmax()), first + SAMPLE)
        raw, linked = states.values[rows], (usable & ~ends)[rows]
        linked[-1] = False
        coded, taken = Coded.of(raw, states.categories), actions.coded(rows)
        return cls(states, raw, coded, taken, rewards[rows], linked, spare.iloc[rows])

    def within(self, before: int, after: int) -> Ints:
        """The rows that have so many others of their episode on each side."""
        rows = np.arange(before, len(self.linked) - after)
        for offset in range(-before, after):
            rows = rows[self.linked[rows + offset]]
        return rows


def doubts_of_columns(sample: Sample) -> Iterator[str]:
    """Whether the state holds what is known only after the action."""
    names, actions = sample.states.names, sample.actions
    if names == (NO_STATE,):
        for name, column in sample.spare.items():
            if explained(actions, [coded_column(column)]).max(initial=0) > SLIGHT:
                yield f"The log has no state, but its actions go with {name}; give --state {quote(str(name))}. {AS_IS}"
        return
    for later, earlier in _leads(sample):
        if LAGGED.search(key_of(names[earlier])):
            continue
        now, before = _effects_on(sample, later)
        said = f"{names[later]} is the next row's {names[earlier]}"
        if now > max(SLIGHT / 4, TIMES * before):
            yield f"{said}, {AFTERWARDS}"
        elif not before and not FORESEEN.search(key_of(names[later])):
            yield f"{said}. Unless it is known when the action is chosen, take it out of --state. {AS_IS}"
    reward = Coded.of(sample.rewards[:, None], [None]).values[known := ~np.isnan(sample.rewards)]
    for place in np.unique(sample.coded.owners).tolist() if reward.size else ():
        column = sample.coded.values[known][:, sample.coded.owners == place]
        linear = explained(reward, [column], [actions[known]], sure=0)[0] > ALWAYS
        if linear or _gates(sample.raw[known, place], sample.rewards[known]):
            now, before = _effects_on(sample, place)
            if now > max(SLIGHT / 4, TIMES * before):
                yield f"{names[place]} gives the reward away, {AFTERWARDS}"


def doubts_of_timing(sample: Sample) -> Iterator[str]:
    """Whether actions show in the change that led to their row, and not in any that follows."""
    states, actions = sample.coded.values, sample.actions
    ahead = 3 if len(sample.within(1, 3)) > len(sample.within(1, 1)) / 2 else 1
    rows, steps = sample.within(1, ahead), range(1, ahead + 1)
    present = [states[rows], np.tanh(2 * states[rows])]
    back = explained(actions[rows], [states[rows - 1]], [*present, actions[rows - 1]]).max(initial=0)
    if back > STRONG:
        later = [actions[rows + step] for step in steps]
        onward = explained(actions[rows], [states[rows + step] for step in steps], [*present, *later], sure=0).max()
        if back > BACKWARDS * onward:
            yield (
                "Each action goes with the change from the row before, and hardly with any that follows. If a row "
                "holds the state after its action, give --row-state after; if the rows run backwards in time, "
                "--newest-first; and if neither, --row-state before."
            )


def doubts_of_series(sample: Sample, regular_times: bool) -> Iterator[str]:
    """Whether the next state is somewhere else than in the next row."""
    states, actions, linked = sample.coded.values, sample.actions, sample.linked[:-1]
    if not states.size or not linked.any() or not sample.spare.shape[1]:
        return
    in_file = following(states, actions, np.arange(len(states)), linked)
    for name, column in sample.spare.items():
        if (groups := groups_of(column)) is not None:
            starts, named = (np.diff(groups) != 0) & linked, f"--episode {quote(str(name))}"
            stacked, entity = (np.diff(groups) >= 0).all(), names_an_entity(str(name))
            if stacked and starts.any():
                if not regular_times and (entity or _jumps_at(sample, starts, in_file)):
                    yield f"The rows seem to start afresh with each {name}; if so, give {named}. {AS_IS}"
            elif starts.sum() > linked.sum() / 4 and _gain_within(sample, groups) > (SLIGHT if entity else 3 * STRONG):
                yield f"The rows follow from each other better within each {name}; give {named}. {AS_IS}"
        if in_file.max() < STRONG and _is_like_a_next_state(sample, column):
            yield f"No row follows from the last, but {name} looks like a next state; give --next-state. {AS_IS}"


def _gates(column: Floats, rewards: Floats) -> bool:
    """Whether one of its values, and no other, comes with a reward of 0: as sold does, if revenue is price × sold."""
    nothing = rewards == 0
    if min(nothing.sum(), (~nothing).sum()) < FEWEST_EVENTS:
        return False
    shut = column == np.median(column[nothing])
    return bool(min(shut[nothing].mean(), (~shut)[~nothing].mean()) > ALWAYS)


def _leads(sample: Sample) -> list[tuple[int, int]]:
    """Pairs of columns, of which the first is the second at the next row. A longer chain is a window on the past."""
    values, rows = _comparable(sample), sample.within(0, 1)
    if len(rows) < 20:
        return []
    near, few = 1e-3 * np.nan_to_num(values).std(axis=0), rows[:: 1 + len(rows) // 30]
    alike = (np.abs(values[few, :, None] - values[few + 1, None, :]) <= near).mean(axis=0) > 0.9
    pairs = [
        (j, i)
        for j, i in np.argwhere(alike)[:1000].tolist()
        if np.mean(np.abs(values[rows, j] - values[rows + 1, i]) <= near[i]) > ALWAYS
        and np.mean(np.abs(values[rows, j] - values[rows, i]) <= near[i]) < 0.9
    ]
    firsts, seconds = {j for j, _ in pairs}, {i for _, i in pairs}
    return [(j, i) for j, i in pairs if j not in seconds and i not in firsts][:MOST_CANDIDATES]


def _comparable(sample: Sample) -> Floats:
    """With a category as a number that is the same in any column."""
    values = sample.raw.copy()
    for place, words in enumerate(sample.states.categories):
        if words:
            codes = np.array([*(crc32(word.encode(errors="replace")) for word in words), np.nan])
            values[:, place] = codes[np.nan_to_num(values[:, place], nan=-1).astype(np.int64)]
    return values


def _effects_on(sample: Sample, place: int) -> tuple[float, float]:
    """How far a column goes with its own row's action, and with the one before, given the other columns."""
    owners, actions = sample.coded.owners, sample.actions
    rows = sample.within(1, 0) if sample.linked.any() else np.arange(len(actions))
    column = sample.coded.values[rows][:, owners == place]
    others = sample.coded.values[rows][:, ~np.isin(owners, [place, *(later for later, _ in _leads(sample))])]
    now = explained(column, [actions[rows]], [others, actions[rows - 1]]).max(initial=0)
    before = explained(column, [actions[rows - 1]], [others, actions[rows]]).max(initial=0)
    return float(now), float(before)


def _jumps_at(sample: Sample, starts: Flags, in_file: Floats) -> bool:
    """Whether most of the smooth columns leap there. Days and whole numbers may be clocks, which wrap."""
    states, rows = sample.coded.values, np.flatnonzero(sample.linked)
    clocks = (np.nan_to_num(sample.raw) % 1 == 0).all(axis=0) | [names_a_day(name) for name in sample.states.names]
    smooth = (in_file > 0.5) & ~clocks[sample.coded.owners]
    at = starts[rows]
    if not smooth.any() or at.all():
        return False
    errors = np.abs(residuals([states[rows], sample.actions[rows]], states[rows + 1][:, smooth]))
    usual = np.quantile(errors[~at], 0.9 if at.sum() > 3 else 1.0, axis=0)
    return bool(np.mean(np.median(errors[at], axis=0) > (JUMP if at.sum() > 3 else 2) * usual + 1e-3) > 0.5)


def _gain_within(sample: Sample, groups: Ints) -> float:
    """In the column that gains most, if they gain on the whole. Large groups first lose their means."""
    states = sample.coded.values
    if np.bincount(groups).mean() >= 20:  # or a mere summary of the state would seem to help
        states = less_group_means(groups, states)
    order, episode = np.argsort(groups, kind="stable"), np.append(0, np.cumsum(~sample.linked[:-1]))
    linked = (np.diff(groups[order]) == 0) & (np.diff(episode[order]) == 0)
    as_they_are = following(states, sample.actions, np.arange(len(states)), sample.linked[:-1])
    gains = following(states, sample.actions, order, linked) - as_they_are
    return float(gains.max()) if gains.mean() > 0 else 0.0


def _is_like_a_next_state(sample: Sample, column: pd.Series) -> bool:
    """Whether the action moves it, and it takes the values of a column of the state."""
    moved = explained(coded_column(column), [sample.actions], [sample.coded.values]).max(initial=0) > SLIGHT
    for values, words in zip(sample.raw.T, sample.states.categories, strict=True) if moved else ():
        if words:
            if column.astype("string").isin(words).mean() > 0.9:
                return True
        elif column.dtype.kind in "iuf" and not np.isnan(values).all():
            ours, theirs = np.nanquantile(values, [0.1, 0.5, 0.9]), column.quantile([0.1, 0.5, 0.9]).to_numpy(float)
            if np.abs(ours - theirs).max() < 0.1 * np.ptp(ours):
                return True
    return False


def coded_column(column: pd.Series) -> Floats:
    """An unused column, for a regression."""
    if column.dtype.kind in "iuf":
        values = column.to_numpy(np.float64, na_value=np.nan)
        return Coded.of(np.where(np.abs(values) < 1e100, values, np.nan)[:, None], [None]).values
    groups = groups_of(column)
    return np.empty((len(column), 0)) if groups is None else Coded.of(groups[:, None].astype(np.float64), [True]).values
