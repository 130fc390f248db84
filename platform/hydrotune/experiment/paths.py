"""The keys of an experiment that name files."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from hydrotune.experiment.loading import Loaded

_SPACES = (("space",), ("variants", "*", "space"))
_KEYS = (
    ("objective",),
    ("warm_start",),
    ("data", "file"),
    ("data", "join"),
    ("data", "join", "file"),
    ("data", "weather"),
    ("data", "weather", "file"),
    *_SPACES,
    *((*key, "extends") for key in _SPACES),
)


def with_relative_paths(loaded: Loaded) -> Any:
    """Its document, which then means the same wherever its files are copied together."""

    def relative(text: str) -> str:
        path = Path(text).expanduser()
        return os.path.relpath(path, loaded.folder) if path.is_absolute() else text

    document = loaded.document
    for key in _KEYS:
        document = _changed(document, key, relative)
    return document


def space_files(loaded: Loaded) -> Iterator[Path]:
    experiment = loaded.experiment
    for spec in (experiment.space, *(variant.space for variant in experiment.variants.values())):
        folder: Path | None = loaded.folder
        while folder and "extends" in spec:
            spec, _, path = loaded.definitions.find("space", str(spec["extends"]), folder)
            folder = path and path.parent
            yield from filter(None, [path])


def _changed(value: Any, key: tuple[str, ...], change: Callable[[str], str]) -> Any:
    if isinstance(value, list | tuple):
        return [_changed(item, key, change) for item in value]
    if key and isinstance(value, dict):
        return {
            name: _changed(item, key[1:], change) if key[0] in (name, "*") else item
            for name, item in value.items()
        }
    return change(str(value)) if not key and isinstance(value, str | Path) else value
