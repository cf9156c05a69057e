"""A block bootstrap of linear estimates that costs one solve, not one for each resample.

x solves Σ_t z_t (y_t - d_t·x) = 0. If block j is counted 1 + c_j times, x moves by about A⁻¹ Σ_j c_j g_j, where g_j is
that block's share of the sum. Estimates on the same Resamples move together, so their differences are paired.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu

from offce.common.types import Floats, Ints

Matrix = Any  # (n, k), dense or sparse
RESAMPLES = 400
RIDGE = 1e-8  # relative to each feature's mean square


@dataclass(frozen=True)
class Resamples:
    """`counts` (blocks, 1 + resamples) says how often each block is counted. Its first column is the log itself."""

    block: Ints
    counts: Floats

    @classmethod
    def of(cls, block: Ints, rng: np.random.Generator) -> "Resamples":
        blocks = int(block.max()) + 1
        drawn = rng.multinomial(blocks, np.full(blocks, 1 / blocks), RESAMPLES).T
        return cls(block, np.column_stack([np.ones(blocks), drawn]))

    def sums(self, terms: Floats, columns: Matrix) -> Floats:
        """(blocks, k): Σ terms_t columns_t over each block."""
        by_block = sparse.csr_array((terms, (self.block, np.arange(len(terms)))), shape=(len(self.counts), len(terms)))
        sums = by_block @ columns
        return np.asarray(sums.toarray() if sparse.issparse(sums) else sums)

    def mean(self, terms: Floats) -> Floats:
        return (np.bincount(self.block, terms) @ self.counts) / (np.bincount(self.block) @ self.counts)

    def solve(
        self, traces: Matrix, differences: Matrix, targets: Floats, shifts: Floats | float = 0.0
    ) -> tuple[Floats, float]:
        """x (k, 1 + resamples), and the condition number of A with its rows and columns scaled.

        `shifts` (k, 1 + resamples) is added to Σ z y, for targets that themselves differ between resamples.
        """
        scale = np.sqrt(np.asarray((traces * traces).sum(axis=0)))
        scale[scale == 0] = 1.0
        matrix = traces.T @ differences
        if sparse.issparse(matrix):
            matrix = (matrix + RIDGE * sparse.diags_array(scale**2)).tocsc()
            factors = splu(matrix)
            solve, condition = factors.solve, float(np.abs(factors.solve(matrix.diagonal())).max() * 2)
        else:
            scaled = matrix / np.outer(scale, scale) + RIDGE * np.eye(len(scale))
            inverse = np.linalg.inv(scaled) / np.outer(scale, scale)
            # Features that merely repeat each other do no harm, so their directions are left out.
            rank = np.linalg.matrix_rank(traces.T @ traces / np.outer(scale, scale), rtol=1e-10)
            sizes = np.linalg.svdvals(scaled)
            solve, condition = inverse.__matmul__, float(sizes[0] / sizes[max(rank - 1, 0)])
        x = solve(traces.T @ targets)
        pulls = self.sums(targets - differences @ x, traces).T @ (self.counts - 1)
        return x[:, None] + solve(pulls + shifts), condition

    def lower_bound(self, draws: Floats, confidence: float, least_error: float = 0.0) -> float:
        """The lower of the percentile bound and Student's, from a statistic on the log and on each resample."""
        blocks = len(self.counts)
        error = max(float(draws[1:].std()) * np.sqrt(blocks / (blocks - 1)), least_error)
        student = draws[0] - special.stdtrit(blocks - 1, confidence) * error
        return float(min(np.quantile(draws[1:], 1 - confidence), student))
