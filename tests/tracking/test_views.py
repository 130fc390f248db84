"""What MLflow is told so that it opens on the answer. tests/system looks at the pages."""

import json
import subprocess

import pytest
from mlflow import MlflowClient

from hydrotune.tracking.views import latest_link
from support import PLANE, bowl, catchment, forecast, mlflow_runs, tune, write

VIEW = "mlflow.sharedViewState.hydrotune-"


def test_views_grow_with_the_experiment_until_a_user_edits_them(store):
    def state(name):
        return json.loads(
            json.loads(client.get_experiment(experiment_id).tags[VIEW + name])["state"]
        )

    options, client = {"name": "n", "trials": 4, "tracking_uri": store}, MlflowClient(store)
    first = tune(bowl, PLANE, **options).summary["mlflow"]
    experiment_id = first["experiment_id"]
    edited = client.get_experiment(experiment_id).tags[VIEW + "trials"].replace("Trials", "Mine")
    client.set_experiment_tag(experiment_id, VIEW + "trials", edited)
    tune(bowl, PLANE, **options | {"name": "newer"})
    tune(lambda p: 1, {f"{'long' * 10}{n}": PLANE["x"] for n in range(80)}, **options)

    assert client.get_experiment(experiment_id).tags[VIEW + "trials"] == edited
    assert f"tags.`best.{'long' * 10}0`" in state("searches")["selectedColumns"]
    assert len(client.search_runs([experiment_id], state("searches")["searchFilter"])) == 2
    assert len(client.search_runs([experiment_id], state("trials")["searchFilter"])) == 8
    assert latest_link(client) == first["views"]["searches"]


@pytest.mark.system
def test_a_run_explains_itself_and_keeps_a_users_description(store):
    write("e.txt", "")
    for command in (["init"], ["add", "e.txt"], ["commit", "-m", "first"]):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        subprocess.run(["git", *identity, *command], check=True, capture_output=True)
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], text=True).strip()
    frame = catchment().rename(columns={"flow": "![x](y)"})
    forecast(frame, trials=2, tracking_uri=store)
    [run], _ = mlflow_runs(store, "experiment")
    tags, [used] = run.data.tags, run.inputs.dataset_inputs
    assert (tags["mlflow.source.git.commit"], tags["progress"]) == (commit, "2/2")
    assert json.loads(used.dataset.profile)["num_rows"] == 600
    verdict, command = tags["mlflow.note.content"].split("\n\n")
    assert r"\!\[x\](y)" in verdict and "test NSE" in verdict
    assert "best_value scores trial" in verdict and "validation_nse the final model" in verdict
    assert command.startswith("    hydrotune.run(")

    MlflowClient(store).set_tag(run.info.run_id, "mlflow.note.content", "mine")
    forecast(frame, trials=3, tracking_uri=store)
    forecast(frame * 2, trials=1, tracking_uri=store)
    forecast(frame, trials=1, tracking_uri=store, set={"space.variables.lags.high": 3})
    runs = mlflow_runs(store, "experiment")[0]
    assert len({run.info.run_name for run in runs}) == 3
    assert [run.data.tags["mlflow.note.content"] for run in runs].count("mine") == 1
