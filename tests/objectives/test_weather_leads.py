"""The leads of a weather archive: their unit, and whether its rows are by issue or valid time."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hydrotune
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import WeatherOptions
from hydrotune.records.reader import read_record
from hydrotune.records.weather_forecasts import read_weather_forecasts
from hydrotune.records.weather_leads import settle_unit
from support import catchment, invoke, issued, write

CASES = Path(__file__).with_name("weather_cases")


def record_of(step="D", start="2012-04-01"):
    times = pd.date_range(start, periods=30, freq=step, name="date")
    return read_record(pd.DataFrame({"flow": np.arange(30.0) + 1}, times))


DAILY = record_of()


def read(source, record=DAILY, **options):
    if isinstance(source, str):
        source = write("w.csv", source)
    return read_weather_forecasts(InputFile.of(source), WeatherOptions(**options), record)


def rows(found):
    """Each value with its origin and its valid step."""
    values = found.frame.iloc[:, 0]
    return sorted(
        (o, v, x) for o, v, x in zip(found.origin, found.valid, values, strict=True) if x == x
    )


def by_lead(header, leads):
    lines = [f"2012-04-01,{lead},{number}.5" for number, lead in enumerate(leads)]
    return "\n".join([f"issued,{header},rain", *lines])


@pytest.mark.parametrize("name", ["lead_time_in_hours", "step_as_duration", "rows_by_valid_time"])
def test_each_form_of_one_archive_gives_the_same_forecasts(name):
    found, right = read(CASES / f"{name}.csv"), read(CASES / "right_answer.csv")
    assert rows(found) == rows(right) and len(rows(right)) == 30
    assert list(found.frame) in (["rain"], ["rain_mm"]) and not found.warnings


@pytest.mark.parametrize(
    ("header", "leads", "step", "ahead"),
    [
        ("step", [0, 24, 48], "D", [0, 1, 2]),
        ("lead", [24], "D", [1]),
        ("lead", [1, 2, 3], "D", [1, 2, 3]),
        ("lead", [86400, 172800], "D", [1, 2]),
        ("lead_weeks", [1, 2], "D", [7, 14]),
        ("lead_weeks", [1, 2], "7D", [1, 2]),
        ("Lead time [h]", [24, 72], "D", [1, 3]),
        ("forecast_hour", [24, 72], "D", [1, 3]),
        ("days_ahead", [1, 2], "h", [24, 48]),
        ("lead_minutes", [60, 120], "h", [1, 2]),
        ("lead_months", [1, 2], "MS", [1, 2]),
        ("lead", [1, 2], "MS", [1, 2]),
        ("lead", [3, 6, 9], "3h", [1, 2, 3]),
        ("lead", [15, 30], "15min", [1, 2]),
        ("lead", [6, 12, 24], "h", [6, 12, 24]),
        ("step", ["0 days 06:00:00", "1 days 00:00:00"], "6h", [1, 4]),
        ("step", ["PT24H", "P2D"], "D", [1, 2]),
        ("step", ["24h", "+48 h", "72:00", "f096"], "D", [1, 2, 3, 4]),
    ],
)
def test_a_unit_that_is_stated_or_certain_is_used_without_a_warning(header, leads, step, ahead):
    found = read(by_lead(header, leads), record_of(step))
    assert list(found.valid) == ahead and not found.warnings


def test_a_row_of_totals_and_a_no_break_space_change_nothing():
    text = (CASES / "step_as_duration.csv").read_text().replace(" days", "\u00a0days")
    assert rows(read(f"{text.strip()}\nTotal,60,99.5")) == rows(read(CASES / "right_answer.csv"))


def test_a_dataframe_may_hold_its_leads_as_durations():
    frame = pd.read_csv(CASES / "step_as_duration.csv", parse_dates=["issued"])
    typed = frame.assign(step=pd.to_timedelta(frame["step"]))
    assert rows(read(typed)) == rows(read(CASES / "right_answer.csv"))


@pytest.mark.parametrize(
    "header",
    [
        "date,rain_24,rain_48",
        "date,rain_lead24,rain_lead48",
        "date,rain_24hr,rain_2d",
        "date,rain_d1 (mm),rain_d2 (mm)",
    ],
)
def test_leads_in_the_names_of_columns_follow_the_same_rules(header):
    assert rows(read(f"{header}\n2012-04-01,1,2")) == [(0, 1, 1), (0, 2, 2)]


def test_an_uncertain_unit_is_refused_or_warned_of_and_an_option_settles_it():
    irregular = by_lead("lead", [24, 72, 168])
    with pytest.raises(
        hydrotune.InputError, match=r"\(24, 72, 168\) have no unit.*lead_unit=hours"
    ):
        read(irregular)
    assert list(read(irregular, lead_unit="hours").valid) == [1, 3, 7]
    for leads in (range(1, 49), [7, 14]):
        [doubt] = read(by_lead("lead", leads)).warnings
        assert "read as steps of one day" in doubt
        assert not read(by_lead("lead", leads), lead_unit="day").warnings
    assert list(read(by_lead("x", [1, 2]), lead="x", lead_unit="weeks").valid) == [7, 14]


@pytest.mark.parametrize(
    ("lead", "message"), [("soon", "line 2: 'soon' in lead"), ("9999999h", "cannot be used")]
)
def test_an_unusable_lead_gets_a_message(lead, message):
    with pytest.raises(hydrotune.InputError, match=message):
        read(by_lead("lead", [lead]))


@pytest.mark.parametrize("trimmed", [False, True])
def test_rows_by_valid_time_under_plain_names_are_noticed(trimmed):
    long = issued(catchment(90)).assign(lead=lambda t: (t["valid"] - t["issued"]).dt.days)

    def wide(index):
        table = long.pivot(index=index, columns="lead", values="rain").add_prefix("rain_")
        return (table.dropna() if trimmed else table).rename_axis("date")

    record = read_record(catchment(90))
    assert not read(wide("issued"), record).warnings
    [doubt] = read(wide("valid"), record).warnings
    assert "weather.valid='date'" in doubt
    settled = read(wide("valid"), record, valid="date")
    assert not settled.warnings and set(rows(settled)) <= set(rows(read(long, record)))
    assert not read(wide("valid"), record, issued="date").warnings


@given(st.sampled_from([1, 3, 6, 24]), st.integers(2, 12), st.sampled_from(["issued", "valid"]))
def test_hours_with_either_time_give_what_both_times_give(hours, count, kept):
    record = record_of("D" if hours == 24 else f"{hours}h")
    index = pd.MultiIndex.from_product([record.frame.index[:3], hours * np.arange(1, count + 1)])
    table = index.to_frame(index=False, name=["issued", "step"])
    table["valid"] = table["issued"] + pd.to_timedelta(table["step"], "h")
    table["rain"] = np.arange(len(table)) + 0.5
    right = read(table[["issued", "valid", "rain"]], record)
    assert rows(read(table[[kept, "step", "rain"]], record)) == rows(right)


def test_a_run_shows_the_leads_and_predict_keeps_their_unit():
    frame = catchment(200)
    frame.to_csv("r.csv")
    weather = issued(frame).assign(lead=lambda t: (t["valid"] - t["issued"]).dt.days * 24)
    weather.query("lead != 48 and lead != 96").drop(columns="valid").to_csv("w.csv", index=False)
    run = ["run", "quickstart", "--data", "r.csv", "--weather", "w.csv", "--out", "o"]
    run += ["--workers", 0, "--trials", 1, "--set", "report=false"]
    assert invoke(*run).exit_code == 2
    done = invoke(*run, "--set", "data.weather.lead_unit=hours")
    assert "with leads of 24, 72 hours, that is 1 to 3 days ahead" in done.stderr
    assert invoke("predict", "o", "--data", "r.csv", "--weather", "w.csv").exit_code == 0


def test_bare_leads_for_an_hourly_record_may_be_minutes():
    assert settle_unit([60, 120, 180], "h", "'lead'", []) == "minutes"
    assert settle_unit([3, 6, 9], "h", "'lead'", []) == "steps"
