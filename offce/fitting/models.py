"""The models that a fit learns of a log, and how a policy is scored in them.

One ensemble learns from the `seen` rows, and candidates are made in it. Another learns from the other rows, and judges.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from offce.common.arrays import thinned
from offce.common.progress import Progress
from offce.common.types import Array, Flags, Floats, Ints
from offce.estimate.guards import value_range
from offce.estimate.simulation import Simulation, outcomes
from offce.fitting.effort import effort_for
from offce.fitting.inputs import Method
from offce.logs.log import Log
from offce.model.ensemble import Study
from offce.model.world import Member
from offce.policies.base import PolicyClass
from offce.policies.for_log import numeric_columns
from offce.task import Objective
from offce.verdicts.doubly_robust import Judge, Sizes
from offce.verdicts.split import horizon_of

# At each step, in standard deviations of the reward: for a unit of unfamiliarity, and more for each nat of surprise.
CHARGE, SURPRISE_CHARGE = 0.005, 0.001
MIN_EPISODES, VISITS, SEARCH_ROLLOUTS, USUAL_HORIZON = 10, 2000, 128, 50


@dataclass(frozen=True)
class Score:
    """A policy's objective in the models of the seen rows and in the judges, and what is held against it.

    charge   for going where the log did not, in the objective's units
    step     the models' disagreement where it goes, times the root of its surprise to the clone of the behaviour,
             times how far the state fixed the logged actions: off a narrow log, no held-out row shows a model's errors
    unit     what a standard deviation of the reward at every step is worth
    shortfall   how far both ensembles put the clone below the returns that the log really had, beyond chance
    """

    seen: float
    unseen: float
    charge: float
    step: float
    unit: float
    shortfall: float = 0.0


class Models:
    """Making one does all the training."""

    def __init__(
        self,
        log: Log,
        seen: Flags,
        gamma: float,
        objective: Objective,
        method: Method,
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        self.seen, self.gamma, self.objective, self.effort = (
            seen,
            gamma,
            objective,
            effort_for(method.effort, log.states.shape[1]),
        )
        self.study, self.curved = Study(log, seen), objective.is_curved(*value_range(log, gamma))
        self._own_visits, self._rng, self._seed = method.weighting == "target", rng, int(rng.integers(2**32))
        effort = self.effort
        advance = partial(progress, "Learning a model of the system", 0.3 / (effort.members + effort.judges))
        self.members = self.study.members(seen, effort.members, effort.steps, rng, advance)
        self._judges = self.study.members(~seen, effort.judges, effort.steps, rng, advance)
        self.clone = self.study.clone(seen, effort.steps // 2, rng)
        self.narrowness = self.study.predictability(self.clone, thinned(np.flatnonzero(~seen), VISITS))
        self.starts, self.slope = self._start_states(effort.rollouts), self._slope()
        self._simulations = [self._simulation(members, self.starts) for members in (self.members, self._judges)]
        self._shortfall = min(map(self._shortfall_in, (self.members, self._judges)))

    def score(self, policy_class: PolicyClass, w: Floats) -> Score:
        study, runs = (
            self.study,
            [simulation.run(policy_class, w, self.effort.horizon) for simulation in self._simulations],
        )
        seen, unseen = (simulation.score(run) for simulation, run in zip(self._simulations, runs, strict=True))
        run, worth = runs[0], study.reward_scale * abs(self.slope)
        states, actions = run.visits(VISITS)
        surprise = max(
            float(study.heads.surprise(study.heads.scores(self.clone, study.coding(states)), actions).mean()), 0.0
        )
        charge = (CHARGE + SURPRISE_CHARGE * surprise) * run.total(run.unfamiliarity).mean() * worth
        step = self.narrowness * surprise**0.5 * study.disagreement([self.members, self._judges], states, actions)
        return Score(seen, unseen, float(charge), step, float(run.weights.sum(axis=0).mean() * worth), self._shortfall)

    def judge(self, history: int) -> Judge:
        """Of policies, by the unseen rows."""
        ensembles, sizes = (self.members, self._judges), self.effort.sizes
        return Judge(
            self.study, ensembles, self.clone, self.seen, self.gamma, Sizes(*sizes), self._seed, history, borrow=True
        )

    def accuracy(self) -> dict[str, float]:
        """How well unseen rows are predicted: the reward, and each numeric column's change."""
        study, log, rows = self.study, self.study.log, thinned(np.flatnonzero(~self.seen), 2 * VISITS)
        taken, going = (study.states[rows], study.actions[rows]), ~log.terminated[rows]
        draws = [outcomes(study, self.members, *taken, self._rng, False) for _ in range(2)]
        following, rewards = (np.concatenate([draw[part] for draw in draws]) for part in (0, 1))
        changes = (following - taken[0])[:, going], (study.next_states[rows] - taken[0])[going]
        names = log.state_names or [f"state_{place}" for place in range(log.states.shape[1])]
        columns = {f"change in {names[i]}": (changes[0][..., i], changes[1][:, i]) for i in numeric_columns(log)}
        pairs = {"reward": (rewards, log.rewards[rows])} | columns
        varied = {
            name: pair for name, pair in pairs.items() if len(pair[1]) and np.ptp(pair[1]) > 1e-5 * abs(pair[1]).max()
        }
        return {name: _explained(*pair) for name, pair in varied.items()}

    def visited(self, policy_class: PolicyClass, w: Floats) -> Floats:
        """Raw states: some that the policy goes to, and some of the log's."""
        return self.study.raw(
            np.vstack([self._simulations[0].run(policy_class, w, self.effort.horizon).visits(VISITS)[0], self.starts])
        )

    def for_search(self) -> Simulation:
        """Quicker than `score`, with starts of its own, and without the judges."""
        return self._simulation(self.members, self._start_states(SEARCH_ROLLOUTS))

    def start_rows(self, kept: Flags) -> Ints:
        """Half of them begin an episode, if there are many: the states that a better policy meets follow from those."""
        rows, firsts = np.flatnonzero(kept), np.flatnonzero(kept & np.roll(self.study.log.episode_ends, 1))
        return np.append(rows, np.resize(firsts, len(rows))) if len(firsts) >= MIN_EPISODES else rows

    def _shortfall_in(self, members: Member) -> float:
        """Amounts are tried with and without the clone's noise, since either may be the poorer imitation."""
        study, rows = self.study, np.linspace(0, len(self.seen) - 1, len(self.starts)).astype(np.int64)
        simulation, w, shortfalls = self._simulation(members, study.states[rows]), self.clone.astype(np.float64), []
        for random in (True,) if study.log.action_labels else (True, False):
            run = simulation.run(study.network.model_copy(update={"random": random}), w, self.effort.horizon)
            errors = self.slope * run.errors(study.log, rows, self.gamma)
            shortfalls.append(-errors.mean() - errors.std() / len(rows) ** 0.5)
        return float(max(min(shortfalls), 0.0))

    def _simulation(self, members: Member, starts: Array) -> Simulation:
        return Simulation(self.study, members, self.gamma, self.objective, self._own_visits, starts, self._seed)

    def _start_states(self, count: int) -> Array:
        """More than `count` where rollouts are short, since they are then both cheaper and noisier."""
        count *= int(np.clip(USUAL_HORIZON / horizon_of(self.study.log, self.gamma), 1, 16))
        if (given := self.objective.start_states) is not None:
            return self._rng.choice(self.study.network.features.units(given), count).astype(np.float32)
        rows = np.arange(len(self.seen)) if self.curved else self.start_rows(np.ones_like(self.seen))
        return self.study.states[self._rng.choice(rows, count)]

    def _slope(self) -> float:
        """Of the performance function, around the logged behaviour's value."""
        log, horizon = self.study.log, horizon_of(self.study.log, self.gamma)
        around = log.rewards.mean() * horizon + self.study.reward_scale * horizon**0.5 * np.array([-1, 1])
        for values in (np.clip(around, *value_range(log, self.gamma)), np.array(value_range(log, self.gamma))):
            if np.ptp(values) and np.isfinite(slope := np.diff(self.objective(values))[0] / np.ptp(values)):
                return float(slope)
        return 0.0


def _explained(drawn: Array, real: Array) -> float:
    """The share of the variance of `real` that the mean of these draws explains. Their own noise is no fault."""
    missed = np.mean((real - drawn.mean(axis=0)) ** 2) - drawn.var(axis=0, ddof=1).mean() / len(drawn)
    return float(min(1 - missed / real.var(), 1.0))
