"""Whether a sensor began to read high or low: Willsky and Jones's (1976) generalised likelihood ratio test.

An offset shows in a one-step model's errors as a jump when it begins, and as a smaller bias from then on.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from offce.common.arrays import scales_of
from offce.common.types import Flags, Floats, Ints
from offce.live.regression import Matrix, Vector
from offce.policies.features import Stored

SURE = 5.0  # standard errors, over all the times at which it may have begun
SMALLEST = 1.0  # of the column's standard deviation
SHORTEST = 10  # rows for which it must have lasted
SPANS = SHORTEST * 2 ** np.arange(5)  # an offset that has lasted for one of these meets that span's threshold
WINDOW, STRIDE, MOST_WINDOWS = 200, 50, 200  # in which the log itself is tested
LEAST_NOISE = 0.05  # of a column's standard deviation; a smaller error is the model's and not the system's


@dataclass(frozen=True)
class Shift:
    """Of the sensor at this place, by so many of its standard deviations, from this row on."""

    place: int
    size: float
    row: int


class ShiftTest(Stored):
    """Errors and offsets are in the columns' standard deviations.

    noise        of each column's errors
    lasting      for each sensor, the errors that an offset of 1 leaves
    thresholds   for each span and sensor; above SURE if the log itself went near that, as brief surges do
    """

    noise: Vector
    lasting: Matrix
    thresholds: Matrix

    @classmethod
    def of(cls, errors: Floats, lasting: Floats, linked: Flags) -> Self:
        noise = np.maximum(np.sqrt(np.mean(errors**2, axis=0)), LEAST_NOISE)
        test = cls.model_validate({"noise": noise, "lasting": lasting, "thresholds": ()})
        largest = np.zeros((len(SPANS), len(noise)))
        for start in range(0, len(errors) - SHORTEST, max(STRIDE, len(errors) // MOST_WINDOWS)):
            rows = slice(start, start + WINDOW)
            scores = test._scan(errors[rows], linked[rows], 0 * noise)[0]
            np.maximum.at(largest, _spans(len(scores)), scores)
        diluted = np.sqrt(np.minimum(SPANS / SPANS[:, None], 1))  # what a surge of one span scores within another
        largest = (diluted[:, :, None] * largest).max(axis=1)
        return cls.model_validate(dict(test) | {"thresholds": np.maximum(SURE, 1.25 * largest)})

    def found(self, errors: Floats, linked: Flags, bias: Floats) -> Shift | None:
        """The likeliest, since one sensor's offset also spoils the predictions of others.

        A row is `linked` if the next goes on from it. Each column's model may be off by `bias` times its noise.
        """
        if len(errors) <= SHORTEST:
            return None
        scores, sizes = self._scan(errors, linked, bias)
        scores = np.where(scores > np.array(self.thresholds)[_spans(len(scores))], scores, 0.0)
        row, place = np.unravel_index(scores.argmax(), scores.shape)
        return Shift(int(place), float(sizes[row, place]), int(row)) if scores.any() else None

    def _scan(self, errors: Floats, linked: Flags, bias: Floats) -> tuple[Floats, Floats]:
        """(beginnings, sensors): the score, which is 0 for a small offset; and the offset.

        What an offset does to other columns is known only for small ones, so each is also tested in its own alone.
        """
        count, steps = len(errors), np.diff(errors, axis=0)
        noise = np.maximum(self.noise, np.minimum(scales_of(errors), 1.05 * np.median(np.abs(steps), axis=0)))
        errors, whole, jump = _without_spikes(errors / noise), np.array(self.lasting) / noise, 1 / noise
        lengths = count - np.arange(count - SHORTEST + 1)[:, None]
        seen = np.append(False, linked[: len(lengths) - 1])[:, None]  # the row before shows the jump
        since = np.cumsum(errors[::-1].clip(-SURE, SURE), axis=0)[::-1][: len(lengths)]
        most = SURE / np.abs(np.diag(self.lasting)).clip(0.01, 1)  # where an offset lasts in full, its jump adds little
        before = np.roll(errors, 1, axis=0)[: len(lengths)].clip(-most, most)
        shared = bias**2 / (1 + count * bias**2)  # a bias in all rows is a random effect

        def scored(lasting: Floats) -> tuple[Floats, Floats]:
            score = since @ lasting.T + seen * jump * before
            score -= lengths * (lasting @ (shared * since[0])) + seen * jump * shared * since[0]
            information = lengths * (lasting**2).sum(axis=1) + seen * jump**2 - lengths**2 * (lasting**2 @ shared)
            information -= seen * shared * jump * (jump + 2 * lengths * np.diag(lasting))
            sizes = score / (information := np.maximum(information, 1e-9))
            return np.where(np.abs(sizes) >= SMALLEST, np.abs(score) / np.sqrt(information), 0.0), sizes

        (joint, joint_sizes), (own, own_sizes) = scored(whole), scored(np.diag(np.diag(whole)))
        return np.maximum(joint, own), np.where(joint >= own, joint_sizes, own_sizes)


def _spans(beginnings: int) -> Ints:
    """The place in SPANS of an offset from each beginning until now."""
    return np.searchsorted(SPANS, SHORTEST + np.arange(beginnings)[::-1], "right") - 1


def _without_spikes(errors: Floats) -> Floats:
    """A spike is a jump that the next row takes back."""
    jumps = np.sign(errors) * (np.abs(errors) > SURE)
    spiked = np.append((jumps[:-1] * jumps[1:] < 0).any(axis=1), False)
    return np.where((spiked | np.roll(spiked, 1))[:, None], 0.0, errors)
