"""Draws the plot of `predict --plot`: the recent record, and the forecast as a fan of bands."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from hydrotune.errors import InputError
from hydrotune.files import replace_file
from hydrotune.forecasting.uncertainty import BELOW_PREFIX
from hydrotune.objectives.forecast.station_forecast import StationForecast
from hydrotune.report.charts import MUTED, OBSERVED, PREDICTED
from hydrotune.report.figures import plain

_MAX_STATIONS = 12
_MIN_PAST_STEPS = 21
_MAX_QUANTILE_BANDS_IN_LEGEND = 3


def draw_fans(path: Path, stations: Mapping[str | None, StationForecast]) -> None:
    """Write a picture with a panel for each station, which shows the station's latest forecast.

    The suffix of `path` decides the format.
    """
    if len(stations) > _MAX_STATIONS:
        raise InputError(f"--plot draws up to {_MAX_STATIONS} stations. Choose one with --station.")
    figure = Figure(figsize=(9, 0.6 + 3.4 * len(stations)), layout="constrained")
    panels = figure.subplots(len(stations), squeeze=False)[:, 0]
    for axes, (name, station) in zip(panels, stations.items(), strict=True):
        forecasts = station.table
        is_simulated = forecasts["lead"] == 0
        if is_simulated.all():
            _draw_simulation(axes, forecasts, station.observed)
        else:
            is_latest = forecasts["origin"] == forecasts["origin"].max()
            _draw_panel(axes, forecasts[is_latest & ~is_simulated].sort_values("lead"), station)
        axes.set_title(plain(name or ""), loc="right")
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=120)
    try:
        replace_file(path, content.getvalue())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Give another --plot.") from None


def _draw_panel(axes: Any, forecasts: pd.DataFrame, station: StationForecast) -> None:
    """Draw the forecasts from one origin (their last known step), after the recent observations."""
    origin, observed = forecasts["origin"].iloc[0], station.observed
    n_past_steps = max(_MIN_PAST_STEPS, 4 * forecasts["lead"].max())
    recent = observed.reindex(pd.date_range(end=origin, periods=n_past_steps, freq=station.step))
    future = forecasts.set_index("time").drop(columns=["lead", "origin", "flags"])
    # Every line and band of the fan starts from the last observation.
    at_origin = pd.DataFrame(recent.iloc[-1], index=[origin], columns=future.columns)
    fan = pd.concat([at_origin, future])

    _draw_bands(axes, fan)
    axes.plot(recent, ".-", color=OBSERVED, label="observed")
    axes.plot(fan["predicted"], ".-", color=PREDICTED, label="forecast", markevery=slice(1, None))
    highest_threshold_shown = 2 * max(fan["upper"].max(), recent.max())
    for column, threshold in station.thresholds.items():
        if threshold <= highest_threshold_shown:
            side = "below" if column.startswith(BELOW_PREFIX) else "above"
            label = f"{side} {threshold:.4g}: chance up to {future[column].max():.0%}"
            axes.axhline(threshold, color=MUTED, ls="--", lw=1, label=label)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    title = f"From {str(origin).removesuffix(' 00:00:00')}"
    if flags := dict.fromkeys(" ".join(forecasts["flags"]).split()):
        title += f", flagged {' '.join(flags)}"
    axes.set_title(plain(title), loc="left")
    axes.set_ylabel(plain(observed.name))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)


def _draw_simulation(axes: Any, simulated: pd.DataFrame, observed: pd.Series) -> None:
    """Draw all the steps of a simulation (lead 0), with any observations of those steps."""
    series = simulated.set_index("time")
    _draw_bands(axes, series)
    axes.plot(
        series["predicted"],
        color=PREDICTED,
        lw=1,
        marker="." if len(series) == 1 else "",
        label="simulated",
    )
    if len(observed):
        axes.plot(observed.reindex(series.index), color=OBSERVED, lw=1, label="observed")
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    axes.set_ylabel(plain(observed.name))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)


def _draw_bands(axes: Any, fan: pd.DataFrame) -> None:
    """Shade the interval, and the band between each pair of quantiles from the outside in."""
    quantiles = [name for name in fan if name.startswith("q")]
    pairs = [(quantiles[i], quantiles[-1 - i]) for i in range(len(quantiles) // 2)]
    labels = {"lower": "interval"}
    labels |= {low: f"{low} to {high}" for low, high in pairs[:_MAX_QUANTILE_BANDS_IN_LEGEND]}
    transparency = 1.0
    for low, high in [("lower", "upper"), *pairs]:
        alpha = 0.15 if low == "lower" else 0.25
        axes.fill_between(fan.index, fan[low], fan[high], color=PREDICTED, alpha=alpha, lw=0)
        transparency *= 1 - alpha
        if low in labels:  # the legend shows a band as dark as it looks over the wider ones
            opacity = 1 - transparency
            axes.fill_between([], [], color=PREDICTED, alpha=opacity, lw=0, label=labels[low])
