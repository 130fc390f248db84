"""A logged model answers behind `mlflow models serve`."""

import json
import os
import sys
import urllib.request
from pathlib import Path

import pytest
from mlflow import MlflowClient

from processes import Family, answers
from support import catchment, forecast, free_port, mlflow_runs, wait_for

pytestmark = pytest.mark.system


def test_the_model_answers_through_mlflow_models_serve(store, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    frame = catchment()
    result = forecast(frame, tracking_uri=store)
    [parent], _ = mlflow_runs(store, "experiment")
    run, port = parent.info.run_id, free_port()
    needs = Path(
        MlflowClient(store).download_artifacts(run, "model/requirements.txt", ".")
    ).read_text()
    assert "scikit-learn==" in needs and "hydrotune" not in needs
    serve = [
        "mlflow",
        "models",
        "serve",
        "-m",
        f"runs:/{run}/model",
        "--env-manager",
        "local",
        "-p",
        port,
    ]
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    with Family(["env", *serve], {"MLFLOW_TRACKING_URI": store, "PATH": path}):
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/ping"))
        recent = frame.iloc[-40:-1].reset_index(names="time").astype({"time": str})
        body = json.dumps({"dataframe_records": recent.to_dict("records")}).encode()
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/invocations", body, {"Content-Type": "application/json"}
        )
        [answer] = json.load(urllib.request.urlopen(request))["predictions"]
    assert (answer["time"], answer["flags"]) == ("1961-08-22", "")
    assert answer["predicted"] == pytest.approx(result.predictions["predicted"].iloc[-1])
