import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.metrics import mutual_info_score
from statsmodels.tsa.stattools import pacf

from hydrotune.forecasting.features import lag_selection
from hydrotune.forecasting.features.lag_selection import select_lags
from hydrotune.forecasting.features.windows import lagged_samples
from support import catchment, forecast, invoke


def noise(seed, n=2000):
    return np.random.default_rng(seed).normal(size=n)


def record(**columns):
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.date_range("2000-01-01", periods=len(frame)))


def chosen(frame, variable, **options):
    result = forecast(frame, space={"variables": variable}, trials=1, **options)
    return result.summary["searches"][0]["chosen"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["ccf", "pacf", "ami", "pmi", "stepwise"])
def test_the_lags_of_an_input_are_found(method, seed):
    rain = noise(seed)
    flow = lfilter([0, 0, 1, 0, 0, 0.8], [1], rain) + 0.5 * noise(seed + 10)
    assert select_lags(method, rain, flow, 8, 1) == [2, 5]
    assert select_lags(method, rain, flow, 8, 2) == [1, 4]


@pytest.mark.parametrize(
    ("method", "numerator", "denominator", "lags"),
    [
        ("acf", [1, 0, 0, 0.8], [1], [3]),
        ("pacf", [1], [1, -0.5, -0.3], [1, 2]),
        ("stepwise", [1], [1, -0.3, 0, 0, 0.6], [1, 4]),
        ("pmi", [1], [1, -0.3, 0, 0, 0.6], [1, 4]),
    ],
)
def test_the_lags_of_a_series_own_past_are_found(method, numerator, denominator, lags):
    series = lfilter(numerator, denominator, noise(0))
    assert select_lags(method, series, series, 8, 1) == lags


def test_only_mutual_information_sees_a_square():
    x = noise(0)
    y = np.roll(x, 3) ** 2 + noise(1)
    found = {method: select_lags(method, x, y, 6, 1) for method in ("ami", "pmi", "ccf")}
    assert found["ami"] == found["pmi"] == [3] != found["ccf"]


def test_false_neighbours_give_the_henon_map_two_lags():
    x = [0.1, 0.1]
    for _ in range(2000):
        x.append(1 - 1.4 * x[-1] ** 2 + 0.3 * x[-2])
    assert select_lags("fnn", np.array(x), np.array(x), 8, 1) == [1, 2]


def test_the_statistics_agree_with_other_libraries():
    series = lfilter([1], [1, -0.5, -0.3], noise(0))
    X, y = lagged_samples(series, series, 5, 1)
    assert np.allclose(lag_selection.partial_correlations(X, y), pacf(series, 5)[1:], atol=0.01)
    a, b = series[1:], series[:-1]
    bins = [pd.qcut(values, 9, labels=False) for values in (a, b)]
    assert lag_selection.mutual_information(a, b)[0] == pytest.approx(
        mutual_info_score(*bins), rel=0.01
    )


def test_a_space_selects_lags_for_each_variable():
    rain = noise(0)
    flow = lfilter([0, 0, 0, 1], [1], rain) + 0.1 * noise(1)
    frame, as_written = record(flow=flow, rain=rain), {"data.negative": "keep"}
    found = chosen(frame, {"lags": 6, "select": "stepwise"}, set=as_written)
    assert (found["flow"]["lags"], found["rain"]["lags"]) == ([1], [3])


@pytest.mark.parametrize(
    ("rule", "components"),
    [
        ({"components": [2, 4]}, [2, 4]),
        ({"leading": 3}, [1, 2, 3]),
        ({"contribution": 0.85}, [1, 2]),
    ],
)
def test_component_rules_on_a_sine(rule, components):
    series = np.sin(np.arange(2000) / 2) + 0.02 * noise(0)
    assert (
        chosen(record(x=series), {"lags": 2, "window": 8, **rule})["x"]["components"] == components
    )


@pytest.mark.parametrize("rule", [{"correlated": 1}, {"enumerate": "linear"}, {"enumerate": "knn"}])
def test_supervised_rules_drop_a_large_but_useless_component(rule):
    slow = np.sin(np.arange(2000) / 30)
    frame = record(
        y=slow + 0.01 * noise(0),
        x=slow + 5 * (-1.0) ** np.arange(2000) * (2 + np.sin(np.arange(2000) / 77)),
    )
    assert chosen(frame, {"lags": 1, "window": 2, **rule})["x"]["components"] == [2]


def test_the_genetic_search_reports_a_pareto_front():
    rain = noise(0, 600)
    frame = record(flow=lfilter([0, 2, 0, 1], [1], rain) + 0.1 * noise(1, 600), rain=rain)
    space = {"target": {"lags": 0}, "inputs": {"lags": 4, "chosen_lags": {"subset_of": "lags"}}}
    result = forecast(frame, space=space, metric=["rmse", "inputs"], searcher="nsga2", trials=60)
    front = result.summary["searches"][0]["pareto_front"]
    assert [trial["params"]["rain.chosen_lags"] for trial in front[-2:]] == [[1, 3], [1]]


def test_inspect_suggests_lags_with_statistics():
    frame = catchment(1200)
    frame.to_csv("r.csv")
    found = json.loads(invoke("inspect", "r.csv", "--lags", "--json").stdout)
    assert found["lags"]["flow"]["pacf"] == [1]
    assert found["statistics"][1]["mean"] == pytest.approx(frame["flow"].iloc[:600].mean())
    assert "stepwise" in invoke("inspect", "r.csv", "--lags").stdout
