"""What each threshold of offce.ope.thresholds buys: the logs whose outcome changes when it is switched off."""

from collections.abc import Iterator
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

from benchmarks import thresholds_in_evaluate, thresholds_in_robots
from benchmarks.timing import print_table
from offce.baselines.wrong_dynamics import with_wrong_dynamics
from offce.common.progress import Progress
from offce.common.types import Floats
from offce.fitting.choice import chosen, standing_of
from offce.fitting.cross_fitting import CrossFit, learn_folds, score_folds
from offce.fitting.finding import plan_fit
from offce.fitting.inputs import Method, Request
from offce.fitting.preparation import prepare
from offce.fitting.result import CONFIDENCE
from offce.logs.folds import has_whole_episodes, horizon_of
from offce.ope import thresholds
from offce.problems.field import OperatedField
from offce.problems.pitfalls import Pitfall

NOTICEABLE = 0.05
OFF = {
    "CLAIM_DOUBT": 0.0,
    "DISAGREEMENT_DOUBT": 0.0,
    "NOISE_DOUBT": 0.0,
    "FEWEST_HORIZONS": 0,
    "FEWEST_MATCHING": 0,
    "MOST_LEVERAGE": np.inf,
    "MOST_BEYOND": np.inf,
    "NEARLY_DETERMINISTIC": 0.0,
    "FIXED_RULE": 0.0,
    "MOST_DISAGREEMENT": np.inf,
    "DRIFT_ROWS": 1,
    "DRIFT_SIGNIFICANCE": np.inf,
    "DRIFT_FADING": 0.0,
    "CHANGE_SIGNIFICANCE": np.inf,
    "CAUTION": 0.0,
}
CLAIM, DISAGREEMENT, NOISE, ROWS = "CLAIM_DOUBT", "DISAGREEMENT_DOUBT", "NOISE_DOUBT", "DRIFT_ROWS"


@dataclass(frozen=True)
class Case:
    """`rescored` are the thresholds that enter the scores themselves and are tried on this log. All others are."""

    name: str
    problem: OperatedField | Pitfall
    rows: int
    seed: int
    rescored: tuple[str, ...] = ()
    wrong_dynamics: bool = False


@dataclass(frozen=True)
class Outcome:
    """Of the folds' candidates: the share that the decision wins, and how many of their bounds fail."""

    decision: str
    share: float
    failed: int

    def __str__(self) -> str:
        return f"{self.decision} {self.share:.2f}" + (f" ({self.failed} failed)" if self.failed else "")

    def is_like(self, other: "Outcome") -> bool:
        return (self.decision, self.failed) == (other.decision, other.failed) and abs(
            self.share - other.share
        ) < NOTICEABLE


def cases() -> Iterator[Case]:
    """Logs of the kinds that the thresholds are for. They show what can happen without one, and not how often."""
    priors = CLAIM, DISAGREEMENT, NOISE
    yield Case("expert maintenance", OperatedField("maintenance", "expert"), 6000, 400)
    yield Case("expert offers", OperatedField("offers", "expert"), 6000, 400, priors)
    yield Case("expert pipeline", OperatedField("pipeline", "expert"), 6000, 400, priors)
    yield Case("another expert pipeline", OperatedField("pipeline", "expert"), 6000, 12, priors)
    yield Case("expert ward", OperatedField("ward", "expert"), 6000, 400)
    yield Case("short expert pipeline", OperatedField("pipeline", "expert"), 1500, 1)
    yield Case("short expert warehouse", OperatedField("warehouse", "expert"), 1500, 1)
    yield Case("retuned heating", OperatedField("heating", "retuned"), 12_000, 6)
    yield Case("retuned reactor", OperatedField("reactor", "retuned"), 12_000, 1)
    yield Case("wrong heating", OperatedField("heating"), 6000, 400, priors, wrong_dynamics=True)
    yield Case("wrong pipeline", OperatedField("pipeline"), 6000, 400, priors, wrong_dynamics=True)
    yield Case("short battery", OperatedField("battery"), 1000, 3, priors)
    yield Case("another short battery", OperatedField("battery"), 1000, 6)
    yield Case("short pipeline", OperatedField("pipeline"), 1000, 2, priors)
    yield Case("short warehouse", OperatedField("warehouse"), 1000, 2)
    yield Case("far-sighted pipeline", OperatedField("pipeline", gamma=0.999), 3000, 1)
    yield Case("drift", Pitfall("drift", amounts=True), 700, 1, (ROWS,))
    yield Case("slow state", Pitfall("slow_state", amounts=True), 1500, 1, (ROWS,))
    yield Case("rare losses", Pitfall("heavy_tails", amounts=False), 1500, 6)
    yield Case("fixed rule", Pitfall("thresholds", amounts=True), 6000, 400)


def outcomes(case: Case) -> dict[str, Outcome]:
    """By the threshold that is off, and under "" with all of them on. The folds learn only once."""
    problem = case.problem
    log = problem.record(case.rows, np.random.default_rng(case.seed))
    gamma = problem.task_for(log).gamma
    prepared = prepare(log, Request(gamma, "identity", "visited", "auto", "auto"), Method())
    setup, plan = plan_fit(prepared)
    setup = with_wrong_dynamics(setup) if case.wrong_dynamics else setup
    learnt = learn_folds(setup, plan.sources, np.random.default_rng(1), Progress())

    unit, shares = 1.0, np.zeros(len(learnt[0].candidates))  # in a pitfall, no action has any effect
    if isinstance(problem, OperatedField):
        truths = [
            [problem.truth(prepared.for_users(each.policy)).objective for each in own.candidates] for own in learnt
        ]
        shares = (np.mean(truths, axis=0) - problem.behaviour_truth.objective) / problem.possible_gain
        unit = problem.possible_gain * (1 if has_whole_episodes(log, gamma) else horizon_of(log, gamma))

    def scored() -> CrossFit:
        return score_folds(setup, learnt, np.random.default_rng(2), Progress())

    usual = scored()
    history = prepared.lags.steps if prepared.lags else 0
    found = {"": _outcome(usual, history, shares, unit)}
    for name, off in OFF.items():
        with patch.object(thresholds, name, off):
            found[name] = _outcome(scored() if name in case.rescored else usual, history, shares, unit)
    return found


def _outcome(found: CrossFit, history: int, shares: Floats, unit: float) -> Outcome:
    standing = standing_of(found, CONFIDENCE, history)
    place, bounded = chosen(found, standing), np.array([not faults for faults in standing.faults])
    decision = standing.decision(place, imitates=not place)
    failed = bounded & (found.headline.bootstrap.lower(CONFIDENCE) / unit > shares)
    return Outcome(decision, 0.0 if decision == "keep" else float(shares[place]), int(failed.sum()))


def rows() -> Iterator[list[str]]:
    found = {case.name: outcomes(case) for case in cases()}
    for name, off in OFF.items():
        changed = [f"{log}: {own['']} → {own[name]}" for log, own in found.items() if not own[name].is_like(own[""])]
        changed += [*thresholds_in_evaluate.changes(name, off), *thresholds_in_robots.changes(name, off)]
        yield [name, f"{getattr(thresholds, name):g} → {off:g}", "; ".join(changed) or "nothing"]


def main() -> None:
    print_table(["Threshold", "Switched off", "Changes the decision, its true share, and the bounds that fail"], rows())
