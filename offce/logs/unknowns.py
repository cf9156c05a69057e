"""Unknown values in the state of a one-step log. That one is unknown is information, so the row is kept."""

import numpy as np

from offce.common.categories import NONE
from offce.logs.variables import States


def mark_unknowns(states: States, notes: list[str]) -> dict[str, float]:
    """In place. Returns what stands in for an unknown value, by column. For a category, it is one more category.

    For a number it lies below all known values, so a policy can treat it apart (Twala, Jones and Hand 2008).
    """
    stand_ins: dict[str, float] = {}
    categories, counts = list(states.categories), []
    for place, (name, column) in enumerate(zip(states.names, states.values.T, strict=True)):
        if not (unknown := np.isnan(column)).any() or unknown.all():
            continue
        if words := categories[place]:
            categories[place] = words = words if NONE in words else (*words, NONE)
            column[unknown] = stand_ins[name] = words.index(NONE)
        else:
            known = column[~unknown]
            below = np.ptp(np.quantile(known, [0.05, 0.95])) / 2 or np.ptp(known) or 1.0
            column[unknown] = stand_ins[name] = float(known.min() - (below if (known % 1).any() else np.ceil(below)))
        counts.append(f"{name} {unknown.sum():,}")
    states.categories = tuple(categories)
    if counts:
        notes.append(
            f"Empty cells of the state, whose rows are kept, with the value as unknown: {', '.join(counts)[:300]}. "
            "To leave them out, give --blanks missing."
        )
    return stand_ins
