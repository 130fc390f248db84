"""The flow-duration curves of a calibrated model."""

import numpy as np
import pandas as pd

from hydrotune.report.charts import OBSERVED, PREDICTED, Axis, Chart, Series, evenly_spaced

_LINES = (("observed", "observed", OBSERVED), ("predicted", "simulated", PREDICTED))
"""The column, the label and the colour of each line."""
_MAX_POINTS = 1000
_SMALLEST_SHARE_SHOWN = 1e-4
"""A log scale is cut off at this share of the largest value, as a model's flow may be 1e-30."""


def flow_duration(series: pd.DataFrame, label: str) -> list[Chart]:
    """Show, for each period, the share of time for which each value is reached or exceeded.

    `series` has one gauge's rows of predictions.csv, and `label` is its name with its unit.
    """
    values = series[["observed", "predicted"]]
    positive = values[values > 0]
    y_axis = Axis(label)
    if series["observed"].min() >= 0 and positive.notna().any(axis=None):
        highest = positive.max(axis=None)
        lowest = max(positive.min(axis=None), _SMALLEST_SHARE_SHOWN * highest)
        y_axis = Axis(label, (lowest / 1.2, highest * 1.2), is_log=True)

    charts = []
    for period, rows in series.groupby("split", sort=False):
        ranks = evenly_spaced(len(rows), _MAX_POINTS)
        percent = 100 * (ranks + 1) / (len(rows) + 1)
        lines = [
            Series("line", percent, np.sort(rows[column])[::-1][ranks], name, colour)
            for column, name, colour in _LINES
        ]
        charts.append(
            Chart(Axis("Time exceeded (%)"), y_axis, lines, f"{period.capitalize()} period")
        )
    return charts
