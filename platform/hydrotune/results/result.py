"""`Result`, which `run`, `compare`, `audit`, `refit` and `load` return."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import optuna
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.files import plain
from hydrotune.results import requests
from hydrotune.results.folder import Folder
from hydrotune.results.run_folder import ARTIFACTS, FILES
from hydrotune.results.trial_files import run_folder
from hydrotune.search.study_view import StudyView, storage_with


class _FolderStudy(StudyView):
    """The study of `Result.study`, which passes what is enqueued on to the output folder."""

    def __init__(self, out: Path) -> None:
        folder = Folder(out)
        first = folder.run.searches[0]
        attributes = folder.log(first).users_attributes
        storage = storage_with(first.name, first.goals.values(), folder.trials(first), attributes)
        super().__init__(first.name, storage)
        self._out = out.absolute()

    def enqueue_trial(
        self,
        params: dict[str, Any],
        user_attrs: dict[str, Any] | None = None,
        skip_if_exists: bool = False,
    ) -> None:
        if not (skip_if_exists and self._has_trial_with(plain(params))):
            requests.enqueue(self._out, params, self.study_name, user_attrs)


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

    An experiment may have several searches, such as one for each lead. `study`, `register_model`
    and the properties `best_*` are about the first. `summary["searches"]` has an entry for each.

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
        `enqueue_trial` asks for a configuration to be tried, now or when the search is resumed.
        `ask`, `tell`, `add_trial` and `optimize` are refused.
        """
        return _FolderStudy(self.out)

    def rerun(self, trial: int | None = None, *, search: int = 0) -> Any:
        """Run a trial again in this process, with its parameters and seed, and return its score.

        Use this to debug a trial. The trial is not pruned, and nothing is stored. With
        `repeats`, each repeat is run, and the score is their mean.

        Args:
            trial: The trial's number. The default is the best trial.
            search: The position of the trial's search in `summary["searches"]`.
        """
        if not self._rerun:
            raise InputError(
                "this result has no objective, as happens when it is loaded or pickled, so it "
                "cannot rerun a trial. Repeat the call that made it."
            )
        if trial is None:
            trial = self.summary["searches"][search]["best_trial"]
        return self._rerun(search, trial)

    def register_model(
        self, name: str, model: str | None = None, *, tracking_uri: str | None = None
    ) -> Any:
        """Register the winner's model in MLflow's model registry, and return the new version.

        For your own function, that is a model which the best trial logged with `log_model`. For a
        forecast it is the search's model.

        Args:
            name: The name to register it under. A name that exists gets a further version.
            model: The name that the trial gave to `log_model`. It is needed if it logged several.
            tracking_uri: The MLflow store that the search was logged to. It is needed only if its
                address holds credentials, which are never stored.
        """
        from hydrotune.tracking.registry import register_model

        folder = self._best_trial_folder
        return register_model(
            name,
            self.summary,
            artifacts=folder / ARTIFACTS if folder else None,
            model=model,
            tracking_uri=tracking_uri,
        )

    @property
    def best_trial(self) -> int:
        """The number of the first search's best trial."""
        return self.summary["searches"][0]["best_trial"]

    @property
    def best_folder(self) -> Path | None:
        """The folder with what the best trial wrote in `trial.folder`, or None if there is none."""
        folder = self._best_trial_folder
        return folder / FILES if folder and (folder / FILES).is_dir() else None

    @property
    def best_run_id(self) -> str | None:
        """The id of the best trial's run in MLflow, or None if the search has not been logged."""
        return self.summary["searches"][0].get("best_run_id")

    @property
    def best_params(self) -> dict[str, Any]:
        """The parameters of the first search's best trial."""
        return self.summary["searches"][0]["best_params"]

    @property
    def best_value(self) -> float:
        """The score of the first search's best trial. For a forecast, it is a validation score.

        After a `retest`, the score of the new runs is in `summary["searches"][0]["retest"]`.
        """
        return self.summary["searches"][0]["best_value"]

    @property
    def comparison(self) -> pd.DataFrame:
        """The table of `compare`: each searcher's mean rank, and the quartiles of its scores."""
        return comparison_frame(self.summary)

    @property
    def _best_trial_folder(self) -> Path | None:
        if self.best_trial is None:
            return None
        return run_folder(self.out, Folder(self.out).run.searches[0], self.best_trial).path


# The predictions for many stations may take gigabytes, and the commands never need them in memory.
Result.predictions = _LazyPredictions()


def comparison_frame(summary: dict[str, Any]) -> pd.DataFrame:
    """Return a row for each searcher in each of a summary's comparisons."""
    return pd.DataFrame(
        comparison["problem"] | row
        for comparison in summary.get("comparisons", [])
        for row in comparison["searchers"]
    )
