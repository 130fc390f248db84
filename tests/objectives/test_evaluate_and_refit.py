"""`evaluate` scores stored models on newer data, and `refit` fits them to a longer record."""

import json
import shutil
from pathlib import Path

import hydroeval
import numpy as np
import pandas as pd
import pytest

import hydrotune
from support import ROOT, catchment, forecast, invoke, issued, mlflow_runs

FRAME = catchment(1300)


def test_evaluate_scores_the_newer_steps_and_sees_a_changed_gauge():
    out = forecast(FRAME[:1000], leads=[1, 2], thresholds=12).out
    FRAME.to_csv("new.csv")
    first, second = json.loads(invoke("evaluate", out, "--data", "new.csv", "--json").stdout)
    made = hydrotune.predict(out, FRAME, every_origin=True).query("lead == 1").set_index("time")
    new = FRAME["flow"][1000:]
    assert (first["steps"], second["lead"], first["worse"]) == (300, 2, False)
    assert first["nse"] == pytest.approx(
        hydroeval.nse(made["predicted"][new.index].values, new.values)
    )
    assert first["persistence_nse"] == pytest.approx(
        hydroeval.nse(FRAME["flow"][999:-1].values, new.values)
    )
    assert 0.8 < first["coverage"] <= 1

    broken = FRAME.assign(rain=FRAME["rain"].mask(FRAME.index >= new.index[0], 0))
    assert hydrotune.evaluate(out, broken)["worse"].all()
    assert "not significantly worse" in invoke("evaluate", out, "--data", "new.csv").stdout
    with pytest.raises(hydrotune.InputError, match="0 steps after 1962-09-26"):
        hydrotune.evaluate(out, FRAME[:1000])


def test_refit_makes_a_new_model_of_the_same_configurations_and_claims_no_test(store):
    weather = issued(FRAME)
    keys = {"space": "auto", "trials": 4, "leads": 2, "quantiles": [0.1], "tracking_uri": store}
    old = forecast(FRAME[:800], weather=weather, **keys)
    model = (old.out / "models/search-1.npz").read_bytes()
    new = hydrotune.refit(old.out, FRAME[:1100], "new", weather=weather, tracking_uri=store)
    [then], [now] = old.summary["searches"], new.summary["searches"]
    assert (now["best_params"], now["ensemble"]) == (then["best_params"], then["ensemble"])
    assert now["model_uri"] not in (None, then["model_uri"])
    assert (old.out / "models/search-1.npz").read_bytes() == model
    assert "test" not in {key[:4] for key in now} and set(new.predictions["split"]) == {"train"}
    [run] = [
        r for r in mlflow_runs(store, "experiment")[0] if r.info.run_id == now["mlflow_run_id"]
    ]
    assert not [key for key in run.data.metrics if key.startswith("test")]

    before, after = (hydrotune.predict(out, FRAME, weather=weather) for out in (old.out, "new"))
    assert list(before) == list(after) and not before.equals(after)
    [scored] = hydrotune.evaluate("new", FRAME, weather=weather).to_dict("records")
    assert (scored["steps"], scored["worse"]) == (200, None) and scored["nse"] > 0.8
    assert "no test score" in Path(invoke("report", "new").stdout.strip()).read_text()
    assert hydrotune.refit("new", FRAME, "newer", weather=weather).best_params == old.best_params
    with pytest.raises(hydrotune.InputError, match="whole record"):
        hydrotune.refit(old.out, FRAME[-300:], "short", weather=weather)


def test_a_linear_refit_is_least_squares_on_the_whole_record():
    out = forecast(FRAME[:600], space={"variables": {"lags": 1}}, trials=1).out
    hydrotune.refit(out, FRAME, "new")
    design = np.column_stack([np.ones(len(FRAME)), FRAME])
    slopes = np.linalg.lstsq(design[:-1], FRAME["flow"][1:])[0]
    assert hydrotune.predict("new", FRAME)["predicted"].item() == pytest.approx(design[-1] @ slopes)


def test_a_folder_of_format_1_is_evaluated_and_refitted():
    shutil.copytree(ROOT / "tests/stored/format-1", ".", dirs_exist_ok=True)
    record = pd.read_csv("record.csv", index_col=0, parse_dates=True)
    times = pd.date_range(
        record.index[0], periods=3 * len(record), freq=pd.infer_freq(record.index)
    )
    longer = pd.concat([record] * 3).set_axis(times)
    assert hydrotune.evaluate("out", longer)["steps"].item() == 2 * len(record)
    hydrotune.refit("out", longer, "new")
    assert hydrotune.predict("new", longer)["origin"].item() == times[-1]


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    """A folder of flow, and one of a water level that follows the same flow."""
    folder = tmp_path_factory.mktemp("searched")
    level = FRAME.assign(flow=300 + np.sqrt(FRAME["flow"])).rename(columns={"flow": "level_m"})
    frames = {"flow": FRAME, "level_m": level}
    keys = {"trials": 1, "space": {"variables": {"lags": 2}}, "tracking_uri": "none"}
    return {
        name: (forecast(frame[:1000], out=folder / name, **keys).out, frame)
        for name, frame in frames.items()
    }


@pytest.mark.parametrize("first_row", [0, 1001], ids=["with the old years", "new years alone"])
def test_evaluate_sees_a_doubled_rating_and_a_shifted_datum(searched, first_row):
    for name, factor, offset in (("flow", 2, 0), ("level_m", 1, 0.5)):
        out, frame = searched[name]
        frame = frame[first_row:]
        [clean] = hydrotune.evaluate(out, frame).to_dict("records")
        assert (clean["worse"], clean["shifted"]) == (False, False)
        changed = frame.assign(**{name: factor * frame[name] + offset})
        [row] = hydrotune.evaluate(out, changed).to_dict("records")
        assert row["worse"] and row["verdict"].startswith("The readings have shifted")
        assert row["shift"] == pytest.approx(offset or factor, rel=0.15)


def test_evaluate_prints_the_bias_and_fails_only_if_asked_to(searched):
    out, _ = searched["flow"]
    FRAME.to_csv("clean.csv")
    doubled = FRAME.assign(flow=2 * FRAME["flow"])
    doubled.to_csv("doubled.csv")
    made = hydrotune.predict(out, doubled, every_origin=True).set_index("time")["predicted"]
    bias = (made - doubled["flow"])[FRAME.index[1000:]].mean()
    assert hydrotune.evaluate(out, doubled)["bias"].item() == pytest.approx(bias)
    shown = invoke("evaluate", out, "--data", "doubled.csv")
    assert shown.exit_code == 0 and f"{bias:.3f}" in shown.stdout
    assert invoke("evaluate", out, "--data", "doubled.csv", "--fail-if-worse").exit_code == 3
    assert invoke("evaluate", out, "--data", "clean.csv", "--fail-if-worse").exit_code == 0
