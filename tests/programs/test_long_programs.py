"""A running program reports, is pruned, saves checkpoints, and ends with all its children."""

import contextlib
import json
import signal
import sys
from pathlib import Path

import optuna
import pytest

import hydrotune
from hydrotune.experiment.loading import load
from hydrotune.results.folder import Folder
from processes import driver
from program_support import PYTHON, error_of, is_alive, keys_for, search, write_program, write_yaml
from support import invoke, mlflow_runs, wait_for

WITH_CHILD = """
    import subprocess
    sleeper = [sys.executable, "-S", "-c", "import time; time.sleep(600)"]
    child = subprocess.Popen(sleeper, start_new_session=True)
    for name, pid in (("child", child.pid), ("parent", os.getpid())):
        Path(HERE, name + ".new").write_text(str(pid))
        Path(HERE, name + ".new").replace(Path(HERE, name))
    print("step=1 loss=5")
"""
TRAINING = """
    state = Path("saved/state.json")
    first = json.loads(state.read_text()) if state.exists() else 0
    with open(Path(HERE, "starts"), "a") as log:
        print(first, file=log)
    state.parent.mkdir(exist_ok=True)
    for step in range(first, 6):
        print(f"step={step} loss={x * x + 1 / (step + 1)}")
        Path("new").write_text(json.dumps(step + 1))
        Path("new").replace(state)
        print("checkpoint=saved")
        while step == 2 and Path(HERE, "hold").exists():
            time.sleep(0.02)
        if step == 2 and Path(HERE, "fail").exists():
            sys.exit(3)
"""


def here(source, ending=""):
    return source.replace("HERE", repr(str(Path.cwd()))) + ending


def both_have_ended():
    return not (is_alive("parent") or is_alive("child"))


def test_there_is_no_time_limit_unless_one_is_given():
    assert load(keys_for(), {}).experiment.progress_timeout_in_force is None
    assert load(keys_for(progress_timeout=5), {}).experiment.progress_timeout_in_force == 5


@pytest.mark.filterwarnings("ignore::hydrotune.HydrotuneWarning")
@pytest.mark.parametrize("workers", [0, 1])
def test_a_timeout_ends_the_children_and_keeps_the_output(workers):
    source = here(WITH_CHILD, "    time.sleep(600)")
    assert "timed out" in error_of(source, trial_timeout=2.5, workers=workers)
    wait_for(both_have_ended, 10)
    assert "loss=5" in Path("failed/trials/search-1/0/output.txt").read_text()


def test_a_child_that_outlives_the_program_does_not_hold_up_the_trial():
    assert search(here(WITH_CHILD), trials=1).best_value == 5
    wait_for(both_have_ended, 10)


@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize(("ending", "workers"), [("kill", 0), ("kill", 1), ("stop", 1)])
def test_the_children_end_with_the_search(ending, workers, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("scratch")
    write_program(here(WITH_CHILD, "    time.sleep(600)"))
    write_yaml(trials=1)
    arguments = ["run", "e.yaml", "--out", "o", "--workers", workers]
    with driver(*arguments, HYDROTUNE_SCRATCH=str(scratch)) as family:
        wait_for(Path("parent").exists)

        def running():
            return json.loads(invoke("status", "o", "--json").stdout)["running"]

        wait_for(lambda: [(trial["step"], trial["value"]) for trial in running()] == [(1, 5)])
        if ending == "kill":
            family.process.send_signal(signal.SIGKILL)
        else:
            invoke("stop", "o")
        wait_for(both_have_ended, 20)
        wait_for(lambda: not list(scratch.glob("*/files/trial-*")), 20)


def test_a_pruned_program_is_ended_at_the_step_where_a_function_would_be():
    def objective(params, trial):
        for step in range(1, 10):
            trial.report(params["x"] ** 2 + 1 / step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return params["x"] ** 2 + 1 / step

    options = {"pruner": "asha", "parallelism": 2, "trials": 12, "schedule": "steps"}
    keys = {key: value for key, value in keys_for(**options).items() if key != "command"}
    expected = hydrotune.run(objective, **keys, workers=0, quiet=True).trials
    to_prune = list(expected.query("state == 'PRUNED'")["params_x"])
    source = f"""
        for step in range(1, 10):
            print(f"Epoch {{step}}: error {{x ** 2 + 1 / step}}")
        time.sleep(600 if x in {to_prune} else 0)
    """
    trials = search(source, pattern=r"Epoch (?P<step>\d+): error (?P<loss>\S+)", **options).trials
    columns = ["state", "value", "last_step", "params_x"]
    assert to_prune and trials[columns].equals(expected[columns])


def test_a_pruner_without_steps_is_warned_of(warned):
    search("print('epoch=1 loss=1')", pruner="median", trials=1)
    assert "the pruner had nothing to judge" in warned()


def test_a_killed_program_goes_on_from_its_checkpoint():
    write_program(here(TRAINING))
    write_yaml(trials=1)
    Path("hold").touch()

    def has_saved_step_2():
        folder = Folder(Path("o"))
        [trial] = folder.trials(folder.run.searches[0])
        progress = trial.progress.get(0)
        if not (progress and progress.checkpoint):
            return False
        state = Path(f"o/trials/search-1/0/checkpoint-{progress.checkpoint.serial}/files/saved")
        with contextlib.suppress(FileNotFoundError):  # a later checkpoint has replaced it
            return (state / "state.json").read_text() == "3"

    with driver("run", "e.yaml", "--out", "o", "--workers", 1):
        wait_for(Path("starts").exists)
        wait_for(has_saved_step_2)
    Path("hold").unlink()
    resumed = hydrotune.run("e.yaml", out="o", workers=0, quiet=True)
    assert Path("starts").read_text().split() == ["0", "3"]
    undisturbed = hydrotune.run("e.yaml", out="u", workers=0, quiet=True)
    assert Path("o/trials.csv").read_text() == Path("u/trials.csv").read_text()
    curves = [result.study.trials[0].intermediate_values for result in (resumed, undisturbed)]
    assert curves[0] == curves[1] and len(curves[0]) == 6


def test_a_failed_program_is_retried_from_its_checkpoint():
    Path("fail").touch()
    assert "exit code 3" in error_of(here(TRAINING))
    Path("fail").unlink()
    result = search(trials=1, out="failed", retry_failed=True)
    assert Path("starts").read_text().split() == ["0", "3"]
    assert result.trials["last_step"][0] == 5


def test_a_checkpoint_outside_the_folder_or_among_the_inputs_is_ignored():
    Path("secret.txt").write_text("s")
    paths = ["None", "model.py", str(Path("secret.txt").absolute()), "."]
    source = f"for path in {paths}: print('checkpoint=' + path); time.sleep(0.05)\nsys.exit(1)"
    error_of(source)
    assert not list(Path("failed").rglob("checkpoint-*"))


def test_repeats_get_their_own_seeds_and_a_trial_can_be_rerun():
    command = [*PYTHON, "model.py", "{x}", "{seed}"]
    source = "import random; print(f'loss={x + random.Random(sys.argv[2]).random()}')"
    result = search(source, command=command, repeats=2, retest={"best": 2, "repeats": 2})
    assert (result.trials["standard_error"] > 0).all()
    assert result.rerun() == result.best_value


def test_compare_logs_curves_output_and_files_to_mlflow(store):
    from mlflow import MlflowClient

    write_program("print(f'step=1 loss=9\\nstep=2 loss={x}'); Path('made.txt').write_text('m')")
    keys = keys_for(name="p", trials=2)
    hydrotune.compare(keys, ["tpe"], seeds=1, workers=0, quiet=True, tracking_uri=store)
    parents, children = mlflow_runs(store, "p")
    assert (len(parents), len(children)) == (2, 4)
    client, run = MlflowClient(store), children[0]
    assert run.data.metrics["loss"] == float(run.data.params["x"])
    assert {"output.txt", "made.txt"} <= {a.path for a in client.list_artifacts(run.info.run_id)}


def test_with_a_function_the_keyword_command_is_still_the_line_to_record():
    space = {"x": {"low": 0, "high": 1}}
    options = {"trials": 1, "workers": 0, "quiet": True, "report": False}
    result = hydrotune.run(lambda p: p["x"], space=space, command="my script", **options)
    assert result.summary["command"] == "my script"
