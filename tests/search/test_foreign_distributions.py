"""A distribution of SciPy, Optuna or Ray Tune in a space is searched, or else refused."""

import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from ray import tune as ray_tune
from scipy import stats

from hydrotune import InputError
from hydrotune.search.space.foreign import convert_entry
from hydrotune.search.space.parameters import parse_parameter
from support import catchment, forecast, tune


def parameter(distribution):
    return parse_parameter("x", convert_entry(distribution))


def first(params):
    return params["x"]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (stats.uniform(2, 3), FloatDistribution(2, 5)),
        (stats.loguniform(1e-3, 10), FloatDistribution(1e-3, 10, log=True)),
        (stats.randint(1, 5), IntDistribution(1, 4)),
        (ray_tune.uniform(2, 3), FloatDistribution(2, 3)),
        (ray_tune.loguniform(1e-3, 10), FloatDistribution(1e-3, 10, log=True)),
        (ray_tune.quniform(1, 3, 0.5), FloatDistribution(1, 3, step=0.5)),
        (ray_tune.lograndint(1, 100), IntDistribution(1, 99, log=True)),
        (ray_tune.choice(["a", None]), CategoricalDistribution(["a", None])),
        *(
            (optunas, optunas)
            for optunas in (
                FloatDistribution(0, 1, step=0.25),
                FloatDistribution(1, 9, log=True),
                IntDistribution(1, 9, log=True),
                IntDistribution(1, 9, step=2),
                CategoricalDistribution(["a", 2]),
            )
        ),
    ],
)
def test_a_range_or_a_choice_is_converted_exactly(given, expected):
    assert parameter(given).distributions() == {"x": expected}


@pytest.mark.parametrize(
    "domain", [ray_tune.randint(1, 5), ray_tune.qrandint(1, 12, 3), ray_tune.qrandint(1, 5, 1)]
)
def test_whole_numbers_are_those_that_ray_tune_draws(domain):
    assert set(parameter(domain).levels(2, {})) == set(domain.sample(size=300, random_state=0))


@pytest.mark.parametrize(
    ("given", "reference"),
    [
        (ray_tune.randn(5, 2), stats.norm(5, 2)),
        (stats.Normal(mu=5, sigma=2), stats.norm(5, 2)),
        (stats.Uniform(a=2, b=5), stats.uniform(2, 3)),
        (stats.expon(scale=1e-9), stats.expon(scale=1e-9)),
        (stats.loguniform(1, 100, loc=50), stats.loguniform(1, 100, loc=50)),
        (stats.poisson(4, loc=1), stats.poisson(4, loc=1)),
    ],
)
def test_any_other_distribution_is_searched_by_quantile(given, reference):
    for probability in (0.001, 0.3, 0.9):
        value = parameter(given).read({"x": probability}, {})
        assert value == pytest.approx(reference.ppf(probability), rel=1e-8, abs=0)
        assert type(value) is (int if hasattr(reference, "pmf") else float)


def test_a_search_follows_the_distribution_and_its_folder_knows_which_it_was():
    space = {"x": stats.norm(50, 2), "n": stats.poisson(3), "start_from": [{"x": 50.3, "n": 2}]}
    result = tune(first, space, trials=60, searcher="random")
    values = result.trials["params_x"]
    assert (values[0], result.trials["params_n"][0]) == (50.3, 2)
    assert stats.kstest(values, stats.norm(50, 2).cdf).pvalue > 0.01
    assert [trial.params["x"] for trial in result.study.trials] == list(values)

    np.random.random()  # SciPy's distributions hold NumPy's global generator
    same = tune(first, space | {"x": stats.norm(50, 2)}, trials=61, searcher="random")
    assert same.out == result.out and same.trials["params_x"].head(60).equals(values)
    with pytest.raises(InputError, match="other settings"):
        tune(first, space | {"x": stats.norm(50, 3)}, searcher="random", out=result.out)


@pytest.mark.parametrize("searcher", ["grid", "gp", "pso"])
def test_a_distribution_may_be_conditional(searcher):
    conditional = {"distribution": stats.norm(10, 1), "when": {"x": 2}}
    space = {"x": stats.randint(1, 3), "y": conditional}
    trials = tune(lambda p: -p.get("y", 0), space, trials=10, searcher=searcher).trials
    assert trials["params_y"].between(5, 15).equals(trials["params_x"] == 2)
    assert trials["params_y"].nunique() > 2


def test_a_distribution_under_a_role_is_converted():
    space = {"model": "linear", "by_step": {"day": {"variables": {"lags": stats.randint(1, 3)}}}}
    trials = forecast(catchment(), space=space, searcher="grid").trials
    assert len(trials) == 4 and set(trials["params_rain.lags"]) == {1, 2}


def test_a_distribution_under_value_is_given_to_the_objective():
    space = {"x": {"value": stats.norm(3, 1)}}
    assert tune(lambda params: params["x"].mean(), space, trials=1).best_value == 3


@pytest.mark.parametrize(
    ("given", "remedy"),
    [
        (ray_tune.sample_from(lambda _: 1), "Compute the value in the objective"),
        (ray_tune.grid_search([1, 2]), "set `searcher` to grid"),
        (ray_tune.qloguniform(1, 100, 1), "quantised LogUniform distribution of Ray Tune has no"),
        (ray_tune.qrandn(0, 1, 0.5), "quantised Normal"),
        (ray_tune.choice([{"rate": ray_tune.uniform(0, 1)}]), "a parameter of its own"),
        ([stats.randint(1, 5), 3], "a parameter of its own"),
        (stats.dirichlet([1, 1]), "SciPy distribution of one variable"),
        (stats.gamma, "one valid number for each"),
        (stats.norm(0, -1), "one valid number for each"),
        (stats.uniform([0, 1], 1), "one valid number for each"),
        ({"distribution": "norm"}, "In YAML, give `low` and `high`"),
    ],
)
def test_what_has_no_equivalent_is_refused(given, remedy):
    with pytest.raises(InputError, match=f"space: x: .*{remedy}"):
        tune(first, {"x": given})
