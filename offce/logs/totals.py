"""A reward or a cost that is a running total, as a meter's reading is."""

import numpy as np

from offce.common.types import Flags, Floats

FEWEST_RISES, FALLS = 30, 0.05  # and the share of its changes in which a meter may start again


def increments(totals: Floats, ends: Flags, read: str, notes: list[str]) -> Floats:
    """What each step added to a total that was `read` before or after the row's action. It is NaN where unknown."""
    changes = np.where(ends[:-1], np.nan, np.diff(totals))
    if _only_grows(totals, ends) and (resets := np.diff(np.abs(totals)) < 0).any():
        # A meter that dropped out comes back by as much as it fell.
        moves = np.flatnonzero(np.nan_to_num(changes))
        back = resets[moves[:-1]] & (np.abs(changes[moves[1:]]) >= np.abs(changes[moves[:-1]]))
        for fall, rise in zip(moves[:-1][back], moves[1:][back], strict=True):
            resets[fall : rise + 1] = True
        changes[resets] = np.nan
        notes.append(f"Steps in which the running total starts again or drops out: {resets.sum():,}.")
    return np.append(changes, np.nan) if read == "before" else np.append(np.nan, changes)


def doubts_of_totals(name: str, rewards: Floats, ends: Flags) -> list[str]:
    if not _only_grows(rewards, ends):
        return []
    return [
        f"{name} hardly ever falls, so it seems to be a running total and not each step's own. If so, say when it was "
        "read: --total before or --total after the row's action. If not, give --as-is."
    ]


def _only_grows(values: Floats, ends: Flags) -> bool:
    """A rise from 0 does not count, since that may be an episode's only reward."""
    changes = np.diff(np.abs(values))[~ends[:-1] & (values[:-1] != 0)]
    rises = np.count_nonzero(changes > 0)
    return bool(rises >= FEWEST_RISES and np.count_nonzero(changes < 0) <= FALLS * rises)
