"""Distributed hyperparameter search for rainfall and river-flow forecasts."""

import importlib
import warnings
from typing import TYPE_CHECKING, Any

from hydrotune.errors import HydrotuneWarning, InputError, SearchFailed

if TYPE_CHECKING:
    from hydrotune.api import audit, compare, load, refit, run, submit
    from hydrotune.jobs.job import Job
    from hydrotune.objectives.forecast.evaluation import evaluate
    from hydrotune.objectives.forecast.prediction import predict
    from hydrotune.results.result import Result
    from hydrotune.search_cv import SearchCV

__all__ = [
    "HydrotuneWarning",
    "InputError",
    "Job",
    "Result",
    "SearchCV",
    "SearchFailed",
    "audit",
    "compare",
    "evaluate",
    "load",
    "predict",
    "refit",
    "run",
    "submit",
]

# The module that defines each public name. A name is imported when it is first used, because these
# modules take seconds to load, and neither workers nor `--help` need them.
_MODULE_OF = {
    "audit": "api",
    "compare": "api",
    "load": "api",
    "refit": "api",
    "run": "api",
    "submit": "api",
    "evaluate": "objectives.forecast.evaluation",
    "Job": "jobs.job",
    "SearchCV": "search_cv",
    "Result": "results.result",
    "predict": "objectives.forecast.prediction",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("hydrotune")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'hydrotune' has no attribute '{name}'")
    # Optuna imports tqdm, which warns in a notebook without widgets. Its bar is never shown here.
    warnings.filterwarnings("ignore", "IProgress not found")
    return getattr(importlib.import_module(f"hydrotune.{_MODULE_OF[name]}"), name)
