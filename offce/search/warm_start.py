"""A climb along suggested steps, and then another search from where it ended."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from offce.common.types import Floats
from offce.search.driver import Optimizer, worst_if_nonfinite
from offce.search.region import Region

MAX_CLIMBS = 30


class WarmStart(Optimizer):
    """`suggest` maps a point to candidates. The climb's end stays the answer until the later search scores higher."""

    def __init__(
        self, region: Region, suggest: Callable[[Floats], Floats], then: Callable[[Region], Optimizer]
    ) -> None:
        self._region, self._suggest, self._then = region, suggest, then
        self._summit, self._height, self._climbs = region.mean, -np.inf, 0
        self._later: Optimizer | None = None
        self._overtaken = False

    @property
    def w(self) -> Floats:
        return self._later.w if self._later and self._overtaken else self._summit

    def ask(self, limit: int) -> Floats:
        if self._later is None:
            self._candidates = self._region.clip(self._suggest(self._summit))[:limit]
            if len(self._candidates) and self._climbs < MAX_CLIMBS:
                return self._candidates
            self._later = self._then(replace(self._region, mean=self._summit))
        candidates = self._later.ask(limit)
        self.length = self._later.length
        return candidates

    def tell(self, scores: Floats) -> None:
        scores = worst_if_nonfinite(scores)
        if self._later is not None:
            self._later.tell(scores)
            self._overtaken |= bool(np.median(scores) > self._height)
            self.stop_reason, self.repairs = self._later.stop_reason, self._later.repairs
        elif scores.max() > self._height:
            self._summit, self._height = self._candidates[scores.argmax()], scores.max()
            self._climbs += 1
        else:
            self._climbs = MAX_CLIMBS
