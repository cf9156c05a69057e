"""How much work a fit in a model does."""

from dataclasses import dataclass, replace
from typing import Literal

EffortName = Literal["normal", "quick"]
MAX_NUMBERS, WIDE = 10_000_000, 80  # rows times columns; and the columns beyond which each step does less


@dataclass(frozen=True)
class Effort:
    rows: int  # a longer log is sampled, since training would not draw every row anyway
    tested_rows: int  # for the choice of history, and for the verdict
    members: int
    judges: int
    steps: int  # of training, for each network
    rounds: float  # as a share of the ladder's own
    rungs: int  # that are scored
    rollouts: int  # for each score
    horizon: int  # of a rollout, at most
    budget: int  # of the cross-entropy search in the model

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """For a verdict: the rows, the rollouts, their horizon and the steps of training."""
        return self.tested_rows, 2 * self.rollouts, min(self.horizon, 150), self.steps // 3


EFFORTS = {
    "normal": Effort(200_000, 30_000, 4, 2, 3000, 1.0, 6, 384, 200, 240),
    "quick": Effort(20_000, 5000, 1, 1, 700, 0.15, 3, 64, 50, 60),
}


def effort_for(name: EffortName, columns: int) -> Effort:
    effort, share = EFFORTS[name], min(WIDE / columns, 1.0) ** 0.5
    rows, steps, rollouts = min(effort.rows, MAX_NUMBERS // columns), effort.steps * share, effort.rollouts * share
    return replace(effort, rows=rows, steps=int(steps), rollouts=int(rollouts) // effort.members * effort.members)
