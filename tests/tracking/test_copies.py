"""A copy of a folder gets runs of its own, and a folder that only moved keeps its runs."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest
from mirroring import catch_up, children_of, open_runs, send, trials_of
from mlflow import MlflowClient

import hydrotune
from hydrotune.search.journal import Journal
from hydrotune.tracking.folders import mark_as_fetched
from hydrotune.tracking.runs import RunsChanged
from support import PLANE, ROOT, bowl, invoke, mlflow_runs, tune


def search(out, trials):
    tune(bowl, PLANE, searcher="random", trials=trials, out=out)


def state_of(store, run_id):
    """All that MLflow has of a search: its runs, its curve and its files."""
    client = MlflowClient(store)
    parent = client.get_run(run_id)
    curve = [dict(point) for point in client.get_metric_history(run_id, "best_so_far")]
    files = Path(parent.info.artifact_uri.removeprefix("file://")).rglob("*.csv")
    runs = [run.to_dictionary() for run in [parent, *children_of(store, run_id)]]
    return runs, curve, [file.read_bytes() for file in files]


@pytest.fixture(params=["today", "0.2.0"])
def original(request, store):
    """The run of the folder `a`, which has 3 trials. Release 0.2.0 named no owner in it."""
    search("a", 3)
    run_id = send(store, "a")
    if request.param == "0.2.0":
        Path("a/.identity").unlink()
        for tag in ("hydrotune.folder", "hydrotune.writer", "out"):
            MlflowClient(store).delete_tag(run_id, tag)
    return run_id


def test_a_copy_and_its_original_each_keep_their_own_runs_wherever_they_move(store, original):
    before = state_of(store, original)
    shutil.copytree("a", "b")
    copy = send(store, "b", syncing=True)
    search("b", 5)
    assert send(store, "b") == copy != original
    assert state_of(store, original) == before

    for name in "ab":  # as `mv` does between two disks
        shutil.copytree(name, f"moved-{name}")
        shutil.rmtree(name)
    assert send(store, "moved-b") == copy
    search("moved-a", 4)
    assert send(store, "moved-a") == original
    assert (trials_of(store, original), trials_of(store, copy)) == ([*range(4)], [*range(5)])


def test_a_renamed_folder_continues_even_if_another_search_takes_its_name(store, original):
    Path("a").rename("b")
    search("a", 1)
    search("b", 4)
    assert send(store, "b") == original
    assert trials_of(store, original) == [*range(4)]


def test_a_folder_that_is_seen_at_two_paths_is_no_copy(store, original):
    shutil.copytree("a", "b")  # a second mount may give other inodes
    shutil.rmtree("a")
    Path("a").symlink_to("b")
    assert send(store, "b") == original


def test_a_journal_that_lost_its_end_continues_its_runs(store, original):
    lines = Path("a/journal.log").read_text().splitlines(keepends=True)
    last_result = max(i for i, line in enumerate(lines) if '"outcome"' in line)
    Path("a/journal.log").write_text("".join(lines[:last_result]))
    search("a", 4)
    assert send(store, "a") == original
    assert trials_of(store, original) == [*range(4)]


@pytest.mark.parametrize("place", ["b", "a"], ids=["elsewhere", "at the original's path"])
def test_a_copy_never_joins_runs_that_have_gone_on_without_it(store, place):
    search("a", 2)
    shutil.copytree("a", "backup")
    search("a", 4)
    original = send(store, "a")
    before = state_of(store, original)
    shutil.rmtree("a")  # or it is on another machine
    shutil.copytree("backup", place)
    search(place, 5)
    assert trials_of(store, send(store, place)) == [*range(5)]
    assert state_of(store, original) == before


def test_a_running_search_leaves_runs_that_a_copy_on_another_machine_took_over(store):
    search("a", 2)
    shutil.copytree("a", "b")
    with closing(Journal(Path("a"))) as journal:
        [log] = journal.studies().values()
        parent, runs = open_runs(store, "a", log)
        catch_up(runs)
        Path("a").rename("out-of-sight")
        search("b", 3)
        assert send(store, "b") == parent.run.info.run_id
        Path("out-of-sight").rename("a")
        search("a", 4)
        journal.studies()
        with pytest.raises(RunsChanged):
            catch_up(runs)
    assert trials_of(store, send(store, "a")) == [*range(4)]
    assert trials_of(store, parent.run.info.run_id) == [*range(3)]


def test_a_fetched_folder_shares_the_runs_of_its_job(store):
    def fetch():
        shutil.copytree("job", "fetched", dirs_exist_ok=True)
        mark_as_fetched(Path("fetched"))

    search("job", 2)
    fetch()
    run_id = send(store, "fetched", syncing=True)
    search("job", 4)
    assert send(store, "job") == run_id
    before = state_of(store, run_id)
    assert send(store, "fetched", syncing=True) == run_id
    assert state_of(store, run_id) == before

    search("job", 5)
    fetch()
    assert send(store, "fetched", syncing=True) == run_id
    assert trials_of(store, run_id) == [*range(5)]
    shutil.copytree("fetched", "copy")
    assert send(store, "copy", syncing=True) != run_id


def test_fetching_a_slurm_job_does_not_double_its_runs(store):
    job = "function-fb2a8ebae7"
    for folder in (f".hydrotune/jobs/{job}", f"results/{job}"):
        shutil.copytree(ROOT / "tests/stored/format-2" / folder, folder)
    record = Path(".hydrotune/jobs", job, "job.json")
    record.write_text(record.read_text().replace("/tmp/format-2", str(Path.cwd())))
    run_id = send(store, f"results/{job}")
    assert send(store, hydrotune.Job(job).fetch("fetched"), syncing=True) == run_id
    assert trials_of(store, run_id) == [*range(14)]


def test_the_user_is_told_of_a_copys_runs_and_its_summary_names_them(store):
    search("a", 2)
    original = send(store, "a")
    shutil.copytree("a", "b")
    assert "runs of its own" in invoke("sync", "b", "--tracking-uri", store).stderr
    [copy] = [run for run in mlflow_runs(store, "bowl")[0] if run.info.run_id != original]
    [summary] = json.loads(Path("b/summary.json").read_text())["searches"]
    assert summary["mlflow_run_id"] == copy.info.run_id
    assert copy.info.run_name.endswith(" in b")
    assert copy.data.tags["out"] == str(Path("b").resolve())
