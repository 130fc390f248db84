"""`SearchCV`: a hydrotune search in the form of a scikit-learn meta-estimator.

The names of `_Space` and `_Validation`, and the names and order of their attributes, are inside the
digests that identify an output folder. Changing them would stop stored searches from resuming.
"""

import contextlib
import tempfile
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.base import clone, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import GridSearchCV, check_cv
from sklearn.utils import indexable

from hydrotune.api import run
from hydrotune.compat.sklearn_search import BaseSearchCV
from hydrotune.errors import InputError, SearchFailed, prefixing_errors
from hydrotune.search.space.foreign import convert_entry
from hydrotune.search.space.space import Space


class SearchCV(BaseSearchCV):
    """Tunes a scikit-learn estimator by cross-validation, in place of `RandomizedSearchCV`.

    It adds hydrotune's searchers, workers, time limit and MLflow tracking. After `fit`, methods
    such as `predict` and `score` use the best estimator. A configuration that fails gets the score
    NaN and a warning.

    Args:
        estimator: Any scikit-learn estimator or pipeline.
        space: A dict from each parameter's name to a list of choices, a SciPy distribution, or an
            entry of a hydrotune space such as `{"low": 0.1, "high": 10, "log": True}`. With a
            list of such dicts, each trial draws from one of them.
        trials: The number of configurations to try.
        searcher: The algorithm that proposes them: a name such as "tpe", "gp" or "random", a dict
            with `name` and settings, "module:Class", or an Optuna sampler.
        cv: How the data are split: a number of folds, a scikit-learn splitter, or an iterable of
            (train, test) indices. None gives 5 folds, which are stratified for a classifier.
        scoring: The score to maximise: a scorer's name such as "r2", a callable, or a list or dict
            of several. None uses the estimator's `score` method. Of several, the one that `refit`
            names is maximised, or else the first.
        refit: Whether to fit the best configuration to all the data, as `best_estimator_`. With
            several scorers, give the name of one, or False. It may also be a function that takes
            `cv_results_` and returns the index of the best configuration.
        return_train_score: Whether `cv_results_` also has the scores on the training folds.
        seed: The seed of the search. The same seed gives the same trials, whatever `workers` is.
        parallelism: How many trials may be proposed before their results are known. None means 8.
        workers: The number of local worker processes. 0 runs the trials in this process, and None
            starts one worker for each core.
        address: The address of a running Ray cluster to run the trials on: "HOST:PORT" or "auto".
        tracking_uri: The MLflow store that records the trials. None means `MLFLOW_TRACKING_URI`,
            or else `mlflow.db` in the working folder.
        name: The name of the MLflow experiment. By default it is that of the estimator's class.
        out: An output folder, in which a fit to the same data is resumed. A fit to other data, or
            with another estimator or other folds, gets a subfolder. By default none is kept.
        quiet: Whether to hide the search's progress. Warnings are still given.
        trial_timeout: The seconds that one configuration may take over all its folds. None lifts
            the limit.

    Attributes:
        cv_results_: Each configuration's parameters, scores and rank, as in `RandomizedSearchCV`.
        trials_: A DataFrame with a row for each trial. Its column `error` says why a trial failed.
        best_estimator_: The best configuration, fitted to all the data. It needs `refit`.
        best_params_: The best configuration's parameters. With several scorers it needs `refit`.
        best_score_: Its mean score over the folds. It is not set if `refit` is a function.
        best_index_: Its position in `cv_results_`.
        scorer_: The scorer, or a dict of the scorers by name.
        multimetric_: Whether `scoring` is a list or a dict of scorers.
        n_splits_: The number of folds.
        refit_time_: The seconds that fitting `best_estimator_` took.
    """

    trial_timeout: float | None = 600  # for an instance that release 0.2.0 pickled without it

    def __init__(
        self,
        estimator: Any,
        space: Any,
        *,
        trials: int = 20,
        searcher: Any = "tpe",
        cv: Any = None,
        scoring: Any = None,
        refit: Any = True,
        return_train_score: bool = False,
        seed: int = 0,
        parallelism: int | None = None,
        workers: int | None = 0,
        address: str | None = None,
        tracking_uri: str | None = None,
        name: str | None = None,
        out: Any = None,
        quiet: bool = True,
        trial_timeout: float | None = 600,
    ) -> None:
        self.estimator = estimator
        self.space = space
        self.trials = trials
        self.searcher = searcher
        self.cv = cv
        self.scoring = scoring
        self.refit = refit
        self.return_train_score = return_train_score
        self.seed = seed
        self.parallelism = parallelism
        self.workers = workers
        self.address = address
        self.tracking_uri = tracking_uri
        self.name = name
        self.out = out
        self.quiet = quiet
        self.trial_timeout = trial_timeout

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Run the search and, with `refit`, fit the best configuration to all the data.

        Args:
            X: The inputs, with a row for each sample.
            y: The targets, or None for unsupervised learning.
            **params: `groups` goes to `cv`, and the rest to the estimator's `fit`. `sample_weight`
                goes to the scorers too, as in `RandomizedSearchCV`.

        Returns:
            This object, fitted.
        """
        X, y, groups = indexable(X, y, params.pop("groups", None))
        splitter = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        splits = list(splitter.split(X, y, groups))
        self.n_splits_ = len(splits)

        self.multimetric_ = isinstance(self.scoring, list | tuple | set | dict)
        scoring = sorted(self.scoring) if isinstance(self.scoring, set) else self.scoring
        score_names = list(scoring) if self.multimetric_ else ["score"]
        optimised_score = self._optimised_score(score_names)
        self.scorer_ = self._scorers(scoring)

        objective = _Validation(
            self.estimator,
            _Space.of(self.space),
            X=X,
            y=y,
            splits=splits,
            scoring=scoring,
            return_train_score=self.return_train_score,
            fit_params=params,
        )
        self.trials_ = self._search(objective, f"mean_test_{optimised_score}")
        candidates = objective.space.settings_of_trials(self.trials_)
        self.cv_results_ = _cv_results(self.trials_, candidates, score_names)
        if self.refit or not self.multimetric_:
            self._choose_best(optimised_score)
        if self.refit:
            self._fit_best(objective, X, y, params)
        return self

    def _optimised_score(self, score_names: list[str]) -> str:
        """Return the name of the score that the search maximises."""
        if not self.multimetric_ or not self.refit or callable(self.refit):
            return score_names[0]
        if self.refit not in score_names:
            raise InputError(
                f"with several scorers, `refit` must be False or one of {score_names}."
            )
        return self.refit

    def _scorers(self, scoring: Any) -> Any:
        """Return the scorer, or a dict of the scorers by name."""
        if not self.multimetric_:
            return check_scoring(self.estimator, scoring)
        by_name = scoring if isinstance(scoring, dict) else {name: name for name in scoring}
        return {name: check_scoring(self.estimator, scorer) for name, scorer in by_name.items()}

    def _choose_best(self, score_name: str) -> None:
        if callable(self.refit):
            self.best_index_ = self.refit(self.cv_results_)
        else:
            self.best_index_ = int(self.cv_results_[f"rank_test_{score_name}"].argmin())
            self.best_score_ = self.cv_results_[f"mean_test_{score_name}"][self.best_index_]
        self.best_params_ = self.cv_results_["params"][self.best_index_]

    def _fit_best(self, objective: "_Validation", X: Any, y: Any, params: dict[str, Any]) -> None:
        started = time.perf_counter()
        self.best_estimator_ = objective.configured(self.best_params_)
        if y is None:
            self.best_estimator_.fit(X, **params)
        else:
            self.best_estimator_.fit(X, y, **params)
        self.refit_time_ = time.perf_counter() - started
        if hasattr(self.best_estimator_, "feature_names_in_"):
            self.feature_names_in_ = self.best_estimator_.feature_names_in_

    def _search(self, objective: "_Validation", metric: str) -> pd.DataFrame:
        """Run the trials, and return their table."""
        # The default of 0 workers means this process, which would contradict an address.
        workers = None if self.address and self.workers == 0 else self.workers
        with contextlib.ExitStack() as stack:
            try:
                result = run(
                    objective,
                    space=objective.space.entries,
                    metric=metric,
                    direction="maximize",
                    name=self.name or type(self.estimator).__name__,
                    out=self.out or stack.enter_context(tempfile.TemporaryDirectory()),
                    report=bool(self.out),
                    _subfolder_if_changed=True,
                    workers=workers,
                    **{key: getattr(self, key) for key in _OPTIONS_OF_RUN},
                )
            except SearchFailed as failure:
                if objective.errors:  # scikit-learn's callers expect the estimator's own error
                    raise objective.errors[0] from failure
                raise ValueError(f"All the fits failed: {failure}") from None
        failures = [note for note in result.summary["searches"][0]["notes"] if "failed:" in note]
        if failures:
            warnings.warn(failures[0], FitFailedWarning, stacklevel=3)
        return result.trials


_OPTIONS_OF_RUN = (
    "trials",
    "searcher",
    "seed",
    "parallelism",
    "address",
    "tracking_uri",
    "quiet",
    "trial_timeout",
)
"""The parameters of `SearchCV` that are passed to `hydrotune.run` unchanged."""


@dataclass(frozen=True)
class _Space:
    """A scikit-learn space, converted to a hydrotune space.

    scikit-learn also takes a list of dicts, each called a grid. Such a list becomes a parameter
    `grid` that chooses one of them. The parameter `C` of grid 0 is then called `0/C`, and is active
    only when that grid is chosen.
    """

    entries: dict[str, Any]
    """The hydrotune space."""
    several: bool
    """Whether a list of grids was given."""

    @classmethod
    def of(cls, space: Any) -> Self:
        several = not isinstance(space, Mapping)
        grids = list(space) if several else [space]
        entries: dict[str, Any] = {"grid": {"choices": list(range(len(grids)))}} if several else {}
        for number, grid in enumerate(grids):
            for name, value in grid.items():
                key = f"{number}/{name}" if several else name
                with prefixing_errors(f"space: {name}"):
                    entry = _entry(value)
                entries[key] = entry | {"when": {"grid": number}} if several else entry
        if not entries:
            raise InputError("the space is empty. Add a parameter, as in {'C': [0.1, 1, 10]}.")
        return cls(entries, several)

    def settings_of_trials(self, trials: pd.DataFrame) -> list[dict[str, Any]]:
        """Return the estimator's settings for each row of the table of trials."""
        columns = {name: trials[f"params_{name}"].tolist() for name in self.entries}
        rows = [
            {name: column[row] for name, column in columns.items()} for row in range(len(trials))
        ]
        return [self.settings(self._active_params(row)) for row in rows]

    def _active_params(self, row: dict[str, Any]) -> dict[str, Any]:
        """Return the parameters that a trial had. Its row also has blanks, for the other grids."""
        params: dict[str, Any] = {}
        for parameter in Space(self.entries).in_order:
            if parameter.is_active(params):
                value = row[parameter.name]
                is_blank = value is pd.NA or (isinstance(value, float) and np.isnan(value))
                params[parameter.name] = None if is_blank else value
        return params

    def settings(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Return a trial's parameters under the names that the estimator's `set_params` takes."""
        if not self.several:
            return dict(params)
        return {key.partition("/")[2]: value for key, value in params.items() if key != "grid"}


def _entry(value: Any) -> dict[str, Any]:
    """Return a parameter as an entry of a space. As in scikit-learn, a list gives its choices."""
    if isinstance(value, list | tuple | range | np.ndarray):
        return {"choices": list(value)}
    entry = convert_entry(value)
    return dict(entry) if isinstance(entry, Mapping) else {"value": entry}


class _Validation:
    """The objective of a `SearchCV`: it cross-validates one configuration of the estimator."""

    def __init__(
        self,
        estimator: Any,
        space: _Space,
        *,
        X: Any,
        y: Any,
        splits: Any,
        scoring: Any,
        return_train_score: bool,
        fit_params: dict[str, Any],
    ) -> None:
        self.estimator = estimator
        self.space = space
        self.options = {
            "X": X,
            "y": y,
            "cv": splits,
            "scoring": scoring,
            "params": fit_params,
            "return_train_score": return_train_score,
            "error_score": "raise",
        }
        if fit_params.get("sample_weight") is not None:
            # Release 0.2.0 scored without the weights. This key changes the objective's digest, so
            # that trials which that release stored are not resumed.
            self.options["weighted_scores"] = True
        self.errors: list[Exception] = []
        """The first error that a trial in this process raised, if any did."""

    def configured(self, settings: Mapping[str, Any]) -> Any:
        """Return an unfitted copy of the estimator with these settings."""
        return clone(self.estimator).set_params(**clone(dict(settings), safe=False))

    def __call__(self, params: dict[str, Any]) -> dict[str, float]:
        """Score one configuration, as a grid of one point.

        scikit-learn's searches give `sample_weight` to the scorers. `cross_validate` would not.
        """
        options = self.options
        shared = {key: options[key] for key in ("cv", "return_train_score", "error_score")}
        try:
            estimator = self.configured(self.space.settings(params))
            search = GridSearchCV(estimator, {}, scoring=options["scoring"], refit=False, **shared)
            results = search.fit(options["X"], options["y"], **options["params"]).cv_results_
        except Exception as error:
            self.errors = self.errors or [error]
            raise
        scores = [key for key in results if key.startswith(("mean_", "std_", "split"))]
        return {key: results[key][0] for key in scores}


def _cv_results(
    trials: pd.DataFrame, candidates: list[dict[str, Any]], score_names: list[str]
) -> dict[str, Any]:
    """Return the table of trials in the form of scikit-learn's `cv_results_`."""
    results: dict[str, Any] = {
        str(column).removeprefix("metrics_"): trials[column].to_numpy(float, na_value=np.nan)
        for column in trials.filter(regex="^metrics_")
    }
    for name in dict.fromkeys(name for settings in candidates for name in settings):
        values = np.fromiter((settings.get(name) for settings in candidates), dtype=object)
        is_absent = [name not in settings for settings in candidates]
        results[f"param_{name}"] = np.ma.MaskedArray(values, is_absent)
    for name in score_names:
        means = results.setdefault(f"mean_test_{name}", np.full(len(trials), np.nan))
        failures_last = np.nan_to_num(means, nan=-np.inf)
        results[f"rank_test_{name}"] = rankdata(-failures_last, "min").astype(np.int32)
    return results | {"params": candidates}
