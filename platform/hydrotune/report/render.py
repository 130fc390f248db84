"""The parts of a report, and the function that renders them as one self-contained HTML page."""

import base64
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydrotune.report.wording import number
from hydrotune.results.values import SearchInfo

if TYPE_CHECKING:
    import pandas as pd

_TEMPLATE_FOLDER = Path(__file__).with_name("page")

Table = tuple[list[str], list[list[Any]]]
"""A table's header and its rows."""


@dataclass
class Section:
    """A summary of results, which both the terminal and the page show.

    Attributes:
        title: The heading.
        lines: Lines that are shown as they are, such as the best parameters.
        tables: The tables, which follow the lines.
        notes: Sentences that follow the tables.
    """

    title: str
    lines: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class Block:
    """One plot or table of the page, with its heading.

    Attributes:
        title: The heading. It may be empty.
        text: A sentence under the heading.
        image: A PNG image.
        table: A table.
        hydrograph: The series for a zoomable plot of flow over time, which page/hydrograph.js
            draws in place of the image.
        sortable: Whether the reader can sort and filter the table.
    """

    title: str
    text: str = ""
    image: bytes | None = None
    table: Table | None = None
    hydrograph: dict[str, Any] | None = None
    sortable: bool = False


@dataclass
class Opening:
    """The top of a page, which is about all its searches together.

    Attributes:
        verdicts: Sentences for the box at the top.
        blocks: Plots and tables that follow the box.
    """

    verdicts: list[str] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)


@dataclass
class Chapter:
    """A titled group of blocks, usually about one search."""

    title: str
    blocks: list[Block] = field(default_factory=list)


@dataclass(frozen=True)
class Plot:
    """An image of the page, which is also saved as a file.

    Attributes:
        search: The search that it shows, or None if it shows several.
        name: The name that its file gets.
        image: The PNG image.
    """

    search: SearchInfo | None
    name: str
    image: bytes


def hydrograph_data(
    series: "pd.DataFrame", label: str, *, name: str, rain: "pd.Series | None" = None
) -> dict[str, Any]:
    """Return the data of a zoomable hydrograph, for `Block.hydrograph`.

    Args:
        series: The columns of predictions.csv for every time step, with NaN where it is unscored.
        label: The observed variable, with its unit.
        name: What the predicted values are: "forecast" or "simulated".
        rain: The rain to draw above it, named with its unit.
    """

    def rounded(values: "pd.Series") -> list[float | None]:
        return [None if math.isnan(value) else float(f"{value:.5g}") for value in values]

    splits = list(series["split"])
    columns = [column for column in ("observed", "predicted", "lower", "upper") if column in series]
    parts = [part for part in ("calibration", "validation", "test") if part in splits]
    return {
        "seconds": series.index.as_unit("s").asi8.tolist(),
        **{column: rounded(series[column]) for column in columns},
        "rain": None if rain is None else rounded(rain.reindex(series.index)),
        "label": label,
        "name": name,
        "rainLabel": None if rain is None else rain.name,
        "starts": {part: splits.index(part) for part in parts},
    }


def render(
    summary: dict[str, Any],
    *,
    verdicts: list[str],
    opening: list[Block],
    sections: list[Section],
    chapters: list[Chapter],
) -> str:
    """Return the page as HTML, with its images and scripts inside it.

    Args:
        summary: The name, command, versions, warnings and caveats, as summary.json has them.
        verdicts: The sentences in the box at the top.
        opening: The blocks that follow the box.
        sections: The summaries that follow those blocks.
        chapters: The rest of the page.
    """
    import jinja2  # imported late, so that a search starts sooner
    from markupsafe import Markup

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATE_FOLDER),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "base64": _as_base64}
    scripts = [path.read_text("utf-8") for path in sorted(_TEMPLATE_FOLDER.glob("*.js"))]
    return environment.get_template("report.html").render(
        summary=summary,
        verdicts=verdicts,
        opening=opening,
        sections=sections,
        chapters=chapters,
        script=Markup("".join(scripts)),
    )


def _as_base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
