"""What is to be optimised, before a searcher and a seed make a search of it."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydrotune.experiment.schema import Experiment
from hydrotune.results.settings import default_folder
from hydrotune.results.values import DataSet, Scoring
from hydrotune.search.search import Direction, Work
from hydrotune.search.space.parameters import Params
from hydrotune.search.space.space import Space


@dataclass(frozen=True)
class Problem:
    """`marks`, `facts`, `params` and `dataset` are those of `Planned`."""

    experiment: Experiment
    space: Space
    goals: dict[str, Direction]
    work: Callable[[int], Work]
    """For a seed. Its conclusion, if it has one, gives `Outputs`."""
    starts: Sequence[Params] = ()
    labels: dict[str, Any] = field(default_factory=dict)
    marks: dict[str, Any] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    doubts: Sequence[str] = ()
    dataset: DataSet | None = None
    scoring: Scoring = Scoring()  # noqa: RUF009


@dataclass(frozen=True, kw_only=True)
class Posed:
    """An experiment's problems."""

    kind: str
    problems: Sequence[Problem]
    identity: dict[str, Any]
    """What tells this objective, or these data, from others."""
    facts: dict[str, Any] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    remarks: Sequence[str] = ()
    gives_trial: bool = False
    own_code: bool = False
    """Its trials run nothing of the user's."""
    files: Sequence[Path] = ()
    """The user's, which another machine would need."""
    beyond_identity: str = ""
    """A digest of what else would make a new search of it."""

    def default_folder(self, settings: Mapping[str, Any]) -> tuple[Path, str | None]:
        """With a warning, where it is not the one that the user may expect."""
        return default_folder(settings), None

    def watch(
        self, out: Path, in_process: bool
    ) -> contextlib.AbstractContextManager[Callable[[], None]]:
        """Held while the searches run, and called now and then."""
        return contextlib.nullcontext(lambda: None)
