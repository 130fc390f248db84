"""Draws charts as PNG images with Matplotlib, for the folder's plots/ and for MLflow."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from hydrotune.report.charts import MUTED, Axis, Chart, Series

_MAX_LABEL_CHARACTERS = 80
_MAX_RATIO_FOR_MORE_TICKS = 150
_PANEL_INCHES = {1: 8.5, 2: 5.2, 3: 3.8, 4: 2.9}
"""The width of a panel, by the number of panels in a row."""
_PIXELS_PER_INCH = 85
_RAIN_SHARE = 0.28
"""Rain takes up this share of a chart's height."""


def png(charts: Sequence[Chart]) -> bytes:
    """Return the charts, side by side, as the bytes of a PNG file. pyplot's state is left alone."""
    columns = min(len(charts), max(_PANEL_INCHES))
    rows = math.ceil(len(charts) / columns)
    size = (columns * _PANEL_INCHES[columns], rows * charts[0].height / _PIXELS_PER_INCH)
    figure = Figure(figsize=size, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    legend: dict[str, Any] = {}
    for axes, chart in zip(panels, charts, strict=False):
        _draw(axes, chart)
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    for axes in panels[len(charts) :]:
        axes.set_visible(False)
    if legend:
        figure.legend(legend.values(), legend, loc="outside upper center", ncols=5, frameon=False)

    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing|constrained_layout not applied|Data has no positive"
        )
        figure.savefig(content, format="png", dpi=120, metadata={"Software": None})
    return content.getvalue()


def plain(text: object) -> str:
    """Make a user's text safe as a label. Matplotlib would read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")[:_MAX_LABEL_CHARACTERS]


def _draw(axes: Any, chart: Chart) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.5)
    axes.set_axisbelow(True)
    axes.set_title(plain(chart.title))
    for series in chart.series:
        _draw_series(axes, series, series.x if chart.times is None else chart.times)
    for note in chart.notes:
        offset = (0, 5 if note.is_above else -12)
        axes.annotate(
            plain(note.text),
            (note.x, note.y),
            offset,
            textcoords="offset points",
            ha=note.align,
            size=8,
        )
    _set_axis(axes.xaxis, chart.x)
    _set_axis(axes.yaxis, chart.y)
    if chart.times is None:
        return
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    axes.set_xmargin(0)
    if any(series.style == "rain" for series in chart.series):
        low, high = axes.get_ylim()
        axes.set_ylim(low, low + (high - low) / (1 - _RAIN_SHARE))
    for name, step in chart.starts.items():
        axes.axvline(chart.times[step], color=MUTED, lw=1)
        axes.annotate(f" {name}", (chart.times[step], 0.97), xycoords=("data", "axes fraction"))


def _draw_series(axes: Any, series: Series, x: Any) -> None:
    look = {"color": series.colour, "alpha": series.opacity, "label": plain(series.label) or None}
    y = np.asarray(series.y, dtype=float)
    line = {"lw": series.width, "ls": "--" if series.is_dashed else "-"}
    match series.style:
        case "line":
            axes.plot(x, y, **line, **look)
        case "steps":
            axes.step(x, y, where="post", **line, **look)
        case "dots":
            axes.plot(x, y, "o", markersize=0.8 * series.width, markeredgewidth=0, **look)
        case "line and dots":
            axes.plot(x, y, marker="o", markersize=4, **line, **look)
        case "bars":
            axes.bar(x, y, width=0.7, **look)
        case "rows":
            axes.barh(y, x, **look)
        case "band":
            axes.fill_between(x, series.low, y, lw=0, **look)
        case "rain":
            highest = np.nan_to_num(y).max() or 1
            rain_axes = axes.twinx()
            rain_axes.fill_between(x, y, step="mid", lw=0, color=series.colour)
            ticks = MaxNLocator(2).tick_values(0, highest)
            rain_axes.set(yticks=ticks, ylim=(highest / _RAIN_SHARE, 0), xmargin=0)
            rain_axes.set_ylabel(plain(series.label), loc="top", color=series.colour)
            rain_axes.spines[["top", "right"]].set_visible(False)


def _set_axis(drawn: Any, axis: Axis) -> None:
    """Label and scale Matplotlib's x or y axis, after its data have been drawn."""
    name = drawn.axis_name
    drawn.set_label_text(plain(axis.label))
    if axis.limits:
        drawn.axes.set(**{f"{name}lim": axis.limits})
    if axis.is_log:
        drawn.axes.set(**{f"{name}scale": "log"})
        low, high = drawn.get_view_interval()
        is_narrow = high < _MAX_RATIO_FOR_MORE_TICKS * low
        drawn.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,), numticks=6))
        drawn.set_major_formatter("{x:g}")
        drawn.set_minor_formatter(NullFormatter())
    if axis.is_whole:
        drawn.set_major_locator(MaxNLocator(integer=True))
    if axis.ticks is not None:
        drawn.set_ticks(list(axis.ticks), list(map(plain, axis.ticks.values())))
