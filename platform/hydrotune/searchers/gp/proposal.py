"""The Gaussian process's choice of the next point: the candidate of most expected improvement.

A point has one coordinate from -1 to 1 for each parameter. Most candidates are neighbours of the
best trials, and the rest are random.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from hydrotune.searchers.gp.axes import ParameterAxes
from hydrotune.searchers.gp.history import TrialHistory, point_key
from hydrotune.searchers.gp.process import Kernel, Posterior
from hydrotune.searchers.metaheuristic import reflect

# Limits on the trials that the Gaussian process sees, which bound the cost of a proposal.
_MAX_BEST_TRIALS = 100
_MAX_LATEST_TRIALS = 100
_MAX_RUNNING_TRIALS = 48
_MAX_TRIALS_FOR_KERNEL_FIT = 90

_FAILURE_NOISE = 3
"""The extra variance of a failed trial, whose failure may have nothing to do with its point."""
_FINE_SPACING = 0.05
"""A parameter is fine if it is continuous, or if its values' coordinates are closer than this."""
_LOCAL_CHANCE = 0.3
"""The chance that all of a proposal's candidates lie near the best trial.

It is multiplied by the share of the parameters that are fine.
"""

_N_LOCAL_CANDIDATES = 20
_N_RANDOM_CANDIDATES = 150
_N_NEIGHBOURS = 450
_N_PARENTS = 5


def propose(history: TrialHistory, rng: np.random.Generator, should_round: bool) -> np.ndarray:
    """Return the next point to try. It is a new point, if any candidate is.

    Args:
        history: The study's trials.
        rng: The random numbers of this proposal.
        should_round: Whether to ignore differences as small as rounding errors.
    """
    axes = history.axes
    ranks = history.ranks()
    best_first = np.argsort(ranks, kind="stable")
    kept = modelled_rows(history)
    tried = history.points[kept]
    pending = pending_points(history)

    X = axes.features(tried)
    y = ndtri(ranks[kept])  # normal scores: the ranks as quantiles of a normal distribution
    y = (y - y.mean()) / (y.std() or 1)
    extra_noise = _FAILURE_NOISE * history.failed[kept]
    rows = np.sort(rng.permutation(len(y))[:_MAX_TRIALS_FOR_KERNEL_FIT])
    kernel = Kernel.fit(
        X[rows], y[rows], axes.feature_axes, extra_noise[rows], should_round=should_round
    )
    posterior = Posterior(kernel, X, y, pending=axes.features(pending), extra_noise=extra_noise)

    parents = history.points[best_first[:_N_PARENTS]]
    candidates = axes.snapped(_candidates(parents, axes, rng))
    # A parameter that is inactive in a candidate gets NaN as its coordinate.
    masked = axes.masked(candidates, tried)
    mean, deviation = posterior.predict(axes.features(masked))
    improvement = expected_improvement(
        mean, deviation, posterior.fitted.min(), should_round=should_round
    )
    return candidates[best_new_candidate(masked, improvement, history, pending)]


def modelled_rows(history: TrialHistory) -> np.ndarray:
    """Return the indices of the points that the process sees: the best and the latest."""
    best_first = np.argsort(history.ranks(), kind="stable")
    latest = np.sort(best_first[_MAX_BEST_TRIALS:])[-_MAX_LATEST_TRIALS:]
    return np.sort([*best_first[:_MAX_BEST_TRIALS], *latest])


def pending_points(history: TrialHistory) -> np.ndarray:
    """Return the points of the latest trials that are still running."""
    running = [params for params in history.running.values() if params]
    return history.rows(running[-_MAX_RUNNING_TRIALS:])


def expected_improvement(
    mean: np.ndarray, deviation: np.ndarray, to_beat: float, *, should_round: bool
) -> np.ndarray:
    """Return how far each normally distributed value is expected to fall below `to_beat`.

    With `should_round`, return its rounded logarithm, so that rounding errors do not break ties.
    """
    z = (to_beat - mean) / deviation  # the improvement in standard deviations
    z = np.maximum(z, -30)
    improvement = deviation * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
    if should_round:
        return np.log(np.maximum(improvement, 1e-300)).round(6)
    return improvement


def best_new_candidate(
    candidates: np.ndarray, improvement: np.ndarray, history: TrialHistory, pending: np.ndarray
) -> int:
    """Return the index of the first best candidate that no trial has had, or else 0."""
    pending_keys = set(map(point_key, pending))
    for index in np.argsort(-improvement, kind="stable"):
        key = point_key(candidates[index])
        if not history.has_point(key) and key not in pending_keys:
            return int(index)
    return 0


def _candidates(parents: np.ndarray, axes: ParameterAxes, rng: np.random.Generator) -> np.ndarray:
    """Return the points to choose among. `parents` are the best trials' points, best first."""
    n_axes = len(axes.by_name)
    is_fine = axes.spacings < _FINE_SPACING
    if rng.random() < _LOCAL_CHANCE * np.mean(is_fine):
        # A process that sees only a steady slope along a parameter would keep it at its bound, and
        # never learn better. So some proposals move every fine parameter of the best trial, and
        # are chosen among few candidates.
        steps = rng.normal(size=(_N_LOCAL_CANDIDATES, n_axes)) * 10 ** rng.uniform(-1.6, -0.5)
        starts = np.where(np.isnan(parents[0]), rng.uniform(-1, 1, steps.shape), parents[0])
        return reflect(starts + steps * is_fine)
    random_points = rng.uniform(-1, 1, (_N_RANDOM_CANDIDATES, n_axes))
    return np.vstack([random_points, neighbours(parents, axes, rng)])


def neighbours(parents: np.ndarray, axes: ParameterAxes, rng: np.random.Generator) -> np.ndarray:
    """Return points that each differ from a parent in a few parameters, by steps of all sizes."""
    n_axes = parents.shape[1]
    shape = (_N_NEIGHBOURS, n_axes)
    random_points = rng.uniform(-1, 1, shape)
    # Squaring the random numbers favours the better parents.
    points = parents[(len(parents) * rng.random(_N_NEIGHBOURS) ** 2).astype(int)]
    points = np.where(np.isnan(points), random_points, points)
    step_sizes = np.maximum(10 ** rng.uniform(-2.2, -0.2, (_N_NEIGHBOURS, 1)), axes.spacings)
    moved = np.where(axes.unordered, random_points, points + step_sizes * rng.normal(size=shape))
    change_chance = rng.choice([1, 2, 4], (_N_NEIGHBOURS, 1)) / n_axes
    changed = rng.random(shape) < change_chance
    changed[np.arange(_N_NEIGHBOURS), rng.integers(n_axes, size=_N_NEIGHBOURS)] = True
    return np.where(changed, moved, points)
