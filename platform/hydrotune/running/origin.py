"""Where a run came from."""

import subprocess
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self


@dataclass(frozen=True)
class Origin:
    command: str
    commit: str | None

    @classmethod
    def of(cls, command: str, folder: Path) -> Self:
        """The commit is that of the repository that holds the experiment, if one does."""
        with suppress(OSError, subprocess.SubprocessError):
            head = ["git", "-C", str(folder), "rev-parse", "--verify", "HEAD"]
            found = subprocess.check_output(head, stderr=subprocess.DEVNULL, text=True, timeout=5)
            return cls(command, found.strip())
        return cls(command, None)
