"""The candidates that a fit makes with a model of the log, and the one rule that chooses among them.

Candidates are made from the `seen` rows and their models. They are scored there and in judges: models of the other rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from offce.common.errors import InputError
from offce.common.progress import Progress
from offce.common.types import Array, Flags, Floats, Ints
from offce.estimate.guards import value_range
from offce.estimate.simulation import Simulation
from offce.fitting.inputs import Method, Request
from offce.fitting.kinds import kinds_for
from offce.fitting.tasks import imitation, objective_of, task_of
from offce.learn import improvement
from offce.learn.bumps import suits_bumps
from offce.learn.policy_search import MAX_SEARCHED
from offce.learn.refinement import last_layer_moves, refined
from offce.logs.log import Log
from offce.model.ensemble import Study
from offce.model.world import Member
from offce.policies.base import PolicyClass
from offce.policies.for_log import action_units
from offce.policies.gaussian import LinearGaussian
from offce.policies.layers import forward
from offce.policies.softmax import Softmax
from offce.verdicts.split import horizon_of

LONGEST_STEP = 0.05  # the models' disagreement, times the root of a candidate's surprise to the clone
CHARGE = 0.01  # in standard deviations of the reward, for each unit of unfamiliarity; more for a surprising candidate
TIE, DOUBT = 0.02, 0.25  # shares of the best gain, and of the gap between its two estimates
MIN_EPISODES, VISITS = 10, 2000
QUICK_SEARCH, SEARCH_ROWS, SEARCH_BUDGET = 20, 10_000, 1000  # parameters, and what the search by LSTD gets for them


@dataclass(frozen=True)
class Effort:
    members: int
    judges: int
    steps: int  # of training, for each network
    rounds: float  # as a share of the ladder's own
    rollouts: int  # for each score
    budget: int  # of the cross-entropy search in the model


EFFORTS = {"normal": Effort(4, 2, 3000, 1.0, 384, 240), "quick": Effort(1, 1, 900, 0.15, 64, 60)}


@dataclass(frozen=True)
class Candidate:
    name: str
    kind: str  # as --policy names it
    policy_class: PolicyClass
    w: Floats


@dataclass(frozen=True)
class Score:
    """The objective in the models of the seen rows and in the judges, and what is held against it."""

    seen: float
    unseen: float
    charge: float
    step: float


def choice(scores: list[Score]) -> int:
    """The place of the first candidate that ties with the best. They come simplest first, and the first is the clone.

    A candidate's gain is the lesser of its two, less its charge. One that steps too far for these models has none.
    """
    gains = np.array([[score.seen - scores[0].seen, score.unseen - scores[0].unseen] for score in scores])
    if not np.isfinite(gains[0]).all():  # L is undefined at the clone's values, so any defined score is a gain
        gains = np.array([[score.seen, score.unseen] for score in scores])
    sure = gains.min(axis=1) - [score.charge - scores[0].charge for score in scores]
    allowed = np.isfinite(sure) & [place == 0 or score.step <= LONGEST_STEP for place, score in enumerate(scores)]
    if not allowed.any():
        return 0
    best = int(np.where(allowed, sure, -np.inf).argmax())
    tie = min(TIE * abs(sure[best]) + DOUBT * np.ptp(gains[best]), abs(sure[best]) / 2)
    return int(np.argmax(allowed & (sure >= sure[best] - tie)))


class Contest:
    """Fits the models. `scored` then makes and scores the candidates."""

    def __init__(
        self, log: Log, seen: Flags, request: Request, method: Method, rng: np.random.Generator, progress: Progress
    ) -> None:
        self._log, self._seen, self._request, self._method = log, seen, request, method
        self._rng, self._progress, self._effort = rng, progress, EFFORTS[method.effort]
        self._objective, self._study, effort = objective_of(log, request), Study(log, seen), self._effort
        self._curved, self._seed = self._objective.is_curved(*value_range(log, request.gamma)), int(rng.integers(2**32))
        advance = partial(progress, "Learning a model of the system", 0.3 / (effort.members + effort.judges))
        self._models = [
            self._study.members(rows, count, effort.steps, rng, advance)
            for rows, count in ((seen, effort.members), (~seen, effort.judges))
        ]
        self._clone = self._study.clone(seen, effort.steps // 2, rng)
        self._starts = self._start_states(effort.rollouts)
        self._simulations = [self._simulation(members, self._starts) for members in self._models]
        self._slope = self._slope_of_objective()

    def scored(self) -> tuple[list[Candidate], list[Score]]:
        """Simplest first."""
        study, wanted = self._study, self._request.policy
        # A label that the log seldom chose may be vital, but an amount's noise is seldom of use.
        clone = study.network.model_copy(update={"random": self._log.action_labels is not None})
        candidates = [Candidate("the clone of the behaviour", "network", clone, self._clone.astype(np.float64))]
        candidates += [*self._searched()] if wanted == "auto" and self._method.effort != "quick" else []
        candidates += self._rungs()
        self._progress("Scoring the candidates in models of other rows", 0.1)
        scores = [*map(self._score, candidates)]
        if wanted not in ("auto", "network"):
            candidates = [*self._in_named_class(candidates[choice(scores)])]
            return candidates, [*map(self._score, candidates)]
        if self._curved:
            networks = [place for place, candidate in enumerate(candidates) if candidate.kind == "network"]
            candidates.append(
                self._for_objective(candidates[networks[choice([scores[i] for i in networks])]], candidates)
            )
            scores.append(self._score(candidates[-1]))
        return candidates, scores

    def _searched(self) -> Iterator[Candidate]:
        """By LSTD inside the cross-entropy search: if the user named the class, or if that is quick."""
        log, request = self._log.subset(self._seen).sample(SEARCH_ROWS), self._request
        named = request.policy != "auto"
        if not named and log.states.shape[1] > QUICK_SEARCH:
            return
        self._progress("Searching by LSTD", 0.1)
        try:
            task = task_of(log, request, kinds := kinds_for(log, request))
            if task.region.dimension <= (MAX_SEARCHED if named else QUICK_SEARCH) or suits_bumps(task, log):
                method = self._method if log.action_labels else replace(self._method, weighting="behaviour")
                policy = method.search(SEARCH_BUDGET).learn(task, log, self._rng).curve[-1].policy
                yield Candidate(f"the {kinds.policy} policy found by LSTD", kinds.policy, policy.policy_class, policy.w)
        except InputError:  # these rows are beyond LSTD's limits, but the other candidates are not
            return

    def _rungs(self) -> list[Candidate]:
        study, sign = self._study, -1 if self._slope < 0 else 1
        scales = improvement.scales_for(study, self._request.gamma, sign)
        advance = partial(self._progress, "Improving the clone in the model", 0.35 / (1 + len(improvement.LADDER)))
        rows = self._start_rows(self._seen)
        rungs = improvement.ladder(
            study, self._models[0], self._clone, rows, scales, self._effort.rounds, self._rng, advance
        )
        return [
            Candidate(
                f"the network on rung {place + 1} of {len(rungs)}", "network", study.network, w.astype(np.float64)
            )
            for place, w in enumerate(rungs)
        ]

    def _for_objective(self, best: Candidate, candidates: list[Candidate]) -> Candidate:
        self._progress("Searching for the performance function")
        monotone = bool(self._objective.direction(*value_range(self._log, self._request.gamma)))
        network = self._study.network.model_copy(update={"random": not monotone and bool(self._log.action_labels)})
        moves = last_layer_moves(network, best.w, self._study.raw(self._starts))
        moves = np.vstack([moves, (candidates[-1].w - candidates[0].w) / 4])
        w = self._refined(network, best.w, moves, self._effort.budget)
        return Candidate("the network refined for the performance function", "network", network, w)

    def _in_named_class(self, teacher: Candidate) -> Iterator[Candidate]:
        """The clone in that class, the search by LSTD, and an imitation of the best network before and after a search."""
        log, kinds = self._log.subset(self._seen), kinds_for(self._log, self._request)
        task = task_of(log, self._request, replace(kinds, features="constant"))
        policy_class, candidate = (
            task.policy_class,
            partial(Candidate, kind=kinds.policy, policy_class=task.policy_class),
        )
        assert isinstance(policy_class, Softmax | LinearGaussian)
        yield candidate("the clone of the behaviour", w=task.behaviour)
        yield from self._searched()

        visited = self._simulations[0].run(teacher.policy_class, teacher.w).visits(VISITS)[0]
        states = self._study.raw(np.vstack([visited, self._starts]))
        labelled, taught = isinstance(policy_class, Softmax), teacher.policy_class
        actions = (
            taught.probabilities(teacher.w, states).argmax(axis=1) if labelled else taught.normal(teacher.w, states)[0]
        )
        w, unit = imitation(policy_class, states, actions, action_units(log)[1])
        if isinstance(policy_class, LinearGaussian):
            w[-policy_class.outputs :] = unit[-policy_class.outputs :] = 0.0
        yield candidate(f"the {kinds.policy} imitation of {teacher.name}", w=w)
        self._progress("Searching in the model")
        moves = np.vstack([np.diag(unit)[unit > 0] / 2, *[w / 2] * labelled])
        w = self._refined(policy_class, w, moves, 3 * self._effort.budget)
        yield candidate(f"the {kinds.policy} policy found in the model", w=w)

    def _refined(self, policy_class: PolicyClass, w: Floats, moves: Floats, budget: int) -> Floats:
        simulation = self._simulation(self._models[0], self._start_states(128))
        return refined(simulation, policy_class, w, moves, self._method.budget or budget, self._rng)

    def _score(self, candidate: Candidate) -> Score:
        study = self._study
        runs = [simulation.run(candidate.policy_class, candidate.w) for simulation in self._simulations]
        seen, unseen = (simulation.score(run) for simulation, run in zip(self._simulations, runs, strict=True))
        states, actions = runs[0].visits(VISITS)
        distance = max(study.heads.surprise(forward(self._clone, study.coding(states))[0], actions).mean(), 0.0) ** 0.5
        unfamiliarity = runs[0].total(runs[0].unfamiliarity).mean()
        charge = CHARGE * (1 + distance) * unfamiliarity * study.reward_scale * abs(self._slope)
        return Score(seen, unseen, float(charge), float(distance * study.disagreement(self._models, states, actions)))

    def _simulation(self, members: Member, starts: Array) -> Simulation:
        own_visits = self._method.weighting == "target"
        return Simulation(self._study, members, self._request.gamma, self._objective, own_visits, starts, self._seed)

    def _start_states(self, count: int) -> Array:
        if (given := self._objective.start_states) is not None:
            return self._rng.choice(self._study.network.features.units(given), count).astype(np.float32)
        rows = np.arange(len(self._log)) if self._curved else self._start_rows(np.ones(len(self._log), bool))
        return self._study.states[self._rng.choice(rows, count)]

    def _start_rows(self, kept: Flags) -> Ints:
        """Half of them begin an episode, if there are many: the states that a better policy meets follow from those."""
        rows, firsts = np.flatnonzero(kept), np.flatnonzero(kept & np.roll(self._log.episode_ends, 1))
        return np.append(rows, np.resize(firsts, len(rows))) if len(firsts) >= MIN_EPISODES else rows

    def _slope_of_objective(self) -> float:
        """Around the logged behaviour's value."""
        log, gamma = self._log, self._request.gamma
        horizon = horizon_of(log, gamma)
        around = log.rewards.mean() * horizon + self._study.reward_scale * horizon**0.5 * np.array([-1, 1])
        values = np.clip(around, *value_range(log, gamma))
        slope = np.diff(self._objective(values))[0] / (np.ptp(values) or 1.0)
        return float(slope) if np.isfinite(slope) else 0.0
