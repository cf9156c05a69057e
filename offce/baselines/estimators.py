"""An estimator of off-policy evaluation, as a method for sweeps."""

from numpy.random import Generator

from offce.fitting.compare import EstimatorName, compare
from offce.fitting.comparison import Comparison
from offce.logs.log import Log
from offce.policies.policy import Policy


class Estimator:
    """It is handed a log and some policies, and never the problem."""

    def __init__(self, name: EstimatorName) -> None:
        self._name = name

    def compare(self, policies: list[Policy], log: Log, gamma: float, first: bool, rng: Generator) -> Comparison:
        starts, seed = "first" if first else "visited", int(rng.integers(2**32))
        return compare(policies, log, estimators=[self._name], gamma=gamma, start_states=starts, seed=seed)  # type: ignore[arg-type]
