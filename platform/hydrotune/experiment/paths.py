"""The keys of an experiment that name files."""

import glob
import itertools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError
from hydrotune.experiment.loading import LoadedExperiment

MOST_FILES = 200_000
_NEVER_INPUTS = {".git", ".hydrotune", ".venv", "__pycache__", "mlruns", "mlflow.db"}
_SPACES = (("space",), ("variants", "*", "space"))
_KEYS = (
    ("objective",),
    ("warm_start",),
    ("files",),
    ("data", "file"),
    ("data", "join"),
    ("data", "join", "file"),
    ("data", "weather"),
    ("data", "weather", "file"),
    *_SPACES,
    *((*key, "extends") for key in _SPACES),
)


def with_relative_paths(loaded: LoadedExperiment) -> Any:
    """Its document, which then means the same wherever its files are copied together."""

    def relative(text: str) -> str:
        path = Path(text).expanduser()
        return os.path.relpath(path, loaded.folder) if path.is_absolute() else text

    document = loaded.document
    for key in _KEYS:
        document = _changed(document, key, relative)
    return document


def space_files(loaded: LoadedExperiment) -> Iterator[Path]:
    experiment = loaded.experiment
    for spec in (experiment.space, *(variant.space for variant in experiment.variants.values())):
        folder: Path | None = loaded.folder
        while folder and "extends" in spec:
            spec, _, path = loaded.definitions.find("space", str(spec["extends"]), folder)
            folder = path and path.parent
            yield from filter(None, [path])


def matching_files(pattern: str | Path, folder: Path = Path()) -> list[Path]:
    """Return the files that a path, a folder or a glob pattern gives, relative to `folder`.

    Output folders, MLflow's stores and the like are left out of a folder's files.

    Raises:
        InputError: Nothing matches, or too many files do.
    """
    pattern = Path(pattern).expanduser()
    if (folder / pattern).exists():
        found = [folder / pattern]
    else:
        names = glob.glob(str(pattern), root_dir=folder, recursive=True)  # noqa: PTH207
        found = [folder / name for name in names]
    if not found:
        raise InputError(f"{pattern}: there is no such file. Check the path.")
    files = (file for path in found for file in ([path] if path.is_file() else _walk(path)))
    kept = list(itertools.islice(files, MOST_FILES + 1))
    if len(kept) > MOST_FILES:
        raise InputError(f"{pattern} has over {MOST_FILES:,} files. Give fewer.")
    return sorted(kept)


def _walk(top: Path) -> Iterator[Path]:
    for folder, subfolders, files in os.walk(top):
        if "journal.log" in files and "settings.json" in files:  # an output folder
            subfolders.clear()
            continue
        subfolders[:] = [name for name in subfolders if name not in _NEVER_INPUTS]
        paths = (Path(folder, name) for name in files if name not in _NEVER_INPUTS)
        yield from filter(Path.is_file, paths)


def _changed(value: Any, key: tuple[str, ...], change: Callable[[str], str]) -> Any:
    if isinstance(value, list | tuple):
        return [_changed(item, key, change) for item in value]
    if key and isinstance(value, dict):
        return {
            name: _changed(item, key[1:], change) if key[0] in (name, "*") else item
            for name, item in value.items()
        }
    return change(str(value)) if not key and isinstance(value, str | Path) else value
