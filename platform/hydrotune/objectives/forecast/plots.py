"""Plots of a forecast, and of the record behind it. `label` is the target's name with its unit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hydrotune.forecasting.evaluation.final_evaluation import Spectrum
from hydrotune.forecasting.evaluation.skill import BASELINES, cross_correlation
from hydrotune.forecasting.features.lag_selection import correlations, partial_correlations
from hydrotune.forecasting.features.windows import lagged_samples
from hydrotune.objectives.forecast.verdicts import Tested
from hydrotune.report.figures import MUTED, OBSERVED, PALETTE, PREDICTED, figure, plain

_SHOWN_STEPS = 200


def hydrograph(test: pd.DataFrame, label: str, rain: pd.Series | None, band: str) -> Figure:
    """The stretch of the test period around its largest peak, under the rain."""
    first = max(
        0, min(int(test["observed"].argmax()) - _SHOWN_STEPS // 2, len(test) - _SHOWN_STEPS)
    )
    shown = test.iloc[first : first + _SHOWN_STEPS]
    made = Figure(figsize=(9, 4.2), layout="constrained")
    if rain is None:
        axes = made.subplots()
    else:
        above, axes = made.subplots(2, sharex=True, height_ratios=[1, 3.5])
        above.fill_between(
            shown.index, rain.reindex(shown.index), step="mid", color=PALETTE[0], lw=0
        )
        above.set_ylabel(plain(rain.name).replace(" (", "\n("))
        above.set_ylim(np.nan_to_num(rain.reindex(shown.index).max()) * 1.05 or 1, 0)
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
    return made


def fit_and_lag(test: pd.DataFrame, label: str, lead: int, step: str) -> Figure:
    made, (scatter, lag) = figure(2)
    scatter.plot(test["observed"], test["predicted"], ".", color=PREDICTED, alpha=0.4, markersize=4)
    ends = [
        test[["observed", "predicted"]].min(axis=None),
        test[["observed", "predicted"]].max(axis=None),
    ]
    scatter.plot(ends, ends, color=MUTED, lw=1)
    scatter.set(
        xlabel=plain(f"Observed {label}"),
        ylabel=plain(f"Forecast {label}"),
        title="Observed against forecast",
    )
    found = cross_correlation(test, min(lead + 5, 60))
    lag.plot(found, "o-", color=PREDICTED, markersize=4)
    lag.axvline(0, color=MUTED, lw=1)
    where = "" if found.isna().all() else f": highest at {found.idxmax()}"
    lag.set(
        xlabel=f"Forecast later than observed by ({step})",
        ylabel="Correlation",
        title=f"Cross-correlation{where}",
    )
    lag.xaxis.set_major_locator(MaxNLocator(integer=True))
    return made


def skill_by_lead(searches: Mapping[int, Tested], step: str) -> Figure:
    made, [axes] = figure(width=6.5)
    leads = list(searches)
    names = next(iter(searches.values())).scores
    for name, colour in zip(
        names, (PREDICTED, MUTED, PALETTE[2], PALETTE[0], PALETTE[3]), strict=False
    ):
        scores = [found.test("nse")[name] for found in searches.values()]
        axes.plot(leads, scores, "o-", color=colour, label="forecast" if name == "model" else name)
    low, high = np.transpose([found.skill["nse_interval"] for found in searches.values()])
    axes.vlines(leads, low, high, color=PREDICTED, alpha=0.35, lw=5, label="90% interval")
    axes.set(xlabel=f"Lead ({step})", ylabel="Test NSE", xticks=leads[:: 1 + len(leads) // 15])
    made.legend(loc="outside right upper", frameon=False)
    return made


def reliability(test: pd.DataFrame, skill: Mapping[str, Any]) -> Figure:
    made, row = figure(("quantiles" in skill) + ("thresholds" in skill), width=4.4, height=4)
    for axes in row:
        axes.plot([0, 1], [0, 1], color=MUTED, lw=1)
    if found := skill.get("quantiles"):
        points = [[own[key] for own in found] for key in ("level", "share_below")]
        row[0].plot(*points, "o-", color=PREDICTED)
        row[0].set(xlabel="Quantile", ylabel="Share of observations at or below it")
    for own, colour in zip(skill.get("thresholds", ()), PALETTE, strict=False):
        chance = test[f"p_above_{own['threshold']:.10g}"]
        pairs = pd.DataFrame({"chance": chance, "came": test["observed"] > own["threshold"]})
        bins = pairs.groupby(np.minimum(chance * 5 // 1, 4))
        row[-1].plot(
            *bins.mean().to_numpy().T, "o-", color=colour, label=f"above {own['threshold']:g}"
        )
        for (x, y), count in zip(bins.mean().to_numpy(), bins.size(), strict=True):
            row[-1].annotate(
                count, (x, y), (5, -9), textcoords="offset points", color=colour, size=8
            )
        row[-1].set(xlabel="Chance that was forecast", ylabel="Share that came true (and steps)")
        row[-1].legend(frameon=False)
    return made


def skill_across_stations(scores: pd.DataFrame, lead: int) -> Figure:
    """`scores` has each forecast's test NSE, and the `gain`, in a row for each station."""
    made, (spread, gains) = figure(2)
    colours = (PREDICTED, MUTED, PALETTE[2], PALETTE[0])
    for name, colour in zip(("model", *BASELINES), colours, strict=True):
        spread.ecdf(scores[name], color=colour, label="forecast" if name == "model" else name)
    spread.set(xlabel="Test NSE", ylabel="Share of stations at or below", title=f"Lead {lead}")
    spread.set_xlim(max(-0.5, spread.get_xlim()[0]), 1)
    spread.legend(frameon=False)
    gains.hist(scores["gain"].clip(-0.5, 0.5), bins=30, color=PREDICTED)
    gains.axvline(0, color=OBSERVED, lw=1)
    gains.yaxis.set_major_locator(MaxNLocator(integer=True))
    gains.set(xlabel="NSE gained over the station's best baseline", ylabel="Stations")
    return made


def spectrum(name: str, found: Spectrum, unit: str) -> Figure:
    made, (values, errors) = figure(2, height=3.2)
    numbers = np.arange(1, len(found.singular_values) + 1)
    shares = 100 * np.array(found.singular_values) / (sum(found.singular_values) or 1)
    kept = np.isin(numbers, found.kept)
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
        list(map(int, found.rmse_by_count)),
        list(found.rmse_by_count.values()),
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
    return made


def autocorrelation(training: np.ndarray, step: str) -> Figure:
    made, row = figure(2, height=3)
    lags = 30
    while len((samples := lagged_samples(training, training, lags, 1))[1]) < 3 * lags and lags > 1:
        lags //= 2
    band = 1.96 / np.sqrt(len(samples[1]))
    for axes, name, function in zip(
        row, ("ACF", "PACF"), (correlations, partial_correlations), strict=True
    ):
        axes.bar(np.arange(1, lags + 1), function(*samples), color=PALETTE[0], width=0.6)
        axes.axhspan(-band, band, color=MUTED, alpha=0.25, lw=0)
        axes.set(xlabel=f"Lag ({step})", ylabel=name)
    return made
