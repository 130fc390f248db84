import numpy as np
from mlflow import MlflowClient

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
