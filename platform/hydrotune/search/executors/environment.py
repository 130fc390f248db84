"""Environment variables, which reach libraries that load later and processes that start later."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")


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
