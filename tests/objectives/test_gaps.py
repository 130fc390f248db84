"""Short gaps in a record are filled from earlier values alone, and never scored."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hydrotune
from hydrotune.forecasting.gaps import GapFiller
from support import assert_reproduces, catchment, dataset_of, forecast, invoke

LAGS = {"space": {"variables": {"lags": 9}}, "trials": 1}


def holed(frame, seed=0, share=0.05):
    missing = np.random.default_rng(seed).random(frame.shape) < share
    missing[[0, -1]] = False
    return frame.mask(missing)


@given(st.integers(0, 999), st.integers(210, 290))
def test_a_filled_value_owes_nothing_to_later_ones(seed, last):
    dataset = dataset_of(holed(catchment(300), seed, 0.3))
    filler = GapFiller.fit(dataset.between(0, 200), 3, 1)
    whole, early = filler.fill(dataset), filler.fill(dataset.between(0, last))
    np.testing.assert_array_equal(whole.values[:last], early.values)
    np.testing.assert_array_equal(whole.readings, dataset.values)
    assert np.nanmin(whole.values) >= 0


def test_nearly_every_step_is_forecast_nearly_as_well_and_no_target_is_invented():
    whole = catchment(2000)
    frame = holed(whole)
    complete, filled = forecast(whole, **LAGS), forecast(frame, **LAGS)
    dropped = forecast(frame, set={"data.gaps": "drop"}, **LAGS)
    tested = [len(result.predictions.query("split == 'test'")) for result in (filled, dropped)]
    assert tested[0] == frame["flow"].tail(500).count() and tested[1] < 250
    assert list(filled.predictions["observed"]) == list(frame["flow"][filled.predictions["time"]])
    nse = [result.summary["searches"][0]["test_value"] for result in (complete, filled)]
    assert nse[1] > nse[0] - 0.05
    assert_reproduces(filled.predictions, hydrotune.predict(filled.out, frame, every_origin=True))
    with pytest.raises(hydrotune.InputError, match="longest_gap was 3"):
        forecast(frame, set={"data.gaps": "drop"}, out=filled.out, **LAGS)


@pytest.mark.parametrize("columns", [["flow"], ["rain"], ["flow", "rain"]], ids=str)
def test_predict_fills_the_origin_says_so_and_refuses_a_long_gap(columns, warned):
    out, recent = forecast(catchment(), **LAGS).out, catchment().tail(40)
    usual = hydrotune.predict(out, recent).iloc[0]
    recent.loc[recent.index[-1:], columns] = np.nan
    found = hydrotune.predict(out, recent).iloc[0]
    assert f"'{columns[0]}' is missing at 1961-08-22" in warned()
    assert found["time"] == usual["time"]
    assert found["upper"] - found["lower"] > usual["upper"] - usual["lower"]
    recent.loc[recent.index[-4:], columns] = np.nan
    with pytest.raises(hydrotune.InputError, match="gap"):
        hydrotune.predict(out, recent)


def test_a_folder_from_before_gaps_were_filled_keeps_its_samples():
    holed(catchment(), share=0.01).to_csv("r.csv")
    command = ["run", "quickstart", "--data", "r.csv", "--workers", 0, "--set", "report=false"]
    invoke(*command, "--trials", 1, "--set", "data.gaps=drop")
    [out] = Path("results").iterdir()
    before = pd.read_csv(out / "predictions.csv")["time"]
    stored = json.loads((out / "definitions.json").read_text())
    del stored["gaps"]
    (out / "definitions.json").write_text(json.dumps(stored))
    assert "Resuming" in invoke(*command, "--trials", 2).stderr
    assert pd.read_csv(out / "predictions.csv")["time"].equals(before)


@pytest.mark.parametrize(
    ("gap", "columns", "words"),
    [
        (slice(100, 120), ["flow"], "25 of 192 origins are left out: 25 for a gap in 'flow'"),
        (slice(100, 120), ["rain"], "25 for a gap in 'rain' (the first is 1960-04-13, the last"),
        (slice(150, 200), ["flow"], "47 of 192 origins are left out: 47 for a gap in 'flow'"),
        (slice(150, 200), ["flow", "rain"], "50 of 192 origins are left out"),
    ],
)
def test_every_origin_says_how_many_are_left_out_and_why(gap, columns, words):
    frame = catchment(200)
    out = forecast(frame, **LAGS).out
    frame.to_csv("r.csv")
    assert not invoke("predict", out, "--data", "r.csv", "--every-origin").stderr
    frame.loc[frame.index[gap], columns] = np.nan
    frame.to_csv("r.csv")
    done = invoke("predict", out, "--data", "r.csv", "--every-origin")
    assert words in done.stderr
    assert len(done.stdout.splitlines()) - 1 == 192 - int(words.split()[0])
