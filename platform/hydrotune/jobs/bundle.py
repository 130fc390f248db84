"""Finds the files that a job needs on the cluster, and gives the job its id."""

import json
import os
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from hydrotune.errors import InputError, join_names, option, prefixing_errors
from hydrotune.experiment.paths import (
    MAX_MATCHING_FILES,
    matching_files,
    space_files,
    with_relative_paths,
)
from hydrotune.experiment.warm_start_sources import without_passwords
from hydrotune.files import plain
from hydrotune.results.settings import digest_of
from hydrotune.running import warm_start
from hydrotune.running.plan import Plan
from hydrotune.sections import Instance
from hydrotune.user_code import is_users_file

_EXPERIMENT_FILE = ".hydrotune-experiment.yaml"


@dataclass(frozen=True)
class Bundle:
    """The files that go with a job. On the cluster they keep their places relative to each other.

    Attributes:
        root: The deepest folder on this machine that holds all the files and the working folder.
        files: The files, as absolute paths on this machine.
        empty_folders: Folders that must exist on the cluster too, such as one for a model's output.
        experiment: The path under which `document` is sent, in the folder of the user's experiment.
            No such file is written on this machine.
        document: The text of the experiment as it was checked, with options applied and paths made
            relative.
    """

    root: Path
    files: list[Path]
    empty_folders: list[Path]
    experiment: Path
    document: str

    @classmethod
    def of(cls, plan: Plan, include: Sequence[str | Path]) -> Self:
        """Return the files that a plan needs, with those that match the `include` patterns."""
        loaded = plan.loaded
        _refuse_python_objects(loaded.document)
        for entry in loaded.experiment.warm_start:
            if without_passwords(entry) != entry:
                raise InputError(
                    "a job stores its `warm_start`, so that must hold no password. Set it on the "
                    "cluster, as in PGPASSWORD."
                )
        needed = [
            *plan.objective.files,
            *space_files(loaded),
            *_searcher_and_pruner_files(plan),
            *_included_files(include),
            *warm_start.files(loaded),
        ]
        files = sorted({Path(os.path.normpath(file.absolute())) for file in needed})
        if len(files) > MAX_MATCHING_FILES:
            raise InputError(
                f"a job takes at most {MAX_MATCHING_FILES:,} files, "
                f"and this one has {len(files):,}. "
                "Give fewer."
            )
        folders = [Path.cwd(), loaded.folder, *(file.parent for file in files)]
        return cls(
            root=_common_folder(folders),
            files=[path for path in files if not path.is_dir()],
            empty_folders=[path for path in files if path.is_dir()],
            experiment=loaded.folder / _EXPERIMENT_FILE,
            document=json.dumps(plain(with_relative_paths(loaded)), ensure_ascii=False, indent=1),
        )

    def name(self, path: Path) -> str:
        """Return the name within the bundle of a path on this machine."""
        return path.relative_to(self.root).as_posix()


def job_id(plan: Plan, out: str | None) -> str:
    """Return a job's id, which stays the same for as long as submitting again would resume it.

    The id is the experiment's name and a digest. The digest is of the output folder, if the user
    chose one, and otherwise of the settings, the code and the data.
    """
    name = re.sub(r"[^A-Za-z0-9]+", "-", plan.settings["name"])[:40].strip("-") or "job"
    settings = plan.settings
    if not plan.loaded.document["direction"]:
        # A `direction` that the user did not give is left out, so jobs from 0.2.0 keep their ids.
        settings = settings | {"direction": []}
    digest = digest_of(out or [settings, plan.objective.inputs_digest])
    return f"{name}-{digest[:10]}"


def _common_folder(folders: Sequence[Path]) -> Path:
    """Return the deepest folder that holds all of these."""
    try:
        return Path(os.path.commonpath(folders))
    except ValueError:
        drives = join_names(sorted({folder.drive for folder in folders}))
        raise InputError(
            f"a job's files and the working folder must be on one drive, but they are on {drives}. "
            "Copy the files to the working folder's drive."
        ) from None


def _refuse_python_objects(value: Any) -> None:
    """Raise if an experiment holds anything that cannot be written to its file."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            _refuse_python_objects(item)
    elif isinstance(value, pd.DataFrame):
        raise InputError("a job takes files, not a DataFrame. Save it, and give its path.")
    elif _is_python_object(value):
        raise InputError(
            f"a job takes files, not a Python object such as {plain(value)}. Put it in a file, "
            "and name it as file.py:function or module:Class."
        )


def _is_python_object(value: Any) -> bool:
    """Return whether a single value would lose its meaning if it were written as JSON."""
    if isinstance(value, Path) or hasattr(value, "isoformat"):  # text serves for paths and dates
        return False
    if callable(value) or isinstance(value, Instance):
        return True
    return isinstance(plain(value), str) and not isinstance(value, str)


def _searcher_and_pruner_files(plan: Plan) -> list[Path]:
    """Return the files that a searcher or pruner named as module:Class may need.

    These are all of the user's modules that have been imported from the experiment's folder.
    """
    names = [search.searcher.name for _, search in plan.searches]
    names.append((plan.loaded.experiment.pruner or {}).get("name", ""))
    if not any(":" in name for name in names):
        return []
    files = []
    for module in list(sys.modules.values()):
        # Asking a lazy module for an attribute could make it import more.
        file = getattr(module, "__dict__", {}).get("__file__")
        if file and is_users_file(file) and Path(file).is_relative_to(plan.loaded.folder):
            files.append(Path(file))
    return files


def _included_files(patterns: Sequence[str | Path]) -> list[Path]:
    with prefixing_errors(option("include")):
        return [file for pattern in patterns for file in matching_files(pattern)]
