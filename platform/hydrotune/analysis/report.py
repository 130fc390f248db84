"""report.html: one page that needs nothing else."""

import base64
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from hydrotune.analysis.layouts import Section, Table
from hydrotune.analysis.wording import number

_PAGE = Path(__file__).with_name("page")


@dataclass
class Block:
    """A heading and a sentence, over a picture, a table or a hydrograph."""

    title: str
    text: str = ""
    image: bytes | None = None
    table: Table | None = None
    hydrograph: dict[str, Any] | None = None


@dataclass
class Chapter:
    title: str
    blocks: list[Block] = field(default_factory=list)


def render(
    summary: dict[str, Any], verdicts: list[str], sections: list[Section], chapters: list[Chapter]
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_PAGE), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": number, "base64": lambda b: base64.b64encode(b).decode()}
    return environment.get_template("report.html").render(
        summary=summary,
        verdicts=verdicts,
        sections=sections,
        chapters=chapters,
        script=Markup((_PAGE / "hydrograph.js").read_text(encoding="utf-8")),
    )


def hydrograph_data(series: pd.DataFrame, label: str, rain: pd.Series | None) -> dict[str, Any]:
    """What the zoomable hydrograph draws. `series` has a row for each step, NaN where unscored."""

    def rounded(values: pd.Series) -> list[float | None]:
        return [None if np.isnan(value) else float(f"{value:.5g}") for value in values]

    starts = {part: int(np.argmax(series["split"] == part)) for part in ("validation", "test")}
    return {
        "seconds": pd.DatetimeIndex(series.index).as_unit("s").asi8.tolist(),
        **{name: rounded(series[name]) for name in ("observed", "predicted", "lower", "upper")},
        "rain": None if rain is None else rounded(rain.reindex(series.index)),
        "label": label,
        "rainLabel": None if rain is None else rain.name,
        "starts": starts,
    }
