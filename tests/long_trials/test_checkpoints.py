"""A trial that has saved a checkpoint goes on from it, and ends as if it had never stopped."""

import copy
import os
import pickle
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import hydrotune
from hydrotune.executors.retries import TaskQueue
from hydrotune.executors.tasks import Task
from hydrotune.objectives import scratch
from hydrotune.results.run_folder import RunFolder
from hydrotune.running.recorder import Recorder
from hydrotune.search.events import TrialProposed
from hydrotune.search.trial_events import TooEarly
from support import PLANE, bowl, tune
from training import SOURCE, disturb, epochs_begun, run, table, undisturbed, write_training

LINE = {"x": {"low": 0.0, "high": 1.0}}


def interrupted_run(**options):
    with pytest.raises(KeyboardInterrupt):
        run(**options)


def test_an_interrupted_trial_goes_on_with_its_files_curve_attributes_and_output(monkeypatch):
    write_training(monkeypatch)
    disturb("interrupt-1-4")
    interrupted_run()
    assert [path.name for path in Path("o/trials/search-1/1").glob("check*")] == ["checkpoint-4"]
    result = run()
    assert {key for key, count in epochs_begun().items() if count > 1} == {(1, 4)}
    assert list(result.study.trials[1].intermediate_values) == list(range(6))
    printed = Path("o/trials/search-1/1/output.txt").read_text()
    assert printed == "".join(f"epoch {epoch}\n" for epoch in range(6))
    assert not list(Path("o").rglob("checkpoint-*"))
    assert table("o") == undisturbed()


@settings(max_examples=6, phases=[Phase.generate])
@given(
    st.sets(st.tuples(st.integers(0, 9), st.integers(0, 5)), min_size=1, max_size=4),
    st.sampled_from([{"pruner": "asha"}, {"pruner": "median"}, {"repeats": 2}, {"searcher": "ga"}]),
)
def test_interrupts_anywhere_change_no_trial(moments, keys):
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.chdir(tempfile.mkdtemp(dir="."))
        write_training(monkeypatch, trials=10, parallelism=2, **keys)
        expected = undisturbed()
        disturb(*(f"interrupt-{number}-{epoch}" for number, epoch in moments))
        for _ in range(len(moments) + 1):
            try:
                run()
            except KeyboardInterrupt:
                continue
        assert table("o") == expected


def test_a_journal_that_is_cut_anywhere_still_gives_the_same_trials(monkeypatch, recwarn):
    write_training(monkeypatch, trials=3, repeats=2, retest={"best": 2, "repeats": 2})
    monkeypatch.setenv("EPOCHS", "2")
    expected, retest = undisturbed(), hydrotune.load("calm").summary["searches"][0]["retest"]
    whole = Path("calm/journal.log").read_bytes()
    for end in range(0, len(whole), len(whole) // 13):
        Path("calm/journal.log").write_bytes(whole[:end])
        assert undisturbed() == expected
        assert hydrotune.load("calm").summary["searches"][0]["retest"] == retest


@pytest.mark.parametrize("step", ["add_piece", "store_checkpoint", "delete_checkpoints"])
def test_a_failure_at_any_step_of_a_checkpoint_leaves_a_whole_one(monkeypatch, step):
    write_training(monkeypatch, trials=1)
    original = getattr(RunFolder, step)

    def failing(folder, *arguments, **options):
        if (0, 3) not in epochs_begun():
            return original(folder, *arguments, **options)
        if step != "delete_checkpoints":  # the step is done, and nothing after it
            original(folder, *arguments, **options)
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(hydrotune.InputError, match="No space"):
        patch.setattr(RunFolder, step, failing)
        run()
    run()
    repeated = {key for key, count in epochs_begun().items() if count > 1}
    assert repeated == (set() if step == "delete_checkpoints" else {(0, 3)})
    assert table("o") == undisturbed()


def test_a_deleted_checkpoint_is_announced_and_a_damaged_one_is_never_used(monkeypatch, warned):
    write_training(monkeypatch, trials=2)
    disturb("interrupt-0-3", "interrupt-1-3")
    interrupted_run()
    shutil.rmtree("o/trials/search-1/0/checkpoint-3")
    interrupted_run()
    assert "trial 0 starts from its beginning" in warned()
    state = Path("o/trials/search-1/1/checkpoint-3/files/state/now.json")
    state.write_text(state.read_text().replace("3", "2", 1))
    assert "has changed since the trial saved it" in run().trials["error"][1]
    shutil.rmtree("o/trials/search-1/1/checkpoint-3")
    run(retry_failed=True)
    assert table("o") == undisturbed()


def test_files_come_back_with_their_content_dates_modes_and_empty_folders():
    content = os.urandom(20 * 2**20)  # three pieces
    seen = []

    def objective(params, trial):
        folder = trial.folder
        if not (folder / "large").exists():
            (folder / "empty folder").mkdir()
            (folder / "empty").touch(0o600)
            (folder / "large").write_bytes(content)
            (folder / "dropped").write_text("1")
            (folder / "rewritten").write_text("1")
            os.utime(folder / "rewritten", (5, 5))
            trial.checkpoint()
            (folder / "dropped").unlink()
            (folder / "empty").chmod(0o700)
            (folder / "rewritten").write_text("2")
            os.utime(folder / "rewritten", (5, 5))  # only its content shows the change
            trial.checkpoint()
            (folder / "after").touch()
            raise RuntimeError("once")
        seen.extend(sorted(path.name for path in folder.iterdir()))
        assert (folder / "rewritten").read_text() == "2"
        assert (folder / "rewritten").stat().st_mtime == 5 and os.access(folder / "empty", os.X_OK)
        return 1

    with pytest.raises(hydrotune.SearchFailed, match="once"):
        tune(objective, LINE, trials=1, out="o")
    result = tune(objective, LINE, trials=1, out="o", retry_failed=True)
    assert seen == ["empty", "empty folder", "large", "rewritten"]
    assert (result.best_folder / "large").read_bytes() == content


def test_a_checkpoint_that_is_deleted_under_its_trial_is_named_and_the_search_resumes(warned):
    def objective(params, trial):
        (trial.folder / "unchanged").write_text("1")
        trial.checkpoint()
        if not os.access("deleted", os.F_OK):
            Path("o/trials/search-1/0/checkpoint-1").rename("deleted")
        trial.checkpoint()
        return 1

    with pytest.raises(hydrotune.InputError, match="was deleted while its trial was running"):
        tune(objective, LINE, trials=1, out="o")
    assert tune(objective, LINE, trials=1, out="o").best_value == 1


def test_hydrotunes_own_temporary_files_are_not_taken_for_a_trials_inputs(monkeypatch):
    write_training(monkeypatch, trials=1)
    scratch._delete_folders_of_killed_workers.cache_clear()
    run()
    assert "*" not in Path("o/objective.json").read_text()
    assert run(trials=2).summary["warnings"] == []


def test_a_trial_that_speaks_before_its_proposal_is_recorded_waits_for_that(monkeypatch):
    # A remote coordinator's events can reach the driver later than those of its trials.
    write_training(monkeypatch, trials=2)
    expected = undisturbed()
    delayed, early_messages = [], []
    record, receive = Recorder.record, Recorder.receive

    def record_proposals_late(recorder, event):
        if isinstance(event, TrialProposed):
            delayed.append(event)
        else:
            record(recorder, event)

    def receive_and_then_record(recorder, message):
        reply = receive(recorder, message)
        if isinstance(reply, TooEarly):
            early_messages.append(message.key.number)
            record(recorder, delayed.pop(0))
        return reply

    monkeypatch.setattr(Recorder, "record", record_proposals_late)
    monkeypatch.setattr(Recorder, "receive", receive_and_then_record)
    assert table(run().out) == expected
    assert early_messages == [0, 1]


def test_a_checkpoint_over_the_limit_is_announced_and_leaves_the_last_one(warned):
    def objective(params, trial):
        weights = trial.folder / "weights"
        if weights.exists():
            return weights.stat().st_size
        for size in (900, 1100):
            weights.write_bytes(bytes(size))
            trial.checkpoint()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tune(objective, LINE, trials=1, out="o", max_trial_files="1kB")
    assert "a checkpoint was not saved" in (said := warned()) and "max_trial_files" in said
    assert tune(objective, LINE, trials=1, out="o").best_value == 900


def test_the_whole_pareto_front_keeps_its_files():
    def both(params, trial):
        (trial.folder / "model").write_text(str(trial.number))
        return bowl(params), params["x"] ** 2

    keys = {"metric": ["a", "b"], "direction": ["minimize"] * 2, "keep_files": 2, "out": "o"}
    for trials in (30, 60):
        result = tune(both, PLANE, trials=trials, **keys)
    front = {trial.number for trial in result.study.best_trials}
    best = set(result.trials.nsmallest(2, "value")["number"])
    assert len(front) > 4
    assert {int(file.read_text()) for file in Path("o").rglob("model")} == front | best


def write_in_folder(trial):
    (trial.folder / "from a child").write_text("1")
    try:
        trial.checkpoint()
    except RuntimeError as error:
        return str(error)


def test_a_trial_can_be_copied_and_sent_to_a_child_which_cannot_checkpoint():
    def objective(trial):
        assert copy.deepcopy(trial).folder == pickle.loads(pickle.dumps(trial)).folder
        with ProcessPoolExecutor(1) as pool:
            trial.set_user_attr("refusal", pool.submit(write_in_folder, trial).result())
        return 1

    result = tune(objective, None, trials=1)
    assert "only in the process that runs the objective" in result.trials["user_attrs_refusal"][0]
    assert (result.best_folder / "from a child").exists()


def test_the_folder_of_a_killed_worker_is_deleted_and_one_in_use_is_not(monkeypatch):
    monkeypatch.setenv("HYDROTUNE_SCRATCH", str(Path.cwd()))
    abandoned = Path("hydrotune-trial-old")
    (abandoned / "files").mkdir(parents=True)
    (abandoned / ".in-use").touch()

    def objective(params, trial):
        folder = trial.folder
        scratch._delete_folders_of_killed_workers.__wrapped__()
        return folder.exists()

    assert tune(objective, LINE, trials=1).best_value == 1
    assert not list(Path().glob("hydrotune-trial-*"))


def test_saved_work_gives_a_task_its_tries_again():
    queue, task = TaskQueue(pause_holds_queue=False), Task(print, None, 1)
    queue.add(task)
    ended = None
    deaths = 0
    while not ended:
        queue.next_to_send()
        queue.mark_sent("worker")
        queue.note_progress(task, saved=deaths < 10)
        ended = queue.retry_or_give_up("worker", evicted=False, cause="")
        deaths += 1
    assert deaths == 12


def test_an_exit_in_answer_to_ctrl_c_stops_the_search_and_fails_no_trial(monkeypatch):
    as_lightning = "try: raise KeyboardInterrupt\n                except BaseException: exit(1)"
    write_training(monkeypatch, SOURCE.replace("raise KeyboardInterrupt", as_lightning))
    disturb("interrupt-1-2")
    interrupted_run()
    run()
    assert table("o") == undisturbed()


def test_data_that_a_checkpointed_trial_read_is_compared_on_resume(monkeypatch, warned):
    reads = SOURCE.replace('"loss": 10.0}', '"loss": float(Path("st" + "art").read_text())}')
    write_training(monkeypatch, reads, trials=1)
    Path("start").write_text("10")
    disturb("interrupt-0-2")
    interrupted_run()
    Path("start").write_text("11")
    assert list(run().trials["outdated"]) == [True]
    assert "(start)" in warned()
