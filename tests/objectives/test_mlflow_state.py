"""A trial's MLflow calls are kept apart from the program's, whatever MLflow's private names are."""

import os
import sys
import types

import mlflow
import pytest

from hydrotune.objectives.function import mlflow_capture

pytestmark = pytest.mark.system

FLUENT = "mlflow.tracking.fluent"
SERVICE = "mlflow.tracking._tracking_service.utils"


def remove_name(monkeypatch, module_name, name):
    """Make a module lack a name, as after a renaming. MLflow's functions keep their globals."""
    module = types.ModuleType(module_name)
    vars(module).update(vars(sys.modules[module_name]))
    delattr(module, name)
    monkeypatch.setitem(sys.modules, module_name, module)


@pytest.fixture
def experiment_id(store, monkeypatch):
    """Give the program a store and an active experiment, for this test alone."""
    monkeypatch.setattr(sys.modules[FLUENT], "_active_experiment_id", None)
    monkeypatch.setattr(sys.modules[SERVICE], "_tracking_uri", None)
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", "0")
    mlflow.set_tracking_uri(store)
    return mlflow.set_experiment("the program's").experiment_id


@pytest.mark.parametrize(
    "removed",
    [
        None,
        (FLUENT, "_active_run_stack"),
        (FLUENT, "_active_experiment_id"),
        (SERVICE, "_tracking_uri"),
    ],
)
def test_trials_and_the_program_each_keep_what_they_log(removed, experiment_id, store, monkeypatch):
    if removed:
        remove_name(monkeypatch, *removed)
    client = mlflow.MlflowClient(store)
    with mlflow.start_run() as outer, mlflow.start_run(nested=True) as inner:
        for number in range(2):
            with mlflow_capture.capturing_logs() as logged:
                assert mlflow.active_run() is None
                if number == 0:
                    mlflow.set_experiment("the trial's")
                mlflow.log_param("trial", number)
                mlflow.log_text("hello", "note.txt")
                assert logged.artifacts()["note.txt"].read_bytes() == b"hello"
            assert logged.reported.mlflow_values == {"params": {"trial": str(number)}}
        mlflow.log_param("program", 1)
        assert client.get_run(outer.info.run_id).info.status == "RUNNING"
    with mlflow.start_run() as later:
        pass
    runs = client.search_runs([experiment_id, "0"])
    assert {run.info.run_id: run.data.params for run in runs} == {
        outer.info.run_id: {},
        inner.info.run_id: {"program": "1"},
        later.info.run_id: {},
    }
    assert {(run.info.experiment_id, run.info.status) for run in runs} == {
        (experiment_id, "FINISHED")
    }


def test_a_trials_experiment_is_not_left_in_the_environment(monkeypatch):
    monkeypatch.delenv("MLFLOW_EXPERIMENT_ID", raising=False)
    with mlflow_capture.capturing_logs():
        mlflow.set_experiment("the trial's")
    assert "MLFLOW_EXPERIMENT_ID" not in os.environ
