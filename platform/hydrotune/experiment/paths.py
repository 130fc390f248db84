"""Finds the files that an experiment names, and makes their paths relative for a job."""

import glob
import itertools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.experiment.warm_start_sources import is_url, with_sqlite_path

MAX_MATCHING_FILES = 200_000
_NEVER_INPUTS = {".git", ".hydrotune", ".venv", "__pycache__", "mlruns", "mlflow.db"}
_SPACE_KEYS = (("space",), ("variants", "*", "space"))
_PATH_KEYS = (
    ("objective",),
    ("warm_start",),
    ("files",),
    ("data", "file"),
    ("data", "join"),
    ("data", "join", "file"),
    ("data", "weather"),
    ("data", "weather", "file"),
    *_SPACE_KEYS,
    *((*key, "extends") for key in _SPACE_KEYS),
)
"""The keys that may hold a path, each from the top of the experiment down. "*" is any name."""


def with_relative_paths(loaded: LoadedExperiment) -> Any:
    """Return the experiment's document, with every path relative to the experiment's folder.

    The document then means the same wherever it is copied together with its files.
    """

    def relative(text: str) -> str:
        if is_url(text):
            return with_sqlite_path(text, relative)
        path = Path(text).expanduser()
        return os.path.relpath(path, loaded.folder) if path.is_absolute() else text

    document = loaded.document
    for key in _PATH_KEYS:
        document = _with_paths_changed(document, key, relative)
    return document


def space_files(loaded: LoadedExperiment) -> Iterator[Path]:
    """Yield the user's space files that the experiment and its variants extend, directly or not."""
    experiment = loaded.experiment
    for spec in (experiment.space, *(variant.space for variant in experiment.variants.values())):
        folder = loaded.folder
        while "extends" in spec:
            spec, _, path = loaded.definitions.find("space", str(spec["extends"]), folder)
            if not path:  # a shipped space, which extends only other shipped ones
                break
            yield path
            folder = path.parent


def matching_files(pattern: str | Path, folder: Path = Path()) -> list[Path]:
    """Return the files that a path, a folder or a glob pattern gives, relative to `folder`.

    Output folders, MLflow's stores and the like are left out of a folder's files.

    Raises:
        InputError: Nothing matches, or too many files do.
    """
    pattern = Path(pattern).expanduser()
    if (folder / pattern).exists():
        matches = [folder / pattern]
    else:
        names = glob.glob(str(pattern), root_dir=folder, recursive=True)  # noqa: PTH207
        matches = [folder / name for name in names]
    if not matches:
        raise InputError(f"{pattern}: there is no such file. Check the path.")
    files = itertools.chain.from_iterable(map(_input_files_under, matches))
    paths = list(itertools.islice(files, MAX_MATCHING_FILES + 1))
    if len(paths) > MAX_MATCHING_FILES:
        raise InputError(f"{pattern} has over {MAX_MATCHING_FILES:,} files. Give fewer.")
    return sorted(paths)


def _input_files_under(top: Path) -> Iterator[Path]:
    """Yield a file itself, or the files below a folder that could be an objective's inputs."""
    if top.is_file():
        yield top
        return
    for folder, subfolders, files in os.walk(top):
        if "journal.log" in files and "settings.json" in files:  # an output folder
            subfolders.clear()
            continue
        subfolders[:] = [name for name in subfolders if name not in _NEVER_INPUTS]
        paths = (Path(folder, name) for name in files if name not in _NEVER_INPUTS)
        yield from filter(Path.is_file, paths)


def _with_paths_changed(value: Any, key: tuple[str, ...], change: Callable[[str], str]) -> Any:
    """Return a copy of a document, with `change` applied to each path under the nested `key`."""
    if isinstance(value, list | tuple):
        return [_with_paths_changed(item, key, change) for item in value]
    if key and isinstance(value, dict):
        return {
            name: _with_paths_changed(item, key[1:], change) if key[0] in (name, "*") else item
            for name, item in value.items()
        }
    if not key and isinstance(value, str | Path):
        return change(str(value))
    return value
