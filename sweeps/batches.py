"""Which runs go together in one task. Sending a task costs more than a short run does."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from sweeps.worker import Run

BATCH_SECONDS = 0.25
MOST_RUNS = 500
SMALL_LOG = 2000  # steps: a simulated log of no more is not worth a place in the object store


@dataclass
class Group:
    """Runs on one log. `log` refers to it in the object store, which drops it along with the last such reference."""

    runs: deque[Run]
    log: Any = None


@dataclass
class Batch:
    """`parts` are whole groups, whose logs the task makes itself; or else some runs of the one group `shared`."""

    parts: list[list[Run]]
    shared: Group | None = None

    @property
    def runs(self) -> list[Run]:
        return [run for part in self.parts for run in part]


class Batches:
    """A run is expected to take as long as the last of its experiment and method did, and the first goes alone."""

    def __init__(self, groups: Iterable[Sequence[Run]]) -> None:
        self._waiting = deque(Group(deque(runs)) for runs in groups)
        self._seconds: dict[tuple[str, str], float] = {}
        self._alone: set[str] = set()

    def take(self) -> Batch | None:
        parts: list[list[Run]] = []
        room = BATCH_SECONDS
        while self._waiting and (cost := self._cost_as_a_whole(self._waiting[0])) is not None:
            if parts and cost > room:
                break
            parts.append(list(self._waiting.popleft().runs))
            room -= cost
        if parts or not self._waiting:
            return Batch(parts) if parts else None
        group, runs = self._waiting[0], list[Run]()
        while group.runs and (not runs or self._cost(group.runs[0]) <= room):
            room -= self._cost(group.runs[0])
            runs.append(group.runs.popleft())
        if not group.runs:
            self._waiting.popleft()
        return Batch([runs], group)

    def finished(self, batch: Batch, seconds: Sequence[float]) -> None:
        """The batch's first runs took so long. Any others were not begun, and wait again."""
        times: dict[tuple[str, str], list[float]] = {}
        for run, taken in zip(batch.runs, seconds, strict=False):
            times.setdefault(_kind(run), []).append(taken)
        self._seconds |= {kind: sum(each) / len(each) for kind, each in times.items()}
        left = {run.run_id for run in batch.runs[len(seconds) :]}
        for part in reversed(batch.parts) if left else ():
            if runs := deque(run for run in part if run.run_id in left):
                self._waiting.appendleft(Group(runs, batch.shared and batch.shared.log))

    def retry_singly(self, batch: Batch) -> None:
        """So that a run which kills its worker takes no other with it."""
        self._alone.update(run.run_id for run in batch.runs)
        self._waiting.extendleft(Group(deque([run]), batch.shared and batch.shared.log) for run in batch.runs[::-1])

    def _cost(self, run: Run) -> float:
        known = BATCH_SECONDS if run.run_id in self._alone else self._seconds.get(_kind(run), BATCH_SECONDS)
        return max(known, BATCH_SECONDS / MOST_RUNS)

    def _cost_as_a_whole(self, group: Group) -> float | None:
        """None if the group needs its log in the object store."""
        runs = group.runs
        if group.log is not None or runs[0].on_file or len(runs) > MOST_RUNS:
            return None
        cost = sum(map(self._cost, runs))
        slight = cost <= BATCH_SECONDS and runs[0].spec.settings["log"]["length"] <= SMALL_LOG
        return cost if slight or len(runs) == 1 else None


def _kind(run: Run) -> tuple[str, str]:
    return run.spec.experiment, run.spec.algo
