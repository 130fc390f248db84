"""Only what cannot be negative is clipped at zero."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import hydrotune
from hydrotune.forecasting.signs import has_signed_name
from support import BOUNDS, catchment, forecast

pytestmark = pytest.mark.filterwarnings("ignore::hydrotune.HydrotuneWarning")
ONE_TRIAL = {"trials": 1, "quantiles": [0.5], "thresholds": [-0.6, -0.1]}


def falling_level(name="level_m"):
    """A level around 1 m, which sinks in its last 150 steps and ends at -0.34."""
    rng, level = np.random.default_rng(0), np.zeros(700)
    for step in range(1, len(level)):
        level[step] = 0.99 * level[step - 1] + rng.normal(0, 0.02)
    level += 1
    level -= np.clip((np.arange(700) - 550) / 100, 0, 1) * (level[-1] + 0.34)
    return pd.DataFrame({name: level}, pd.date_range("2000", periods=700, name="date"))


@pytest.mark.parametrize("name", ["level_m", "value"])
@pytest.mark.parametrize(
    "method",
    [{}, {"root": 3}, {"model": "svr"}, {"root": 2, "strategy": "recursive"}],
    ids=["linear", "root", "svr", "recursive"],
)
def test_a_level_below_zero_is_forecast_below_zero(name, method):
    frame = falling_level(name)
    space = {"variables": {"lags": 2}, **method}
    result = forecast(frame[:550], space=space, leads=2, **ONE_TRIAL)
    found = hydrotune.predict(result.out, frame).iloc[0]
    assert found["predicted"] == pytest.approx(-0.34, abs=0.12)
    assert found["lower"] < found["q0.5"] < -0.2 and found["upper"] > found["lower"] + 0.05
    assert found["p_above_-0.1"] < 0.5 < found["p_above_-0.6"]


def test_a_level_just_above_zero_may_fall_below_it_and_so_may_its_baseline_and_filled_values():
    frame = falling_level()
    result = forecast(frame, space={"variables": {"lags": 2}}, **ONE_TRIAL)
    table = result.predictions
    just_above = frame[:550] - frame.iloc[549] + 0.001
    assert hydrotune.predict(result.out, just_above)["lower"].item() < -0.01
    assert table["linear"].iloc[-1] == pytest.approx(-0.34, abs=0.1)
    frame.iloc[-1] = np.nan
    assert hydrotune.predict(result.out, frame)["predicted"].item() < -0.15


def test_the_level_of_a_stream_that_runs_dry_stays_at_or_above_zero():
    frame = catchment().rename(columns={"flow": "stage"})
    frame["stage"] = (frame["stage"] - 5).clip(lower=0)
    table = forecast(frame, space={"variables": {"lags": 2}}, trials=1).predictions
    assert table[[*BOUNDS, "linear"]].min().min() == 0


def test_a_model_file_that_does_not_say_is_judged_by_its_name():
    frame = falling_level()
    out = forecast(frame[:550], space={"variables": {"lags": 2}}, **ONE_TRIAL).out
    expected = hydrotune.predict(out, frame, every_origin=True)
    [path] = (out / "models").iterdir()
    arrays = dict(np.load(io.BytesIO(path.read_bytes())))
    text = json.dumps(json.loads(arrays["json"].tobytes()))
    assert '"signed": true, ' in text
    arrays["json"] = np.frombuffer(text.replace('"signed": true, ', "").encode(), np.uint8)
    np.savez(path, **arrays)
    assert hydrotune.predict(out, frame, every_origin=True).equals(expected)


def test_names_tell_levels_from_amounts():
    levels = ["Water level (cm)", "stage", "H", "gwhead_m", "Pegel", "gauge_ft", "temp_c"]
    amounts = ["flow_m3s", "Q", "rain_mm", "pet_mm", "wind_ms", "snow depth (cm)", "upstream_m3s"]
    assert list(filter(has_signed_name, levels + amounts)) == levels
