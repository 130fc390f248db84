"""The trial object that a user's function is given."""

import shutil
import tempfile
from pathlib import Path
from typing import Any, NoReturn

from hydrotune.executors.environment import scratch_folder
from hydrotune.objectives.function.capture import files_in
from hydrotune.search.live_trial import LiveTrial


class UserTrial(LiveTrial):
    """Optuna's trial, with a `seed` for the trial's randomness and a `folder` for its files."""

    _folder: Path | None = None

    @property
    def folder(self) -> Path:
        """An empty folder. Files that are written there go to the output folder and to MLflow."""
        if not self._folder:
            self._folder = Path(tempfile.mkdtemp(prefix="hydrotune-trial-", dir=scratch_folder()))
        return self._folder

    def take_files(self) -> tuple[dict[str, bytes], list[str]]:
        """Delete the folder, and return its files with a remark on any that were too large."""
        if not self._folder:
            return {}, []
        try:
            return files_in(self._folder)
        finally:
            shutil.rmtree(self._folder, ignore_errors=True)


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
