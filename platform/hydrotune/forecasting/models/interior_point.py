"""A primal-dual interior-point method for the SVR dual, after Fine and Scheinberg (2001).

    minimise  beta' K beta / 2 - y' beta + epsilon sum(alpha + alpha*)
    where     beta = alpha - alpha*,  sum(beta) = 0,  0 <= alpha, alpha* <= C

It takes some 10 to 30 Newton steps whatever C is, where SMO slows as C grows.
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve

_SIGNS = np.array([[1.0], [-1.0]])
_GAP = 2e-3
_COARSENESS = 3e-3  # any coarser, and the steps gained in cost are lost in number
_DRIFT = 1e-2
_FEWEST_ROWS = 64  # under this, a step is cheap at any rank
_MOST_STEPS = 80
_BLOCK_SAMPLES = 4096

_FEWEST_FOR_SINGLE, _MOST_REFINEMENTS, _REFINED = 180, 6, 1e-8
_RESTART_GAPS = 30

Solve = Callable[[np.ndarray, float, bool], tuple[np.ndarray, float]]


class NewtonSystem(Protocol):
    def coarsen(self, unexplained: float) -> bool:
        """From now on K may leave this much of its diagonal out. Says whether it leaves any."""

    def times(self, beta: np.ndarray) -> np.ndarray:
        """K beta"""

    def factorise(self, w: np.ndarray) -> Solve:
        """Gives solve(h, excess, exactly) -> (v, db), where v = K dbeta + db, dbeta = h - w v and
        sum(dbeta) = -excess."""


class LowRankSystem:
    """K = G' G, so a step costs n rank^2. A coarser K is the leading rows of G."""

    def __init__(self, factor: np.ndarray) -> None:
        self._whole = self._rows = factor
        self._single = factor.astype(np.float32) if len(factor) > _FEWEST_FOR_SINGLE else None
        shares = np.einsum("ij,ij->i", factor, factor) / factor.shape[1]
        self._left_out = np.cumsum(shares[max(_FEWEST_ROWS, len(factor) // 2) :][::-1])

    def coarsen(self, unexplained: float) -> bool:
        dropped = int(np.searchsorted(self._left_out, unexplained))
        self._rows = self._whole[: len(self._whole) - dropped]
        return dropped > 0

    def times(self, beta: np.ndarray) -> np.ndarray:
        return (self._rows @ beta) @ self._rows

    def factorise(self, w: np.ndarray) -> Solve:
        rows = self._rows
        if self._single is not None and len(rows) > _FEWEST_FOR_SINGLE:
            with contextlib.suppress(np.linalg.LinAlgError):
                return self._solver(w, _normal_factor(self._single[: len(rows)], w), rough=True)
            self._single = None
        return self._solver(w, _normal_factor(rows, w), rough=False)

    def _solver(self, w: np.ndarray, factor: np.ndarray, rough: bool) -> Solve:
        rows = self._rows

        def times(step: np.ndarray) -> np.ndarray:
            weighted = w * (step[1:] @ rows + step[0])
            return np.append(weighted.sum(), rows @ weighted + step[1:])

        def solve(h: np.ndarray, excess: float, exactly: bool) -> tuple[np.ndarray, float]:
            wanted = np.append(h.sum() + excess, rows @ h)
            step = _refined(factor, times, wanted) if rough and exactly else _solved(factor, wanted)
            if step is None:
                self._single = None
                return self.factorise(w)(h, excess, exactly)
            return step[1:] @ rows + step[0], step[0]

        return solve


def _normal_factor(rows: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Of I + G W G', with the bias as a first row. It is summed in the precision of `rows`."""
    roots, syrk = np.sqrt(w).astype(rows.dtype), blas.get_blas_funcs("syrk", [rows])
    normal = np.diag([0.0] + [1.0] * len(rows))
    for start in range(0, len(w), _BLOCK_SAMPLES):  # so that G is never copied whole
        block = slice(start, start + _BLOCK_SAMPLES)
        weighted = np.empty((len(normal), len(roots[block])), rows.dtype)
        weighted[0] = roots[block]
        np.multiply(rows[:, block], roots[block], out=weighted[1:])
        normal += syrk(1.0, weighted.T, trans=1, lower=True).T
    return cho_factor(normal.T, lower=True, overwrite_a=True, check_finite=False)[0]


def _solved(factor: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return cho_solve((factor, True), wanted.astype(factor.dtype), check_finite=False).astype(float)


def _refined(
    factor: np.ndarray, times: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray
) -> np.ndarray | None:
    """A factor in single precision takes half the time, and conjugate gradients mend its errors.
    None if they do not."""
    found = _solved(factor, wanted)
    left, direction, before = wanted - times(found), np.zeros(len(wanted)), math.inf
    for _ in range(_MOST_REFINEMENTS):
        guess = _solved(factor, left)
        size = float(left @ guess)
        if size <= _REFINED * (wanted @ found):
            return found + guess
        direction = guess + size / before * direction
        moved = times(direction)
        length = size / (direction @ moved)
        found, left, before = found + length * direction, left - length * moved, size
    return None


class DenseSystem:
    """The whole kernel matrix, so a step costs n^3 / 3."""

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
        rough = self._work.dtype == np.float32
        self._work[np.diag_indices(len(w))] += 1 / w

        def solved(wanted: np.ndarray, exactly: bool = True) -> np.ndarray:
            if not (rough and exactly):
                return _solved(factor, wanted)
            if (found := _refined(factor, lambda v: self.times(v) + v / w, wanted)) is None:
                raise np.linalg.LinAlgError
            return found

        def solve(h: np.ndarray, excess: float, exactly: bool) -> tuple[np.ndarray, float]:
            try:
                free = solved(h / w, exactly)
            except np.linalg.LinAlgError:
                return self._in_double(w)(h, excess, exactly)
            bias = (free.sum() + excess) / for_bias.sum()
            return (h - free + bias * for_bias) / w, bias

        try:
            factor = cho_factor(self._work.T, lower=True, overwrite_a=True, check_finite=False)[0]
            for_bias = solved(np.ones(len(w)))
        except np.linalg.LinAlgError:
            if not rough:
                raise
            return self._in_double(w)
        return solve

    def _in_double(self, w: np.ndarray) -> Solve:
        self._source = self._kernel
        self._work = np.empty_like(self._kernel)
        return self.factorise(w)


class Iterate(NamedTuple):
    x: np.ndarray
    """alpha and alpha*"""
    room: np.ndarray
    """C - x, kept apart so that it keeps its digits near the bound."""
    z: np.ndarray
    u: np.ndarray
    """The bounds' multipliers."""
    bias: float


def solve_dual(
    system: NewtonSystem, y: np.ndarray, C: float, epsilon: float, start: Iterate | None = None
) -> tuple[np.ndarray, float, Iterate]:
    """beta and the intercept, by Mehrotra's predictor and corrector; and a point on the way, from
    which a solve with a finer kernel may `start`.

    Raises LinAlgError if it does not converge.
    """
    pull, middle = _SIGNS * (np.median(y) - y) + epsilon, np.full((2, len(y)), C / 2)
    margin = np.abs(pull).mean() + 1e-8
    multipliers = np.maximum(pull, 0) + margin, np.maximum(-pull, 0) + margin
    x, room, z, u, bias = midway = start or Iterate(middle, middle, *multipliers, np.median(y))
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
            return beta, bias, midway
        if gap > _RESTART_GAPS * enough:
            midway = Iterate(x, room, z, u, bias)
        if gap <= 1e-6 * enough:  # rounding has led it off the constraints
            break
        give = 1 / (z / x + u / room)
        solve = system.factorise(give.sum(axis=0))

        centre_z, centre_u = -x * z, -room * u
        for is_corrector in (False, True):
            g = centre_z / x - centre_u / room - residual
            v, d_bias = solve(g[0] * give[0] - g[1] * give[1], beta.sum(), is_corrector)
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
