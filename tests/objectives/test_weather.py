"""Weather forecasts and known future values as inputs, in searches and in stored models."""

import io
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hydrotune
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import WeatherOptions
from hydrotune.records.reader import read_record
from hydrotune.records.weather_forecasts import read_weather_forecasts
from support import BOUNDS, assert_reproduces, catchment, forecast, invoke, issued, script, write

FRAME = catchment()
WEATHER = issued(FRAME)
LINEAR = {"space": {"variables": {"lags": 2}}, "trials": 1, "leads": 3}
RECORD = read_record(FRAME.head(4))


def latest(text, record=RECORD, horizon=2):
    found = read_weather_forecasts(InputFile.of(write("w.csv", text)), WeatherOptions(), record)
    return np.nan_to_num(found.latest("rain", len(record.frame), horizon), nan=-1).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "issued,valid,rain\n1960-01-03,1960-01-04,5\n1960-01-01,1960-01-02,1\n"
        "1960-01-01,1960-01-03,2\n1960-01-01,1960-01-04,3\n1960-01-03,1960-01-05,-9999",
        "Init time;lead_hours;rain\n1960-01-01 06:00;24;9,5\n1960-01-01 12:00;24;1,0\n"
        "1960-01-01 12:00;48;2,0\n1960-01-01 12:00;72;3,0\n1960-01-03 12:00;24;5,0",
        "date,rain_1,rain_2,rain_3\n1960-01-01,1,2,3\n1960-01-03,5,,",
        "issue_date,rain_f024,rain_f048,rain_f072,t_f024\n1960-01-01,1,2,3,-4\n1960-01-03,5,,,2",
        "issued,day1,day2,day3\n1960-01-01,1,2,3\n1960-01-03,5,,",
    ],
)
def test_each_layout_gives_the_latest_issue_and_falls_back_on_an_earlier_one(text):
    assert latest(text) == [[1, 2], [2, 3], [5, -1], [-1, -1]]


def test_a_column_without_a_name_is_no_lead():
    held = InputFile.of(
        write("w.csv", ",date,rain_1,rain_2,\n7,1960-01-01,1,2,\n8,1960-01-02,3,4,")
    )
    found = read_weather_forecasts(held, WeatherOptions(), RECORD)
    assert found.frame.to_dict("list") == {"rain": [1, 2, 3, 4]}


def test_an_issue_within_an_hour_is_known_only_at_its_end():
    hourly = read_record(catchment(3, "h"))
    text = "issued,valid,rain\n1960-01-01 00:30,1960-01-01 01:00,1\n"
    text += "1960-01-01 00:30,1960-01-01 02:00,2"
    assert latest(text, hourly, 1) == [[-1], [2], [-1]]


@pytest.mark.parametrize(
    ("weather", "message"),
    [
        (FRAME.reset_index(), "data.ahead"),
        (WEATHER.drop(columns="valid"), "when it is valid"),
        (pd.concat([WEATHER, WEATHER.assign(rain=1)]), "line 2402.*one value for each step"),
        (
            WEATHER.rename(columns={"issued": "valid", "valid": "issued"}),
            "valid after it was issued",
        ),
        (issued(FRAME.shift(9000, "D")), "no time in common"),
        (WEATHER[WEATHER["issued"].dt.day == 1], "of the origins have a forecast"),
    ],
)
def test_an_unfit_archive_gets_a_message(weather, message):
    weather.to_csv("w.csv", index=False)
    with pytest.raises(hydrotune.InputError, match=f"w.csv.*{message}"):
        forecast(FRAME, weather="w.csv", **LINEAR)


@settings(max_examples=5)
@given(st.integers(450, 590), st.integers(0, 99), st.sampled_from(["direct", "recursive"]))
def test_no_forecast_uses_a_later_issue(origin, seed, strategy):
    weather = WEATHER.sample(frac=0.9, random_state=seed)
    later = weather["issued"] > FRAME.index[origin]
    changed = weather.assign(rain=weather["rain"] + 30 * later, temp=weather["temp"] - 9 * later)
    keys = {"space": {"extends": "auto", "strategy": strategy}, "trials": 2, "leads": 2}
    before, after = (forecast(FRAME, weather=w, **keys).predictions for w in (weather, changed))
    known = before["time"] <= FRAME.index[origin + 2]
    assert before[known].equals(after[known]) and not before.equals(after)


def test_weather_lifts_the_winner_and_the_baseline_and_predict_reproduces_it(warned):
    WEATHER.to_csv("w.csv", index=False)
    result = forecast(FRAME, weather="w.csv", space="auto", trials=4, leads=3, report=True)
    nse = result.scores.query("split == 'test'").set_index("forecast")["nse"]
    assert min(nse["model"], nse["linear"]) > nse["without_weather"] + 0.3
    assert "Without the weather forecasts" in (result.out / "report.html").read_text()
    assert "params_weather_steps" in result.trials
    again = hydrotune.predict(result.out, FRAME, weather="w.csv", every_origin=True)
    assert_reproduces(result.predictions, again)

    today = WEATHER[WEATHER["issued"] == FRAME.index[549]]
    assert_reproduces(hydrotune.predict(result.out, FRAME[:550], weather=WEATHER), again)
    assert not warned()
    plain = today.drop(columns="issued").rename(columns={"valid": "date"})
    alone, unmarked = (
        hydrotune.predict(result.out, FRAME[:550], weather=w) for w in (today, plain)
    )
    assert alone.equals(unmarked) and "keep earlier issues" in warned()
    hydrotune.predict(result.out, FRAME[:551], weather=today)
    assert "an earlier one is used" in warned()
    hydrotune.predict(result.out, FRAME[:550], weather=today.assign(temp=280))
    assert "'temp, as forecast' is unlike" in warned()
    for weather, message in ((None, "Give --weather"), (today, "was issued by 1961-07-02")):
        with pytest.raises(hydrotune.InputError, match=message):
            hydrotune.predict(result.out, FRAME[:549], weather=weather)
    with pytest.raises(hydrotune.InputError, match="the weather changed"):
        forecast(FRAME, weather=issued(FRAME, seed=1), space="auto", leads=3, out=result.out)


def test_each_station_of_a_network_has_its_own_weather():
    gauges = {"a": FRAME, "b": catchment(seed=1)}
    data = pd.concat(frame.assign(station=name) for name, frame in gauges.items())
    weather = pd.concat(issued(frame).assign(station=name) for name, frame in gauges.items())
    result = forecast(data, weather=weather, set={"data.inputs": "rain"}, **LINEAR)
    assert result.scores.query("split == 'test' and forecast == 'model'")["nse"].min() > 0.8
    again = hydrotune.predict(result.out, data, weather=weather, every_origin=True)
    assert_reproduces(*(table.query("station == 'b'") for table in (result.predictions, again)))


def test_known_values_are_labelled_and_predict_takes_a_scenario():
    FRAME.to_csv("r.csv")
    keys = ["--set", "data.ahead=[rain]", "--set", "leads=3", "--set", "space=ssa-linear"]
    done = invoke(
        "run", "quickstart", "--data", "r.csv", *keys, "--trials", 8, "--workers", 0, "--out", "o"
    )
    for text in (done.stdout, Path("o/report.html").read_text()):
        assert "assume that the coming rain is known" in text and "without_ahead" in text
        assert "indcast" not in text
    for name in ("scores", "trials", "predictions"):
        assert set(pd.read_csv(f"o/{name}.csv")["assumes_known"]) == {"rain"}
    assert_reproduces(
        pd.read_csv("o/predictions.csv", parse_dates=["time"]),
        again := hydrotune.predict("o", FRAME, every_origin=True),
    )
    future_inputs = FRAME[["rain"]][550:553]
    assert_reproduces(
        usual := hydrotune.predict("o", pd.concat([FRAME[:550], future_inputs])), again
    )
    assert hydrotune.predict("o", FRAME[:550], weather=future_inputs).equals(usual)
    storm = hydrotune.predict("o", FRAME[:550], weather=future_inputs + 20)
    assert storm["predicted"].item() > usual["predicted"].item() + 5
    with pytest.raises(hydrotune.InputError, match="the coming 'rain' at 1961-07-06"):
        hydrotune.predict("o", FRAME[:550], weather=future_inputs[:2])


@pytest.mark.parametrize("keys", [{"weather": WEATHER}, {"set": {"data.ahead": "rain"}}], ids=list)
@pytest.mark.system
def test_a_served_model_takes_future_inputs_where_hydrotune_is_not_installed(
    keys, store, monkeypatch
):
    result = forecast(FRAME, tracking_uri=store, quantiles=0.9, thresholds=12, **LINEAR | keys)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    local = mlflow.artifacts.download_artifacts(result.summary["searches"][0]["model_uri"])
    source = f"""
        import mlflow, sys
        sys.path = [folder for folder in sys.path if not folder.endswith("platform")]
        example = mlflow.models.Model.load({local!r}).load_input_example({local!r})
        print(mlflow.pyfunc.load_model({local!r}).predict(example).to_csv())
        assert "hydrotune.experiment.serving" not in sys.modules
    """
    answer, columns = (
        pd.read_csv(io.StringIO(script(write("serve.py", source))[0])),
        [*BOUNDS, "q0.9", "p_above_12"],
    )
    assert np.allclose(answer[columns], result.predictions[columns].tail(1))


def test_future_values_in_another_unit_are_warned_of_and_one_row_is_enough():
    frame = FRAME.assign(temp=np.random.default_rng(0).normal(8, 6, len(FRAME)).round(1))
    out = forecast(frame, set={"data.ahead": ["rain", "temp"]}, **LINEAR | {"leads": 1}).out
    frame[:550].to_csv("r.csv", date_format="%d.%m.%Y")
    future_inputs = frame[["rain", "temp"]][550:552]
    predict = ["predict", out, "--data", "r.csv", "--weather", "w.csv"]
    future_inputs.to_csv("w.csv")
    expected = invoke(*predict)
    for form in ("%Y-%m-%d", "%d.%m.%Y", "%Y-%m-%d 12:00"):
        future_inputs[:1].to_csv("w.csv", date_format=form)
        done = invoke(*predict)
        assert (done.stdout, done.stderr) == (expected.stdout, "") and done.stdout

    kelvin = future_inputs[:1].assign(temp=future_inputs["temp"] + 273.15)
    kelvin.to_csv("w.csv")
    assert "w.csv: 'temp, as forecast' is unlike the training data" in invoke(*predict).stderr
    pd.concat([frame[:550], kelvin]).to_csv("r.csv")
    assert "r.csv: 'temp, as forecast' is unlike" in invoke(*predict[:4]).stderr


def test_evaluate_checks_the_weather_and_every_origin_counts_those_without_any():
    out = forecast(FRAME[:400], weather=WEATHER, **LINEAR).out
    FRAME.to_csv("r.csv")
    files = [out, "--data", "r.csv", "--weather", "w.csv"]
    WEATHER.assign(rain=WEATHER["rain"] / 25.4).to_csv("w.csv", index=False)
    assert "'rain, as forecast' is unlike" in invoke("evaluate", *files).stderr
    WEATHER.assign(temp=WEATHER["temp"] + 273.15).to_csv("w.csv", index=False)
    assert "w.csv: 'temp, as forecast' is unlike" in invoke("predict", *files).stderr
    WEATHER[WEATHER["issued"] < FRAME.index[500]].to_csv("w.csv", index=False)
    assert "99 for lack of a weather forecast" in invoke("predict", *files, "--all").stderr
