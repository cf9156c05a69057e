"""What new rows have earned, and whether they keep the limits."""

from typing import Any

import numpy as np

from offce.common.types import Flags
from offce.live.findings import Gain, Interval, Limit
from offce.live.profile import BATCH, Profile, measured
from offce.live.regression import rows_of
from offce.live.sequences import Sample, margin, margin_of_difference
from offce.logs.job import job_of
from offce.logs.log import Log

FEWEST_OBSERVATIONS = 20  # for a mean to be taken as normal
LOOKS = 40  # for the plot


def gain_in(log: Log, profile: Profile, ours: Flags, usual: Flags) -> Gain | None:
    """Of `ours` rows, against the `usual` ones; or if there are none, against the fit's log."""
    baseline, logged = profile.baseline, profile.baseline.logged
    values, rows = baseline.observations(rows_of(log, profile.categories))

    def samples(count: int, upward: bool) -> tuple[Sample, Sample]:
        first, second = (
            Sample.of(values[arm[rows] & (rows < count)], baseline.batch, baseline.least_variance(side))
            for arm, side in ((ours, upward), (usual, not upward))
        )
        return first, second if usual.any() else logged

    course = []
    for count in np.unique(np.linspace(0, len(log), LOOKS + 1).round().astype(int)).tolist():
        first, second = samples(count, upward=False)
        if min(first.count, second.count) >= FEWEST_OBSERVATIONS:
            gain, below = first.mean - second.mean, margin_of_difference(first, second)
            above = margin_of_difference(*samples(count, upward=True))
            course.append(Interval(count, gain, gain - below, gain + above))
    against: Any = "usual" if usual.any() else "log"
    return Gain(profile.outcome, profile.is_cost, profile.per, against, course) if course else None


def limits_in(log: Log, profile: Profile, ours: Flags) -> list[Limit]:
    if ours.sum() < FEWEST_OBSERVATIONS:
        return []
    found, values = [], measured(log)
    for measure in job_of(log).measures:
        logged, own = profile.measures.get(measure.text, Sample(0, np.nan, 0.0)), values[measure.text][ours]
        least, status = logged.variance, "tracked"
        if is_event := bool(np.isin(own, (0, 1)).all()) and measure.bound is not None and 0 < measure.bound < 1:
            least = max(least, measure.bound * (1 - measure.bound))  # an event that has not come yet still may
        sample = Sample.of(own, BATCH * profile.settling, least)
        half, ends = margin(sample), (0.0, 1.0) if is_event else (-np.inf, np.inf)
        if measure.bound is not None:
            excess = measure.sign * (sample.mean - measure.bound)
            status = "broken" if excess > half else "kept" if excess <= -half else "undecided"
        interval = Interval(len(log), sample.mean, max(sample.mean - half, ends[0]), min(sample.mean + half, ends[1]))
        found.append(Limit(measure.text, logged.mean, interval, status))  # type: ignore[arg-type]
    return found
