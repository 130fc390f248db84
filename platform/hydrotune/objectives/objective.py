"""The interface of an objective: the thing whose hyperparameters are searched.

There are three kinds: a user's function (function/), a user's program (command/) and a forecast
(forecast/). Code outside this package uses only this interface while it runs searches, and only a
`Presenter` when it reads an output folder. So it need not know which kind it has.
"""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from hydrotune.errors import InputError, option
from hydrotune.experiment.schema import Experiment
from hydrotune.results.folder import Folder
from hydrotune.results.settings import default_folder, folder_with_settings
from hydrotune.results.values import (
    Caveats,
    DatasetInfo,
    Labels,
    Scoring,
    SearchInfo,
    SearchOutputs,
    SearchResult,
)
from hydrotune.search.journal import Journal
from hydrotune.search.search import Direction, WorkerFunctions
from hydrotune.search.space.parameters import Params
from hydrotune.search.space.space import Space
from hydrotune.search.trial import Trial

WinnerTest = Callable[[SearchResult, Sequence[Trial], Path], SearchOutputs]
"""A function of a search's result, its trials, and the folder with its best trial's files.

It raises an `InputError` if those files do not let it test that trial.
"""


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One thing to optimise. Each search is of one problem, with one searcher and one seed.

    A function or a program is one problem. A forecast has one for each station, variant and lead
    (the number of steps that it looks ahead).

    Attributes:
        experiment: The experiment's settings as they apply to this problem.
        space: The parameters to search.
        goals: The metrics to optimise, with their directions.
        functions_for_seed: Returns the functions that run on workers, for a search with the given
            seed. Their `conclude`, if there is one, must return `SearchOutputs`.
        starts: Configurations to try first.
        notes_bounds: Whether to point out that the best trial lies at a bound of the space. That
            says little if the winner is an ensemble of many trials.
        test_winner: Tests a search's best trial from the files that this trial left. It runs in the
            driver when the search ends, and takes the place of `conclude`.
        labels, caveats, summary_entries, mlflow_params, warnings, dataset, scoring: These are
            stored with each of its searches. `SearchInfo` explains them.
    """

    experiment: Experiment
    space: Space
    goals: dict[str, Direction]
    functions_for_seed: Callable[[int], WorkerFunctions]
    starts: Sequence[Params] = ()
    notes_bounds: bool = True
    test_winner: WinnerTest | None = None
    labels: Labels = field(default_factory=dict)
    caveats: Caveats = field(default_factory=dict)
    summary_entries: dict[str, str] = field(default_factory=dict)
    mlflow_params: dict[str, str | int] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    dataset: DatasetInfo | None = None
    scoring: Scoring = field(default_factory=Scoring)


class InputTracker:
    """Follows what an objective's trials read while a search runs.

    This base class does nothing, which suits a forecast: its data are read before the first trial,
    and their hash is among the folder's settings.
    """

    @property
    def outdated(self) -> dict[str, list[int]]:
        """The trials that were scored before the objective changed, by the name of their search."""
        return {}

    def add_trial(
        self, search_name: str, number: int, accesses: Sequence[tuple[str, str, str]]
    ) -> None:
        """Record what a trial has read. Call this before the journal records it as finished.

        Each access is a kind (such as "data"), a path or name, and a hash of the content.
        """

    def check_files(self, at_once: bool = False) -> None:
        """Look for recorded files that have changed, and so are probably the trials' outputs.

        This is called often, and skips most calls unless `at_once` is true.
        """

    def warn_of_mixed_scores(self) -> None:
        """Warn if some trials were scored before the objective changed, unless already warned."""


@dataclass(frozen=True, kw_only=True)
class Objective:
    """An experiment's objective, checked and ready to be searched. Each kind is a subclass.

    Attributes:
        problems: What there is to optimise.
        identity: Hashes of its code or data. A folder is resumed only if they match.
        inputs_digest: A hash of the values and files that it uses and `identity` does not cover.
        files: The user's files that another machine would need to run it, and any empty folders.
        missing_here: Why it cannot run on this machine, although it may on a cluster.
        introduction: Lines that tell the user what was read, before the first trial.
        summary_entries: The entries that it adds to summary.json.
        left_out: Why each of its parts, such as a station, cannot be searched, by name.
        has_trial_seeds: Whether each trial has a seed of its own, which trials.csv should show.
        can_run_in_forks: Whether its workers run only hydrotune's code, which survives a fork.
        may_keep_any_scores: Whether `keep_trials` makes the scores of any warm start count. That
            is for a user's own code, of which only the user can tell whether it scores alike.
    """

    kind: ClassVar[str]
    """The name by which an output folder knows this kind."""

    problems: Sequence[Problem]
    identity: dict[str, Any]
    inputs_digest: str = ""
    files: Sequence[Path] = ()
    missing_here: str | None = None
    introduction: Sequence[str] = ()
    summary_entries: dict[str, Any] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    has_trial_seeds: bool = False
    can_run_in_forks: bool = False
    may_keep_any_scores: bool = False

    def left_out_warnings(self) -> list[str]:
        return [f"{name} is left out. {reason}" for name, reason in self.left_out.items()]

    def try_one_trial(self, out: Path | None, write: Callable[[str], None]) -> None:
        """Run one trial in this process, and show each stage of it. This is `hydrotune run --try`.

        Args:
            out: The user's `--out`, below which the trial's folder is kept.
            write: Shows text to the user, and adds no line ending.

        Raises:
            SearchFailed: The trial failed.
        """
        raise InputError(
            f"{option('try')} is for an experiment with a `command`. To run one trial of this one, "
            f"give {option('trials')} 1 {option('workers')} 0."
        )

    # Finding and resuming an output folder.

    def find_folder(
        self, settings: Mapping[str, Any], inside: Path | None = None
    ) -> tuple[Path, str | None]:
        """Return the output folder, and a warning if it is not the one that the user may expect.

        If `inside` is given, the folder is that one or a subfolder of it. Otherwise it is under
        results/.
        """
        if inside:
            return inside, None
        folder = default_folder(settings)
        return folder if folder.exists() else folder_with_settings(settings) or folder, None

    def without_added_problems(self, now: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
        """Return the settings `now`, without whatever only adds problems to the settings `before`.

        A folder can then be resumed with, for example, one more station.
        """
        return now

    def describe_changed_hash(self, key: str, folder: Path) -> str | None:
        """Return words such as "the data changed" if this key of a folder's settings is a hash."""
        return "the data changed" if key == "data" else None

    def track_inputs(
        self,
        out: Path,
        journal: Journal,
        in_process: bool,
        keep_trials: Callable[[list[str]], None] | None,
    ) -> contextlib.AbstractContextManager[InputTracker]:
        """Return a context in which to run the searches. It gives their `InputTracker`.

        Args:
            out: The output folder.
            journal: The folder's journal.
            in_process: Whether trials run in this process, and not on workers.
            keep_trials: With `--keep-trials`: is told what has changed since the folder's trials
                were scored. The change is then accepted.
        """
        return contextlib.nullcontext(InputTracker())

    # Warm starts, from the searches of an earlier folder.

    def related_searches(self, problem: Problem, earlier: list[SearchInfo]) -> list[SearchInfo]:
        """Return those of an earlier folder's searches that are most like the problem."""
        return earlier

    def has_same_inputs_as(self, folder: Path) -> bool:
        """Return whether all that an earlier folder's trials read is still as they read it."""
        return True

    def warm_start_warning(
        self, problem: Problem, folder: Folder, earlier: SearchInfo
    ) -> str | None:
        """Return a warning if learning from an earlier search could flatter the problem's score."""
        return None
