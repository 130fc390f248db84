import re
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hydrotune
from hydrotune.results.tables import csv_rows
from support import catchment, invoke, write

RUN = ["run", "quickstart", "--workers", 0, "--trials", 3, "--set", "space=ssa-linear"]


def test_each_station_gets_a_search_and_a_broken_one_stops_no_other():
    write("gauges/b.csv", "nothing here")
    catchment(seed=1).to_csv("gauges/a.csv")
    catchment(300, "MS").rename(columns={"flow": "Q"}).to_csv("gauges/c.csv")
    command = [*RUN, "--data", "gauges/*.csv", "--out", "o"]
    result = invoke(*command)
    assert result.exit_code == 0
    assert "station b is left out" in result.stderr
    assert set(pd.read_csv("o/scores.csv")["station"]) == {"a", "c"}

    invoke(*RUN, "--data", "gauges/a.csv", "--out", "alone")
    together = pd.read_csv("o/trials.csv").query("station == 'a'")
    assert list(together["value"]) == list(pd.read_csv("alone/trials.csv")["value"])

    catchment(seed=2).to_csv("gauges/b.csv")
    assert "6 trials are finished" in invoke(*command).stderr
    assert len(pd.read_csv("o/trials.csv")) == 9
    catchment(seed=3).to_csv("gauges/b.csv")
    assert "the data changed for b" in invoke(*command).stderr


def test_a_list_keeps_files_of_one_name_apart():
    for river in ("x", "y"):
        Path(river).mkdir()
        catchment().to_csv(f"{river}/daily.csv")
    write("e.yaml", "data: {file: [x/daily.csv, y/daily.csv], target: flow}")
    assert "y/daily.csv" in invoke("run", "e.yaml", *RUN[2:]).stdout


def test_no_usable_station_is_bad_input():
    write("b.csv", "nothing here")
    assert invoke(*RUN, "--data", "*.csv").exit_code == 2
    assert "no file matches" in invoke(*RUN, "--data", "*.txt").stderr


GAUGES = {name: catchment(300, seed=seed) for seed, name in enumerate(["007", "=b", "c"])}


def long_table(gauges, column="site_no"):
    return pd.concat(frame.assign(**{column: name}) for name, frame in gauges.items())


@pytest.mark.system
def test_a_long_file_is_the_same_network_as_its_files_and_predict_takes_either():
    Path("g").mkdir()
    for name, frame in GAUGES.items():
        frame.to_csv(f"g/{name}.csv")
    long_table(GAUGES).sort_index(kind="stable").to_csv("long.csv")
    for data, out in (("g/*.csv", "files"), ("long.csv", "long")):
        assert invoke(*RUN, "--data", data, "--out", out).exit_code == 0
    assert Path("files/predictions.csv").read_text() == Path("long/predictions.csv").read_text()

    together = hydrotune.predict("files", "g/*.csv")
    assert list(together["station"]) == list(GAUGES)
    assert together.equals(hydrotune.predict("long", "long.csv"))
    alone = hydrotune.predict("files", "g/c.csv", station="c")
    assert alone["predicted"].item() == together["predicted"].iloc[2]

    write("g/007.csv", "nothing here")
    catchment().to_csv("g/new.csv")
    done = invoke("predict", "files", "--data", "g/*.csv")
    assert done.exit_code == 0
    assert [line.rpartition(",")[2] for line in done.stdout.split()] == ["station", "'=b", "c"]
    assert "station 007 is left out" in done.stderr and "station new is left out" in done.stderr


def test_a_station_column_of_any_name_can_be_given():
    long_table(GAUGES, "pegel").to_csv("long.csv")
    invoke(*RUN, "--data", "long.csv", "--set", "data.stations=pegel", "--out", "o")
    assert list(hydrotune.predict("o", "long.csv")["station"]) == list(GAUGES)


@pytest.mark.system
def test_a_large_network_is_summed_up_and_any_station_has_its_page():
    gauges = {f"s{n}": catchment(200, seed=n) for n in range(26)} | {"short": catchment(9)}
    long_table(gauges).to_csv("long.csv")
    done = invoke(*RUN, "--trials", 1, "--data", "long.csv", "--out", "o")
    assert "of 26 stations" in done.stdout and "Left out (1): short" in done.stdout
    assert len(done.output.splitlines()) < 50
    page = Path("o/report.html").read_text()
    assert all(f"<td>{name}</td>" in page for name in gauges)
    own = Path(invoke("report", "o", "--station", "s17").stdout.strip()).read_text()
    assert "Hydrograph" in own and "s16" not in own
    assert "Did you mean 's17'" in invoke("report", "o", "--station", "S17").stderr


def test_a_mistake_in_a_networks_experiment_is_refused_before_any_work():
    long_table(GAUGES).to_csv("long.csv")
    done = invoke(*RUN, "--data", "long.csv", "--searcher", "tpee", "--out", "o")
    assert done.exit_code == 2 and "Did you mean 'tpe'" in done.stderr
    assert not Path("o").exists()


@given(st.lists(st.floats(allow_infinity=False, min_value=-1e300, max_value=1e300), min_size=1))
def test_numbers_are_written_with_seven_digits(values):
    rows = csv_rows({"x": pd.Series(values), "label": "a,b"}, "").decode().splitlines()
    assert [float(row.removesuffix(',"a,b"')) for row in rows] == pytest.approx(values, rel=5.1e-7)
    assert all(len(re.sub(r"e.*|,.*|\D", "", row).strip("0")) <= 7 for row in rows)
