"""Makes Lightning's `MLFlowLogger`, with its default arguments, log to a trial's store.

That class reads MLFLOW_TRACKING_URI once, when it is imported, and keeps the value as the default
of its argument `tracking_uri`. An objective imports it before any trial has set the variable. So
for the length of a trial, that default is replaced. If a later Lightning has no such default, the
class is left as it is.
"""

import contextlib
import inspect
import os
import sys
from collections.abc import Iterator

_MODULES = ("lightning.pytorch.loggers.mlflow", "pytorch_lightning.loggers.mlflow")


@contextlib.contextmanager
def logging_to(uri: str) -> Iterator[None]:
    """Make `uri` the logger's default store for the block. This does not import Lightning."""
    outer_uri = os.environ.get("MLFLOW_TRACKING_URI")
    before = {name: _swap_default(name, uri) for name in _MODULES if name in sys.modules}
    try:
        yield
    finally:
        for name in _MODULES:
            if name in sys.modules:  # if the block imported it, it read the trial's variable
                _swap_default(name, before.get(name, outer_uri))


def _swap_default(module_name: str, uri: str | None) -> str | None:
    """Set the default `tracking_uri` of a module's logger, and return the one that it had."""
    logger_class = getattr(sys.modules[module_name], "MLFlowLogger", None)
    constructor = inspect.unwrap(logger_class.__init__) if logger_class else None
    if not inspect.isfunction(constructor) or not constructor.__defaults__:
        return None
    names = constructor.__code__.co_varnames[: constructor.__code__.co_argcount]
    defaults = dict(zip(reversed(names), reversed(constructor.__defaults__), strict=False))
    if "tracking_uri" not in defaults:
        return None
    constructor.__defaults__ = tuple(reversed((defaults | {"tracking_uri": uri}).values()))
    return defaults["tracking_uri"]
