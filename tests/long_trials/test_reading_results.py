"""What Optuna's tools, `hydrotune.load` and the progress display make of a search."""

import json
import time
from pathlib import Path

import optuna
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hydrotune
from hydrotune.results.status import RunningTrial
from hydrotune.running import progress_display
from hydrotune.search.thinning import thinned
from support import ROOT, catchment, forecast, tune
from training import optuna_study

LINE = {"x": {"low": -1.0, "high": 1.0}}


def constrained(trial):
    x = trial.suggest_float("x", -1, 1)
    trial.set_constraint("positive", -x)
    trial.set_user_attr("outcome", "mine")
    trial.set_user_attr("params", [x])
    time.sleep(0.02)
    for step in range(3):
        trial.report(x + 1 / (1 + step), step)
        if trial.should_prune():
            raise optuna.TrialPruned
    if trial.number % 2:
        trial.checkpoint()  # so that its reports arrive while it runs
    return x


def test_optuna_reads_from_the_journal_what_hydrotune_has():
    result = tune(constrained, None, trials=24, pruner="median", searcher="random", out="o")
    study = optuna_study()
    assert study.best_trial.number == result.best_trial != result.trials["value"].idxmin()
    assert study.user_attrs == {} and study.metric_names == ["value"]
    assert {trial.state.name for trial in study.trials} == {"COMPLETE", "PRUNED"}
    for theirs, ours in zip(study.trials, result.study.trials, strict=True):
        assert theirs.user_attrs == {"outcome": "mine", "params": [ours.params["x"]]}
        for field in ("state", "values", "params", "intermediate_values", "constraints"):
            assert getattr(theirs, field) == getattr(ours, field)
    seconds = [trial.duration.total_seconds() for trial in study.trials]
    assert seconds == pytest.approx(list(result.trials["duration"]), abs=0.02)


def test_optunas_dashboard_shows_the_curves_and_the_users_attributes():
    from wsgiref.util import setup_testing_defaults

    import optuna_dashboard

    result = tune(constrained, None, trials=8, searcher="random", out="o")
    request = {"PATH_INFO": "/api/studies/0"}
    setup_testing_defaults(request)
    application = optuna_dashboard.wsgi(optuna_study()._storage)
    shown = json.loads(b"".join(application(request, lambda *_: None)))
    assert [trial["values"] for trial in shown["trials"]] == [[v] for v in result.trials["value"]]
    assert {len(trial["intermediate_values"]) for trial in shown["trials"]} == {3}
    assert shown["has_intermediate_values"] and shown["user_attrs"] == []
    assert {each["key"] for each in shown["union_user_attrs"]} == {"outcome", "params"}


@given(st.integers(0, 20_000), st.integers(0, 20_000))
def test_a_curve_is_thinned_alike_whole_or_as_it_grows(length, split):
    curve, split = range(length), min(split, length)
    whole = list(thinned(curve))
    assert [*thinned(curve[:split]), *thinned(curve, split)] == whole
    assert whole[:1000] == list(curve[:1000]) and len(whole) <= 1450


class NotingPruner(optuna.pruners.BasePruner):
    def prune(self, study, trial):
        print(trial.last_step)
        return False


def test_a_very_long_curve_is_stored_once_and_shown_and_pruned_sparsely():
    def objective(params, trial):
        for step in range(100_000):
            trial.report(step / 7, step)
            trial.should_prune()
            if step == 60_000:
                trial.checkpoint()
        return 0

    result = tune(objective, LINE, trials=1, out="o", pruner=NotingPruner())
    assert result.study.trials[0].intermediate_values == {n: n / 7 for n in range(100_000)}
    journal = Path("o/journal.log").read_bytes()
    assert journal.count(b"\n") < 2000 and len(journal) < 3_000_000
    assert max(optuna_study().trials[0].intermediate_values) == 99_999
    asked = list(map(int, Path("o/trials/search-1/0/output.txt").read_text().split()))
    assert asked[:1000] == list(range(1000)) and len(asked) < 2000 and asked[-1] > 99_000


def test_load_gives_what_run_gave_and_writes_nothing():
    ran = forecast(catchment(), leads=[1, 2], out="o")
    files = {file: file.read_bytes() for file in Path("o").rglob("*") if file.is_file()}
    loaded = hydrotune.load("o")
    assert loaded.summary == json.loads(Path("o/summary.json").read_text())
    for name in ("trials", "scores", "predictions"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(ran, name))
    assert (loaded.best_trial, loaded.best_folder, loaded.best_run_id) == (
        ran.best_trial,
        None,
        None,
    )
    assert {file: file.read_bytes() for file in Path("o").rglob("*") if file.is_file()} == files
    with pytest.raises(hydrotune.InputError, match="not in MLflow"):
        loaded.register_model("river")
    with pytest.raises(hydrotune.InputError, match="Give the output folder"):
        hydrotune.load("nowhere")


@pytest.mark.parametrize(
    "folder", ["format-1/out", "format-2/results/pruned-e68365c0", "format-2/network"]
)
def test_load_opens_the_folders_of_earlier_releases(folder):
    folder = ROOT / "tests/stored" / folder
    loaded = hydrotune.load(folder)
    stored = pd.read_csv(folder / "trials.csv")
    assert list(loaded.trials["value"]) == pytest.approx(list(stored["value"]), nan_ok=True)
    assert loaded.study.best_trial.number == loaded.best_trial and loaded.study.user_attrs == {}
    if (folder / "predictions.csv").exists():
        assert len(loaded.predictions) == len(pd.read_csv(folder / "predictions.csv"))


def test_a_log_lists_the_running_trials_now_and_then(capsys, monkeypatch):
    monkeypatch.setattr(progress_display, "_SECONDS_TO_FIRST_LIST", 0)
    display = progress_display.ProgressDisplay()
    trials = [
        RunningTrial(n, {"rate": 0.5, "\x1b": "[b]"}, 8, 0.25, 3725, "h", 1, 0) for n in range(9)
    ]
    for _ in range(2):
        display.show_running(lambda: trials, several_searches=False)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "  trial 0: 1:02:05, step 8, value 0.250  rate=0.500 ?=[b]"
    assert lines[8:] == ["  and 1 more running trials"]
