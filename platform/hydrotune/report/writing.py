"""Writes a folder's report and its plots. They are drawn in this process or on a worker."""

import functools
from dataclasses import dataclass

from filelock import FileLock

from hydrotune.executors.parallel_map import ParallelMap, map_here
from hydrotune.files import replace_file
from hydrotune.report.parts import Plot
from hydrotune.report.presenter import Presenter
from hydrotune.results.files import file_name
from hydrotune.results.folder import Folder, FolderExcerpt
from hydrotune.results.values import SearchResult

REPORT_FILE = "report.html"


@dataclass(frozen=True)
class ReportFiles:
    """The files of a report, as paths relative to the output folder.

    Attributes:
        page: The HTML page.
        plots: The image files, by their search's name. Plots of several searches are under None.
    """

    page: str
    plots: dict[str | None, list[str]]


def write_report(
    folder: Folder,
    presenter: Presenter,
    parallel_map: ParallelMap = map_here,
    part: str | None = None,
) -> ReportFiles:
    """Draw a folder's report, and write it into the folder.

    Args:
        folder: The output folder.
        presenter: The presenter for the folder's kind of objective.
        parallel_map: Runs the drawing. By default it runs in this process.
        part: A station's name, for a page about that station alone.
    """
    searches = folder.searches
    page_file = REPORT_FILE
    if part is not None:
        searches = presenter.searches_of_part(folder, part)
        page_file = f"report-{file_name(part)}.html"
    with_chapters = presenter.searches_with_chapters(searches)
    excerpt = FolderExcerpt(
        folder,
        searches,
        with_trials=searches if folder.run.mode == "compare" else with_chapters,
        with_tables=with_chapters,
    )
    [(page, plots)] = parallel_map([functools.partial(_draw, excerpt, presenter, with_chapters)])

    plot_files: dict[str | None, list[str]] = {}
    with FileLock(folder.path / ".report.lock"):  # a running search may be writing a report too
        for plot in plots:
            subfolder = "plots"
            if plot.search and len(folder.searches) > 1:
                subfolder += f"/search-{plot.search.number}"
            file = f"{subfolder}/{file_name(plot.name)}.png"
            replace_file(folder.path / file, plot.image)
            plot_files.setdefault(plot.search.name if plot.search else None, []).append(file)
        replace_file(folder.path / page_file, page)
    return ReportFiles(page_file, plot_files)


def _draw(
    folder: Folder, presenter: Presenter, with_chapters: list[SearchResult]
) -> tuple[str, list[Plot]]:
    from hydrotune.report.chapters import ReportBuilder  # Matplotlib loads slowly

    return ReportBuilder(folder, presenter).draw(with_chapters)
