"""A small one-step model of a log, against which later rows are checked."""

from dataclasses import replace
from typing import Self

import numpy as np

from offce.common.types import Floats, Natural
from offce.live.regression import RIDGE, Matrix, Rows, Terms, Vector, solved
from offce.live.shifts import SHORTEST, Shift, ShiftTest
from offce.policies.features import Stored
from offce.policies.lags import ages_of, within_episodes

ACTION_RIDGE = 30 * RIDGE  # where a rule ties the action to the state, the state gets the credit
ALONE = 1.02  # a column moves by itself if its own past and the clocks predict it within this factor
BIAS, BIAS_IF_MOVED = 0.07, 0.5  # of a model's noise; the second where other actions may lead it astray


class Dynamics(Stored):
    """It predicts the next reading of each of the state's `sensors`, in its standard deviations, and then the reward.

    `errors` are the sizes of its errors in the log. `moves` tests those for a shift, and `starts` tests the
    states in which episodes begin, if there are many. It also takes the actions of the last `lags` steps, since
    those that are still on their way would otherwise pass for noise.
    """

    terms: Terms
    lags: Natural
    sensors: tuple[int, ...]
    moved: tuple[bool, ...]
    weights: Matrix
    reward: float
    errors: Vector
    moves: ShiftTest | None = None
    starts: ShiftTest | None = None
    start: Vector = ()

    @classmethod
    def of(cls, rows: Rows, lags: int) -> Self:
        now, going, centred = rows.now, ~rows.terminated, rows.rewards - rows.rewards.mean()
        terms, width = Terms.of(now), rows.states.shape[1]
        sensors, inputs = [place for place in terms.measured if place < width], _inputs(terms, rows, lags)
        acted = replace(rows, now=np.hstack([rows.states, now[:, width:] + terms.scale[width:]]))
        of_action = (_inputs(terms, acted, lags) != inputs).any(axis=0)
        ridge, targets = np.where(of_action, ACTION_RIDGE, RIDGE), _standard(terms, rows.following, sensors)[going]
        of_reward = solved(inputs.T @ inputs, inputs.T @ centred, ridge)
        reward_error, inputs = size_of(centred - inputs @ of_reward), inputs[going]

        gram, moments, moved = inputs.T @ inputs, inputs.T @ targets, []
        weights = solved(gram, moments, ridge)
        for column, place in enumerate(sensors):
            own, alone = np.setdiff1d(terms.of_column(place), np.flatnonzero(of_action)), np.zeros(len(gram))
            alone[own] = solved(gram[np.ix_(own, own)], moments[own, column])
            worse, best = (np.sum((targets[:, column] - inputs @ each) ** 2) for each in (alone, weights[:, column]))
            moved.append(bool(place not in rows.exogenous and worse > ALONE * best))
            weights[:, column] = weights[:, column] if moved[-1] else alone

        errors = targets - inputs @ weights
        made = {"terms": terms, "lags": lags, "sensors": sensors, "moved": moved, "reward": rows.rewards.mean()}
        made["errors"] = np.nan_to_num([*map(size_of, errors.T), reward_error])
        if sensors and len(errors) > SHORTEST:
            offsets, some = np.eye(now.shape[1])[sensors] * terms.scale, now[:: 1 + len(now) // 200]
            changes = [(terms(some + each) - terms(some - each)).mean(axis=0) / 2 for each in offsets]
            slopes = np.array(changes) @ weights[: terms.size]
            made["moves"] = ShiftTest.of(errors, np.eye(len(sensors)) - slopes, ~rows.ends[going])
        firsts = _standard(terms, now[np.roll(rows.terminated, 1)], sensors)
        if sensors and len(firsts) > 3 * SHORTEST:
            start = made["start"] = firsts.mean(axis=0)
            made["starts"] = ShiftTest.of(firsts - start, np.eye(len(sensors)), np.zeros(len(firsts), bool))
        return cls.model_validate(made | {"weights": np.column_stack([weights, of_reward])})

    def errors_in(self, rows: Rows) -> Floats:
        """(rows, sensors + 1). A sensor's is NaN where no state follows."""
        readings = np.where(rows.terminated[:, None], np.nan, _standard(self.terms, rows.following, self.sensors))
        predicted = _inputs(self.terms, rows, self.lags) @ np.array(self.weights)
        return np.column_stack([readings, rows.rewards - self.reward]) - predicted

    def shift_in(self, rows: Rows, errors: Floats, bias: float) -> Shift | None:
        """Its place is among the state's columns. Columns that actions may move can have this `bias`."""
        tested, shift = np.flatnonzero(~rows.terminated), None
        if self.moves:
            shift = self.moves.found(errors[tested, :-1], ~rows.ends[tested], np.where(self.moved, bias, BIAS))
        if self.starts and not shift:
            tested = np.flatnonzero(rows.terminated[:-1]) + 1
            offsets = _standard(self.terms, rows.now[tested], self.sensors) - self.start
            shift = self.starts.found(offsets, np.zeros(len(tested), bool), np.full(len(self.sensors), BIAS))
        return shift and Shift(self.sensors[shift.place], shift.size, int(tested[shift.row]))


def size_of(errors: Floats, share: float = 0.9) -> float:
    """What this share of those that are known stay within. A spike does not move it."""
    return float(np.quantile(np.abs(known), share)) if len(known := errors[~np.isnan(errors)]) else np.nan


def _inputs(terms: Terms, rows: Rows, lags: int) -> Floats:
    actions = _standard(terms, rows.now, list(range(rows.states.shape[1], rows.now.shape[1])))
    ages = ages_of(np.roll(rows.ends, 1))
    return np.hstack([terms(rows.now), *(within_episodes(each, ages, lags + 1)[:, 1:] for each in actions.T)])


def _standard(terms: Terms, states: Floats, places: list[int] | tuple[int, ...]) -> Floats:
    places = list(places)
    return (states[:, places] - np.array(terms.centre)[places]) / np.array(terms.scale)[places]
