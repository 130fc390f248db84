"""What tells searches, trials and models apart in MLflow. tests/system looks at the pages."""

import json
import re
from pathlib import Path
from urllib.parse import parse_qs

import mlflow
import pytest
from mirroring import send
from mlflow import MlflowClient

import hydrotune
from hydrotune.tracking import views
from support import PLANE, bowl, catchment, forecast, invoke, mlflow_runs, tune

VIEW = "mlflow.sharedViewState.hydrotune-"


def view_state(store, run, key):
    text = MlflowClient(store).get_experiment(run.info.experiment_id).tags[VIEW + key]
    assert len(text) <= 5000
    return json.loads(json.loads(text)["state"])


def links_of(run):
    return dict(re.findall(r"\[([\w ]+)\]\((#\S+)\)", run.data.tags["mlflow.note.content"]))


def test_the_chart_of_all_trials_allows_for_the_searches_of_other_commands(store):
    for own in ("y", "z"):
        space = {"x": PLANE["x"], own: PLANE["y"]}
        tune(lambda p: p["x"], space, name="n", trials=4, tracking_uri=store)
    [latest, _], _ = mlflow_runs(store, "n")
    charts = view_state(store, latest, "trials")["compareRunCharts"]
    assert charts[0]["selectedParams"] == ["x"]
    assert sorted(chart["selectedParams"] for chart in charts[1:]) == [["y", "x"], ["z", "x"]]
    [own_chart] = view_state(store, latest, f"trials-{latest.info.run_id}")["compareRunCharts"]
    assert sorted(own_chart["selectedParams"]) == ["x", "z"]


def test_a_view_fits_its_tag_even_if_every_character_is_escaped(store):
    space = {f"{'水' * 50}{n}": PLANE["x"] for n in range(20)}
    run_id = send(store, tune(lambda p: sum(p.values()), space, trials=3).out)
    state = view_state(store, MlflowClient(store).get_run(run_id), f"trials-{run_id}")
    assert state["selectedColumns"][:2] == ["metrics.`value`", "tags.`state`"]


def test_an_edited_view_of_a_searchs_trials_is_kept(store):
    client = MlflowClient(store)
    run = client.get_run(send(store, tune(bowl, PLANE, trials=3).out))
    experiment_id, tag = run.info.experiment_id, f"{VIEW}trials-{run.info.run_id}"
    edited = client.get_experiment(experiment_id).tags[tag].replace("SHOW_ALL", "HIDE_ALL")
    client.set_experiment_tag(experiment_id, tag, edited)
    send(store, tune(bowl, PLANE, trials=5).out)
    assert client.get_experiment(experiment_id).tags[tag] == edited


def test_a_search_links_to_its_trials_by_a_filter_if_there_are_too_many_views(store, monkeypatch):
    monkeypatch.setattr(views, "_MAX_VIEWS", 0)
    client = MlflowClient(store)
    send(store, tune(bowl, PLANE, trials=2, seed=1).out)
    result = tune(bowl, PLANE, trials=3)
    run = client.get_run(send(store, result.out))
    links = links_of(run)
    query = parse_qs(links["Trials of this search"].partition("?")[2])
    trials = client.search_runs(
        [run.info.experiment_id], query["searchFilter"][0], order_by=query["orderByKey"]
    )
    assert len(trials) == 3 and trials[0].info.run_id in links["Best trial"]


def test_a_searcher_keeps_its_colour_and_a_users_colour_stays(store):
    options = {"space": PLANE, "trials": 2, "workers": 0, "report": False, "tracking_uri": store}
    out = hydrotune.compare(bowl, ["ga"], seeds=2, **options).out
    hydrotune.compare(bowl, ["pso", "ga"], seeds=1, seed=5, **options)
    searches, trials = mlflow_runs(store, "bowl")
    pairs = {(run.data.tags["searcher"], run.data.tags["mlflow.runColor"]) for run in searches}
    assert len(pairs) == len({colour for _, colour in pairs}) == 3
    assert len({(t.data.tags["searcher"], t.data.tags["search_seed"]) for t in trials}) == 7

    oldest = searches[-1].info.run_id
    MlflowClient(store).set_tag(oldest, "mlflow.runColor", "#123456")
    assert invoke("sync", out, "--tracking-uri", store).exit_code == 0
    assert MlflowClient(store).get_run(oldest).data.tags["mlflow.runColor"] == "#123456"


def test_a_trials_own_tag_overrides_that_of_its_search(store):
    def objective(params):
        mlflow.set_tag("searcher", "mine")
        return params["x"]

    send(store, tune(objective, PLANE, name="n", trials=1).out)
    [search], [trial] = mlflow_runs(store, "n")
    assert (trial.data.tags["searcher"], trial.data.tags["search"]) == (
        "mine",
        search.info.run_name,
    )


def test_a_model_has_a_name_and_scores_and_is_still_the_runs_model(store, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    client = MlflowClient(store)
    out = forecast(catchment(), name="St. John's", trials=2, leads=[2], tracking_uri="none").out
    run = client.get_run(send(store, out))
    run_id, experiments = run.info.run_id, [run.info.experiment_id]
    copy, named = client.search_logged_models(experiments)
    assert (copy.name, named.name) == ("model", "St_ John_s, lead 2")
    assert named.params["lead"] == "2" and any(key.startswith("best.") for key in named.params)
    scores = {metric.key: metric.value for metric in named.metrics}
    assert scores["test_nse"] == run.data.metrics["test_nse"] and "best_value" not in scores
    assert len(client.get_metric_history(run_id, "test_nse")) == 1
    assert (
        copy.model_id in Path(client.download_artifacts(run_id, "model/MLmodel", ".")).read_text()
    )

    client.delete_logged_model(copy.model_id)  # as if the mirror had ended between the two
    send(store, out)
    send(store, out)
    assert [model.name for model in client.search_logged_models(experiments)] == [
        "model",
        named.name,
    ]


def test_compare_ignores_a_shipped_patience_but_refuses_the_users():
    command = ["compare", "reservoir", "--searchers", "ga", "--seeds", 1, "--trials", 2]
    command += ["--workers", 0, "--set", "report=false"]
    done = invoke(*command)
    assert done.exit_code == 0 and done.output.count("`patience` of reservoir is ignored") == 1
    with pytest.raises(hydrotune.InputError, match="Drop `patience`"):
        hydrotune.compare("reservoir", ["ga"], seeds=1, workers=0, patience=60)


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
@pytest.mark.parametrize("scale", [1e-7, -1e25, 0])
def test_the_charts_get_the_best_trials_when_they_exceed_a_page(
    store, monkeypatch, direction, scale
):
    monkeypatch.setattr(views, "MAX_CHART_TRIALS", 8)
    keys = {"searcher": "random", "trials": 30, "direction": direction, "tracking_uri": "none"}
    result = tune(lambda p: scale * p["x"], PLANE, name="n", **keys)
    send(store, result.out)
    [search], _ = mlflow_runs(store, "n")
    runs = views._best_trials(MlflowClient(store), search.info.experiment_id, direction)
    best_first = sorted(result.trials["value"], reverse=direction == "maximize")
    assert 4 <= len(runs) <= 8
    assert [run.data.metrics["value"] for run in runs] == pytest.approx(
        best_first[: len(runs)], abs=0
    )
