"""Array helpers that NumPy lacks."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from offce.common.categories import natural_order
from offce.common.types import Flags, Floats, Ints

Number = TypeVar("Number", np.float64, np.int64)
PIECE = 448  # rows
GOLDEN_RATIO = (1 + 5**0.5) / 2


def distinct_rows(rows: NDArray[Number]) -> tuple[NDArray[Number], Ints]:
    """The distinct rows in sorted order, and each row's place among them. Far quicker than np.unique(axis=0)."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    place = np.empty(len(rows), np.int64)
    place[order] = np.cumsum(new) - 1
    return ordered[new], place


def less_group_means(groups: Ints, values: Floats) -> Floats:
    """Each column of `values`, less its mean within each row's group. Groups are numbered from 0."""
    sizes = np.maximum(np.bincount(groups), 1)
    return values - np.column_stack([np.bincount(groups, column) / sizes for column in values.T])[groups]


def thinned(rows: NDArray[Any], most: int) -> NDArray[Any]:
    """At most `most` of the rows, in order and evenly spread.

    Every other row of an hourly log would hold only the even hours. Multiples of the golden ratio have no such period.
    """
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.argpartition(np.arange(len(rows)) * GOLDEN_RATIO % 1, most)[:most])]


def in_pieces(function: Callable[[NDArray[Any]], NDArray[Any]], rows: NDArray[Any], size: int = PIECE) -> NDArray[Any]:
    """`function` of the rows, a few at a time, so that its working arrays stay in the processor's cache."""
    first = function(rows[:size])
    if len(rows) <= size:
        return first
    result = np.empty((len(rows), *first.shape[1:]), first.dtype)
    result[:size] = first
    for start in range(size, len(rows), size):
        result[start : start + size] = function(rows[start : start + size])
    return result


def scales_of(rows: NDArray[Any]) -> Floats:
    """Each column's standard deviation, or 1 if it is constant."""
    return np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1.0)


def leaves(value: Any) -> list[Any]:
    """The arrays inside nested dicts and tuples, as in a Gymnasium observation. A dict's are in order of key.

    Minari stores a tuple as a dict of _index_0, _index_1, ..., which are in order of number.
    """
    if isinstance(value, Mapping):
        is_tuple = all(str(key).startswith("_index_") for key in value)
        value = tuple(value[key] for key in sorted(value, key=natural_order if is_tuple else None))
    return [leaf for part in value for leaf in leaves(part)] if isinstance(value, tuple) else [value]


def alternate_blocks(count: int) -> Flags:
    """Every other one of 20 blocks of rows: a half that sees each period, yet is seldom beside the other half."""
    return np.arange(count) * 20 // count % 2 == 0


def solve_each(matrices: Floats, vectors: Floats) -> Floats:
    """Solve (n, k, k) systems for (n, k) right-hand sides. A singular one gives NaN and spares the others."""
    try:
        return np.asarray(np.linalg.solve(matrices, vectors[..., None])[..., 0], dtype=np.float64)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(vectors, np.nan)
        return np.vstack([solve_each(a[None], b[None]) for a, b in zip(matrices, vectors, strict=True)])


def discounted_sums(terms: Floats, gamma: float, ends: Flags) -> Floats:
    """x_t = terms_t + γ x_(t-1), begun afresh after each of the `ends`."""
    sums, factors, span = terms.astype(np.float64), gamma * ~np.append(True, ends[:-1]), 1
    while factors.any():  # each pass doubles the span that is summed
        sums[span:], factors[span:] = sums[span:] + factors[span:] * sums[:-span], factors[span:] * factors[:-span]
        span *= 2
    return sums


def memory_of(series: Floats) -> int:
    """The lag at which the autocorrelation of the slowest column first falls under a half."""
    centred = (series - series.mean(axis=0))[:, np.ptp(series, axis=0) > 0]
    spectrum = np.abs(np.fft.rfft(np.nan_to_num(centred), 2 * len(series), axis=0)) ** 2
    covariances = np.fft.irfft(spectrum, axis=0)[: len(series)]
    return int((covariances < covariances[0] / 2).argmax(axis=0).max(initial=1))
