"""A forecast issued at time t uses nothing after t, whatever the model, space or strategy."""

import io

import numpy as np
import optuna
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from hydrotune.experiment.definitions import shipped
from hydrotune.experiment.loading import load
from hydrotune.forecasting.features.lag_selection import METHODS
from hydrotune.forecasting.models import MODELS
from hydrotune.running.plan import make_plan
from support import FORECASTS, catchment, forecast, snowy_basin

STEPS, VALIDATION, TEST = 500, 250, 375


def disturbed(frame, after, seed):
    """Return the record with every value after the step `after` changed."""
    changed = frame.copy()
    changed.iloc[after + 1 :] = np.random.default_rng(seed).uniform(-50, 500, 2) * (
        1 + changed.iloc[after + 1 :]
    )
    return changed


def issued_up_to(frame, origin, seed, **experiment):
    """Return one random configuration's held-out forecasts that were issued up to `origin`."""
    # Negative values that counted as missing would shorten the record, and so move its splits.
    data = {"file": frame, "target": "flow", "inputs": ["rain"], "negative": "keep"}
    [(_, search)] = make_plan(load({"data": data, **experiment}, {})).searches
    table = random_forecasts(search, seed)
    return table[table["time"] <= frame.index[origin + experiment["leads"]]]


def random_forecasts(search, seed):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
    params = search.space.resolve(study.ask(search.space.distributions).params)
    outputs = search.functions.conclude(search.functions.data.open(), {0: params})
    return pd.read_parquet(io.BytesIO(outputs.tables["predictions"])).query("split != 'train'")


def assert_causal(lead, offset, seed, **experiment):
    """Change the record from `offset` steps into validation. No earlier forecast may change."""
    frame, origin = catchment(STEPS), VALIDATION - lead + offset
    before, after = (
        issued_up_to(record, origin, seed, leads=lead, **experiment)["predicted"]
        for record in (frame, disturbed(frame, origin, seed))
    )
    assert len(before) > 0
    np.testing.assert_array_equal(before, after)


@pytest.mark.parametrize("space", shipped("space"))
@settings(max_examples=8)
@given(lead=st.integers(1, 3), offset=st.integers(0, 240), seed=st.integers(0, 999))
def test_changing_the_record_after_t_changes_no_forecast_issued_up_to_t(space, lead, offset, seed):
    assert_causal(lead, offset, seed, space=space)


@pytest.mark.parametrize("name", FORECASTS)
def test_no_variant_of_a_shipped_experiment_uses_the_future(name):
    events = [[f"1960-{month:02}-01", f"1960-{month + 1:02}-28"] for month in (1, 3, 5, 7, 9, 11)]
    changes = {"data.resample": None, "leads": 2} | (
        {"split.events": events} if "storm" in name else {}
    )
    frame = catchment(366)
    forecasts = []
    for record in (frame, disturbed(frame, 345, 0)):
        searches = make_plan(load(name, changes | {"data.file": record})).searches
        table = pd.concat(random_forecasts(search, 0) for _, search in searches)
        forecasts.append(table[table["time"] <= frame.index[347]]["predicted"])
    assert len(forecasts[0]) > 50
    np.testing.assert_array_equal(*forecasts)


RULES = [
    {"leading": 2},
    {"contribution": 0.6},
    {"correlated": 2},
    {"enumerate": "linear"},
    {"enumerate": "knn"},
]
PARTS = [
    *({"space": {"variables": {"lags": 3, "window": 4, **rule}}} for rule in RULES),
    *({"space": {"variables": {"lags": 6, "select": method}}} for method in METHODS),
    *({"space": {"model": m, "variables": {"lags": 4}, "strategy": "recursive"}} for m in MODELS),
    {"space": {"variables": {"lags": 2, "window_share": 0.4, "leading": 3, "delay": 2}}},
    {
        "space": {
            "variables": {"antecedent": [3, 9]},
            "root": 3,
            "scaling": "rescale",
            "season": True,
        }
    },
    {"space": {"variables": {"lags": 2}, "predict": "change", "output_root": 2}},
    {"space": "ssa-linear", "refit": {"every": 7, "window": 60}},
    {"space": "ssa-linear", "refit": {"every": 40}},
]


@pytest.mark.parametrize("experiment", PARTS, ids=str)
@settings(max_examples=3)
@given(lead=st.integers(1, 3), offset=st.integers(0, 240))
def test_no_model_rule_or_strategy_uses_the_future(experiment, lead, offset):
    assert_causal(lead, offset, 0, **experiment)


@pytest.mark.parametrize(
    "space", [{"model": "gr4j"}, {"gr4j_inputs": "all", "variables": {"lags": 2}}], ids=str
)
@settings(max_examples=5)
@given(lead=st.integers(0, 4), offset=st.integers(0, 700))
@example(lead=4, offset=0)
def test_neither_gr4j_nor_its_calibration_uses_the_future(space, lead, offset):
    frame = snowy_basin(years=6)[["flow", "rain"]]
    origin = len(frame) // 2 - lead + offset
    before, after = (
        issued_up_to(record, origin, 0, leads=lead, space=space)["predicted"]
        for record in (frame, disturbed(frame, origin, 0))
    )
    assert len(before) > 0
    np.testing.assert_array_equal(before, after)


def test_that_check_catches_a_hindcast():
    frame = catchment(STEPS)
    space = {"variables": {"lags": 3, "window": 5, "components": [1]}}
    before, after = (
        issued_up_to(record, 400, 0, space=space, leads=1, protocol="hindcast")["predicted"]
        for record in (frame, disturbed(frame, 400, 0))
    )
    assert not np.allclose(before, after)


@settings(max_examples=4)
@given(lead=st.integers(1, 4), seed=st.integers(0, 999))
def test_changing_the_test_period_changes_no_trial(lead, seed):
    frame = catchment(STEPS)
    before, after = (
        forecast(record, leads=lead, seed=seed, trials=20)
        for record in (frame, disturbed(frame, TEST - lead, seed))
    )
    assert (before.out / "trials.csv").read_text() == (after.out / "trials.csv").read_text()
    assert not before.predictions.equals(after.predictions)


def test_the_ensemble_and_its_intervals_owe_nothing_to_the_test_period():
    frame = catchment(1000)
    before, after = (
        forecast(record, space="auto", trials=10, leads=2)
        .predictions.query("split == 'test'")
        .head(1)
        for record in (frame, disturbed(frame, 748, 0))
    )
    assert before[["predicted", "lower", "upper"]].equals(after[["predicted", "lower", "upper"]])


def test_white_noise_is_forecast_only_by_a_hindcast():
    values = np.random.default_rng(0).normal(size=3000)
    noise = pd.DataFrame({"noise": values}, index=pd.date_range("2000-01-01", periods=3000))
    honest, leaky = (forecast(noise, trials=30, protocol=p) for p in ("forecast", "hindcast"))
    assert honest.summary["searches"][0]["scores"]["model"]["test"]["nse"] < 0.05
    assert leaky.summary["searches"][0]["scores"]["model"]["test"]["nse"] > 0.3
    assert leaky.summary["uses_future_data"] and not honest.summary["uses_future_data"]
    assert leaky.predictions["uses_future_data"].all() and leaky.trials["uses_future_data"].all()
