"""The candidates that a fit makes with a model of the log."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from offce.common.errors import InputError
from offce.common.progress import Progress
from offce.common.types import Floats
from offce.estimate.guards import value_range
from offce.fitting.choice import preferred_unjudged
from offce.fitting.inputs import Method, Request
from offce.fitting.kinds import kinds_for
from offce.fitting.models import Models, Score
from offce.fitting.tasks import imitation, task_of
from offce.learn import improvement
from offce.learn.bumps import suits_bumps
from offce.learn.policy_search import MAX_SEARCHED
from offce.learn.refinement import last_layer_moves, refined
from offce.policies.base import PolicyClass
from offce.policies.for_log import action_units
from offce.policies.gaussian import LinearGaussian
from offce.policies.softmax import Softmax

QUICK_SEARCH, SEARCH_ROWS, SEARCH_BUDGET = 20, 10_000, 1000  # parameters, and what the search by LSTD gets for them
CLONE, LIKELIEST = "the clone of the behaviour", "the clone's likeliest action"


@dataclass(frozen=True)
class Candidate:
    name: str
    kind: str  # as --policy names it
    policy_class: PolicyClass
    w: Floats


class Candidates:
    """Making one makes and scores them all. `made` and `scores` are in order, simplest first."""

    def __init__(
        self, models: Models, request: Request, method: Method, rng: np.random.Generator, progress: Progress
    ) -> None:
        self._models, self._request, self._method, self._rng, self._progress = models, request, method, rng, progress
        self._log = models.study.log
        self.made: list[Candidate] = []
        self.scores: list[Score] = []
        makers = [self._clone, self._rungs]
        if request.policy == "auto" and method.effort != "quick":
            makers.insert(1, self._by_lstd)
        if request.policy not in ("auto", "network"):
            makers.append(self._in_named_class)
        elif models.curved:
            makers.append(self._for_objective)
        for make in makers:
            for candidate in make():
                progress("Scoring a candidate in models of other rows", 0.02)
                self.made.append(candidate)
                self.scores.append(models.score(candidate.policy_class, candidate.w))

    @property
    def clones(self) -> int:
        """How many of the first candidates only imitate the behaviour."""
        return sum(each.name in (CLONE, LIKELIEST) for each in self.made)

    def _clone(self) -> Iterator[Candidate]:
        """A label that the log seldom chose may be vital, but an amount's noise is seldom of use."""
        network = self._models.study.network.model_copy(update={"random": self._log.action_labels is not None})
        yield Candidate(CLONE, "network", network, w := self._models.clone.astype(np.float64))
        if network.random:
            yield Candidate(LIKELIEST, "network", self._models.study.network, w)

    def _by_lstd(self) -> Iterator[Candidate]:
        """With the cross-entropy search: if the user named the class, or if that is quick."""
        log, named = self._log.subset(self._models.seen).sample(SEARCH_ROWS), self._request.policy != "auto"
        if not named and log.states.shape[1] > QUICK_SEARCH:
            return
        self._progress("Searching by LSTD", 0.05)
        method = self._method if log.action_labels else replace(self._method, weighting="behaviour")
        try:
            task = task_of(log, self._request, kinds := kinds_for(log, self._request))
            if task.region.dimension <= (MAX_SEARCHED if named else QUICK_SEARCH) or suits_bumps(task, log):
                policy = method.search(SEARCH_BUDGET).learn(task, log, self._rng).curve[-1].policy
                yield Candidate(f"the {kinds.policy} policy found by LSTD", kinds.policy, policy.policy_class, policy.w)
        except InputError:  # these rows are beyond LSTD's limits, which the other candidates do not share
            return

    def _rungs(self) -> Iterator[Candidate]:
        models, study = self._models, self._models.study
        scales = improvement.scales_for(study, models.gamma, -1 if models.slope < 0 else 1)
        advance = partial(self._progress, "Improving the clone in the model", 0.35 / (1 + len(improvement.LADDER)))
        rows, rounds = models.start_rows(models.seen), models.effort.rounds
        rungs = improvement.ladder(study, models.members, models.clone, rows, scales, rounds, self._rng, advance)
        rungs = rungs[:: -(len(rungs) // models.effort.rungs)][::-1]
        for place, w in enumerate(rungs):
            name = f"network {place + 1} of {len(rungs)}"
            yield Candidate(name, "network", study.network, w.astype(np.float64))

    def _for_objective(self) -> Iterator[Candidate]:
        """The ladder raises the plain value. The search moves the best network so far to suit the function of it."""
        models, networks = self._models, [place for place, each in enumerate(self.made) if each.kind == "network"]
        w = self.made[networks[preferred_unjudged([self.scores[place] for place in networks])]].w
        monotone = models.objective.direction(*value_range(self._log, models.gamma))
        network = models.study.network.model_copy(update={"random": bool(self._log.action_labels and not monotone)})
        along_ladder = (self.made[-1].w - self.made[0].w) / 4
        moves = np.vstack([last_layer_moves(network, w, models.study.raw(models.starts)), along_ladder])
        w = self._refined(network, w, moves, models.effort.budget)
        yield Candidate("the network refined for the performance function", "network", network, w)

    def _in_named_class(self) -> Iterator[Candidate]:
        """The networks give way, and the best of them is imitated as the start of a search."""
        teacher, self.made, self.scores = self.made[preferred_unjudged(self.scores)], [], []
        kinds = kinds_for(self._log, self._request)
        task = task_of(self._log.subset(self._models.seen), self._request, replace(kinds, features="constant"))
        policy_class, kind = task.policy_class, kinds.policy
        assert isinstance(policy_class, Softmax | LinearGaussian)
        yield Candidate(CLONE, kind, policy_class, task.behaviour)
        yield from self._by_lstd()

        states = self._models.visited(teacher.policy_class, teacher.w)
        if isinstance(policy_class, Softmax):
            labels = teacher.policy_class.probabilities(teacher.w, states).argmax(axis=1)
            w, unit = imitation(policy_class, states, labels, np.ones(1))
            moves = np.vstack([np.diag(unit), w]) / 2
        else:
            amounts = teacher.policy_class.normal(teacher.w, states)[0]
            w, unit = imitation(policy_class, states, amounts, action_units(self._log)[1])
            w[-policy_class.outputs :], moves = 0.0, np.diag(unit)[: -policy_class.outputs] / 2
        yield Candidate(f"the {kind} imitation of the best network", kind, policy_class, w)
        w = self._refined(policy_class, w, moves, 3 * self._models.effort.budget)
        yield Candidate(f"the {kind} policy found in the model", kind, policy_class, w)

    def _refined(self, policy_class: PolicyClass, w: Floats, moves: Floats, budget: int) -> Floats:
        self._progress("Searching in the model")
        return refined(self._models.for_search(), policy_class, w, moves, self._method.budget or budget, self._rng)
