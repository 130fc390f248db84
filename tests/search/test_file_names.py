"""A file name that is not UTF-8 reaches Python as text with surrogates, which is hard to store."""

import os

import pytest

from support import tune

NAME = os.fsdecode(b"d\xe9bit.csv")


def declared(params, trial):
    trial.set_user_attr(NAME, [NAME])
    if params["file"] != NAME:
        raise FileNotFoundError(NAME)
    return params["x"]


def by_run(trial):
    params = {"file": trial.suggest_categorical("file", [NAME, "b"])}
    return declared(params | {"x": trial.suggest_float(NAME, 0, 1)}, trial)


SPACE = {"x": {"low": 0, "high": 1}, "file": {"choices": [NAME, "b"]}}


@pytest.mark.parametrize(("objective", "space"), [(declared, SPACE), (by_run, None)])
def test_it_may_be_a_parameter_an_attribute_and_an_error_and_the_search_resumes(objective, space):
    first, second = (tune(objective, space, trials=n, searcher="pso") for n in (6, 12))
    assert second.out == first.out and len(second.trials) == 12
    assert second.best_params["file"] == NAME
    assert second.study.best_trial.user_attrs == {NAME: [NAME]}
    assert second.trials["error"].str.startswith("FileNotFoundError: d\ufffdbit.csv").any()
