"""The work of `hydrotune report`: writes one folder's page, or a page that compares several."""

import sys
from pathlib import Path

from hydrotune.errors import InputError, printable
from hydrotune.files import replace_file
from hydrotune.objectives import presenter_of
from hydrotune.report.writing import write_report
from hydrotune.results.files import disk_errors
from hydrotune.results.folder import Folder

_MAX_COMPARED_FOLDERS = 10


def write_page(paths: list[Path], station: str | None, out: Path | None) -> Path:
    """Write the page for these output folders, and return its path."""
    distinct_paths = {path.resolve(): path for path in paths}.values()
    folders = [Folder(path) for path in distinct_paths]
    if len(folders) > 1:
        return _write_comparison(folders, station, out)
    if out:
        raise InputError(
            "--out is for a comparison of several folders. One folder's report is written into "
            "that folder, so drop --out."
        )
    [folder] = folders
    with disk_errors(folder.path):
        return folder.path / write_report(folder, presenter_of(folder.run), part=station).page


def _write_comparison(folders: list[Folder], station: str | None, out: Path | None) -> Path:
    """Write the page that compares folders, and print its verdicts on standard error."""
    if len(folders) > _MAX_COMPARED_FOLDERS:
        raise InputError(
            f"at most {_MAX_COMPARED_FOLDERS} folders can be compared at once. Give fewer."
        )
    from hydrotune.report.side_by_side import side_by_side

    with_presenters = [(folder, presenter_of(folder.run)) for folder in folders]
    page, verdicts = side_by_side(with_presenters, station)
    out = out or Path("comparison.html")
    if out.suffix != ".html":
        out = out / "comparison.html"
    with disk_errors(out):
        replace_file(out, page)
    print(*map(printable, verdicts), sep="\n", file=sys.stderr)
    return out
