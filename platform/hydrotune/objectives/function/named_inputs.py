"""Finds the files and environment variables that an objective's code names in its strings.

Watching which files a trial opens is not enough, for two reasons. A C library, such as netCDF or
HDF5, opens files without Python knowing. And the files to send with a job to a cluster must be
chosen before any trial has run.
"""

import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from hydrotune.objectives.function.dependencies import short_hash
from hydrotune.objectives.function.observer.hydrotune_audit import ABSENT, file_digest
from hydrotune.operating_system import with_forward_slashes

_FILE_NAME = re.compile(r"[^\n\0]*\w\.(?!py$)[A-Za-z]\w{0,7}")
"""Such as "data/rain.nc". Python files are left out, because modules are compared as code."""
_VARIABLE_NAME = re.compile(r"[A-Z][A-Z0-9_]+")
_MAX_STRINGS = 1000


def named_files(strings: Collection[str], code_folders: Iterable[Path]) -> dict[str, str]:
    """Return the digest of each file that a string names, in the working or the code's folders."""
    strings = sorted(strings)
    folders = {Path.cwd(), *code_folders}
    # A path is often put together from a folder's name and a file's.
    possible_subfolders = [
        folder / text for text in strings[:_MAX_STRINGS] for folder in folders if text
    ]
    folders.update(filter(os.path.isdir, possible_subfolders))
    names = list(filter(_FILE_NAME.fullmatch, strings))[:_MAX_STRINGS]
    paths = sorted({os.path.normpath(folder / name) for name in names for folder in folders})
    here = f"{Path.cwd()}{os.sep}"
    digests = {with_forward_slashes(path.removeprefix(here)): file_digest(path) for path in paths}
    return {path: digest for path, digest in digests.items() if digest != ABSENT}


def named_variables(strings: Collection[str]) -> dict[str, str]:
    """Return a digest of each environment variable that is set and that a string names."""
    names = filter(_VARIABLE_NAME.fullmatch, sorted(strings))
    return {name: short_hash(os.environ[name]) for name in names if name in os.environ}
