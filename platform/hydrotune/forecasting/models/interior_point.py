"""A primal-dual interior-point method for the SVR dual, after Fine and Scheinberg (2001).

    minimise  beta' K beta / 2 - y' beta + epsilon sum(alpha + alpha*)
    where     beta = alpha - alpha*,  sum(beta) = 0,  0 <= alpha, alpha* <= C

It takes some 10 to 30 Newton steps whatever C is, where SMO slows as C grows.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve

_SIGNS = np.array([[1.0], [-1.0]])
_GAP = 2e-3
_COARSENESS = 3e-3  # any coarser, and the steps gained in cost are lost in number
_DRIFT = 1e-2
_FEWEST_ROWS = 64  # under this, a step is cheap at any rank
_MOST_STEPS = 80
_BLOCK_SAMPLES = 4096

Solve = Callable[[np.ndarray, float], tuple[np.ndarray, float]]


class NewtonSystem(Protocol):
    def coarsen(self, unexplained: float) -> bool:
        """From now on K may leave this much of its diagonal out. Says whether it leaves any."""

    def times(self, beta: np.ndarray) -> np.ndarray:
        """K beta"""

    def factorise(self, w: np.ndarray) -> Solve:
        """Gives solve(h, excess) -> (v, db), where v = K dbeta + db, dbeta = h - w v and
        sum(dbeta) = -excess."""


class LowRankSystem:
    """K = G' G, so a step costs n rank^2. A coarser K is the leading rows of G."""

    def __init__(self, factor: np.ndarray) -> None:
        self._whole = self._rows = factor
        shares = np.einsum("ij,ij->i", factor, factor) / factor.shape[1]
        self._left_out = np.cumsum(shares[max(_FEWEST_ROWS, len(factor) // 2) :][::-1])

    def coarsen(self, unexplained: float) -> bool:
        dropped = int(np.searchsorted(self._left_out, unexplained))
        self._rows = self._whole[: len(self._whole) - dropped]
        return dropped > 0

    def times(self, beta: np.ndarray) -> np.ndarray:
        return (self._rows @ beta) @ self._rows

    def factorise(self, w: np.ndarray) -> Solve:
        rows, roots = self._rows, np.sqrt(w)
        normal = np.asfortranarray(np.diag([0.0] + [1.0] * len(rows)))  # the first is the bias
        for start in range(0, len(w), _BLOCK_SAMPLES):  # so that G is never copied whole
            block = slice(start, start + _BLOCK_SAMPLES)
            weighted = np.empty((len(normal), len(roots[block])))
            weighted[0] = roots[block]
            np.multiply(rows[:, block], roots[block], out=weighted[1:])
            normal = blas.dsyrk(1.0, weighted.T, 1.0, normal, trans=1, lower=True, overwrite_c=True)
        factor = cho_factor(normal, lower=True, overwrite_a=True, check_finite=False)

        def solve(h: np.ndarray, excess: float) -> tuple[np.ndarray, float]:
            step = cho_solve(factor, np.append(h.sum() + excess, rows @ h), check_finite=False)
            return step[1:] @ rows + step[0], step[0]

        return solve


class DenseSystem:
    """The whole kernel matrix, so a step costs n^3 / 3."""

    def __init__(self, kernel: np.ndarray) -> None:
        self._kernel = kernel
        self._work = np.empty_like(kernel)

    def coarsen(self, unexplained: float) -> bool:
        return False

    def times(self, beta: np.ndarray) -> np.ndarray:
        return self._kernel @ beta

    def factorise(self, w: np.ndarray) -> Solve:
        np.copyto(self._work, self._kernel)
        self._work[np.diag_indices(len(w))] += 1 / w
        factor = cho_factor(self._work.T, lower=True, overwrite_a=True, check_finite=False)
        for_bias = cho_solve(factor, np.ones(len(w)), check_finite=False)

        def solve(h: np.ndarray, excess: float) -> tuple[np.ndarray, float]:
            free = cho_solve(factor, h / w, check_finite=False)
            bias = (free.sum() + excess) / for_bias.sum()
            return (h - free + bias * for_bias) / w, bias

        return solve


def solve_dual(
    system: NewtonSystem, y: np.ndarray, C: float, epsilon: float
) -> tuple[np.ndarray, float]:
    """beta and the intercept, by Mehrotra's predictor and corrector.

    Raises LinAlgError if it does not converge.
    """
    bias = float(np.median(y))
    x = np.full((2, len(y)), C / 2)  # alpha and alpha*
    room = x.copy()  # C - x, kept apart so that it keeps its digits near the bound
    pull = _SIGNS * (bias - y) + epsilon
    margin = np.abs(pull).mean() + 1e-8
    z, u = np.maximum(pull, 0) + margin, np.maximum(-pull, 0) + margin  # the bounds' multipliers
    enough = 0.0

    for _ in range(_MOST_STEPS):
        beta = x[0] - x[1]
        gap = np.vdot(x, z) + np.vdot(room, u)
        # Far from the solution, a rough kernel points the same way as the true one.
        coarse = system.coarsen(_COARSENESS * gap / (len(y) * C**2) if gap > 10 * enough else 0)
        fitted = system.times(beta)
        objective = beta @ fitted / 2 + C * np.maximum(np.abs(y - fitted - bias) - epsilon, 0).sum()
        residual = _SIGNS * (fitted + bias - y) + epsilon - z + u
        enough = _GAP * (objective + C * margin * 1e-3)
        if gap <= enough and not coarse and np.abs(residual).max() <= _DRIFT * margin:
            return beta, bias
        if gap <= 1e-6 * enough:  # rounding has led it off the constraints
            break
        give = 1 / (z / x + u / room)
        solve = system.factorise(give.sum(axis=0))

        centre_z, centre_u = -x * z, -room * u
        for is_corrector in (False, True):
            g = centre_z / x - centre_u / room - residual
            v, d_bias = solve(g[0] * give[0] - g[1] * give[1], beta.sum())
            dx = (g - _SIGNS * v) * give
            dz, du = (centre_z - z * dx) / x, (centre_u + u * dx) / room
            fastest = max(np.max(-dx / x), np.max(dx / room), np.max(-dz / z), np.max(-du / u))
            length = 0.995 / max(fastest, 0.995)
            if not is_corrector:
                reached = np.vdot(x + length * dx, z + length * dz)
                reached += np.vdot(room - length * dx, u + length * du)
                target = (reached / gap) ** 3 * gap / (2 * x.size)
                centre_z, centre_u = centre_z + target - dx * dz, centre_u + target + dx * du
        x, room = x + length * dx, room - length * dx
        z, u, bias = z + length * dz, u + length * du, bias + length * d_bias
    raise np.linalg.LinAlgError("the interior-point method did not converge")
