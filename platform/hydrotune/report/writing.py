"""Has a folder's report drawn, here or on a worker, and stores it with its plots."""

import functools
from dataclasses import dataclass, field

from filelock import FileLock

from hydrotune.errors import InputError, unknown_name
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
    folder: Folder, presenter: Presenter, spread: ParallelMap = map_here, station: str | None = None
) -> Written:
    searches, written = folder.searches, Written(REPORT_FILE)
    if station is not None:
        searches = _of_station(folder, station)
        written = Written(f"report-{file_name(station)}.html")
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


def _of_station(folder: Folder, station: str) -> list[SearchResult]:
    if station in folder.run.left_out:
        raise InputError(f"station {station} was left out. {folder.run.left_out[station]}")
    if own := [search for search in folder.searches if search.labels.get("station") == station]:
        return own
    known = dict.fromkeys(s.labels["station"] for s in folder.searches if "station" in s.labels)
    raise InputError(f"{folder.path}: {unknown_name('station', station, known)}")


def _draw(
    folder: Folder, presenter: Presenter, detailed: list[SearchResult]
) -> tuple[str, list[tuple[SearchInfo | None, str, bytes]]]:
    from hydrotune.report.chapters import ReportBuilder  # Matplotlib loads slowly

    return ReportBuilder(folder, presenter).draw(detailed)
