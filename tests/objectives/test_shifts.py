"""Series that are shifted against each other, which only the data themselves reveal."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hydrotune.forecasting.timing_checks import rain_warnings, weather_warnings
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import WeatherOptions
from hydrotune.records.reader import read_record
from hydrotune.records.weather_forecasts import read_weather_forecasts
from support import DATA, catchment, invoke, issued, needs_data

RUN = ["run", "quickstart", "--workers", 0, "--trials", 1, "--set", "report=false"]


def with_late_rain(frame, steps, name="rain"):
    return frame.assign(**{name: frame[name].shift(steps)})


def on_weather(frame, weather, days=0):
    """The warnings, with the archive's times moved by so many days."""
    moved = {name: weather[name] + pd.Timedelta(days=days) for name in ("issued", "valid")}
    record = read_record(frame)
    archive = read_weather_forecasts(
        InputFile.of(weather.assign(**moved)), WeatherOptions(), record
    )
    return weather_warnings(record, archive)


@settings(max_examples=12)
@given(st.integers(0, 999), st.integers(-3, 9), st.sampled_from(["D", "h"]))
def test_rain_is_warned_of_exactly_when_the_flow_rises_before_it(seed, late, step):
    # This catchment responds one step after its rain, so one step late is still possible.
    frame = with_late_rain(catchment(step=step, seed=seed), late)
    warnings = rain_warnings(read_record(frame))
    assert len(warnings) == (late > 1)
    assert all(f"'flow' rises about {late - 1} " in text for text in warnings)


def test_a_river_is_known_by_its_name_or_shape_and_humidity_may_rise_before_rain():
    frame = with_late_rain(catchment(), 2)
    for name in ("stage", "gauge 17"):
        assert rain_warnings(read_record(frame.rename(columns={"flow": name})))
    noise = np.random.default_rng(0).normal(0, 5, len(frame))
    humid = frame[["rain"]].assign(humidity=70 + frame["rain"].shift(-1) + noise)
    assert not rain_warnings(read_record(humid))


@pytest.mark.parametrize(("days", "words"), [(-1, "1 day after"), (2, "2 days before")])
def test_shifted_weather_forecasts_are_warned_of(days, words):
    frame = catchment()
    assert not on_weather(frame, issued(frame, noise=1))
    [warning] = on_weather(frame, issued(frame, noise=1), days)
    assert f"better {words} the time" in warning


def test_without_observed_rain_the_flow_shows_late_forecasts():
    frame = catchment()
    assert not on_weather(frame[["flow"]], issued(frame))
    assert "rises about 2 days before" in on_weather(frame[["flow"]], issued(frame), 3)[0]


def test_the_commands_give_the_warnings():
    frame = catchment(300)
    frame.to_csv("r.csv")
    with_late_rain(frame, 2).to_csv("late.csv")
    issued(frame.assign(rain=frame["rain"].shift(-1))).to_csv("early.csv", index=False)
    keys = [*RUN, "--target", "flow", "--inputs", "rain"]
    assert "before the rain in 'rain'" in invoke(*keys, "--data", "late.csv").stderr
    shifted = invoke(*keys, "--data", "r.csv", "--weather", "early.csv")
    assert "early.csv: its forecasts of 'rain' match" in shifted.stderr
    assert "Warning" not in invoke(*keys, "--data", "r.csv", "--out", "o").stderr
    assert "before the rain in 'rain'" in invoke("predict", "o", "--data", "late.csv").stderr


@needs_data
@pytest.mark.system
def test_real_records_are_quiet_as_they_are_and_not_with_their_rain_two_days_late():
    files = [
        *DATA.glob("basins/*.csv"),
        *DATA.glob("records/camels*"),
        DATA / "weather/detroit.csv",
    ]
    for file in files:
        frame = pd.read_csv(file, index_col=0, parse_dates=True)
        assert not rain_warnings(read_record(frame)), file
        assert rain_warnings(read_record(with_late_rain(frame, 2, "rain_mm"))), file
    weather = pd.read_csv(DATA / "weather/detroit_gfs.csv", parse_dates=["issued", "valid"])
    assert [len(on_weather(frame, weather, days)) for days in (-1, 0, 1)] == [1, 0, 1]
