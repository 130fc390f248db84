"""`predict` with nobody watching: flags, fallbacks, stale records, JSON and flood warnings."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydrotune
from hydrotune.experiment.loading import load
from hydrotune.experiment.serving import _load_pyfunc
from support import BOUNDS, ROOT, catchment, forecast, invoke, issued

FRAME = catchment(1500, step="h")
FRAME["upstream"] = (
    0.5 * FRAME["flow"].shift(-1).ffill() + FRAME["rain"].shift(5).bfill() / 50
).round(3)
SPACE = {"variables": {"lags": 3}, "rain.antecedent": [24]}
DRY = FRAME.index[FRAME["rain"].rolling(6).sum() == 0][-1]
CLEAN = FRAME[:DRY]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    keys = {"leads": "1-3", "thresholds": [8], "thresholds_below": 4, "fallback": True}
    out = tmp_path_factory.mktemp("unattended")
    return forecast(FRAME[:1300], space=SPACE, trials=1, out=out, tracking_uri="none", **keys)


def changed(column, rows, value):
    frame = CLEAN.copy()
    frame.iloc[rows, frame.columns.get_loc(column)] = value
    return frame


def width(table):
    return table["upper"] - table["lower"]


SPIKED = changed("flow", -1, 10 * CLEAN["flow"].iloc[-1])


def test_a_clean_forecast_has_empty_flags_in_the_last_column(result, warned):
    table = hydrotune.predict(result.out, CLEAN)
    assert list(table)[6:] == ["p_above_8", "p_any_above_8", "p_below_4", "flags"]
    assert list(table["flags"]) == [""] * 3 and not warned()


def test_a_spike_is_flagged_masked_or_refused(result, warned):
    clean, used = (hydrotune.predict(result.out, frame) for frame in (CLEAN, SPIKED))
    assert set(used["flags"]) == {"spike:flow"} and "'flow' has a suspect reading" in warned()
    masked = hydrotune.predict(result.out, SPIKED, suspect="mask")
    assert set(masked["flags"]) == {"spike:flow filled:flow"}
    assert masked[BOUNDS].equals(hydrotune.predict(result.out, changed("flow", -1, np.nan))[BOUNDS])
    assert (width(masked) > width(clean)).all()
    with pytest.raises(hydrotune.InputError, match="suspect reading"):
        hydrotune.predict(result.out, SPIKED, suspect="refuse")
    assert hydrotune.predict(result.out, CLEAN, suspect="refuse").equals(clean)
    with pytest.raises(hydrotune.InputError, match="Did you mean 'mask'"):
        hydrotune.predict(result.out, CLEAN, suspect="masks")


@pytest.mark.parametrize("name", ["upstream", "rain", "flow"])
def test_a_long_gap_gives_the_forecast_of_a_search_without_that_input(result, warned, name):
    table = hydrotune.predict(result.out, changed(name, slice(-10, None), np.nan))
    assert set(table["flags"]) == {f"missing:{name}"} and "does without it" in warned()
    scores = result.summary["searches"][0]["without_inputs"][name]
    assert 0.8 < scores["coverage"] <= 1
    if name == "upstream":
        without = forecast(FRAME[:1300].drop(columns=name), space=SPACE, trials=1)
        expected = hydrotune.predict(without.out, CLEAN)
        assert np.allclose(table[BOUNDS][:1], expected[BOUNDS])
        assert scores["nse"] == pytest.approx(without.summary["searches"][0]["test_value"])
        assert scores["nse_lost"] > 0
        assert hydrotune.predict(result.out, CLEAN.drop(columns=name)).equals(table)


def test_two_failed_inputs_are_refused_and_every_origin_falls_back(result):
    frame = changed("upstream", slice(-10, None), np.nan)
    every = hydrotune.predict(result.out, frame, every_origin=True)
    assert (
        every["origin"].nunique()
        == hydrotune.predict(result.out, CLEAN, every_origin=True)["origin"].nunique()
    )
    last = every[every["origin"] == DRY].reset_index(drop=True)
    pd.testing.assert_frame_equal(last, hydrotune.predict(result.out, frame))
    frame.iloc[-10:, 1] = np.nan
    with pytest.raises(hydrotune.InputError, match="not without several at once"):
        hydrotune.predict(result.out, frame)


def test_an_incomplete_antecedent_mean_is_flagged_and_never_narrows_the_interval(result):
    table = hydrotune.predict(result.out, changed("rain", slice(-28, -4), np.nan))
    assert set(table["flags"]) == {"missing:rain"}
    assert (width(table) >= width(hydrotune.predict(result.out, CLEAN))).all()


def test_weather_that_is_overdue_is_stale_and_then_done_without():
    frame = catchment(700)
    weather = issued(frame)
    out = forecast(frame[:600], weather=weather, trials=1, leads=2, fallback=True).out
    for days_late, flag in ((0, ""), (1, "stale:weather"), (9, "missing:weather stale:weather")):
        known = weather[weather["issued"] <= frame.index[-1 - days_late]]
        assert hydrotune.predict(out, frame, weather=known)["flags"].item() == flag


def test_the_served_model_and_the_json_have_the_same_flags(result):
    served = _load_pyfunc(str(result.out / "models/search-1.npz"))
    answer = served.predict(SPIKED.reset_index(), {"suspect": "mask", "max_age": "3h"})
    SPIKED.to_csv("now.csv")
    options = ["--suspect", "mask", "--max-age", "3h", "--json"]
    shown = json.loads(invoke("predict", result.out, "--data", "now.csv", *options).stdout)
    [row] = answer.to_dict("records")
    assert row["flags"] == "spike:flow filled:flow stale:flow"
    assert {name: shown["rows"][0][name] for name in row} == pytest.approx(row)
    assert (shown["units"]["lead"], shown["units"]["p_below_4"]) == ("hour", "probability")
    assert len(shown["warnings"]) == 3
    assert len({search["sha256"] for search in shown["model"]["searches"]}) == 3


def test_a_record_is_stale_only_beyond_its_greatest_age(result):
    end = pd.Timestamp.now().floor("h") - pd.Timedelta(hours=5)
    frame = CLEAN.set_axis(pd.date_range(end=end, periods=len(CLEAN), freq="h", name="date"))
    for age, flag in (("4h", "stale:flow"), (4, "stale:flow"), ("7 hours", ""), ("1d", "")):
        assert set(hydrotune.predict(result.out, frame, max_age=age)["flags"]) == {flag}
    with pytest.raises(hydrotune.InputError, match="no age"):
        hydrotune.predict(result.out, frame, max_age="soon")


def test_the_chances_of_floods_and_low_flows_come_true(result):
    table = hydrotune.predict(result.out, FRAME, every_origin=True)
    chances = table.pivot(index="origin", columns="lead", values="p_any_above_8")
    assert (chances.diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)
    came = FRAME["flow"].rolling(3).max().shift(-3) > 8
    assert chances[3].mean() == pytest.approx(came.mean(), abs=0.03)
    assert table["p_below_4"].mean() == pytest.approx((FRAME["flow"] <= 4).mean(), abs=0.03)
    [entry] = result.summary["searches"][2]["skill"]["thresholds"]
    is_flood = FRAME["flow"] > 8
    is_onset = is_flood & (is_flood.rolling(3).sum().shift() == 0)
    tested = result.predictions.query("lead == 3 and split == 'test'")["time"]
    assert entry["onsets_warned"] + entry["onsets_missed"] == is_onset[tested].sum() > 0


def test_a_network_has_thresholds_by_station_and_flags_a_late_one(warned):
    frames = {"upper": catchment(500), "lower": 3 * catchment(500, seed=1)}
    for name, frame in frames.items():
        frame.to_csv(f"{name}.csv")
    data = {"file": ["upper.csv", "lower.csv"], "target": "flow", "inputs": "rain"}
    keys = {"space": SPACE, "trials": 1, "workers": 0, "quiet": True, "report": False}
    with pytest.raises(hydrotune.InputError, match="Did you mean 'upper'"):
        hydrotune.run({"data": data}, thresholds={"uper": 9}, **keys)
    out = hydrotune.run({"data": data}, thresholds=["q0.9", {"upper": 9}], **keys).out
    assert "lacks a value for station lower" in warned()

    frames["lower"][:-45].to_csv("lower.csv")
    table = hydrotune.predict(out, data["file"])
    assert list(table).index("station") == 8
    table = table.set_index("station")
    assert table["flags"].to_dict() == {"upper": "", "lower": "stale:flow"}
    assert table["p_above_limit1"].isna().to_dict() == {"upper": False, "lower": True}
    for search in table.attrs["model"]["searches"]:
        expected = frames[search["station"]]["flow"][:375].quantile(0.9)
        assert search["thresholds"]["p_above_q0.9"] == pytest.approx(expected)


def test_revised_values_and_renamed_downloads():
    frame = catchment(500)
    frame[["flow"]].to_csv("flow.csv")
    frame[["rain"]].set_axis(["flow"], axis=1).to_csv("gauge7.csv")
    joined = {"file": "gauge7.csv", "rename": {"flow": "rain"}}
    data = {"file": "flow.csv", "join": joined, "target": "flow", "inputs": "rain"}
    keys = {"space": SPACE, "trials": 1, "workers": 0, "quiet": True, "report": False}
    out = hydrotune.run({"data": data}, **keys).out
    Path("gauge7.csv").rename("download (3).csv")
    expected = hydrotune.predict(out, frame)
    assert hydrotune.predict(out, "flow.csv", join="download (3).csv").equals(expected)

    pd.concat([frame[:-1], 3 * frame[-1:], frame[-1:]]).to_csv("revised.csv")
    with pytest.raises(hydrotune.InputError, match="repeated=last"):
        hydrotune.predict(out, "revised.csv")
    assert hydrotune.predict(out, "revised.csv", set={"data.repeated": "last"}).equals(expected)


def test_inspect_lists_suspect_readings_and_run_warns_of_many(warned):
    frame = catchment(3000)
    dry_days = frame.index[frame["rain"].rolling(4).sum() == 0][::25][:14]
    frame.loc[dry_days, "flow"] *= 10
    frame.to_csv("faulty.csv")
    listed = json.loads(invoke("inspect", "faulty.csv", "--json").stdout)["suspects"]
    assert {each["first"] for each in listed} == set(dry_days.strftime("%Y-%m-%d"))
    assert f"{dry_days[0]:%Y-%m-%d}" in invoke("inspect", "faulty.csv").stdout
    assert (
        "14 readings of 'flow' look like faults" in forecast(frame, trials=1).summary["warnings"][0]
    )


def test_a_released_folder_checks_readings_by_its_stored_record():
    shutil.copytree(ROOT / "tests/stored/format-2", ".", dirs_exist_ok=True)
    frame = pd.read_csv("record.csv", index_col=0, parse_dates=True)
    assert not hydrotune.predict("refitted", frame, weather="weather.csv")["flags"][0]
    frame.iloc[-1, 0] *= 100
    assert "spike:" in hydrotune.predict("refitted", frame, weather="weather.csv")["flags"][0]


def test_leads_may_be_ranges():
    def leads(value):
        return load("river", {"leads": value}).experiment.leads

    assert leads("1-24") == list(range(1, 25))
    assert leads(["1-3", 6]) == leads("1-3, 6") == [1, 2, 3, 6]
    for wrong in ("3-1", "1-100000", "1-3, 2"):
        with pytest.raises(hydrotune.InputError, match="leads"):
            leads(wrong)
