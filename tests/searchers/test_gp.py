import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

import hydrotune
from hydrotune.searchers.gp.axes import ParameterAxes
from hydrotune.searchers.gp.process import Kernel, Posterior
from support import MIXED, PLANE, bowl, mixed_loss, tune

RNG = np.random.default_rng(0)
X, NEW = RNG.uniform(-1, 1, (60, 3)), RNG.uniform(-1, 1, (9, 3))
Y = np.sin(3 * X[:, 0]) + 0.3 * X[:, 1]


def test_the_posterior_is_scikit_learns_and_pending_points_lower_the_variance_alone():
    kernel = Kernel(np.array([2, 1, 0.5]), 0.01)
    theirs = GaussianProcessRegressor(Matern(1 / kernel.scales, nu=2.5), alpha=0.01, optimizer=None)
    mean, deviation = theirs.fit(X, Y).predict(NEW, return_std=True)
    np.testing.assert_allclose(Posterior(kernel, X, Y, X[:0]).predict(NEW), [mean, deviation], 1e-6)
    same, lower = Posterior(kernel, X, Y, NEW).predict(NEW)
    assert np.allclose(same, mean) and (lower < np.minimum(deviation, 0.1)).all()


def test_lengths_follow_how_much_each_parameter_matters():
    first, second, idle = Kernel.fit(X, Y / Y.std(), np.arange(3)).scales
    assert first > 2 * second > 2 * idle


def test_a_condition_is_found_from_the_trials():
    axes = ParameterAxes(
        {"kind": CategoricalDistribution(["a", "b"]), "inner": FloatDistribution(0, 1)}
    )
    seen = np.array([axes.row({"kind": "a"}), axes.row({"kind": "b", "inner": 0.3})])
    masked = axes.masked(np.array([[-0.5, 0.9], [0.5, 0.9]]), seen)
    assert np.isnan(masked[:, 1]).tolist() == [True, False]


def test_it_beats_tpe_on_conditions_and_subsets():
    def best(searcher):
        found = (tune(mixed_loss, MIXED, searcher=searcher, trials=50, seed=s) for s in range(4))
        return np.mean([result.best_value for result in found])

    assert best("gp") < best("tpe")


def test_with_a_define_by_run_objective_it_beats_random_search_and_repeats_its_trials():
    def objective(trial):
        loss = (trial.suggest_float("x", -5, 5) - 1) ** 2
        if trial.suggest_categorical("kind", ["a", "b"]) == "b":
            return loss + (trial.suggest_float("y", -5, 5) + 2) ** 2
        return loss + 3

    def search(searcher, out):
        return tune(objective, None, searcher=searcher, trials=40, seed=0, out=out)

    first, again, chance = search("gp", "first"), search("gp", "again"), search("random", "chance")
    assert (first.trials["state"] == "COMPLETE").all()
    assert first.best_value < chance.best_value / 10
    columns = ["params_x", "params_kind", "params_y", "value"]
    assert first.trials[columns].equals(again.trials[columns])


@pytest.mark.parametrize(
    ("keys", "chosen"),
    [
        ({}, "gp"),
        ({"parallelism": 100}, "tpe"),
        ({"trials": 9000, "stop_at": 99}, "pso"),
        ({"metric": ["a", "b"]}, "tpe"),
    ],
)
def test_auto_says_what_it_chose_and_is_that(keys, chosen, capsys):
    def loss(params):
        return {"value": bowl(params), "a": params["x"], "b": params["y"]}

    auto = tune(loss, PLANE, searcher="auto", quiet=False, **{"trials": 20} | keys)
    assert f"Searcher: {chosen} (chosen automatically" in capsys.readouterr().err
    same = tune(loss, PLANE, searcher=chosen, **{"trials": 20} | keys)
    assert auto.trials["value"].equals(same.trials["value"])
    assert set(auto.trials["searcher"]) == {"auto"}


def test_several_metrics_are_refused():
    with pytest.raises(hydrotune.InputError, match="takes one metric"):
        tune(bowl, PLANE, searcher="gp", metric=["a", "b"])
