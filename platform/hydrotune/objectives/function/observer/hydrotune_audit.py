"""Turns Python's audit events into a list of the files, libraries and programs that code used.

Python announces each file that it opens and each program that it starts (see `sys.addaudithook`).
What a C library or a compiled program opens is not announced.

Paths are handled with `os.path`, because this runs at each `open` and at a child's start-up.

This module has nothing to do with the command `hydrotune audit`.
"""

from __future__ import annotations

import contextlib
import glob
import hashlib
import json
import os
import re
import shlex
import shutil
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from importlib.util import source_from_cache
from types import FrameType
from typing import Any, NamedTuple

LOG_VARIABLE = "HYDROTUNE_ACCESS_LOG"
"""Tells a child process when its trial began and where to report, as `NANOSECONDS:PATH`."""
ABSENT = "absent"
"""The digest of a file that does not exist."""
MAX_FILES = 5000
MAX_HASHED_BYTES = 200_000_000
_MAX_UNCACHED_BYTES = 4096
_IS_WINDOWS = os.name == "nt"
"""This module may run in a Python without hydrotune, so it cannot ask `operating_system`."""

# The kinds of access.
CODE = "code"  # a module that was imported, or a script or program that was started
DATA = "data"  # any other file that was opened for reading
POSSIBLE = "possible"  # a file that may be an input or an output, such as a program's argument
GLOB = "glob"  # a glob pattern, whose digest is that of the names that match
WRITTEN = "written"  # a file that was opened for writing, or that another was renamed to
LIBRARY = "library"  # an installed package, by the path of its top folder or module
STARTED = "started"  # a program that the user's code started, or that was given a user's file
CHILD_REPORTS = "child reports"  # a child Python has loaded this module, and logs its accesses
TOO_MANY = "too many"  # the trial used over MAX_FILES files, and the rest are not recorded

_SCRIPT_SUFFIXES = (".py", ".sh", ".r", ".jl", ".m", ".pl", ".js", ".jar", ".bat", ".ps1")
_IN_LIBRARY = re.compile(r".*[/\\](?:site|dist)-packages[/\\][^/\\]+")
_NEVER_INPUT = re.compile(r"[/\\](\.git|__pycache__|hydrotune-(mlflow|modules|trial)-[^/\\]*)[/\\]")
_HYDROTUNE = os.path.abspath(os.path.join(os.path.dirname(__file__), "..", "..", ".."))
_STANDARD_LIBRARY = os.path.join(os.path.dirname(os.__file__), "")
_SYSTEM_FOLDERS = (
    *(f"/{name}/" for name in ("proc", "sys", "dev", "etc", "bin", "sbin", "lib", "lib64")),
    *(f"/usr/{name}/" for name in ("bin", "sbin", "lib", "lib64", "share")),
    *(os.path.join(sys.prefix, name, "") for name in ("lib", "share", "Scripts")),
    _STANDARD_LIBRARY,
    os.path.join(_HYDROTUNE, ""),
)
_HOME_SETTINGS = os.path.join(os.path.expanduser("~"), ".")  # such as ~/.cache and ~/.config
_MAX_COMMAND_CHARACTERS = 10_000


class Access(NamedTuple):
    """One use of a file, a library or a program. Paths are absolute."""

    kind: str
    """One of the kinds above, such as DATA."""
    name: str = ""
    """The path, the glob pattern or the program's name."""
    digest: str = ""
    """A hash of the content, for the kinds that read something."""


_digests: dict[tuple[Any, ...], str] = {}
"""A cache of files' digests, by their path, inode, size and dates."""


def file_digest(path: str) -> str:
    """Return a hash of a file's content, or of its size and date if it is very large."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            return ABSENT
        version = (path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if version in _digests:
            return _digests[version]
        content = hashlib.sha256()
        if status.st_size > MAX_HASHED_BYTES:
            content.update(ascii([status.st_size, status.st_mtime_ns]).encode())
        else:
            with open(path, "rb") as file:
                for block in iter(lambda: file.read(2**20), b""):
                    content.update(block)
    except (OSError, ValueError):
        return ABSENT
    digest = content.hexdigest()[:16]
    # A small file is cheap to hash again, and may be rewritten within one tick of the file clock.
    if status.st_size > _MAX_UNCACHED_BYTES and len(_digests) < 10 * MAX_FILES:
        _digests[version] = digest
    return digest


def glob_digest(pattern: str) -> str:
    """Return a hash of the paths that a glob pattern matches, below the folder where it begins."""
    folder = os.path.dirname(re.split(r"[*?[]", pattern)[0])
    paths = glob.glob(pattern, recursive=True)
    paths = [path.replace(os.sep, "/") for path in paths if "__pycache__" not in path]
    names = sorted(path[len(folder) :] for path in paths)
    return hashlib.sha256(ascii(names).encode()).hexdigest()[:16] if names else ABSENT


class AccessRecorder:
    """Receives the audit events of one trial, and reports each distinct access once.

    Args:
        began_ns: When the trial began, by the clock that timestamps files. A file that has changed
            since then was probably written by the trial.
        log_file: Where a child process appends its accesses, one JSON line each.
        report: Is called with each access that this process makes.
    """

    def __init__(self, began_ns: int, log_file: str, report: Callable[[Access], None]) -> None:
        self._began_ns = began_ns
        self._log_file = log_file
        self._report = report
        self._process = os.getpid()
        self._seen: set[tuple[str, str]] = set()
        self._written: set[str] = set()
        self._started_a_program = False
        self._working_folder = os.path.join(os.getcwd(), "")
        self.only_thread: int | None = None
        """If set, what other threads do is left out."""
        self.ignores_thread: Callable[[], bool] = lambda: False
        """Returns whether what the current thread does is left out."""

    def on_event(self, event: str, arguments: tuple[Any, ...], caller: FrameType | None) -> None:
        """Record one of Python's audit events. `caller` is the frame that raised it."""
        if self.only_thread not in (None, threading.get_ident()):
            return
        if self.ignores_thread():
            return
        if event == "open":
            self._opened(*arguments)
        elif event == "os.rename":
            self._wrote(_absolute(arguments[1]))
        elif event == "sqlite3.connect":
            self._used(POSSIBLE, _absolute(arguments[0]))
        elif event in ("os.listdir", "os.scandir"):
            folder = _absolute(arguments[0] or ".")
            # Python lists these folders to find modules, and hydrotune writes its results in the
            # working folder. So their contents say nothing about the objective.
            is_working_or_import_folder = folder in map(os.path.abspath, [".", *sys.path])
            is_import = caller and caller.f_code.co_filename.startswith("<frozen importlib")
            if not is_working_or_import_folder and not is_import:
                self._globbed(folder, "*")
        elif event == "glob.glob":
            self._globbed(os.getcwd(), os.fsdecode(arguments[0]))
        elif event == "pathlib.Path.glob":
            self._globbed(_absolute(arguments[0]), os.fsdecode(arguments[1]))
        elif event == "pathlib.Path.rglob":
            self._globbed(_absolute(arguments[0]), os.path.join("**", arguments[1]))
        elif event == "subprocess.Popen":
            self._started(arguments[1], arguments[2], caller)
        elif event == "os.system":
            self._started(arguments[0], None, caller)
        elif event in ("os.exec", "os.posix_spawn"):
            self._started([arguments[0], *arguments[1][1:]], None, caller)

    def _opened(self, file: Any, mode: str | None, flags: int) -> None:
        if isinstance(file, int):
            return
        path = _absolute(file)
        if path.endswith(".pyc") and "__pycache__" in path:
            path = source_from_cache(path)
        library = _IN_LIBRARY.match(path)
        if library:
            if path.endswith(".py") and self._record_if_new(LIBRARY, library.group()):
                self._send(Access(LIBRARY, library.group()))
            return
        if not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL | os.O_APPEND):
            # A missing file is recorded, as it may appear later. But `os.open` (which has no mode)
            # may be given a path relative to `dir_fd`, so its file may only seem to be missing.
            self._used(CODE if path.endswith(".py") else DATA, path, even_if_absent=bool(mode))
        if flags & (os.O_WRONLY | os.O_RDWR):
            self._wrote(path)

    def _used(self, kind: str, path: str, even_if_absent: bool = False) -> None:
        """Record that a file was read, unless the trial itself made it or it is not the user's."""
        if path in self._written or not self._is_users(path) or not self._record_if_new(kind, path):
            return
        if self._changed_in_trial(path):
            if self._started_a_program:  # which presumably wrote the file
                return
            kind = POSSIBLE
        digest = file_digest(path)
        if digest != ABSENT or (even_if_absent and not os.path.exists(path)):
            self._send(Access(kind, path, digest))

    def _wrote(self, path: str) -> None:
        if self._is_users(path) and path not in self._written and len(self._written) < MAX_FILES:
            self._written.add(path)
            self._send(Access(WRITTEN, path))

    def _globbed(self, folder: str, pattern: str) -> None:
        whole = os.path.normpath(os.path.join(glob.escape(folder), pattern))
        if not self._is_users(whole) or self._changed_in_trial(os.path.dirname(whole)):
            return
        if self._record_if_new(GLOB, whole):
            self._send(Access(GLOB, whole, glob_digest(whole)))

    def _started(self, command: Any, working_folder: Any, caller: FrameType | None) -> None:
        """Record a program that was started, and the user's files among its arguments."""
        folder = _absolute(working_folder or ".")
        if _IS_WINDOWS and isinstance(command, str):  # Python has joined the arguments already
            command = _split(command)
        scripts, other_files = [], []
        for word, is_program in _words(command):
            path = os.path.normpath(os.path.join(folder, word))
            if is_program and os.sep not in word:
                path = _absolute(shutil.which(word) or path)
            name = os.path.basename(path)
            is_python = name.startswith("python") and not name.endswith(".py")
            if not os.path.isfile(path) or not self._is_users(path) or is_python:
                continue
            if is_program or name.lower().endswith(_SCRIPT_SUFFIXES):
                self._used(CODE, path)
                scripts.append(name)
            else:
                self._used(POSSIBLE, path)
                other_files.append(name)
        self._started_a_program = True
        if scripts:
            self._send(Access(STARTED, min(scripts)))
        elif other_files or self._is_called_by_user(caller):
            program, _ = next(_words(command))
            self._send(Access(STARTED, os.path.basename(program.split()[0])))

    def _is_called_by_user(self, frame: FrameType | None) -> bool:
        """Return whether the user's code made a call, and not a library that probes the machine."""
        while frame:
            file = frame.f_code.co_filename
            in_standard_library = file.startswith((_STANDARD_LIBRARY, "<frozen"))
            if _IN_LIBRARY.match(file) or not in_standard_library:
                return self._is_users(file)
            frame = frame.f_back
        return False

    def _is_users(self, path: str) -> bool:
        """Return whether a path is the user's own, and not the system's or a library's.

        This cannot share `hydrotune.user_code.is_users_file`, because a child Python may not have
        hydrotune. It also judges data files, so it rules out more, such as /etc and ~/.cache.
        """
        if path.startswith(_SYSTEM_FOLDERS) or _IN_LIBRARY.match(path) or _NEVER_INPUT.search(path):
            return False
        if path.startswith(_HOME_SETTINGS):  # unless the search itself runs there, as a job may
            return self._working_folder.startswith(_HOME_SETTINGS)
        return True

    def _changed_in_trial(self, path: str) -> bool:
        try:
            status = os.stat(path)
        except (OSError, ValueError):
            return False
        if _IS_WINDOWS:  # where `st_ctime` is when the file was created
            return max(status.st_ctime_ns, status.st_mtime_ns) >= self._began_ns
        return status.st_ctime_ns >= self._began_ns

    def _record_if_new(self, kind: str, name: str) -> bool:
        """Remember an access, and return whether it is new and within the limit on files."""
        if (kind, name) in self._seen or len(self._seen) > MAX_FILES:
            return False
        self._seen.add((kind, name))
        if len(self._seen) > MAX_FILES:
            self._send(Access(TOO_MANY))
        return True

    def _send(self, access: Access) -> None:
        if os.getpid() == self._process:
            self._report(access)
        else:  # a fork of the trial's process
            _append(self._log_file, access)


def _absolute(path: Any) -> str:
    return os.path.abspath(os.fsdecode(path))


def _words(command: Any) -> Iterator[tuple[str, bool]]:
    """Yield each word of a command that might name a file, and whether it is the program."""
    is_list = isinstance(command, (list, tuple))
    for position, argument in enumerate(map(os.fsdecode, command if is_list else [command])):
        yield argument, position == 0
        if "=" in argument:
            yield argument.partition("=")[2], False
        # An argument with spaces may be a whole command line for a shell.
        if " " in argument and len(argument) < _MAX_COMMAND_CHARACTERS:
            with contextlib.suppress(ValueError):
                yield from _words([word for word in _split(argument) if word != argument])


def _split(command_line: str) -> list[str]:
    """Return the words of a command line, without their quotes."""
    if _IS_WINDOWS:  # where a backslash separates folders, and escapes nothing
        return [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', command_line)]
    return shlex.split(command_line)


def _append(log_file: str, access: Access) -> None:
    with open(log_file, "a", encoding="ascii") as log:
        log.write(json.dumps(access) + "\n")


_EVENTS = frozenset(
    (
        *("open", "os.rename", "sqlite3.connect"),
        *("os.listdir", "os.scandir", "glob.glob", "pathlib.Path.glob", "pathlib.Path.rglob"),
        *("subprocess.Popen", "os.system", "os.exec", "os.posix_spawn"),
    )
)
_recorders: list[AccessRecorder] = []
_inside_hook = threading.local()
_hook_is_added = False


def _hook(event: str, arguments: tuple[Any, ...]) -> None:
    """Pass an audit event to the active recorders. Python calls this for every event."""
    if not _recorders or event not in _EVENTS or getattr(_inside_hook, "now", False):
        return
    _inside_hook.now = True  # the recorders open files too
    try:
        caller = sys._getframe().f_back
        for recorder in list(_recorders):
            # An error here would be raised in the user's code, which is about to get its own
            # error for the same bad path or command.
            with contextlib.suppress(Exception):
                recorder.on_event(event, arguments, caller)
    finally:
        _inside_hook.now = False


def start(recorder: AccessRecorder) -> None:
    """Send this process's audit events to a recorder, until `stop`."""
    global _hook_is_added
    if not _hook_is_added:  # Python cannot remove a hook, so one is kept and does nothing when idle
        sys.addaudithook(_hook)
        _hook_is_added = True
    _recorders.append(recorder)


def stop(recorder: AccessRecorder) -> None:
    """Stop sending audit events to a recorder."""
    _recorders.remove(recorder)


def report_to_parent() -> None:
    """Log every access of this program, if a trial started it, for as long as it runs."""
    began_ns, _, log_file = os.environ.get(LOG_VARIABLE, "").partition(":")
    if log_file:
        with contextlib.suppress(OSError):  # on another machine or account, it cannot report
            _append(log_file, Access(CHILD_REPORTS))
            start(AccessRecorder(int(began_ns), log_file, lambda access: _append(log_file, access)))
