"""The doubly robust estimate: a model's figure for the gain, corrected by its errors on rows that it never saw.

With V the policy's value in the model, a row's error δ is its r + γ V(s') less the model's mean for that. Then

    the policy's objective      =  its objective in the model  +  H mean(w δ)
    the behaviour's objective   =  mean V  +  mean(u (r + γ V(s') - V(s)))

where w is the ratio of the policy's visits to the log's, H the policy's horizon, and u the behaviour's own discounted
visits to the row. The first is right if either the model or w is. The second needs neither. A curved L enters by its
slope at each starting state.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from offce.common.types import Array, Flags, Floats, Ints
from offce.estimate.critic import LOOK_AHEAD, Critic, critic_of
from offce.estimate.guards import value_range
from offce.estimate.simulation import Rollouts, Simulation, actions_of, outcomes
from offce.model.ensemble import Study
from offce.model.overlap import Overlap
from offce.model.training import single
from offce.model.world import Member
from offce.policies.base import PolicyClass
from offce.policies.values import Values
from offce.task import Objective
from offce.verdicts.drift import drift_bias
from offce.verdicts.noise import least_error, mean_error, mean_skew, pairing
from offce.verdicts.split import blocks_of, horizon_of, logged_visits
from offce.verdicts.tangents import Tangents

BLOCKS, VISITS, PROBES, DRAWS = 30, 10_000, 1500, 2
USUAL_HORIZON = 50


@dataclass(frozen=True)
class Corrected:
    """One set of rows' figures, in the objective's units unless they are shares.

    claimed        the gain before it is corrected
    overrated      how far all the rows, seen ones too, show that to be too high, as when training slights rare losses
    skew           of the estimate's error
    covered        the mean of w, which is 1 if the log has all that the policy meets
    supported      the same, with each place counted by how much the model gains there
    disagreement   the spread of the gain from model to model
    drift          see offce.verdicts.drift
    bend           what the error in the value's level may cost through L's curve
    """

    estimate: float
    behaviour_estimate: float
    claimed: float
    overrated: float
    error: float
    skew: float
    covered: float
    supported: float
    disagreement: float
    drift: float
    bend: float
    effective_samples: float
    blocks: float
    values: Callable[[], Values]


class Sizes(NamedTuple):
    rows: int  # that are judged, at most
    rollouts: int
    horizon: int  # of a rollout, at most
    steps: int  # of training, for each network


class Judge:
    """The first of `ensembles` and the `clone` were fitted to the rows `fitted`. The second, to those that are judged.

    With `borrow`, the behaviour's own objective draws on the fitted rows too.
    """

    def __init__(
        self,
        study: Study,
        ensembles: tuple[Member, Member],
        clone: Array,
        fitted: Flags,
        gamma: float,
        sizes: Sizes,
        seed: int,
        history: int,
        borrow: bool,
    ) -> None:
        self._study, self._ensembles, self._members, self._clone = study, ensembles, ensembles[0], clone
        self._log, self._gamma, self._sizes, self._seed = study.log, gamma, sizes, seed
        self._range, unseen = value_range(study.log, gamma), np.flatnonzero(~fitted)
        self._rows, self._watched = _stretches(unseen, sizes.rows), _stretches(np.arange(len(fitted)), sizes.rows)
        self._history = history
        self._cloned: dict[Objective, tuple[Rollouts, Critic]] = {}
        judged = np.isin(np.arange(len(fitted)), self._rows)
        self._blocks, self._borrowed = blocks_of(self._log.subset(judged), 0.0, BLOCKS), ~judged & borrow
        self._overlap = Overlap(study, clone, np.flatnonzero(fitted), self._rows, sizes.steps)

    def __call__(
        self, policy_class: PolicyClass, w: Floats, objective: Objective, whole_episodes: bool = False
    ) -> Corrected:
        """The objective is taken at its own start states, or else at every logged one or each episode's first."""
        study, log, rows, watched = self._study, self._log, self._rows, self._watched
        rng = np.random.default_rng(self._seed)
        counted = np.roll(log.episode_ends, 1) if whole_episodes else np.ones(len(log), bool)
        given = objective.start_states
        starts = study.states[counted] if given is None else single(study.network.features.units(given))
        run, critic, missed = self._tried(policy_class, w, starts, rng)
        at = run.places(VISITS)
        ratios, trust = self._overlap.weights(policy_class, w, run.states[at], run.actions[at], rng)
        values, real = critic(study.states), log.rewards + self._gamma * ~log.terminated * critic(study.next_states)
        errors, visits = self._errors(critic, real, rows, DRAWS), run.horizon * ratios / (ratios.mean() or 1.0)

        # The policy. L is taken at values whose level is already corrected, and its slope weighs what is left.
        shift, level_error = missed.mean() + np.mean(visits * errors), mean_error(visits * errors, self._blocks)
        curve = Tangents(objective, critic.raised(shift), self._range)
        slopes, ours = curve.slopes(run.states[0]), visits * curve.carried(run, at, study.states[rows])
        start_values = shift + (values[counted] if given is None else critic(starts))
        middle, below, above = (curve.score(start_values + side * level_error) for side in (0, -2, 2))
        modelled = middle + np.mean(slopes * (missed - shift))

        # The behaviour.
        level, theirs = self._behaviour(objective, critic, starts, counted if given is None else None, rng)
        earned = theirs * (real - values)
        borrowed = earned[self._borrowed & (given is None)]
        logged, paired, variance = pairing(ours * errors, earned[rows], self._blocks, borrowed)
        overall = earned.mean() if len(borrowed) else logged

        # The judged rows may lack a rare, large outcome that the others show.
        tilts, surprises = self._overlap.tilts(policy_class, w, watched), self._errors(critic, real, watched, 1)
        luck = np.var(tilts * surprises) / (np.var((tilts * surprises)[np.isin(watched, rows)]) or np.inf)
        terms = ours * errors - paired * earned[rows]
        error = max(mean_error(terms, self._blocks), least_error(ours - paired * theirs[rows], ratios, errors))
        variance += error**2 * max(luck, 1.0) + np.var(slopes * missed) / len(missed)

        probes, trusted = run.visits(PROBES), trust * ratios + 1e-30
        every = np.vstack([self._outcomes(members, critic, *probes) for members in self._ensembles])
        near = study.states[rng.choice(rows, PROBES, p=trusted / trusted.sum())]
        in_the_log, in_all = (self._claimed(policy_class, w, critic, states, rng) for states in (near, probes[0]))
        return Corrected(
            estimate=float(modelled + np.mean(ours * errors) + overall - logged),
            behaviour_estimate=float(level + overall),
            claimed=float(modelled - level - logged + paired * np.mean(theirs[rows] * errors)),
            overrated=max(-run.horizon * float(slopes.mean() * np.mean(tilts * surprises)), 0.0),
            error=float(np.sqrt(variance)),
            skew=mean_skew(terms),
            covered=float(ratios.mean()),
            supported=float(trusted.mean() * (in_the_log / in_all if in_all else 1.0)),
            disagreement=run.horizon * float(np.abs(slopes).mean() * every.mean(axis=1).std(ddof=1)),
            drift=run.horizon * drift_bias(tilts, slopes.mean() * surprises, self._history),
            bend=max(middle - (below + above) / 2, 0.0),
            effective_samples=float(ratios.sum() ** 2 / (ratios @ ratios or 1.0)),
            blocks=float(self._blocks.max() + 1),
            values=partial(curve.critic.stored, study.network.features, *self._range),
        )

    def _tried(
        self, policy_class: PolicyClass, w: Floats, starts: Array, rng: np.random.Generator
    ) -> tuple[Rollouts, Critic, Floats]:
        """Rollouts from these states; a critic, which also learns from all over the log; and what it misses of each."""
        study, sizes = self._study, self._sizes
        count = sizes.rollouts * int(np.clip(USUAL_HORIZON / horizon_of(self._log, self._gamma), 1, 16))
        simulation = partial(Simulation, study, self._members, self._gamma, Objective(), False, seed=self._seed)
        run = simulation(rng.choice(starts, count)).run(policy_class, w, sizes.horizon)
        short = simulation(rng.choice(study.states, 4 * sizes.rollouts)).run(policy_class, w, LOOK_AHEAD)
        critic = critic_of([run, short], study.coding, sizes.steps, rng)
        first, last = critic(run.states[[0, -1]])
        return run, critic, (run.total(run.rewards) + run.left * last - first) * run.stretch

    def _behaviour(
        self, objective: Objective, baseline: Critic, starts: Array, rows: Flags | None, rng: np.random.Generator
    ) -> tuple[float, Floats]:
        """The mean of L, carried along its tangent from the clone's values to the baseline's; and u for each row.

        Where the starts are not `rows` of the log, u has to be estimated as w is, and only for the judged rows.
        """
        critic = baseline
        if rows is None or objective.is_curved(*self._range):
            if objective not in self._cloned:
                clone, own_rng = (
                    self._study.network.model_copy(update={"random": True}),
                    np.random.default_rng(self._seed),
                )
                run, critic, missed = self._tried(clone, self._clone.astype(np.float64), starts, own_rng)
                self._cloned[objective] = run, critic.raised(missed.mean())
            run, critic = self._cloned[objective]
        own, visits = critic(starts).clip(*self._range), np.zeros(len(self._log))
        curve = Tangents(objective, critic, self._range)
        slopes = curve.slopes(starts)
        level = float(np.mean(objective(own) + slopes * (baseline(starts) - own)))
        if rows is not None:
            visits[rows] = slopes / rows.mean()
            return level, logged_visits(self._log, self._gamma, visits)
        ratios = self._overlap.of_states(run.visits(VISITS)[0], rng)
        carried = curve.carried(run, run.places(VISITS), self._study.states[self._rows])
        visits[self._rows] = run.horizon * ratios / ratios.mean() * carried
        return level, visits

    def _claimed(
        self, policy_class: PolicyClass, w: Floats, critic: Critic, states: Array, rng: np.random.Generator
    ) -> float:
        """What the model gains in these states by the policy's action over a usual one, where it gains at all."""
        own = actions_of(self._study, policy_class, w, states, self._study.heads.noise(rng, len(states))[0])
        usual = self._overlap.usual_draws(states, rng)
        ours, theirs = (self._outcomes(self._members, critic, states, actions) for actions in (own, usual))
        return float((ours - theirs).mean(axis=0).clip(0).mean())

    def _errors(self, critic: Critic, real: Floats, rows: Ints, draws: int) -> Floats:
        taken = self._study.states[rows], self._study.actions[rows]
        return real[rows] - self._outcomes(self._members, critic, *taken, draws).mean(axis=0)

    def _outcomes(self, members: Member, critic: Critic, states: Array, actions: Array, draws: int = 0) -> Floats:
        """(members, n): each one's mean r + γ V(s') over so many draws; with none, over one that all calls share."""
        rng, count = np.random.default_rng(self._seed), draws or 1
        steps = (outcomes(self._study, members, states, actions, rng, not draws) for _ in range(count))
        return np.mean([reward + self._gamma * (1 - end) * critic(state) for state, reward, end in steps], axis=0)


def _stretches(rows: Ints, most: int) -> Ints:
    return rows[np.arange(len(rows)) * BLOCKS % len(rows) < most]
