"""What the monitor returns, and its words."""

from dataclasses import asdict, dataclass, field
from math import isnan
from typing import Any, Literal

from offce.common.types import Floats
from offce.fitting.effect import rounded
from offce.live.following import REPLAYED

Status = Literal["go on", "stop", "refit"]
Claim = Literal["gain", "loss", "undecided"]
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Interval:
    """After so many rows. Each end holds at all looks together, with 95% confidence."""

    rows: int
    estimate: float
    low: float
    high: float

    def text(self) -> str:
        return f"{rounded(self.estimate)}, between {rounded(self.low)} and {rounded(self.high)}"


@dataclass(frozen=True)
class Gain:
    """For each step or episode, `against` the fit's "log" or the trial's "usual" arm. For a cost it is a saving."""

    outcome: str
    is_cost: bool
    per: str
    against: Literal["log", "usual"]
    course: list[Interval]

    @property
    def now(self) -> Interval:
        return self.course[-1]

    @property
    def claim(self) -> Claim:
        return "gain" if self.now.low > 0 else "loss" if self.now.high < 0 else "undecided"

    def sentence(self) -> str:
        against = (
            "the fit's log, if nothing else has changed since" if self.against == "log" else "the usual rule's arm"
        )
        what = f"{'saving' if self.is_cost else 'gain'} in {self.outcome} for each {self.per}"
        claim = "That is undecided." if self.claim == "undecided" else f"A {self.claim} is proven."
        return f"Against {against}, the {what} is {self.now.text()}. {claim}"


@dataclass(frozen=True)
class Limit:
    """Or a quantity that is only tracked."""

    text: str
    logged: float
    mean: Interval
    status: Literal["kept", "undecided", "broken", "tracked"]

    def sentence(self) -> str:
        if self.status == "tracked":
            return f"The mean of {self.text} is {self.mean.text()}. In the log it was {rounded(self.logged)}."
        return f"The limit {self.text} is {self.status}: the mean is {self.mean.text()}."


@dataclass(frozen=True)
class Input:
    """A column of the state, in the latest rows.

    drift     of its mean from the log's, in the log's standard deviations; NaN for words
    outside   the share of rows in which it lies far beyond the log's range, or is a new word
    error     of the model's predictions of it, against that in the log; NaN if it is not predicted
    shift     by which its sensor seems to read high, in its own units, from the row `since` on; or None
    """

    name: str
    drift: float
    outside: float
    error: float
    shift: float | None = None
    since: int | None = None


@dataclass(frozen=True)
class Findings:
    """What `monitor` returns.

    status, reasons   "go on", "stop" or "refit", and sentences that say why
    watched, rows     a "trial", a "deployment", or a "shadow run" in which others chose the actions; and its length
    followed          the share of steps that did as planned; NaN if no record says
    gain              the estimated gain and its interval; None where there is nothing to compare yet
    limits, inputs    how each limit is kept, and how far each input has drifted
    series            each measured input, with its range in the log
    """

    status: Status
    reasons: list[str]
    watched: Literal["trial", "deployment", "shadow run"]
    rows: int
    followed: float
    gain: Gain | None
    limits: list[Limit]
    inputs: list[Input]
    reward_error: float
    notes: list[str]
    series: dict[str, tuple[Floats, float, float]] = field(repr=False, default_factory=dict)

    def sentences(self) -> list[str]:
        """What `offce monitor` prints: the status, its reasons, the gain and each limit."""
        whom = "its plan" if self.watched == "trial" else "the policy"
        known = not isnan(self.followed)
        which = "them" if self.watched == "trial" or self.rows <= REPLAYED else f"the last {REPLAYED}"
        followed = f"{self.followed:.0%} of {which} followed {whom}" if known else "they do not record what was planned"
        return [
            f"Status: {self.status}.",
            *self.reasons,
            f"These {self.rows:,} steps are taken as a {self.watched}: {followed}.",
            *([self.gain.sentence()] if self.gain else []),
            *(each.sentence() for each in self.limits),
        ]

    def content(self) -> dict[str, Any]:
        """For JSON."""
        content = {key: value for key, value in asdict(self).items() if key != "series"}
        if self.gain:
            content["gain"] |= asdict(self.gain.now) | {"claim": self.gain.claim}
        return {"format": "offce-monitor", "format_version": FORMAT_VERSION} | content
