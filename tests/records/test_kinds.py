"""Each kind of file, as a small one that must give the same three days or hours of rain."""

import datetime
import gzip
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hydrotune.records.options import ReadOptions
from hydrotune.records.reader import read_record

RAIN = [1.5, 0.0, 1200.25]
DAYS = pd.Series(RAIN, pd.date_range("1999-03-12", periods=3))
HOURS = pd.Series(RAIN, pd.date_range("1999-03-12 23:00", periods=3, freq="h"))
TIDY = "date,rain\n1999-03-12,1.5\n1999-03-13,0\n1999-03-14,1200.25\n"


def read(content, **options):
    Path("r.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_record("r.txt", ReadOptions.model_validate(options))


def assert_holds(record, expected, name="rain"):
    column = record.frame[record.column(name)]
    assert list(column.index) == list(expected.index)
    np.testing.assert_array_equal(column, expected)


def rows(header, *times, separator=","):
    return "\n".join([header, *(f"{t}{separator}{v}" for t, v in zip(times, RAIN, strict=True))])


DAILY = {
    "tabs": TIDY.replace(",", "\t"),
    "bars": TIDY.replace(",", " | "),
    "spaces": TIDY.replace(",", "    "),
    "old Mac lines": TIDY.replace("\n", "\r"),
    "Excel's sep line": "sep=;\n" + TIDY.replace(",", ";"),
    "title and metadata": "Rain at Weir, 1999\nFrom,1999-03-12\nHeight,12\n\n" + TIDY,
    "padded title": "Rain at Weir,\n,\n" + TIDY + ",\n,\n",
    "long preamble": "# a note, with a comma\n" * 300 + TIDY,
    "header in a comment": "# notes\n#\n# " + TIDY,
    "comments under the header": TIDY.replace("rain\n", 'rain\n# from "a, b\n# to c\n'),
    "unit row": TIDY.replace("rain\n", "rain\n-,mm\n"),
    "group row": ",Weir\n" + TIDY,
    "blank rows and a footer": TIDY.replace("0\n", "0\n\n", 1) + "\nTotal,1201.75\nMade 2020\n",
    "repeated header": TIDY.replace("0\n", "0\ndate,rain\n", 1),
    "padded name": TIDY.replace("rain", '  "RAIN " '),
    "trailing delimiters": TIDY.replace("\n", ",\n"),
    "row names from R": 'date rain\n"1" 1999-03-12 1.5\n"2" 1999-03-13 0\n"3" 1999-03-14 1200.25',
    "a note over two lines": TIDY.replace("rain", "rain,note").replace("1.5", '1.5,"wet\nday"'),
    "decimal comma": "date;rain\n12.03.1999;1,5\n13.03.1999;0\n14.03.1999;1.200,25",
    "quoted decimal comma": 'date,rain\n1999-03-12,"1,5"\n1999-03-13,0\n1999-03-14,"1 200,25"',
    "thousands": TIDY.replace("1200.25", '"1,200.25"'),
    "flags and a trace": TIDY.replace("1.5", "1.5*")
    .replace(",0", ",Trace")
    .replace(".25", ".25 E"),
    "month first": rows("date,rain", "3/12/1999", "3/13/1999", "3/14/1999"),
    "two-digit years": rows("date,rain", "12/03/99", "13/03/99", "14/03/99"),
    "yyyymmdd": rows("id,day,rain", "19870512,19990312", "19870512,19990313", "19870512,19990314"),
    "month names": rows("date,rain", "12-Mar-99", "13 März 1999", '"Sunday, March 14th, 1999"'),
    "month names and spaces": rows(
        "date rain", "12 Mar 1999", "13 Mar 1999", "14 Mar 1999", separator=" "
    ),
    "yymmdd": rows("date,rain", 990312, 990313, 990314),
    "spans": rows("when,rain", *(f"1999.03.{d} 00:00-1999.03.{d + 1} 00:00" for d in (12, 13, 14))),
    "the day that a span stands for": rows(
        "Från Datum Tid,Representativt dygn,rain",
        *(f"1999-03-{d - 1} 18:00,1999-03-{d}" for d in (12, 13, 14)),
    ),
    "kanji": rows("日付,rain", "1999年3月12日", "1999年3月13日", "1999年3月14日"),
    "serials": rows("date,rain", 36231, 36232, 36233),
    "read at nine": rows("date,rain", "1999-03-12 09:00", "1999-03-13 09:00", "1999-03-14 08:30"),
    "local midnight": rows(
        "date,rain", *(f"1999-03-{d}T00:00+0{o}:00" for d, o in ((12, 1), (13, 1), (14, 2)))
    ),
    "parts": rows("Day,Month,Year,rain", "12,3,1999", "13,Mar,1999", "14,03,1999"),
    "day of year": rows("YEAR DOY rain", "1999 71", "1999 72", "1999 73", separator=" "),
    "newest first, twice": "date,rain\n1999-03-14,1200.25\n" + TIDY[10:].replace(",0", ",0.0"),
}
HOURLY = {
    "ISO": rows("time,rain", "1999-03-12T23:00", "1999-03-13T00:00", "1999-03-13T01:00"),
    "hours 1 to 24": rows("date,hour,rain", "1999-03-12,23", "1999-03-12,24", "1999-03-13,1"),
    "24:00": rows(
        "date;time;rain", "12.03.1999;23:00", "12.03.1999;24:00", "13.03.1999;01:00", separator=";"
    ),
    "hhmm": rows(
        "Data,Hora UTC,rain", "1999/03/12,2300 UTC", "1999/03/13,0000 UTC", "1999/03/13,0100 UTC"
    ),
    "am and pm": rows("when,rain", "3/12/1999 11:00 PM", "3/13/1999 12:00 AM", "3/13/1999 1:00 AM"),
    "yyyymmddhh": rows("MESS_DATUM,rain", 1999031223, 1999031300, 1999031301),
    "four parts": rows("yr,mo,dy,hr,rain", "1999,3,12,23", "1999,3,13,0", "1999,3,13,1"),
    "spaces": rows(
        "date time rain", "1999-03-12 23:00", "1999-03-13 00:00", "1999-03-13 01:00", separator=" "
    ),
    "serials": rows("date,rain", 36231.95833, 36232, 36232.04167),
    "clocks go forward": rows(
        "t,rain", "1999-03-12T23:00+01:00", "1999-03-13T01:00+02:00", "1999-03-13T02:00+02:00"
    ),
    "a zone column": rows(
        "t,tz,rain", "1999-03-12 23:00,EST", "1999-03-13 01:00,EDT", "1999-03-13 02:00,EDT"
    ),
    "logger drift": rows(
        "t,rain", "1999-03-12 23:00:00", "1999-03-13 00:00:04", "1999-03-13 01:00:00"
    ),
}


@pytest.mark.parametrize("kind", DAILY)
def test_daily(kind):
    assert_holds(read(DAILY[kind]), DAYS)


@pytest.mark.parametrize("kind", HOURLY)
def test_hourly(kind):
    assert_holds(read(HOURLY[kind]), HOURS)


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("utf-8-sig", "date,pluie é"),
        ("utf-16", "date,pluie é"),
        ("utf-16-be", "date,pluie é"),
        ("cp1252", "Datum,Höhe °C m³"),
        ("gbk", "日期,降水量"),
        ("big5", "日期,降雨量"),
        ("euc_kr", "일시,일강수량"),
        ("shift_jis", "年月日,降水量の合計"),
    ],
)
def test_encodings(encoding, header):
    assert_holds(
        read(TIDY.replace("date,rain", header).encode(encoding)), DAYS, header.split(",")[1]
    )


def test_short_serials_under_a_date_header():
    assert read("date,rain\n367,1\n398,2\n426,3").frame.index[0] == pd.Timestamp("1901-01-01")


def test_metadata_is_not_taken_for_a_header():
    assert_holds(read("station,name,Weir\ndata,last,1999-03-14\n" + TIDY[10:]), DAYS, "column 2")


def test_no_header():
    record = read("0102 1999 03 12 1.5 A\n0102 1999 03 13 0 A:e\n0102 1999 03 14 1200.25 A\n")
    assert list(record.frame) == ["column 5"]
    assert_holds(record, DAYS, "column 5")


def test_containers():
    assert_holds(read(gzip.compress(TIDY.encode())), DAYS)
    with zipfile.ZipFile("r.zip", "w") as archive:
        archive.writestr("r.csv", TIDY)
    assert_holds(read_record("r.zip"), DAYS)
    DAYS.to_frame("rain").to_parquet("r.parquet")
    assert_holds(read_record("r.parquet"), DAYS)


def test_a_workbook_with_a_cover_sheet():
    book = openpyxl.Workbook()
    book.active.append(["About this record"])
    sheet = book.create_sheet("Data")
    for row in (["Weir", datetime.date(2020, 1, 1)], [], ["date", "rain", "flow"]):
        sheet.append(row)
    for time, rain in HOURS.items():
        sheet.append([time, rain, 1.234 if rain else 7])
    book.save("r.xlsx")
    assert_holds(read_record("r.xlsx"), HOURS)
    assert list(read_record("r.xlsx").frame["flow"]) == [1.234, 7, 1.234]


def test_dataframes():
    assert_holds(read_record(HOURS.to_frame("rain").tz_localize("Asia/Taipei")), HOURS)
    assert_holds(read_record(DAYS.to_frame("rain").to_period("D")), DAYS)
    assert_holds(read_record(pd.DataFrame({"rain": RAIN, "day": DAYS.index.date})), DAYS)
    parts = {"year": 1999.0, "month": 3, "day": [12, 13, 14], "rain": RAIN}
    assert_holds(read_record(pd.DataFrame(parts)), DAYS)


@pytest.mark.parametrize(
    "mark", ["", "NA", "---", "M", "-99", "-999.0", "-9999", "#N/A", "Ice", "-1"]
)
def test_missing_marks(mark):
    record = read(TIDY.replace(",0", f",{mark}"))
    assert_holds(record, DAYS.replace(0, np.nan))
    assert not mark or any("rain" in guess and "missing" in guess for guess in record.guesses)


def test_negative_values_are_kept_where_they_are_no_mark():
    level = pd.Series([-120, -99, -1.0], DAYS.index)
    assert_holds(read(level.to_csv(header=["level"], index_label="date")), level, "level")
    assert_holds(read(TIDY.replace(",0", ",-1"), trace=-1), DAYS)
    assert_holds(read(TIDY.replace(",0", ",-1"), negative="keep"), DAYS.replace(0, -1))


def test_an_absent_row_is_missing():
    record = read(TIDY + "1999-03-16,2\n")
    assert np.isnan(record.frame["rain"]["1999-03-15"])


def test_an_empty_cell_between_spaces_keeps_its_place():
    record = read(
        "date        rain  flow\n1999-03-12   1.5  10.0\n1999-03-13        11.0\n1999-03-14   "
        "2.5  12.0  Provisional"
    )
    np.testing.assert_array_equal(record.frame, [[1.5, 10], [np.nan, 11], [2.5, 12]])


def test_repeated_names_are_told_apart_by_the_row_below():
    record = read("date,rain,rain\n,,quality\n1999-03-12,1,8\n1999-03-13,2,8")
    assert list(record.frame) == ["rain", "rain quality"]


@pytest.mark.parametrize(
    "header",
    [
        "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Total\n",
        "year,1,2,3,4,5,6,7,8,9,10,11,12,sum\n",
        "",
    ],
)
def test_year_by_month(header):
    lines = [
        ",".join(map(str, [year, *range(start, start + 12), 999]))
        for year, start in ((1998, 0), (1999, 12))
    ]
    months = pd.Series(np.arange(24), pd.date_range("1998-01-01", periods=24, freq="MS"))
    assert_holds(read(header + "\n".join(lines)), months, "value")


@pytest.mark.parametrize(
    "form", ["%Y-%m", "%b %Y", "%m/%Y", "%Y%m", "%d/%m/%Y", "%m/%d/%Y", "%b-%y", "%Y-%m-15"]
)
def test_monthly(form):
    months = pd.Series(np.arange(30.0), pd.date_range("1998-05-01", periods=30, freq="MS"))
    assert_holds(read(months.to_csv(header=["rain"], index_label="date", date_format=form)), months)


def test_two_digit_years_run_on_across_a_century():
    years = pd.Series(np.arange(1440.0), pd.date_range("1900-01-01", periods=1440, freq="MS"))
    text = years.to_csv(header=["rain"], index_label="date", date_format="%d %b %y")
    assert_holds(read(text), years)
    assert read(DAILY["two-digit years"], first_year=1850).frame.index[0].year == 1899


def test_days_that_a_spreadsheet_exchanged_with_months_are_put_back():
    days = pd.Series(np.arange(60.0), pd.date_range("1999-01-01", periods=60))
    written = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%Y-%m-%d}" for day in days.index]
    assert_holds(read(days.set_axis(written).to_csv(header=["rain"])), days)
    assert read_record("example:schwingbach").frame["airtemp_degC"].diff().abs().max() < 12


def test_local_clock_time_with_a_zone_given():
    clock = ["01:00", "02:00", "02:00", "03:00"]
    text = "time,rain\n" + "".join(f"2021-10-31 {c},{i}\n" for i, c in enumerate(clock))
    standard = pd.Series([0, 1, 2, 3], pd.date_range("2021-10-31", periods=4, freq="h"))
    assert_holds(read(text, timezone="Europe/Berlin"), standard)


def test_ghcn_and_mopex():
    slots = ["-9999   "] * 11 + ["   15  X", "    0T X", " 1200  X"] + ["-9999   "] * 17
    assert_holds(
        read("XX000000001199903PRCP" + "".join(slots)), DAYS.round() * 0 + [15, 0, 1200], "PRCP"
    )
    lines = [
        f"1999 3{d}" + f"{v:10.4f}" * 2 + f"{-99:10.4f}" * 3
        for d, v in zip((12, 13, 14), RAIN, strict=True)
    ]
    assert_holds(read("\r\n".join(lines)), DAYS, "rain_mm")


def test_every_guess_can_be_overridden():
    text = "x~y\nwhen~rain\n12·03·1999~1,500\n13·03·1999~dry\n14·03·1999~1200,250".encode("cp850")
    options = {
        "encoding": "cp850",
        "delimiter": "~",
        "header": 2,
        "time": "WHEN",
        "decimal": "comma",
    }
    assert_holds(read(text, date_format="%d·%m·%Y", trace="dry", step="day", **options), DAYS)
