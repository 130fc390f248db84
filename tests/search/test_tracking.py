import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from hydrotune.search.tracking.finished_runs import FinishedRun, write_runs
from hydrotune.search.tracking.store import sqlite_path
from support import PLANE, bowl, catchment, forecast, mlflow_runs, tune


def test_a_search_is_one_parent_with_a_child_for_each_trial(store):
    def picky(params):
        if params["x"] > 3:
            raise ValueError("too far")
        return bowl(params)

    options = {"name": "it's 100% `mine`", "tracking_uri": store}
    tune(picky, PLANE, trials=12, **options)
    result = tune(picky, PLANE, trials=20, **options)
    [parent], children = mlflow_runs(store, options["name"])
    trials = result.trials

    assert parent.info.run_id == result.summary["searches"][0]["mlflow_run_id"]
    assert parent.info.status == "FINISHED"
    assert float(parent.data.tags["best.x"]) == result.best_params["x"]
    assert parent.data.metrics["best_value"] == result.best_value
    assert {run.data.tags["mlflow.parentRunId"] for run in children} == {parent.info.run_id}
    assert [float(run.data.params["x"]) for run in children] == list(trials["params_x"])
    failed = [run for run in children if run.info.status == "FAILED"]
    assert len(failed) == (trials["state"] == "FAIL").sum() > 0
    assert "too far" in failed[0].data.tags["error"]

    curve = MlflowClient(store).get_metric_history(parent.info.run_id, "best_so_far")
    expected = trials["value"].cummin().ffill().dropna()
    assert sorted((point.step, point.value) for point in curve) == list(expected.items())


def test_only_the_parent_meets_the_test_period(store):
    frame = catchment().rename(columns={"flow": "Q (m³/s) @ weir", "rain": "Q [m³/s] @ weir"})
    result = forecast(frame, tracking_uri=store, protocol="hindcast", trials=3)
    [parent], children = mlflow_runs(store, "experiment")
    scores = result.summary["searches"][0]["scores"]
    assert np.isclose(parent.data.metrics["test_nse"], scores["model"]["test"]["nse"])
    assert "test_persistence_nse" in parent.data.metrics
    assert "trials.csv" in [a.path for a in MlflowClient(store).list_artifacts(parent.info.run_id)]
    for run in children:
        assert {"train_nse", "validation_nse", "duration"} <= set(run.data.metrics)
        assert not [key for key in run.data.metrics if key.startswith("test")]
        assert len(run.data.params) == 7  # both awkward names keep their own keys
        assert run.data.tags["uses_future_data"] == "True"
        assert run.data.tags["host"]


RUN = FinishedRun(
    "trial 0", "FAILED", 1000, 2500, {"error": "it's 100% ; --"}, {"x": "é", "y": ""}, {"a": -0.1}
)


def rows_of(store, run_id):
    """Every row of every table that mentions the run, with its id taken out."""
    with closing(sqlite3.connect(sqlite_path(store))) as database:
        lines = [line for line in database.iterdump() if run_id in line]
    return sorted(line.replace(run_id, "ID") for line in lines)


def test_bulk_writes_leave_the_rows_that_mlflows_own_calls_do(store):
    client = MlflowClient(store)
    experiment = client.create_experiment("e")
    begun = client.create_run(experiment, RUN.start, RUN.tags, RUN.name).info.run_id
    write_runs(client, experiment, [RUN, replace(RUN, run_id=begun)])
    [bulk] = {run.info.run_id for run in client.search_runs([experiment])} - {begun}
    assert rows_of(store, bulk) == rows_of(store, begun)
    assert len(rows_of(store, bulk)) == 7


def test_a_batch_reaches_a_database_whole_or_not_at_all(store):
    client = MlflowClient(store)
    experiment = client.create_experiment("e")
    with pytest.raises(MlflowException):
        write_runs(client, experiment, [RUN, replace(RUN, params={"x": None})])
    assert not client.search_runs([experiment])
