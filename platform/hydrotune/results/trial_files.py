"""Each trial's own folder: its output always, and its files while it is among the best."""

import shutil
from pathlib import Path

from hydrotune.files import replace_file
from hydrotune.results.values import SearchInfo
from hydrotune.search.search import Trial, as_minimised
from hydrotune.search.tickets import Answer

FILES = "files"


def trial_folders(search: SearchInfo) -> str:
    return f"trials/search-{search.number}"


class TrialFiles:
    def __init__(self, out: Path, search: SearchInfo, earlier: list[Trial], most: int) -> None:
        self._home, self._goals, self._most = out / trial_folders(search), search.goals, most
        kept = {path.parent.name for path in self._home.glob(f"*/{FILES}")}
        self._best = [r for t in earlier if str(t.number) in kept and (r := self._rank(t))]
        self._again = {trial.number for trial in earlier if not trial.outcome}

    def keep(self, trial: Trial, answer: Answer) -> None:
        folder, rank = self._home / str(trial.number), self._rank(trial)
        if trial.number in self._again:  # a driver was killed while it wrote these
            shutil.rmtree(folder, ignore_errors=True)
        for name, content in answer.records.items():
            replace_file(folder / name, content, durable=False)
        if not (answer.files and rank):
            return
        ranking = sorted([*self._best, rank])
        self._best = ranking[: self._most]
        for name, content in answer.files.items() if rank in self._best else ():
            replace_file(folder / FILES / name, content)
        for _, number in ranking[self._most :]:
            shutil.rmtree(self._home / str(number) / FILES, ignore_errors=True)

    def _rank(self, trial: Trial) -> tuple[tuple[float, ...], int] | None:
        values = trial.outcome and trial.outcome.eligible
        return (as_minimised(values, self._goals.values()), trial.number) if values else None
