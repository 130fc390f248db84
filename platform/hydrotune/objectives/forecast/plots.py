"""The report's plots of a forecast, and of the record behind it.

Several functions take the same arguments: `test` has the predictions and observations of the test
period, `label` is the target's name with its unit, and `step` is a word such as "days". `lead` is
how many of those steps the forecast looks ahead.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hydrotune.forecasting.evaluation.calibration import (
    THRESHOLD_KEYS,
    is_beyond,
    reliability_bins,
    threshold_column,
)
from hydrotune.forecasting.evaluation.final_evaluation import Spectrum
from hydrotune.forecasting.evaluation.skill import BASELINES, cross_correlation
from hydrotune.forecasting.features.lag_selection import correlations, partial_correlations
from hydrotune.forecasting.features.windows import lagged_samples
from hydrotune.forecasting.uncertainty import BELOW_PREFIX
from hydrotune.objectives.forecast.verdicts import WinnerScores
from hydrotune.report.figures import MUTED, OBSERVED, PALETTE, PREDICTED, figure, plain

_HYDROGRAPH_STEPS = 200
_FORECAST_COLOURS = (PREDICTED, MUTED, PALETTE[2], PALETTE[0], PALETTE[3])
"""The colours of the model, of the three baselines, and of the model without future inputs."""


def hydrograph(test: pd.DataFrame, label: str, rain: pd.Series | None, band: str) -> Figure:
    """Plot the test period around its largest peak, with any rain in a panel above it.

    `band` is the legend's label for the prediction interval.
    """
    peak = int(test["observed"].argmax())
    first = max(0, min(peak - _HYDROGRAPH_STEPS // 2, len(test) - _HYDROGRAPH_STEPS))
    shown = test.iloc[first : first + _HYDROGRAPH_STEPS]
    fig = Figure(figsize=(9, 4.2), layout="constrained")
    if rain is None:
        axes = fig.subplots()
    else:
        above, axes = fig.subplots(2, sharex=True, height_ratios=[1, 3.5])
        rain = rain.reindex(shown.index)
        above.fill_between(shown.index, rain, step="mid", color=PALETTE[0], lw=0)
        above.set_ylabel(plain(rain.name).replace(" (", "\n("))
        above.set_ylim(np.nan_to_num(rain.max()) * 1.05 or 1, 0)  # rain hangs from the top
        above.spines[["bottom", "right"]].set_visible(False)
    axes.fill_between(
        shown.index, shown["lower"], shown["upper"], color=PREDICTED, alpha=0.2, lw=0, label=band
    )
    axes.plot(shown["observed"], color=OBSERVED, lw=1.3, label="observed")
    axes.plot(shown["predicted"], color=PREDICTED, lw=1.3, label="forecast")
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    axes.set(xlabel="Time", ylabel=plain(label), xmargin=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    return fig


def fit_and_lag(test: pd.DataFrame, label: str, lead: int, step: str) -> Figure:
    """Plot forecasts against observations, and their correlation when shifted in time."""
    fig, (scatter, lag) = figure(2)
    scatter.plot(test["observed"], test["predicted"], ".", color=PREDICTED, alpha=0.4, markersize=4)
    both = test[["observed", "predicted"]]
    ends = [both.min(axis=None), both.max(axis=None)]
    scatter.plot(ends, ends, color=MUTED, lw=1)
    scatter.set(
        xlabel=plain(f"Observed {label}"),
        ylabel=plain(f"Forecast {label}"),
        title="Observed against forecast",
    )
    correlation = cross_correlation(test, min(lead + 5, 60))
    lag.plot(correlation, "o-", color=PREDICTED, markersize=4)
    lag.axvline(0, color=MUTED, lw=1)
    where = "" if correlation.isna().all() else f": highest at {correlation.idxmax()}"
    lag.set(
        xlabel=f"Forecast later than observed by ({step})",
        ylabel="Correlation",
        title=f"Cross-correlation{where}",
    )
    lag.xaxis.set_major_locator(MaxNLocator(integer=True))
    return fig


def skill_by_lead(winners: Mapping[int, WinnerScores], step: str) -> Figure:
    """Plot the test NSE of the winners and baselines against the lead. `winners` is by lead."""
    fig, [axes] = figure(width=6.5)
    leads = list(winners)
    names = dict.fromkeys(["model", *BASELINES, *winners[max(leads)].scores])
    for name, colour in zip(names, _FORECAST_COLOURS, strict=False):
        scores = [winner.test("nse").get(name, np.nan) for winner in winners.values()]
        if np.isnan(scores).all():
            continue
        axes.plot(leads, scores, "o-", color=colour, label="forecast" if name == "model" else name)
    low, high = np.transpose([winner.skill["nse_interval"] for winner in winners.values()])
    axes.vlines(leads, low, high, color=PREDICTED, alpha=0.35, lw=5, label="90% interval")
    axes.set(xlabel=f"Lead ({step})", ylabel="Test NSE", xticks=leads[:: 1 + len(leads) // 15])
    fig.legend(loc="outside right upper", frameon=False)
    return fig


def reliability(test: pd.DataFrame, skill: Mapping[str, Any]) -> Figure:
    """Plot how often quantiles held, and how often thresholds were exceeded as forecast."""
    thresholds = [entry for key in THRESHOLD_KEYS for entry in skill.get(key, ())]
    n_panels = ("quantiles" in skill) + bool(thresholds)
    fig, panels = figure(n_panels, width=4.4, height=4)
    for axes in panels:
        axes.plot([0, 1], [0, 1], color=MUTED, lw=1)
    if quantiles := skill.get("quantiles"):
        levels = [quantile["level"] for quantile in quantiles]
        shares_below = [quantile["share_below"] for quantile in quantiles]
        panels[0].plot(levels, shares_below, "o-", color=PREDICTED)
        panels[0].set(xlabel="Quantile", ylabel="Share of observations at or below it")
    for entry, colour in zip(thresholds, PALETTE, strict=False):
        _draw_exceedances(panels[-1], test, entry, colour)
    return fig


def _draw_exceedances(axes: Any, test: pd.DataFrame, entry: dict[str, Any], colour: str) -> None:
    """Draw the share of steps beyond a threshold against the chance that was forecast."""
    column, threshold = threshold_column(entry), entry["threshold"]
    bins = reliability_bins(test[column], is_beyond(test["observed"], column, threshold))
    points = bins[["chance", "share"]].to_numpy()
    side = "below" if column.startswith(BELOW_PREFIX) else "above"
    axes.plot(points[:, 0], points[:, 1], "o-", color=colour, label=f"{side} {threshold:.6g}")
    for (x, y), count in zip(points, bins["count"], strict=True):
        axes.annotate(count, (x, y), (5, -9), textcoords="offset points", color=colour, size=8)
    axes.set(xlabel="Chance that was forecast", ylabel="Share that came true (and steps)")
    axes.legend(frameon=False)


def skill_across_stations(scores: pd.DataFrame, lead: int) -> Figure:
    """Plot the distribution over stations of test NSE, and of the gain over the best baseline.

    `scores` has a row for each station, with each forecast's test NSE and the `gain`.
    """
    fig, (nse, gains) = figure(2)
    for name, colour in zip(("model", *BASELINES), _FORECAST_COLOURS, strict=False):
        if scores[name].notna().any():
            nse.ecdf(scores[name], color=colour, label="forecast" if name == "model" else name)
    nse.set(xlabel="Test NSE", ylabel="Share of stations at or below", title=f"Lead {lead}")
    nse.set_xlim(max(-0.5, nse.get_xlim()[0]), 1)
    nse.legend(frameon=False)
    gains.hist(scores["gain"].clip(-0.5, 0.5), bins=30, color=PREDICTED)
    gains.axvline(0, color=OBSERVED, lw=1)
    gains.yaxis.set_major_locator(MaxNLocator(integer=True))
    gains.set(xlabel="NSE gained over the station's best baseline", ylabel="Stations")
    return fig


def spectrum(name: str, ssa: Spectrum, unit: str) -> Figure:
    """Plot a variable's singular spectrum (SSA), and the error by number of components kept."""
    fig, (values, errors) = figure(2, height=3.2)
    numbers = np.arange(1, len(ssa.singular_values) + 1)
    shares = 100 * np.array(ssa.singular_values) / (sum(ssa.singular_values) or 1)
    kept = np.isin(numbers, ssa.kept)
    for which, colour, label in ((kept, PREDICTED, "kept"), (~kept, MUTED, "dropped")):
        if which.any():
            values.bar(numbers[which], shares[which], color=colour, label=label)
    values.set(
        xlabel="Component",
        ylabel="Share of singular values (%)",
        title=plain(f"Spectrum of {name}"),
    )
    values.legend(frameon=False)
    errors.plot(
        list(map(int, ssa.rmse_by_count)),
        list(ssa.rmse_by_count.values()),
        "o-",
        color=PALETTE[0],
        markersize=4,
    )
    errors.set(
        xlabel="Leading components kept",
        ylabel=plain(f"Validation RMSE ({unit})"),
        title="Error of a linear model",
    )
    for axes in (values, errors):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return fig


def autocorrelation(training: np.ndarray, step: str) -> Figure:
    """Plot the autocorrelation (ACF) and partial autocorrelation (PACF) of the training target."""
    fig, panels = figure(2, height=3)
    lags = 30
    past, present = lagged_samples(training, training, lags, 1)
    while len(present) < 3 * lags and lags > 1:  # a short record supports fewer lags
        lags //= 2
        past, present = lagged_samples(training, training, lags, 1)
    band = 1.96 / np.sqrt(len(present))  # holds 95% of the correlations of pure noise
    functions = {"ACF": correlations, "PACF": partial_correlations}
    for axes, (name, function) in zip(panels, functions.items(), strict=True):
        axes.bar(np.arange(1, lags + 1), function(past, present), color=PALETTE[0], width=0.6)
        axes.axhspan(-band, band, color=MUTED, alpha=0.25, lw=0)
        axes.set(xlabel=f"Lag ({step})", ylabel=name)
    return fig
