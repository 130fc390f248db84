"""Trials reach MLflow with work in proportion to their number, whatever they hold."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from mirroring import children_of, send, trials_of
from mlflow import MlflowClient

from hydrotune.search.journal import Journal
from hydrotune.search.study_log import StudyLog
from hydrotune.tracking.mirror import Mirror
from hydrotune.tracking.store import resolve_uri, sqlite_path
from hydrotune.tracking.texts import artifact_name, as_valid_texts
from support import PLANE, bowl, invoke, mlflow_runs, tune, wait_for

LATIN_1 = os.fsdecode(b"d\xe9bit")


def in_database(store, statement):
    with closing(sqlite3.connect(sqlite_path(store))) as database:
        database.executescript(statement)


def refuse(store, name, table, condition):
    in_database(
        store,
        f"CREATE TRIGGER {name} BEFORE INSERT ON {table} WHEN {condition} "
        "BEGIN SELECT RAISE(ABORT, 'not allowed'); END",
    )


@pytest.mark.parametrize("unfinished", [False, True], ids=["whole", "first trial unfinished"])
def test_each_trial_is_parsed_once(store, monkeypatch, unfinished):
    out = tune(bowl, PLANE, searcher="random", trials=60).out
    if unfinished:
        lines = (out / "journal.log").read_text().splitlines(keepends=True)
        (out / "journal.log").write_text("".join(x for x in lines if '"trial_id":0}' not in x))
    parsed, parse = [], StudyLog.trials

    def counting(*arguments):
        parsed.extend(trials := parse(*arguments))
        return trials

    monkeypatch.setattr(StudyLog, "trials", counting)
    assert trials_of(store, send(store, out, batch=5)) == [*range(unfinished, 60)]
    assert len(parsed) == 60


def test_a_resumed_search_sends_only_the_new_points_of_its_curve(store, monkeypatch):
    send(store, tune(bowl, PLANE, searcher="random", trials=4).out)
    out = tune(bowl, PLANE, searcher="random", trials=6).out
    steps, log_batch = [], MlflowClient.log_batch

    def noting(client, run_id, metrics, *arguments, **options):
        steps.extend(point.step for point in metrics if point.key == "best_so_far")
        log_batch(client, run_id, metrics, *arguments, **options)

    monkeypatch.setattr(MlflowClient, "log_batch", noting)
    curve = MlflowClient(store).get_metric_history(send(store, out), "best_so_far")
    assert steps == [4, 5]
    assert sorted(point.step for point in curve) == [*range(6)]


@pytest.mark.system
def test_a_refused_trial_holds_nothing_back_and_arrives_whole_later(store):
    def objective(trial):
        trial.set_user_attr("note", f"note {trial.number}")
        return trial.suggest_float("x", 0, 1)

    out = tune(objective, None, searcher="random", trials=6).out
    refuse(store, "part", "tags", "NEW.value = 'note 1'")
    refuse(store, "whole", "runs", "NEW.name = 'trial 4'")
    done = invoke("sync", out, "--tracking-uri", store)
    assert done.exit_code != 0 and "trial 4 could not be stored" in done.stderr
    assert "refused part of trial 1 (not allowed)" in done.stderr
    [parent], children = mlflow_runs(store, "objective")
    assert parent.info.status == "FINISHED"
    assert trials_of(store, parent.info.run_id) == [0, 1, 2, 3, 5]
    shortened = children[1].data
    assert shortened.metrics["value"] == float(shortened.params["x"])
    assert shortened.tags["hydrotune.incomplete"]

    in_database(store, "DROP TRIGGER part; DROP TRIGGER whole")
    children = children_of(store, send(store, out))
    assert [run.data.tags["user_attrs.note"] for run in children] == [f"note {n}" for n in range(6)]
    assert not any(run.data.tags.get("hydrotune.incomplete") for run in children)


def test_text_that_is_not_unicode_arrives_in_keys_values_and_file_names(store):
    def objective(trial):
        for name in (LATIN_1, os.fsdecode(b"d\xe8bit"), os.fsdecode(b"d\xeabit"), "nul\0"):
            trial.set_user_attr(name, name)
        return trial.suggest_float("x", 0, 1)

    out = tune(objective, None, trials=1).out
    with closing(Journal(out, writable=True)) as journal:
        [log] = journal.studies().values()
        log.set("about", log.get("about") | {"run_name": LATIN_1, "experiment": "nul\0"})
    (folder := out / "trials/search-1/0/files" / LATIN_1).mkdir(parents=True)
    (folder / f"{LATIN_1}.csv").write_text("1")
    [run] = children_of(store, send(store, shutil.move(out, LATIN_1)))
    values = [value for key, value in run.data.tags.items() if key.startswith("user_attrs.")]
    assert sorted(values) == ["d\ufffdbit"] * 3 + ["nul\ufffd"]
    client = MlflowClient(store)
    [place] = client.list_artifacts(run.info.run_id)
    [file] = client.list_artifacts(run.info.run_id, place.path)
    assert file.path.isascii() and file.path.endswith(".csv")


@given(st.sets(st.text("a_./#?%\0\udce8\udce9", min_size=1, max_size=4), max_size=8))
def test_different_names_stay_different_and_can_be_encoded(names):
    keys = as_valid_texts({name: name for name in names}, 2)
    files = {artifact_name(name, in_url=True) for name in names}
    assert len(keys) == len(files) == len(names)
    assert b"\0" not in "".join([*keys, *keys.values(), *files]).encode()


@pytest.mark.parametrize("scheme", ["sqlite", "sqlite+pysqlite"])
def test_a_relative_store_is_fixed_at_the_start(scheme):
    assert resolve_uri(f"{scheme}:///m.db?timeout=9") == f"{scheme}:///{Path.cwd()}/m.db?timeout=9"


@pytest.mark.system
@pytest.mark.parametrize("ending", ["closed", "driver gone"])
def test_a_mirror_that_is_stopped_at_work_leaves_no_temporary_files(monkeypatch, ending):
    out = tune(bowl, PLANE, trials=1).out.resolve()
    (temporary := Path("temporary").resolve()).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    monkeypatch.setenv("TMPDIR", str(temporary))
    with closing(Mirror(resolve_uri("sqlite:///new/m.db"), out, "bowl")) as mirror:
        wait_for(lambda: list(temporary.rglob("m.db")))  # the new store is being migrated
        if ending == "closed":
            mirror.close()
        else:
            mirror._process.stdin.close()
            mirror._process.wait()
        assert not list(temporary.iterdir())
    assert not [path for path in Path("new").iterdir() if path.is_dir()]


@pytest.mark.system
def test_an_objective_that_changes_folder_leaves_a_relative_store_where_it_was():
    def wandering(trial):
        os.chdir(elsewhere)
        (trial.folder / "note.txt").write_text("kept")
        return trial.suggest_float("x", 0, 1)

    home = Path.cwd()
    (elsewhere := home / "elsewhere").mkdir()
    tune(wandering, None, trials=2, out="out", tracking_uri="sqlite:///m.db")
    assert not list(elsewhere.iterdir())
    [parent], children = mlflow_runs(f"sqlite:///{home}/m.db", "wandering")
    assert (parent.info.status, parent.data.tags["out"]) == ("FINISHED", str(home / "out"))
    assert len(children) == 2
    assert {"trials.csv", "note.txt"} <= {path.name for path in (home / "mlruns").rglob("*")}
