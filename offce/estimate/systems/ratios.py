"""The importance ratios of one block of candidates, in pieces if there are too many to hold."""

from collections.abc import Callable, Iterator

import numpy as np

from offce.common.types import Floats, Ints
from offce.kernels.lanes import LANES

MOST_HELD, PIECE = 65_536, 4096  # rows
EVERY = slice(None)
_IN_ORDER = np.arange(PIECE)


class RatioTable:
    """`rows` gives the ratios (cases asked for, candidates) of some of the `cases`."""

    def __init__(self, rows: Callable[[Ints | slice], Floats], cases: int) -> None:
        self._rows, self._held = rows, rows(EVERY) if cases <= MOST_HELD else None

    @classmethod
    def ones(cls, cases: int) -> "RatioTable":
        """The behaviour policy's own."""
        return cls(lambda wanted: np.broadcast_to(1.0, (cases, LANES))[wanted].copy(), cases)

    def whole(self) -> Floats:
        if self._held is None:
            self._held = self._rows(EVERY)
        return self._held

    def along(self, case: Ints) -> Iterator[tuple[slice, Ints, Floats]]:
        """For each piece of a series of cases: where it lies, the rows of a table that it needs, and that table."""
        if self._held is not None:
            yield EVERY, case, self._held
            return
        for piece in pieces(len(case)):
            yield piece, _IN_ORDER[: len(case[piece])], self._rows(case[piece])


def pieces(count: int) -> list[slice]:
    return [slice(start, start + PIECE) for start in range(0, count, PIECE)]
