"""A learnt simulator: from a state and an action to the reward, the chance of ending and a random next state.

The next state is a linear prediction plus a draw from a mixture, which a network gives. A component of the mixture is a
normal for each column of numbers and a choice for each column of few values. Clocks tick, and a column that the linear
prediction gets exactly, such as a lag or a constant, gets no noise. States are standardised throughout.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from offce.common.types import Array
from offce.policies.heads import Heads
from offce.policies.layers import Coding, forward

COMPONENTS = 3
LEAST_SPREAD = 0.02  # of what the linear prediction leaves
END_BIAS = -3.0  # most steps do not end an episode
MOST_UNFAMILIAR = 4.0


class Rules(NamedTuple):
    """What all models of one log share. `low` to `period` are those of offce.model.columns.

    numbers   the positions of the columns that get normal noise, and `spreads` the size of what the line leaves there
    options   (choices,) the values that the columns of few values may take; `owners` (choices, columns) is 1 at each
              one's column among the `chosen` positions
    rewards   the least and the greatest reward, in the units that the network predicts
    ends      1 if episodes terminate, and otherwise 0
    """

    coding: Coding
    heads: Heads
    low: Array
    high: Array
    grain: Array
    origin: Array
    tick: Array
    period: Array
    numbers: Array
    spreads: Array
    chosen: Array
    options: Array
    owners: Array
    rewards: Array
    ends: Array

    def inputs(self, states: Array, actions: Array) -> Array:
        return model_inputs(self.coding, self.heads, states, actions)

    def noise(self, rng: np.random.Generator, *shape: int) -> Array:
        """For `step`: Gumbel draws for the component and for each option, then a normal one for each number."""
        gumbel = -np.log(rng.standard_exponential((*shape, COMPONENTS + len(self.options)), "f") + 1e-20)
        return np.concatenate([gumbel, rng.standard_normal((*shape, len(self.numbers)), "f")], axis=-1)


class Member(NamedTuple):
    """One model: the weights of the line and of the two networks, and what tells how unfamiliar an input is.

    `whitening` maps the networks' hidden layers to a vector whose squared length is their leverage, scaled so that
    few of the log's rows exceed 1.
    """

    line: Array
    outcome: Array
    motion: Array
    whitening: Array


class Step(NamedTuple):
    state: Array
    reward: Array
    end: Array
    unfamiliarity: Array


def model_inputs(coding: Coding, heads: Heads, states: Array, actions: Array) -> Array:
    """What the networks and the line take. The last entry is 1."""
    xp = states.__array_namespace__()
    return xp.concatenate([coding(states), heads.inputs(actions), xp.ones_like(states[..., :1])], axis=-1)


def mixture(rules: Rules, outputs: Array) -> tuple[Array, Array, Array, Array]:
    """The log weights (n, K), the means and spreads (n, K, numbers), and the options' scores (n, K, choices)."""
    count, parts = len(rules.numbers), outputs.reshape(len(outputs), COMPONENTS, -1)
    weights, means, spreads, scores = jnp.split(parts, [1, 1 + count, 1 + 2 * count], axis=-1)
    spreads = spreads + jnp.linspace(-1.0, 1.0, COMPONENTS)[:, None]
    return jax.nn.log_softmax(weights[..., 0]), means, 0.5 * (spreads + jnp.sqrt(1 + spreads**2)), scores


def step(rules: Rules, member: Member, states: Array, actions: Array, noise: Array) -> Step:
    """For n states at once. The reward is its mean, and `end` is a chance: only the next state is drawn."""
    inputs = rules.inputs(states, actions)
    (outcome, first), (motion, second) = forward(member.outcome, inputs), forward(member.motion, inputs)
    for_component, for_options, for_numbers = jnp.split(noise, [COMPONENTS, COMPONENTS + len(rules.options)], axis=-1)
    weights, *parts = mixture(rules, motion)
    drawn = jax.nn.one_hot((weights + for_component).argmax(axis=-1), COMPONENTS, dtype=weights.dtype)[..., None]
    mean, spread, scores = ((drawn * part).sum(axis=1) for part in parts)

    following = (inputs @ member.line).at[:, rules.numbers].add(rules.spreads * (mean + spread * for_numbers))
    if len(rules.chosen):
        best = jnp.where(rules.owners > 0, (scores + for_options)[..., None], -jnp.inf).argmax(axis=1)
        following = following.at[:, rules.chosen].set(rules.options[best])
    ticked = jnp.where(states + 0.5 * rules.tick > rules.origin + rules.period - rules.tick, rules.origin, states + rules.tick)
    following = jnp.where(rules.tick > 0, ticked, following).clip(rules.low, rules.high)
    rounded = rules.origin + rules.grain * jnp.round((following - rules.origin) / (rules.grain + 1e-30))
    following = jnp.where(rules.grain > 0, rounded, following)

    leverage = ((jnp.concatenate([first, second, inputs], axis=-1) @ member.whitening) ** 2).sum(axis=-1)
    reward, end = outcome[:, 0].clip(*rules.rewards), rules.ends * jax.nn.sigmoid(outcome[:, 1] + END_BIAS)
    return Step(following, reward, end, jnp.log(leverage).clip(0, MOST_UNFAMILIAR))


def step_all(rules: Rules, members: Member, states: Array, actions: Array, noise: Array) -> Step:
    """`members` are stacked, and the rows are shared out evenly among them, in order."""
    shared = (rows.reshape(len(members.line), len(rows) // len(members.line), -1) for rows in (states, actions, noise))
    steps = jax.vmap(step, (None, 0, 0, 0, 0))(rules, members, *shared)
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:]), steps)
