"""A value covers a known interval in a known time zone, in every kind of file."""

import json
import shlex
from itertools import pairwise
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hydrotune
from hydrotune import InputError
from hydrotune.experiment.schema import Data
from hydrotune.objectives.forecast.data import open_inputs, read_sources
from hydrotune.records.options import ReadOptions
from hydrotune.records.reader import read_like_earlier, read_record
from hydrotune.records.reading import Reading
from hydrotune.records.times.zones import zones_in_fields
from support import catchment, invoke, write

UTC = pd.date_range("2021-06-13", periods=72, freq="h", tz="UTC")
VALUES = np.random.default_rng(0).permutation(72) + 0.5
NINE_HOURS = 9 * 3600


def read(file, earlier=(), **keys):
    """Read a file as an experiment does, with `keys` in its `data` block."""
    data = Data.model_validate({"file": str(file), **keys})
    return read_sources(data, open_inputs(data, Path.cwd()), earlier)


def written(zone, form="%Y-%m-%dT%H:%M"):
    """Return the 72 hours of `UTC` as a file in the zone would write them."""
    return list(UTC.tz_convert(zone).strftime(form))


def table(header, times, name="r.csv", values=VALUES):
    """Write a CSV file with a time and a value in each row."""
    rows = (f"{time},{value}" for time, value in zip(times, values, strict=False))
    return write(name, "\n".join([header, *rows]))


def as_json(times, values=VALUES, **keys):
    """Write rain as JSON, with `keys` at the top level."""
    series = {"time": list(times), "rain": list(values[: len(times)])}
    return write("r.json", json.dumps(keys | {"hourly": series}))


def as_netcdf(units, times, bounds=None, **attributes):
    """Write rain as NetCDF. `times` and `bounds` count in `units`."""
    with netCDF4.Dataset("r.nc", "w") as file:
        file.setncatts(attributes)
        file.createDimension("time", len(times))
        time = file.createVariable("time", "f8", "time")
        time.units, time[:] = units, times
        if bounds is not None:
            file.createDimension("side", 2)
            file.createVariable("edges", "f8", ("time", "side"))[:] = bounds
            time.bounds = "edges"
        file.createVariable("rain", "f8", "time")[:] = VALUES[: len(times)]
    return "r.nc"


@pytest.fixture
def flow():
    """Flow in Japan's time, with the same value as the rain at each instant."""
    return table("time,flow", written("Asia/Tokyo", "%Y-%m-%dT%H:%M+09:00"), "flow.csv")


DENVER = written("America/Denver")
RAIN_FILES = {
    "offsets": lambda: table("time,rain", written("America/Denver", "%Y-%m-%d %H:%M%z")),
    "UTC-6 after the time": lambda: table("time,rain", [f"{t} UTC-6" for t in DENVER]),
    "header": lambda: table("Time (UTC),rain", written("UTC")),
    "header with an offset": lambda: table("time_utc-06:00,rain", DENVER),
    "header in one word": lambda: table("Date/TimeUTC,rain", written("UTC")),
    "header with a dash": lambda: table("Time (UTC\u20136),rain", DENVER),
    "header in words": lambda: table("time_utc_minus_6,rain", DENVER),
    "full name": lambda: table("# Time zone: Greenwich Mean Time\ntime,rain", written("UTC")),
    "key with a unit": lambda: table("# UTC offset (h): -6\ntime,rain", DENVER),
    "hour column": lambda: table("Data,Hora UTC,rain", written("UTC", "%Y/%m/%d,%H%M")),
    "unit row": lambda: table("time,rain\n(UTC),mm", written("UTC")),
    "column of places": lambda: table("time,tz,rain", [f"{t},America/Denver" for t in DENVER]),
    "column of hours": lambda: table("time,utc_offset,rain", [f"{t},-6" for t in DENVER]),
    "comment": lambda: table("# Time zone: America/Denver\ntime,rain", DENVER),
    "sentence": lambda: table("# All times are in UTC-6.\ntime,rain", DENVER),
    "ZRXP": lambda: table("#TZUTC-6|*|RINVAL-777|*|\ntime,rain", DENVER),
    "metadata table": lambda: table(
        "latitude,utc_offset_seconds,timezone\n40,-21600,America/Denver\n\ntime,rain", DENVER
    ),
    "JSON in GMT": lambda: as_json(written("UTC"), timezone="GMT"),
    "JSON with seconds": lambda: as_json(DENVER, utc_offset_seconds=-21600),
    "JSON with metadata": lambda: as_json(DENVER, meta={"timeZone": "America/Denver"}),
    "JSON since 1970": lambda: as_json([t.timestamp() for t in UTC], utc_offset_seconds=-21600),
    "NetCDF units": lambda: as_netcdf("hours since 2021-06-12 18:00:00 -6:00", np.arange(72)),
    "NetCDF attribute": lambda: as_netcdf("hours since 2021-06-13", np.arange(72), time_zone="UTC"),
}


@pytest.mark.parametrize("kind", RAIN_FILES)
def test_joined_files_meet_on_the_same_instant(kind, flow):
    record = read(flow, join=RAIN_FILES[kind]())
    assert list(record.frame) == ["flow", "rain"]
    assert record.frame.index[0] == pd.Timestamp("2021-06-13 09:00")
    np.testing.assert_array_equal(record.frame["rain"], VALUES)
    assert not record.warnings


@pytest.mark.parametrize(
    "line",
    [
        "# Exported 2021-07-01 10:00 UTC",
        "# Export time: 10:00 UTC",
        "# Time zone: CST",
        "# Time zone: local (add 6 hours for UTC)",
    ],
)
def test_other_mentions_of_a_zone_declare_none(line):
    assert read(table(f"{line}\ntime,rain", DENVER)).utc_offset is None


def test_files_are_brought_to_one_zone_before_they_are_cut_into_days(flow):
    record = read(flow, join=as_json(written("UTC"), timezone="GMT"), resample={"step": "day"})
    days = record.frame.dropna()
    assert list(days["rain"]) == [VALUES[15:39].sum(), VALUES[39:63].sum()]
    np.testing.assert_allclose(days["flow"] * 24, days["rain"])


def test_a_file_without_a_zone_gets_a_warning_whose_remedy_works(flow):
    table("time,rain", DENVER)
    warning = invoke("inspect", flow, "--join", "r.csv").stderr
    assert "in r.csv, it has no time zone, and flow.csv is in UTC+9" in warning
    remedy = warning.split("'")[-2].replace("UTC+9", "UTC-6")
    mended = invoke("inspect", flow, "--join", "r.csv", "--set", remedy, "--json")
    assert not mended.stderr
    assert json.loads(mended.stdout)["columns"][1]["count"] == 72
    assert "data.timezone=UTC+9" in read("r.csv", join=str(flow)).warnings[0]
    assert not read("r.csv", join=str(flow), timezone=-6).warnings
    assert not read("r.csv", join=str(table("time,flow", DENVER, "plain.csv"))).warnings


def test_steps_that_zones_set_half_an_hour_apart_are_refused(flow):
    table("Time (UTC+5:30),rain", DENVER)
    with pytest.raises(InputError, match="fall between"):
        read(flow, join="r.csv")
    assert len(read(flow, join="r.csv", resample="day").frame.dropna()) == 1


def test_the_users_zone_overrules_a_declaration_with_a_warning():
    record = read(as_json(DENVER, timezone="GMT"), timezone="America/Denver")
    assert record.utc_offset == -6 * 3600
    assert "declares the time zone UTC" in record.warnings[0]


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
@pytest.mark.parametrize("clock", ["Europe/Berlin", "Etc/GMT-1"])
def test_the_stamps_show_whether_a_declared_zone_keeps_daylight_saving(start, clock):
    instants = pd.date_range(start, periods=72, freq="h", tz="UTC")
    times = instants.tz_convert(clock).strftime("%Y-%m-%dT%H:%M")
    record = read(as_json(times, timezone="Europe/Berlin", utc_offset_seconds=3600))
    assert record.frame.index[0] == pd.Timestamp(f"{start} 01:00")
    np.testing.assert_array_equal(record.frame["rain"], VALUES)


@settings(max_examples=30)
@given(
    zone=st.sampled_from(["Pacific/Auckland", "Asia/Kolkata", "Europe/Berlin", "America/Denver"]),
    first=st.dates(pd.Timestamp("1990-01-01").date(), pd.Timestamp("2030-01-01").date()),
    form=st.sampled_from(["declared", "option", "format"]),
)
def test_local_midnight_is_its_own_day_however_it_is_written(zone, first, form):
    days = pd.date_range(first, periods=72, tz=zone)
    if form == "declared":
        offset = days[0].utcoffset().total_seconds()
        seconds = [day.timestamp() for day in days]
        record = read(as_json(seconds, timezone=zone, utc_offset_seconds=offset))
    elif form == "option":
        record = read(as_json(days.tz_convert("UTC").strftime("%FT%TZ")), timezone=zone)
    else:
        record = read(as_json(days.strftime("%F %H:%M%z")), date_format="%Y-%m-%d %H:%M%z")
    assert list(record.frame.index) == list(days.tz_localize(None))
    assert not record.warnings


def test_days_stamped_late_in_utc_get_a_warning():
    file = as_json([day.timestamp() for day in pd.date_range("2021-06-13", periods=9, tz="Japan")])
    assert "data.timezone=UTC+9" in read(file).warnings[0]
    for zone, day in (("UTC+9", 13), ("UTC", 12)):
        record = read(file, timezone=zone)
        assert (record.frame.index[0].day, record.warnings) == (day, [])


def test_joined_days_that_end_much_later_get_a_warning():
    days = pd.date_range("2021-06-13", periods=9).strftime("%F")
    table("# timezone: Asia/Tokyo\ndate,flow", days)
    assert "end 9 hours after" in read("r.csv", join=as_json(days, timezone="GMT")).warnings[0]
    assert not read("r.json", join="r.csv").warnings


@pytest.mark.parametrize("position", [0, 0.5, 1])
@pytest.mark.parametrize("step", ["h", "D", "MS", "YS"])
def test_bounds_place_a_value_wherever_it_is_stamped(step, position):
    edges = pd.date_range("2001-01-01", periods=15, freq=step)
    hours = np.array((edges - edges[0]) / pd.Timedelta(hours=1))
    stamps = hours[:-1] + position * np.diff(hours)
    bounds = np.column_stack([hours[:-1], hours[1:]])
    record = read(as_netcdf("hours since 2001-01-01", stamps, bounds))
    assert list(record.frame) == ["rain"]
    assert list(record.frame.index) == list(edges[1:] if step == "h" else edges[:-1])


def test_a_day_from_nine_to_nine_is_the_day_that_holds_most_of_it():
    ends = 33 + 24 * np.arange(5)
    record = read(as_netcdf("hours since 2001-01-01", ends, np.column_stack([ends - 24, ends])))
    assert record.frame.index[0] == pd.Timestamp("2001-01-01")


@pytest.mark.parametrize(
    ("header", "form", "keys"),
    [
        ("time", "%F 24:00", {}),
        ("time", "%FT24:00:00+01:00", {}),
        ("time", "%Y%m%d2400", {}),
        ("time", "%d%b%Y 2400", {}),
        ("time", "%Y%m%d-2400h", {"date_format": "%Y%m%d-%H%Mh"}),
        ("date,time", "%F,24:00", {}),
        ("date,time", "%F,2400", {"time": ["date", "time"]}),
        ("time", "%d%b%Y 24:00", {"date_format": "%d%b%Y %H:%M"}),
    ],
)
@pytest.mark.parametrize("step", ["D", "ME", "YE"])
def test_24_00_belongs_to_the_date_that_is_written(header, form, keys, step):
    last_days = pd.date_range("2001-01-01", periods=15, freq=step)
    record = read(table(f"{header},rain", last_days.strftime(form)), **keys)
    assert record.frame.index[0] == pd.Timestamp("2001-01-01")
    np.testing.assert_array_equal(record.frame["rain"], VALUES[:15])


def test_hours_1_to_24_make_up_their_own_day():
    hours = [f"2021-06-{day},{hour}" for day in (13, 14, 15) for hour in range(1, 25)]
    days = read(table("date,hour,rain", hours), resample="day").frame["rain"].dropna()
    assert list(days.index.day) == [13, 14, 15]
    assert list(days) == list(VALUES.reshape(3, 24).sum(axis=1))


def test_the_user_can_say_which_end_of_its_interval_is_stamped():
    table("date,rain", pd.date_range("2001-02-01", periods=9).strftime("%F"))
    assert read("r.csv", stamped="end").frame.index[0] == pd.Timestamp("2001-01-31")
    table("time,rain", pd.date_range("2001-02-01", periods=8, freq="15min"))
    hours = read("r.csv", stamped="start", resample="hour").frame["rain"].dropna()
    assert dict(zip(hours.index.hour, hours, strict=True)) == {
        1: VALUES[:4].sum(),
        2: VALUES[4:8].sum(),
    }


def test_a_model_gets_new_data_on_the_clock_of_its_training_data():
    frame = catchment(step="h").tz_localize("+09:00")
    frame.to_csv("japan.csv")
    frame.tz_convert("UTC").to_csv("utc.csv")
    frame.tz_localize(None).to_csv("plain.csv")
    options = {"space": "ssa-linear", "trials": 2, "workers": 0, "report": False, "quiet": True}
    out = hydrotune.run("quickstart", data="japan.csv", **options).out
    same, moved, plain = (
        invoke("predict", out, "--data", f"{n}.csv") for n in ("japan", "utc", "plain")
    )
    assert same.stdout == moved.stdout == plain.stdout != ""
    assert "UTC" not in same.stderr
    assert "forecasts' times are therefore in UTC+9" in moved.stderr
    assert "is taken to be in UTC+9" in plain.stderr

    [reading] = read("japan.csv").readings
    for served in (frame.tz_convert("UTC"), frame.tz_localize(None)):
        record = read_like_earlier(served, ReadOptions(), reading)
        assert list(record.frame.index) == list(frame.tz_localize(None).index)
    assert not record.warnings


def test_new_data_in_a_joined_file_are_moved_without_a_word(flow):
    trained = read(flow, join=as_json(written("UTC"), timezone="GMT"))
    new = read(flow, trained.readings, join=as_json(DENVER, timezone="America/Denver"))
    assert new.frame.equals(trained.frame)
    assert not new.warnings


def test_the_remedy_for_a_joined_file_changes_that_file_alone():
    table("date,flow", MIDNIGHTS, "flow.csv")
    table("date,level", MIDNIGHTS, "level.csv", [7, *VALUES])
    table("end_time,rain", MIDNIGHTS, "my rain.csv")
    joins = "data.join=[{file: level.csv, missing: [7]}, my rain.csv]"
    warning = invoke("inspect", "flow.csv", "--set", joins).stderr
    remedy = shlex.split(warning.split("late: give ")[1].split(". If")[0])
    mended = invoke("inspect", "flow.csv", *remedy, "--json")
    columns = json.loads(mended.stdout)["columns"]
    assert [(c["first"][-2:], c["last"][-2:]) for c in columns] == [
        ("01", "09"),
        ("02", "09"),
        ("01", "08"),
    ]
    assert not mended.stderr


def test_a_zone_given_for_the_training_data_yields_to_a_new_files_own():
    trained = read(table("time,rain", written("Asia/Tokyo")), timezone="Asia/Tokyo")
    new = read(as_json(written("UTC"), timezone="GMT"), trained.readings, timezone="Asia/Tokyo")
    assert new.frame.equals(trained.frame)


def test_new_data_with_a_zone_get_a_warning_if_the_training_data_had_none(flow):
    [reading] = read(table("time,flow", DENVER)).readings
    assert "training data had no time zone" in read_record(flow, earlier=reading).warnings[0]
    released = Reading.model_validate({"delimiter": ",", "options": {}})
    record = read_record(flow, earlier=released)
    assert (record.utc_offset, record.warnings) == (NINE_HOURS, [])


@pytest.mark.parametrize(
    ("header", "times", "zone"),
    [
        ("time,rain", written("Asia/Shanghai", "%F %T CST"), "UTC+8"),
        ("time,rain", written("Etc/GMT+6", "%F %T CST"), "UTC-6"),
        ("# Time zone: (UTC-07:00) Mountain Time\ntime,rain", DENVER, "America/Denver"),
        ("# Time zone: Mountain Daylight Time\ntime,rain", DENVER, "UTC-6"),
    ],
)
def test_an_unclear_zone_gets_a_warning_only_in_a_join(header, times, zone, flow):
    table(header, times)
    assert not read("r.csv").warnings
    assert "{file: r.csv, timezone: UTC" in read(flow, join="r.csv").warnings[0]
    assert read(table("time,flow", DENVER, "plain.csv"), join="r.csv").warnings
    mended = read(flow, join=[{"file": "r.csv", "timezone": zone}])
    assert (list(mended.frame["rain"]), mended.warnings) == (list(VALUES), [])


@pytest.mark.parametrize("step", ["h", "D", "MS"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("start_time,end_time", "{start},{end}"),
        ("To,From", "{end},{start}"),
        ("start,end", "{start},{last_minute}"),
        ("TIMESTAMP_START,TIMESTAMP_END", "{start:%Y%m%d%H%M},{end:%Y%m%d%H%M}"),
        ("time", "{start:%FT%H:%M}/{end:%FT%H:%M}"),
    ],
)
def test_rows_with_a_start_and_an_end_are_placed_as_bounds_are(header, row, step):
    edges = pd.date_range("2001-01-01", periods=15, freq=step)
    rows = [
        row.format(start=start, end=end, last_minute=end - pd.Timedelta(minutes=1))
        for start, end in pairwise(edges)
    ]
    record = read(table(f"{header},rain", rows))
    assert (list(record.frame), record.warnings) == (["rain"], [])
    assert list(record.frame.index) == list(edges[1:] if step == "h" else edges[:-1])


@pytest.mark.parametrize("header", ["startTime", "# Times mark the start of each hour\ntime"])
def test_hours_that_are_stamped_at_their_start_are_placed_at_their_end(header):
    record = read(table(f"{header},rain", written("UTC")))
    assert record.frame.index[0] == pd.Timestamp("2021-06-13 01:00")


def with_time_attributes(edges=None, **attributes):
    as_netcdf("days since 2001-02-01", np.arange(9), edges)
    with netCDF4.Dataset("r.nc", "a") as file:
        if edges is not None:
            file["time"].delncattr("bounds")
        file["time"].setncatts(attributes)
    return "r.nc"


MIDNIGHTS = pd.date_range("2001-02-01", periods=9).strftime("%F %H:%M")
MAY_BE_STAMPED_AT_END = {
    "header": lambda: table("end_time,rain", MIDNIGHTS),
    "comment": lambda: table("# Timestamps are the end of the interval\ntime,rain", MIDNIGHTS),
    "long name": lambda: with_time_attributes(long_name="end of averaging period"),
    "lost bounds": lambda: with_time_attributes(bounds="time_bnds"),
}


@pytest.mark.parametrize("kind", MAY_BE_STAMPED_AT_END)
def test_days_that_may_be_stamped_at_their_end_get_a_warning(kind):
    file = MAY_BE_STAMPED_AT_END[kind]()
    assert "data.stamped=end" in read(file).warnings[0]
    for stamped, first in (("end", "2001-01-31"), ("start", "2001-02-01")):
        record = read(file, stamped=stamped)
        assert (record.frame.index[0], record.warnings) == (pd.Timestamp(first), [])


def test_a_bare_date_that_is_called_an_end_is_the_last_day():
    record = read(table("end_date,rain", MIDNIGHTS.str[:10]))
    assert (record.frame.index[0], record.warnings) == (pd.Timestamp("2001-02-01"), [])


def test_the_bounds_of_a_climatology_are_bounds():
    ends = np.arange(9)
    record = read(with_time_attributes(np.column_stack([ends - 1, ends]), climatology="edges"))
    assert record.frame.index[0] == pd.Timestamp("2001-01-31")


def test_netcdf_days_at_local_midnight_in_units_without_a_zone():
    units, hours = "hours since 2001-01-31 15:00", 24 * np.arange(9)
    assert "data.timezone=UTC+9" in read(as_netcdf(units, hours)).warnings[0]
    given = read("r.nc", timezone="UTC+9")
    declared = read(as_netcdf(units, hours, time_zone="Asia/Tokyo"))
    for record in (given, declared):
        assert (record.frame.index[0], record.warnings) == (pd.Timestamp("2001-02-01"), [])


def test_an_offset_for_winter_does_not_put_summer_days_one_early():
    days = pd.date_range("2021-03-20", periods=30, tz="Europe/Berlin")
    seconds = [day.timestamp() for day in days]
    record = read(as_json(seconds, utc_offset_seconds=3600))
    assert (list(record.frame.index), record.warnings) == (list(days.tz_localize(None)), [])
    summer = as_json(seconds[15:], utc_offset_seconds=3600)
    assert "data.timezone=UTC+2" in read(summer).warnings[0]
    assert read(summer, timezone="UTC+2").frame.index[0] == days[15].tz_localize(None)


def test_flow_that_follows_rain_in_another_zone_cannot_be_forecast():
    """The flow equals the hour's random rain, which without its zone comes nine hours early."""
    instants = pd.date_range("2021-01-01", periods=600, freq="h", tz="UTC")
    rain = np.random.default_rng(0).gamma(2, 1, 600).round(2)
    table("time,flow", instants.tz_convert("+09:00"), "flow.csv", rain)
    as_json(instants.strftime("%FT%H:%M"), rain, timezone="GMT")
    data = {"file": "flow.csv", "join": "r.json", "target": "flow", "inputs": ["rain"]}
    space = {"model": "linear", "variables": {"lags": 12}}
    result = hydrotune.run({"data": data}, space=space, trials=1, workers=0, report=False)
    scores = pd.read_csv(result.out / "scores.csv")
    assert scores.loc[scores["split"] == "test", "nse"].max() < 0.1


def test_a_value_stamped_at_the_end_of_its_day_is_joined_to_that_day():
    days = np.arange(72)
    as_netcdf("days since 2001-01-01", days + 1, np.column_stack([days, days + 1]))
    table("date,flow", pd.date_range("2001-01-01", periods=72).strftime("%F"))
    frame = read("r.csv", join="r.nc").frame
    assert frame["flow"].equals(frame["rain"])


@pytest.mark.parametrize(
    ("text", "hours"),
    [("0900", 9), ("-0500", -5), ("+0530", 5.5), ("+3600", 1), ("-3600", -1), ("32400", 9)],
)
def test_an_offset_of_four_digits_is_hours_and_minutes_unless_it_can_only_be_seconds(text, hours):
    [zone] = zones_in_fields({"utc_offset": text})
    assert zone.utcoffset(None).total_seconds() == 3600 * hours
