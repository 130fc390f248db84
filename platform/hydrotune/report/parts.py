"""The parts that a report is made of.

A page opens with a *verdict*, a few small tables and one chart. A *chapter* is all that the page
has on one search. The reader chooses which chapter is shown.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hydrotune.report.charts import Chart
from hydrotune.report.terms import explain
from hydrotune.results.values import SearchInfo

Table = tuple[list[str], list[list[Any]]]
"""A table's header and its rows. On the page, a cell may be a `Link`."""


@dataclass(frozen=True)
class Link:
    """A cell of a table that shows a chapter when it is clicked."""

    text: Any
    chapter: str


@dataclass
class Block:
    """Some charts or a table, with their heading.

    Attributes:
        title: The heading. It may be empty.
        text: A few sentences under the heading.
        charts: Charts, which stand side by side if there is room.
        table: A table.
        terms: What the block's terms mean. By default, those of the table's header are explained.
        sortable: Whether the reader can sort and filter the table.
        rows_in_html: How many rows of a sortable table are plain HTML. The rest are compressed.
    """

    title: str
    text: str = ""
    charts: Sequence[Chart] = ()
    table: Table | None = None
    terms: Mapping[str, str] | None = None
    sortable: bool = False
    rows_in_html: int = 20

    def __post_init__(self) -> None:
        if self.terms is None:
            self.terms = explain(self.table[0]) if self.table else {}


@dataclass
class Section:
    """A summary of results, which both the terminal and the page show.

    Attributes:
        title: The heading.
        lines: Lines that only the terminal prints, such as the best parameters.
        tables: The tables, which follow the lines.
        notes: Sentences that follow the tables.
    """

    title: str
    lines: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def as_blocks(self, *, with_notes: bool = True) -> list[Block]:
        """Return the section's tables for the page, with the title and the notes over the first."""
        text = " ".join(self.notes) if with_notes else ""
        first = Block(self.title, text, table=next(iter(self.tables), None))
        return [first, *(Block("", table=table) for table in self.tables[1:])]


@dataclass
class Opening:
    """What a page says about all its searches together.

    Attributes:
        verdicts: Sentences for the box at the top.
        summary: Small tables for the first screen.
        overview: Blocks that follow the first screen.
    """

    verdicts: list[str] = field(default_factory=list)
    summary: list[Block] = field(default_factory=list)
    overview: list[Block] = field(default_factory=list)


@dataclass
class Chapter:
    """What a page says about one search, or in a comparison of folders about one problem.

    Attributes:
        key: Its name in links.
        title: What tells it from the other chapters, such as "Lead 2".
        verdict: Sentences for the box at the top.
        summary: Small tables for the first screen.
        picture: The chart of the first screen.
        details: The blocks about the winner.
        trials: The blocks about the trials.
    """

    key: str = ""
    title: str = ""
    verdict: str = ""
    summary: list[Block] = field(default_factory=list)
    picture: Block | None = None
    details: list[Block] = field(default_factory=list)
    trials: list[Block] = field(default_factory=list)


def chapter_key(search: SearchInfo) -> str:
    return f"search-{search.number}"


@dataclass(frozen=True)
class Plot:
    """Some charts of the page, as an image to save in a file.

    Attributes:
        search: The search that it shows, or None if it shows several.
        name: The name that its file gets.
        image: The PNG image.
    """

    search: SearchInfo | None
    name: str
    image: bytes
