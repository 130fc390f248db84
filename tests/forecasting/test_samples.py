"""Which samples are scored in each split, and the baselines that they are compared with."""

import numpy as np
import pandas as pd
import pytest

from hydrotune.forecasting.evaluation.metrics import nse
from hydrotune.forecasting.features.seasons import climatology, seasonal_means
from support import DATA, catchment, dataset_of, forecast, needs_data


@pytest.mark.parametrize("step", ["h", "D", "MS"])
def test_each_time_step_is_forecast(step):
    frame = catchment(400, step)
    frame.to_csv("record.csv")
    result = forecast(frame, trials=12, set={"data.file": "record.csv"})
    written = pd.read_csv(result.out / "predictions.csv", parse_dates=["time"])
    assert np.allclose(written["observed"], frame["flow"][written["time"]])
    test = written.query("split == 'test'")
    assert list(test["time"]) == list(frame.index[300:])
    assert result.summary["searches"][0]["scores"]["model"]["test"]["nse"] == pytest.approx(
        nse(test["observed"], test["predicted"])
    )


def test_a_sample_belongs_to_the_split_of_its_target():
    split = {"validation": "1960-10-01", "test": "1961-03-01"}
    table = forecast(catchment(), split=split, leads=[1, 3]).predictions
    first = table.groupby(["split", "lead"])["time"].min()
    assert set(first["validation"]) == {pd.Timestamp("1960-10-01")}
    assert set(first["test"]) == {pd.Timestamp("1961-03-01")}


def test_samples_that_touch_a_gap_are_dropped_for_every_trial_and_counted():
    frame = catchment()
    frame.iloc[350, 1] = np.nan
    frame = frame.drop(frame.index[500])
    space = {"variables": {"lags": {"choices": [1, 8]}}}
    result = forecast(frame, space=space, searcher="grid", set={"data.gaps": "drop"})
    samples = result.summary["searches"][0]["samples"]
    # Eight windows hold the missing rain; eight hold the absent day, which is a target too.
    assert [samples[part]["dropped"] for part in ("train", "validation", "test")] == [0, 8, 9]
    assert result.predictions.notna().all(axis=None)
    # RMSE^2 / (1 - NSE) is the variance of the observations that a trial was scored on.
    trials, observed = result.trials, result.predictions.query("split == 'validation'")["observed"]
    variances = trials["metrics_validation_rmse"] ** 2 / (1 - trials["metrics_validation_nse"])
    assert np.allclose(variances, np.var(observed))


def test_only_a_target_that_was_never_negative_is_kept_from_going_negative():
    rain = catchment()[["rain"]]
    frame = rain.assign(signal=rain["rain"].shift(-1).fillna(0))
    frame.iloc[450:, 1] -= 20
    space = {"variables": {"lags": 1}}
    assert forecast(frame, space=space).predictions["predicted"].min() == 0
    frame.iloc[3, 0] = -0.1
    kept = forecast(frame, space=space, set={"data.negative": "keep"})
    assert kept.predictions["predicted"].min() < -10


def test_climatology_is_the_training_mean_of_the_season():
    frame = catchment(240, "MS")
    means = frame["flow"].groupby(frame.index.month).mean()
    assert np.allclose(
        climatology(seasonal_means(dataset_of(frame, "MS")), frame.index[:12]), means
    )
    daily = catchment(1500)
    june = daily["flow"][abs(daily.index.day_of_year - 166) <= 15].mean()
    assert climatology(
        seasonal_means(dataset_of(daily)), pd.DatetimeIndex(["1999-06-15"])
    ) == pytest.approx(june)


def test_a_weak_winner_and_a_bound_are_said_plainly():
    space = {"target": {"lags": {"low": 1, "high": 2, "type": "int"}}, "inputs": {"lags": 0}}
    notes = " ".join(forecast(catchment(), space=space).summary["searches"][0]["notes"])
    assert "does not beat linear" in notes
    assert "At a bound of the space: flow.lags" in notes


@needs_data
def test_baselines_match_the_peers_on_a_real_basin():
    frame = pd.read_csv(DATA / "records/mopex_leaf_river_ms.csv", index_col=0, parse_dates=True)
    split = {"validation": "1991-01-01", "test": "1996-01-01"}
    result = forecast(frame.loc["1981":"2000", ["flow_m3s", "rain_mm"]], split=split, trials=30)
    test = result.scores.query("split == 'test'").set_index("forecast")["nse"]
    peers = pd.read_csv(DATA / "peer_scores.csv", index_col=[0, 1]).loc[("leaf_river_ms", 1)]
    assert test["persistence"] == pytest.approx(peers["persistence"], abs=0.001)
    assert test["linear"] == pytest.approx(peers["linear"], abs=0.01)
    assert test["model"] > test["persistence"]
