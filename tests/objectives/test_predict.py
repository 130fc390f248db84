"""`predict` reproduces a search's forecasts from its stored models, and refuses unfit data."""

import io
import pickle

import mlflow
import numpy as np
import pandas as pd
import pytest
from mlflow.models import Model

import hydrotune
from hydrotune.forecasting.models import MODELS
from support import (
    BOUNDS,
    assert_reproduces,
    catchment,
    forecast,
    hydrotune_command,
    invoke,
    mlflow_runs,
)


def test_a_fresh_process_reproduces_predictions_csv_from_a_longer_record():
    frame = catchment(1200)
    frame.iloc[700, 1] = np.nan
    frame.to_csv("r.csv")
    result = forecast(frame.iloc[100:], space="auto", trials=10, leads=[1, 3])
    done = hydrotune_command("predict", result.out, "--data", "r.csv", "--every-origin")
    assert_reproduces(
        pd.read_csv(result.out / "predictions.csv"), pd.read_csv(io.StringIO(done.stdout))
    )


@pytest.mark.parametrize("model", MODELS)
def test_every_model_is_stored_whole_and_loads_without_pickle(model, monkeypatch):
    frame = catchment(300, "MS")
    space = {"extends": "ssa-linear", "model": model, "season": True, "strategy": "recursive"}
    result = forecast(frame, space=space, trials=1, leads=2)
    stored = result.predictions
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.delattr(pickle, name)
    assert_reproduces(stored, hydrotune.predict(result.out, frame, every_origin=True))


def test_the_next_values_come_from_the_end_of_the_record():
    frame = catchment()
    result = forecast(frame, leads=[1, 2])
    recent = frame.iloc[450:550].rename(columns=str.upper)[["RAIN", "FLOW"]]
    following = hydrotune.predict(result.out, recent)
    assert list(following["time"]) == list(frame.index[550:552])
    assert_reproduces(following, result.predictions)


def test_a_monthly_model_takes_daily_observations():
    frame = catchment(4000)[["rain"]]
    result = forecast(frame, space={"variables": {"lags": 2}}, set={"data.resample": "month"})
    assert list(hydrotune.predict(result.out, frame[:"1969-03-10"])["time"]) == [
        pd.Timestamp("1969-03-01")
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.tail(3), "has 3 steps, and the model needs the last 6"),
        (lambda f: f.drop(f.index[-3]), "is missing at 1961-08-20"),
        (lambda f: f.assign(rain=f["rain"].iloc[:-1]), "'rain' is missing at 1961-08-22"),
        (lambda f: f.iloc[:-2].reindex(f.index), "ends in a gap"),
        (lambda f: catchment(step="h"), "steps of one hour, and the model takes steps of one day"),
        (lambda f: f[["flow"]], "unknown column 'rain'"),
    ],
)
def test_unfit_observations_get_a_message(change, message):
    out = forecast(catchment(), space={"variables": {"lags": 6}}, set={"data.gaps": "drop"}).out
    change(catchment()).to_csv("new.csv")
    result = invoke("predict", out, "--data", "new.csv")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "new.csv" in result.stderr and message in result.stderr


def test_a_hindcast_a_damaged_model_and_no_model_are_refused():
    with pytest.raises(hydrotune.InputError, match=r"hindcast.*future data"):
        hydrotune.predict(forecast(catchment(), protocol="hindcast").out, catchment())
    out = forecast(catchment()).out
    np.savez(out / "models/search-1.npz", json=np.array([print], dtype=object))
    with pytest.raises(hydrotune.InputError, match="damaged"):
        hydrotune.predict(out, catchment())
    with pytest.raises(hydrotune.InputError, match=r"no summary\.json"):
        hydrotune.predict(".", catchment())


def test_among_variants_the_best_on_validation_forecasts():
    result = forecast(catchment(), variants={"blind": {"inputs": []}, "with rain": {}})
    for variant, used in ((None, "with rain"), ("blind", "blind")):
        again = hydrotune.predict(result.out, catchment(), every_origin=True, variant=variant)
        assert_reproduces(result.predictions[result.predictions["variant"] == used], again)


def test_the_winner_loads_from_mlflow_and_can_be_registered(store, monkeypatch):
    frame = catchment()
    result = forecast(frame, tracking_uri=store, report=True)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    [parent], _ = mlflow_runs(store, "experiment")
    client = mlflow.MlflowClient(store, store)
    assert "report.html" in [a.path for a in client.list_artifacts(parent.info.run_id)]
    assert "plots/hydrograph.png" in [
        a.path for a in client.list_artifacts(parent.info.run_id, "plots")
    ]

    version = mlflow.register_model(f"runs:/{parent.info.run_id}/model", "river").version
    local = mlflow.artifacts.download_artifacts(f"models:/river/{version}")
    model = mlflow.pyfunc.load_model(local)
    assert model.metadata.signature.inputs.input_names() == ["time", "flow", "rain"]
    answer = model.predict(Model.load(local).load_input_example(local))
    assert np.allclose(answer[BOUNDS], result.predictions[BOUNDS].tail(1))
    whole = frame.reset_index(names="time").astype({"time": str})
    every = model.predict(whole, {"every_origin": True}).astype({"time": "datetime64[s]"})
    assert_reproduces(result.predictions, every)


def test_a_short_file_is_read_as_the_long_one_was():
    frame = catchment() * [200, 1]
    frame.iloc[[50, 592], 0] = 9999.9
    frame.assign(site="A").to_csv("r.csv", date_format="%d/%m/%Y")
    options = {"data": "r.csv", "select": "site=A", "space": {"variables": {"lags": 2}}}
    options["set"] = {"data.gaps": "drop"}
    out = hydrotune.run("quickstart", trials=1, workers=0, report=False, **options).out
    short = frame["1961-08-05":"1961-08-09"]
    both = pd.concat([short.assign(site="A"), (short / 2).assign(site="B")])
    both.to_csv("new.csv", date_format="%d/%m/%Y")
    assert hydrotune.predict(out, "new.csv").equals(hydrotune.predict(out, short))
    with pytest.raises(hydrotune.InputError, match="'flow' is missing at 1961-08-15"):
        hydrotune.predict(out, frame["1961-08-13":"1961-08-15"])


def test_another_unit_is_warned_of_and_a_record_flood_is_not(warned):
    frame = catchment(1200)
    out = forecast(frame, leads=[1, 2]).out
    recent, flood = frame.tail(30), frame.tail(30).copy()
    flood.iloc[-3:] = [share * frame.max() for share in (1.6, 1.8, 2)]
    for ordinary in (frame, recent, flood):
        hydrotune.predict(out, ordinary)
    assert warned() == ""
    assert len(hydrotune.predict(out, recent * [35.3, 1])) == 2
    [warning] = warned().splitlines()
    assert "'flow' is unlike the training data" in warning
