"""What a run gives back."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import optuna
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.results.folder import Folder
from hydrotune.search.study_view import as_study


class _Deferred:
    """A field that may be given as a function, which is called when the field is first read."""

    def __get__(self, result: Any, owner: Any = None) -> pd.DataFrame:
        if callable(value := vars(result)["predictions"]):
            value = vars(result)["predictions"] = value()
        return value

    def __set__(self, result: Any, value: Any) -> None:
        vars(result)["predictions"] = value


@dataclass(frozen=True, eq=False)
class Result:
    """The result of an experiment. The same is on disk, in `out`.

    Attributes:
        out: The output folder.
        summary: The content of summary.json.
        trials: One row for each trial: trials.csv, plus `started`, `duration` and `host`.
        predictions: The winners' forecasts. Empty for a function of your own.
        scores: Every metric for each search, forecast (the model or a baseline) and split.
    """

    out: Path
    summary: dict[str, Any] = field(repr=False)
    trials: pd.DataFrame = field(repr=False)
    predictions: pd.DataFrame = field(repr=False)
    scores: pd.DataFrame = field(repr=False)
    _rerun: Callable[[int, int | None], Any] | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rerun": None, "predictions": self.predictions}

    @functools.cached_property
    def study(self) -> optuna.Study:
        """The first search as an Optuna study in memory, for Optuna's plots and importances.

        Each trial has the parameters that it ran with, and lacks those that were inactive.
        """
        folder = Folder(self.out)
        first = folder.run.searches[0]
        return as_study(first.name, first.goals.values(), folder.trials(first))

    def rerun(self, trial: int | None = None, *, search: int = 0) -> Any:
        """Run a trial again in this process, with its parameters and its seed, and give its score.

        Args:
            trial: Its number. By default the best. It is not pruned, and nothing is stored.
            search: Its position in `summary["searches"]`.
        """
        if not self._rerun:
            raise InputError("this result has no objective. Repeat the call that made it.")
        return self._rerun(search, trial)

    @property
    def best_params(self) -> dict[str, Any]:
        """Those of the first search. `summary["searches"]` has every search's."""
        return self.summary["searches"][0]["best_params"]

    @property
    def best_value(self) -> float:
        """That of the first search. For a forecast it is a validation score."""
        return self.summary["searches"][0]["best_value"]

    @property
    def comparison(self) -> pd.DataFrame:
        """After `compare`: each searcher's mean rank, and the quartiles of its scores."""
        return comparison_frame(self.summary)


# A network's predictions may take gigabytes, which the command never needs.
Result.predictions = _Deferred()


def comparison_frame(summary: dict[str, Any]) -> pd.DataFrame:
    comparisons = summary.get("comparisons", [])
    return pd.DataFrame(c["problem"] | row for c in comparisons for row in c["searchers"])
