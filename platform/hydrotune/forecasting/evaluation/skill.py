"""Measures how certain a test score is, and how well the largest floods were forecast.

A forecast's errors come in runs, so they are not independent. The statistical methods here
therefore resample whole blocks of consecutive steps. Their seed is fixed, so results repeat.

NSE is the Nash-Sutcliffe efficiency. metrics.py has its formula, and the persistence index's.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting.evaluation import metrics
from hydrotune.forecasting.evaluation.calibration import calibration
from hydrotune.forecasting.evaluation.floods import largest_floods
from hydrotune.forecasting.uncertainty import ProbabilitySpec

BASELINES = ("persistence", "climatology", "linear")
"""The names of the simple forecasts that every model is compared with.

A simulation (lead 0) has no persistence.
"""
WITHOUT_AHEAD = "without_ahead"
WITHOUT_WEATHER = "without_weather"
WITHOUT_FUTURE_INPUTS = (WITHOUT_AHEAD, WITHOUT_WEATHER)
"""The names of one more baseline: the same model, fitted again without its future inputs.

The first name is used if the user supplies any future values (`ahead`), and the second if they all
come from weather forecasts.
"""

_BOOTSTRAP_RESAMPLES = 1000
_BOOTSTRAP_LEVELS = (0.05, 0.95)
_SIGN_FLIP_RESAMPLES = 10_000
_LOW_SCORE_RESAMPLES = 200
_LOW_SCORE_LEVEL = 0.025
_MAX_PEAKS = 8


def skill(test: pd.DataFrame, wanted: ProbabilitySpec | None = None) -> dict[str, Any]:
    """Return 90% confidence intervals of the test NSE and of its gain over the best baseline.

    `test` has the test period's rows of the predictions table. The confidence intervals come from
    a block bootstrap. The result also has the `calibration` scores of the interval, quantiles and
    thresholds in `wanted`.
    """
    observed = test["observed"].to_numpy()
    baselines = [name for name in BASELINES if test[name].notna().any()]
    squared_errors = {
        name: (test[name].to_numpy() - observed) ** 2 for name in ("predicted", *baselines)
    }
    best_baseline = min(baselines, key=lambda name: squared_errors[name].sum())
    block_steps = _block_steps(len(observed))

    # NSE = 1 - squared error / variation, and both can be had from sums over a resample.
    centred = observed - observed.mean()
    terms = [squared_errors["predicted"], squared_errors[best_baseline], centred, centred**2]
    model_error, baseline_error, total, total_of_squares = _bootstrap_sums(terms, block_steps)
    resampled_steps = len(observed) // block_steps * block_steps
    variation = total_of_squares - total**2 / resampled_steps
    varies = variation > 1e-12 * max(total_of_squares.max(), 1e-300)

    def interval_of_ratio(numerators: np.ndarray) -> list[float]:
        if not varies.any():
            return [np.nan, np.nan]
        return np.quantile(numerators[varies] / variation[varies], _BOOTSTRAP_LEVELS).tolist()

    return {
        "nse_interval": interval_of_ratio(variation - model_error),
        "best_baseline": best_baseline,
        "gain_interval": interval_of_ratio(baseline_error - model_error),
        "block_steps": block_steps,
        **calibration(test, wanted or ProbabilitySpec()),
    }


def paired_p_value(differences: np.ndarray) -> float:
    """Return the two-sided p-value of a paired test that the mean of `differences` is zero.

    The signs of whole blocks are flipped at random. The p-value is the share of those resamples
    whose sum is at least as far from zero as the real sum.
    """
    block_starts = range(0, len(differences), _block_steps(len(differences)))
    block_sums = np.add.reduceat(differences, block_starts)
    signs = np.random.default_rng(0).choice((1, -1), (_SIGN_FLIP_RESAMPLES, len(block_sums)))
    signs[0] = 1  # the real signs count as one resample, so the p-value is never 0
    return float(np.mean(np.abs(signs @ block_sums) >= abs(block_sums.sum()) * (1 - 1e-9)))


def low_scores(test: pd.DataFrame, steps: int) -> dict[str, float]:
    """Return the NSE and the persistence index that are unusually low for a period of `steps`.

    Periods of that length are put together from long blocks of the `test` period. One in forty of
    them scores lower than this by chance.
    """
    observed, predicted, last = test[["observed", "predicted", "persistence"]].to_numpy().T
    block_steps = max(1, min(steps, len(test) // 8))
    shape = (_LOW_SCORE_RESAMPLES, math.ceil(steps / block_steps), 1)
    block_starts = np.random.default_rng(0).integers(len(test), size=shape)
    blocks = (block_starts + np.arange(block_steps)) % len(test)
    periods = blocks.reshape(_LOW_SCORE_RESAMPLES, -1)[:, :steps]
    scores = [metrics.scores(observed[rows], predicted[rows], last[rows]) for rows in periods]
    return pd.DataFrame(scores)[["nse", "pi"]].quantile(_LOW_SCORE_LEVEL).to_dict()


def peaks(series: pd.DataFrame, lead: int = 1) -> pd.DataFrame:
    """Return a table of the largest floods, with the forecasts made `lead` steps before.

    `series` has the columns observed and predicted, with a row for every time step.

    In the result, `predicted` is the forecast for the time of the observed peak, and `error` is its
    error in percent. `late` is the number of steps by which the forecasts of the same flood peak
    after the observations, or NaN where they have no peak of their own.
    """
    observed, predicted = series["observed"].to_numpy(), series["predicted"].to_numpy()
    rows = []
    for flood in largest_floods(observed, _MAX_PEAKS):
        height, forecast = observed[flood.peak], predicted[flood.peak]
        error = 100 * (forecast / height - 1) if height > 0 else np.nan
        delay = flood.delay_of(predicted, lead)
        rows.append([series.index[flood.peak], height, forecast, error, delay])
    return pd.DataFrame(rows, columns=["time", "observed", "predicted", "error", "late"])


def cross_correlation(series: pd.DataFrame, max_shift: int) -> pd.Series:
    """Return the correlation of the forecasts with the observations k steps earlier, by k.

    `series` has the columns observed and predicted, and k runs from `-max_shift` to `max_shift`. If
    the correlation is highest at a positive k, the forecasts lag behind the river.
    """
    shifts = range(-max_shift, max_shift + 1)
    shifted = pd.DataFrame({shift: series["observed"].shift(shift) for shift in shifts})
    with np.errstate(all="ignore"):
        return shifted.corrwith(series["predicted"])


def _block_steps(step_count: int) -> int:
    """Return the length of the blocks in which a series of this length is resampled."""
    return max(1, round(np.sqrt(step_count) / 2))


def _bootstrap_sums(series: list[np.ndarray], block_steps: int) -> np.ndarray:
    """Return a row for each of the `series`, with its sum in each resample.

    All series are resampled in the same blocks. A block that passes the end wraps to the start.
    """
    values = np.array(series)
    series_count, step_count = values.shape
    wrapped = np.hstack([np.zeros((series_count, 1)), values, values[:, :block_steps]])
    sums_before = np.cumsum(wrapped, axis=1)
    shape = (_BOOTSTRAP_RESAMPLES, step_count // block_steps)
    starts = np.random.default_rng(0).integers(step_count, size=shape)
    return (sums_before[:, starts + block_steps] - sums_before[:, starts]).sum(axis=2)
