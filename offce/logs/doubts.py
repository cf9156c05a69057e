"""All the tests of a reading, and which of them a log needs. docs/logs.md lists them."""

from collections.abc import Iterator
from dataclasses import dataclass

from offce.common.categories import NO_STATE
from offce.common.types import Flags
from offce.logs import guard
from offce.logs.episodes import doubts_of_jumps
from offce.logs.job import job_of
from offce.logs.log import Log
from offce.logs.missingness import doubts_of_losses
from offce.logs.options import ReadOptions
from offce.logs.order import MOST_CANDIDATES, Order
from offce.logs.roles import Roles, ignored, unused
from offce.logs.steps import Steps
from offce.logs.totals import doubts_of_totals
from offce.logs.unused import doubts_of_confounders, suspected_weights
from offce.tables.table import Table

MOST_DOUBTS = 4
END_MARKS = {"terminated", "done", "episode", "episode_starts"}


@dataclass(frozen=True)
class Doubts:
    """The `sentences` bar a bound, and `warnings` do not. If the log is `biased`, its rows flatter some actions."""

    sentences: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    biased: bool = False


def doubts_of(
    table: Table, roles: Roles, options: ReadOptions, steps: Steps, usable: Flags, order: Order, log: Log
) -> Doubts:
    """The `log` is the `usable` rows of the `steps`."""
    if options.as_is:
        return Doubts()
    names = [name for name in unused(table, roles) if name not in ignored(table, options)]
    spare = table.frame[names[:MOST_CANDIDATES]]
    sample = guard.Sample.of(steps.states, steps.actions, steps.rewards, usable, steps.ends, spare)

    losses = [] if options.missing_at_random else list(doubts_of_losses(steps, order.gaps, "time" in roles))
    doubts = [*losses, *_of_the_form(table, roles, options, sample, order)]
    if not options.ends and not roles.keys() & END_MARKS:
        doubts += doubts_of_jumps(steps.jumps[usable], steps.rewards[usable])
    if not options.total and (sample.linked.any() or "time" in roles):  # other rows may be sorted by their reward
        doubts += doubts_of_totals((roles.get("reward") or roles["cost"])[0], steps.rewards, order.last)
    causes = [name for name in roles.get("exogenous", []) if name not in ignored(table, options)] + names
    randomised = log.has_propensities or log.trial is not None
    if causes and not randomised and log.state_names != (NO_STATE,) and job_of(log).learnt(log):
        doubts += doubts_of_confounders(steps, usable, table.frame[causes[:MOST_CANDIDATES]])
    named, grouped = ([], []) if "weight" in roles else suspected_weights(log, spare)
    return Doubts(tuple([*doubts, *grouped][:MOST_DOUBTS]), tuple(named), bool(losses))


def _of_the_form(table: Table, roles: Roles, options: ReadOptions, sample: guard.Sample, order: Order) -> Iterator[str]:
    """Whether the columns and the rows are what they were taken for."""
    yield from (doubt for name, doubt in table.doubts.items() if name not in unused(table, roles))
    yield from guard.doubts_of_columns(sample)
    if sample.states.following is None and sample.linked.any():
        if not options.row_state:
            yield from guard.doubts_of_timing(sample)
        yield from guard.doubts_of_series(sample, order.regular)
        parted = {*table.implied.get("partition", [])} & {*roles["state"], *roles["action"]}
        if parted and "time" not in roles:
            yield f"The files are parted by {min(parted)}, which loses the order of the rows; give --time."
