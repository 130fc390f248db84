"""`Result`, which `run`, `compare`, `audit` and `refit` return."""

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


class _LazyPredictions:
    """The descriptor of `Result.predictions`, which reads the table when it is first used.

    The field may be set to a DataFrame, or to a function that returns one.
    """

    def __get__(self, result: Any, owner: Any = None) -> pd.DataFrame:
        fields = vars(result)
        if callable(fields["predictions"]):
            fields["predictions"] = fields["predictions"]()
        return fields["predictions"]

    def __set__(self, result: Any, value: Any) -> None:
        vars(result)["predictions"] = value


@dataclass(frozen=True, eq=False)
class Result:
    """The result of an experiment. The output folder holds the same, as files.

    An experiment may have several searches, such as one for each lead. `best_params`, `best_value`
    and `study` are about the first. `summary["searches"]` has an entry for each.

    Attributes:
        out: The output folder.
        summary: The content of summary.json.
        trials: A table with one row for each trial. It has the columns of trials.csv, and also
            `started`, `duration` and `host`.
        predictions: A table of the forecasts of each search's best model, beside the observations.
            It is empty if the objective is your own function.
        scores: A table of every metric, with one row for each search, forecast (the model or a
            baseline) and split. It is empty if the objective is your own function.
    """

    out: Path
    summary: dict[str, Any] = field(repr=False)
    trials: pd.DataFrame = field(repr=False)
    predictions: pd.DataFrame = field(repr=False)
    scores: pd.DataFrame = field(repr=False)
    _rerun: Callable[[int, int | None], Any] | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the predictions themselves, and leave out the objective."""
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
        """Run a trial again in this process, with its parameters and seed, and return its score.

        Use this to debug a trial. The trial is not pruned, and nothing is stored.

        Args:
            trial: The trial's number. The default is the best trial.
            search: The position of the trial's search in `summary["searches"]`.
        """
        if not self._rerun:
            raise InputError(
                "this result has no objective, as happens when it is pickled, so it cannot rerun a "
                "trial. Repeat the call that made it."
            )
        return self._rerun(search, trial)

    @property
    def best_params(self) -> dict[str, Any]:
        """The parameters of the first search's best trial."""
        return self.summary["searches"][0]["best_params"]

    @property
    def best_value(self) -> float:
        """The score of the first search's best trial. For a forecast, it is a validation score."""
        return self.summary["searches"][0]["best_value"]

    @property
    def comparison(self) -> pd.DataFrame:
        """The table of `compare`: each searcher's mean rank, and the quartiles of its scores."""
        return comparison_frame(self.summary)


# The predictions for many stations may take gigabytes, and the commands never need them in memory.
Result.predictions = _LazyPredictions()


def comparison_frame(summary: dict[str, Any]) -> pd.DataFrame:
    """Return a row for each searcher in each of a summary's comparisons."""
    return pd.DataFrame(
        comparison["problem"] | row
        for comparison in summary.get("comparisons", [])
        for row in comparison["searchers"]
    )
