"""Describes a hydrograph: observed and modelled values against time, under any rain."""

import numpy as np
import pandas as pd

from hydrotune.report.charts import OBSERVED, PALETTE, PREDICTED, Axis, Chart, Series

HOW_TO_ZOOM = "To zoom, drag across it, pinch, or press + and -."
_STEPS_BESIDE_PEAK = 30


def hydrograph(
    series: pd.DataFrame, label: str, *, name: str, band: str = "", rain: pd.Series | None = None
) -> Chart:
    """Return the chart, with a button for each period.

    Args:
        series: The columns of predictions.csv for every time step, with NaN where it is unscored.
        label: The observed variable, with its unit.
        name: What the predicted values are: "forecast" or "simulated".
        band: What the interval is called, if `series` has one.
        rain: The rain to draw above it, named with its unit.
    """
    lines = []
    if rain is not None:
        lines.append(Series("rain", None, rain.reindex(series.index), str(rain.name), PALETTE[0]))
    if band:
        lower, upper = series["lower"], series["upper"]
        lines.append(Series("band", None, upper, band, PREDICTED, opacity=0.2, low=lower))
    lines.append(Series("line", None, series["observed"], "observed", OBSERVED, width=1.2))
    lines.append(Series("line", None, series["predicted"], name, PREDICTED, width=1.2))

    periods = {}
    for split in ("test", "validation", "calibration"):
        steps = np.flatnonzero(series["split"] == split)
        if len(steps) > 1:
            periods[split] = (int(steps[0]), int(steps[-1]))
    last = len(series) - 1
    peak = largest_peak(series)
    around_peak = (max(peak - _STEPS_BESIDE_PEAK, 0), min(peak + _STEPS_BESIDE_PEAK, last))
    return Chart(
        Axis(),
        Axis(label),
        lines,
        height=350,
        times=pd.DatetimeIndex(series.index),
        views=periods | {"all": (0, last), "largest peak": around_peak},
        starts={split: first for split, (first, _) in periods.items() if first > 0},
    )


def largest_peak(series: pd.DataFrame) -> int:
    """Return the step of the highest observation: in the test period, if there is one."""
    is_test = series["split"] == "test"
    observed = series["observed"].where(is_test) if is_test.any() else series["observed"]
    return int(observed.fillna(-np.inf).argmax())


def around_largest_peak(series: pd.DataFrame, steps: int) -> pd.DataFrame:
    """Return at most so many steps of a series, with its `largest_peak` near their middle."""
    first = max(0, min(largest_peak(series) - steps // 2, len(series) - steps))
    return series.iloc[first : first + steps]
