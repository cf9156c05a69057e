"""Compiled solves of a block of linear systems, one in each lane."""

import numpy as np

from offce.common.types import Floats, Ints
from offce.kernels.compiled import kernel
from offce.kernels.lanes import LANES, load, store


def solve_dense(columns: Floats) -> Floats:
    """x (k, LANES), with NaN where A is singular. Uses up `columns` (k + 1, k, LANES): those of A, then b."""
    return substitute(columns, factorise(columns), columns[-1])


@kernel
def factorise(columns: Floats) -> Ints:
    """Overwrite A's columns with its LU factors, pivoting in each lane. Returns the row swapped in at each pivot."""
    size = columns.shape[1]
    swaps = np.empty((size, LANES), np.int64)
    for pivot in range(size):
        for lane in range(LANES):
            best, largest = pivot, 0.0
            for i in range(pivot, size):
                if abs(columns[pivot, i, lane]) > largest:
                    best, largest = i, abs(columns[pivot, i, lane])
            swaps[pivot, lane] = best
            if not largest:
                columns[pivot, pivot, lane] = np.nan
            for j in range(pivot, size if best != pivot else pivot):
                columns[j, pivot, lane], columns[j, best, lane] = columns[j, best, lane], columns[j, pivot, lane]
        for j in range(pivot + 1, size):
            factor = load(columns, (j, pivot)) / load(columns, (pivot, pivot))
            store(columns, (j, pivot), factor)
            for i in range(pivot + 1, size):
                store(columns, (j, i), load(columns, (j, i)) - factor * load(columns, (pivot, i)))
    return swaps


@kernel
def substitute(factors: Floats, swaps: Ints, x: Floats) -> Floats:
    """Turn a right-hand side (k, LANES) into its solution, in place."""
    for j in range(len(x)):
        for lane in range(LANES):
            x[j, lane], x[swaps[j, lane], lane] = x[swaps[j, lane], lane], x[j, lane]
        store(x, j, load(x, j) / load(factors, (j, j)))
        for i in range(j + 1, len(x)):
            store(x, i, load(x, i) - load(factors, (j, i)) * load(x, j))
    for j in range(len(x) - 1, 0, -1):
        for i in range(j):
            store(x, i, load(x, i) - load(factors, (j, i)) * load(x, j))
    return x


@kernel
def solve_banded(band: Floats, x: Floats) -> None:
    """Solve in place, with A[i, j] at band[i, width + j - i] and b in x. Both end in an axis of LANES.

    There is no pivoting: a one-hot weighted system is diagonally dominant.
    """
    size, width = band.shape[0], band.shape[1] // 2
    for pivot in range(size):
        end = min(pivot + width + 1, size)
        for i in range(pivot + 1, end):
            factor = load(band, (i, width + pivot - i)) / load(band, (pivot, width))
            store(x, i, load(x, i) - factor * load(x, pivot))
            for j in range(width + pivot + 1, width + end):
                store(band, (i, j - i), load(band, (i, j - i)) - factor * load(band, (pivot, j - pivot)))
    for i in range(size - 1, -1, -1):
        rest = load(x, i)
        for j in range(i + 1, min(i + width + 1, size)):
            rest -= load(band, (i, width + j - i)) * load(x, j)
        store(x, i, rest / load(band, (i, width)))
