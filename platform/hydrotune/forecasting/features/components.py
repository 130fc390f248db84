"""Rules that choose which components of a singular spectrum analysis (SSA) to keep.

The rules are scored on the training period only. Components are numbered from 1.
"""

import itertools
from collections.abc import Callable

import numpy as np

from hydrotune.forecasting.configuration import Variable
from hydrotune.forecasting.evaluation.metrics import correlation
from hydrotune.forecasting.models.linear import least_squares
from hydrotune.forecasting.models.neighbours import NearestNeighbours

MAX_ENUMERATED_WINDOW = 12
"""The largest SSA window for which every subset of components may be tried."""
_MAX_SCORING_SAMPLES = {"linear": 4000, "knn": 1500}
"""How many of the latest training samples each kind of model uses to score a subset."""

ComponentSamples = Callable[[int, int], tuple[np.ndarray, np.ndarray]]
"""A function from a component and a number of lags to the training samples of that component.

The samples are the lagged inputs (oldest lag first) and their targets.
"""


def choose_components(
    settings: Variable, singular_values: np.ndarray, samples_of: ComponentSamples
) -> list[int]:
    """Return the components to keep, by the first of these settings that is set.

    - `components`: the listed ones.
    - `leading`: that number of the strongest ones.
    - `contribution`: the fewest leading ones whose singular values reach this share of the sum.
    - `correlated`: that number of the ones that correlate best with the target.
    - `enumerate`: the subset with which the named model, "linear" or "knn", forecasts best.

    With none of the settings, every component is kept.
    """
    all_components = list(range(1, settings.window + 1))
    if settings.components:
        listed = [component for component in all_components if component in settings.components]
        return listed or all_components
    if settings.leading:
        return all_components[: settings.leading]
    if settings.contribution:
        # The last factor lets a contribution of 1 be reached despite rounding.
        threshold = settings.contribution * singular_values.sum() * (1 - 1e-12)
        count = int(np.argmax(np.cumsum(singular_values) >= threshold)) + 1
        return all_components[:count]
    if settings.correlated:
        samples = (samples_of(component, 1) for component in all_components)
        correlations = np.nan_to_num([correlation(target, x[:, 0]) for x, target in samples])
        strongest = np.argsort(-correlations, kind="stable")[: settings.correlated]
        return sorted(all_components[index] for index in strongest)
    if settings.enumerate:
        return _best_subset(all_components, settings.lags, settings.enumerate, samples_of)
    return all_components


def _best_subset(
    components: list[int], lags: int, model: str, samples_of: ComponentSamples
) -> list[int]:
    """Return the subset of components with which a cheap model forecasts best.

    The model is fitted on the first three quarters of the samples and scored on the rest.
    """
    if len(components) > MAX_ENUMERATED_WINDOW:
        raise ValueError(
            f"`enumerate` takes a window of {MAX_ENUMERATED_WINDOW} at most, "
            f"not {len(components)}. "
            "Lower `window`, or choose the components by another rule."
        )
    samples = [samples_of(component, lags) for component in components]
    recent = slice(-_MAX_SCORING_SAMPLES[model], None)
    inputs = np.array([x[recent] for x, _ in samples])
    target = samples[0][1][recent]  # the same for every component
    n_fitting = 3 * len(target) // 4

    def error(subset: tuple[int, ...]) -> float:
        X = inputs[np.array(subset) - 1].sum(axis=0)  # SSA is linear, so components add
        if model == "knn":
            predicted = (
                NearestNeighbours().fit(X[:n_fitting], target[:n_fitting]).predict(X[n_fitting:])
            )
        else:
            coefficients, intercept = least_squares(X[:n_fitting], target[:n_fitting])
            predicted = X[n_fitting:] @ coefficients + intercept
        return float(np.mean((predicted - target[n_fitting:]) ** 2))

    subsets = (s for size in components for s in itertools.combinations(components, size))
    return list(min(subsets, key=error))
