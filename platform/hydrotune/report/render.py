"""report.html: one page that needs nothing else."""

import base64
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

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
    sortable: bool = False
    """Its table can be sorted and filtered."""


@dataclass
class Opening:
    """What a page says first, of all its searches together."""

    verdicts: list[str] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)


@dataclass
class Chapter:
    title: str
    blocks: list[Block] = field(default_factory=list)


def render(
    summary: dict[str, Any],
    verdicts: list[str],
    opening: list[Block],
    sections: list[Section],
    chapters: list[Chapter],
) -> str:
    import jinja2  # a search need not wait for it
    from markupsafe import Markup

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_PAGE), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": number, "base64": lambda b: base64.b64encode(b).decode()}
    return environment.get_template("report.html").render(
        summary=summary,
        verdicts=verdicts,
        opening=opening,
        sections=sections,
        chapters=chapters,
        script=Markup("".join(path.read_text("utf-8") for path in sorted(_PAGE.glob("*.js")))),
    )
