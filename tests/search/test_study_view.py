"""`Result.study` has the parameters that the trials ran with."""

import optuna
import pytest

from support import MIXED, tune

CAPPED = {
    "n": {"low": 1, "high": 5, "type": "int"},
    "r": {"low": 2, "high": 10, "step": 2, "type": "int", "at_most": "n"},
}


def test_the_study_has_what_the_objective_was_given():
    def loss(params, trial):
        trial.set_user_attr("given", params)
        return params["r"] + 0.01 * params["x"]

    result = tune(loss, MIXED | CAPPED, trials=25, searcher="random")
    for trial in result.study.trials:
        given = dict(trial.user_attrs["given"])
        kept = given.pop("kept")
        assert trial.params == given | {f"kept#{n}": n in kept for n in range(1, 6)}
    assert result.study.best_params["r"] == result.best_params["r"] == 1
    optuna.create_study().add_trials(result.study.trials)  # Optuna checks each against its range
    assert "r" in optuna.search_space.intersection_search_space(result.study.trials)


@pytest.mark.filterwarnings("ignore")  # Optuna's, about `constraints_func`
def test_a_constraint_is_judged_on_what_ran():
    sampler = optuna.samplers.TPESampler(seed=0, constraints_func=lambda t: [t.params["r"] - 3])
    trials = tune(lambda params: params["n"], CAPPED, trials=10, searcher=sampler).trials
    assert list(trials["feasible"]) == list(trials["params_r"] <= 3)
