"""Everything that hydrotune does differently on Windows than on Linux and macOS.

`posix.py` and `windows.py` define the same names, and this module offers those of the system that
it runs on. No other part of hydrotune imports either of them.
"""

import os
import sys

if sys.platform == "win32":
    from hydrotune.operating_system import windows as _system
else:
    from hydrotune.operating_system import posix as _system

IS_WINDOWS = sys.platform == "win32"

# Processes.
ProcessTree = _system.ProcessTree
Alarm = _system.Alarm
CAN_FORK = _system.CAN_FORK
OWN_PROCESS_GROUP = _system.OWN_PROCESS_GROUP
STOP_SIGNALS = _system.STOP_SIGNALS
die_with_parent = _system.die_with_parent
end_descendants_at_exit = _system.end_descendants_at_exit
replace_process = _system.replace_process

# Files.
read_at = _system.read_at
force_to_disk = _system.force_to_disk
retry_while_in_use = _system.retry_while_in_use
folder_for_sockets = _system.folder_for_sockets
PERMISSION_REMEDY = _system.PERMISSION_REMEDY

# The terminal.
quote_argument = _system.quote_argument
has_display = _system.has_display
OUTPUT_ENCODING = _system.OUTPUT_ENCODING


def with_forward_slashes(path: str | os.PathLike[str]) -> str:
    """Return a path of this system in the form to store or to send, which every system reads."""
    return os.fspath(path).replace(os.sep, "/")


def relative_path(path: str | os.PathLike[str], start: str | os.PathLike[str]) -> str:
    """Return a path relative to the folder `start`, with forward slashes.

    A path on another drive has no relative form, so it stays absolute.
    """
    try:
        return with_forward_slashes(os.path.relpath(path, start))
    except ValueError:
        return with_forward_slashes(path)
