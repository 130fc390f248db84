"""What all plots share: size, colours, and turning one into a PNG."""

import io
import warnings
from typing import Any

from matplotlib.figure import Figure

OBSERVED, PREDICTED, MUTED = "#222222", "#d55e00", "#8c8c8c"
PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"),
    *("#56b4e9", "#6a3d9a", "#b15928", "#17becf", "#999933"),
)


def figure(columns: int = 1, width: float = 5.2, height: float = 3.5) -> tuple[Figure, list[Any]]:
    """A figure with a row of axes. It needs no display, and leaves pyplot's state alone."""
    made = Figure(figsize=(width * columns, height), layout="constrained")
    row = list(made.subplots(1, columns, squeeze=False)[0])
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25, linewidth=0.5)
        axes.set_axisbelow(True)
    return made, row


def plain(text: object) -> str:
    """A user's text as a label: Matplotlib would read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")[:80]


def png(made: Figure) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        made.savefig(content, format="png", dpi=120, metadata={"Software": None})
    return content.getvalue()
