"""Describes a chart as plain data, apart from any library that draws it.

The page draws a chart with Plotly (page/charts.js), and figures.py draws it as a PNG file.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

OBSERVED = "#222222"
PREDICTED = "#d55e00"
MUTED = "#8c8c8c"
PALETTE = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#6a3d9a",
    "#b15928",
    "#17becf",
    "#999933",
)
"""The colours for several series in one chart."""
_MIN_RATIO_FOR_LOG_SCALE = 50

Style = Literal["line", "steps", "dots", "line and dots", "bars", "rows", "band", "rain"]
"""`rows` are horizontal bars. `band` fills from `low` to `y`. `rain` hangs from the chart's top, on
an axis of its own."""


@dataclass(frozen=True)
class Series:
    """One set of values in a chart. A NaN breaks a line, so one series may hold many lines.

    Attributes:
        style: How it is drawn.
        x, y: The values. `x` is None in a chart that has `times`.
        label: Its name in the legend. Without one, it is not in the legend.
        colour, width, opacity, is_dashed: How it looks. `width` is that of a line or a dot.
        low: The lower edge of a band.
        hover: What to show for each point under the pointer, before its values.
    """

    style: Style
    x: Any
    y: Any
    label: str = ""
    colour: str = PALETTE[0]
    width: float = 1.5
    opacity: float = 1.0
    is_dashed: bool = False
    low: Any = None
    hover: Sequence[str] | None = None


@dataclass(frozen=True)
class Axis:
    """One axis of a chart.

    Attributes:
        label: What it shows, with the unit.
        limits: Its ends. By default it spans the values.
        is_log: Whether its scale is logarithmic.
        is_whole: Whether only whole numbers are marked.
        ticks: The label at each tick. None gives automatic ticks, and an empty one hides the axis.
    """

    label: str = ""
    limits: tuple[float, float] | None = None
    is_log: bool = False
    is_whole: bool = False
    ticks: Mapping[float, str] | None = None


@dataclass(frozen=True)
class Note:
    """A text at a point of a chart."""

    x: float
    y: float
    text: str
    align: Literal["left", "center", "right"] = "center"
    is_above: bool = False
    is_bold: bool = False


@dataclass(frozen=True)
class Chart:
    """A chart with one pair of axes.

    Attributes:
        x, y: The axes.
        series: What is drawn, from the back to the front.
        title: A heading, for a chart that stands beside others.
        notes: Texts inside the chart.
        height: Its height on the page, in pixels.
        times: The time of each value, if the series are time series.
        views: For time series: the first and last step of each period that a button shows. The
            chart opens on the first.
        starts: For time series: the steps at which to draw a labelled vertical line.
    """

    x: Axis
    y: Axis
    series: Sequence[Series]
    title: str = ""
    notes: Sequence[Note] = ()
    height: int = 320
    times: pd.DatetimeIndex | None = None
    views: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    starts: Mapping[str, int] = field(default_factory=dict)


def score_axis(label: str, values: Any, direction: str) -> Axis:
    """Return an axis from the lowest to the highest of `values`, which are scores.

    Leave very poor scores out of `values`, or they flatten the rest. The axis is logarithmic if the
    values are positive, span a large factor, and `direction` is "minimize".
    """
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    if len(values) == 0 or values.min() == values.max():
        return Axis(label)
    low, high = float(values.min()), float(values.max())
    if direction == "minimize" and 0 < _MIN_RATIO_FOR_LOG_SCALE * low < high:
        return Axis(label, (low / 2, high * 2), is_log=True)
    margin = 0.06 * (high - low)
    return Axis(label, (low - margin, high + margin))


def joined_lines(lines: Sequence[Any]) -> np.ndarray:
    """Return the values of several lines as those of one series, with a NaN after each line."""
    return np.array([value for line in lines for value in (*line, np.nan)], dtype=float)


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """Return at most `most` of the positions from 0 to `count - 1`, with both of the ends."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
