"""Scores a forecast's intervals, quantiles and flood probabilities against what was observed.

In the formulas, o is an observed value, and a mean runs over all forecasts.
"""

from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting.uncertainty import ProbabilitySpec

WARNING_PROBABILITY = 0.5
"""A forecast counts as a flood warning if it gives the threshold at least this probability."""


def calibration(table: pd.DataFrame, wanted: ProbabilitySpec) -> dict[str, Any]:
    """Return the scores of the intervals in `table`, and of any quantiles and thresholds.

    `table` has the columns observed, predicted, lower and upper, and a column for each quantile
    and threshold in `wanted`.

    The keys of the result are stored in the output folder:

    - `coverage` is the share of the observations with lower <= o <= upper.
    - `coverage_highest_tenth` is the same share, for the highest tenth of the forecasts.
    - `interval_score` is mean(upper - lower + 2 d / (1 - c)), where c is the coverage that is
      wanted and d is the distance from o to the interval. Lower is better.
    - `quantiles` and `thresholds` have an entry for each one that is wanted.
    - `quantile_score` is the mean of the quantiles' scores.
    """
    observed, predicted = table["observed"], table["predicted"]
    lower, upper = table["lower"], table["upper"]
    distance = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    is_covered = distance == 0
    is_high = predicted >= predicted.quantile(0.9)
    penalty = 2 / (1 - wanted.coverage) * distance
    scores: dict[str, Any] = {
        "coverage": float(is_covered.mean()),
        "coverage_highest_tenth": float(is_covered[is_high].mean()),
        "interval_score": float((upper - lower + penalty).mean()),
    }
    if wanted.quantiles:
        scores["quantiles"] = [
            _score_quantile(observed, table[column], level)
            for column, level in wanted.quantile_columns.items()
        ]
        scores["quantile_score"] = float(np.mean([entry["score"] for entry in scores["quantiles"]]))
    if wanted.thresholds:
        scores["thresholds"] = [
            _score_threshold(observed, table[column], threshold)
            for column, threshold in wanted.threshold_columns.items()
        ]
    return scores


def _score_quantile(observed: pd.Series, quantile: pd.Series, level: float) -> dict[str, float]:
    """Return the share of the observations below a forecast quantile q, and its pinball loss.

    pinball loss = mean(max(level (o - q), (level - 1) (o - q))). Lower is better.
    """
    error = observed - quantile
    pinball_loss = float(np.maximum(level * error, (level - 1) * error).mean())
    # An observation that equals its quantile, as 0 does at a dry step, may count on either side.
    share_below = float(np.clip(level, (error < 0).mean(), (error <= 0).mean()))
    return {"level": level, "share_below": share_below, "score": pinball_loss}


def _score_threshold(
    observed: pd.Series, probability: pd.Series, threshold: float
) -> dict[str, float]:
    """Return the counts of right and wrong flood warnings, and the Brier score.

    Brier score = mean((probability - e)^2), where e is 1 if o > threshold and otherwise 0.
    """
    exceeded = observed > threshold
    warned = probability >= WARNING_PROBABILITY
    return {
        "threshold": threshold,
        "hits": int((exceeded & warned).sum()),
        "misses": int((exceeded & ~warned).sum()),
        "false_alarms": int((~exceeded & warned).sum()),
        "brier_score": float(((probability - exceeded) ** 2).mean()),
    }
