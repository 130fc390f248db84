"""Stores what each trial printed or logged, and what the best trials wrote into `trial.folder`."""

import shutil
from pathlib import Path

from hydrotune.files import replace_file
from hydrotune.results.values import SearchInfo
from hydrotune.search.ranking import as_minimised
from hydrotune.search.trial import Trial, TrialResult

FILES = "files"
"""The subfolder of a trial's folder that holds what the trial wrote into `trial.folder`."""

_Rank = tuple[tuple[float, ...], int]
"""A trial's objective values, signed so that the best trial sorts first, and its number."""


def trial_folders(search: SearchInfo) -> str:
    """Return the folder, relative to the output folder, that holds a search's trial folders."""
    return f"trials/search-{search.number}"


class TrialFiles:
    """The trial folders of one search.

    Args:
        out: The output folder.
        search: The search.
        earlier: The trials that the search already has, if it is being resumed.
        keep_best: How many of the best trials keep their `files` subfolder.
    """

    def __init__(self, out: Path, search: SearchInfo, earlier: list[Trial], keep_best: int) -> None:
        self._home = out / trial_folders(search)
        self._directions = list(search.goals.values())
        self._keep_best = keep_best
        self._unfinished = {trial.number for trial in earlier if not trial.result}
        with_files = {path.parent.name for path in self._home.glob(f"*/{FILES}")}
        self._best: list[_Rank] = []
        for trial in earlier:
            if str(trial.number) in with_files and (rank := self._rank(trial.number, trial.result)):
                self._best.append(rank)

    def keep(self, number: int, result: TrialResult) -> None:
        """Write the files that came with a trial's result.

        If the trial is among the `keep_best`, the one that it pushes out loses its `files`
        subfolder.
        """
        attachments = result.attachments
        assert attachments
        folder = self._home / str(number)
        if number in self._unfinished:  # a killed run may have written only some of its files
            shutil.rmtree(folder, ignore_errors=True)
        for name, content in attachments.output_files.items():
            replace_file(folder / name, content, durable=False)

        rank = self._rank(number, result)
        if not attachments.model_files or not rank:
            return
        ranking = sorted([*self._best, rank])
        self._best = ranking[: self._keep_best]
        if rank in self._best:
            for name, content in attachments.model_files.items():
                replace_file(folder / FILES / name, content)
        for _, displaced in ranking[self._keep_best :]:
            shutil.rmtree(self._home / str(displaced) / FILES, ignore_errors=True)

    def _rank(self, number: int, result: TrialResult | None) -> _Rank | None:
        if not result or not result.feasible_values:
            return None
        return as_minimised(result.feasible_values, self._directions), number
