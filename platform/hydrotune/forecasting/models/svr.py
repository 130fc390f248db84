"""Support vector regression with a Gaussian kernel."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat
from sklearn.svm import SVR

from hydrotune.forecasting.models.base import Regressor
from hydrotune.forecasting.models.gaussian_kernel import GaussianKernel, PivotedCholesky
from hydrotune.forecasting.models.interior_point import DenseSystem, LowRankSystem, solve_dual

_ALLOWED_ERROR = 2e-3
_MOST_FACTOR_VALUES = 40_000_000
_MOST_DENSE = 6000
_FEWEST_FOR_NEWTON = 200

Solution = tuple[np.ndarray, float]


class GaussianSVR(Regressor):
    """Epsilon-insensitive regression with the kernel exp(-d^2 / 2 sigma^2)."""

    def __init__(
        self, C: PositiveFloat = 1.0, epsilon: NonNegativeFloat = 0.1, sigma: PositiveFloat = 1.0
    ) -> None:
        self.C = C
        self.epsilon = epsilon
        self.sigma = sigma

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        self.solver_, (beta, self.intercept_) = self._solve(X, y)
        self.support_vectors_, self.dual_coef_ = X.copy(), beta

    def _predict(self, X: np.ndarray) -> np.ndarray:
        kernel = GaussianKernel(self.support_vectors_, self.sigma)
        return kernel.times(X, self.dual_coef_) + self.intercept_

    def _solve(self, X: np.ndarray, y: np.ndarray) -> tuple[str, Solution]:
        n, spread = len(y), y.std()
        if n >= _FEWEST_FOR_NEWTON and spread > self.epsilon / 100:
            kernel = GaussianKernel(X, self.sigma)
            hard = 30 * spread < self.C
            try:
                most_rank = min(n // (3 if hard else 8), _MOST_FACTOR_VALUES // n)
                if solution := self._low_rank(X, y, kernel, most_rank):
                    return "low-rank", solution
                if hard and n <= _MOST_DENSE:
                    return "dense", solve_dual(DenseSystem(kernel.rows(X)), y, self.C, self.epsilon)
            except np.linalg.LinAlgError:
                pass
        return "smo", self._smo(X, y)

    def _low_rank(
        self, X: np.ndarray, y: np.ndarray, kernel: GaussianKernel, most_rank: int
    ) -> Solution | None:
        allowed = _ALLOWED_ERROR * y.std()
        cholesky, tolerance = PivotedCholesky(X, kernel, most_rank), allowed / self.C / 2
        while cholesky.extend(tolerance):
            system = LowRankSystem(cholesky.factor)
            beta, intercept = solve_dual(system, y, self.C, self.epsilon)
            error = np.sqrt(np.mean((kernel.times(X, beta) - system.times(beta)) ** 2))
            if error <= allowed:
                return beta, intercept
            tolerance *= allowed / error / 2
        return None

    def _smo(self, X: np.ndarray, y: np.ndarray) -> Solution:
        svr = SVR(C=self.C, epsilon=self.epsilon, gamma=0.5 / self.sigma**2).fit(X, y)
        beta = np.zeros(len(y))
        beta[svr.support_] = svr.dual_coef_[0]
        return beta, float(svr.intercept_[0])
