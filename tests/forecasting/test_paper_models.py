import numpy as np
import pytest
import skfuzzy
import statsmodels.api as sm
from scipy.optimize import approx_fprime
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from hydrotune.forecasting import GaussianSVR
from hydrotune.forecasting.models import create_model
from hydrotune.forecasting.models.elman import ElmanNetwork, Recurrence
from hydrotune.forecasting.models.fuzzy_c_means import fuzzy_centres, memberships
from hydrotune.forecasting.models.holt_winters import HoltWinters
from hydrotune.forecasting.models.linear import LinearModel
from hydrotune.forecasting.models.modular import ModularModel
from hydrotune.forecasting.models.neighbours import NearestNeighbours
from hydrotune.forecasting.models.stepwise import StepwiseRegression
from support import catchment, forecast


def regimes(sizes=(200, 100, 60)):
    """Three clouds, each with a slope of its own. The one furthest out has the lowest target."""
    rng = np.random.default_rng(0)
    X = np.vstack([rng.normal(c, 0.5, (n, 2)) for c, n in zip((0, 6, 12), sizes, strict=True)])
    slope, level = np.repeat([(1, 0), (-2, 50), (3, -90)], sizes, axis=0).T
    return X, slope * X[:, 0] + level


@pytest.mark.parametrize("exponent", [1.5, 2, 3])
def test_fuzzy_c_means_agrees_with_scikit_fuzzy(exponent):
    X, _ = regimes()
    start = np.repeat(np.eye(3), (200, 100, 60), axis=1)
    centres, grades, *_ = skfuzzy.cmeans(X.T, 3, exponent, error=1e-8, maxiter=500, init=start)
    order, ours = np.argsort(centres[:, 0]), fuzzy_centres(X, 3, exponent)
    assert np.allclose(ours, centres[order], atol=1e-3)
    assert np.allclose(memberships(X, ours, exponent), grades[order], atol=1e-3)


def test_hard_routing_gives_each_regime_its_own_model_in_order_of_the_target():
    X, y = regimes()
    model = ModularModel().fit(X, y)
    assert list(model.sizes_) == [60, 200, 100]
    assert np.allclose(model.predict(X), y)


def test_soft_routing_weights_the_local_models_by_membership():
    X, y = regimes()
    model, point = ModularModel(routing="soft").fit(X, y), np.array([[3.0, 3.0]])
    local = [3 * 3 - 90, 3, -2 * 3 + 50]
    assert model.predict(point) == pytest.approx(local @ memberships(point, model.centres_, 2))


def test_a_small_cluster_falls_back_on_all_the_samples():
    X, y = regimes((200, 100, 12))
    assert np.allclose(
        ModularModel().fit(X, y).predict(X[-12:]), LinearModel().fit(X, y).predict(X[-12:])
    )
    assert np.allclose(ModularModel(smallest=10).fit(X, y).predict(X[-12:]), y[-12:])


def test_each_cluster_gets_its_own_parameters():
    settings = {"clusters": 3, "highest.model": "svr", "highest.C": 7}
    for cluster in (1, 2):
        settings |= {f"cluster{cluster}.model": "ann", f"cluster{cluster}.hidden": cluster + 1}
    low, medium, high = create_model("modular", settings, {"random_state": 0}).experts
    assert (low.hidden, medium.hidden, high.C) == (2, 3, 7)
    assert isinstance(high, GaussianSVR)


def test_a_cluster_that_does_not_exist_has_no_parameters():
    trials = forecast(catchment(300), space="ssa-ann-svr", trials=8).trials
    assert (trials["params_cluster3.hidden"].notna() == (trials["params_clusters"] == 4)).all()
    assert trials["params_highest.C"].notna().all()
    assert (trials["state"] == "COMPLETE").all()


def test_stepwise_drops_an_input_that_later_ones_make_needless():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 5))
    X[:, 4] = X[:, 0] + X[:, 1] + 0.5 * rng.normal(size=300)  # the best single input
    y = X[:, 0] + X[:, 1] + 0.3 * rng.normal(size=300)
    model = StepwiseRegression(enter=0.01, leave=0.02).fit(X, y)
    assert list(np.flatnonzero(model.coef_)) == [0, 1]
    assert np.allclose(
        [model.intercept_, *model.coef_[:2]], sm.OLS(y, sm.add_constant(X[:, :2])).fit().params
    )


def test_stepwise_enters_at_the_p_value_of_statsmodels():
    X, y = np.random.default_rng(1).normal(size=(2, 40, 1))
    p = sm.OLS(y, sm.add_constant(X)).fit().pvalues[1]
    assert StepwiseRegression(enter=p * 1.001).fit(X, y[:, 0]).coef_[0] != 0
    assert StepwiseRegression(enter=p * 0.999).fit(X, y[:, 0]).coef_[0] == 0


def test_neighbours_a_worked_case():
    X, y = [[0], [1], [4], [10]], [0, 10, 40, 100]
    assert NearestNeighbours(2).fit(X, y).predict([[3]]) == pytest.approx(25)
    assert NearestNeighbours(2, "distance").fit(X, y).predict([[3]]) == pytest.approx(30)


@pytest.mark.parametrize("period", [1, 4])
def test_holt_winters_agrees_with_statsmodels(period):
    series = 20 + np.random.default_rng(0).normal(size=22).cumsum()
    first = series[:period]
    seasonal = {"seasonal": "add", "seasonal_periods": 4, "initial_seasonal": first - first.mean()}
    theirs = ExponentialSmoothing(
        series[period:],
        trend="add",
        initialization_method="known",
        initial_level=first.mean(),
        initial_trend=0,
        **(seasonal if period > 1 else {}),
    )
    # statsmodels updates the season from the old level, which scales gamma by 1 - alpha.
    smoothing = {"smoothing_seasonal": 0.3 * (1 - 0.4)} if period > 1 else {}
    expected = theirs.fit(0.4, 0.2, optimized=False, **smoothing).forecast(3)[-1]
    ours = HoltWinters(0.4, 0.2, 0.3, period, lead=3).fit([series], [1.0])
    assert ours.predict([series]) == pytest.approx(expected)


def test_multiplicative_season_a_worked_case():
    # Level 4 and indices 0.5, 1.5. Then 4 arrives: level (8 + 4) / 2 = 6, trend 1.
    model = HoltWinters(0.5, 0.5, 0.5, period=2, seasonality="multiplicative").fit([[2, 6, 4]], [1])
    assert model.predict([[2, 6, 4]]) == pytest.approx((6 + 1) * 1.5)


def test_elman_is_the_textbook_recurrence_with_the_right_derivative():
    network = Recurrence(np.array([0, 1, 2, 2]), np.array([0, 0, 0, 1]), hidden=2)
    rng = np.random.default_rng(0)
    weights, inputs = network.initial_weights(rng), rng.normal(size=(4, 5))
    matrix, state = weights[:10].reshape(2, 5), np.zeros(2)
    for step in ([inputs[0, 0], 0], [inputs[1, 0], 0], inputs[2:, 0]):
        state = np.tanh(matrix[:, :2] @ step + matrix[:, 2:4] @ state + matrix[:, 4])
    assert network.output(weights, inputs)[0] == pytest.approx(weights[10:12] @ state + weights[12])
    numerical = approx_fprime(weights, lambda w: network.output(w, inputs))
    assert np.allclose(network.jacobian(weights, inputs), numerical.T, atol=1e-5)


def test_elman_remembers():
    X = np.random.default_rng(0).normal(size=(600, 5))
    y = X[:, 2] - X[:, 4]
    assert ElmanNetwork(hidden=4).fit(X[:400], y[:400]).score(X[400:], y[400:]) > 0.98
