"""The shipped experiments and spaces, and the defaults of the keys that an experiment leaves out.

An output folder stores the definitions that it began with, in definitions.json. So a later release
can improve them without changing a search that is resumed.
"""

import copy
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from hydrotune.errors import InputError, unknown_name
from hydrotune.experiment.schema import CHANGEABLE_KEYS, OBJECTIVE_KEYS, Experiment
from hydrotune.experiment.yaml_file import Lines, parse_yaml, read_yaml

_FOLDERS = {"experiment": "experiments", "space": "search_spaces"}
ORDERED_PARALLELISM = 8
"""The default number of trials that may await their results at once, unless under `async`."""


@dataclass(frozen=True)
class Definitions:
    """The shipped documents and the defaults of one release.

    The field names are keys of definitions.json. A field's default here is what applied before that
    field existed, and `current` gives today's values.
    """

    shipped: dict[str, dict[str, Any]]
    """Each shipped YAML document, by its kind ("experiment" or "space") and then its name."""
    defaults: dict[str, Any]
    """The defaults of the experiment's keys that affect the trials."""
    parallelism: int
    """The default of `parallelism`, unless `schedule` is `async`."""
    gaps: str = "drop"
    """The default of `data.gaps`."""
    adaptive_intervals: bool = False
    """Whether prediction intervals adapt to the latest errors."""
    infers_direction: bool = False
    """Whether a function's metric with a known name, such as `nse`, needs no `direction`."""
    auto_chooses_continuous: bool = False
    """Whether `searcher: auto` may give the Gaussian process its setting `continuous`."""
    ensembles_by_metric: bool = False
    """Whether an ensemble is chosen by the search's metric, and not always by squared errors."""

    @classmethod
    def current(cls) -> Self:
        """Return the definitions of this release."""
        documents = {
            kind: {name: _parsed(path.read_text("utf-8")) for name, path in shipped(kind).items()}
            for kind in _FOLDERS
        }
        left_out = CHANGEABLE_KEYS | OBJECTIVE_KEYS
        return cls(
            shipped=documents,
            defaults=Experiment.model_construct().model_dump(exclude=left_out),
            parallelism=ORDERED_PARALLELISM,
            gaps="fill",
            adaptive_intervals=True,
            infers_direction=True,
            ensembles_by_metric=True,
            auto_chooses_continuous=True,
        )

    def find(
        self, kind: str, reference: str, folder: Path | None
    ) -> tuple[Any, Lines, Path | None]:
        """Read an experiment or a space, from the user's file or else from the shipped ones.

        Args:
            kind: "experiment" or "space".
            reference: A path, or a shipped name.
            folder: What a path is relative to. With None, only shipped names are looked up.

        Returns:
            The document, the line of each key, and the file's path. A shipped document has no
            lines and no path.
        """
        path = (folder or Path()) / Path(reference).expanduser()
        if folder and path.is_file():
            document, lines = read_yaml(path)
            return document, lines, path
        documents = self.current().shipped[kind] | self.shipped[kind]
        if reference in documents:
            return copy.deepcopy(documents[reference]), {}, None
        if path.suffix or "/" in reference:
            raise InputError(f"{path}: no such {kind} file. Check the path.")
        raise InputError(
            f"{unknown_name(kind, reference, documents)} Or give the path of a YAML file."
        )


def shipped(kind: str) -> dict[str, Path]:
    """Return the file of each shipped "experiment" or "space", by its name."""
    package = Path(__file__).resolve().parents[1]
    folder = package / _FOLDERS[kind]
    if not folder.is_dir():  # a source checkout keeps them at its top
        folder = package.parents[1] / _FOLDERS[kind]
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


@functools.cache
def _parsed(text: str) -> Any:
    return parse_yaml(text, "shipped")[0]
