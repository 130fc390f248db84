"""A file that is unclear or broken gets one message, which names the place and the remedy."""

import gzip
import json
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import hydrotune
from hydrotune.records import limits
from support import catchment, invoke, write

STATIONS = "site,date,rain\n007,1999-03-12,1\n007,1999-03-13,2\nB,1999-03-12,5\nB,1999-03-13,6\n"
HOURS = "".join(f"2020-01-{day:02} {hour:02}:00,1\n" for day in range(1, 20) for hour in range(24))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("date,rain\n", "no table was found"),
        (b"\x89PNG\0\0\0\x01\x02 some picture or other", "not text"),
        (gzip.compress(STATIONS.encode())[:-9], "cannot be unpacked"),
        ("date,rain\n1999-03-12,1\n", "one time only"),
        ("date,note\n1999-03-12,wet\n1999-03-13,dry\n", "no column holds numbers"),
        ("date,rain\n01/02/1999,1\n02/02/1999,2\n03/02/1999,3\n", "data.date_order=dmy"),
        ("date;rain\n1999-03-12;1,500\n1999-03-13;2,250\n", "data.decimal=comma"),
        ("date;rain\n1999-03-12;1.500\n1999-03-13;250\n", "data.decimal=comma"),
        ("date,rain\n1999-03-12,1,5\n1999-03-13,2,5\n", "line 2 has 3 cells"),
        ("date,rain\n1999-02-27,1\n1999-02-28,1\n1999-02-30,2\n", "line 4: '1999-02-30'"),
        (
            "date,rain\n1999-O3-11,1\n1999-03-12,1\n1999-03-13,2\n1999-03-14,2\n",
            "line 2: '1999-O3-11'",
        ),
        ("date,rain\n1999-03-12,1\n,7\n1999-03-14,2\n1999-03-15,2\n", "line 3"),
        ('date,rain,n\n1999-03-12,1,"a\n1999-03-13,2,b\n1999-03-14,2,c\n', "line 2: a quote"),
        ("date a b\n1999-03-12 1 20\n1999-03-13 300\n1999-03-14 4 5\n", "line 3 has fewer cells"),
        ("date,rain\n1999-03-12,1\n1999-03-13,2\n1999-03-13,3\n", "lines 3 and 4"),
        (STATIONS, "--select site=007"),
        (STATIONS.replace("site", "who"), "--select who=007"),
        (f"time,rain\n{HOURS}2020-01-19 23:20,1\n", "line 458: 2020-01-19T23:20:00 falls between"),
        (f"time,rain\n{HOURS}9020-01-20 00:00,1\n", "line 458: 9020-01-20 lies"),
        (f"time,rain\n{HOURS}{HOURS.replace('2020', '9020')}", "over the limit of 20,000,000"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_the_message_names_the_cause(content, message):
    Path("r.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    result = invoke("inspect", "r.csv")
    assert result.exit_code == 2
    assert result.stderr.startswith("Error: r.csv: ")
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    "option", ["--select=site=7", "--select=007", "--set=data.select.SITE=007"]
)
def test_a_station_is_selected(option):
    write("r.csv", STATIONS)
    [column] = json.loads(invoke("inspect", "r.csv", "--json", option).stdout)["columns"]
    assert column["sum"] == 3


def test_a_broken_cell_stops_only_a_search_that_uses_its_column():
    frame = catchment().astype(str)
    frame.iloc[7, 1] = "1O.5"
    frame.to_csv("r.csv")
    run = ["run", "quickstart", "--data", "r.csv", "--trials", 1, "--workers", 0]
    assert "line 9: '1O.5' in column 'rain'" in invoke(*run).stderr
    assert invoke(*run, "--inputs", "").exit_code == 0


def test_a_compression_bomb_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    Path("r.gz").write_bytes(gzip.compress(b"0" * 1_000_000))
    assert "over the limit" in invoke("inspect", "r.gz").stderr


def test_a_stray_cell_in_a_workbooks_corner_is_refused():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save("r.xlsx")
    assert "reaches to cell XFD1048576" in invoke("inspect", "r.xlsx").stderr


def test_two_agencies_files_give_the_search_of_one_tidy_file():
    frame = catchment()
    frame.to_csv("tidy.csv")
    frame[["flow"]].iloc[::-1].to_csv("flow.txt", sep="\t", date_format="%m/%d/%Y")
    rain = pd.concat([catchment(640)["rain"].tail(40), frame["rain"]]).sort_index()
    rain.to_csv("rain.csv", sep=";", decimal=",", date_format="%d.%m.%Y", encoding="utf-16")
    options = {"space": "ssa-linear", "trials": 3, "workers": 0}
    tidy = hydrotune.run("quickstart", data="tidy.csv", **options)
    assert hydrotune.run("quickstart", data="flow.txt", join="rain.csv", **options).out == tidy.out


def test_joined_files_meet_on_the_same_instant():
    write("a.csv", "time,flow\n2020-01-01T08:00+08:00,1\n2020-01-01T09:00+08:00,2\n")
    write("b.csv", "time,flow\n2020-01-01T01:00Z,30\n2020-01-01T02:00Z,40\n")
    summary = json.loads(invoke("inspect", "a.csv", "--join", "b.csv", "--json").stdout)
    joined = summary["columns"][1]
    assert (joined["name"], joined["first"], joined["sum"]) == ("flow (b)", "2020-01-01T09:00", 30)
    write("c.csv", "date,rain\n2020-01-01,1\n2020-01-02,2\n")
    assert "data.resample" in invoke("inspect", "a.csv", "--join", "c.csv").stderr
