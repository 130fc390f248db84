from pathlib import Path

import pandas as pd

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
