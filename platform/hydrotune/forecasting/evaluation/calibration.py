"""Scores a forecast's intervals, quantiles and flood probabilities against what was observed.

In the formulas, o is an observed value, and a mean runs over all forecasts.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting.evaluation.onsets import count_onsets
from hydrotune.forecasting.uncertainty import ABOVE_PREFIX, BELOW_PREFIX, ProbabilitySpec

WARNING_PROBABILITY = 0.5
"""A forecast counts as a flood warning if it gives the threshold at least this probability."""
THRESHOLD_KEYS = ("thresholds", "thresholds_below")


def calibration(table: pd.DataFrame, wanted: ProbabilitySpec) -> dict[str, Any]:
    """Return the scores of the intervals in `table`, and of any quantiles and thresholds.

    `table` has the columns observed, predicted, lower and upper, and a column for each quantile
    and threshold in `wanted`.

    The keys of the result are stored in the output folder:

    - `coverage` is the share of the observations with lower <= o <= upper.
    - `coverage_highest_tenth` is the same share, for the highest tenth of the forecasts.
    - `interval_score` is mean(upper - lower + 2 d / (1 - c)), where c is the coverage that is
      wanted and d is the distance from o to the interval. Lower is better.
    - `quantiles`, `thresholds` and `thresholds_below` have an entry for each one that is wanted.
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
    for key, columns in threshold_groups(wanted).items():
        scores[key] = [
            {"threshold": threshold}
            | _score_threshold(table[column], is_beyond(observed, column, threshold))
            | {"column": column}
            for column, threshold in columns.items()
        ]
    return scores


def threshold_groups(wanted: ProbabilitySpec) -> dict[str, dict[str, float]]:
    """Return the thresholds by column, under those of `THRESHOLD_KEYS` that have any."""
    groups = dict(
        zip(THRESHOLD_KEYS, (wanted.threshold_columns, wanted.below_columns), strict=True)
    )
    known = {
        key: {column: value for column, value in columns.items() if not np.isnan(value)}
        for key, columns in groups.items()
    }
    return {key: columns for key, columns in known.items() if columns}


def is_beyond(observed: Any, column: str, threshold: float) -> Any:
    """Return whether each observation is the event whose chance a column gives."""
    return observed <= threshold if column.startswith(BELOW_PREFIX) else observed > threshold


def threshold_column(entry: Mapping[str, Any]) -> str:
    """Return the column whose scores an entry has. Release 0.2.0 stored only the threshold."""
    return entry.get("column") or f"{ABOVE_PREFIX}{entry['threshold']:.10g}"


def reliability_bins(chance: pd.Series, happened: pd.Series) -> pd.DataFrame:
    """Return the mean `chance`, the `share` that came true and the `count`, in five equal bins."""
    bins = pd.DataFrame({"chance": chance, "share": happened}).groupby(
        np.minimum(chance * 5 // 1, 4)
    )
    return bins.mean().assign(count=bins.size())


def _score_quantile(observed: pd.Series, quantile: pd.Series, level: float) -> dict[str, float]:
    """Return the share of the observations below a forecast quantile q, and its pinball loss.

    pinball loss = mean(max(level (o - q), (level - 1) (o - q))). Lower is better.
    """
    error = observed - quantile
    pinball_loss = float(np.maximum(level * error, (level - 1) * error).mean())
    # An observation that equals its quantile, as 0 does at a dry step, may count on either side.
    share_below = float(np.clip(level, (error < 0).mean(), (error <= 0).mean()))
    return {"level": level, "share_below": share_below, "score": pinball_loss}


def _score_threshold(probability: pd.Series, happened: pd.Series) -> dict[str, Any]:
    """Return the counts of steps with right and wrong warnings, and the Brier score.

    Brier score = mean((probability - e)^2), where e is 1 if the event happened and otherwise 0.
    """
    warned = probability >= WARNING_PROBABILITY
    return {
        "hits": int((happened & warned).sum()),
        "misses": int((happened & ~warned).sum()),
        "false_alarms": int((~happened & warned).sum()),
        "brier_score": float(((probability - happened) ** 2).mean()),
    }


def with_onsets(
    scores: dict[str, Any], table: pd.DataFrame, observed: pd.Series, lead: int
) -> dict[str, Any]:
    """Return the `scores` of `calibration`, with the counts of onsets for each threshold.

    `table` also has the column `time`, and `observed` has the target at every step, by time.
    """
    steps = observed.index.get_indexer(pd.DatetimeIndex(table["time"]))

    def with_counts(entry: dict[str, Any]) -> dict[str, Any]:
        happened = is_beyond(observed.to_numpy(), entry["column"], entry["threshold"])
        is_warning = table[entry["column"]].to_numpy() >= WARNING_PROBABILITY
        return entry | count_onsets(happened, steps, is_warning, lead)

    keys = [key for key in THRESHOLD_KEYS if key in scores]
    return scores | {key: [with_counts(entry) for entry in scores[key]] for key in keys}
