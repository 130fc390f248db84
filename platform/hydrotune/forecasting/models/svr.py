"""Support vector regression (SVR) with a Gaussian kernel.

The prediction at x is sum_i beta_i k(x_i, x) + intercept, where x_i are the training samples, k is
the kernel and beta are the dual coefficients. The "tube" is the band of half-width epsilon around
the prediction, within which errors cost nothing. SMO is sequential minimal optimisation, the
solver of libsvm. "Work" is an estimated number of floating-point operations.
"""

import contextlib
import math
import warnings
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVR

from hydrotune.forecasting.models.base import Regressor
from hydrotune.forecasting.models.gaussian_kernel import GaussianKernel, PivotedCholesky
from hydrotune.forecasting.models.interior_point import DenseSystem, LowRankSystem, solve_dual

_ALLOWED_ERROR = 4e-3
"""How far an approximation may move the fitted values, in standard deviations of the target."""
_MIN_SAMPLES_FOR_INTERIOR_POINT = 150
_MAX_MATRIX_VALUES = 140_000_000
"""How many numbers a solver's matrices may hold. This many take 1.1 GB."""
_NEWTON_STEPS = 14
"""The usual number of steps of the interior-point method, for estimating its work."""
_MAX_CHECKED_ROWS = 600
"""A low-rank solution is checked against the exact kernel on at most this many samples."""

# The pilot is a short run of SMO on a subsample, from which the work of a full run is estimated.
_PILOT_MIN_STRIDE = 8
_PILOT_ROWS = 1000
_PILOT_MAX_ITERATIONS = 8000


class _DualSolution(NamedTuple):
    """A solution holds one dual coefficient for each training sample, and names its solver."""

    solver: str
    beta: np.ndarray
    intercept: float


class GaussianSVR(Regressor):
    """This estimator is support vector regression with the kernel exp(-d^2 / (2 sigma^2)).

    Here d is the distance between two samples. The model is that of
    `sklearn.svm.SVR(gamma=1 / (2 * sigma**2))`, solved in whichever of three ways needs the least
    arithmetic. The choice depends only on the data and the settings, never on timing.

    - "low-rank": an interior-point method on a pivoted Cholesky factor of the kernel, for wide
      kernels. The rank is raised until the solution agrees with the exact kernel.
    - "dense": the same method on the whole kernel, for narrow kernels with a large C.
    - "smo": libsvm, where C is small or few samples have errors over epsilon.

    Args:
        C: The penalty on errors larger than `epsilon`. A larger C fits the data more closely.
        epsilon: The size of error that costs nothing, in the target's unit.
        sigma: The width of the kernel, in the inputs' unit. A larger sigma gives a smoother model.

    Attributes:
        solver_: The solver that was used: "low-rank", "dense" or "smo".
        support_vectors_: The training samples whose coefficients are not zero.
        dual_coef_: The coefficient of each support vector.
        intercept_: The constant term of the prediction.
        fitted_: The predictions for the training samples, to within 0.4% of the target's
            standard deviation. It is None after "smo".

    Examples:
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
        self.fitted_ = None
        solution = None
        if len(y) >= _MIN_SAMPLES_FOR_INTERIOR_POINT and np.ptp(y) > 2 * self.epsilon:
            with contextlib.suppress(np.linalg.LinAlgError):
                solution = self._solve_by_interior_point(X, y)
        if solution is None:
            solution = self._solve_by_smo(X, y)
        self.solver_ = solution.solver
        support = np.flatnonzero(solution.beta) if solution.beta.any() else [0]
        self.support_vectors_ = X[support]
        self.dual_coef_ = solution.beta[support]
        self.intercept_ = float(solution.intercept)

    def _predict(self, X: np.ndarray) -> np.ndarray:
        kernel = GaussianKernel(self.support_vectors_, self.sigma)
        return kernel.times(X, self.dual_coef_) + self.intercept_

    def _solve_by_interior_point(self, X: np.ndarray, y: np.ndarray) -> _DualSolution | None:
        """Solve by the interior-point method, or return None where SMO should be used instead.

        A low-rank factor of the kernel is grown until its solution is accurate. If that needs too
        high a rank, the cheaper of the dense method and SMO is chosen. The solution is kept in
        float64, because the method drifts in float32.
        """
        n = len(y)
        allowed_error = _ALLOWED_ERROR * y.std()
        kernel = GaussianKernel(X, self.sigma)
        cholesky = PivotedCholesky(X, kernel, max_rank=min(n // 2, _MAX_MATRIX_VALUES // n))
        dense_work = _NEWTON_STEPS * n**3 / 3 if 2 * n * n <= _MAX_MATRIX_VALUES else math.inf
        smo_work = math.inf  # until it has been estimated
        start = None
        max_rank = min(n // 12, 400)  # up to this, estimating SMO's work costs more than it saves

        # What the factor leaves out is multiplied by coefficients as large as C. A wider tube has
        # fewer such coefficients, and so allows a larger tolerance.
        tolerance = allowed_error / self.C / 12 * min(4, 1 + 25 * self.epsilon / y.std())
        while True:
            if cholesky.extend(tolerance, max_rank):
                system = LowRankSystem(cholesky.factor)
                beta, intercept, start = solve_dual(system, y, self.C, self.epsilon, start=start)
                fitted = system.times(beta)
                checked_rows = slice(None, None, 1 + n // _MAX_CHECKED_ROWS)
                differences = kernel.times(X[checked_rows], beta) - fitted[checked_rows]
                error = math.sqrt(np.mean(differences**2))
                if error <= allowed_error:
                    self.fitted_ = fitted + intercept
                    return _DualSolution("low-rank", beta, intercept)
                if cholesky.exact:  # the error is rounding, which no higher rank can remove
                    return None
                tolerance = cholesky.unexplained * allowed_error / error / 3
            elif smo_work == math.inf:
                # Allow the rank at which the low-rank method costs as much as the next cheapest.
                smo_work = self._smo_work(X, y)
                max_rank = int(math.sqrt(min(smo_work, dense_work) / (2 * _NEWTON_STEPS * n)))
            elif dense_work < smo_work:
                del cholesky  # frees its memory
                dense = DenseSystem(kernel.rows(X))
                beta, intercept, _ = solve_dual(dense, y, self.C, self.epsilon, start=start)
                self.fitted_ = dense.times(beta) + intercept
                return _DualSolution("dense", beta, intercept)
            else:
                return None

    def _smo_work(self, X: np.ndarray, y: np.ndarray) -> float:
        """Estimate SMO's cost in floating-point operations, from a run on a subsample."""
        stride = max(_PILOT_MIN_STRIDE, len(y) // _PILOT_ROWS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            pilot = self._libsvm(_PILOT_MAX_ITERATIONS).fit(X[::stride], y[::stride])
        iterations = pilot.n_iter_ * (3 if pilot.n_iter_ >= _PILOT_MAX_ITERATIONS else 1)
        support_share = len(pilot.support_) / len(y[::stride])
        return len(y) ** 2 * support_share * (1000 + 1.1 * iterations)

    def _solve_by_smo(self, X: np.ndarray, y: np.ndarray) -> _DualSolution:
        """Solve with libsvm."""
        # libsvm's tolerance bounds the worst sample's error. Others' are about a quarter of that.
        solver = self._libsvm().set_params(tol=2 * _ALLOWED_ERROR * y.std() or 1e-3)
        if 2 * len(y) ** 2 <= _MAX_MATRIX_VALUES:  # libsvm builds the kernel many times slower
            solver.set_params(kernel="precomputed")
            X = GaussianKernel(X, self.sigma).rows(X)
        fitted = solver.fit(X, y)
        beta = np.zeros(len(y))
        beta[fitted.support_] = fitted.dual_coef_[0]
        return _DualSolution("smo", beta, fitted.intercept_[0])

    def _libsvm(self, max_iter: int = -1) -> SVR:
        return SVR(C=self.C, epsilon=self.epsilon, gamma=0.5 / self.sigma**2, max_iter=max_iter)
