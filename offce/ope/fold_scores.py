"""What an estimator is given for one fold, and what it gives back."""

from dataclasses import dataclass, replace

from offce.common.types import Floats, Ints
from offce.estimate.actors import Actor
from offce.model.base import Model
from offce.model.dataset import Dataset
from offce.ope.support import Support
from offce.policies.values import Values


@dataclass(frozen=True)
class Nuisances:
    """One fold's: a model of its training rows, one of its held-out `rows`, and a behaviour-cloning policy."""

    dataset: Dataset
    rows: Ints
    training_model: Model
    validation_model: Model
    behaviour: Actor


@dataclass(frozen=True)
class FoldScores:
    """gains       (rows, candidates, estimands) whose mean over the rows is the gain over the behaviour
    corrections like `gains`: the part of each that is the row's own evidence, (w - u) δ, with w - u centred by block
    baselines   (rows, estimands) likewise for the behaviour's own figure
    limits      (estimands, 2) the least and the greatest figure that the logged outcomes allow
    figures     (candidates, estimands) for each name; see offce.ope.estimator
    values      each candidate's value function, under the first estimand's outcome
    offsets     (rows, m) each action less the behaviour's mean; and `td_errors`, the first candidate's out of sample
    """

    gains: Floats
    corrections: Floats
    baselines: Floats
    limits: Floats
    figures: dict[str, Floats]
    values: list[Values]
    offsets: Floats
    td_errors: Floats
    support: Support | None
    replayed: bool = False  # as in a backtest

    def of_candidates(self, places: list[int]) -> "FoldScores":
        if places == list(range(len(self.values))):
            return self
        figures, values = (
            {name: each[places] for name, each in self.figures.items()},
            [self.values[at] for at in places],
        )
        return replace(
            self, gains=self.gains[:, places], corrections=self.corrections[:, places], figures=figures, values=values
        )

    def beyond_first(self) -> "FoldScores":
        """Of the other candidates, with their gains counted from the first's."""
        figures = {name: each[1:] - each[:1] * name.endswith("_gain") for name, each in self.figures.items()}
        gains, corrections = (each[:, 1:] - each[:, :1] for each in (self.gains, self.corrections))
        return replace(self, gains=gains, corrections=corrections, figures=figures, values=self.values[1:])
