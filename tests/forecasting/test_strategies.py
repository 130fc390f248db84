"""Scalings, multi-step strategies, events, refits, folds and resampling."""

import numpy as np
import pandas as pd
import pytest

from hydrotune import InputError
from hydrotune.forecasting.evaluation.events import detect_events
from hydrotune.forecasting.evaluation.metrics import nse
from hydrotune.forecasting.features.scaling import Scaler
from support import catchment, forecast

ONE_LAG = {"variables": {"lags": 1}}


def line(x, y):
    """Return the least-squares line through the points, as a function."""
    return np.poly1d(np.polyfit(x, y, 1))


def held_out(result):
    return result.predictions.query("split != 'train'").set_index("time")


def test_the_two_scalings():
    values = np.array([0.0, 5, 20])
    assert np.allclose(Scaler.fit(values, "rescale").apply(values), [-0.9, -0.45, 0.9])
    normal = Scaler.fit(values, "normalise").apply(values)
    assert (normal.mean(), normal.std()) == pytest.approx((0, 1))


@pytest.mark.parametrize("scaling", ["normalise", "rescale"])
def test_the_cube_root_is_taken_and_undone(scaling):
    flow = catchment()["flow"]
    result = forecast(flow.to_frame(), space=ONE_LAG | {"root": 3, "scaling": scaling})
    roots = np.cbrt(flow.to_numpy())
    cubes = line(roots[:299], roots[1:300])(roots[:-1]) ** 3
    lift = (flow.to_numpy()[1:300] - cubes[:299]).sum() / np.sqrt(cubes[:299]).sum()
    assert np.allclose(held_out(result)["predicted"], (cubes + lift * np.sqrt(cubes))[299:])


def test_a_recursive_forecast_feeds_on_its_own_forecasts_of_every_variable():
    frame = catchment()
    values = np.column_stack([frame, np.ones(600)])
    step = np.linalg.lstsq(values[:297], values[1:298], rcond=None)[0]
    recursive, direct = (
        held_out(forecast(frame, space=ONE_LAG | {"strategy": s}, leads=3))["predicted"].tail(100)
        for s in ("recursive", "direct")
    )
    assert np.allclose(recursive, (values @ np.linalg.matrix_power(step, 3))[-103:-3, 0])
    assert not np.allclose(recursive, direct)


def test_a_rolling_forecast_is_refitted_on_its_moving_window():
    flow = catchment(200)["flow"]
    result = forecast(flow.to_frame(), space=ONE_LAG, refit={"every": 1, "window": 30})
    x = flow.to_numpy()
    expected = [line(x[t - 30 : t], x[t - 29 : t + 1])(x[t]) for t in range(99, 199)]
    assert np.allclose(held_out(result)["predicted"], expected)
    assert result.best_value == pytest.approx(nse(x[100:150], np.array(expected[:50])))


def test_cross_validation_averages_folds_each_fitted_on_all_before_it():
    flow = catchment()["flow"]
    x = flow.to_numpy()
    folds = [
        nse(x[s : s + 50], line(x[: s - 1], x[1:s])(x[s - 1 : s + 49])) for s in (300, 350, 400)
    ]
    assert forecast(flow.to_frame(), space=ONE_LAG, folds=3).best_value == pytest.approx(
        np.mean(folds)
    )


def test_storms_are_found_between_dry_spells():
    rain = np.array([0, 0, 0, 1, 0, 2, 0, 0, 0.1, 0, 0, 0, 0, 5, 0], dtype=float)
    assert detect_events(rain, dry_steps=2) == [(1, 6), (6, 9), (11, 14)]
    assert detect_events(rain, dry_steps=2, min_total=1, after=1) == [(1, 7), (11, 15)]
    assert detect_events(rain, dry_steps=3, largest=1) == [(10, 14)]


def test_no_sample_crosses_events_even_where_they_touch():
    events = [
        ["1960-01", "1960-02"],
        ["1960-03", "1960-03"],
        ["1960-06", "1960-06"],
        ["1960-07", "1960-07"],
    ]
    result = forecast(
        catchment(), space={"variables": {"lags": 6}}, split={"events": events}, leads=2
    )
    times = result.predictions.groupby("split")["time"]
    assert {split: set(t.dt.month) for split, t in times} == {
        "train": {1, 2, 3},
        "validation": {6},
        "test": {7},
    }
    later = result.predictions["time"][result.predictions["time"].dt.month != 2]
    assert set(later.groupby(later.dt.month).min().dt.day) == {8}
    assert not any(part["dropped"] for part in result.summary["searches"][0]["samples"].values())


def test_a_daily_record_runs_as_monthly_totals_of_whole_months():
    frame = catchment(3000)[["rain", "flow"]].iloc[10:]
    frame.loc["1967-03-05", "rain"] = np.nan
    result = forecast(frame, space=ONE_LAG, set={"data.resample": "month"})
    observed = result.predictions.set_index("time")["observed"]
    assert observed["1962-05-01"] == pytest.approx(frame.loc["1962-05", "rain"].sum())
    assert observed.index[0] == pd.Timestamp("1960-07-01")  # five whole months of history
    assert "1967-03-01" not in observed.index and "1968-03-01" not in observed.index
    with pytest.raises(InputError, match="cannot be cut into days"):
        forecast(catchment(200, "MS"), set={"data.resample": "day"})
