"""The files that a job needs, laid out as they are here, with the experiment as it was checked."""

import json
import os
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from hydrotune.errors import InputError, prefixing_errors
from hydrotune.experiment.paths import MOST_FILES, matching_files, space_files, with_relative_paths
from hydrotune.files import plain
from hydrotune.results.settings import digest_of
from hydrotune.running import warm_start
from hydrotune.running.plan import Plan
from hydrotune.sections import Instance

_EXPERIMENT_FILE = ".hydrotune-experiment.yaml"


@dataclass(frozen=True)
class Bundle:
    root: Path
    """The folder here that holds all of them, and the working folder."""
    files: list[Path]
    experiment: Path
    document: str

    @classmethod
    def of(cls, plan: Plan, include: Sequence[str | Path]) -> Self:
        loaded = plan.loaded
        _refuse_objects(loaded.document)
        needed = [*plan.posed.files, *space_files(loaded), *_classes(plan), *_included(include)]
        needed += warm_start.files(loaded)
        files = sorted({Path(os.path.normpath(file.absolute())) for file in needed})
        if len(files) > MOST_FILES:
            raise InputError(f"a job takes {MOST_FILES:,} files, not {len(files):,}. Give fewer.")
        root = Path(os.path.commonpath([Path.cwd(), loaded.folder, *(f.parent for f in files)]))
        document = json.dumps(plain(with_relative_paths(loaded)), ensure_ascii=False, indent=1)
        return cls(root, files, loaded.folder / _EXPERIMENT_FILE, document)

    def name(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()


def job_id(plan: Plan, out: str | None) -> str:
    """The same for as long as the job would resume."""
    name = re.sub(r"[^A-Za-z0-9]+", "-", plan.settings["name"])
    settings = plan.settings
    if not plan.loaded.document["direction"]:  # an inferred one is no part of it, as in 0.2.0
        settings = settings | {"direction": []}
    digest = digest_of(out or [settings, plan.posed.beyond_identity])
    return f"{name[:40].strip('-') or 'job'}-{digest[:10]}"


def _refuse_objects(value: Any) -> None:
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            _refuse_objects(item)
    elif isinstance(value, pd.DataFrame):
        raise InputError("a job takes files, and no DataFrame. Save it, and give its path.")
    elif (
        not isinstance(value, Path)
        and (
            callable(value)
            or isinstance(value, Instance)
            or (isinstance(plain(value), str) and not isinstance(value, str))
        )
        and not hasattr(value, "isoformat")
    ):
        raise InputError(
            f"a job takes files, and no Python object such as {plain(value)}. Put it in a file, "
            "and name it as file.py:function or module:Class."
        )


def _classes(plan: Plan) -> Iterator[Path]:
    """Where a searcher or a pruner is the user's own: the modules loaded from beside it."""
    experiment, folder = plan.loaded.experiment, plan.loaded.folder
    names = [search.searcher.name for _, search in plan.searches]
    if any(":" in name for name in [*names, (experiment.pruner or {}).get("name", "")]):
        for module in list(sys.modules.values()):
            file = getattr(module, "__dict__", {}).get("__file__")
            if file and Path(file).is_relative_to(folder) and "-packages" not in file:
                yield Path(file)


def _included(patterns: Sequence[str | Path]) -> list[Path]:
    with prefixing_errors("--include"):
        return [file for pattern in patterns for file in matching_files(pattern)]
