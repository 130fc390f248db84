"""How well intervals, quantiles and the chances of a flood came true."""

from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting.uncertainty import ProbabilitySpec

WARNING_CHANCE = 0.5


def calibration(table: pd.DataFrame, wanted: ProbabilitySpec) -> dict[str, Any]:
    """The interval score is the width, plus 2 / (1 - coverage) times the distance of a miss."""
    observed, predicted = table["observed"], table["predicted"]
    missed_by = np.maximum(table["lower"] - observed, 0) + np.maximum(observed - table["upper"], 0)
    penalty = 2 / (1 - wanted.coverage) * missed_by
    found: dict[str, Any] = {
        "coverage": float((missed_by == 0).mean()),
        "coverage_highest_tenth": float(
            (missed_by == 0)[predicted >= predicted.quantile(0.9)].mean()
        ),
        "interval_score": float((table["upper"] - table["lower"] + penalty).mean()),
    }
    if levels := wanted.quantile_columns:
        found["quantiles"] = [_quantile(observed, table[name], q) for name, q in levels.items()]
        found["quantile_score"] = float(np.mean([own["score"] for own in found["quantiles"]]))
    if values := wanted.threshold_columns:
        found["thresholds"] = [_threshold(observed, table[name], v) for name, v in values.items()]
    return found


def _quantile(observed: pd.Series, forecast: pd.Series, level: float) -> dict[str, float]:
    """Its score is the pinball loss, mean(max(level (o - q), (level - 1) (o - q)))."""
    error = observed - forecast
    score = float(np.maximum(level * error, (level - 1) * error).mean())
    # A dry step equals a quantile of 0, and belongs on either side of it.
    below = float(np.clip(level, (error < 0).mean(), (error <= 0).mean()))
    return {"level": level, "share_below": below, "score": score}


def _threshold(observed: pd.Series, chance: pd.Series, value: float) -> dict[str, float]:
    came, warned = observed > value, chance >= WARNING_CHANCE
    return {
        "threshold": value,
        "hits": int((came & warned).sum()),
        "misses": int((came & ~warned).sum()),
        "false_alarms": int((~came & warned).sum()),
        "brier_score": float(((chance - came) ** 2).mean()),
    }
