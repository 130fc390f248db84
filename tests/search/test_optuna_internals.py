"""If Optuna renames a private attribute, constraints are kept or the search is refused."""

import optuna
import pytest

import hydrotune
from support import PLANE, bowl, tune

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def constrained_sampler():
    return optuna.samplers.TPESampler(seed=0, constraints_func=lambda trial: [trial.params["x"]])


def test_constraints_under_another_private_name_are_still_applied():
    sampler = constrained_sampler()
    vars(sampler)["_constraint_function"] = vars(sampler).pop("_constraints_func")
    # The sampler's own code must go on working, as it would in the release that renamed this.
    renamed_class = type("TPESampler", (type(sampler),), {"_constraints_func": None})
    sampler.__class__ = renamed_class
    trials = tune(bowl, PLANE, searcher=sampler, trials=8).trials
    assert list(trials["feasible"]) == list(trials["params_x"] <= 0)
    assert not trials["feasible"].all()


def test_a_sampler_whose_constraints_cannot_be_found_is_refused():
    sampler = constrained_sampler()
    del vars(sampler)["_constraints_func"]
    with pytest.raises(hydrotune.InputError, match="its constraints could be lost"):
        tune(bowl, PLANE, searcher=sampler, trials=1)
