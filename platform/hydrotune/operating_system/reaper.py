"""Finds processes by a tag in their environment, and kills them when their owner has ended.

A process that is killed cannot end the processes that it started. So this file also runs as a
separate program, the reaper. Its standard input closes when its owner closes it or dies. It then
kills the processes that have the owner's tag, and deletes the owner's temporary folders.

As a program, this file imports nothing of hydrotune.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import psutil

_TAG_PREFIX = "HYDROTUNE_TAG_"
_MAX_KILL_ROUNDS = 20
_LEAVES_ITS_PARENT = hasattr(os, "fork")
"""Whether the reaper goes on in a fork of itself. A Ray worker kills its children as it exits."""
_ATTEMPTS_AFTER_OWNERS_END = 10
_SECONDS_BETWEEN_ATTEMPTS = 0.5


class Tag(NamedTuple):
    """An environment variable that marks a process and all its descendants.

    The descendants inherit it, so they are found even after their parent has ended. Each tag has a
    name of its own, so a process can have several.

    Attributes:
        name: The variable's name.
        value: The variable's value. A tag without one matches every value.
    """

    name: str
    value: str | None = None

    @classmethod
    def new(cls) -> "Tag":
        """Return a tag that no process has yet."""
        return cls(_TAG_PREFIX + os.urandom(16).hex().upper())

    @property
    def variables(self) -> dict[str, str]:
        """The environment variables that give a new process this tag."""
        # Ray retitles its processes. Without SPT_NOENV, that would overwrite their environment.
        return {self.name: self.value or "1", "SPT_NOENV": "1"}

    def is_on(self, process: "psutil.Process") -> bool:
        """Return whether a process has this tag. Raises `psutil.Error` if that cannot be read."""
        value = process.environ().get(self.name)
        return value is not None and self.value in (None, value)


def kill_processes(tag: Tag, groups: Collection[int] = (), spared: Collection[int] = ()) -> None:
    """Kill the processes that have a tag or are in certain process groups, and their descendants.

    Args:
        tag: The tag.
        groups: The ids of the process groups. Windows has none.
        spared: The ids of processes that are known not to belong, and so need not be examined.
    """
    import psutil

    killed: set[psutil.Process] = set()
    for _ in range(_MAX_KILL_ROUNDS):  # a process may have been starting another as it was killed
        found: set[psutil.Process] = set()
        for pid in set(psutil.pids()).difference(spared):
            with contextlib.suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                is_in_group = bool(groups) and os.getpgid(pid) in groups
                if process not in found and (is_in_group or tag.is_on(process)):
                    found.add(process)
                    found.update(process.children(recursive=True))
        for group in groups:
            with contextlib.suppress(OSError):  # the group is empty
                os.killpg(group, signal.SIGKILL)
        if found <= killed:
            return
        for process in found - killed:
            with contextlib.suppress(psutil.Error):
                process.kill()
        killed |= found


class Reaper:
    """A process that cleans up when this one closes it or dies.

    Args:
        tag: The tag of the processes to kill.
        folders: The folders to delete.
    """

    def __init__(self, tag: Tag, folders: Sequence[str] = ()) -> None:
        # The reaper has no tags itself. Otherwise another reaper could kill it before it is done.
        untagged = {
            name: value for name, value in os.environ.items() if not name.startswith(_TAG_PREFIX)
        }
        process = subprocess.Popen(
            [sys.executable, "-P", __file__, str(os.getpid()), tag.name, *folders],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=untagged,
            cwd=sys.prefix,  # Windows cannot delete or rename a process's working folder
            start_new_session=True,
            # On Windows, this lets the reaper outlive Ctrl-C and the closing of the terminal.
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        assert process.stdin and process.stdout
        self._input, self._output = process.stdin, process.stdout
        if _LEAVES_ITS_PARENT:
            process.wait()

    def add_group(self, group: int) -> None:
        """Have a process group killed too. Raises `OSError` if the reaper has been killed."""
        self._input.write(b"add %d\n" % group)

    def remove_group(self, group: int) -> None:
        """Take `add_group` back, because the system may give the group's id to another."""
        with contextlib.suppress(OSError, ValueError):  # the reaper was killed, or disowned
            self._input.write(b"remove %d\n" % group)

    def close(self) -> None:
        """Have the reaper clean up now, and wait until it has."""
        self._input.close()
        with self._output:
            self._output.readline()

    def disown(self) -> None:
        """Close this process's pipes to the reaper, and do not wait for it."""
        self._input.close()
        self._output.close()


def _reap(owner: int, tag: Tag, folders: Sequence[str]) -> None:
    """Wait until standard input closes, and then clean up. The reaper runs only this."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler sends it to every process
    if _LEAVES_ITS_PARENT and os.fork():
        os._exit(0)
    groups: set[int] = set()
    for line in sys.stdin:
        action, group = line.split()
        if action == "add":
            groups.add(int(group))
        else:
            groups.discard(int(group))
    kill_processes(tag, groups)
    folders = _remove_folders(folders)
    with contextlib.suppress(OSError):  # the owner has died
        os.write(sys.stdout.fileno(), b"done\n")
    if folders and sys.platform == "win32":
        _remove_when_released(folders, owner)


def _remove_when_released(folders: Sequence[str], owner: int) -> None:
    """Keep trying to delete folders, until a little after the process `owner` has ended.

    Windows deletes no file that is open, and the owner may hold one to its end, such as Ray's log.
    """
    import psutil

    attempts_left = _ATTEMPTS_AFTER_OWNERS_END
    while folders and attempts_left:
        time.sleep(_SECONDS_BETWEEN_ATTEMPTS)
        folders = _remove_folders(folders)
        if not psutil.pid_exists(owner):
            attempts_left -= 1


def _remove_folders(folders: Sequence[str]) -> list[str]:
    """Delete folders, and return those that could not be deleted."""
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
    return list(filter(os.path.lexists, folders))


if __name__ == "__main__":
    _reap(int(sys.argv[1]), Tag(sys.argv[2]), sys.argv[3:])
