"""The report's plots of a calibrated model. `series` has one gauge's rows of predictions.csv."""

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from hydrotune.report.figures import MUTED, OBSERVED, PREDICTED, figure, plain, use_log_scale

_LINES = (("observed", "observed", OBSERVED), ("predicted", "simulated", PREDICTED))
"""The column, the label and the colour of each line."""
_SMALLEST_SHARE_SHOWN = 1e-4
"""A log scale is cut off at this share of the largest value, as a model's flow may be 1e-30."""


def hydrograph(series: pd.DataFrame, label: str) -> Figure:
    """Plot the observed and the simulated series. `series` has every step, indexed by time."""
    fig, [axes] = figure(width=10, height=3.8)
    for column, name, colour in _LINES:
        axes.plot(series[column], color=colour, lw=0.7, alpha=0.85, label=name)
    test = series.index[series["split"] == "test"]
    if len(test):
        axes.axvspan(test[0], test[-1], color=MUTED, alpha=0.15, lw=0, label="test period")
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    axes.set(xlabel="Time", ylabel=plain(label), xmargin=0)
    fig.legend(loc="outside upper center", ncols=3, frameon=False)
    return fig


def flow_duration(series: pd.DataFrame, label: str) -> Figure:
    """Plot, for each period, the share of time for which each value is reached or exceeded."""
    periods = list(series.groupby("split", sort=False))
    fig, panels = figure(len(periods))
    values = series[["observed", "predicted"]]
    positive = values[values > 0]
    is_positive = series["observed"].min() >= 0 and positive.notna().any(axis=None)
    for axes, (period, rows) in zip(panels, periods, strict=True):
        percent = 100 * np.arange(1, len(rows) + 1) / (len(rows) + 1)
        for column, name, colour in _LINES:
            axes.plot(percent, np.sort(rows[column])[::-1], color=colour, lw=1.4, label=name)
        axes.set(
            xlabel="Time exceeded (%)", ylabel=plain(label), title=f"{period.capitalize()} period"
        )
        if is_positive:
            highest = positive.max(axis=None)
            lowest = max(positive.min(axis=None), _SMALLEST_SHARE_SHOWN * highest)
            axes.set_ylim(lowest / 1.2, highest * 1.2)
            use_log_scale(axes.yaxis)
    panels[0].legend(frameon=False)
    return fig
