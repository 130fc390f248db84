"""`report`: one folder's page, or one that compares several."""

import sys
from pathlib import Path

from hydrotune.errors import InputError, printable
from hydrotune.files import replace_file
from hydrotune.objectives import presenter_of
from hydrotune.report.writing import write_report
from hydrotune.results.files import disk_errors
from hydrotune.results.folder import Folder

_MOST_FOLDERS = 10


def write_page(paths: list[Path], station: str | None, out: Path | None) -> Path:
    folders = [Folder(path) for path in {path.resolve(): path for path in paths}.values()]
    if len(folders) == 1:
        if out:
            raise InputError("--out is for a comparison of several folders. Drop it.")
        [folder] = folders
        with disk_errors(folder.path):
            return folder.path / write_report(folder, presenter_of(folder.run), part=station).page
    if len(folders) > _MOST_FOLDERS:
        raise InputError(f"{_MOST_FOLDERS} folders can be compared at once. Give fewer.")
    from hydrotune.report.side_by_side import side_by_side

    page, verdicts = side_by_side(
        [(folder, presenter_of(folder.run)) for folder in folders], station
    )
    out = out or Path("comparison.html")
    out = out if out.suffix == ".html" else out / "comparison.html"
    with disk_errors(out):
        replace_file(out, page)
    print(*map(printable, verdicts), sep="\n", file=sys.stderr)
    return out
