"""Environment variables, which reach libraries that load later and processes that start later."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")
SCRATCH_VARIABLE = "HYDROTUNE_SCRATCH"


def scratch_folder() -> str:
    """Return the folder in which to make a trial's temporary files.

    A worker that is killed cannot delete its own. So a local Ray gives its workers a folder that
    is deleted when it ends.
    """
    return os.environ.get(SCRATCH_VARIABLE) or tempfile.gettempdir()


def thread_limit(threads: int) -> dict[str, str]:
    return {f"{pool}_NUM_THREADS": str(threads) for pool in _THREAD_POOLS}


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """None unsets one."""
    before = {name: old for name, new in values.items() if (old := os.environ.get(name)) != new}
    _set({name: values[name] for name in before})
    try:
        yield
    finally:
        _set(before)


def _set(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
