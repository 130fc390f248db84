"""Describes the report's charts of a forecast, and of the record behind it.

Several functions take the same arguments: `test` has the predictions and observations of the test
period, `label` is the target's name with its unit, and `step` is a word such as "days". `lead` is
how many of those steps the forecast looks ahead.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting.evaluation.calibration import reliability_bins
from hydrotune.forecasting.evaluation.final_evaluation import Spectrum
from hydrotune.forecasting.evaluation.skill import BASELINES, cross_correlation
from hydrotune.forecasting.features.lag_selection import correlations, partial_correlations
from hydrotune.forecasting.features.windows import lagged_samples
from hydrotune.objectives.forecast.verdicts import WinnerScores
from hydrotune.report.charts import (
    MUTED,
    OBSERVED,
    PALETTE,
    PREDICTED,
    Axis,
    Chart,
    Note,
    Series,
    evenly_spaced,
    joined_lines,
)

_MAX_DOTS = 1000
_HIGHEST_DOTS = 100
_FORECAST_COLOURS = (PREDICTED, MUTED, PALETTE[2], PALETTE[0], PALETTE[3])
"""The colours of the model, of the three baselines, and of the model without future inputs."""
_DIAGONAL = Series("line", [0, 1], [0, 1], colour=MUTED, width=1)


def fit_and_lag(test: pd.DataFrame, label: str, lead: int, step: str) -> list[Chart]:
    """Show forecasts against observations, and their correlation when shifted in time."""
    both = test[["observed", "predicted"]].dropna()
    by_height = both.max(axis=1).argsort().to_numpy()
    shown = both.iloc[np.union1d(evenly_spaced(len(both), _MAX_DOTS), by_height[-_HIGHEST_DOTS:])]
    ends = [both.min(axis=None), both.max(axis=None)]
    fit = Chart(
        Axis(f"Observed {label}"),
        Axis(f"Forecast {label}"),
        [
            Series("line", ends, ends, colour=MUTED, width=1),
            Series("dots", shown["observed"], shown["predicted"], "", PREDICTED, 4, opacity=0.4),
        ],
        "Observed against forecast",
    )
    correlation = cross_correlation(test, min(lead + 5, 60))
    where = "" if correlation.isna().all() else f": highest at {correlation.idxmax()}"
    lag = Chart(
        Axis(f"Forecast later than observed by ({step})", is_whole=True),
        Axis("Correlation"),
        [Series("line and dots", correlation.index, correlation, colour=PREDICTED)],
        f"Cross-correlation{where}",
    )
    return [fit, lag]


def skill_by_lead(winners: Mapping[int, WinnerScores], step: str) -> Chart:
    """Show the test NSE of the winners and baselines against the lead. `winners` is by lead."""
    winners = dict(sorted(winners.items()))
    leads = list(winners)
    series = [
        Series(
            "line",
            joined_lines([(lead, lead) for lead in leads]),
            joined_lines([winner.skill["nse_interval"] for winner in winners.values()]),
            "90% interval",
            PREDICTED,
            width=6,
            opacity=0.3,
        )
    ]
    names = dict.fromkeys(["model", *BASELINES, *winners[max(leads)].scores])
    for name, colour in zip(names, _FORECAST_COLOURS, strict=False):
        scores = [winner.test("nse").get(name, np.nan) for winner in winners.values()]
        if not np.isnan(scores).all():
            series.append(Series("line and dots", leads, scores, _legend_label(name), colour))
    ticks = {float(lead): str(lead) for lead in leads[:: 1 + len(leads) // 13]}
    return Chart(Axis(f"Lead ({step})", ticks=ticks), Axis("Test NSE"), series)


def quantile_reliability(quantiles: Sequence[Mapping[str, Any]]) -> Chart:
    """Show how often the observations fell below each quantile. `quantiles` are from the skill."""
    levels = [quantile["level"] for quantile in quantiles]
    shares = [quantile["share_below"] for quantile in quantiles]
    line = Series("line and dots", levels, shares, colour=PREDICTED)
    return Chart(Axis("Quantile"), Axis("Share of observations below it"), [_DIAGONAL, line])


def chance_reliability(events: Mapping[str, tuple[pd.Series, pd.Series]]) -> Chart:
    """Show how often events came, against the chance that was forecast for them.

    `events` has each event's chances and whether it came, by the event's name.
    """
    series, notes = [_DIAGONAL], []
    for (name, (chance, happened)), colour in zip(events.items(), PALETTE, strict=False):
        bins = reliability_bins(chance, happened)
        hover = [f"{name}: {count:,} forecasts" for count in bins["count"]]
        series.append(
            Series("line and dots", bins["chance"], bins["share"], name, colour, hover=hover)
        )
        if len(events) == 1:
            notes = [Note(x, y, f"{count:,.0f}") for x, y, count in bins.to_numpy(float).tolist()]
    y_axis = Axis("Share that came true", (-0.08, 1.05))
    return Chart(Axis("Chance that was forecast", (-0.05, 1.05)), y_axis, series, notes=notes)


def skill_across_stations(scores: pd.DataFrame, lead: int) -> list[Chart]:
    """Show the distribution over stations of test NSE, and of the gain over the best baseline.

    `scores` has a row for each station, with each forecast's test NSE, the `gain`, and whether
    that is `significant`.
    """
    curves = []
    for name, colour in zip(("model", *BASELINES), _FORECAST_COLOURS, strict=False):
        ordered = scores.dropna(subset=name).sort_values(name)
        ranks = evenly_spaced(len(ordered), _MAX_DOTS)
        if len(ranks):
            shown, shares = (
                ordered.iloc[np.append(0, ranks)],
                np.append(0, ranks + 1) / len(ordered),
            )
            stations = list(shown["station"])
            curves.append(
                Series("steps", shown[name], shares, _legend_label(name), colour, hover=stations)
            )
    lowest = max(-0.5, scores[["model", *BASELINES]].min(axis=None) - 0.02)
    nse = Chart(
        Axis("Test NSE", (lowest, 1)), Axis("Share of stations at or below"), curves, f"Lead {lead}"
    )

    gains = scores.sort_values("gain").iloc[evenly_spaced(len(scores), _MAX_DOTS)]
    positions = np.linspace(1, len(scores), len(gains))
    series = [Series("line", [1, len(scores)], [0, 0], colour=OBSERVED, width=1)]
    for answer, label, colour in (("yes", "ahead", PREDICTED), ("no", "not clearly ahead", MUTED)):
        rows = (gains["significant"] == answer).to_numpy()
        values, stations = gains["gain"][rows].clip(-0.5, 0.5), list(gains["station"][rows])
        series.append(Series("dots", positions[rows], values, label, colour, 7, hover=stations))
    x_axis = Axis("Stations, in order of their gain", is_whole=True)
    return [nse, Chart(x_axis, Axis("NSE gained over the best baseline"), series, f"Lead {lead}")]


def spectrum(name: str, ssa: Spectrum, unit: str) -> list[Chart]:
    """Show a variable's singular spectrum (SSA), and the error by number of components kept."""
    numbers = np.arange(1, len(ssa.singular_values) + 1)
    shares = 100 * np.array(ssa.singular_values) / (sum(ssa.singular_values) or 1)
    kept = np.isin(numbers, ssa.kept)
    bars = [
        Series("bars", numbers[which], shares[which], label, colour)
        for which, colour, label in ((kept, PREDICTED, "kept"), (~kept, MUTED, "dropped"))
        if which.any()
    ]
    errors = Series(
        "line and dots", list(map(int, ssa.rmse_by_count)), list(ssa.rmse_by_count.values())
    )
    return [
        Chart(
            Axis("Component", is_whole=True),
            Axis("Share of singular values (%)"),
            bars,
            f"Spectrum of {name}",
            height=280,
        ),
        Chart(
            Axis("Leading components kept", is_whole=True),
            Axis(f"Validation RMSE ({unit})"),
            [errors],
            "Error of a linear model",
            height=280,
        ),
    ]


def autocorrelation(training: np.ndarray, step: str) -> list[Chart]:
    """Show the autocorrelation (ACF) and partial autocorrelation (PACF) of the training target."""
    lags = 30
    past, present = lagged_samples(training, training, lags, 1)
    while len(present) < 3 * lags and lags > 1:  # a short record supports fewer lags
        lags //= 2
        past, present = lagged_samples(training, training, lags, 1)
    limit = 1.96 / np.sqrt(len(present))  # holds 95% of the correlations of pure noise
    band = Series("band", [0, lags + 1], [limit] * 2, colour=MUTED, opacity=0.25, low=[-limit] * 2)
    return [
        Chart(
            Axis(f"Lag ({step})", is_whole=True),
            Axis(name),
            [band, Series("bars", np.arange(1, lags + 1), function(past, present))],
            height=250,
        )
        for name, function in (("ACF", correlations), ("PACF", partial_correlations))
    ]


def _legend_label(name: str) -> str:
    return "forecast" if name == "model" else name
