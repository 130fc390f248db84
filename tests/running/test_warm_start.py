import shutil
from pathlib import Path

import pandas as pd
import pytest

import hydrotune
from support import (
    MIXED,
    PLANE,
    ROOT,
    bowl,
    catchment,
    forecast,
    mixed_loss,
    mlflow_runs,
    tune,
    write,
)

OPTIONS = {"workers": 0, "report": False}


def copied(result):
    return result.trials[result.trials["host"] == "warm_start"]


@pytest.mark.parametrize("searcher", ["tpe", "auto", "pso", "cmaes", "grid"])
def test_trials_inside_a_changed_space_are_copied_and_it_resumes_without_them(searcher, store):
    first = tune(mixed_loss, MIXED, trials=20, searcher="random", out="first").trials
    moved = MIXED | {"x": {"low": 0.0, "high": 9.0}}
    keys = {"warm_start": "first", "searcher": searcher, "name": "n"}
    second = tune(mixed_loss, moved, trials=25, out="second", **keys)
    assert set(copied(second)["value"]) == set(first.query("params_x >= 0")["value"])
    assert len(second.trials) == 25 and (copied(second)["duration"] == 0).all()
    for _, row in second.trials.iterrows():
        params = {k[7:]: v for k, v in row.items() if k.startswith("params_") and v == v}
        assert row["value"] == mixed_loss(params)

    whole, journal = Path("second/trials.csv").read_text(), Path("second/journal.log")
    shutil.rmtree("first")
    journal.write_bytes(journal.read_bytes()[: journal.stat().st_size // 4])
    tune(mixed_loss, moved, trials=25, out="second", tracking_uri=store, **keys)
    assert Path("second/trials.csv").read_text() == whole
    assert len(mlflow_runs(store, "n")[1]) == 25


def test_an_edited_function_is_guided_and_never_given_old_scores():
    best = tune(bowl, PLANE, trials=40, out="first").best_params
    second = tune(lambda p: bowl(p) + 100, PLANE, trials=10, warm_start=["first"])
    assert copied(second).empty and second.trials["value"].min() >= 100
    assert dict(second.trials.iloc[0][["params_x", "params_y"]].rename(lambda k: k[7:])) == best

    def objective(trial):
        return bowl({name: trial.suggest_float(name, -5, 5) for name in "xy"})

    assert tune(objective, None, trials=1, warm_start="first").best_params == best


def test_a_forecast_copies_only_from_the_same_samples_and_says_if_its_test_was_seen(warned):
    frame, wider = catchment(), {"space.variables.lags.high": 14}
    first = forecast(frame, out="first").trials
    again = forecast(frame, warm_start="first", trials=7, set=wider)
    assert set(copied(again)["value"]) == set(first["value"])
    for other in ({"leads": 2}, {"metric": "kge"}, {"set": {"split.validation": 0.3}}):
        assert copied(forecast(frame, warm_start="first", **other)).empty
    assert copied(forecast(catchment(900), warm_start="first")).empty
    assert not warned()

    shorter = forecast(frame[:500], warm_start="first")
    assert "from this search's test period" in warned()
    assert any("test period, so" in note for note in shorter.summary["searches"][0]["notes"])


def test_a_folder_of_format_1_lends_its_trials():
    shutil.copytree(ROOT / "tests/stored/format-1", ".", dirs_exist_ok=True)
    earlier = "results/function-427fee67"
    result = hydrotune.run("function.yaml", warm_start=earlier, searcher="gp", trials=20, **OPTIONS)
    scored = pd.read_csv(f"{earlier}/trials.csv")["value"].dropna()
    # Those with a rate such as 0.30000000000000004 are no longer proposed.
    assert set() < set(copied(result)["value"].round(9)) <= set(scored.round(9))


def test_a_missing_folder_is_refused_and_an_unrelated_one_is_warned_of(warned):
    with pytest.raises(hydrotune.InputError, match=r"warm_start: .*gone has no"):
        tune(bowl, PLANE, warm_start="gone", out="o")
    assert not Path("o").exists()
    tune(lambda p: p["z"], {"z": PLANE["x"]}, trials=3, out="other")
    warm, cold = (tune(bowl, PLANE, trials=5, warm_start=w).trials for w in ("other", None))
    assert "no effect" in warned() and warm["value"].equals(cold["value"])


def test_scores_are_not_copied_once_a_file_that_the_trials_read_has_changed():
    # The file's name is computed, so only watching a trial shows that it is read.
    write("f.py", "def loss(p): return p['x'] + float(open('tesffo'[::-1]).read())")
    experiment = {"objective": "f.py:loss", "space": PLANE, "trials": 3}
    write("offset", "0")
    hydrotune.run(experiment, out="first", **OPTIONS)
    options = OPTIONS | {"warm_start": "first", "trials": 4}
    assert copied(hydrotune.run(experiment, out="same", **options))["value"].nunique() == 3

    write("offset", "100")
    guided = hydrotune.run(experiment, out="changed", **options)
    assert copied(guided).empty and guided.trials["value"].min() >= 95
    assert guided.trials["params_x"][0] == pd.read_csv("first/trials.csv")["params_x"].min()
