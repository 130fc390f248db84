"""Records where a run came from, so that it can be repeated: its command, and the code's commit."""

import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from hydrotune.experiment.warm_start_sources import without_passwords

_GIT_TIMEOUT_SECONDS = 5


@dataclass(frozen=True)
class Provenance:
    """The command line or Python call of a run, and the Git commit of its experiment, if any."""

    command: str
    commit: str | None

    @classmethod
    def of(cls, command: str, folder: Path) -> Self:
        """Return the origin of a command whose experiment lies in `folder`."""
        command = without_passwords(command)  # `warm_start` may be the URL of a database
        try:
            commit = subprocess.check_output(
                ["git", "-C", str(folder), "rev-parse", "--verify", "HEAD"],
                stderr=subprocess.DEVNULL,
                text=True,
                timeout=_GIT_TIMEOUT_SECONDS,
            )
        except (OSError, subprocess.SubprocessError):  # no Git, or no repository
            return cls(command, None)
        return cls(command, commit.strip())
