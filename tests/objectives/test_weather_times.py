"""A weather file's zones and intervals are resolved as those of a record are."""

import numpy as np
import pandas as pd
import pytest

import hydrotune
from hydrotune.experiment.serving import _load_pyfunc
from hydrotune.forecasting.storage import load_model
from hydrotune.objectives.forecast.model_inputs import read_inputs
from hydrotune.objectives.forecast.served import served_table
from hydrotune.objectives.forecast.weather_source import WeatherSource
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import ReadOptions, WeatherOptions
from hydrotune.records.reader import read_record
from hydrotune.records.weather_forecasts import read_weather_forecasts
from support import catchment, forecast, write


def record_of(step="h", zone="UTC+9", start="2021-06-01"):
    times = pd.date_range(start, periods=99, freq=step, name="time")
    return read_record(pd.DataFrame({"flow": np.arange(99.0)}, times), ReadOptions(timezone=zone))


TOKYO = record_of()
PLAIN = "issued,valid,rain\n2021-06-01 00:00,2021-06-01 01:00,1.5"


def read(text, record=TOKYO, **options):
    return read_weather_forecasts(
        InputFile.of(write("w.csv", text)), WeatherOptions(**options), record
    )


def steps(found):
    return list(zip(found.origin, found.valid, strict=True))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("issued,valid,rain\n2021-06-01T00:00Z,2021-06-01T10:00+09:00,1.5", {}),
        (PLAIN.replace("issued", "issued (UTC)"), {}),
        (f"# Time zone: GMT\n{PLAIN}", {}),
        ("issued,lead_hours,timezone,rain\n2021-06-01 02:00,1,Europe/Berlin,1.5", {}),
        ("valid,lead_hours,utc_offset_seconds,rain\n2021-06-01 02:00,1,3600,1.5", {}),
        (PLAIN, {"timezone": "UTC"}),
    ],
)
def test_a_declared_zone_moves_an_archive_to_the_records_clock(text, options):
    found = read(text, **options)
    assert (steps(found), list(found.frame), found.warnings) == ([(9, 10)], ["rain"], [])


def test_a_zone_in_only_one_of_the_two_files_is_warned_of():
    assert "--set data.weather.timezone=UTC" in read(PLAIN).warnings[0]
    zoneless = record_of(zone=None)
    assert "`data.timezone`" in read(PLAIN, zoneless, timezone="UTC").warnings[0]
    assert not read(PLAIN, zoneless).warnings


def test_each_issue_may_hold_the_hour_that_the_clocks_repeat():
    valid = ["01:00", "02:00", "02:00", "03:00"]
    lines = [
        f"2021-10-30 {hour}:00,2021-10-31 {time},{hour}.{number}"
        for hour in (22, 23)
        for number, time in enumerate(valid)
    ]
    record = record_of(zone="UTC", start="2021-10-30 20:00")
    found = read("\n".join(["issued,valid,rain", *lines]), record, timezone="Europe/Berlin")
    assert steps(found) == [(origin, step) for origin in (0, 1) for step in (3, 4, 5, 6)]


@pytest.mark.parametrize(
    ("text", "options", "valid"),
    [
        ("issued,valid,rain\n2021-06-01,2021-06-02 24:00,1.5", {}, 1),
        ("issued,valid,rain\n2021-06-01,2021-06-03 00:00,1.5", {}, 2),
        ("issued,valid,rain\n2021-06-01,2021-06-03 00:00,1.5", {"stamped": "end"}, 1),
        ("issued,lead_hours,rain\n2021-06-01,48,1.5", {"stamped": "end"}, 1),
    ],
)
def test_a_daily_value_belongs_to_the_day_that_it_covers(text, options, valid):
    assert steps(read(text, record_of("D"), **options)) == [(0, valid)]


@pytest.mark.parametrize(("zone", "origin"), [("UTC+9", 1), ("UTC+1", 0), ("UTC-8", 0), (None, 0)])
def test_an_evenings_issue_is_known_only_on_the_next_day_further_east(zone, origin):
    found = read("issued,valid,rain\n2021-06-01T18:00Z,2021-06-04,1.5", record_of("D", zone))
    assert (steps(found), found.warnings) == ([(origin, 3)], [])


@pytest.mark.parametrize("count", [1, 2])
def test_a_plain_table_of_coming_values_is_moved_too(count):
    lines = ["time,rain", "2021-06-01T00:00Z,1.5", "2021-06-01T01:00Z,2.5"][: count + 1]
    sky = WeatherSource(InputFile.of(write("w.csv", "\n".join(lines))), WeatherOptions())
    found = sky.read(TOKYO, None)
    assert (found.frame.index[0], found.warnings) == (pd.Timestamp("2021-06-01 09:00"), [])


def test_a_remedy_names_the_key_of_the_weather():
    with pytest.raises(hydrotune.InputError, match=r"--set data\.weather\.timezone=UTC"):
        read(PLAIN.replace("06-01 01", "03-28 02"), timezone="Europe/Berlin")


def test_predict_and_a_served_model_use_the_zone_that_the_search_was_given(warned):
    frame = catchment(300, step="h")
    issued_at = frame.index - pd.Timedelta(hours=9)
    coming_rain = frame["rain"].shift(-1).fillna(0).to_numpy()
    weather = pd.DataFrame({"issued": issued_at, "lead_hours": 1, "rain": coming_rain})
    weather.to_csv("w.csv", index=False)
    frame = frame.tz_localize("Etc/GMT-9")
    keys = {"space": {"variables": {"lags": 2}}, "trials": 1, "leads": 2}
    result = forecast(frame, weather="w.csv", set={"data.weather.timezone": "UTC"}, **keys)
    assert result.summary["searches"][0]["test_value"] > 0.99
    expected = hydrotune.predict(result.out, frame[:250], weather="w.csv")["predicted"].item()

    # A served model's table is on the model's clock, whatever zone the search's weather had.
    model = load_model(result.out / "models/search-1.npz")
    record, sky = read_record(frame[:250]), WeatherSource(InputFile.of("w.csv"), WeatherOptions())
    [inputs], _ = read_inputs([model], record, sky, every_origin=False)
    served = _load_pyfunc(str(result.out / "models/search-1.npz"))
    assert served.predict(served_table(model, inputs.dataset))["predicted"].item() == expected
    assert not warned()
