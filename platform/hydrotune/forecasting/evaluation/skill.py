"""How sure a test score is, and how a forecast does where it matters most."""

from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting.evaluation import metrics
from hydrotune.forecasting.evaluation.calibration import calibration
from hydrotune.forecasting.evaluation.floods import largest_floods
from hydrotune.forecasting.uncertainty import ProbabilitySpec

BASELINES = ("persistence", "climatology", "linear")
WITHOUT = ("without_ahead", "without_weather")
"""The winner, fitted again without what is coming."""
_RESAMPLES, _LEVELS = 1000, (0.05, 0.95)
_PEAKS = 8


def skill(test: pd.DataFrame, wanted: ProbabilitySpec | None = None) -> dict[str, Any]:
    """Test NSE, and its gain over the best baseline, with 90% intervals by a block bootstrap.

    Errors in a record come in runs, so whole blocks of consecutive steps are resampled.
    """
    observed = test["observed"].to_numpy()
    squares = {name: (test[name].to_numpy() - observed) ** 2 for name in ("predicted", *BASELINES)}
    rival = min(BASELINES, key=lambda name: squares[name].sum())
    n, centred = len(observed), observed - observed.mean()
    length = _block_steps(n)
    terms = np.array([squares["predicted"], squares[rival], centred, centred**2])
    running = np.cumsum(np.hstack([np.zeros((4, 1)), terms, terms[:, :length]]), axis=1)
    starts = np.random.default_rng(0).integers(n, size=(_RESAMPLES, n // length))
    own, theirs, first, second = (running[:, starts + length] - running[:, starts]).sum(axis=2)
    variation = second - first**2 / (starts.shape[1] * length)
    varied = variation > 1e-12 * max(second.max(), 1e-300)

    def interval(values: np.ndarray) -> list[float]:
        ratios = values[varied] / variation[varied]
        return np.quantile(ratios, _LEVELS).tolist() if varied.any() else [np.nan, np.nan]

    return {
        "nse_interval": interval(variation - own),
        "best_baseline": rival,
        "gain_interval": interval(theirs - own),
        "block_steps": length,
        **calibration(test, wanted or ProbabilitySpec()),
    }


def chance_of_difference(differences: np.ndarray) -> float:
    """A paired test of their mean: the share of sign flips, of whole blocks, that give as much."""
    sums = np.add.reduceat(differences, range(0, n := len(differences), _block_steps(n)))
    flips = np.random.default_rng(0).choice((1, -1), (10 * _RESAMPLES, len(sums)))
    flips[0] = 1
    return float(np.mean(np.abs(flips @ sums) >= abs(sums.sum()) * (1 - 1e-9)))


def low_scores(test: pd.DataFrame, steps: int) -> dict[str, float]:
    """The NSE and the persistence index that one in forty stretches of that length, put together
    from long blocks of the test period, would fall under by chance."""
    observed, predicted, last = test[["observed", "predicted", "persistence"]].to_numpy().T
    length = max(1, min(steps, len(test) // 8))
    starts = np.random.default_rng(0).integers(len(test), size=(200, -(-steps // length), 1))
    stretches = (starts + np.arange(length)).reshape(200, -1)[:, :steps] % len(test)
    found = [metrics.scores(observed[s], predicted[s], last[s]) for s in stretches]
    return pd.DataFrame(found)[["nse", "pi"]].quantile(0.025).to_dict()


def _block_steps(steps: int) -> int:
    return max(1, round(np.sqrt(steps) / 2))


def peaks(series: pd.DataFrame, lead: int = 1) -> pd.DataFrame:
    """Return the largest floods of a regular series, with their forecasts at that `lead`.

    `predicted` is the forecast for the time of the observed peak, and `error` is its error in
    percent. `late` is the number of steps by which the forecasts of the same flood peak after the
    observations, or NaN where they have no peak of their own.
    """
    observed, predicted = series["observed"].to_numpy(), series["predicted"].to_numpy()
    rows = []
    for flood in largest_floods(observed, _PEAKS):
        height, forecast = observed[flood.peak], predicted[flood.peak]
        error = 100 * (forecast / height - 1) if height > 0 else np.nan
        rows.append(
            [series.index[flood.peak], height, forecast, error, flood.delay_of(predicted, lead)]
        )
    return pd.DataFrame(rows, columns=["time", "observed", "predicted", "error", "late"])


def cross_correlation(series: pd.DataFrame, most: int) -> pd.Series:
    """Of the forecast with the observations k steps earlier. A peak at k > 0 means that it lags."""
    shifts = range(-most, most + 1)
    shifted = pd.DataFrame({shift: series["observed"].shift(shift) for shift in shifts})
    with np.errstate(all="ignore"):
        return shifted.corrwith(series["predicted"])
