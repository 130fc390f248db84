"""`keep_trials` goes on after an edit, and `warm_start` takes over an Optuna study."""

import json
from pathlib import Path

import optuna
import pandas as pd
import pytest
from optuna.storages.journal import JournalFileBackend

import hydrotune
from support import PLANE, bowl, catchment, forecast, invoke, script, tune, write
from training import table

SOURCE = """
import helper
def objective(trial):
    print("helo")
    x = trial.suggest_float("x", 0, 2)
    kind = trial.suggest_categorical("kind", ["a", "b"])
    return helper.distance(x) + "cba".index(kind)
"""


def edit(file, old, new):
    assert old in Path(file).read_text()
    Path(file).write_text(Path(file).read_text().replace(old, new))


def command(*options):
    return invoke("run", "e.yaml", "--workers", 0, *options)


@pytest.fixture
def project():
    write("train.py", SOURCE)
    write("helper.py", "def distance(x):\n    return (x - 7) ** 2")
    write("e.yaml", json.dumps({"objective": "train.py:objective", "trials": 12, "report": False}))


@pytest.mark.usefixtures("project")
def test_an_edit_is_refused_by_its_file_and_kept_on_request_and_recorded():
    command("--out", "o")
    before = pd.read_csv("o/trials.csv")
    edit("helper.py", "def", "# a comment\ndef")
    refused = command("--out", "o", "--trials", 15)
    assert refused.exit_code == 2 and "--keep-trials" in refused.stderr
    assert "code changed (helper.py)" in refused.stderr
    assert command("--out", "o", "--trials", 15, "--keep-trials").exit_code == 0
    later = command("--out", "o", "--trials", 16, "--set", "report=true")
    assert later.exit_code == 0 and "Warning" not in later.stderr
    pd.testing.assert_frame_equal(pd.read_csv("o/trials.csv").head(12), before)
    [search] = hydrotune.load("o").summary["searches"]
    assert search["keep_trials"] == [
        {"changed": ["the objective's code changed (helper.py)"], "trials": 12}
    ]
    assert "12 trials were kept over an edit" in Path("o/report.html").read_text()
    assert "seed was 0" in command("--out", "o", "--keep-trials", "--seed", 1).stderr


@pytest.mark.usefixtures("project")
def test_the_default_folder_is_found_again_after_an_edit():
    out = hydrotune.run("e.yaml", workers=0).out
    edit("train.py", "helo", "hello")
    assert hydrotune.run("e.yaml", workers=0, keep_trials=True, trials=13).out == out
    assert hydrotune.run("e.yaml", workers=0, trials=14).out == out
    edit("train.py", "hello", "hello!")
    warning = command().stderr
    assert (
        "(train.py), so a new search begins" in warning and f"--keep-trials, and {out}" in warning
    )


@pytest.mark.usefixtures("project")
@pytest.mark.parametrize("searcher", ["tpe", "gp", "pso", "ga", "cmaes"])
def test_a_wider_range_new_choices_and_a_new_parameter_are_searched(searcher):
    keys = {"workers": 0, "out": "o", "searcher": searcher, "keep_trials": True}
    hydrotune.run("e.yaml", **keys)
    edit("train.py", '"x", 0, 2)', '"x", 0, 10) + trial.suggest_int("shift", 0, 1)')
    edit("train.py", '["a", "b"]', '["a", "b", "c"]')
    result = hydrotune.run("e.yaml", trials=70, report=searcher == "tpe", **keys)
    assert set(result.trials["state"]) == {"COMPLETE"} and result.best_params["x"] > 5
    assert set(result.trials["params_kind"]) == {"a", "b", "c"}
    assert list(result.trials["params_shift"].notna()) == [False] * 12 + [True] * 58
    expected, journal = table("o"), Path("o/journal.log").read_bytes()
    Path("o/journal.log").write_bytes(journal[: len(journal) * 2 // 3])
    hydrotune.run("e.yaml", trials=70, **keys)
    assert table("o") == expected


def test_a_declared_space_may_grow_but_not_lose_its_trials():
    def loss(params):
        return bowl(params) + "cba".index(params["kind"])

    narrow = PLANE | {"x": {"low": -5.0, "high": -3.0}, "kind": {"choices": ["a", "b"]}}
    wide = PLANE | {"kind": {"choices": ["c", "b", "a"]}}
    before = tune(loss, narrow, trials=10, out="o").trials
    with pytest.raises(hydrotune.InputError, match="keep_trials=True"):
        tune(loss, wide, trials=60, out="o")
    for other in (narrow | {"x": {"low": 0, "high": 1}}, wide | {"z": {"low": 0, "high": 1}}):
        with pytest.raises(hydrotune.InputError, match=r"cannot keep trial 0.*warm_start"):
            tune(loss, other, trials=60, out="o", keep_trials=True)
    result = tune(loss, wide, trials=60, out="o", keep_trials=True)
    assert result.best_params["x"] > -1 and result.best_params["kind"] == "c"
    columns = ["value", "params_x", "params_kind"]
    assert result.trials[columns].head(10).equals(before[columns])


def test_a_forecast_keeps_its_trials_over_a_wider_space_but_not_over_other_data():
    out = forecast(catchment()).out
    wider = {"set": {"space.variables.lags.high": 20}, "trials": 7}
    assert forecast(catchment(), keep_trials=True, **wider).out == out
    assert forecast(catchment(), **wider).out == out
    with pytest.raises(hydrotune.InputError, match="the data changed"):
        forecast(catchment(seed=1), out=out, keep_trials=True, **wider)


def test_a_function_from_python_is_refused_by_its_file_and_kept():
    write(
        "main.py",
        """
        import sys, hydrotune
        def loss(params):
            print("helo", file=sys.stderr)
            return params["x"]
        keys = dict(space={"x": {"low": 0, "high": 1}}, out="o", workers=0, report=False)
        try:
            keep = "keep" in sys.argv
            result = hydrotune.run(loss, trials=int(sys.argv[1]), keep_trials=keep, **keys)
            print(len(result.trials), "outdated" in result.trials)
        except hydrotune.InputError as error:
            print(error)
        """,
    )
    script("main.py", 2)
    edit("main.py", "helo", "hello")
    assert "main.py" in (refusal := script("main.py", 3)[0]) and "keep_trials=True" in refusal
    printed, said = script("main.py", 3, "keep")
    assert printed == "3 False" and said.count("hello") == 1


def descend(trial):
    x = trial.suggest_float("x", -5, 5)
    trial.set_user_attr("twice", 2 * x)
    trial.set_constraint("small", x - 4)
    if trial.number == 3 and trial.study.study_name == "first":
        raise ValueError
    for step in range(4):
        trial.report((x - 1) ** 2 + 1 / (step + 1), step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return (x - 1) ** 2


def optunas_study(storage=None, name="first", **options):
    sampler = optuna.samplers.RandomSampler(0)
    study = optuna.create_study(storage=storage, study_name=name, sampler=sampler, **options)
    study.optimize(descend, 15, catch=ValueError)
    return study


@pytest.mark.parametrize("form", ["study", "storage", "url", "url#name", "file", "journal"])
def test_an_optuna_study_is_continued_with_its_scores_and_never_written_to(form):
    in_journal = optuna.storages.JournalStorage(JournalFileBackend("study.log"))
    storage = in_journal if form == "journal" else optuna.storages.RDBStorage("sqlite:///study.db")
    study = optunas_study(storage)
    if form == "url#name":
        optunas_study(storage, "second")
    source = {
        "study": study,
        "storage": storage,
        "url": "sqlite:///study.db",
        "url#name": "sqlite:///study.db#first",
        "file": "study.db",
        "journal": "study.log",
    }[form]
    stored = {file: file.read_bytes() for file in Path().glob("study.*")}
    keys = {"warm_start": source, "keep_trials": True, "pruner": "median", "out": "o"}
    result = tune(descend, None, trials=20, **keys)
    assert {file: file.read_bytes() for file in Path().glob("study.*")} == stored

    def content(trials):
        return [
            (t.state, t.values, t.params, t.user_attrs, t.intermediate_values, t.constraints)
            for t in trials
        ]

    earlier = [trial for trial in study.trials if trial.number != 3]
    assert content(result.study.trials[:14]) == content(earlier)
    assert {trial.state.name for trial in earlier} == {"COMPLETE", "PRUNED"}
    assert list(result.trials["host"] == "warm_start") == [True] * 14 + [False] * 6
    assert "--keep-trials" in str(result.summary["searches"][0]["notes"])
    for file in stored:
        file.unlink()
    if isinstance(source, str):
        assert len(tune(descend, None, trials=22, **keys).trials) == 22


def test_without_keep_trials_a_study_only_guides():
    study = optunas_study()
    trials = tune(descend, None, trials=10, warm_start=study).trials
    assert trials["params_x"][0] == study.best_params["x"]
    assert "warm_start" not in set(trials["host"])


def test_half_a_download_of_a_journal_gives_its_trials_with_a_warning(warned):
    optunas_study(optuna.storages.JournalStorage(JournalFileBackend("whole.log")))
    content = Path("whole.log").read_bytes()
    Path("half.log").write_bytes(content[: content.index(b"\n", len(content) // 2) - 5])
    tune(descend, None, trials=15, warm_start="whole.log", keep_trials=True, out="whole")
    assert "middle of a line" not in warned()
    trials = tune(descend, None, trials=15, warm_start="half.log", keep_trials=True).trials
    assert 0 < (trials["host"] == "warm_start").sum() < 14
    assert "half.log ends in the middle of a line" in warned()


def test_a_declared_space_keeps_the_trials_that_lie_in_it(warned):
    study = optunas_study(pruner=optuna.pruners.NopPruner())
    space = {"x": {"low": 0.0, "high": 5.0}, "fixed": 3}
    trials = tune(
        lambda p: (p["x"] - 1) ** 2, space, trials=20, warm_start=study, keep_trials=True
    ).trials
    inside = [t.value for t in study.trials if t.value is not None and t.params["x"] >= 0]
    assert list(trials.query("host == 'warm_start'")["value"]) == inside
    assert f"{14 - len(inside)} trials of `warm_start` lie outside" in warned()


def test_an_earlier_folder_of_an_optuna_objective_is_kept_too():
    first = tune(descend, None, trials=6, out="first")
    again = tune(descend, None, trials=9, warm_start="first", keep_trials=True, searcher="gp")
    assert again.trials["value"].head(6).equals(first.trials["value"])


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        ("sqlite:///none.db", {}, "none.db does not exist"),
        ("sqlite:///study.db", {}, "several studies: first, second"),
        ("sqlite:///study.db#frist", {}, "Did you mean 'first'"),
        ("sqlite:///half.db#first", {}, "cannot be read as an Optuna storage"),
        ("sqlite:///empty.db", {}, "holds no study"),
        ("notes.txt", {}, "cannot be read as an Optuna storage"),
        ("study.db#first", {"direction": "maximize"}, "was to minimize value"),
        ("postgresql://me:s3cret@127.0.0.1:1/x", {}, "cannot be read"),
        (7, {}, "give an output folder"),
    ],
)
def test_a_storage_that_cannot_be_used_is_refused(source, keys, message):
    if "study.db" in str(source) or "half.db" in str(source):
        for name in ("first", "second"):
            optuna.create_study(storage="sqlite:///study.db", study_name=name)
        Path("half.db").write_bytes(Path("study.db").read_bytes()[:30_000])
    Path("empty.db").touch()
    write("notes.txt", "one\ntwo\n")
    with pytest.raises(hydrotune.InputError, match=message) as refusal:
        tune(descend, None, warm_start=source, keep_trials=True, **keys)
    assert "s3cret" not in str(refusal.value) and not Path("none.db").exists()
