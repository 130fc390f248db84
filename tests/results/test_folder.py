"""Whatever is shown of a search comes from its folder, in any state."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import hydrotune
from hydrotune.experiment import definitions, schema
from hydrotune.forecasting.models.linear import LinearModel
from hydrotune.forecasting.storage import load_model
from hydrotune.running import runner
from processes import driver
from support import (
    PLANE,
    ROOT,
    assert_reproduces,
    catchment,
    forecast,
    invoke,
    mlflow_runs,
    tune,
    wait_for,
    write,
)


def status(out):
    result = invoke("status", out, "--json")
    return json.loads(result.stdout) if result.exit_code == 0 else {}


def brief(out):
    return [status(out).get(key) for key in ("state", "finished", "trials")]


@pytest.mark.system
def test_the_report_is_made_again_from_a_copy_of_the_folder():
    out = forecast(catchment(), leads=[1, 2], trials=16, report=True).out
    shutil.copytree(out, "copy", ignore=shutil.ignore_patterns("report.html", "plots", "*.csv"))
    assert invoke("report", "copy").exit_code == 0
    assert Path("copy/report.html").read_bytes() == (out / "report.html").read_bytes()
    assert brief("copy") == ["finished", 32, 32]


def test_status_and_report_while_running_and_after_a_kill():
    write(
        "f.py",
        """
        import itertools, time
        calls = itertools.count()
        def loss(params):
            time.sleep(600 * (next(calls) == 5))
            return params["x"]
        """,
    )
    write("e.yaml", "{objective: 'f.py:loss', trials: 9, space: {x: {low: 0, high: 1}}}")
    with driver("run", "e.yaml", "--workers", 0, "--out", "o"):
        wait_for(lambda: brief("o") == ["running", 5, 9])
        assert invoke("report", "o").exit_code == 0
        assert "5 of 9 trials are finished" in Path("o/report.html").read_text()
    assert brief("o") == ["stopped", 5, 9]
    assert "stopped: 5 of 9" in invoke("status", "o").stdout
    assert "has no summary.json" in invoke("status", ".").stderr


def test_a_search_that_has_ended_is_usable_before_the_others(monkeypatch, store):
    class InterruptedAfterFirstSearch(runner.Driver):
        def __init__(self, searches, executor, store, *options):
            store.open_search(searches[1])
            super().__init__(searches[:1], executor, store, *options)

        def close(self):
            raise KeyboardInterrupt

    monkeypatch.setattr(runner, "Driver", InterruptedAfterFirstSearch)
    with pytest.raises(KeyboardInterrupt):
        forecast(catchment(), leads=[1, 2], out="o")
    assert [search["state"] for search in status("o")["searches"]] == ["finished", "stopped"]
    assert list(hydrotune.predict("o", catchment())["lead"]) == [1]
    assert (
        invoke("report", "o").exit_code
        == invoke("sync", "o", "--tracking-uri", store).exit_code
        == 0
    )
    assert "Hydrograph" in Path("o/report.html").read_text()
    parents = {run.info.status: run for run in mlflow_runs(store, "experiment")[0]}
    assert "test_nse" in parents["FINISHED"].data.metrics and "KILLED" in parents


def test_states_of_a_search_that_failed_or_ran_out_of_points():
    with pytest.raises(hydrotune.SearchFailed):
        tune(lambda params: 1 / 0, PLANE, trials=3, out="bad")
    assert brief("bad") == ["failed", 3, 3]
    assert brief(tune(len, {"k": {"choices": [1, 2]}}, searcher="grid").out) == ["finished", 2, 2]


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("name", ["out", "network", "results/function-427fee67"])
def test_a_folder_of_format_1_gives_what_it_can(name, killed):
    shutil.copytree(ROOT / "tests/stored/format-1" / name, "o")
    count = len(pd.read_csv("o/trials.csv"))
    if killed:
        Path("o/summary.json").unlink()
    assert brief("o") == ["stopped" if killed else "finished", count, count]
    assert invoke("report", "o").exit_code == 0
    assert ("Hydrograph" in Path("o/report.html").read_text()) == (not killed and "/" not in name)


@pytest.mark.parametrize("released", [False, True])
def test_a_folder_keeps_the_definitions_that_it_began_with(released, monkeypatch):
    shutil.copytree(ROOT / "tests/stored/format-1", ".", dirs_exist_ok=True)
    if not released:
        shutil.rmtree("results")
    options = {"workers": 0, "report": False}
    before = hydrotune.run("flow.yaml", trials=4, **options)
    assert before.out.name == "flow-050a4387"
    straight = hydrotune.run("flow.yaml", trials=14, out="straight", **options)

    spaces = {"ssa-linear": write("improved.yaml", "{model: knn, variables: {lags: 2}}")}
    spaces = definitions.shipped("space") | spaces
    shipped = {"space": spaces, "experiment": definitions.shipped("experiment")}
    monkeypatch.setattr(definitions, "shipped", shipped.get)
    monkeypatch.setattr(definitions, "ORDERED_PARALLELISM", 2)
    monkeypatch.setattr(
        schema.Experiment.model_fields["split"], "default", schema.SplitSpec(test=0.1)
    )
    for out in (None, before.out):
        after = hydrotune.run("flow.yaml", trials=14, out=out, **options)
        assert after.out == before.out
        assert list(after.trials["value"]) == pytest.approx(list(straight.trials["value"]))
    new = hydrotune.run("flow.yaml", trials=1, seed=1, **options)
    assert new.best_params["model"] == "knn"
    assert json.loads((new.out / "settings.json").read_text())["settings"]["split"]["test"] == 0.1


def test_renaming_an_attribute_leaves_stored_models_whole(monkeypatch):
    result = forecast(catchment(), trials=1)
    monkeypatch.setattr(LinearModel, "STORED", LinearModel.STORED | {"coef": "slopes_"})
    monkeypatch.setattr(LinearModel, "_predict", lambda self, X: X @ self.slopes_ + self.intercept_)
    model = load_model(result.out / "models/search-1.npz").members[0].predictors["flow"].model
    assert not hasattr(model, "coef_")
    assert_reproduces(
        result.predictions, hydrotune.predict(result.out, catchment(), every_origin=True)
    )


def test_deleted_definitions_are_restored_and_the_intervals_stay(warned):
    before = forecast(catchment(), out="o").predictions
    Path("o/definitions.json").unlink()
    pd.testing.assert_frame_equal(forecast(catchment(), out="o").predictions, before)
    assert "definitions.json was missing" in warned()
    assert Path("o/definitions.json").exists()


@pytest.mark.parametrize("leads", [[1], [1, 2]], ids=str)
def test_repeating_the_command_rewrites_what_is_damaged(leads):
    before = forecast(catchment(), leads=leads, trials=2, out="o").predictions
    own_files = [Path("o/models/search-1.npz"), *Path("o/searches/1").iterdir()]
    assert len(own_files) >= 4
    for file in own_files:
        whole = file.read_bytes()
        file.write_bytes(whole[: len(whole) // 2])
    assert "Repeat" in invoke("report", "o").stderr
    for round_of_damage in range(2):
        if round_of_damage:  # now result.json is whole, and says that the search has ended
            Path("o/models/search-1.npz").write_bytes(b"PK")
        pd.testing.assert_frame_equal(
            forecast(catchment(), leads=leads, trials=2, out="o").predictions, before
        )
        assert_reproduces(before, hydrotune.predict("o", catchment(), every_origin=True))


def test_trials_without_their_settings_are_not_adopted():
    tune(len, PLANE, trials=2, out="o")
    Path("o/settings.json").unlink()
    with pytest.raises(hydrotune.InputError, match=r"has trials but no settings\.json"):
        tune(len, PLANE, trials=2, out="o", seed=1)
