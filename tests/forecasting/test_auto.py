import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydrotune.forecasting.configuration import Variable
from hydrotune.forecasting.ensemble import choose_members
from hydrotune.forecasting.features import VariableFeatures
from hydrotune.forecasting.intervals import Intervals
from support import catchment, forecast


@given(st.integers(0, 999), st.sampled_from([0.8, 0.9]))
def test_intervals_cover_new_data_and_widen_with_the_flow(seed, coverage):
    rng = np.random.default_rng(seed)
    predicted = rng.lognormal(2, 1, 8000)
    observed = predicted * rng.lognormal(0, 0.3, 8000)
    intervals = Intervals.fit(observed[:4000], predicted[:4000], predicted[:4000], coverage, True)
    lower, upper = intervals.around(predicted, predicted)
    inside = ((lower <= observed) & (observed <= upper))[4000:]
    high = predicted > np.quantile(predicted, 0.9)
    assert inside.mean() == pytest.approx(coverage, abs=0.03)
    assert inside[high[4000:]].mean() == pytest.approx(coverage, abs=0.08)
    assert (upper - lower)[high].mean() > 3 * (upper - lower)[~high].mean()
    assert ((lower >= 0) & (lower <= predicted) & (predicted <= upper)).all()


def test_one_flood_does_not_choose_the_ensemble():
    rng = np.random.default_rng(0)
    observed = rng.gamma(2, 1, 1200)
    observed[50] = 1000
    sound, lucky = observed + rng.normal(0, [[0.2], [1.0]], (2, 1200))
    sound[50] = 500
    assert np.mean((lucky - observed) ** 2) < np.mean((sound - observed) ** 2)
    assert choose_members(observed, np.array([lucky, sound]), 10)[1] >= 0.8


def test_an_ensemble_averages_errors_that_cancel():
    observed = np.arange(100.0)
    assert list(choose_members(observed, observed + np.array([[1], [-1], [9]]), 4)) == [0.5, 0.5, 0]


def test_antecedent_rain_a_worked_case():
    rain = np.array([100, 8, np.nan, 4, 2.0])
    features = VariableFeatures.fit(Variable(lags=0, antecedent=(1,)), 1, rain, rain, 1)
    assert features.transform(rain, np.array([4])) == pytest.approx(
        (8 / 8 + 4 / 2 + 2) / (1 / 8 + 1 / 2 + 1)
    )


@pytest.mark.parametrize("step", ["h", "D", "MS"])
def test_auto_starts_soundly_and_ends_with_an_ensemble(step):
    result = forecast(catchment(1200, step), space="auto", trials=12)
    [search] = result.summary["searches"]
    assert list(result.trials["params_model"][:2]) == ["ann", "linear"]
    assert (result.trials["state"] == "COMPLETE").all()
    assert sum(member["weight"] for member in search["ensemble"]) == pytest.approx(1)
    assert search["scores"]["model"]["test"]["nse"] > 0.98


def test_auto_says_when_there_is_only_a_season_to_predict():
    times = pd.date_range("1900-01-01", periods=900, freq="MS")
    rain = np.random.default_rng(0).gamma(4, np.where(times.month.isin([6, 7]), 100, 10))
    [search] = forecast(pd.DataFrame({"rain": rain}, times), space="auto", trials=25).summary[
        "searches"
    ]
    test = {name: splits["test"]["nse"] for name, splits in search["scores"].items()}
    assert test["model"] > test["climatology"] - 0.02
    assert "little to predict here beyond the seasons" in " ".join(search["notes"])


def test_a_user_can_narrow_auto():
    space = {"extends": "auto", "model": "linear", "target": {"lags": 2}}
    trials = forecast(catchment(900, "MS"), space=space).trials
    assert set(trials["params_model"]) == {"linear"} and set(trials["params_flow.lags"]) == {2}
