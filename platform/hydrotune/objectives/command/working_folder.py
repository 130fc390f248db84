"""The folder in which a trial's program runs.

Writing 10,000 files for each trial would take longer than many models run. Links would be quick,
but a program that writes to a linked file changes it for everyone. So a worker writes its own copy
of the model once. After each trial it deletes what the program added and restores what the program
changed, and the next trial gets that folder under a new name.
"""

import contextlib
import itertools
import os
import shutil
import stat
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from hydrotune.objectives.command.model_files import ModelFiles
from hydrotune.objectives.scratch import temporary_folder
from hydrotune.operating_system import retry_while_in_use
from hydrotune.operating_system.reaper import Reaper, Tag


class _FileState(NamedTuple):
    """What the system records of a file. Any write or replacement changes some of it."""

    size: int
    mode: int
    modified_ns: int
    changed_ns: int

    @classmethod
    def of(cls, status: os.stat_result) -> "_FileState":
        return cls(status.st_size, status.st_mode, status.st_mtime_ns, status.st_ctime_ns)


class WorkingFolder:
    """A folder that holds a model's files.

    Attributes:
        path: The folder.
        model: The files that each trial finds in it.
        keep_changes_in: If set, it returns the folder to which `remove_changes` moves the files.
    """

    def __init__(self, path: Path, model: ModelFiles) -> None:
        self.path = path
        self.model = model
        self.keep_changes_in: Callable[[], Path] | None = None
        self._as_written: dict[str, _FileState] = {}
        """The model's files that are in the folder, as they were when they were written."""
        self._folders: set[str] = set()

    def fill(self) -> None:
        """Write the model's folders and files that the folder lacks."""
        for name in self.model.folders:
            if name not in self._folders:
                (self.path / name).mkdir()
                self._folders.add(name)
        for name in self.model.files:
            if name not in self._as_written:
                self.model.write(name, self.path)
                self._as_written[name] = _FileState.of((self.path / name).lstat())

    def is_unchanged_input(self, name: str) -> bool:
        return self._as_written.get(name) == _FileState.of((self.path / name).lstat())

    def remove_changes(self) -> None:
        """Remove every file that is new or changed, and note which of the model's are missing."""
        keep_in, self.keep_changes_in = self.keep_changes_in, None
        unchanged, folders = {}, []
        for name, status in _entries_below(self.path):
            state = _FileState.of(status)
            if stat.S_ISDIR(state.mode):
                folders.append(name)
            elif self._as_written.get(name) == state:
                unchanged[name] = state
            elif keep_in and stat.S_ISREG(state.mode) and "__pycache__" not in name:
                target = keep_in() / name
                target.parent.mkdir(parents=True, exist_ok=True)
                (self.path / name).replace(target)
            else:
                (self.path / name).unlink()
        for name in reversed(folders):
            if name not in self._folders:
                (self.path / name).rmdir()
        self._as_written = unchanged
        self._folders &= set(folders)


def _entries_below(folder: Path, prefix: str = "") -> Iterator[tuple[str, os.stat_result]]:
    """Yield the relative path and the status of all that is in a folder, parents first."""
    with os.scandir(folder) as listing:
        # On Windows, `entry.stat` may be out of date, and gives a program another mode.
        entries = [(entry.name, os.lstat(entry.path)) for entry in listing]
    for name, status in entries:
        yield prefix + name, status
        if stat.S_ISDIR(status.st_mode):
            yield from _entries_below(folder / name, f"{prefix}{name}/")


class _WorkersCopy:
    """A worker's copy of a model. It is deleted by `close`, or when the worker's process ends."""

    def __init__(self, model: ModelFiles) -> None:
        self._cleanup = contextlib.ExitStack()
        home = self._cleanup.enter_context(temporary_folder())
        self._cleanup.callback(Reaper(Tag.new(), [str(home.parent)]).close)
        self.folder = WorkingFolder(home / "new", model)
        self.folder.path.mkdir()
        self._serials = itertools.count(1)

    def rename_for(self, trial_number: int) -> None:
        name = f"trial-{trial_number}-{os.getpid()}-{next(self._serials)}"
        path = self.folder.path
        self.folder.path = retry_while_in_use(path.rename, path.with_name(name))

    def close(self) -> None:
        self._cleanup.close()


_idle_copies: list[_WorkersCopy] = []
"""The copies that no trial of this process is using. There is seldom more than one."""


@contextlib.contextmanager
def working_folder(model: ModelFiles, trial_number: int) -> Iterator[WorkingFolder]:
    """Yield a folder for one trial, which holds the model's files and nothing else."""
    copy = _idle_copies.pop() if _idle_copies else None
    try:
        if copy and (copy.folder.model.id != model.id or not copy.folder.path.exists()):
            copy.close()
            copy = None
        copy = copy or _WorkersCopy(model)
        copy.rename_for(trial_number)
        copy.folder.fill()
        yield copy.folder
        # If the program has left something that cannot be removed, the next trial gets a new copy.
        with contextlib.suppress(OSError):
            copy.folder.remove_changes()
            _idle_copies.append(copy)
            copy = None
    finally:
        if copy:
            copy.close()


def delete_idle_copies() -> None:
    """Delete this process's copies of models. Call this when a search in this process has ended."""
    while _idle_copies:
        _idle_copies.pop().close()


def copy_tree(source: Path, target: Path) -> None:
    """Copy a file or a folder to `target`, over whatever is there."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, target, dirs_exist_ok=True)
    else:
        shutil.copy2(source, target)
