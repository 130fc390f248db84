"""The trial that a user's function is given."""

import shutil
import tempfile
from pathlib import Path

from hydrotune.executors.environment import scratch_folder
from hydrotune.objectives.function.capture import files_in
from hydrotune.search.live_trial import LiveTrial


class UserTrial(LiveTrial):
    """Optuna's trial, with a `seed` and a `folder`."""

    _folder: Path | None = None

    @property
    def folder(self) -> Path:
        """Files that are written here come back to the output folder, and to MLflow."""
        if not self._folder:
            self._folder = Path(tempfile.mkdtemp(prefix="hydrotune-trial-", dir=scratch_folder()))
        return self._folder

    def take_files(self) -> tuple[dict[str, bytes], list[str]]:
        try:
            return files_in(self._folder) if self._folder else ({}, [])
        finally:
            if self._folder:
                shutil.rmtree(self._folder, ignore_errors=True)


class UserTrialWithSpace(UserTrial):
    """Beside a `space`, whose parameters are the function's first argument."""

    def _suggest(self, name: str, distribution: object) -> None:
        raise NotImplementedError(
            f"trial.suggest_* ('{name}') cannot go with a `space`. Put it in the space, or drop "
            "the space and take the trial alone"
        )
