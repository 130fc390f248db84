"""Decides where each of the user's files lies in a trial's folder.

A file's *place* is its path in that folder, with `/` between the parts. A file in or below the
experiment's folder keeps its relative path. A file or folder from elsewhere lies at the top.
"""

import contextlib
import os
from pathlib import Path, PurePosixPath, PureWindowsPath

from hydrotune.errors import InputError
from hydrotune.experiment.paths import MAX_MATCHING_FILES, paths_under

_STANDARD_OUTPUT_AND_ERROR = (1, 2)


class FolderLayout:
    """The files and the empty folders of a trial's folder.

    Args:
        experiment_folder: The folder that the experiment's paths are relative to.
        experiment_file: The experiment's own file.

    Attributes:
        files, empty_folders: The user's originals, by their places.
    """

    def __init__(self, experiment_folder: Path, experiment_file: Path) -> None:
        self.experiment_folder = experiment_folder
        self.files: dict[str, Path] = {}
        self.empty_folders: dict[str, Path] = {}
        self._own_files = {experiment_file, experiment_folder / "comparison.html"}
        self._places: dict[Path, str] = {}
        """The place of each file and folder, by the path of its original."""

    def add(self, top: Path) -> list[str]:
        """Add a file or a folder with all that it holds, and return the places of its files."""
        top = _normalised(top)
        if top in self._places:
            top_place = PurePosixPath(self._places[top])
        elif top.is_relative_to(self.experiment_folder):
            top_place = PurePosixPath(top.relative_to(self.experiment_folder).as_posix())
        else:
            top_place = PurePosixPath(top.name)
        self._places[top] = str(top_place)

        added = []
        for path in paths_under([top]):
            if path != top and self.is_hydrotunes_own(path):
                continue
            place = str(top_place / path.relative_to(top).as_posix())
            self._places[path] = place
            if path.is_dir():
                self.empty_folders[place] = path
            elif self.files.setdefault(place, path) != path:
                raise InputError(
                    f"{self.files[place]} and {path} would both be {place} in a trial's folder. "
                    "Rename one, or move it below the experiment's folder."
                )
            else:
                added.append(place)
        if len(self.files) > MAX_MATCHING_FILES:
            raise InputError(f"there are over {MAX_MATCHING_FILES:,} files in all. Give fewer.")
        return added

    def is_hydrotunes_own(self, path: Path) -> bool:
        """Return whether a file is the experiment, or holds what hydrotune writes or prints.

        Such a file is not copied with its folder, as its changes are no edits to the program.
        """
        if path.parent != self.experiment_folder:
            return False
        for descriptor in _STANDARD_OUTPUT_AND_ERROR:
            with contextlib.suppress(OSError):
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    return True
        return path in self._own_files

    def place_of(self, original: Path) -> str | None:
        """Return the place of a file or folder that has been added, or else None."""
        return self._places.get(_normalised(original))


def checked_place(path: str) -> str:
    """Return a path that a program writes as a place. It must lie inside the trial's folder."""
    written = PureWindowsPath(path)  # this takes both kinds of slash
    if written.anchor or ".." in written.parts or not written.parts:
        raise InputError(
            f"{path} is not inside the trial's folder, so trials would overwrite each other's. "
            "Have the program write it by a relative path."
        )
    return written.as_posix()


def _normalised(path: Path) -> Path:
    return Path(os.path.normpath(path))
