"""The trial object that a user's function is given."""

import multiprocessing
from pathlib import Path
from typing import Any, NoReturn

from hydrotune.objectives.worker_files import WorkerFiles
from hydrotune.search.live_trial import LiveTrial


class UserTrial(LiveTrial):
    """Optuna's trial, with a `seed` for its randomness, a `folder` for its files, and checkpoints.

    Args:
        files: The trial's files on the worker.
        *args, **kwargs: The arguments of `LiveTrial`.
    """

    def __init__(self, *args: Any, files: WorkerFiles, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._files = files

    @property
    def folder(self) -> Path:
        """A folder for the trial's files, which go to the output folder and to MLflow.

        It is empty at first, unless the trial is going on from a checkpoint.
        """
        return self._files.folder

    def checkpoint(self) -> None:
        """Save the files in `folder`, with all that the trial has suggested, reported and logged.

        If the trial has to run again, it starts with them. This returns once the checkpoint is on
        the disk of the output folder, where it replaces the trial's earlier one.
        """
        if self._files.is_in_other_process:
            raise RuntimeError(
                f"trial.checkpoint() was called in {multiprocessing.current_process().name}, but "
                "it works only in the process that runs the objective. Call it from there"
            )
        if problem := self._files.checkpoint():
            self.add_remark(problem)


class UserTrialWithSpace(UserTrial):
    """The trial of a function that gets its parameters from a `space`, so it cannot suggest any."""

    def suggest_float(self, name: str, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse_suggestion(name)

    def suggest_int(self, name: str, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse_suggestion(name)

    def suggest_categorical(self, name: str, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse_suggestion(name)


def _refuse_suggestion(name: str) -> NoReturn:
    raise NotImplementedError(
        f"trial.suggest_* ('{name}') cannot go with a `space`. Put it in the space, or drop "
        "the space and take the trial alone"
    )
