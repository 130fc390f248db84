"""A primal-dual interior-point solver for support vector regression (Fine and Scheinberg 2001).

The solver takes some 10 to 30 Newton steps whatever C is, whereas libsvm slows as C grows.
It solves the dual problem, in which ' is the transpose:

    minimise  beta' K beta / 2 - y' beta + epsilon sum(alpha + alpha*)
    where     beta = alpha - alpha*,  sum(beta) = 0,  0 <= alpha, alpha* <= C

    n              the number of samples
    K              the kernel matrix, n by n
    y              the targets
    C, epsilon     the penalty on errors, and the size of error that costs nothing
    alpha, alpha*  each sample's multipliers, for lying above and below the prediction
    beta           the model's coefficients: its fitted values are K beta + bias

Each Newton step solves one linear system for dbeta and dbias, the changes in beta and the bias:

    v = K dbeta + dbias,   dbeta = h - w v,   sum(dbeta) = -excess

    v              the change in the fitted values
    w              a positive weight for each sample. W is the diagonal matrix of w.
    h              the right-hand side
    excess         the present sum(beta), which the step must cancel
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve

_SIGNS = np.array([[1.0], [-1.0]])
"""The signs of alpha and alpha* in beta."""
_GAP_TOLERANCE = 2e-3
"""The solver stops when the duality gap is under this share of the objective."""
_RESIDUAL_TOLERANCE = 1e-2
"""The largest residual of the optimality conditions at the end, relative to the targets' scale."""
_COARSENESS = 3e-3
"""Sets how rough an approximation of K the early Newton steps may use.

A larger value makes each step cheaper, but more steps are then needed.
"""
_MIN_COARSE_RANK = 64
"""K is never coarsened below this rank, where a step is cheap anyway."""
_MAX_NEWTON_STEPS = 80
_BLOCK_SAMPLES = 4096
_MAX_RANK_WITHOUT_FLOAT32 = 180
_MAX_REFINEMENTS = 6
_REFINEMENT_TOLERANCE = 1e-8
_RESTART_GAP_RATIO = 30
"""A later solve restarts from the last iterate whose gap was over this many times the goal."""

Solve = Callable[[np.ndarray, float, bool], tuple[np.ndarray, float]]
"""A function (h, excess, exactly) -> (v, dbias). Unless `exactly`, float32 accuracy will do."""


class NewtonSystem(Protocol):
    """A Newton system holds the kernel matrix K, and solves the linear system of each step."""

    def coarsen(self, unexplained: float) -> bool:
        """Switch to a cheaper approximation of K, and return whether it leaves anything out.

        The approximation may lower the mean of K's diagonal by up to `unexplained`.
        """

    def times(self, beta: np.ndarray) -> np.ndarray:
        """Return K beta."""

    def factorise(self, w: np.ndarray) -> Solve:
        """Factorise the system with the weights w, and return a function that solves it."""


class LowRankSystem:
    """This system holds K as G' G, so that a step costs about n rank^2 operations.

    G is `factor`, with `rank` rows and n columns. A coarser K uses only the leading rows of G.
    """

    def __init__(self, factor: np.ndarray) -> None:
        self._all_rows = self._rows = factor
        self._rows_float32 = (
            factor.astype(np.float32) if len(factor) > _MAX_RANK_WITHOUT_FLOAT32 else None
        )
        shares = np.einsum("ij,ij->i", factor, factor) / factor.shape[1]
        self._omitted_diagonal = np.cumsum(shares[max(_MIN_COARSE_RANK, len(factor) // 2) :][::-1])

    def coarsen(self, unexplained: float) -> bool:
        dropped = int(np.searchsorted(self._omitted_diagonal, unexplained))
        self._rows = self._all_rows[: len(self._all_rows) - dropped]
        return dropped > 0

    def times(self, beta: np.ndarray) -> np.ndarray:
        return (self._rows @ beta) @ self._rows

    def factorise(self, w: np.ndarray) -> Solve:
        rows = self._rows
        if self._rows_float32 is not None and len(rows) > _MAX_RANK_WITHOUT_FLOAT32:
            with contextlib.suppress(np.linalg.LinAlgError):
                return self._solver(
                    w, _normal_factor(self._rows_float32[: len(rows)], w), is_float32=True
                )
            self._rows_float32 = None
        return self._solver(w, _normal_factor(rows, w), is_float32=False)

    def _solver(self, w: np.ndarray, factor: np.ndarray, is_float32: bool) -> Solve:
        """Return a `Solve` from the Cholesky factor of the normal equations.

        Their unknown, `step`, is dbias followed by G dbeta.
        """
        rows = self._rows

        def times(step: np.ndarray) -> np.ndarray:
            weighted = w * (step[1:] @ rows + step[0])
            return np.append(weighted.sum(), rows @ weighted + step[1:])

        def solve(h: np.ndarray, excess: float, exactly: bool) -> tuple[np.ndarray, float]:
            rhs = np.append(h.sum() + excess, rows @ h)
            step = (
                _refined_solve(factor, times, rhs)
                if is_float32 and exactly
                else _cholesky_solve(factor, rhs)
            )
            if step is None:
                self._rows_float32 = None
                return self.factorise(w)(h, excess, exactly)
            return step[1:] @ rows + step[0], step[0]

        return solve


def _normal_factor(rows: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Return the Cholesky factor of I + G W G', with a first row and column added for the bias.

    G is `rows`, and the sums are taken in its precision.
    """
    roots, syrk = np.sqrt(w).astype(rows.dtype), blas.get_blas_funcs("syrk", [rows])
    normal = np.diag([0.0] + [1.0] * len(rows))
    for start in range(0, len(w), _BLOCK_SAMPLES):  # so that G is never copied whole
        block = slice(start, start + _BLOCK_SAMPLES)
        weighted = np.empty((len(normal), len(roots[block])), rows.dtype)
        weighted[0] = roots[block]
        np.multiply(rows[:, block], roots[block], out=weighted[1:])
        normal += syrk(1.0, weighted.T, trans=1, lower=True).T
    return cho_factor(normal.T, lower=True, overwrite_a=True, check_finite=False)[0]


def _cholesky_solve(factor: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """Solve A x = rhs for x, given the lower Cholesky factor of A."""
    return cho_solve((factor, True), rhs.astype(factor.dtype), check_finite=False).astype(float)


def _refined_solve(
    factor: np.ndarray, times: Callable[[np.ndarray], np.ndarray], rhs: np.ndarray
) -> np.ndarray | None:
    """Solve A x = rhs accurately from a float32 factor of A, or return None if that fails.

    `times(x)` is A x in float64. A float32 factor takes half the time to make, and conjugate
    gradients, with the factor as their preconditioner, remove its errors.
    """
    solution = _cholesky_solve(factor, rhs)
    residual = rhs - times(solution)
    direction = np.zeros(len(rhs))
    previous_error = math.inf
    for _ in range(_MAX_REFINEMENTS):
        correction = _cholesky_solve(factor, residual)
        error = float(residual @ correction)
        if error <= _REFINEMENT_TOLERANCE * (rhs @ solution):
            return solution + correction
        direction = correction + error / previous_error * direction
        product = times(direction)
        length = error / (direction @ product)
        solution = solution + length * direction
        residual = residual - length * product
        previous_error = error
    return None


class DenseSystem:
    """This system holds the whole of K, so that a step costs about n^3 / 3 operations.

    It factorises K + W^-1 in float32 until that proves too inaccurate, and then in float64.
    """

    def __init__(self, kernel: np.ndarray) -> None:
        self._kernel = kernel
        self._source = kernel.astype(np.float32)
        self._source[self._source < 1e-9] = 0  # smaller numbers would slow all its arithmetic
        self._work = np.empty_like(self._source)

    def coarsen(self, unexplained: float) -> bool:
        return False

    def times(self, beta: np.ndarray) -> np.ndarray:
        return self._kernel @ beta

    def factorise(self, w: np.ndarray) -> Solve:
        np.copyto(self._work, self._source)
        is_float32 = self._work.dtype == np.float32
        self._work[np.diag_indices(len(w))] += 1 / w

        def solve_matrix(rhs: np.ndarray, exactly: bool = True) -> np.ndarray:
            if not (is_float32 and exactly):
                return _cholesky_solve(factor, rhs)
            solution = _refined_solve(factor, lambda v: self.times(v) + v / w, rhs)
            if solution is None:
                raise np.linalg.LinAlgError
            return solution

        def solve(h: np.ndarray, excess: float, exactly: bool) -> tuple[np.ndarray, float]:
            try:
                without_bias = solve_matrix(h / w, exactly)
            except np.linalg.LinAlgError:
                return self._switch_to_float64(w)(h, excess, exactly)
            bias = (without_bias.sum() + excess) / per_unit_bias.sum()
            return (h - without_bias + bias * per_unit_bias) / w, bias

        try:
            factor = cho_factor(self._work.T, lower=True, overwrite_a=True, check_finite=False)[0]
            per_unit_bias = solve_matrix(np.ones(len(w)))
        except np.linalg.LinAlgError:
            if not is_float32:
                raise
            return self._switch_to_float64(w)
        return solve

    def _switch_to_float64(self, w: np.ndarray) -> Solve:
        """Switch to float64 for all later steps, and factorise again."""
        self._source = self._kernel
        self._work = np.empty_like(self._kernel)
        return self.factorise(w)


class Iterate(NamedTuple):
    """An iterate is the solver's state. Each array has a row for alpha and a row for alpha*."""

    x: np.ndarray
    """The values of alpha and alpha*."""
    slack: np.ndarray
    """C - x, which is stored separately so that it keeps its digits near the bound."""
    z: np.ndarray
    """The multipliers of the bounds x >= 0."""
    u: np.ndarray
    """The multipliers of the bounds x <= C."""
    bias: float


def solve_dual(
    system: NewtonSystem, y: np.ndarray, C: float, epsilon: float, start: Iterate | None = None
) -> tuple[np.ndarray, float, Iterate]:
    """Solve the dual problem by Mehrotra's predictor-corrector method.

    Returns:
        beta, the intercept, and an iterate from part of the way there. A later solve with a more
        accurate kernel can take that iterate as its `start`.

    Raises:
        LinAlgError: The method did not converge.
    """
    # The default start has beta = 0 and the median as its bias, and is well inside every bound.
    gradient = _SIGNS * (np.median(y) - y) + epsilon
    margin = np.abs(gradient).mean() + 1e-8
    middle = np.full((2, len(y)), C / 2)
    restart_point = start or Iterate(
        x=middle,
        slack=middle,
        z=np.maximum(gradient, 0) + margin,
        u=np.maximum(-gradient, 0) + margin,
        bias=np.median(y),
    )
    x, slack, z, u, bias = restart_point
    gap_goal = 0.0

    for _ in range(_MAX_NEWTON_STEPS):
        beta = x[0] - x[1]
        gap = np.vdot(x, z) + np.vdot(slack, u)  # the duality gap
        # Far from the solution, a rough kernel points the same way as the true one.
        may_omit = _COARSENESS * gap / (len(y) * C**2) if gap > 10 * gap_goal else 0
        coarse = system.coarsen(may_omit)
        fitted = system.times(beta)
        errors_beyond_epsilon = np.maximum(np.abs(y - fitted - bias) - epsilon, 0)
        objective = beta @ fitted / 2 + C * errors_beyond_epsilon.sum()
        residual = _SIGNS * (fitted + bias - y) + epsilon - z + u
        gap_goal = _GAP_TOLERANCE * (objective + C * margin * 1e-3)
        if (
            gap <= gap_goal
            and not coarse
            and np.abs(residual).max() <= _RESIDUAL_TOLERANCE * margin
        ):
            return beta, bias, restart_point
        if gap > _RESTART_GAP_RATIO * gap_goal:
            restart_point = Iterate(x=x, slack=slack, z=z, u=u, bias=bias)
        if gap <= 1e-6 * gap_goal:  # rounding has led the iterate off the constraints
            break

        weights = 1 / (z / x + u / slack)
        solve = system.factorise(weights.sum(axis=0))

        # The predictor aims to bring the products x z and slack u to zero. The corrector aims for
        # a common `target` instead, which is lower the further the predictor got. Below, dx, dz
        # and du are the changes in x, z and u, and g is the right-hand side for dx.
        change_xz, change_slack_u = -x * z, -slack * u
        for is_corrector in (False, True):
            g = change_xz / x - change_slack_u / slack - residual
            v, d_bias = solve(g[0] * weights[0] - g[1] * weights[1], beta.sum(), is_corrector)
            dx = (g - _SIGNS * v) * weights
            dz = (change_xz - z * dx) / x
            du = (change_slack_u + u * dx) / slack
            # Take a full step, or else stop just short of the first bound that it would cross.
            bound_ratio = max(np.max(-dx / x), np.max(dx / slack), np.max(-dz / z), np.max(-du / u))
            length = 0.995 / max(bound_ratio, 0.995)
            if not is_corrector:
                predicted_gap = np.vdot(x + length * dx, z + length * dz)
                predicted_gap += np.vdot(slack - length * dx, u + length * du)
                target = (predicted_gap / gap) ** 3 * gap / (2 * x.size)
                change_xz = change_xz + target - dx * dz
                change_slack_u = change_slack_u + target + dx * du
        x = x + length * dx
        slack = slack - length * dx
        z = z + length * dz
        u = u + length * du
        bias = bias + length * d_bias
    raise np.linalg.LinAlgError("the interior-point method did not converge")
