import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

from hydrotune import SearchCV
from hydrotune.compat import sklearn_search

X, y = make_classification(120, 6, random_state=0)
PIPELINE = Pipeline([("scale", StandardScaler()), ("model", LogisticRegression())])


@pytest.mark.parametrize("cv", [3, GroupKFold(3), TimeSeriesSplit(3)], ids=str)
def test_every_result_is_that_of_scikit_learns_own_search(cv):
    space = [
        {"model__C": stats.loguniform(1e-3, 10), "scale": ["passthrough", StandardScaler()]},
        {
            "model": [DecisionTreeClassifier(random_state=0)],
            "model__max_depth": [None, 2],
            "model__min_samples_leaf": stats.poisson(4, loc=1),
            "model__max_leaf_nodes": {"low": 2, "high": 9, "type": "int"},
        },
    ]
    options = {"cv": cv, "scoring": ["accuracy", "f1"], "refit": "f1", "return_train_score": True}
    given = {"model__sample_weight": np.linspace(1, 2, len(y))}
    given |= {"groups": np.arange(len(y)) % 7} if isinstance(cv, GroupKFold) else {}
    ours = SearchCV(PIPELINE, space, trials=12, **options).fit(X, y, **given)
    grids = [{name: [value] for name, value in p.items()} for p in ours.cv_results_["params"]]
    theirs = GridSearchCV(PIPELINE, grids, **options).fit(X, y, **given)
    assert set(ours.cv_results_) == set(theirs.cv_results_)
    for key in (key for key in theirs.cv_results_ if "_test_" in key or "_train_" in key):
        np.testing.assert_allclose(ours.cv_results_[key], theirs.cv_results_[key], err_msg=key)
    assert (ours.best_index_, ours.best_score_) == (theirs.best_index_, theirs.best_score_)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X))


def test_it_nests_and_a_failed_configuration_gets_nan():
    search = SearchCV(PIPELINE, {"model__C": [-1, 1]}, searcher="grid", cv=2)
    with pytest.warns(FitFailedWarning, match="1 of 2"):
        assert cross_val_score(search, X, y, cv=2).mean() > 0.7
        results = clone(search).fit(X, y).cv_results_
    assert list(np.isnan(results["mean_test_score"])) == list(results["param_model__C"] == -1)


@pytest.mark.system
def test_workers_change_nothing():
    search = SearchCV(PIPELINE, {"model__C": stats.expon()}, trials=12, cv=2)
    alone, spread = (clone(search).set_params(workers=n).fit(X, y).cv_results_ for n in (0, 2))
    assert list(alone["mean_test_score"]) == list(spread["mean_test_score"])


@pytest.mark.system
@pytest.mark.parametrize(("estimator", "name"), [(Ridge(), "alpha"), (LogisticRegression(), "C")])
def test_scikit_learns_estimator_checks(estimator, name):
    results = check_estimator(SearchCV(estimator, {name: [0.1, 1.0]}, trials=2, cv=2), on_fail=None)
    assert len(results) > 40
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert set(failed) <= {"check_supervised_y_2d"}, failed  # as RandomizedSearchCV does


def test_a_fit_to_other_data_in_the_same_folder_gets_its_own_scores(warned):
    search = SearchCV(Ridge(), {"alpha": [0.01, 1000]}, searcher="grid", cv=3, out="o")
    noise = np.random.default_rng(0).normal(size=len(y))
    for target in (X[:, 0], noise, X[:, 0]):
        expected = GridSearchCV(Ridge(), search.space, cv=3).fit(X, target)
        search.fit(X, target)
        assert search.best_params_ == expected.best_params_
        assert search.best_score_ == pytest.approx(expected.best_score_)
    assert [path.name for path in Path("o").glob("fit-*")] == ["fit-2"]
    assert "a new search begins in o/fit-2" in warned()


def test_sample_weights_reach_the_scorer_as_in_scikit_learn():
    weights, grid = np.where(X[:, 1] > 0.5, 30.0, 1.0), {"alpha": [0.1, 300]}
    ours = SearchCV(Ridge(), grid, searcher="grid", cv=3).fit(X, y, sample_weight=weights)
    theirs = GridSearchCV(Ridge(), grid, cv=3).fit(X, y, sample_weight=weights)
    scores = [sorted(search.cv_results_["mean_test_score"]) for search in (ours, theirs)]
    np.testing.assert_allclose(*scores)


def test_a_configuration_that_is_too_slow_is_stopped():
    def wait_for_large_alpha(estimator, X, y):
        time.sleep(60 * (estimator.alpha > 1))
        return 1.0

    options = {"searcher": "grid", "cv": 2, "scoring": wait_for_large_alpha, "trial_timeout": 2}
    with pytest.warns(FitFailedWarning, match="1 of 2"):
        assert SearchCV(Ridge(), {"alpha": [1, 2]}, **options).fit(X, y).best_params_["alpha"] == 1


def test_the_base_class_is_found_without_its_private_name(monkeypatch):
    monkeypatch.delattr("sklearn.model_selection._search.BaseSearchCV")
    assert sklearn_search.search_base_class() is SearchCV.__base__


def test_searches_without_a_shared_base_class_give_a_clear_error(monkeypatch):
    monkeypatch.setattr(sklearn_search, "RandomizedSearchCV", Ridge)
    with pytest.raises(ImportError, match="does not work with scikit-learn"):
        sklearn_search.search_base_class()


def test_an_instance_from_a_release_without_the_time_limit_can_be_cloned():
    search = SearchCV(Ridge(), {"alpha": [1, 2]})
    del vars(search)["trial_timeout"]
    assert clone(search).trial_timeout == 600
