"""Creates Matplotlib figures in the report's style, and turns them into PNG images."""

import io
import warnings
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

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
"""The colours for several series in one plot."""
_MAX_LABEL_CHARACTERS = 80
_MAX_RATIO_FOR_MORE_TICKS = 150


def figure(
    columns: int = 1, width: float = 5.2, height: float = 3.5, rows: int = 1
) -> tuple[Figure, list[Any]]:
    """Return a new figure and its axes, row by row, each `width` by `height` inches.

    The figure needs no display, and leaves pyplot's state alone.
    """
    fig = Figure(figsize=(width * columns, height * rows), layout="constrained")
    panels = list(fig.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25, linewidth=0.5)
        axes.set_axisbelow(True)
    return fig, panels


def use_log_scale(axis: Any) -> None:
    """Make an x or y axis logarithmic, with plain numbers. Plot the data first."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = axis.get_view_interval()
    is_narrow = high < _MAX_RATIO_FOR_MORE_TICKS * low
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,), numticks=6))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def plain(text: object) -> str:
    """Make a user's text safe as a label. Matplotlib would read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")[:_MAX_LABEL_CHARACTERS]


def png(fig: Figure) -> bytes:
    """Return a figure as the bytes of a PNG file."""
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        fig.savefig(content, format="png", dpi=120, metadata={"Software": None})
    return content.getvalue()
