"""How far the logged actions vary in a given state: whether the log holds real trials."""

from dataclasses import dataclass

import numpy as np

from offce.common.arrays import alternate_blocks, thinned
from offce.common.parallel import in_parallel
from offce.common.types import Flags, Floats
from offce.model.dataset import Dataset
from offce.ope import thresholds

MOST_ROWS, MOST_NUMBERS = 5000, 100_000  # for the forest
ROUNDING = 1e-6  # a smaller share of the variance is no variation


@dataclass(frozen=True)
class Exploration:
    """The share of the actions' variance that the state leaves unexplained: `overall`, and in the `easiest` rows.

    Real trials turn up in all rows alike. A fixed rule seems to vary only near its thresholds, which are hard to learn.
    """

    overall: float = 1.0
    easiest: float = 1.0

    @property
    def nearly_deterministic(self) -> bool:
        return self.easiest < thresholds.NEARLY_DETERMINISTIC

    @property
    def fixed(self) -> bool:
        return self.nearly_deterministic and self.easiest < thresholds.FIXED_RULE * self.overall + ROUNDING


def exploration_of(dataset: Dataset) -> Exploration:
    """By a forest, or a line if that predicts better. The easiest rows are the half on which the trees agree best.

    A table's counts and logged propensities leave no doubt about which actions were trials.
    """
    log = dataset.log
    if dataset.table or (log.action_labels and log.has_propensities):
        return Exploration()
    from sklearn.ensemble import ExtraTreesRegressor  # slow to import, and tables never need it

    rows = thinned(np.arange(len(log)), min(MOST_ROWS, MOST_NUMBERS // log.states.shape[1]))
    states = np.insert(dataset.network.features(log.states[rows]), 0, 1.0, axis=1)
    actions = dataset.heads.inputs(dataset.actions[rows]).astype(np.float64)

    def tested(training: Flags) -> Floats:
        """(3, other rows): the forest's squared error, the line's, and the trees' disagreement."""
        forest = ExtraTreesRegressor(16, min_samples_leaf=3, random_state=0)
        forest.fit(states[training], actions[training].squeeze())
        others, taken = states[~training], actions[~training]
        by_tree = np.array([tree.predict(others).reshape(taken.shape) for tree in forest.estimators_])
        by_line = others @ np.linalg.lstsq(states[training], actions[training])[0]
        return np.sum([(by_tree.mean(axis=0) - taken) ** 2, (by_line - taken) ** 2, by_tree.var(axis=0)], axis=2)

    half = alternate_blocks(len(rows))
    by_forest, by_line, disagreement = np.hstack(in_parallel(tested, [half, ~half]))
    errors = min(by_forest, by_line, key=np.mean) / (actions.var(axis=0).sum() or 1.0)
    return Exploration(float(errors.mean()), float(errors[disagreement <= np.median(disagreement)].mean()))
