"""The default search: the paper's stochastic-approximation cross-entropy method, on ranks alone.

Each step draws one candidate w from the mixture, and its score y moves the trackers:

    threshold = the (1 - elite_fraction) quantile of the last elites / elite_fraction scores
    shift, scatter += (w - mean), (w - mean)(w - mean)ᵀ            if y is above the threshold
    comparison += comparison_rate (±1 - comparison)                + if the threshold beats the last model's

Once `elites` are in and the comparison has passed its level, the mean moves to theirs, the covariance moves by
`smoothing` toward their scatter, and it is widened or narrowed by whether recent shifts agree in direction.
"""

import math

import numpy as np

from offce.common.types import Count, Floats, Fraction, NonNegative, Probability, Rate
from offce.kernels.compiled import kernel
from offce.search.driver import Optimizer, worst_if_nonfinite
from offce.search.mixture import Gaussian, MixtureSampler
from offce.search.region import Region

STRIDE = 16  # steps between chances to update: the shortest batch, and one block of the LSTD kernel
MIN_ELITES = 10
PATIENCE = 3  # with this many times the elites in, update whatever the comparison says
FLAT_UPDATES = 10  # updates in a row with the very same threshold that mean a plateau
MAX_GROWTH = 1e100  # of the spread over the first spread: beyond it the objective is taken as unbounded
PATH_RATE = 0.5  # the weight of the newest shift in the path


class CrossEntropy(Optimizer):
    """`elites` defaults to twice the dimension. `tolerance` is the share of the first spread that counts as none."""

    def __init__(
        self,
        region: Region,
        rng: np.random.Generator,
        *,
        elite_fraction: Fraction = 0.2,
        elites: Count | None = None,
        smoothing: Rate = 0.45,
        mixture_weight: Probability = 0.02,
        step_control: Probability = 0.2,
        comparison_rate: Fraction = 0.1,
        comparison_level: Fraction = 0.9,
        tolerance: NonNegative = 1e-12,
    ) -> None:
        dimension = region.dimension
        self._region = region
        self._sampler = MixtureSampler(region, rng)
        self._model = Gaussian.first(region)
        self._elites_wanted = elites or max(2 * dimension, MIN_ELITES)
        self._elite_fraction, self._smoothing, self._mixture_weight = elite_fraction, smoothing, mixture_weight
        self._step_control, self._tolerance = step_control, tolerance
        self._comparison_rate, self._comparison_level = comparison_rate, comparison_level

        window = math.ceil(self._elites_wanted / elite_fraction)
        self._recent, self._ranked = np.empty(window), np.empty(window)
        self._shift, self._scatter = np.zeros(dimension), np.zeros((dimension, dimension))
        self._path = np.zeros(dimension)
        self._threshold = self._previous_threshold = -np.inf
        self._comparison = 0.0
        self._steps = self._elites = self._flat_updates = 0

    @property
    def w(self) -> Floats:
        return self._model.mean

    def ask(self, limit: int) -> Floats:
        # No update can come before the missing elites do, so this batch equals as many single steps.
        earliest = self._steps + max(self._elites_wanted - self._elites, 1)
        count = min(limit, math.ceil(earliest / STRIDE) * STRIDE - self._steps)
        self._candidates = self._sampler.draw(self._model, self._mixture_weight, count)
        return self._candidates

    def tell(self, scores: Floats) -> None:
        trackers = self._recent, self._ranked, self._shift, self._scatter
        levels = self._elite_fraction, self._previous_threshold, self._comparison, self._comparison_rate
        new_elites, self._threshold, self._comparison = _track(
            self._candidates, worst_if_nonfinite(scores), self._model.mean, self._steps, trackers, levels
        )
        self._elites += new_elites
        self._steps += len(scores)
        needed = self._elites_wanted * (1 if self._comparison > self._comparison_level else PATIENCE)
        if self._steps % STRIDE == 0 and self._elites >= needed:
            self._update()

    def _update(self) -> None:
        model = self._model
        covariance = model.covariance + self._smoothing * (self._scatter / self._elites - model.covariance)
        self._model = Gaussian.of(
            self._region.clip(model.mean + self._shift / self._elites), covariance * self._growth()
        )
        self.repairs += self._model.repaired

        self._flat_updates = self._flat_updates + 1 if self._threshold == self._previous_threshold else 0
        self._previous_threshold, self._comparison, self._elites = self._threshold, 0.0, 0
        self._shift[:] = 0.0
        self._scatter[:] = 0.0

        spread = (np.sqrt(self._model.covariance.diagonal()) / self._region.std).max()
        if spread <= self._tolerance:
            self.stop_reason = "converged"
        elif not spread < MAX_GROWTH:
            self.stop_reason = "diverged"
        elif self._flat_updates >= FLAT_UPDATES:
            self.stop_reason = "plateau"

    def _growth(self) -> float:
        """Under blind selection the path is as long as a sample. A steady drift lengthens it; a zigzag shortens it."""
        self._path *= 1 - PATH_RATE
        self._path += math.sqrt(PATH_RATE * (2 - PATH_RATE) / self._elites) * self._shift
        try:
            whitened = np.linalg.solve(self._model.root, self._path)
        except np.linalg.LinAlgError:
            return 1.0
        length = math.hypot(*whitened) / math.sqrt(len(whitened))
        growth = math.exp(self._step_control * (min(2.0, length) - 1))
        self._path *= math.sqrt(growth)
        return growth


@kernel
def _track(
    candidates: Floats,
    scores: Floats,
    mean: Floats,
    steps: int,
    trackers: tuple[Floats, ...],
    levels: tuple[float, ...],
) -> tuple[int, float, float]:
    """`recent` is a ring of the last scores, and `ranked` the same scores in rising order."""
    recent, ranked, shift, scatter = trackers
    elite_fraction, previous_threshold, comparison, comparison_rate = levels
    window, dimension = len(recent), len(mean)
    elites, threshold = 0, -np.inf
    for n in range(len(scores)):
        score, step = scores[n], steps + n
        size = min(step + 1, window)
        slot = step
        if step >= window:
            slot = 0
            while ranked[slot] != recent[step % window]:
                slot += 1
        while slot + 1 < size and ranked[slot + 1] < score:
            ranked[slot] = ranked[slot + 1]
            slot += 1
        while slot > 0 and ranked[slot - 1] > score:
            ranked[slot] = ranked[slot - 1]
            slot -= 1
        ranked[slot] = recent[step % window] = score

        threshold = ranked[max(size - 1 - int(elite_fraction * size), 0)]
        # A tie counts only at the top, so that neither a flat floor nor a flat peak stalls the search.
        if score > -np.inf and (score > threshold or score == ranked[size - 1]):
            elites += 1
            for i in range(dimension):
                offset = candidates[n, i] - mean[i]
                shift[i] += offset
                for j in range(dimension):
                    scatter[i, j] += offset * (candidates[n, j] - mean[j])
        comparison += comparison_rate * ((1.0 if threshold > previous_threshold else -1.0) - comparison)
    return elites, threshold, comparison
