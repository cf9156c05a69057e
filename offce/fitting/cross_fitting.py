"""Cross-fitting (Chernozhukov et al. 2018): each fold's candidates are scored on the rows that it held out."""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from offce.common.arrays import memory_of
from offce.common.parallel import in_parallel
from offce.common.progress import Progress
from offce.common.types import Flags, Floats
from offce.estimate.actors import free_actor
from offce.estimate.guards import value_range
from offce.fitting.accuracy import accuracy_of
from offce.fitting.candidates import Candidate, Source
from offce.fitting.setup import Setup
from offce.fitting.tasks import first_states
from offce.formulas.nodes import COMPARISONS, LOGIC
from offce.logs.folds import FOLDS, Fold, folds_of, has_whole_episodes, horizon_of
from offce.logs.trials import strata_of
from offce.model.base import Model
from offce.model.dataset import Dataset
from offce.ope.backtest import backtest_fold
from offce.ope.bounds import jointly
from offce.ope.contrasts import Contrasts, contrasts_of
from offce.ope.drift import drift_score, history_offsets
from offce.ope.estimands import Estimand
from offce.ope.estimator import score_fold
from offce.ope.evidence import SLOW, Evidence, evidence_of, in_log_order
from offce.ope.exploration import Exploration, exploration_by_column, exploration_of
from offce.ope.fold_scores import FoldScores, Nuisances
from offce.ope.measured import Measured
from offce.ope.sensitivity import LoggedCause, strongest_cause
from offce.ope.simulated import Budget
from offce.ope.support import Support
from offce.policies.policy import Policy
from offce.policies.values import Values
from offce.task import Objective

FEWEST_ROWS = 40  # that can be cut into folds


@dataclass(frozen=True)
class CrossFit:
    """The first fold's `candidates` with their `values`, and the evidence of all folds on each kind of candidate.

    objective   on the gain in the objective, which the verdict is about
    headline    on the gain in plain value: from an episode's start, or in the long run
    choice      on what candidates are chosen by: the objective, over their own occupancy if the setup says so
    plain       whether the objective is the plain value in the logged states, which the headline should then bear out
    by_column   the exploration of each action column
    drift       the log's score in the test of offce.ope.drift; 0 with clusters or trials, which pass for drift
    offsets     (rows, m) each action less the behaviour's mean; and `td_errors`, the first candidate's
    cause       the state's column that would confound most, were it left out
    supports    the logged states, in each fold's features
    measured    each limit, and then each tracked quantity. The limits' bounds hold jointly with those on the gain
    backtest    whether the whole system is known, so that nothing rests on what the log tried
    """

    candidates: list[Candidate]
    values: list[Values]
    objective: Evidence
    headline: Evidence
    choice: Evidence
    plain: bool
    exploration: Exploration
    by_column: dict[str, Exploration]
    drift: float
    offsets: Floats
    td_errors: Floats
    cause: LoggedCause | None
    contrasts: Contrasts | None
    supports: list[Support | None]
    accuracy: dict[str, float]
    measured: list[Measured]
    backtest: bool

    @property
    def limits(self) -> list[Measured]:
        return [each for each in self.measured if each.measure.bound is not None]

    @property
    def likely_kept(self) -> Flags:
        """For each candidate, whether it probably keeps every limit."""
        return np.all([np.ones(len(self.candidates), bool), *(each.likely for each in self.limits)], axis=0)


@dataclass(frozen=True)
class Learnt:
    """From one fold's training rows."""

    fold: Fold
    model: Model
    behaviour: Policy
    candidates: list[Candidate]


def cross_fit(
    setup: Setup, sources: list[Source], rng: Generator, progress: Progress, paired: bool = False
) -> CrossFit:
    return score_folds(setup, learn_folds(setup, sources, rng, progress), rng, progress, paired)


def learn_folds(setup: Setup, sources: list[Source], rng: Generator, progress: Progress) -> list[Learnt]:
    folds, rngs = folds_of(setup.dataset.log, setup.gamma), rng.spawn(FOLDS)

    def learn(place: int) -> Learnt:
        report = progress if place == 0 else Progress()  # the first fold runs on the caller's thread
        report("Learning a model of the system", 0.2)
        training = setup.train(folds[place].training, rngs[place])
        model = training.model
        report("Learning candidates", 0.3)
        return Learnt(
            folds[place],
            model,
            training.behaviour,
            [each for source in sources for each in source(training, rngs[place])],
        )

    return in_parallel(learn, range(FOLDS))


def score_folds(
    setup: Setup, learnt: list[Learnt], rng: Generator, progress: Progress, paired: bool = False
) -> CrossFit:
    """If they are `paired`, the first candidate stands for the behaviour: it is left out, and gains count from it."""
    dataset, effort, rngs = setup.dataset, setup.effort, rng.spawn(FOLDS)
    wanted = _estimands(setup)
    estimands = [*dict.fromkeys(wanted), *_of_measures(setup, wanted[1])]
    samples = max(effort.samples, len(dataset.log) // FOLDS) if dataset.table else effort.samples

    def score(place: int) -> FoldScores:
        own, other = learnt[place], learnt[1 - place]  # the other fold trained on this one's held-out rows
        behaviour = free_actor(dataset, other.behaviour)
        nuisances = Nuisances(dataset, np.flatnonzero(own.fold.held_out), own.model, other.model, behaviour)
        policies = list(dict.fromkeys(each.policy for each in own.candidates))  # several margins may give one policy
        with np.errstate(all="ignore"):  # a performance function may be undefined at some values
            if dataset.is_known:
                found = backtest_fold(nuisances, policies, estimands, setup.gamma, rngs[place])
            else:
                budget = Budget(samples, effort.horizon)
                found = score_fold(nuisances, policies, estimands, setup.gamma, budget, rngs[place])
        return found.of_candidates([policies.index(each.policy) for each in own.candidates])

    progress("Testing the candidates on held-out rows", 0.3)
    scores = in_parallel(score, range(FOLDS))
    folds = [each.fold for each in learnt]
    scores = [each.beyond_first() for each in scores] if paired else scores
    evidence, measured = _evidence(setup, folds, scores, len(estimands), rng)
    objective, headline, choice = (evidence[estimands.index(each)] for each in wanted)
    models = [(each.model, each.fold.held_out) for each in learnt]
    accuracy = accuracy_of(dataset, models, rng)
    learnt_from_log = not dataset.is_known
    may_drift = learnt_from_log and dataset.log.clusters is None and dataset.log.trial is None
    exploration = exploration_of(dataset) if learnt_from_log else Exploration()
    by_column = exploration_by_column(dataset, exploration) if learnt_from_log else {}
    offsets = in_log_order(folds, [own.offsets - own.offsets.mean(axis=0) for own in scores])
    td_errors = in_log_order(folds, [own.td_errors - own.td_errors.mean() for own in scores])
    return CrossFit(
        candidates=learnt[0].candidates[paired:],
        values=scores[0].values,
        objective=objective,
        headline=headline,
        choice=choice,
        plain=_is_plain(setup),
        exploration=exploration,
        by_column=by_column,
        drift=drift_score(offsets + history_offsets(dataset), td_errors) if may_drift else 0.0,
        offsets=offsets,
        td_errors=td_errors,
        cause=strongest_cause(dataset, scores[0].values[0], setup.gamma) if learnt_from_log else None,
        contrasts=contrasts_of(dataset, models, rng.spawn(1)[0]) if learnt_from_log else None,
        supports=[own.support for own in scores],
        accuracy=accuracy if learnt_from_log else {},
        measured=measured,
        backtest=dataset.is_known,
    )


def _evidence(
    setup: Setup, folds: list[Fold], scores: list[FoldScores], count: int, rng: Generator
) -> tuple[list[Evidence], list[Measured]]:
    """On the gain in each of the reward's estimands; and on the job's measures, which are the last of the `count`."""
    dataset, log, measures = setup.dataset, setup.dataset.log, setup.dataset.job.measures
    first = count - len(measures)
    unseen = [0.0] * first + [horizon_of(log, setup.gamma) * _unseen(dataset, at) for at in range(len(measures))]
    evidence = [
        evidence_of(
            log, setup.gamma, folds, scores, place, deepcopy(rng) if measures else rng, place >= first, unseen[place]
        )
        for place in range(count)
    ]
    if joined := len(dataset.job.limits) and first + len(dataset.job.limits):
        together = jointly([each.bootstrap for each in evidence[:joined]])
        evidence[:joined] = [replace(each, bootstrap=own) for each, own in zip(evidence, together, strict=False)]

    measured = []
    for place, (measure, centre) in enumerate(zip(measures, dataset.centres.tolist(), strict=True)):
        logged = centre - measure.sign * dataset.outcomes[:, 1 + place]
        ends = (float(logged.min()), float(logged.max()))
        if dataset.job.is_computed(measure.quantity) and not dataset.table:  # it may go beyond the log's
            ends = (0.0, 1.0) if measure.quantity.kind in (*COMPARISONS, *LOGIC) else (-np.inf, np.inf)
        figures = centre, float(logged[strata_of(log)[0]].mean()), horizon_of(log, setup.gamma), ends
        measured.append(Measured(measure, *figures, evidence[first + place]))
    return evidence[:first], measured


def _unseen(dataset: Dataset, place: int) -> float:
    """How much one more event, of a kind that no row had, would add to this measure's sum over the rows."""
    quantity, knowledge = dataset.job.measures[place].quantity, dataset.knowledge
    if not dataset.job.is_computed(quantity):
        return float(np.ptp(dataset.outcomes[:, 1 + place])) or 1.0
    if quantity.kind not in (*COMPARISONS, *LOGIC):
        return 0.0
    return (
        SLOW * memory_of(knowledge.table) if knowledge and knowledge.replayed else 1.0
    )  # it would last as long as the weather does


def _of_measures(setup: Setup, headline: Estimand) -> list[Estimand]:
    """Each is counted as the headline is."""
    plain = Objective(start_states=headline.objective.start_states)
    return [Estimand(plain, headline.own_occupancy, 1 + place) for place in range(len(setup.dataset.job.measures))]


def _is_plain(setup: Setup) -> bool:
    probe = np.linspace(*value_range(setup.dataset.log, setup.gamma), 9)
    return setup.objective.start_states is None and np.array_equal(setup.objective(probe), probe)


def _estimands(setup: Setup) -> list[Estimand]:
    """The objective, the headline, and what the choice goes by."""
    log, objective = setup.dataset.log, Estimand(setup.objective)
    if has_whole_episodes(log, setup.gamma):
        headline = Estimand(Objective(start_states=first_states(log)))
    elif setup.gamma and not log.terminated.all():
        headline = Estimand(Objective(), own_occupancy=True)
    elif _is_plain(setup):
        headline = objective
    else:
        headline = Estimand(Objective())
    return [objective, headline, Estimand(setup.objective, own_occupancy=True) if setup.own_occupancy else objective]
