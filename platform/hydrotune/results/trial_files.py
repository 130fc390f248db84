"""Says where each trial's files are in the output folder, and which trials keep their `files`.

A trial's folder is that of its first run (see run_folder.py). With `repeats` or `retest`, each
further run has a subfolder of it.
"""

from collections.abc import Sequence
from pathlib import Path

from hydrotune.results.run_folder import CHECKPOINT_PREFIX, FILES, RunFolder
from hydrotune.results.values import SearchInfo
from hydrotune.search.ranking import as_minimised, is_as_good
from hydrotune.search.trial import Trial

REPLICATE_PREFIX = "repeat-"

_Rank = tuple[tuple[float, ...], int]
"""A trial's objective values, signed so that the best trial sorts first, and its number."""


def trial_folders(search: SearchInfo) -> str:
    """Return the folder, relative to the output folder, that holds a search's trial folders."""
    return f"trials/search-{search.number}"


def run_folder(out: Path, search: SearchInfo, number: int, replicate: int = 0) -> RunFolder:
    """Return the folder of one run of a trial."""
    trial_folder = out / trial_folders(search) / str(number)
    return RunFolder(trial_folder / f"{REPLICATE_PREFIX}{replicate}" if replicate else trial_folder)


def delete_leftovers(out: Path, search: SearchInfo, trials: Sequence[Trial]) -> None:
    """Delete the files of a killed search that its journal does not name, or no longer needs."""
    home = out / trial_folders(search)
    with_checkpoints = {path.parent.name for path in home.glob(f"*/{CHECKPOINT_PREFIX}*")}
    for trial in trials:
        if trial.result and not trial.result.out_of_memory:
            if str(trial.number) in with_checkpoints and not trial.result.keeps_checkpoint:
                run_folder(out, search, trial.number).delete_checkpoints()
            continue
        for replicate in range(search.repeats):
            if replicate not in trial.progress and replicate not in trial.replicates:
                run_folder(out, search, trial.number, replicate).clear(keep_checkpoint=None)


class KeptFiles:
    """Keeps the `files` of a search's best trials and of its Pareto front, and deletes the others'.

    Args:
        out: The output folder.
        search: The search.
        earlier: The trials that the search already has, if it is being resumed.
        keep_best: How many of the best trials keep their files.
    """

    def __init__(self, out: Path, search: SearchInfo, earlier: list[Trial], keep_best: int) -> None:
        self._out = out
        self._search = search
        self._keep_best = keep_best
        self._front: list[_Rank] = []
        self._with_files: list[_Rank] = []
        home = out / trial_folders(search)
        with_files = {path.parent.name for path in home.glob(f"*/{FILES}")}
        for trial in earlier:
            result = trial.result
            if result and result.feasible_values and result.repeat_of is None:
                rank = self._add_to_front(trial.number, result.feasible_values)
                if str(trial.number) in with_files:
                    self._with_files.append(rank)

    def add(self, number: int, feasible_values: list[float] | None, has_files: bool) -> list[int]:
        """Take note of a trial that has ended, and return the trials whose files are now unwanted.

        If the trial keeps its own files, they are forced to disk.
        """
        if not feasible_values:
            return [number] if has_files else []
        rank = self._add_to_front(number, feasible_values)
        if not has_files:
            return []
        ranking = sorted([*self._with_files, rank])
        wanted = {*ranking[: self._keep_best], *self._front}
        self._with_files = [each for each in ranking if each in wanted]
        if rank in wanted:
            for folder in self._run_folders(number):
                folder.force_files_to_disk()
        return [each[1] for each in ranking if each not in wanted]

    def delete(self, numbers: list[int]) -> None:
        for number in numbers:
            for folder in self._run_folders(number):
                folder.delete_files()

    def _run_folders(self, number: int) -> list[RunFolder]:
        replicates = range(self._search.repeats)
        return [run_folder(self._out, self._search, number, each) for each in replicates]

    def _add_to_front(self, number: int, values: list[float]) -> _Rank:
        rank = as_minimised(values, self._search.goals.values()), number
        if not any(_displaces(other, rank) for other in self._front):
            self._front = [*(other for other in self._front if not _displaces(rank, other)), rank]
        return rank


def _displaces(rank: _Rank, other: _Rank) -> bool:
    """Return whether one trial keeps another off the Pareto front. Of equals, the earlier stays."""
    return rank < other and is_as_good(rank[0], other[0])
