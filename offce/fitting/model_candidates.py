"""The candidates that are learnt inside an ensemble: PPO's checkpoints, and what the cross-entropy search adds.

Importing this module starts JAX.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from offce.common.parallel import in_parallel
from offce.common.types import Array, Floats, Ints
from offce.estimate.guards import value_range
from offce.fitting.candidates import IMITATION, Candidate, Given
from offce.fitting.searching import AIM, frontier_for, margin_name, margin_units, margins_of, simulation_for
from offce.fitting.setup import Setup, Training
from offce.fitting.small_candidates import small
from offce.fitting.tasks import imitation
from offce.learn import pathwise, ppo
from offce.learn.cloning import clone_by_training, policy_for
from offce.learn.refinement import Frontier, explore_line, last_layer_moves, refined
from offce.logs.folds import MIN_EPISODES, horizon_of
from offce.logs.trials import emphasised
from offce.model.basis import random_weights
from offce.model.dataset import single
from offce.model.ensemble import PIECE, Ensemble
from offce.model.informed import Informed
from offce.policies.for_log import action_units
from offce.policies.gaussian import LinearGaussian
from offce.policies.heads import ContinuousHead
from offce.policies.layers import unpacked
from offce.policies.policy import Policy
from offce.policies.softmax import Softmax
from offce.task import Task

IMITATED = 2000  # states that a network visits
LOOSER, TIGHTER = -12.0, 12.0  # margins, from the one that is wanted, at which two more networks are trained
ANCHOR_ROUNDS = 0.4  # of the stage's own, for each of them
ANCHOR_TRIES = 3  # the tighter one trains at most so many times as long
BETWEEN = np.array([-1.5, -0.7, 0.0, 0.5, 1.0, 1.5])  # points on the line through the three
REPLAYING = 2  # times the rounds, where no ensemble has to be run
PATHWISE = 1, 2  # times the effort, for one candidate after another
OPEN = -0.7  # the log of a continuous action's spread, as PPO starts where all is known


Resumed = Callable[[ppo.Problem, ppo.Checkpoint, float, Generator], ppo.Checkpoint]


@dataclass(frozen=True)
class Checkpointed(Candidate):
    checkpoint: ppo.Checkpoint
    resumed: Resumed = ppo.resumed

    def refit(self, training: Training, rng: Generator) -> Candidate:
        setup = training.setup
        problem = _problem(training, self.margin)
        checkpoint = self.resumed(problem, self.checkpoint, setup.effort.final_rounds, rng)
        policy = policy_for(setup.dataset, setup.dataset.network, checkpoint.actor)
        refitted = replace(self, policy=policy, checkpoint=checkpoint)
        if not setup.dataset.job.limits:
            return refitted
        return replace(refitted, policy=_between(training, refitted, (self.margin,), rng).best(self.margin))


@dataclass(frozen=True)
class Refined(Candidate):
    """The search adds a mix of `moves` to its weights, and may score `budget` policies."""

    moves: Floats
    budget: int

    def refit(self, training: Training, rng: Generator) -> Candidate:
        return replace(
            self, policy=refined(frontier_for(training, rng, self.margin), self.policy, self.moves, self.budget, rng)
        )


@dataclass(frozen=True)
class Imitation(Candidate):
    def refit(self, training: Training, rng: Generator) -> Candidate:
        return imitation_with_history(training, rng)[0]


def imitation_with_history(training: Training, rng: Generator) -> list[Candidate]:
    """Where operators hold their actions, a BC policy predicts best by copying the last, and then drifts when it is run
    (Wen et al. 2020). So one that cannot see the past is taken, if in the model it earns more nearly what the log did.
    """
    setup, dataset = training.setup, training.setup.dataset
    blind = clone_by_training(dataset, setup.effort.steps // 2, training.rows, rng, history=False)
    simulation = replace(
        simulation_for(training, rng),
        starts=rng.choice(dataset.states[training.rows], PIECE),
        steps=setup.effort.horizon,
    )

    def distance(policy: Policy) -> float:
        rollouts = simulation.run(policy)
        earned = np.average(rollouts.outcomes[..., 0], weights=rollouts.weights(1.0)[:-1])
        return float(abs(earned - dataset.outcomes[training.rows, 0].mean()))

    return [Imitation(IMITATION, "network", min(training.behaviour, blind, key=distance))]


def networks(budget: int, training: Training, rng: Generator) -> list[Candidate]:
    """PPO raises the plain value. For a curved performance function, the search then moves the best network."""
    setup, candidates = training.setup, _checkpoints(training, rng)
    if setup.dataset.job.limits:
        finalists = candidates[-3:] if setup.dataset.is_known else candidates[-1:]
        last = (
            finalists[frontier_for(training, rng, -AIM).tried([each.policy for each in finalists]).argmax()]
            if len(finalists) > 1
            else finalists[0]
        )
        assert isinstance(last, Checkpointed)
        frontier = _between(training, last, margins := margins_of(setup), rng)
        middle = len(candidates) // 2
        frontier.tried([candidates[middle].policy])  # a more cautious one may keep a wider margin
        along = [
            replace(last, name=margin_name("the network", each, setup), policy=frontier.best(each), margin=each)
            for each in margins
        ]
        cautious = candidates[middle if setup.dataset.is_known else max(middle - 1, 0) : middle + 1]
        candidates = [*cautious, *along]  # the bold ones may all lead beyond a nearly deterministic log
    limits = value_range(setup.dataset.log, setup.gamma)
    if not setup.objective.is_curved(*limits):
        return candidates
    simulation = simulation_for(training, rng)
    best = _best(
        Frontier(simulation, margin_units(setup), AIM), [training.behaviour, *(each.policy for each in candidates)]
    )
    random = bool(setup.dataset.log.action_labels) and not setup.objective.direction(*limits)
    network = setup.dataset.network.model_copy(update={"random": random})
    along_schedule = (candidates[-1].policy.w - training.behaviour.w) / 4
    moves = np.vstack([last_layer_moves(network, best.w, setup.dataset.raw(simulation.starts)), along_schedule])
    start = replace(best, policy_class=network)
    name = "the network refined for the performance function"
    return [*candidates, Refined(name, "network", start, moves, budget, margin=AIM).refit(training, rng)]


def compared(kinds: list[str], budget: int, training: Training, rng: Generator) -> list[Candidate]:
    """Candidates of these kinds. If a network is not among them, the best one is added only to be compared with."""
    made = networks(budget // 2, training, rng)
    if not (others := [kind for kind in kinds if kind != "network"]):
        return made
    needs_teacher = others != ["constant"] or "network" not in kinds
    teacher = _best(frontier_for(training, rng), [each.policy for each in made]) if needs_teacher else made[-1].policy
    margins = margins_of(training.setup)[-2 if len(kinds) > 1 else 0 :]  # one whole set of margins is enough
    if "network" not in kinds:
        made = [Given("the best network", "network", teacher, eligible=False)]
    else:
        budget //= 3  # they are only there in case the networks fail
    return [*made, *(each for kind in others for each in small(kind, teacher, budget, training, rng, margins))]


def in_named_class(task: Task, kind: str, budget: int, training: Training, rng: Generator) -> list[Candidate]:
    """The best network is imitated, as the start of a search in the model."""
    dataset, policy_class, simulation = training.setup.dataset, task.policy_class, simulation_for(training, rng)
    assert isinstance(policy_class, Softmax | LinearGaussian)
    teacher = _best(Frontier(simulation), [each.policy for each in _checkpoints(training, rng)])
    rollouts = simulation.run(teacher)
    weights = rollouts.weights(simulation.gamma)[:-1].ravel()
    visited = rng.choice(np.concatenate(rollouts.states[:-1]), IMITATED, p=weights / weights.sum())
    states = dataset.raw(np.vstack([visited, simulation.starts]))
    if isinstance(policy_class, Softmax):
        actions = teacher.policy_class.probabilities(teacher.w, states).argmax(axis=1)
        w, unit = imitation(policy_class, states, actions, np.ones(1))
        moves = np.vstack([np.diag(unit), w]) / 2
    else:
        means = teacher.policy_class.normal(teacher.w, states)[0]
        w, unit = imitation(policy_class, states, means, action_units(dataset.log)[1])
        w[-policy_class.outputs :] = 0.0  # no noise
        moves = np.diag(unit)[: -policy_class.outputs] / 2
    return [Refined(f"the {kind} policy found in the model", kind, task.policy(w), moves, budget).refit(training, rng)]


def _checkpoints(training: Training, rng: Generator) -> list[Candidate]:
    """Where all is known, there is no need of the cautious ones; and gradients through the equations may give more."""
    dataset, effort, problem = training.setup.dataset, training.setup.effort, _problem(training, AIM)
    every = len(ppo.SCHEDULE) // effort.checkpoints
    made = ppo.checkpoints(problem, effort.rounds * (REPLAYING if dataset.is_known else 1), rng)
    kept: list[tuple[ppo.Checkpoint, Resumed]] = [(each, ppo.resumed) for each in list(made)[every - 1 :: every]]
    if dataset.is_known:
        kept = kept[-3:]
        if not (dataset.log.terminated.any() or any(dataset.log.action_columns)):
            latest = kept[-1][0]._replace(actor=problem.cloned)
            for share in PATHWISE:
                latest = pathwise.resumed(problem, latest, share * effort.rounds, rng)
                kept.append((latest, pathwise.resumed))
    return [
        Checkpointed(
            f"network {number} of {len(kept)}",
            "network",
            policy_for(dataset, dataset.network, each.actor),
            each,
            resumed,
            margin=AIM,
        )
        for number, (each, resumed) in enumerate(kept, 1)
    ]


def _between(training: Training, network: Checkpointed, margins: tuple[float, ...], rng: Generator) -> Frontier:
    """PPO's multipliers only hover about a limit. So the networks between a looser and a tighter one are tried."""
    dataset, middle, frontier = training.setup.dataset, float(np.mean(margins)), frontier_for(training, rng)
    checkpoint, effort = network.checkpoint, ANCHOR_ROUNDS * training.setup.effort.rounds

    def moved(job: tuple[float, Generator]) -> Array:
        """A multiplier rises slowly, so training goes on until the tighter network has the widest margin."""
        (shift, own_rng), reached = job, checkpoint
        for _ in range(ANCHOR_TRIES):
            reached = network.resumed(_problem(training, middle + shift), reached, effort, own_rng)
            if shift < 0 or frontier.has_margin(policy_for(dataset, dataset.network, reached.actor), max(margins)):
                break
        return reached.actor - checkpoint.actor

    looser, tighter = in_parallel(moved, list(zip((LOOSER, TIGHTER), rng.spawn(2), strict=True)))

    def network_at(point: float) -> Policy:
        return policy_for(dataset, dataset.network, checkpoint.actor + abs(point) * (tighter if point > 0 else looser))

    explore_line(frontier, network_at, BETWEEN, margins)
    return frontier


def _problem(training: Training, margin: float) -> ppo.Problem:
    assert isinstance(training.model, Ensemble | Informed)
    setup, dataset = training.setup, training.setup.dataset
    scales, start = ppo.scales_for(dataset, setup.gamma, _sign(setup)), single(training.behaviour.w)
    if dataset.is_known:  # there is no reason to stay near the log
        start = random_weights(np.random.default_rng(0), dataset.network.features.size, dataset.heads.outputs)
        biases = unpacked(start, dataset.network.features.size)[5]  # a view
        for part, own, _ in dataset.heads.each():
            if isinstance(part, ContinuousHead):
                biases[:, own][:, part.width :] = OPEN
    return ppo.Problem(training.model, start, _start_rows(training), scales, margin * margin_units(setup))


def _sign(setup: Setup) -> int:
    """-1 if the performance function falls around the behaviour's value, and otherwise 1."""
    log = setup.dataset.log
    horizon, limits = horizon_of(log, setup.gamma), np.array(value_range(log, setup.gamma))
    around = log.rewards.mean() * horizon + log.rewards.std() * horizon**0.5 * np.array([-1, 1])
    for values in (around.clip(*limits), limits):
        if np.ptp(values) and np.isfinite(rise := np.diff(setup.objective(values))[0]):
            return -1 if rise < 0 else 1
    return 1


def _start_rows(training: Training) -> Ints:
    """Half of them begin an episode, if there are many: the states that a better policy meets follow from those."""
    rows = emphasised(training.setup.dataset.log, np.flatnonzero(training.rows))
    firsts = np.flatnonzero(training.rows & np.roll(training.setup.dataset.log.episode_ends, 1))
    return np.append(rows, np.resize(firsts, len(rows))) if len(firsts) >= MIN_EPISODES else rows


def _best(frontier: Frontier, policies: list[Policy]) -> Policy:
    frontier.tried(policies)
    return frontier.best()
