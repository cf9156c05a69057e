"""What a policy does to each limited or tracked quantity, and what other candidates would give."""

import re

import numpy as np

from offce.fitting.cross_fitting import CrossFit
from offce.fitting.effect import rounded
from offce.fitting.means import Mean, Option, Status
from offce.logs.job import Measure

LOG_BREAKS = "The logged operation itself breaks {}: its mean is {}."
NONE_KEEPS = (
    "No policy was found that keeps {}; the nearest has a mean of {}. Loosen it, or log more of what would keep it."
)
NOT_TOGETHER = "No policy was found that keeps all the limits at once; loosen one."


def means_of(found: CrossFit, place: int, confidence: float, bounded: bool) -> list[Mean]:
    means = []
    for measured in found.measured:
        measure, bootstrap = measured.measure, measured.evidence.bootstrap
        lower, upper = bootstrap.lower(confidence)[place], bootstrap.upper(confidence)[place]
        status: Status = "tracked"
        if measure.bound is not None:
            status = "broken" if upper < 0 and bounded else "unproven"
            if measured.likely[place] and bounded:
                status = "kept" if measured.kept(confidence)[place] else "likely"
        low, high = sorted(measured.mean(each) if bounded else np.nan for each in (lower, upper))
        figures = measured.logged, measured.mean(bootstrap.estimates[place]), low, high
        means.append(
            Mean(
                measure.text,
                _quantity(measure.text),
                measure.sign > 0,
                _limit(measure),
                *figures,
                status,
                measure.bound is None or measured.log_keeps,
            )
        )
    return means


def reasons_of_limits(found: CrossFit) -> list[str]:
    reasons, eligible = [], np.array([each.eligible for each in found.candidates])
    for each in found.limits:
        if not each.log_keeps:
            reasons.append(LOG_BREAKS.format(each.measure.text, rounded(each.logged)))
    if len(found.candidates) > 1 and found.limits and not (found.likely_kept & eligible)[1:].any():
        alone = [each for each in found.limits if not (each.likely & eligible)[1:].any()]
        nearest = [each.mean(np.nan_to_num(each.evidence.gains, nan=-np.inf)[1:][eligible[1:]].max()) for each in alone]
        reasons += [
            NONE_KEEPS.format(each.measure.text, rounded(mean)) for each, mean in zip(alone, nearest, strict=True)
        ] or [NOT_TOGETHER]
    return reasons


def options_of(found: CrossFit, place: int, gains: list[float]) -> list[Option]:
    """Of every candidate but the imitation, whose `gains` these are."""
    return [
        Option(
            candidate.name,
            candidate.kind,
            gains[at],
            tuple(each.mean(each.evidence.gains[at]) for each in found.limits),
            bool(found.likely_kept[at]),
            at == place,
        )
        for at, candidate in enumerate(found.candidates)
        if at
    ]


def _quantity(text: str) -> str:
    inside = re.search(r"(?is)\bmean\s*\((.*)\)", text)
    return inside[1].strip() if inside else text


def _limit(measure: Measure) -> float:
    return np.nan if measure.bound is None else measure.bound
