"""The cross-entropy search's last word: a few numbers that move a policy, scored by rollouts in a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from offce.common.types import Floats
from offce.estimate.guards import value_range
from offce.estimate.search_scores import Simulation
from offce.policies.heads import ContinuousHead
from offce.policies.layers import forward, unpacked
from offce.policies.network import Network
from offce.policies.policy import Policy
from offce.search.cross_entropy import CrossEntropy
from offce.search.driver import search
from offce.search.region import Region

ELITES = 8
MOST_MOVES, MOST_PATTERNS = 12, 3
ACROSS, BETWEEN = 16.0, 6  # the margins on each side of the aim; and the points that are tried towards each
SHORT_OF = 0.85  # of the way to where a straight line would just have a margin, since slacks curve
PENALTY = 1e4  # times the objective's whole range, for a standard deviation of slack: so that limits come first


@dataclass
class Frontier:
    """The policies that have been tried in a simulation, from which the best for any margin can be taken.

    A policy has a *margin* of m if its mean slack in each limit is at least m of that limit's `units`.
    Searches aim at this `margin`.
    """

    simulation: Simulation
    units: Floats = field(default_factory=lambda: np.empty(0))
    margin: float = 0.0
    policies: list[Policy] = field(default_factory=list)
    objectives: list[float] = field(default_factory=list)
    slacks: list[Floats] = field(default_factory=list)

    def tried(self, policies: Sequence[Policy]) -> Floats:
        """Their merits."""
        objectives, slacks = self.simulation.assess(policies)
        self.policies += policies
        self.objectives += objectives.tolist()
        self.slacks += list(slacks)
        return self.merits(self.margin)[-len(policies) :]

    def merits(self, margin: float) -> Floats:
        """The objective, with an exact penalty for falling short of the margin."""
        scales = self.simulation.dataset.outcome_units[1][1 : 1 + len(self.units)]
        shortfalls = ((margin * self.units - np.array(self.slacks)).clip(0) / scales).sum(axis=1)
        return np.nan_to_num(np.array(self.objectives) - self._penalty * shortfalls, nan=-np.inf)

    def has_margin(self, policy: Policy, margin: float) -> bool:
        """The policy does not join those that were tried."""
        return bool((self.simulation.assess([policy])[1] >= margin * self.units).all())

    def best(self, margin: float | None = None) -> Policy:
        return self.policies[self.merits(self.margin if margin is None else margin).argmax()]

    def afresh(self) -> "Frontier":
        return Frontier(self.simulation, self.units, self.margin)

    @cached_property
    def _penalty(self) -> float:
        simulation = self.simulation
        scores = simulation.objective.scores_between(*value_range(simulation.dataset.log, simulation.gamma))
        return PENALTY * (float(np.ptp(scores)) or 1.0)


def explore(
    frontier: Frontier, policy_at: Callable[[Floats], Policy], region: Region, budget: int, rng: Generator
) -> None:
    """By the cross-entropy search, over the numbers that `policy_at` takes.

    With limits, the line through the best on each side of them is then tried, so that every margin has its own.
    """
    first, tried = len(frontier.policies), list[Floats]()

    def merits(points: Floats, _: int | None = None) -> Floats:
        tried.extend(points)
        return frontier.tried([policy_at(x) for x in points])

    merits(region.mean[None])
    merits(search(CrossEntropy(region, rng, elites=ELITES), merits, budget).w[None])
    if len(frontier.units):
        sides = [int(frontier.merits(frontier.margin + side)[first:].argmax()) for side in (-ACROSS, 0, ACROSS)]
        middle, shares = tried[sides[1]], np.linspace(0, 1, BETWEEN + 2)[1:-1, None]
        for side in {sides[0], sides[2]} - {sides[1]}:
            merits(middle + shares * (tried[side] - middle))


def explore_line(
    frontier: Frontier, policy_at: Callable[[float], Policy], points: Floats, margins: Sequence[float]
) -> None:
    """At these points. Then, for each margin, where the line between the best and a neighbour just has it."""
    first = len(frontier.policies)
    frontier.tried([policy_at(point) for point in points])
    slacks, between = np.array(frontier.slacks[first:]), []
    for margin in margins if len(frontier.units) else ():
        best, spare = int(frontier.merits(margin)[first:].argmax()), slacks - margin * frontier.units
        for other in {max(best - 1, 0), min(best + 1, len(points) - 1)}:
            if (spare[best] >= 0).all() and (short := spare[other] < 0).any():
                share = (spare[best] / (spare[best] - spare[other]).clip(1e-300))[short].min()
                between.append(points[best] + SHORT_OF * share * (points[other] - points[best]))
    if between:
        frontier.tried([policy_at(point) for point in between])


def refined(frontier: Frontier, policy: Policy, moves: Floats, budget: int, rng: Generator) -> Policy:
    """The best w + x `moves` that the search finds, starting from a standard normal x."""
    region = Region.around(np.zeros(len(moves)), 1.0)
    explore(frontier, lambda x: replace(policy, w=policy.w + x @ moves), region, budget, rng)
    return frontier.best()


def last_layer_moves(network: Network, w: Floats, states: Floats) -> Floats:
    """Changes of w that add to one output a constant, or one of the hidden layer's main patterns over these states."""
    inputs = network.features(states)
    outputs, layer = forward(w, inputs, network.hidden)
    centre = layer.mean(axis=0)
    _, sizes, patterns = np.linalg.svd((layer - centre) / len(layer) ** 0.5, full_matrices=False)
    moved: list[tuple[int, float]] = []  # an output, and the size of a move in it
    for part, own, _ in network.heads.each():
        if isinstance(part, ContinuousHead):
            moved += [(own.start + place, 0.5) for place in range(part.width)]
        elif part.levels.size:
            moved.append((own.start + part.width, 0.5))
        else:
            size = max(float(np.ptp(outputs[:, own], axis=1).mean()), 2.0)
            moved += [(own.start + place, size) for place in range(part.width)]
    shapes = [(np.zeros(network.hidden), 1.0)]
    for pattern in (patterns / (sizes[:, None] + 1e-3))[: np.clip(MOST_MOVES // len(moved) - 1, 0, MOST_PATTERNS)]:
        shapes.append((pattern / 2, -centre @ pattern / 2))
    moves = np.zeros((len(moved), len(shapes), len(w)))
    for of_output, (output, size) in zip(moves, moved, strict=True):
        for move, (weights, bias) in zip(of_output, shapes, strict=True):
            last, last_bias = unpacked(move, inputs.shape[1], network.hidden)[4:6]
            last[:, output], last_bias[:, output] = size * weights, size * bias
    return moves.reshape(-1, len(w))
