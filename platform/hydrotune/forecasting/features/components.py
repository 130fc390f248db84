"""The rules that choose which SSA components to keep. They see the training period alone."""

import itertools
from collections.abc import Callable

import numpy as np

from hydrotune.forecasting.configuration import Variable
from hydrotune.forecasting.evaluation.metrics import correlation
from hydrotune.forecasting.models.linear import least_squares
from hydrotune.forecasting.models.neighbours import NearestNeighbours

MOST_ENUMERATED = 12
_FILTER_SAMPLES = {"linear": 4000, "knn": 1500}

Lagged = Callable[[int, int], tuple[np.ndarray, np.ndarray]]
"""For a component and a number of lags: its training inputs, oldest first, and their targets."""


def choose_components(settings: Variable, singular_values: np.ndarray, lagged: Lagged) -> list[int]:
    everything = list(range(1, settings.window + 1))
    if settings.components:
        return [c for c in everything if c in settings.components] or everything
    if settings.leading:
        return everything[: settings.leading]
    if settings.contribution:
        reached = np.cumsum(singular_values) >= settings.contribution * singular_values.sum() * (
            1 - 1e-12
        )
        return everything[: int(np.argmax(reached)) + 1]
    if settings.correlated:
        samples = (lagged(component, 1) for component in everything)
        strengths = np.nan_to_num([correlation(target, x[:, 0]) for x, target in samples])
        return sorted(
            everything[i] for i in np.argsort(-strengths, kind="stable")[: settings.correlated]
        )
    if settings.enumerate:
        return _best_subset(everything, settings.lags, settings.enumerate, lagged)
    return everything


def _best_subset(components: list[int], lags: int, model: str, lagged: Lagged) -> list[int]:
    """Of all subsets, by a cheap model fitted on 3/4 of training and scored on the rest."""
    if len(components) > MOST_ENUMERATED:
        raise ValueError(f"`enumerate` takes a window of {MOST_ENUMERATED} at most")
    samples = [lagged(component, lags) for component in components]
    recent = slice(-_FILTER_SAMPLES[model], None)
    inputs, target = np.array([x[recent] for x, _ in samples]), samples[0][1][recent]
    cut = 3 * len(target) // 4

    def error(subset: tuple[int, ...]) -> float:
        X = inputs[np.array(subset) - 1].sum(axis=0)  # SSA is linear, so components add
        if model == "knn":
            predicted = NearestNeighbours().fit(X[:cut], target[:cut]).predict(X[cut:])
        else:
            coefficients, intercept = least_squares(X[:cut], target[:cut])
            predicted = X[cut:] @ coefficients + intercept
        return float(np.mean((predicted - target[cut:]) ** 2))

    subsets = (s for size in components for s in itertools.combinations(components, size))
    return list(min(subsets, key=error))
