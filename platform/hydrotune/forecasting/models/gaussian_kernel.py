"""The kernel exp(-d^2 / 2 sigma^2): its products, and a low-rank factor of it."""

import numpy as np
from scipy.linalg import blas, lapack

_BLOCK_VALUES = 1 << 17  # stays in the processor's cache


class GaussianKernel:
    def __init__(self, points: np.ndarray, sigma: float) -> None:
        self._centre, self._sigma = points.mean(axis=0), sigma
        # With the norms as two more columns, one matrix product gives -d^2 / 2 sigma^2.
        scaled, half_norms = self._scaled(points)
        self._columns = np.array([*scaled.T, np.ones(len(points)), -half_norms])
        self._farthest = half_norms.max()

    def __len__(self) -> int:
        return self._columns.shape[1]

    def rows(self, X: np.ndarray, points: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The kernel between each row of X and the points, by default all of them."""
        scaled, half_norms = self._scaled(X)
        exponents = (
            np.column_stack([scaled, -half_norms, np.ones(len(X))]) @ self._columns[:, points]
        )
        # Far from the data exp() gives subnormal numbers, which slow all later arithmetic.
        if 2 * (half_norms.max() + self._farthest) > 100:
            np.maximum(exponents, -100, out=exponents)
        return np.exp(exponents, out=exponents)

    def times(self, X: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """rows(X) @ coefficients, without holding the whole matrix."""
        size = max(16, _BLOCK_VALUES // len(self))
        blocks = [self.rows(X[i : i + size]) @ coefficients for i in range(0, len(X), size)]
        return np.concatenate(blocks)

    def _scaled(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled = (X - self._centre) / self._sigma
        return scaled, 0.5 * np.einsum("ij,ij->i", scaled, scaled)


class PivotedCholesky:
    """K ~ G' G, grown by always taking the points that it explains worst.

    Pivots are taken a block at a time, so that the work is in matrix products.
    """

    _CANDIDATES = 48

    def __init__(self, X: np.ndarray, kernel: GaussianKernel, most_rank: int) -> None:
        self._X, self._kernel = X, kernel
        self._rows = np.empty((most_rank + self._CANDIDATES, len(X)))
        self._unexplained = np.ones(len(X))
        self._most_rank = most_rank
        self._rank = 0

    @property
    def factor(self) -> np.ndarray:
        return self._rows[: self._rank]

    @property
    def unexplained(self) -> float:
        """The mean of the diagonal of K - G' G."""
        return float(self._unexplained.mean())

    @property
    def exact(self) -> bool:
        return self.unexplained < 1e-14

    def extend(self, tolerance: float, rank: int) -> bool:
        """Grow until `unexplained` is under `tolerance`, unless that takes more than `rank`."""
        while self.unexplained > tolerance and not self.exact:
            if self._rank >= min(rank, self._most_rank):
                return False
            self._add_block()
        return True

    def _add_block(self) -> None:
        worst = np.argsort(-self._unexplained, kind="stable")[: self._CANDIDATES]
        known = self.factor[:, worst]
        among = self._kernel.rows(self._X[worst], worst) - known.T @ known
        # Candidates close to each other explain each other: keep those that still add much.
        floor = 0.1 * self._unexplained[worst[0]]
        lower, order, rank, _ = lapack.dpstrf(among, tol=floor, lower=True)
        if rank == 0:  # only rounding is left
            self._unexplained[:] = 0
            return
        chosen = order[:rank] - 1
        residual = self._kernel.rows(self._X[worst[chosen]]) - known[:, chosen].T @ self.factor
        new = blas.dtrsm(
            1.0, lower[:rank, :rank], residual.T, side=1, lower=True, trans_a=1, overwrite_b=True
        ).T
        self._rows[self._rank : self._rank + rank] = new
        self._rank += rank
        self._unexplained = np.maximum(self._unexplained - np.einsum("ij,ij->j", new, new), 0)
