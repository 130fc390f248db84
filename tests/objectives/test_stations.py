"""A network of stations: its files, its searches, its report and its forecasts."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hydrotune
from hydrotune.results.tables import csv_rows
from support import catchment, invoke, issued, write

RUN = ["run", "quickstart", "--workers", 0, "--trials", 3, "--set", "space=ssa-linear"]


@pytest.mark.system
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
    assert [line.split(",")[-2] for line in done.stdout.split()] == ["station", "'=b", "c"]
    assert "station 007 is left out" in done.stderr and "station new is left out" in done.stderr


@pytest.mark.system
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
    assert all(f">{name}</" in page for name in gauges)
    assert page.count("<option") == 24 and "This page has details for the linked rows" in page
    own = Path(invoke("report", "o", "--station", "s17").stdout.strip()).read_text()
    assert "Hydrograph" in own and ">s16" not in own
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


PAIR = {"a": catchment(200), "b": catchment(200, seed=1)}
QUICK = {"space": {"variables": {"lags": 2}}, "trials": 1, "report": False}


def write_pair(kind, stations=PAIR, column="station"):
    """The second file of a network: its weather forecasts, or its rain."""
    parts = {n: issued(f) if kind == "weather" else f[["rain"]] for n, f in stations.items()}
    long_table(parts, column).to_csv("second.csv", index=kind == "join")


def run_pair(kind, data, out="o", second="second.csv"):
    Path("g").mkdir(exist_ok=True)
    for name, frame in PAIR.items():
        frame[["flow"]].to_csv(f"g/{name}.csv")
    long_table({n: f[["flow"]] for n, f in PAIR.items()}, "station").to_csv("long.csv")
    inputs = ["rain"] if kind == "join" else []
    section = {"file": data, kind: second, "target": "flow", "inputs": inputs}
    write("e.yaml", json.dumps({"data": section, **QUICK}))
    return invoke("run", "e.yaml", "--workers", 0, "--out", out)


@pytest.mark.parametrize("kind", ["weather", "join"])
def test_a_file_that_names_one_station_serves_no_other(kind):
    write_pair(kind)
    run_pair(kind, "long.csv")
    whole = hydrotune.predict("o", "long.csv", **{kind: "second.csv"}).set_index("station")
    alone = hydrotune.predict("o", "g/b.csv", station="b", **{kind: "second.csv"})
    assert alone["predicted"].item() == whole.loc["b", "predicted"]

    write_pair(kind, {"a": PAIR["a"]})
    for data in ("long.csv", "g/*.csv"):
        found = hydrotune.predict("o", data, **{kind: "second.csv"})
        assert found.set_index("station")["predicted"].equals(whole.loc[["a"], "predicted"])
        assert "second.csv has no" in found.attrs["left_out"]["b"]
    for command, more in (("predict", []), ("evaluate", []), ("refit", ["--out", "new"])):
        done = invoke(
            command, "o", "--data", "g/b.csv", "--station", "b", f"--{kind}", "second.csv", *more
        )
        assert done.exit_code == 2 and "for b. Add" in done.stderr
    for out, data in (("long", "long.csv"), ("files", "g/*.csv")):
        assert "station b is left out" in run_pair(kind, data, out).stderr


def test_a_file_without_stations_serves_all_unless_it_is_named_for_one():
    PAIR["a"][["rain"]].to_csv("second.csv")
    assert "Warning" not in run_pair("join", "long.csv").stderr
    PAIR["a"][["rain"]].to_csv("a.csv")
    assert list(hydrotune.predict("o", "long.csv", join="a.csv")["station"]) == ["a"]
    done = invoke("predict", "o", "--data", "long.csv", "--join", "second.csv", "--station", "b")
    assert done.exit_code == 0
    long_table({"a": PAIR["a"]}, "station").to_csv("own.csv")
    done = invoke("predict", "o", "--data", "own.csv", "--station", "b")
    assert done.exit_code == 2 and "the rows of station a, not those of b" in done.stderr


@pytest.mark.parametrize("kind", ["weather", "join"])
def test_a_gauge_outside_the_network_serves_all_with_a_warning_that_select_settles(kind):
    write_pair(kind, {"airport": PAIR["a"]})
    done = run_pair(kind, "long.csv")
    assert "names only the station airport" in done.stderr and "left out" not in done.stderr
    chosen = {"file": "second.csv", "select": {"station": "airport"}}
    assert "Warning" not in run_pair(kind, "long.csv", "chosen", chosen).stderr
