"""Scores of a forecast. In the formulas o is observed, p predicted, and sums run over samples."""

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
    "pbias": "minimize",  # its size: see `goal_metric`
}
ALIASES = {"ce": "nse", "ns": "nse", "cc": "r", "correlation": "r", "persistence_index": "pi"}


def goal_metric(name: str) -> str:
    """The metric that is optimised when `name` is the objective."""
    return "abs_pbias" if name == "pbias" else name


def scores(observed: np.ndarray, predicted: np.ndarray, last: np.ndarray) -> dict[str, float]:
    """Every metric. `last` holds the observation at each forecast's origin."""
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


def rmse(observed: np.ndarray, predicted: np.ndarray) -> float:
    """sqrt(mean((o - p)^2))"""
    return math.sqrt(np.mean((observed - predicted) ** 2))


def mae(observed: np.ndarray, predicted: np.ndarray) -> float:
    """mean(|o - p|)"""
    return float(np.mean(np.abs(observed - predicted)))


def nse(observed: np.ndarray, predicted: np.ndarray) -> float:
    """1 - sum((o - p)^2) / sum((o - mean(o))^2): Nash-Sutcliffe efficiency, also CE or NS."""
    return 1 - _ratio(np.mean((observed - predicted) ** 2), np.var(observed))


def persistence_index(observed: np.ndarray, predicted: np.ndarray, last: np.ndarray) -> float:
    """1 - sum((o - p)^2) / sum((o - last)^2): above 0 where the forecast beats persistence."""
    return 1 - _ratio(np.sum((observed - predicted) ** 2), np.sum((observed - last) ** 2))


def nmse(observed: np.ndarray, predicted: np.ndarray) -> float:
    """mean((o - p)^2) / s^2, where s^2 = sum((o - mean(o))^2) / (n - 1)."""
    return (1 - nse(observed, predicted)) * (len(observed) - 1) / len(observed)


def correlation(observed: np.ndarray, predicted: np.ndarray) -> float:
    """Pearson's r. A constant forecast gets 0."""
    if np.ptp(predicted) == 0:
        return 0.0
    covariance = np.mean((observed - observed.mean()) * (predicted - predicted.mean()))
    return _ratio(covariance, observed.std() * predicted.std())


def kge(observed: np.ndarray, predicted: np.ndarray) -> float:
    """1 - sqrt((r - 1)^2 + (sd(p) / sd(o) - 1)^2 + (mean(p) / mean(o) - 1)^2): Kling-Gupta."""
    spread = _ratio(predicted.std(), observed.std())
    volume = _ratio(predicted.mean(), observed.mean())
    return 1 - math.hypot(correlation(observed, predicted) - 1, spread - 1, volume - 1)


def percent_bias(observed: np.ndarray, predicted: np.ndarray) -> float:
    """100 sum(p - o) / sum(o): positive where the forecast is too high."""
    return 100 * _ratio(np.sum(predicted - observed), np.sum(observed))


def _ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator else math.nan
