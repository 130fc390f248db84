"""Tells the user's own code from the standard library, installed packages and hydrotune.

The user's code is treated differently in several ways. It is sent to workers, which may not have
it. An edit to it starts a new search. An error message points at its line, not at a library's.
"""

import os
import re
import sysconfig
from pathlib import Path

_STANDARD_LIBRARY_FOLDER = os.path.normcase(sysconfig.get_path("stdlib") + os.sep)
_HYDROTUNE_FOLDER = os.path.normcase(Path(__file__).parent) + os.sep
_PACKAGES_FOLDER = re.compile(r"(^|[/\\])(site|dist)-packages([/\\]|$)")
_INSIDE_THE_INTERPRETER = re.compile(r"<frozen .*>|frozen|built-in")
"""What Python gives in place of a path, for a module that is compiled into the interpreter."""


def is_users_file(path: str | None) -> bool:
    """Return whether a file is the user's own code.

    Code that was typed at a prompt or in a notebook, with a path such as `<stdin>`, is the user's.
    So is a package installed with `pip install -e`, because its files stay in the user's folder.

    Args:
        path: A module's `__file__`, a code object's `co_filename`, a module spec's `origin`, or a
            folder. None stands for a module without a file, which is not the user's.
    """
    if not path or _INSIDE_THE_INTERPRETER.fullmatch(path):
        return False
    if os.path.normcase(path + os.sep).startswith((_STANDARD_LIBRARY_FOLDER, _HYDROTUNE_FOLDER)):
        return False
    return not _PACKAGES_FOLDER.search(path)
