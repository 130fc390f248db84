"""Renders the parts of a report as one HTML page that needs no network.

Plotly's script, each chart's data and the long tables are compressed, and the page's own scripts
unpack them. Uncompressed, Plotly alone would be nearly 5 MB.
"""

import base64
import functools
import gzip
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from hydrotune.report.charts import Axis, Chart, Series
from hydrotune.report.parts import Chapter, Link, Opening
from hydrotune.report.wording import number

_TEMPLATE_FOLDER = Path(__file__).with_name("page")
_SCRIPTS = ("unpack.js", "charts.js", "zooming.js", "tables.js", "page.js")
_SIGNIFICANT_DIGITS = 4
_MAX_SIGNIFICANT_DIGITS = 15


def render(
    summary: dict[str, Any], opening: Opening, chapters: Sequence[Chapter], *, chooser: str
) -> str:
    """Return the page as HTML.

    Args:
        summary: The name, command, versions, warnings and caveats, as summary.json has them.
        opening: What is said about all the searches together.
        chapters: What is said about each. The first is shown when the page opens.
        chooser: The label of the list from which the reader chooses a chapter.
    """
    import jinja2  # imported late, so that a search starts sooner
    from markupsafe import Markup

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATE_FOLDER),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": number,
        "packed_chart": _packed_chart,
        "packed_rows": _packed_rows,
    }
    environment.tests["link"] = lambda cell: isinstance(cell, Link)
    scripts = [(_TEMPLATE_FOLDER / name).read_text("utf-8") for name in _SCRIPTS]
    return environment.get_template("report.html").render(
        summary=summary,
        opening=opening,
        chapters=chapters,
        chooser=chooser,
        style=Markup((_TEMPLATE_FOLDER / "style.css").read_text("utf-8")),
        script=Markup("\n".join(scripts)),
        plotly=_packed_plotly(),
    )


@functools.cache
def _packed_plotly() -> str:
    from plotly.offline import get_plotlyjs

    return _packed(get_plotlyjs())


def _packed(text: str) -> str:
    """Return a text as a data URL of its compressed bytes. The same text gives the same URL."""
    content = gzip.compress(text.encode(), compresslevel=5, mtime=0)
    return "data:application/gzip;base64," + base64.b64encode(content).decode()


def _packed_rows(rows: list[list[Any]]) -> str:
    """Pack rows as their cells' texts. A link is its text and its chapter."""
    texts = [
        [
            [number(cell.text), cell.chapter] if isinstance(cell, Link) else number(cell)
            for cell in row
        ]
        for row in rows
    ]
    return _packed(json.dumps(texts, separators=(",", ":")))


def _packed_chart(chart: Chart) -> str:
    """Pack a chart, with the names that its attributes have in Python."""
    content = {
        "x": _axis_content(chart.x),
        "y": _axis_content(chart.y),
        "series": list(map(_series_content, chart.series)),
        "notes": list(map(asdict, chart.notes)),
        "views": dict(chart.views),
        "starts": dict(chart.starts),
    }
    if chart.times is not None:  # the differences between times compress to nearly nothing
        content["seconds_since_previous"] = np.diff(
            chart.times.as_unit("s").asi8, prepend=0
        ).tolist()
    return _packed(json.dumps(content, separators=(",", ":")))


def _axis_content(axis: Axis) -> dict[str, Any]:
    return asdict(axis) | {"ticks": None if axis.ticks is None else list(axis.ticks.items())}


def _series_content(series: Series) -> dict[str, Any]:
    content = {field.name: getattr(series, field.name) for field in fields(series)}
    for key in ("x", "y", "low"):
        if content[key] is not None:
            content[key] = _rounded(content[key])
    return content


def _rounded(values: Any) -> list[float | None]:
    """Return values with just enough digits to draw them, and with None for any that are missing.

    Values that differ little from each other, as water levels do, keep more digits. Whole numbers
    keep all of theirs.
    """
    array = np.asarray(values, dtype=float)
    finite = array[np.isfinite(array)]
    digits = _MAX_SIGNIFICANT_DIGITS
    if (finite % 1).any():
        lowest, median, highest = np.quantile(finite, [0, 0.5, 1])
        # The narrower side counts, so that one flood does not hide the small changes.
        spread = min(median - lowest, highest - median)
        if spread == 0:
            spread = highest - lowest
        if spread > 0:
            # Each factor of 10 by which the values exceed a few spreads needs one more digit.
            extra = math.ceil(math.log10(max(abs(median) / (3 * spread), 1)))
            digits = min(_SIGNIFICANT_DIGITS + extra, _MAX_SIGNIFICANT_DIGITS)
    return [float(f"{v:.{digits}g}") if math.isfinite(v) else None for v in array.tolist()]
