"""What is to be optimised, before a searcher and a seed make a search of it."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydrotune.experiment.schema import Experiment
from hydrotune.results.settings import default_folder
from hydrotune.results.values import DatasetInfo, Scoring
from hydrotune.search.events import Kept
from hydrotune.search.journal import Journal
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
    dataset: DatasetInfo | None = None
    scoring: Scoring = Scoring()  # noqa: RUF009


class InputTracker:
    """Follows what an objective's trials read while a search runs.

    This base does nothing, which suits a forecast: its data are read before the first trial, and
    their hash is among the folder's settings.
    """

    @property
    def outdated(self) -> dict[str, list[int]]:
        """The trials that were scored before the objective changed, by the name of their search."""
        return {}

    def add_trial(self, kept: Kept) -> None:
        """Record what a trial has read, before the journal has it as finished."""

    def check_files(self, at_once: bool = False) -> None:
        """Look for files that the trials change. It is called often, and mostly returns at once."""

    def warn_of_mixed_scores(self) -> None:
        """Warn if some trials are outdated, unless that has been said."""


@dataclass(frozen=True, kw_only=True)
class Objective:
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

    def find_folder(
        self, settings: Mapping[str, Any], inside: Path | None = None
    ) -> tuple[Path, str | None]:
        """Return the output folder, and a warning if it is not the one that the user may expect.

        It lies under results/, or else it is `inside` or a subfolder of that.
        """
        return inside or default_folder(settings), None

    def has_same_inputs_as(self, folder: Path) -> bool:
        """Return whether all that another folder's trials read is still as they read it."""
        return True

    def track_inputs(
        self, out: Path, journal: Journal, in_process: bool
    ) -> contextlib.AbstractContextManager[InputTracker]:
        """Return a context in which to run the searches. `in_process` says where trials run."""
        return contextlib.nullcontext(InputTracker())
