"""Agencies' layouts in other names and languages than the invented cases, each of one series."""

import json
import sys
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest

from hydrotune import InputError
from hydrotune.records.options import ReadOptions
from hydrotune.records.reader import read_record

TIMES = pd.date_range("2011-01-01", "2012-12-31")
DAYS = pd.Series(np.round(np.random.default_rng(0).gamma(2, 9, len(TIMES)) + 1, 2), TIMES)
HOURS = DAYS[:72].set_axis(pd.date_range("2011-01-13 01:00", periods=72, freq="h"))
MONTHS = [month for _, month in DAYS.groupby([TIMES.year, TIMES.month])]
NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def read(content, **options):
    Path("r.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_record("r.txt", ReadOptions.model_validate(options))


def assert_holds(record, expected, name=None):
    """Check that the column `name`, or the only column, is `expected` and got no warning."""
    found = record.frame[name] if name else record.frame.squeeze(axis=1)
    assert list(found.index) == list(expected.index)
    np.testing.assert_array_equal(found, expected)
    assert not record.warnings


def lines(*parts):
    """Return the text of a file. Each part is one line, or an iterable of lines."""
    all_lines = []
    for part in parts:
        all_lines += [part] if isinstance(part, str) else part
    return "".join(f"{line}\n" for line in all_lines)


def each(form, count, start=1):
    """Return numbered names for a header: each(',D{}', 3) is ',D1,D2,D3'."""
    return "".join(form.format(number) for number in range(start, start + count))


def slots(values, form, filler=""):
    """Return a month's values as 31 cells, with `filler` for the days that it lacks."""
    return "".join(form.format(value) for value in [*values, *[filler] * (31 - len(values))])


def day_by_month(year, separator):
    """Yield the lines of a yearbook's page: a row for each day, a column for each month."""
    rows = DAYS[str(year)].groupby([lambda t: t.day, lambda t: t.month]).sum().unstack()
    for day, row in rows.iterrows():
        yield separator.join([f"{day:2}", *(f"{v:6}".replace("nan", "   ") for v in row)])


HISTORY = "Pegel;Mühle\nNullpunkt\ngültig seit;Höhe\n14.05.1963;212,35\n01.06.2010;211,80\nWerte"
DAILY = {
    "a history without colons": lines(
        HISTORY,
        (f"{t:%d.%m.%Y};" + f"{v}".replace(".", ",") for t, v in DAYS.items()),
    ),
    "a remark among the rows": lines(
        "date,flow",
        (f"{t:%F},{v}" + ("\nNote: new sensor," if t == TIMES[0] else "") for t, v in DAYS.items()),
    ),
    "days beside two kinds of date and an hour": lines(
        "//  Agência\n//  Status: 0 = Branco, 1 = Real\n",
        f"EstacaoCodigo;NivelConsistencia;Data;Hora;Maxima;DiaMaxima{each(';Vazao{:02}', 31)}"
        + each(";Vazao{:02}Status", 31),
        (
            f"6;2;{m.index[0]:%d/%m/%Y};;9;3{slots(m, ';{}')}{';1' * 31};".replace(".", ",")
            for m in reversed(MONTHS)
        ),
    ),
    "days beside a month": lines(
        f"month{each(',{}', 31)}", (f"{m.index[0]:%Y-%m}{slots(m, ',{}')}" for m in MONTHS)
    ),
    "days with a symbol after each": lines(
        f"STATION_NUMBER,YEAR,MONTH,NO_DAYS,MAX{each(',FLOW{0},FLOW_SYMBOL{0}', 31)}",
        (f"08MF005,{m.index[0]:%Y,%m},{len(m)},{m.max()}{slots(m, ',{},B')}" for m in MONTHS),
    ),
    "days with no header, and zeros for days that do not exist": lines(
        f"{m.index[0]:%Y %m}{slots(m, ' {}', 0)}" for m in MONTHS
    ),
    "a yearbook of two years, with flags and means": lines(
        "日流量年表\n観測所記号,301011281104010\n#",
        f"{each(',{}日,', 31)},月平均データ,月平均フラグ",
        (
            (f"{m.index[0].year}年\n" if m.index[0].month == 1 else "")
            + f"{m.index[0].month}月{slots(m, ',{:>9}, ', -9999.99)},9.9, "
            for m in MONTHS
        ),
    ).encode("cp932"),
    "yearbook pages of days against months": lines(
        *(
            lines(
                f"Daily flow in {year}",
                ",".join(["Day", *NAMES]),
                day_by_month(year, ","),
                "Mean,1,2",
            )
            for year in (2011, 2012)
        )
    ),
    "yearbook pages set with spaces": lines(
        *(
            lines(f"Year: {year}", "    ".join(["Day", *NAMES]), day_by_month(year, " "))
            for year in (2011, 2012)
        )
    ),
    "hydrological years and months": lines(
        f'"149180020","CHAŁUPKI","Odra (1)","{t.year + (t.month > 10)}",'
        f'"{(t.month + 1) % 12 + 1:02}",'
        f'"{t.day:02}",{v},"{t.month}"'
        for t, v in DAYS.items()
    ).encode("cp1250"),
    "JSON with the names apart": json.dumps(
        [
            {
                "ts_id": "7",
                "columns": "Timestamp,Value",
                "data": [[f"{t:%FT%T}.000+01:00", v] for t, v in DAYS.items()],
            }
        ]
    ),
    "JSON with a list for each variable": json.dumps(
        {
            "daily_units": {"time": "iso8601"},
            "daily": {"time": list(TIMES.strftime("%F")), "q": list(DAYS)},
        }
    ),
    "JSON with dates as keys": json.dumps(
        {
            "header": {"start": "20110101"},
            "parameter": {"P": {f"{t:%Y%m%d}": v for t, v in DAYS.items()}},
        }
    ),
    "JSON of features": json.dumps(
        {
            "features": [
                {
                    "geometry": {"coordinates": [1, 2]},
                    "properties": {"date_prod": "2020-01-01", "DATE": f"{t:%F}", "Q": v},
                }
                for t, v in DAYS.items()
            ]
        }
    ),
    "JSON with milliseconds": json.dumps(
        {
            "position": [{"from": 0, "date": 1e12, "height": 3}],
            "value": [
                {"date": int(t.timestamp() * 1000), "value": str(v), "quality": "G"}
                for t, v in DAYS.items()
            ],
        }
    ),
    "JSON lines": DAYS.rename_axis("t")
    .reset_index(name="q")
    .to_json(orient="records", lines=True, date_format="iso"),
    "JSON from pandas": DAYS.to_frame("q").to_json(date_format="iso").encode("utf-16"),
}


def hours(header, cell=",{}", date="%Y/%m/%d"):
    days = [HOURS[start : start + 24] for start in (0, 24, 48)]
    return lines(header, (f"{d.index[0]:{date}}{''.join(map(cell.format, d))}" for d in days))


HOURLY = {
    "kanji, with flags": hours(f"観測所名,八斗島\n#\n{each(',{}時,', 24)}", ",{:>8}, "),
    "named flags": hours(f"#年月日{each(',{0}時データ,{0}時フラグ', 24)}", ",{},*"),
    "H01 and V01": hours(f"ANO;MES;DIA{each(';H{0:02};V{0:02}', 24)}", ";{};V", "%Y;%m;%d"),
    "bare numbers": hours(f"date{each(',{}', 24)}", date="%d.%m.%Y"),
    "clock times to midnight": hours(f"date{each(',{:02}:00', 23)},00:00"),
    "a day and a fuller stamp": json.dumps(
        {
            "items": [
                {"date": f"{t:%F}", "dateTime": f"{t:%FT%T}", "value": v} for t, v in HOURS.items()
            ]
        }
    ),
}


@pytest.mark.parametrize("kind", DAILY)
def test_daily(kind):
    assert_holds(read(DAILY[kind]), DAYS)


@pytest.mark.parametrize("kind", HOURLY)
def test_hourly(kind):
    assert_holds(read(HOURLY[kind]), HOURS)


def test_hours_from_zero():
    assert_holds(read(hours(f"date{each(',h{}', 24, 0)}")), HOURS.shift(-1, freq="h"))


def test_an_hour_without_a_column_is_missing():
    text = hours(f"date{each(',{}h', 24)}").replace(",7h,", ",note,")
    assert_holds(read(text), HOURS.mask(HOURS.index.hour == 7))


def test_numbered_gauges_are_not_taken_for_hours_unless_told():
    text = hours(f"date{each(',P{}', 24)}")
    assert read(text).frame.shape == (3, 24)
    assert "data.spread=hours" in read(text).warnings[0]
    assert not read(text, spread="none").warnings
    assert_holds(read(text, spread="hours"), HOURS)


def test_a_yearbook_in_a_workbook_and_one_without_its_year():
    book = openpyxl.Workbook()
    for row in (
        ["Flow", 2012],
        ["", *range(1, 32)],
        *([n, *m] for n, m in zip(NAMES, MONTHS[12:], strict=True)),
    ):
        book.active.append(row)
    book.save("r.xlsx")
    assert_holds(read_record("r.xlsx"), DAYS["2012"])
    with pytest.raises(InputError, match="line 2: no line above it gives the year"):
        read(lines(",".join(["Day", *NAMES]), day_by_month(2011, ",")))


def test_water_years_keep_their_months_in_order():
    header = ",".join(["Year", *NAMES[9:], *NAMES[:9]])
    months = pd.Series(np.arange(24.0), pd.date_range("1990-10-01", periods=24, freq="MS"))
    assert_holds(
        read(lines(header, f"1990-91{each(',{}', 12, 0)}", f"1991-92{each(',{}', 12, 12)}")), months
    )
    ending = read(lines(header, f"1991{each(',{}', 12, 0)}", f"1992{each(',{}', 12, 12)}"))
    assert ending.frame["value"].to_dict() == months.to_dict()
    assert "water years" in ending.warnings[0]


def test_a_date_format_finds_a_column_that_has_no_header():
    assert_holds(read(lines(f"{t:%j@%Y} {v}" for t, v in DAYS.items()), date_format="%j@%Y"), DAYS)


def test_a_finer_record_is_not_thinned_to_its_hours():
    quarters = pd.Series(1.0, pd.date_range("2020-01-01 00:08", periods=200, freq="15min"))
    assert_holds(read(quarters.to_csv(header=["rain"])), quarters)


def test_several_series_in_json_are_told_apart():
    def series(name, values):
        points = [
            {"value": str(v), "qualifiers": ["A"], "dateTime": f"{t:%FT%T}.000"}
            for t, v in values.items()
        ]
        return {"name": name, "values": [{"value": points, "method": [{"methodID": 1}]}]}

    text = json.dumps({"value": {"timeSeries": [series("00010", DAYS + 1), series("00060", DAYS)]}})
    with pytest.raises(InputError, match=r"2 series.*--select series=00010"):
        read(text)
    assert_holds(read(text, select="series=00060"), DAYS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"items": [{"date": "2011-01-01", "q": 1},\n{"da', "line 2.*cut short"),
        ('{"error": "no such station"}', "holds no list of times"),
        ("[" * 100_000, "nested too deep"),
        ('<?xml version="1.0"?>\n<v t="2011-01-01">1</v>', "XML"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "NetCDF cannot be read"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_kind_of_file(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_with_stations_and_packed_values(form, monkeypatch):
    with netCDF4.Dataset("r.nc", "w", format=form) as file:
        file.createDimension("time", len(DAYS))
        file.createDimension("id", 2)
        time = file.createVariable("time", "i4", "time")
        time.units, time[:] = "hours since 2011-01-01", 24 * np.arange(len(DAYS))
        file.createVariable("id", "i4", "id")[:] = [7, 8]
        flow = file.createVariable("runoff", "f4", ("id", "time"), fill_value=-5)
        flow.units, flow[:] = "m3/s", [DAYS + 1, DAYS]
        flow[1, 3] = np.ma.masked
    with pytest.raises(InputError, match="--select id=7"):
        read_record("r.nc")
    record = read_record("r.nc", ReadOptions.model_validate({"select": "id=8"}))
    assert_holds(record, DAYS.mask(TIMES[3] == TIMES), "runoff")
    assert record.unit("runoff") == "m3/s"
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(InputError, match="pip install netCDF4"):
        read_record("r.nc")


def marked(values, mark, name="x", preamble=""):
    written = values.mask(np.arange(len(values)) % 50 == 3, mark)
    return read(preamble + written.to_csv(header=[name], index_label="date"))


WHOLE_RAIN, COLD = (DAYS - 20).clip(0).round(), (DAYS - 8).round()


@pytest.mark.parametrize(
    ("values", "mark", "preamble"),
    [
        (DAYS, -1, ""),
        (DAYS.round() + 10, -1, ""),
        (DAYS, -777, ""),
        (DAYS, 8888, ""),
        (COLD, -888, ""),
        (WHOLE_RAIN, -1, "# Missing values are given as -1\n"),
        (DAYS, 250, "Fehlwert: 250\n"),
        (DAYS, -0.5, "# nodata=-0.5\n"),
    ],
)
def test_a_mark_under_a_neutral_name(values, mark, preamble):
    assert_holds(
        marked(values, mark, preamble=preamble), values.mask(np.arange(len(values)) % 50 == 3)
    )


def test_numbers_near_the_word_missing_are_not_all_marks():
    preamble = "# quality: 0 = valid, 9 = missing\n# missing days in 1950-2000: 12\n"
    assert_holds(read(preamble + COLD.to_csv(header=["x"])), COLD)


def test_a_declared_trace_is_for_its_own_column():
    frame = pd.DataFrame({"RH": WHOLE_RAIN.replace(0, -1), "TN": COLD.clip(-1)})
    record = read(
        "RH = Etmaalsom (in 0.1 mm) (-1 voor <0.05 mm)\n\n" + frame.to_csv(index_label="date")
    )
    assert_holds(record, WHOLE_RAIN, "RH")
    assert_holds(record, COLD.clip(-1), "TN")


@pytest.mark.parametrize(
    ("values", "mark", "name", "remedy"),
    [
        (WHOLE_RAIN, -1, "RH", "trace=[-1]"),
        (WHOLE_RAIN, -1, "rain", "trace=[-1]"),
        (DAYS, -0.3, "flow", "negative=keep"),
        (DAYS * 40, 9999, "flow", "keep=[9999]"),
    ],
)
def test_a_guess_that_cannot_be_settled_is_a_doubt(values, mark, name, remedy):
    [doubt] = marked(values, mark, name).warnings
    assert remedy in doubt
