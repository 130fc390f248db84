"""report.html: one page that needs nothing else."""

import base64
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from hydrotune.report.wording import number

_PAGE = Path(__file__).with_name("page")

Table = tuple[list[str], list[list[Any]]]
"""A header and rows."""


@dataclass
class Section:
    """Text and tables, for the terminal and the page alike."""

    title: str
    lines: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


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
