"""The `auto` space, and the choice and combination of an ensemble's members."""

import numpy as np
import pandas as pd
import pytest

from hydrotune.forecasting.configuration import Variable
from hydrotune.forecasting.ensemble import choose_members, combine, judge_by_steps, shortlist
from hydrotune.forecasting.features.variable import VariableFeatures
from support import catchment, forecast


def test_one_flood_does_not_choose_the_ensemble():
    rng = np.random.default_rng(0)
    observed = rng.gamma(2, 1, 1200)
    observed[50] = 1000
    candidates = observed + rng.normal(0, [[1.0], [0.2], [0.5], [0.5], [0.5]], (5, 1200))
    candidates[:, 50] = [1000, 500, 600, 600, 600]
    assert np.argmin(np.mean((candidates - observed) ** 2, axis=1)) == 0  # by luck
    assert choose_members(*judge_by_steps((candidates - observed) ** 2), "aaaaa", 1) == [1]


def test_half_of_the_places_go_to_other_kinds_that_come_close():
    errors, kinds = np.array([1, 1.01, 1.02, 1.03, 1.04, 1.05, 1.1, 2]), "aaaabbcd"
    assert shortlist(kinds, 3) == [0, 1, 2, 4, 6]
    forecasts = np.outer(errors, np.ones(100))
    assert choose_members(*judge_by_steps(forecasts**2), kinds, size=6) == [0, 1, 2, 4, 6]


def test_a_wild_member_is_clipped_in_a_worked_case():
    forecasts = [np.array([value]) for value in (1e6, 4.0, 3, 2, 1, -50)]
    predicted, disagreement = combine(forecasts, [1 / 6] * 6, 0.2)
    assert predicted == pytest.approx((4 + 4 + 3 + 2 + 1 + 1) / 6)
    assert disagreement == pytest.approx(3)


def test_a_forecast_of_a_root_keeps_the_volume():
    space = {"model": "linear", "root": 3, "variables": {"lags": 2}}
    forecasts = forecast(catchment(3000)[["rain"]], space=space, trials=1).predictions
    test = forecasts.query("split == 'test'")
    assert test["predicted"].mean() == pytest.approx(test["observed"].mean(), rel=0.15)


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
    result = forecast(pd.DataFrame({"rain": rain}, times), space="auto", trials=25)
    [search] = result.summary["searches"]
    test = {name: splits["test"]["nse"] for name, splits in search["scores"].items()}
    assert test["model"] > test["climatology"] - 0.02
    assert "little to predict here beyond the seasons" in " ".join(search["notes"])


def test_auto_looks_less_far_back_on_a_short_record():
    result = forecast(catchment(365), space="auto", trials=12)
    assert (result.trials["state"] == "COMPLETE").all()
    assert result.summary["searches"][0]["samples"]["train"]["scored"] > 160


def test_a_user_can_narrow_auto():
    space = {"extends": "auto", "model": "linear", "target": {"lags": 2}}
    trials = forecast(catchment(900, "MS"), space=space).trials
    assert set(trials["params_model"]) == {"linear"} and set(trials["params_flow.lags"]) == {2}
