import sqlite3
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import mlflow
import numpy as np
import pytest
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

import hydrotune
from hydrotune.compat.mlflow_store import create_database, run_tables, schema_migrations
from hydrotune.tracking.finished_runs import RunContent, write_runs
from hydrotune.tracking.store import sqlite_path
from support import PLANE, bowl, catchment, forecast, invoke, mlflow_runs, tune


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


@pytest.mark.system
def test_each_winner_has_a_model_that_is_never_rewritten(store, monkeypatch):
    def answer(uri):
        recent = catchment().reset_index(names="time").astype({"time": str})
        return mlflow.pyfunc.load_model(uri).predict(recent)["predicted"].item()

    def winner(trials):
        result = forecast(catchment(), trials=trials)
        [search] = result.summary["searches"]
        latest = f"runs:/{search['mlflow_run_id']}/model"
        mlflow.register_model(latest, "river")
        expected = hydrotune.predict(result.out, catchment())["predicted"].item()
        assert answer(latest) == expected
        return search["model_uri"], expected

    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    (first, before), (second, after), (again, _) = winner(1), winner(15), winner(15)
    assert before != after and first != second == again
    assert [answer(first), answer("models:/river/1"), answer("models:/river/2")] == [
        before,
        before,
        after,
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("UPDATE alembic_version SET version_num = '451aebb31d03'", "older MLflow.*db upgrade"),
        ("UPDATE alembic_version SET version_num = 'future'", "newer MLflow.*upgrade MLflow"),
        ("DROP TABLE runs", "not MLflow's"),
    ],
)
def test_a_database_of_another_version_is_left_as_it_is(store, change, message):
    with closing(sqlite3.connect(sqlite_path(store))) as database:
        database.executescript(f"DROP TABLE logged_model_tags; {change}")
    before = sqlite_path(store).read_bytes()
    with pytest.raises(hydrotune.InputError, match=message):
        tune(bowl, PLANE, trials=1, tracking_uri=store)
    assert "left as it is" in invoke("ui", "--tracking-uri", store).stderr
    assert sqlite_path(store).read_bytes() == before


@pytest.mark.system
def test_deleted_runs_are_not_doubled(store):
    out = tune(bowl, PLANE, trials=4, tracking_uri=store).out
    client, ([parent], children) = MlflowClient(store), mlflow_runs(store, "bowl")
    for run in (parent, children[0]):
        client.delete_run(run.info.run_id)
    assert "2 of this search's runs" in invoke("sync", out, "--tracking-uri", store).stderr
    assert [len(runs) for runs in mlflow_runs(store, "bowl")] == [1, 4]

    client._tracking_client.store._hard_delete_run(parent.info.run_id)  # as `mlflow gc` does
    assert invoke("sync", out, "--tracking-uri", store).exit_code == 0
    [parent], children = mlflow_runs(store, "bowl")
    assert [run.data.tags["mlflow.parentRunId"] for run in children] == [parent.info.run_id] * 4


@pytest.mark.system
def test_refused_files_leave_no_search_running_and_arrive_later(store, warned):
    Path("mlruns").touch()
    out = forecast(catchment(), trials=1, leads=[1, 2], tracking_uri=store).out
    assert "trials.csv could not be stored" in warned()
    parents, _ = mlflow_runs(store, "experiment")
    assert [run.info.status for run in parents] == ["FINISHED"] * 2
    Path("mlruns").unlink()
    assert invoke("sync", out, "--tracking-uri", store).exit_code == 0
    assert len(MlflowClient(store).search_logged_models([parents[0].info.experiment_id])) == 4
    assert (out / "summary.json").read_text().count("models:/m-") == 2


def test_users_names_and_errors_arrive_whole_in_a_store_with_workspaces(store, monkeypatch):
    def loss(params):
        if params["a/b"]:
            raise ValueError("nul \0 and \ud800")
        return {"val/loss": 1, "value": 2, "duration": 300, "../up": 4, "f1@k": 5}

    monkeypatch.setenv("MLFLOW_ENABLE_WORKSPACES", "true")
    options = {"metric": "val/loss", "searcher": "grid", "tracking_uri": store}
    tune(loss, {"a/b": {"choices": [0, 1]}}, **options)
    monkeypatch.delenv("MLFLOW_ENABLE_WORKSPACES")
    good, bad = sorted(mlflow_runs(store, "loss")[1], key=lambda run: run.data.params["a/b"])
    assert good.data.metrics.pop("duration") < 300
    assert good.data.metrics == {
        "value": 1,
        "val/loss": 1,
        "metrics_value": 2,
        "metrics_duration": 300,
        "_._up": 4,
        "f1_k": 5,
    }
    assert "nul \ufffd and \ufffd" in bad.data.tags["error"]


RUN = RunContent(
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


def test_runs_go_through_public_calls_if_mlflows_tables_have_moved(store, monkeypatch):
    client = MlflowClient(store)
    experiment = client.create_experiment("e")
    assert run_tables(client) is not None
    [in_bulk] = write_runs(client, experiment, [RUN])
    monkeypatch.setitem(sys.modules, "mlflow.store.tracking.dbmodels.models", None)
    assert run_tables(client) is None
    [by_public_calls] = write_runs(client, experiment, [RUN])
    assert rows_of(store, by_public_calls) == rows_of(store, in_bulk)


def test_a_moved_store_class_or_migrations_folder_gives_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mlflow.store.tracking.sqlalchemy_store", None)
    with pytest.raises(hydrotune.InputError, match=r"cannot create a database.*upgrade hydrotune"):
        create_database(tmp_path / "new.db", tmp_path)
    monkeypatch.setattr(mlflow, "__file__", str(tmp_path / "__init__.py"))
    with pytest.raises(hydrotune.InputError, match=r"cannot check the version.*upgrade hydrotune"):
        schema_migrations()


def test_a_batch_reaches_a_database_whole_or_not_at_all(store):
    client = MlflowClient(store)
    experiment = client.create_experiment("e")
    with pytest.raises(MlflowException):
        write_runs(client, experiment, [RUN, replace(RUN, params={"x": None})])
    assert not client.search_runs([experiment])
