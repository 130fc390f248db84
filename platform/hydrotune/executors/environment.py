"""Sets and reads the environment variables that a trial runs with.

A variable reaches the libraries that load later and the processes that start later.
"""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

_THREADED_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")
SCRATCH_VARIABLE = "HYDROTUNE_SCRATCH"


def scratch_folder() -> str:
    """Return the folder in which to make a trial's temporary files.

    A worker that is killed cannot delete its files. So a Ray that hydrotune starts for one run
    gives its workers a folder that is deleted when that Ray ends.
    """
    return os.environ.get(SCRATCH_VARIABLE) or tempfile.gettempdir()


def thread_limit(threads: int) -> dict[str, str]:
    """Return the variables that limit numerical libraries to this many threads."""
    return {f"{library}_NUM_THREADS": str(threads) for library in _THREADED_LIBRARIES}


def allowed_threads() -> int:
    """Return how many threads the running task may use. Every executor sets a `thread_limit`."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, int(limit)) if limit.isdecimal() else 1


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables for the block, and restore them after. None unsets a variable."""
    changes = {name: value for name, value in values.items() if os.environ.get(name) != value}
    previous = {name: os.environ.get(name) for name in changes}
    _set_variables(changes)
    try:
        yield
    finally:
        _set_variables(previous)


def _set_variables(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
