"""A search as a scikit-learn meta-estimator."""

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
from sklearn.model_selection._search import BaseSearchCV  # it hands `predict` and the rest on
from sklearn.utils import indexable

from hydrotune.api import run
from hydrotune.errors import InputError, SearchFailed, prefixing_errors
from hydrotune.search.space.foreign import converted
from hydrotune.search.space.space import Space


class SearchCV(BaseSearchCV):
    """In place of `RandomizedSearchCV`, with hydrotune's searchers, workers and MLflow.

    Args:
        estimator: Any scikit-learn estimator or pipeline.
        space: For each parameter a list, a SciPy distribution or an entry of a hydrotune space.
            A list of such dicts searches each.
        trials, searcher, seed, parallelism, address, tracking_uri: As for `hydrotune.run`.
        trial_timeout: The seconds that one configuration may take over all its folds. None lifts
            the limit.
        cv, scoring, refit, return_train_score: As for `RandomizedSearchCV`. With several scorers
            the one that `refit` names is optimised, or else the first.
        workers: Local Ray workers. 0 runs in this process, and None takes one for each core.
        name: The MLflow experiment. By default the estimator's class.
        out: An output folder, in which a fit to the same data is resumed. A fit to other data, or
            with another estimator or other folds, gets a subfolder. By default none is kept.

    A configuration that fails gets NaN and a warning. After `fit`, `trials_` has each reason.
    """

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
        """`groups` goes to `cv`, and any other of `params` to the estimator's `fit`.

        `sample_weight` goes to the scorers too, as in `RandomizedSearchCV`.
        """
        X, y, groups = indexable(X, y, params.pop("groups", None))
        splitter = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        splits = list(splitter.split(X, y, groups))
        self.n_splits_, self.multimetric_ = (
            len(splits),
            isinstance(self.scoring, list | tuple | set | dict),
        )
        scoring = sorted(self.scoring) if isinstance(self.scoring, set) else self.scoring
        names = list(scoring) if self.multimetric_ else ["score"]
        if (
            self.multimetric_
            and self.refit
            and not callable(self.refit)
            and self.refit not in names
        ):
            raise InputError(f"with several scorers, `refit` must be False or one of {names}.")
        goal = self.refit if self.multimetric_ and self.refit in names else names[0]
        scorers = {
            n: scoring[n] if isinstance(scoring, dict) else n for n in names if self.multimetric_
        }
        self.scorer_ = {
            n: check_scoring(self.estimator, s) for n, s in scorers.items()
        } or check_scoring(self.estimator, scoring)
        space = _Space.of(self.space)
        objective = _Validation(
            self.estimator, space, X, y, splits, scoring, self.return_train_score, params
        )
        self.trials_, candidates = self._search(objective, f"mean_test_{goal}")
        self.cv_results_ = _cv_results(self.trials_, candidates, names)
        if self.refit or not self.multimetric_:
            ranks = self.cv_results_[f"rank_test_{goal}"]
            self.best_index_ = (
                self.refit(self.cv_results_) if callable(self.refit) else int(ranks.argmin())
            )
            self.best_params_ = candidates[self.best_index_]
            if not callable(self.refit):
                self.best_score_ = self.cv_results_[f"mean_test_{goal}"][self.best_index_]
        if self.refit:
            started, self.best_estimator_ = (
                time.perf_counter(),
                objective.configured(self.best_params_),
            )
            self.best_estimator_.fit(*([X] if y is None else [X, y]), **params)
            self.refit_time_ = time.perf_counter() - started
            if hasattr(self.best_estimator_, "feature_names_in_"):
                self.feature_names_in_ = self.best_estimator_.feature_names_in_
        return self

    def _search(self, objective: "_Validation", metric: str) -> tuple[Any, list[dict[str, Any]]]:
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
                    _never_mix=True,
                    workers=self.workers or None if self.address else self.workers,
                    **{key: getattr(self, key) for key in _PASSED_ON},
                )
            except SearchFailed as failure:
                for error in objective.errors[:1]:  # the estimator's own, as a caller expects it
                    raise error from failure
                raise ValueError(f"All the fits failed: {failure}") from None
        table = result.trials
        if failed := [note for note in result.summary["searches"][0]["notes"] if "failed:" in note]:
            warnings.warn(failed[0], FitFailedWarning, stacklevel=3)
        columns = {name: table[f"params_{name}"].tolist() for name in objective.space.entries}
        rows = [{name: own[row] for name, own in columns.items()} for row in range(len(table))]
        return table, [objective.space.settings(objective.space.active(row)) for row in rows]


_PASSED_ON = (
    "trials",
    "searcher",
    "seed",
    "parallelism",
    "address",
    "tracking_uri",
    "quiet",
    "trial_timeout",
)


@dataclass(frozen=True)
class _Space:
    """A space of scikit-learn's as one of hydrotune's. Several grids become a choice of `grid`."""

    entries: dict[str, Any]
    several: bool

    @classmethod
    def of(cls, given: Any) -> Self:
        several = not isinstance(given, Mapping)
        grids = list(given) if several else [given]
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

    def active(self, row: dict[str, Any]) -> dict[str, Any]:
        """A row of the trials' table has a blank for each parameter that its trial lacked."""
        space = Space(self.entries)
        params: dict[str, Any] = {}
        for parameter in space.in_order:
            if parameter.is_active(params):
                value = row[parameter.name]
                blank = value is pd.NA or (isinstance(value, float) and np.isnan(value))
                params[parameter.name] = None if blank else value
        return params

    def settings(self, params: Mapping[str, Any]) -> dict[str, Any]:
        settings = {}
        for key, value in params.items():
            if not (self.several and key == "grid"):
                settings[key.partition("/")[2] if self.several else key] = value
        return settings


def _entry(value: Any) -> dict[str, Any]:
    """Return a parameter as an entry of a space. As in scikit-learn, a list gives its choices."""
    if isinstance(value, list | tuple | range | np.ndarray):
        return {"choices": list(value)}
    entry = converted(value)
    return dict(entry) if isinstance(entry, Mapping) else {"value": entry}


class _Validation:
    def __init__(
        self,
        estimator: Any,
        space: _Space,
        X: Any,
        y: Any,
        splits: Any,
        scoring: Any,
        train: bool,
        params: Any,
    ) -> None:
        self.estimator, self.space = estimator, space
        self.options = {"X": X, "y": y, "cv": splits, "scoring": scoring, "params": params}
        self.options |= {"return_train_score": train, "error_score": "raise"}
        if params.get("sample_weight") is not None:
            # Release 0.2.0 scored without the weights. This key keeps its folders from matching.
            self.options["weighted_scores"] = True
        self.errors: list[Exception] = []

    def configured(self, settings: Mapping[str, Any]) -> Any:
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
            found = search.fit(options["X"], options["y"], **options["params"]).cv_results_
        except Exception as error:
            self.errors = self.errors or [error]
            raise
        scores = [key for key in found if key.startswith(("mean_", "std_", "split"))]
        return {key: found[key][0] for key in scores}


def _cv_results(table: Any, candidates: list[dict[str, Any]], names: list[str]) -> dict[str, Any]:
    results: dict[str, Any] = {
        name.removeprefix("metrics_"): table[name].to_numpy(float, na_value=np.nan)
        for name in table.filter(regex="^metrics_")
    }
    for name in dict.fromkeys(name for settings in candidates for name in settings):
        values = np.fromiter((settings.get(name) for settings in candidates), dtype=object)
        results[f"param_{name}"] = np.ma.MaskedArray(values, [name not in s for s in candidates])
    for name in names:
        means = results.setdefault(f"mean_test_{name}", np.full(len(table), np.nan))
        results[f"rank_test_{name}"] = rankdata(-np.nan_to_num(means, nan=-np.inf), "min").astype(
            np.int32
        )
    return results | {"params": candidates}
