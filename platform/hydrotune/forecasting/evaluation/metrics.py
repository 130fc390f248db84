"""The metrics by which forecasts are scored, each with its formula.

In the formulas, o is an observed value, p is its forecast, and n is the number of forecasts. Sums
and means run over all of them. A metric whose denominator is zero is NaN.
"""

import math
from typing import Literal

import numpy as np

DIRECTIONS: dict[str, Literal["minimize", "maximize"]] = {
    "nse": "maximize",
    "rmse": "minimize",
    "mae": "minimize",
    "kge": "maximize",
    "pi": "maximize",
    "nmse": "minimize",
    "r": "maximize",
    "r2": "maximize",
    "pbias": "minimize",  # its absolute value: see `goal_metric`
    "lognse": "maximize",
}
"""The metrics that a search can optimise, and which way is better."""
ALIASES = {
    "ce": "nse",
    "ns": "nse",
    "cc": "r",
    "correlation": "r",
    "persistence_index": "pi",
    "log_nse": "lognse",
}
"""Other names that a user may give for those metrics."""
LOG_OFFSET_SHARE = 0.01


def goal_metric(name: str) -> str:
    """Return the metric that a search optimises when the user asks for `name`.

    The best bias is zero and not the lowest, so its absolute value is minimised.
    """
    return "abs_pbias" if name == "pbias" else name


def scores(observed: np.ndarray, predicted: np.ndarray, last: np.ndarray) -> dict[str, float]:
    """Return the usual metrics by name. `last` has the latest observation known to each forecast.

    Two have no function of their own: r2 = r^2, and abs_pbias = |pbias|. `lognse` is left out.
    """
    r = correlation(observed, predicted)
    bias = percent_bias(observed, predicted)
    return {
        "nse": nse(observed, predicted),
        "rmse": rmse(observed, predicted),
        "mae": mae(observed, predicted),
        "kge": kge(observed, predicted),
        "pi": persistence_index(observed, predicted, last),
        "nmse": nmse(observed, predicted),
        "r": r,
        "r2": r * r,
        "pbias": bias,
        "abs_pbias": abs(bias),
    }


def step_errors(metric: str, observed: np.ndarray, predicted: np.ndarray) -> np.ndarray | None:
    """Return the error of each forecast, if the metric depends on their mean alone. Else None."""
    if metric in ("nse", "rmse", "nmse", "pi"):
        return (predicted - observed) ** 2
    if metric == "mae":
        return np.abs(predicted - observed)
    if metric == "lognse":
        return (logarithms(predicted, observed) - logarithms(observed, observed)) ** 2
    return None


def rmse(observed: np.ndarray, predicted: np.ndarray) -> float:
    """Return the root mean squared error, in the unit of the observations. 0 is perfect.

    RMSE = sqrt(mean((o - p)^2))
    """
    return math.sqrt(np.mean((observed - predicted) ** 2))


def mae(observed: np.ndarray, predicted: np.ndarray) -> float:
    """Return the mean absolute error, in the unit of the observations. 0 is perfect.

    MAE = mean(|o - p|)
    """
    return float(np.mean(np.abs(observed - predicted)))


def nse(observed: np.ndarray, predicted: np.ndarray) -> float:
    """Return the Nash-Sutcliffe efficiency, which is also called CE or NS.

    NSE = 1 - sum((o - p)^2) / sum((o - mean(o))^2)

    1 is perfect, and 0 is no better than always forecasting the mean of the observations.
    """
    return 1 - _ratio(np.mean((observed - predicted) ** 2), np.var(observed))


def lognse(observed: np.ndarray, predicted: np.ndarray) -> float:
    """Return the NSE of the logarithms, which weighs low flows as much as floods.

    logNSE = NSE(ln(o + c), ln(p + c)), where the offset c = mean(o) / 100 allows for dry steps.

    A negative forecast counts as 0. The metric is NaN if an observation is negative.
    """
    if observed.min() < 0 or not observed.any():
        return math.nan
    return nse(logarithms(observed, observed), logarithms(predicted, observed))


def logarithms(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return the logarithms that `lognse` compares. The observations give the offset."""
    return np.log(np.maximum(values, 0) + LOG_OFFSET_SHARE * observed.mean())


def persistence_index(observed: np.ndarray, predicted: np.ndarray, last: np.ndarray) -> float:
    """Return the persistence index. `last` has the latest observation known to each forecast.

    PI = 1 - sum((o - p)^2) / sum((o - last)^2)

    1 is perfect, and 0 is no better than forecasting that nothing changes.
    """
    return 1 - _ratio(np.sum((observed - predicted) ** 2), np.sum((observed - last) ** 2))


def nmse(observed: np.ndarray, predicted: np.ndarray) -> float:
    """Return the mean squared error, normalised by the sample variance. 0 is perfect.

    NMSE = mean((o - p)^2) / s^2, where s^2 = sum((o - mean(o))^2) / (n - 1)
    """
    return (1 - nse(observed, predicted)) * (len(observed) - 1) / len(observed)


def correlation(observed: np.ndarray, predicted: np.ndarray) -> float:
    """Return Pearson's correlation coefficient, from -1 to 1. A constant forecast gets 0.

    r = mean((o - mean(o)) (p - mean(p))) / (sd(o) sd(p))
    """
    if np.ptp(predicted) == 0:
        return 0.0
    covariance = np.mean((observed - observed.mean()) * (predicted - predicted.mean()))
    return _ratio(covariance, observed.std() * predicted.std())


def kge(observed: np.ndarray, predicted: np.ndarray) -> float:
    """Return the Kling-Gupta efficiency, which joins correlation, variability and volume.

    KGE = 1 - sqrt((r - 1)^2 + (sd(p) / sd(o) - 1)^2 + (mean(p) / mean(o) - 1)^2)

    1 is perfect.
    """
    r = correlation(observed, predicted)
    variability_ratio = _ratio(predicted.std(), observed.std())
    volume_ratio = _ratio(predicted.mean(), observed.mean())
    return 1 - math.hypot(r - 1, variability_ratio - 1, volume_ratio - 1)


def percent_bias(observed: np.ndarray, predicted: np.ndarray) -> float:
    """Return the error in total volume, in percent. 0 is perfect.

    PBIAS = 100 sum(p - o) / sum(o)

    It is positive where the forecasts are too high. Some libraries use the opposite sign.
    """
    return 100 * _ratio(np.sum(predicted - observed), np.sum(observed))


def _ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator else math.nan
