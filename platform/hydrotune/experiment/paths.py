"""Finds the files that an experiment names, and makes their paths relative for a job."""

import glob
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.experiment.warm_start_sources import is_url, with_sqlite_path
from hydrotune.operating_system import relative_path, with_forward_slashes

MAX_MATCHING_FILES = 200_000
TRY_MARKER = ".hydrotune-try"
"""An empty file with this name marks the folder that `hydrotune run --try` has left."""
_NEVER_INPUTS = {".git", ".venv", "__pycache__", "mlruns"}
_COMMAND_WORD = re.compile(r""""[^"]*"|'[^']*'|[^\s="']+""")
_SPACE_KEYS = (("space",), ("variants", "*", "space"))
_MODEL_KEYS = [
    (*space, *role, *model)
    for space in _SPACE_KEYS
    for role in ((), ("*",))
    for model in (("model",), ("model", "choices"), ("model", "value"), ("*", "when", "model"))
]
"""Where a forecast's space may name a regressor as `file.py:Class`."""
_PATH_KEYS = (
    ("objective",),
    ("warm_start",),
    ("files",),
    ("templates",),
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

    The document then means the same wherever it is copied together with its files. For
    that, paths get forward slashes, and so do the words of `command` that name files.
    """

    def relative(text: str) -> str:
        if is_url(text):
            return with_sqlite_path(text, relative)
        path = Path(text).expanduser()
        if path.is_absolute():
            return relative_path(path, loaded.folder)
        return with_forward_slashes(text)

    def portable_word(word: re.Match[str]) -> str:
        is_path = os.path.exists(loaded.folder / word[0].strip("\"'"))  # noqa: PTH110
        return with_forward_slashes(word[0]) if is_path else word[0]

    def portable_command(text: str) -> str:
        if os.path.exists(loaded.folder / text):  # noqa: PTH110  # unlike Path, this takes any text
            return with_forward_slashes(text)
        return _COMMAND_WORD.sub(portable_word, text)

    document = _with_paths_changed(loaded.document, ("command",), portable_command)
    for key in _PATH_KEYS:
        document = _with_paths_changed(document, key, relative)
    if loaded.experiment.is_forecast:
        for key in (("metric",), ("variants", "*", "metric"), *_MODEL_KEYS):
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
    files = filter(Path.is_file, paths_under(matches_of(pattern, folder)))
    return sorted(files, key=lambda path: path.parts)  # Windows would ignore the case


def matches_of(pattern: str | Path, folder: Path) -> list[Path]:
    """Return the files and folders that a path or a glob pattern names, relative to `folder`."""
    pattern = Path(pattern).expanduser()
    if (folder / pattern).exists():
        return [folder / pattern]
    names = glob.glob(str(pattern), root_dir=folder, recursive=True)  # noqa: PTH207
    if not names:
        raise InputError(f"{pattern}: there is no such file. Check the path.")
    return [folder / name for name in sorted(names) if not _is_never_input(Path(name).name)]


def paths_under(tops: Sequence[Path]) -> list[Path]:
    """Return the files among these paths, and the files and the empty folders below the others."""
    found = itertools.chain.from_iterable(map(_input_paths_under, tops))
    paths = list(itertools.islice(found, MAX_MATCHING_FILES + 1))
    if len(paths) > MAX_MATCHING_FILES:
        raise InputError(f"{tops[0]} has over {MAX_MATCHING_FILES:,} files. Give fewer.")
    return paths


def _input_paths_under(top: Path, parents: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Yield a file itself, or the files and empty folders below a folder that could be inputs.

    Links are followed, unless they lead back to one of `parents`, the folders above `top`.
    """
    if top.is_file():
        yield top
        return
    real_path = top.resolve()
    if not top.is_dir() or real_path in parents:
        return
    try:
        names = sorted(path.name for path in top.iterdir())
    except OSError as error:
        raise InputError(f"{top}: {error.strerror}. Make it readable, or leave it out.") from None
    is_output_folder = "journal.log" in names and "settings.json" in names
    if is_output_folder or TRY_MARKER in names:
        return
    if not names:
        yield top
    for name in names:
        if not _is_never_input(name):
            yield from _input_paths_under(top / name, parents | {real_path})


def _is_never_input(name: str) -> bool:
    return name in _NEVER_INPUTS or name.startswith(("mlflow.db", ".hydrotune"))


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
