"""The rule of choice, on made-up evidence."""

from types import SimpleNamespace

import numpy as np
import pytest

from offce.fitting.choice import chosen, standing_of
from offce.ope.bounds import bootstrap
from offce.ope.evidence import Evidence
from offce.ope.exploration import Exploration

SOUND = {"matching_samples": 1000, "excess_leverage": 0, "drift": 0, "drift_error": 1, "state_disagreement": 0}
EXPERT, WORST = Exploration(0.1, 0.1), -30.0


def evidence(gains, errors, **figures):
    """The first candidate, which imitates the log, is added."""
    gains, errors = np.array([0.0, *gains]), np.array([0.1, *errors])
    scores, figures = (
        np.tile(gains, (200, 1)),
        {name: np.resize(each, len(gains)) for name, each in (SOUND | {"model_gain": gains} | figures).items()},
    )
    resampled = bootstrap(scores, np.arange(200), errors, np.random.default_rng(0))
    return Evidence(scores, 0 * scores, 0.0, WORST, resampled, figures, 200)


def outcome(objective, headline=None, exploration=None, linear=None, drift=0):
    kinds = [
        SimpleNamespace(kind="linear" if place == linear else "network", eligible=True)
        for place in range(len(objective.gains))
    ]
    parts = {"objective": objective, "choice": objective, "headline": headline or objective}
    found = SimpleNamespace(
        **parts, candidates=kinds, plain=True, exploration=exploration or Exploration(), drift=drift, limits=[]
    )
    standing = standing_of(found, 0.95)
    place = chosen(found, standing)
    return place, standing.decision(place, imitates=not place)


@pytest.mark.parametrize(
    ("gains", "errors", "expected"),
    [
        ([4, 10], [1, 1], (2, "deploy")),
        ([4, 20], [1, 7], (2, "deploy")),
        ([8, 13], [1, 8], (1, "deploy")),  # the rows do not show that the other is better
        ([1, 2], [1, 5], (1, "try")),
        ([0.6, -5], [1, 1], (1, "try")),  # rows that cannot prove it are no veto
        ([0.4, -5], [1, 1], (0, "keep")),
        ([4, np.nan], [1, 1], (1, "deploy")),
    ],
)
def test_by_gains_and_errors(gains, errors, expected):
    assert outcome(evidence(gains, errors)) == expected


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ({"matching_samples": 20}, (2, "try")),  # too few rows are no veto
        ({"model_gain": [0, 4, 3]}, (1, "deploy")),  # a gain that only the correction shows
        ({"excess_leverage": [0, 0, 2]}, (1, "deploy")),
    ],
)
def test_by_the_checks(figures, expected):
    assert outcome(evidence([4, 10], [1, 1], **figures)) == expected


@pytest.mark.parametrize(
    ("gain", "leverage", "expected"),
    [(40, 1, (2, "try")), (25, 1, (1, "deploy")), (40, 4, (1, "deploy"))],
    ids=["more than it could lose", "less than that", "too far for the gain to count"],
)
def test_beyond_the_log_only_a_great_gain_is_worth_a_trial(gain, leverage, expected):
    assert outcome(evidence([4, gain], [1, 1], excess_leverage=[0, 0, leverage])) == expected


def test_drift_bars_the_bound_of_every_candidate_and_a_trial_unless_the_gain_far_exceeds_it():
    assert outcome(evidence([4, 10], [1, 1], drift=1, drift_error=0.1), drift=5) == (2, "try")
    assert outcome(evidence([4, 10], [1, 1], drift=[0, 0, 6], drift_error=[0, 2, 1]), drift=5) == (0, "keep")


def test_a_nearly_deterministic_log_needs_a_clear_gain_and_models_that_agree():
    assert outcome(evidence([1], [1]), exploration=EXPERT) == (0, "keep")
    assert outcome(evidence([4], [1]), exploration=EXPERT) == (1, "deploy")
    assert outcome(evidence([4], [1]), evidence([1], [1]), exploration=EXPERT) == (0, "keep")
    assert outcome(evidence([4], [1], state_disagreement=0.5), exploration=EXPERT) == (0, "keep")
    assert outcome(evidence([4], [1]), exploration=Exploration(0.1, 0.01)) == (0, "keep")


def test_the_headline_must_bear_the_objective_out():
    assert outcome(evidence([4], [1]), evidence([1], [1])) == (1, "try")
    assert outcome(evidence([4], [1]), evidence([-0.1], [1])) == (0, "keep")


def test_a_proven_linear_policy_is_taken_if_it_ties_with_the_best_network():
    assert [outcome(evidence([gain, 10], [1, 1]), linear=1)[0] for gain in (8.5, 8)] == [1, 2]
