"""Improving a clone of the behaviour policy inside a model, by an actor and a critic.

In each simulated state two actions are drawn, and both are tried against the same luck. The difference between their
outcomes r + γ V(s') is then nearly free of noise, and the actor steps along it by PPO's clipped rule. The critic learns
V from λ-returns. A step is charged for being unfamiliar, and the actor is pulled towards the clone. The pull is
loosened in stages, and the actor's average near the end of each is one rung of a ladder.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from offce.common.types import Array, Ints
from offce.model.ensemble import Study
from offce.model.training import ADAM, first_moments, first_weights, single
from offce.model.world import Member, Rules, step_all
from offce.policies.layers import forward

ROLLOUTS, STEPS = 384, 16  # in one round
# Each stage's pull, its charge for unfamiliarity, and its rounds.
LADDER = ((3.0, 0.25, 7), (1.0, 0.25, 8), (0.3, 0.25, 14), (0.1, 0.1, 26), (0.01, 0.05, 45), (0.003, 0.0, 50))
WARM_UP = 7  # rounds in which only the critic learns
RATE, CRITIC_RATE, CLIP, LAMBDA = 4e-3, 0.012, 0.2, 0.7
EXPLORATION = 0.2, 0.01  # the prize for entropy, of labels and of amounts
RESTART = 0.5  # how often in a horizon a rollout goes back to a logged state


class Scales(NamedTuple):
    """The model's reward r counts as `gain` r + `offset`. The critic's output v stands for `level` + `unit` v."""

    gamma: float
    gain: float
    offset: float
    level: float
    unit: float
    restart: float


def scales_for(study: Study, gamma: float, sign: int) -> Scales:
    log = study.log
    gamma, ending = min(gamma, 0.995), float(log.terminated.mean())
    horizon = 1 / (1 - gamma * (1 - ending))
    # Where episodes end, the reward's level matters as well as its spread: ending forgoes it.
    size = log.rewards.std() + abs(study.reward_shift) * min(2 * ending * horizon, 1.0) * (ending < 1) or 1.0
    offset = sign * study.reward_shift / size
    return single(
        Scales(
            gamma,
            sign * study.reward_scale / size,
            offset,
            offset * horizon,
            0.5 * horizon**0.5,
            RESTART / max(horizon, 50),
        )
    )


def ladder(
    study: Study,
    members: Member,
    clone: Array,
    rows: Ints,
    scales: Scales,
    effort: float,
    rng: np.random.Generator,
    advance: Callable[[], None],
) -> list[Array]:
    """The actor's weights at each rung, from the nearest to the clone to the boldest."""
    rules, critic = study.rules, first_weights(rng, study.network.features.size, 1)
    learners = [(w, first_moments(w)) for w in (clone, critic)]
    states, rungs = study.states[rng.choice(rows, ROLLOUTS)], []
    for stage, (pull, charge, rounds) in enumerate([(0.0, 0.25, WARM_UP), *LADDER]):
        advance()
        rounds, actors = max(round(rounds * effort), 2), []
        for done in range(rounds):
            left = 1 - done / rounds if stage == len(LADDER) else 1.0
            fresh = study.states[rng.choice(rows, (STEPS, ROLLOUTS))]
            luck = (
                rules.heads.noise(rng, STEPS, ROLLOUTS),
                rules.noise(rng, STEPS, ROLLOUTS),
                rng.random((STEPS, ROLLOUTS), "f"),
            )
            pace = single(
                (RATE * (left + 0.05) * (stage > 0), CRITIC_RATE * (left + 0.1), pull, left * (pull < 0.2), charge)
            )
            learners, states = jax.block_until_ready(
                _round(rules, members, clone, scales, pace, learners, states, fresh, luck)
            )
            actors.append(np.asarray(learners[0][0]))
        rungs.append(np.mean(actors[rounds * 2 // 3 :], axis=0))
    return rungs[1:]


@jax.jit
def _round(
    rules: Rules,
    members: Member,
    clone: Array,
    scales: Scales,
    pace: Any,
    learners: Any,
    states: Array,
    fresh: Array,
    luck: Any,
) -> Any:
    (actor, _), (critic, _) = learners
    rate, critic_rate, pull, exploring, charge = pace
    heads, coding = rules.heads, rules.coding

    def value(w: Array, inputs: Array) -> Array:
        return scales.level + scales.unit * forward(w, inputs)[0][:, 0]

    def simulate(states: Array, given: Any) -> Any:
        fresh, choice, noise, chance = given
        inputs = coding(states)
        outputs = heads.scores(actor, inputs)
        actions = heads.draw(outputs[:, None], choice.swapaxes(0, 1))  # (n, 2, width)
        both = step_all(
            rules, members, states.repeat(2, axis=0), actions.reshape(-1, heads.width), noise.repeat(2, axis=0)
        )
        earned = scales.gain * both.reward + scales.offset - charge * both.unfamiliarity
        outcomes = (earned + scales.gamma * (1 - both.end) * value(critic, coding(both.state))).reshape(-1, 2)
        restart = chance < both.end[::2] + scales.restart
        kept = inputs, actions, heads.log_likelihood(outputs[:, None], actions), outcomes, value(critic, inputs)
        return jnp.where(restart[:, None], fresh, both.state[::2]), (*kept, restart)

    def accumulate(later: Array, given: Any) -> Any:
        surprise, restart = given
        tail = scales.gamma * LAMBDA * ~restart * later
        return surprise + tail, tail

    choice, *others = luck
    states, (inputs, actions, before, outcomes, values, restarts) = jax.lax.scan(
        simulate, states, (fresh, choice.swapaxes(0, 1), *others)
    )
    tails = jax.lax.scan(accumulate, jnp.zeros(len(states), "f"), (outcomes[..., 0] - values, restarts), reverse=True)[
        1
    ]
    targets = outcomes.mean(axis=-1) + tails
    advantages = outcomes - outcomes.mean(axis=-1, keepdims=True)
    advantages = advantages / (advantages.std() + 1e-8)

    def actor_loss(w: Array, inputs: Array, actions: Array, before: Array, advantages: Array) -> Array:
        outputs = heads.scores(w, inputs)
        ratios = jnp.exp((heads.log_likelihood(outputs[:, None], actions) - before).clip(-10, 10))
        gain = jnp.minimum(ratios * advantages, ratios.clip(1 - CLIP, 1 + CLIP) * advantages).mean(axis=1)
        strayed = pull * heads.divergence(outputs, heads.scores(clone, inputs)) + 0.05 * heads.overshoot(outputs)
        return (strayed - exploring * heads.entropy(outputs, *EXPLORATION) - gain).mean()

    def critic_loss(w: Array, inputs: Array, targets: Array) -> Array:
        return (((value(w, inputs) - targets) / scales.unit) ** 2).mean()

    def descend(learner: Any, loss: Any, rate: Array, *batch: Array) -> Any:
        direction, moments = ADAM.update(jax.grad(loss)(learner[0], *batch), learner[1])
        return learner[0] - rate * direction, moments

    def learn(learners: Any, given: Any) -> Any:
        inputs, targets, *tried = given
        return [
            descend(learners[0], actor_loss, rate, inputs, *tried),
            descend(learners[1], critic_loss, critic_rate, inputs, targets),
        ], None

    batches = inputs, targets, actions, before, advantages
    return jax.lax.scan(learn, learners, batches)[0], states
