"""Everything in a file is used as what it is, or named as left out."""

import json
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hydrotune import InputError
from hydrotune.experiment.schema import Data
from hydrotune.objectives.forecast.data import open_inputs, read_sources
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import ReadOptions
from hydrotune.records.reader import read_like_earlier, read_record, read_stations
from hydrotune.records.steps.regular import parse_step
from hydrotune.records.tables.stations import SeveralStations
from support import DATA, catchment, invoke, needs_data, write

DAYS = list(pd.date_range("2012-04-01", periods=120).strftime("%F"))


def read(file, earlier=(), **keys):
    data = Data.model_validate({"file": file, **keys})
    return read_sources(data, open_inputs(data, Path.cwd()), earlier)


def read_json(content, **keys):
    return read(str(write("r.json", json.dumps(content))), **keys)


def points(count):
    return [{"date": day, "value": number} for number, day in enumerate(DAYS[:count])]


@pytest.mark.parametrize("count", [0, 3, 119, 121])
def test_a_json_list_of_another_length_is_named(count):
    record = read_json({"time": DAYS, "rain": [1, 0] * 60, "flow": [2] * count, "at": [48.1, 9.9]})
    [warning] = record.warnings
    assert f"'flow' has {count} values for the 120 times" in warning


def test_json_whose_times_fit_no_list_is_refused():
    with pytest.raises(InputError, match="'rain' has 120 values for the 119 times"):
        read_json({"time": DAYS[1:], "rain": [1, 0] * 60})


@pytest.mark.parametrize("count", [2, 6])
def test_a_much_shorter_json_series_is_named_and_can_be_chosen(count):
    content = {"rain": points(120), "flow": points(count)}
    assert "--select series=flow" in read_json(content).warnings[0]
    chosen = read_json(content, select="series=flow")
    assert (len(chosen.frame), chosen.warnings) == (count, [])


RAIN, FLOW = [1, 0] * 60, list(range(120))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ({"time": DAYS, "rain": RAIN, "more": {"q1": FLOW[1:]}}, "'more.q1'"),
        ({"time": DAYS, "rain": RAIN, "flow": {"values": FLOW[:3]}}, "'flow.values'"),
        ({"time": DAYS, "rain": RAIN, "flow": ["NA", *FLOW[:50]]}, "'flow'"),
        ({"time": DAYS, "rain": RAIN, "flow": None}, "'flow'"),
        ({"time": DAYS[:60], "rain": RAIN[:60], "q_time": DAYS[60:], "q": FLOW[:60]}, "'q'"),
        ({"rain": points(120), "flow": []}, "'flow'"),
        ({"rain": dict(zip(DAYS, RAIN, strict=True)), "flow": points(80)}, "'flow'"),
        ([{"name": "A", "data": points(120)}, {"name": "B", "data": []}], "'2.data'"),
        ([{"date": day, "rain": 1, "members": [1, 2]} for day in DAYS], "'members'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_values_anywhere_in_json_are_read_or_named(content, name):
    [warning] = read_json(content).warnings
    assert name in warning
    assert "left out" in warning


def test_the_metadata_of_json_get_no_warning():
    outline = {"coordinates": [[9.9, 48.1]] * 200}
    station = {"id": 7, "peak_flow": None, "tags": [], "at": [9.9, 48.1], "geometry": outline}
    rows = [point | {"qualifiers": ["A"]} for point in points(120)]
    assert not read_json({"station": station, "errors": [], "data": rows}).warnings


def test_a_short_first_row_of_json_loses_no_column():
    rows = [[DAYS[0], 1], *([day, 1, 2] for day in DAYS[1:])]
    record = read_json({"columns": ["date", "rain", "flow"], "data": rows})
    assert record.frame.count().to_dict() == {"rain": 120, "flow": 119}


def test_a_download_that_stops_inside_a_number_gets_a_warning():
    text = "date,flow\n" + "\n".join(f"{day},{n + 20.25}" for n, day in enumerate(DAYS))
    assert not read(str(write("r.csv", text))).warnings
    assert "line 121: the file stops at '13'" in read(str(write("r.csv", text[:-4]))).warnings[0]
    assert not read(str(write("r.csv", text[:-4] + "\n"))).warnings


def ragged(form):
    """Station A has the first three days, and B the next two, so no time is repeated."""
    with netCDF4.Dataset("r.nc", "w") as file:
        file.createDimension("site_index", 2)
        names = file.createVariable("name", str, "site_index")
        names.cf_role, names[:] = "timeseries_id", np.array(["A", "B"], dtype=object)
        file.createDimension("obs", 3 if form.startswith("padded") else 5)
        along, days = ("obs",), np.ma.arange(5)
        if form == "contiguous":
            counts = file.createVariable("row_size", "i4", "site_index")
            counts.sample_dimension, counts[:] = "obs", [3, 2]
        elif form == "indexed":
            index = file.createVariable("which", "i4", "obs")
            index.instance_dimension, index[:] = "site_index", [1, 0, 0, 1, 0]
            days = days[[3, 0, 1, 4, 2]]
        else:
            along, days = ("site_index", "obs"), np.ma.masked_equal([[0, 1, 2], [3, 4, 9]], 9)
            if form == "padded and transposed":
                along, days = along[::-1], days.T
        time = file.createVariable("time", "f8", along, fill_value=-9)
        time.units, time[:] = "days since 2012-04-01", days
        file.createVariable("flow", "f4", along, fill_value=-9)[:] = days + 10


@pytest.mark.parametrize("form", ["contiguous", "indexed", "padded", "padded and transposed"])
def test_ragged_stations_stay_apart(form):
    ragged(form)
    with pytest.raises(SeveralStations, match="--select station="):
        read("r.nc")
    for select in ("station=B", "name=B", "site_index=B", "B"):
        frame = read("r.nc", select=select).frame
        assert (frame.to_dict("list"), list(frame.index.day)) == ({"flow": [13, 14]}, [4, 5])
    parts = read_stations(InputFile.of("r.nc"), ReadOptions(), "station")
    assert list(read_record(parts["A"]).frame["flow"]) == [10, 11, 12]


def test_netcdf_variables_along_another_time_are_named_and_can_be_chosen():
    with netCDF4.Dataset("r.nc", "w") as file:
        for name, unit, count in (("rain", "hours", 48), ("flow", "days", 2)):
            file.createDimension(unit, count)
            time = file.createVariable(unit, "f8", unit)
            time.units, time[:] = f"{unit} since 2012-04-01", np.arange(count)
            file.createVariable(name, "f8", unit)[:] = 1
    assert "flow. To read them instead, give --set data.time=days" in read("r.nc").warnings[0]
    chosen = read("r.nc", time="days")
    assert (list(chosen.frame), chosen.warnings) == (["flow"], [])


@pytest.mark.parametrize("name", ["Flow (ML/month)", "Volume (ML per day)", "Peak day"])
def test_values_beside_a_year_are_not_taken_for_dates(name):
    frame = pd.DataFrame({"Year": range(1990, 2010), name: range(20_000, 20_400, 20)})
    record = read_record(frame)
    assert (record.step, list(record.frame)) == ("YS", [name])


@pytest.mark.parametrize("name", ["Water year", "Season"])
def test_years_under_another_name_are_the_time(name):
    frame = pd.DataFrame({name: range(1990, 2010), "ML month-1": range(20_000, 20_400, 20)})
    assert read_record(frame).frame.index[0] == pd.Timestamp("1990-01-01")


def test_a_date_that_belongs_to_the_station_is_not_the_time():
    rows = [f"{s},{since},{day},1" for s, since in (("A", DAYS[0]), ("B", DAYS[1])) for day in DAYS]
    write("r.csv", "\n".join(["station,start date,date,flow", *rows]))
    with pytest.raises(SeveralStations):
        read("r.csv")
    assert len(read("r.csv", select="B").frame) == 120


def test_rows_of_a_wide_table_can_be_chosen_by_a_column_of_numbers():
    months = pd.date_range("2001-01-01", periods=12, freq="MS").strftime("%b")
    rows = [[level, year, *[level * 10] * 12] for year in (2001, 2002, 2003) for level in (1, 2)]
    wide = pd.DataFrame(rows, columns=["consistency", "year", *months])
    assert list(read(wide, select="consistency=2").frame["value"]) == [20] * 36


def running_total(step, reset):
    rain = catchment(900, step)["rain"]
    return rain, rain.groupby(rain.index.to_period(reset)).cumsum().round(1)


@pytest.mark.parametrize(("step", "reset"), [("h", "Y"), ("h", "D"), ("D", "M"), ("D", "Y")])
def test_a_running_total_gets_a_warning_and_can_be_differenced(step, reset):
    rain, total = running_total(step, reset)
    total.to_csv("r.csv")
    for keys in ({}, {"resample": "month"}):
        assert "--set data.cumulative=rain" in read("r.csv", **keys).warnings[0]
    assert not read("r.csv", cumulative=False).warnings
    for cumulative in ("rain", True):
        record = read("r.csv", cumulative=cumulative)
        np.testing.assert_allclose(record.frame["rain"][1:], rain[1:])
        assert not record.warnings


@pytest.mark.parametrize("since", ["3h", "6h", "storm"])
def test_totals_that_start_again_often_are_noticed_and_differenced(since):
    rain = catchment(900, "h")["rain"]
    periods = (rain == 0).cumsum() if since == "storm" else rain.index.floor(since)
    total = rain.groupby(periods).cumsum().round(1).to_frame("APCP")
    assert "running total" in read(total).warnings[0]
    np.testing.assert_allclose(read(total, cumulative="APCP").frame["APCP"][1:], rain[1:])


def test_differencing_invents_no_rain_from_noise_or_gaps():
    totals = [50, 52, 51.9, 52, None, 52, None, 60, 61, 0.5, 2]
    frame = pd.DataFrame({"date": DAYS[:11], "rain": totals})
    amounts = read(frame, cumulative="rain").frame["rain"]
    np.testing.assert_array_equal(
        amounts, [np.nan, 2, 0, 0, np.nan, 0, np.nan, np.nan, 1, 0.5, 1.5]
    )


def test_a_wavering_total_gets_the_warning():
    _, total = running_total("h", "Y")
    noise = np.random.default_rng(0).normal(0, 0.05, len(total))
    assert "running total" in read((total + 100 + noise).to_frame()).warnings[0]


def test_amounts_spread_evenly_over_each_day_are_no_running_total():
    hourly = (catchment(60)["rain"] / 24).resample("h").ffill()
    assert not read(hourly.to_frame()).warnings


def test_cumulative_reaches_a_joined_file_and_a_models_new_data():
    rain, total = running_total("D", "Y")
    total.to_csv("rain.csv")
    catchment(900)["flow"].to_csv("flow.csv")
    trained = read("flow.csv", join="rain.csv", cumulative="rain")
    np.testing.assert_allclose(trained.frame["rain"][1:], rain[1:])
    new = read(catchment(900).assign(rain=total).tail(9), trained.readings)
    np.testing.assert_allclose(new.frame["rain"][1:], rain.tail(8))
    served = read_like_earlier(rain.tail(9).to_frame(), ReadOptions(), trained.readings[1])
    np.testing.assert_allclose(served.frame["rain"], rain.tail(9))
    misspelt = invoke("inspect", "flow.csv", "--join", "rain.csv", "--set", "data.cumulative=rian")
    assert "Did you mean 'rain'" in misspelt.stderr


def test_amounts_given_to_a_model_of_running_totals_get_a_warning():
    rain, total = running_total("D", "Y")
    trained = read(total.to_frame(), cumulative="rain")
    assert "data.cumulative=false" in read(rain.to_frame(), trained.readings).warnings[0]
    mended = read(rain.to_frame(), trained.readings, cumulative=False)
    assert (list(mended.frame["rain"]), mended.warnings) == (list(rain), [])


def test_a_negative_trace_leaves_temperatures_alone():
    frame = pd.DataFrame({"date": DAYS, "RH": [3, -1, 0] * 40, "T10N": range(-9, 111)})
    read_frame = read(frame.assign(temp=[2, -1] * 60), trace=[-1]).frame
    assert read_frame.min().to_dict() == {"RH": 0, "T10N": -9, "temp": -1}


NEGATIVE = st.lists(
    st.sampled_from([-1, -2, -0.3, -7.25, -60.5, -99, -100, -888, -999]), max_size=6
)


@settings(max_examples=60)
@given(name=st.sampled_from(["flow", "rain", "level", "x"]), early=NEGATIVE, late=NEGATIVE)
def test_later_negative_values_do_not_change_earlier_ones(name, early, late):
    values = catchment(120)["flow"].rename(name)
    values.iloc[5 : 5 + 10 * len(early) : 10] = early
    changed = values.copy()
    changed.iloc[80 : 80 + len(late)] = late
    first, second = (read_record(v.to_frame()[::-1]).frame[:80] for v in (values, changed))
    assert first.equals(second)


def test_marks_in_flow_stay_missing_when_real_negative_flows_follow():
    flow = catchment(120)["flow"]
    flow.iloc[[5, 9, 100, 101, 102, 103]] = [-1, -1, -0.4, -1.7, -2.2, -0.9]
    record = read_record(flow.to_frame())
    assert record.frame["flow"].equals(flow.mask(flow == -1).set_axis(record.frame.index))
    assert "4 negative values, down to -2.2, are kept" in record.warnings[1]


def test_a_level_that_falls_below_zero_keeps_its_values():
    level = pd.Series(np.arange(30, -130, -1.0), pd.date_range("2012-04-01", periods=160))
    for scale in (1, 0.01):
        record = read_record((level * scale).to_frame("level"))
        np.testing.assert_array_equal(record.frame["level"], level * scale)
        assert not record.warnings


def test_rounding_errors_below_zero_are_dry_steps():
    rain = catchment(120)["rain"]
    record = read_record(rain.mask(rain == 0, -1e-8 * np.arange(1, 121)).to_frame())
    np.testing.assert_array_equal(record.frame["rain"], rain)


@needs_data
def test_real_records_get_no_warning():
    for file in sorted((DATA / "records").glob("*.csv")):
        assert not read_record(file).warnings


def test_pandas_name_for_a_monthly_step_is_not_taken_for_minutes():
    assert parse_step("MS") == parse_step("month") != parse_step("min")
