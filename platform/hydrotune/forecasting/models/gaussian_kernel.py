"""The Gaussian kernel exp(-d^2 / (2 sigma^2)), and a low-rank factor of its matrix.

Here d is the distance between two points, sigma is the kernel's width, and ' is the transpose.
"""

import numpy as np
from scipy.linalg import blas, lapack

_MAX_BLOCK_VALUES = 1 << 17  # stays in the processor's cache


class GaussianKernel:
    """This kernel compares any samples with a fixed set of `points`, one in each row."""

    def __init__(self, points: np.ndarray, sigma: float) -> None:
        self._centre, self._sigma = points.mean(axis=0), sigma
        # With the norms as two more columns, one matrix product gives -d^2 / 2 sigma^2.
        scaled, half_norms = self._scaled(points)
        self._columns = np.array([*scaled.T, np.ones(len(points)), -half_norms])
        self._max_half_norm = half_norms.max()

    def __len__(self) -> int:
        return self._columns.shape[1]

    def rows(self, X: np.ndarray, points: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the kernel between each row of X and the indexed points (by default, all)."""
        scaled, half_norms = self._scaled(X)
        exponents = (
            np.column_stack([scaled, -half_norms, np.ones(len(X))]) @ self._columns[:, points]
        )
        # Far from the data exp() gives subnormal numbers, which slow all later arithmetic.
        if 2 * (half_norms.max() + self._max_half_norm) > 100:
            np.maximum(exponents, -100, out=exponents)
        return np.exp(exponents, out=exponents)

    def times(self, X: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return `rows(X) @ coefficients`, without holding the whole matrix in memory."""
        block_rows = max(16, _MAX_BLOCK_VALUES // len(self))
        blocks = [
            self.rows(X[i : i + block_rows]) @ coefficients for i in range(0, len(X), block_rows)
        ]
        return np.concatenate(blocks)

    def _scaled(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return X centred and divided by sigma, and half the squared norm of each such row."""
        scaled = (X - self._centre) / self._sigma
        return scaled, 0.5 * np.einsum("ij,ij->i", scaled, scaled)


class PivotedCholesky:
    """This factor G approximates the kernel matrix K of the samples X as G' G.

    G starts with no rows, and its rank is its number of rows. Each new row comes from a pivot: a
    sample that G explains worst so far. Pivots are taken a block at a time, so that the work is
    in matrix products.
    """

    _PIVOTS_PER_BLOCK = 48

    def __init__(self, X: np.ndarray, kernel: GaussianKernel, max_rank: int) -> None:
        self._X, self._kernel = X, kernel
        self._rows = np.empty((max_rank + self._PIVOTS_PER_BLOCK, len(X)))
        self._unexplained = np.ones(len(X))
        self._max_rank = max_rank
        self._rank = 0

    @property
    def factor(self) -> np.ndarray:
        """The factor G has one row for each pivot so far, and one column for each sample."""
        return self._rows[: self._rank]

    @property
    def unexplained(self) -> float:
        """The mean of the diagonal of K - G' G, which falls from 1 to 0 as G grows."""
        return float(self._unexplained.mean())

    @property
    def exact(self) -> bool:
        """Whether G' G equals K apart from rounding."""
        return self.unexplained < 1e-14

    def extend(self, tolerance: float, rank: int) -> bool:
        """Grow G until `unexplained` is within `tolerance`, and return whether that succeeded.

        Growth stops once the rank has reached `rank`, or the constructor's `max_rank`.
        """
        while self.unexplained > tolerance and not self.exact:
            if self._rank >= min(rank, self._max_rank):
                return False
            self._add_block()
        return True

    def _add_block(self) -> None:
        worst = np.argsort(-self._unexplained, kind="stable")[: self._PIVOTS_PER_BLOCK]
        factor_columns = self.factor[:, worst]
        residual_block = (
            self._kernel.rows(self._X[worst], worst) - factor_columns.T @ factor_columns
        )
        # Candidates close to each other explain each other: keep those that still add much.
        min_pivot = 0.1 * self._unexplained[worst[0]]
        lower, order, rank, _ = lapack.dpstrf(residual_block, tol=min_pivot, lower=True)
        if rank == 0:  # only rounding is left
            self._unexplained[:] = 0
            return
        chosen = order[:rank] - 1  # LAPACK counts from 1
        residual = (
            self._kernel.rows(self._X[worst[chosen]]) - factor_columns[:, chosen].T @ self.factor
        )
        new_rows = blas.dtrsm(
            1.0, lower[:rank, :rank], residual.T, side=1, lower=True, trans_a=1, overwrite_b=True
        ).T
        self._rows[self._rank : self._rank + rank] = new_rows
        self._rank += rank
        self._unexplained = np.maximum(
            self._unexplained - np.einsum("ij,ij->j", new_rows, new_rows), 0
        )
