"""Support vector regression with a Gaussian kernel."""

import contextlib
import math
import warnings
from typing import ClassVar

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVR

from hydrotune.forecasting.models.base import Regressor
from hydrotune.forecasting.models.gaussian_kernel import GaussianKernel, PivotedCholesky
from hydrotune.forecasting.models.interior_point import DenseSystem, LowRankSystem, solve_dual

_ALLOWED_ERROR = 4e-3
"""How far a shortcut may move the fitted values, as a share of the target's spread."""
_FEWEST_FOR_NEWTON = 150
_MOST_VALUES = 140_000_000  # held by a solver: 1.1 GB
_NEWTON_STEPS = 14
_CHECKED_ROWS = 600
_PILOT_STRIDE, _PILOT_ROWS, _PILOT_ITERATIONS = 8, 1000, 8000

Solution = tuple[np.ndarray, float]


class GaussianSVR(Regressor):
    """Epsilon-insensitive regression with the kernel exp(-d^2 / 2 sigma^2).

    It is the model of `sklearn.svm.SVR(gamma=1 / (2 sigma^2))`, solved in whichever of three ways
    needs the least arithmetic. `solver_` says which:

    - "low-rank": an interior-point method on a pivoted Cholesky factor of the kernel, for wide
      kernels. Its solution is checked against the exact kernel, and the rank raised until it holds.
    - "dense": the same method on the whole kernel, for narrow kernels with a large C.
    - "smo": libsvm, where C is small or few samples lie outside the tube.

    The choice depends on the data and the settings alone, never on timing. The first two leave
    `fitted_`, the training samples' forecasts to within 0.4% of the target's spread.

    >>> GaussianSVR(C=100, epsilon=0.01, sigma=10).fit(X, y).predict(X_new)
    """

    STORED: ClassVar = Regressor.STORED | {
        "sigma": "sigma",
        "support_vectors": "support_vectors_",
        "dual_coef": "dual_coef_",
        "intercept": "intercept_",
    }

    fitted_: np.ndarray | None

    def __init__(
        self, C: PositiveFloat = 1.0, epsilon: NonNegativeFloat = 0.1, sigma: PositiveFloat = 1.0
    ) -> None:
        self.C = C
        self.epsilon = epsilon
        self.sigma = sigma

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        found, self.fitted_ = None, None
        if len(y) >= _FEWEST_FOR_NEWTON and np.ptp(y) > 2 * self.epsilon:
            with contextlib.suppress(np.linalg.LinAlgError):
                found = self._newton(X, y)
        self.solver_, (beta, intercept) = found or ("smo", self._smo(X, y))
        support = np.flatnonzero(beta) if beta.any() else [0]
        self.support_vectors_, self.dual_coef_ = X[support], beta[support]
        self.intercept_ = float(intercept)

    def _predict(self, X: np.ndarray) -> np.ndarray:
        kernel = GaussianKernel(self.support_vectors_, self.sigma)
        return kernel.times(X, self.dual_coef_) + self.intercept_

    def _newton(self, X: np.ndarray, y: np.ndarray) -> tuple[str, Solution] | None:
        """The interior-point solution, or None where SMO looks cheaper. It drifts in float32."""
        n, allowed = len(y), _ALLOWED_ERROR * y.std()
        kernel = GaussianKernel(X, self.sigma)
        cholesky = PivotedCholesky(X, kernel, min(n // 2, _MOST_VALUES // n))
        dense_work = _NEWTON_STEPS * n**3 / 3 if 2 * n * n <= _MOST_VALUES else math.inf
        smo_work, start = math.inf, None
        rank = min(n // 12, 400)  # up to this, estimating SMO's work costs more than it saves

        # What the factor leaves out acts on coefficients as large as C: fewer, in a wider tube.
        tolerance = allowed / self.C / 12 * min(4, 1 + 25 * self.epsilon / y.std())
        while True:
            if cholesky.extend(tolerance, rank):
                system = LowRankSystem(cholesky.factor)
                beta, intercept, start = solve_dual(system, y, self.C, self.epsilon, start)
                checked, fitted = slice(None, None, 1 + n // _CHECKED_ROWS), system.times(beta)
                left_out = kernel.times(X[checked], beta) - fitted[checked]
                error = math.sqrt(np.mean(left_out**2))
                if error <= allowed:
                    self.fitted_ = fitted + intercept
                    return "low-rank", (beta, intercept)
                if cholesky.exact:  # so the error is rounding, and no rank will mend it
                    return None
                tolerance = cholesky.unexplained * allowed / error / 3
            elif smo_work == math.inf:
                smo_work = self._smo_work(X, y)
                rank = int(math.sqrt(min(smo_work, dense_work) / (2 * _NEWTON_STEPS * n)))
            elif dense_work < smo_work:
                del cholesky
                dense = DenseSystem(kernel.rows(X))
                beta, intercept, _ = solve_dual(dense, y, self.C, self.epsilon, start)
                self.fitted_ = dense.times(beta) + intercept
                return "dense", (beta, intercept)
            else:
                return None

    def _smo_work(self, X: np.ndarray, y: np.ndarray) -> float:
        """SMO's cost in floating-point operations, scaled up from a run on a subsample."""
        stride = max(_PILOT_STRIDE, len(y) // _PILOT_ROWS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            pilot = self._libsvm(_PILOT_ITERATIONS).fit(X[::stride], y[::stride])
        iterations = pilot.n_iter_ * (3 if pilot.n_iter_ >= _PILOT_ITERATIONS else 1)
        supporting = len(pilot.support_) / len(y[::stride])
        return len(y) ** 2 * supporting * (1000 + 1.1 * iterations)

    def _smo(self, X: np.ndarray, y: np.ndarray) -> Solution:
        # Its tolerance bounds the worst sample, and the others move about a quarter as far.
        solver = self._libsvm().set_params(tol=2 * _ALLOWED_ERROR * y.std() or 1e-3)
        if 2 * len(y) ** 2 <= _MOST_VALUES:  # libsvm builds the kernel many times slower
            solver.set_params(kernel="precomputed")
            X = GaussianKernel(X, self.sigma).rows(X)
        fitted = solver.fit(X, y)
        beta = np.zeros(len(y))
        beta[fitted.support_] = fitted.dual_coef_[0]
        return beta, fitted.intercept_[0]

    def _libsvm(self, max_iter: int = -1) -> SVR:
        return SVR(C=self.C, epsilon=self.epsilon, gamma=0.5 / self.sigma**2, max_iter=max_iter)
