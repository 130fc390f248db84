"""Has a folder's report drawn, here or on a worker, and stores it with its plots."""

import functools
from dataclasses import dataclass, field

from filelock import FileLock

from hydrotune.executors.parallel_map import ParallelMap, map_here
from hydrotune.files import replace_file
from hydrotune.report.presenter import Presenter
from hydrotune.results.files import file_name
from hydrotune.results.folder import Folder, FolderExcerpt
from hydrotune.results.values import SearchInfo, SearchResult

REPORT_FILE = "report.html"


@dataclass(frozen=True)
class Written:
    page: str
    plots: dict[str | None, list[str]] = field(default_factory=dict)
    """The image files, by the name of their search, or None for those of all."""


def write_report(
    folder: Folder, presenter: Presenter, spread: ParallelMap = map_here, part: str | None = None
) -> Written:
    searches, written = folder.searches, Written(REPORT_FILE)
    if part is not None:
        searches = presenter.searches_of_part(folder, part)
        written = Written(f"report-{file_name(part)}.html")
    detailed = presenter.detailed(searches)
    compared = searches if folder.run.mode == "compare" else detailed
    excerpt = FolderExcerpt(folder, searches, compared, detailed)
    [(page, plots)] = spread([functools.partial(_draw, excerpt, presenter, detailed)])
    with FileLock(folder.path / ".report.lock"):  # a running search may be writing one too
        for search, name, image in plots:
            own = f"search-{search.number}/" if search and len(folder.searches) > 1 else ""
            replace_file(folder.path / (file := f"plots/{own}{file_name(name)}.png"), image)
            written.plots.setdefault(search.name if search else None, []).append(file)
        replace_file(folder.path / written.page, page)
    return written


def _draw(
    folder: Folder, presenter: Presenter, detailed: list[SearchResult]
) -> tuple[str, list[tuple[SearchInfo | None, str, bytes]]]:
    from hydrotune.report.chapters import ReportBuilder  # Matplotlib loads slowly

    return ReportBuilder(folder, presenter).draw(detailed)
