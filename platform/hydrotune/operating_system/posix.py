"""What hydrotune does on Linux and macOS. `windows.py` defines the same names for Windows."""

import itertools
import os
import subprocess
import threading
import time
from collections.abc import Mapping
from typing import Any

from hydrotune.operating_system.process_tree import BaseProcessTree
from hydrotune.operating_system.reaper import Reaper, Tag, kill_processes

_SECONDS_BEFORE_IDS_ARE_REUSED = 1
"""The system gives out process ids in turn, and is taken to need longer than this for a round."""


class ProcessTree(BaseProcessTree):
    """A program in a process group of its own. A tag finds descendants that leave the group."""

    def _start(self, arguments: list[str], environment: Mapping[str, str], **options: Any) -> None:
        import psutil

        self._owner = _owner
        self._tag = self._owner.new_tag()
        self._started = time.monotonic()
        self._earlier_processes = psutil.pids()
        self.process = subprocess.Popen(
            arguments, env={**environment, **self._tag.variables}, start_new_session=True, **options
        )
        try:
            self._owner.add_group(self.process.pid)
        except BaseException:
            self.__exit__()
            raise

    def _kill(self) -> None:
        # Examining every process takes milliseconds, which matters only after a short program.
        was_short = time.monotonic() - self._started < _SECONDS_BEFORE_IDS_ARE_REUSED
        spared = self._earlier_processes if was_short else []
        kill_processes(self._tag, groups=[self.process.pid], spared=spared)
        self._owner.remove_group(self.process.pid)


class _TreeOwner:
    """This process as the owner of process trees. One reaper kills them all if it dies."""

    def __init__(self) -> None:
        self._tag = Tag.new()
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()
        self._reaper: Reaper | None = None

    def new_tag(self) -> Tag:
        """Return the tag for another tree. The first call starts the reaper."""
        with self._lock:
            self._reaper = self._reaper or Reaper(self._tag)
            return Tag(self._tag.name, str(next(self._numbers)))

    def add_group(self, group: int) -> None:
        with self._lock:
            assert self._reaper
            try:
                self._reaper.add_group(group)
            except BrokenPipeError:  # somebody has killed the reaper
                self._reaper.disown()
                self._reaper = Reaper(self._tag)
                self._reaper.add_group(group)

    def remove_group(self, group: int) -> None:
        with self._lock:
            assert self._reaper
            self._reaper.remove_group(group)

    def disown_reaper(self) -> None:
        if self._reaper:
            self._reaper.disown()


def _become_new_owner() -> None:
    """In a fork, let go of the parent's reaper, which would otherwise wait for the fork to end."""
    global _owner
    _owner.disown_reaper()
    _owner = _TreeOwner()


_owner = _TreeOwner()
os.register_at_fork(after_in_child=_become_new_owner)
