"""The next point: the greatest expected improvement, among neighbours of the best and others."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from hydrotune.searchers.gp.history import History, key_of
from hydrotune.searchers.gp.process import Kernel, Posterior
from hydrotune.searchers.metaheuristic import reflect

_FINE = 0.05
_BEST, _LATEST, _FITTED, _MOST_PENDING = 100, 100, 90, 48
_DOUBT_OF_FAILURE, _LOCAL_SHARE, _FEW = 3, 0.3, 20
_ANYWHERE, _NEARBY, _PARENTS = 150, 450, 5


def propose(history: History, rng: np.random.Generator, rounds: bool) -> np.ndarray:
    axes, ranks = history.axes, history.ranks()
    order = np.argsort(ranks, kind="stable")
    # The cost stays bounded, as the process sees the best and the latest trials alone.
    kept = np.sort([*order[:_BEST], *np.sort(order[_BEST:])[-_LATEST:]])
    seen, y = history.points[kept], ndtri(ranks[kept])
    y = (y - y.mean()) / (y.std() or 1)
    X = axes.features(seen)
    pending = history.rows([*filter(None, history.running.values())][-_MOST_PENDING:])
    some = np.sort(rng.permutation(len(y))[:_FITTED])
    doubt = _DOUBT_OF_FAILURE * history.failed[kept]  # it may have had nothing to do with the point
    kernel = Kernel.fit(X[some], y[some], axes.owners, doubt[some], rounds=rounds)
    posterior = Posterior(kernel, X, y, axes.features(pending), doubt)

    parents = history.points[order[:_PARENTS]]
    if rng.random() < _LOCAL_SHARE * np.mean(axes.gaps < _FINE):
        # A process that takes a parameter for a slope would stay at its bound, and never learn
        # better. So some proposals move every fine parameter, and are chosen among few.
        steps = rng.normal(size=(_FEW, len(axes.each))) * 10 ** rng.uniform(-1.6, -0.5)
        candidates = np.where(np.isnan(parents[0]), rng.uniform(-1, 1, steps.shape), parents[0])
        candidates = reflect(candidates + steps * (axes.gaps < _FINE))
    else:
        anywhere = rng.uniform(-1, 1, (_ANYWHERE, len(axes.each)))
        candidates = np.vstack([anywhere, _neighbours(parents, history, rng)])
    candidates = axes.snapped(candidates)
    masked = axes.masked(candidates, seen)
    mean, deviation = posterior.predict(axes.features(masked))
    best = posterior.fitted.min()
    z = (best - mean) / deviation
    z = np.maximum(z, -30)
    improvement = deviation * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
    if rounds:  # the first of several equally good candidates then wins
        improvement = np.log(np.maximum(improvement, 1e-300)).round(6)
    taken = set(map(key_of, pending))
    for index in np.argsort(-improvement, kind="stable"):
        if not (history.has(key := key_of(masked[index])) or key in taken):
            return candidates[index]
    return candidates[0]


def _neighbours(parents: np.ndarray, history: History, rng: np.random.Generator) -> np.ndarray:
    """Each differs from one of the `parents` in a few parameters, by steps of every size."""
    axes, shape = history.axes, (_NEARBY, parents.shape[1])
    anywhere = rng.uniform(-1, 1, shape)
    points = parents[(len(parents) * rng.random(_NEARBY) ** 2).astype(int)]
    points = np.where(np.isnan(points), anywhere, points)
    sizes = np.maximum(10 ** rng.uniform(-2.2, -0.2, (_NEARBY, 1)), axes.gaps)
    moved = np.where(axes.unordered, anywhere, points + sizes * rng.normal(size=shape))
    share = rng.choice([1, 2, 4], (_NEARBY, 1)) / shape[1]
    changed = rng.random(shape) < share
    changed[np.arange(_NEARBY), rng.integers(shape[1], size=_NEARBY)] = True
    return np.where(changed, moved, points)
