"""Distributed hyperparameter search for rainfall and river-flow forecasts."""

import importlib
import warnings
from typing import TYPE_CHECKING, Any

from hydrotune.errors import HydrotuneWarning, InputError, SearchFailed

if TYPE_CHECKING:
    from hydrotune.api import audit, compare, refit, run, submit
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
    "predict",
    "refit",
    "run",
    "submit",
]

# Imported on first use: workers and `--help` need none of them, and they take seconds to load.
_HOMES = dict.fromkeys(("run", "compare", "audit", "submit", "refit"), "api") | {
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
    if name not in _HOMES:
        raise AttributeError(f"module 'hydrotune' has no attribute '{name}'")
    # Optuna imports a progress bar that is never shown, and that asks a notebook for widgets.
    warnings.filterwarnings("ignore", "IProgress not found")
    return getattr(importlib.import_module(f"hydrotune.{_HOMES[name]}"), name)
