"""What a command leaves unsaid: the shipped experiments and spaces, and the defaults.

A folder keeps those that it began with, so they may improve from one release to the next.
"""

import copy
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from hydrotune.errors import InputError, unknown_name
from hydrotune.experiment.schema import RUNNING_KEYS, Experiment
from hydrotune.experiment.yaml_file import Lines, parse_yaml, read_yaml

_FOLDERS = {"experiment": "experiments", "space": "search_spaces"}
ORDERED_PARALLELISM = 8


@dataclass(frozen=True)
class Definitions:
    shipped: dict[str, dict[str, Any]]
    """Each document, by its kind and name."""
    defaults: dict[str, Any]
    parallelism: int
    gaps: str = "drop"
    adaptive_intervals: bool = False
    infers_direction: bool = False
    """Whether a function's metric with a known name, such as `nse`, needs no `direction`."""

    @classmethod
    def current(cls) -> Self:
        documents = {
            kind: {name: _parsed(p.read_text("utf-8")) for name, p in shipped(kind).items()}
            for kind in _FOLDERS
        }
        bare = Experiment.model_construct().model_dump(exclude={*RUNNING_KEYS, "data", "objective"})
        return cls(
            documents,
            bare,
            ORDERED_PARALLELISM,
            gaps="fill",
            adaptive_intervals=True,
            infers_direction=True,
        )

    def find(
        self, kind: str, reference: str, folder: Path | None
    ) -> tuple[Any, Lines, Path | None]:
        """A user's file, relative to `folder`, with its lines and its path; or a shipped name."""
        path = (folder or Path()) / Path(reference).expanduser()
        if folder and path.is_file():
            return *read_yaml(path), path
        names = self.current().shipped[kind] | self.shipped[kind]
        if reference in names:
            return copy.deepcopy(names[reference]), {}, None
        if path.suffix or "/" in reference:
            raise InputError(f"{path}: no such {kind} file. Check the path.")
        raise InputError(f"{unknown_name(kind, reference, names)} Or give the path of a YAML file.")


def shipped(kind: str) -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    folder = package / _FOLDERS[kind]
    if not folder.is_dir():  # a source checkout keeps them at its top
        folder = package.parents[1] / _FOLDERS[kind]
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


@functools.cache
def _parsed(text: str) -> Any:
    return parse_yaml(text, "shipped")[0]
