import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import r2_score
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR
from sklearn.utils.estimator_checks import parametrize_with_checks

from hydrotune.forecasting import GaussianSVR
from hydrotune.forecasting.models.ann import NeuralNetwork
from hydrotune.forecasting.models.linear import LinearModel
from hydrotune.forecasting.models.modular import ModularModel
from hydrotune.forecasting.models.neighbours import NearestNeighbours
from hydrotune.forecasting.models.perceptron import Perceptron
from hydrotune.forecasting.models.stepwise import StepwiseRegression
from support import DATA, needs_data


def curved(n=600, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    return X, np.tanh(2 * X[:, 0]) + 0.5 * X[:, 1] * X[:, 2] + noise * rng.normal(size=n)


@parametrize_with_checks(
    [
        GaussianSVR(),
        LinearModel(),
        NeuralNetwork(restarts=2, epochs=20),
        StepwiseRegression(),
        NearestNeighbours(3),
        ModularModel(),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_linear_agrees_with_scikit_learn():
    X, y = curved()
    assert np.allclose(LinearModel().fit(X, y).predict(X), LinearRegression().fit(X, y).predict(X))
    ridge = Ridge(alpha=0.1 * len(X)).fit(X, y)
    assert np.allclose(LinearModel(ridge=0.1).fit(X, y).predict(X), ridge.predict(X))


@pytest.mark.parametrize(
    ("C", "epsilon", "sigma"), [(1, 0.1, 0.3), (100, 0.01, 6), (30, 0.01, 0.6)]
)
def test_svr_agrees_with_libsvm(C, epsilon, sigma):
    (X, y), (new, _) = curved(), curved(seed=1)
    theirs = SVR(C=C, epsilon=epsilon, gamma=1 / (2 * sigma**2), tol=1e-5).fit(X, y).predict(new)
    ours = GaussianSVR(C, epsilon, sigma).fit(X, y).predict(new)
    assert np.sqrt(np.mean((ours - theirs) ** 2)) < 0.01


@pytest.mark.parametrize("shortcut", [False, True])
@pytest.mark.parametrize("activation", ["tanh", "ramp"])
def test_the_jacobian_is_the_derivative(activation, shortcut):
    network, rng = Perceptron(3, 4, activation, shortcut), np.random.default_rng(0)
    weights, inputs = rng.normal(size=len(network.initial_weights(rng))), rng.normal(size=(3, 7))
    numerical = approx_fprime(weights, lambda w: network.output(w, inputs))
    assert np.allclose(network.jacobian(weights, inputs), numerical.T, atol=1e-5)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_network_fits_as_well_as_scikit_learns():
    (X, y), (new, truth) = curved(), curved(seed=1, noise=0)
    theirs = MLPRegressor(
        hidden_layer_sizes=(8,), activation="tanh", solver="lbfgs", random_state=0
    )
    theirs.fit(X, y)
    ours = NeuralNetwork(hidden=8).fit(X, y)
    assert ours.weights_.shape[0] == 2
    assert r2_score(truth, ours.predict(new)) > max(0.97, theirs.score(new, truth) - 0.005)


@pytest.mark.parametrize("settings", [{"shortcut": True}, {"activation": "ramp"}])
def test_a_network_can_forecast_beyond_the_floods_that_it_has_seen(settings):
    X = np.random.default_rng(0).normal(size=(500, 2))
    plain, own = (
        NeuralNetwork(holdout=0, decay=1e-3, **given).fit(X, X[:, 0]).predict([[20, 0]])[0]
        for given in ({}, settings)
    )
    assert plain < 8 and own > 12


def test_early_stopping_keeps_the_network_from_learning_noise():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(150, 5)), rng.normal(size=150)
    assert NeuralNetwork(hidden=10, holdout=0).fit(X, y).score(X, y) > 0.6
    assert NeuralNetwork(hidden=10).fit(X, y).score(X, y) < 0.3


@pytest.mark.parametrize(
    ("settings", "solver"),
    [((100, 0.01, 6), "low-rank"), ((200, 0.01, 0.6), "dense"), ((0.3, 0.5, 0.3), "smo")],
)
def test_svr_chooses_its_solver_from_the_problem(settings, solver):
    assert GaussianSVR(*settings).fit(*curved(1500)).solver_ == solver


@needs_data
@pytest.mark.parametrize(
    "basin", ["flathead_mt", "french_broad_nc", "guadalupe_tx", "leaf_river_ms"]
)
def test_svr_scores_as_scikit_learns_on_each_basin(basin):
    frame = pd.read_csv(DATA / f"records/mopex_{basin}.csv", index_col=0).loc["1981":"1996"]
    lagged = [frame[name].shift(lag) for name in ("flow_m3s", "rain_mm") for lag in range(1, 6)]
    both = pd.concat([*lagged, frame["flow_m3s"]], axis=1).dropna().to_numpy()
    both = (both - both[:3650].mean(axis=0)) / both[:3650].std(axis=0)
    train, validation = ((part[:, :-1], part[:, -1]) for part in np.split(both, [3650]))
    for C, epsilon, sigma in [(200, 0.005, 25), (30, 0.03, 7), (0.3, 0.1, 12), (5, 0.2, 1)]:
        theirs = SVR(C=C, epsilon=epsilon, gamma=1 / (2 * sigma**2)).fit(*train).score(*validation)
        assert GaussianSVR(C, epsilon, sigma).fit(*train).score(*validation) == pytest.approx(
            theirs, abs=0.005
        )
