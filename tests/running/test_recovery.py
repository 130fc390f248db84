"""The third promise, against real faults: no finished trial is lost, and MLflow has each once."""

import json
import os
import signal
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

import hydrotune
from hydrotune.search.journal import Journal
from hydrotune.searchers.registry import BUILT_IN
from processes import OBJECTIVE, driver, finished, write_experiment
from support import (
    PLANE,
    bowl,
    catchment,
    forecast,
    free_port,
    hydrotune_command,
    invoke,
    mlflow_runs,
    tune,
    wait_for,
)


def trials_csv(out):
    return Path(out, "trials.csv").read_text()


def undisturbed():
    hydrotune.run("e.yaml", workers=0, out="calm", tracking_uri="none", report=False)
    return trials_csv("calm")


def calls():
    return Counter(Path("calls").read_text().splitlines())


@pytest.mark.system
def test_every_searcher_survives_sigkill(store):
    write_experiment(trials=24)
    contest = ["compare", "e.yaml", "--searchers", ",".join(BUILT_IN), "--seeds", 1]
    assert invoke(*contest, "--workers", 0, "--out", "calm").exit_code == 0
    command = [*contest, "--workers", 2, "--tracking-uri", store, "--out", "o"]
    for results in (40, 190):
        with driver(*command, PAUSE="0.08") as run:
            wait_for(lambda results=results: finished("o") >= results)
            assert len(run.members()) > 4
            run.process.kill()
            wait_for(lambda run=run: not run.members(), 60)
    assert hydrotune_command(*command).returncode == 0
    assert trials_csv("o") == trials_csv("calm")

    parents, children = mlflow_runs(store, "e")
    seen = Counter(
        (run.data.tags["mlflow.parentRunId"], run.data.tags["hydrotune.trial"]) for run in children
    )
    assert seen == {(p.info.run_id, str(n)): 1 for p in parents for n in range(24)}
    assert len(parents) == len(BUILT_IN)
    assert "RUNNING" not in {run.info.status for run in parents + children}


@pytest.mark.system
def test_results_that_waited_for_their_turn_are_not_fitted_again():
    # The first trial to start holds one worker, so the other seven finish and cannot be told.
    hold = """
def first():
    with contextlib.suppress(FileExistsError):
        return os.mkdir("held") or True

def loss(params):
    if "HOLD" in os.environ and first():
        time.sleep(600)
"""
    write_experiment("import contextlib" + OBJECTIVE.replace("def loss(params):", hold), trials=20)
    log = str(Path("calls").resolve())
    with driver("run", "e.yaml", "--workers", 2, "--out", "o", HOLD="1", CALLS=log) as run:
        wait_for(lambda: sum(t.result is not None for t in journal_trials("o")) >= 7)
        listening = [
            c.laddr.ip for p in run.members() for c in p.net_connections() if c.status == "LISTEN"
        ]
        assert listening and set(listening) <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
        assert not [p for p in run.members() if "dashboard.py" in " ".join(p.cmdline())]
        assert "in use by another" in invoke("run", "e.yaml", "--out", "o").stderr
        run.process.kill()
        wait_for(lambda: not run.members(), 60)
    kept = [json.dumps(trial.params) for trial in journal_trials("o") if trial.result]
    done = hydrotune_command(
        "run", "e.yaml", "--workers", 0, "--out", "o", env=os.environ | {"CALLS": log}
    )
    assert done.returncode == 0
    assert {calls()[params] for params in kept} == {1}
    assert trials_csv("o") == undisturbed()


def journal_trials(out):
    if not finished(out):
        return []
    journal = Journal(Path(out))
    trials = next(iter(journal.studies().values())).trials()
    journal.close()
    return trials


@pytest.mark.parametrize(
    ("number", "workers"), [(signal.SIGINT, 2), (signal.SIGTERM, 2), (signal.SIGTERM, 0)]
)
@pytest.mark.system
def test_an_interrupt_stops_soon_and_says_how_to_resume(number, workers):
    write_experiment(trials=500)
    with driver("run", "e.yaml", "--workers", workers, "--out", "o", PAUSE="0.5") as run:
        wait_for(lambda: finished("o") >= 3)
        # A terminal sends Ctrl-C to the whole process group.
        (os.killpg if number == signal.SIGINT else os.kill)(run.process.pid, number)
        assert run.process.wait(20) == 130
        wait_for(lambda: not run.members(), 30)
    assert "repeat the same command to resume" in run.log.read_text()
    assert "Traceback" not in run.log.read_text()
    assert len(pd.read_csv("o/trials.csv")) >= 3


def test_a_journal_cut_anywhere_resumes_despite_a_dead_writers_lock():
    write_experiment(trials=14, searcher="pso")
    expected = undisturbed()
    whole = Path("calm/journal.log").read_bytes()
    Path("calm/journal.log.lock").symlink_to("journal.log")
    for end in range(0, len(whole), len(whole) // 23):
        Path("calm/journal.log").write_bytes(whole[:end])
        assert undisturbed() == expected


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"searcher": "ga"}, 'searcher was "tpe" and is now "ga"'),
        ({"seed": 1}, "seed was 0"),
        ({"set": {"space.variables.lags.high": 9}}, "lags.high was 10 and is now 9"),
        ({"data": catchment(seed=1)}, "the data changed"),
    ],
)
def test_a_folder_refuses_other_settings_by_name(change, named):
    before = trials_csv(forecast(catchment(), out="o").out)
    with pytest.raises(hydrotune.InputError, match=named):
        forecast(catchment(), out="o", **change)
    assert trials_csv("o") == before


def test_a_folder_refuses_another_objective_and_a_later_format():
    write_experiment(trials=2)
    undisturbed()
    write_experiment(OBJECTIVE.replace("- 1", "- 2"), trials=2)
    with pytest.raises(hydrotune.InputError, match="the objective's code changed"):
        undisturbed()
    Path("calm/settings.json").write_text('{"format_version": 99}')
    with pytest.raises(hydrotune.InputError, match="Upgrade hydrotune"):
        undisturbed()


@pytest.mark.system
def test_two_searches_start_together_on_a_fresh_store(tmp_path):
    write_experiment(trials=10)
    uri = f"sqlite:///{tmp_path}/new/m.db"
    command = ["run", "e.yaml", "--workers", 0, "--tracking-uri", uri]
    with driver(*command, "--seed", 1) as one, driver(*command, "--seed", 2) as other:
        assert (one.process.wait(200), other.process.wait(200)) == (0, 0)
    assert tuple(map(len, mlflow_runs(uri, "e"))) == (2, 20)


@pytest.mark.system
def test_a_hung_trial_is_killed_and_a_crashing_one_is_retried_then_fails_alone():
    source = """
        import ctypes, os, time
        def loss(params):
            with open("calls", "a") as calls:
                print(params["does"], file=calls)
            if params["does"] == "hang":
                ctypes.PyDLL(None).sleep(600)  # inside C, holding the interpreter's lock
            if params["does"] == "crash":
                os._exit(1)
            if params["does"] == "flake" and open("calls").read().count("flake") == 1:
                os._exit(1)
            time.sleep(0.7)
            return 1
    """
    does = ["hang", "crash", "flake", *"abcde"]
    write_experiment(source, space={"does": {"choices": does}}, searcher="grid", trial_timeout=2.5)
    # With one worker, the others can finish only if the core is freed and queueing is not timed.
    assert hydrotune_command("run", "e.yaml", "--workers", 1, "--out", "o").returncode == 0
    errors = pd.read_csv("o/trials.csv").set_index("params_does")["error"].dropna()
    assert set(errors.index) == {"hang", "crash"}
    assert "timed out" in errors["hang"] and "died 3 times" in errors["crash"]
    assert [calls()[name] for name in does[:4]] == [1, 3, 2, 1]


def test_a_hopeless_search_stops_early_and_goes_on_once_the_cause_is_mended():
    def needs_a_file(params):
        if not Path("needed").exists():
            raise FileNotFoundError(f"nothing for {params}")
        return bowl(params)

    with pytest.raises(hydrotune.SearchFailed, match=r"stopped early.*FileNotFoundError"):
        tune(needs_a_file, PLANE, trials=60, out="o")
    assert len(pd.read_csv("o/trials.csv")) < 20
    Path("needed").touch()
    assert len(tune(needs_a_file, PLANE, trials=60, out="o").trials) == 60


def test_a_time_budget_ends_with_the_best_so_far_and_can_be_resumed():
    result = forecast(catchment(), trials=100_000, searcher="random", time_budget=1, out="o")
    [search] = result.summary["searches"]
    assert 0 < search["trials"] == len(result.trials) < 100_000
    assert "time_budget" in " ".join(search["notes"])
    assert len(result.predictions) > 0
    more = forecast(catchment(), trials=search["trials"] + 20, searcher="random", out="o")
    assert list(more.trials["number"]) == list(range(search["trials"] + 20))


def test_the_async_schedule_finishes_and_resumes():
    for trials in (20, 45):
        result = tune(bowl, PLANE, schedule="async", parallelism=5, trials=trials)
    assert list(result.trials["number"]) == list(range(45))
    assert result.best_value < 1


@pytest.mark.parametrize("scheme", ["http", "postgresql"])
def test_a_wrong_uri_is_reported_at_the_start_without_its_password(scheme):
    write_experiment()
    uri = f"{scheme}://me:s3cr%40t-word@127.0.0.1:{free_port()}/x"
    done = hydrotune_command("run", "e.yaml", "--workers", 0, "--out", "o", "--tracking-uri", uri)
    assert done.returncode == 2
    assert "cannot use the MLflow store" in done.stderr
    assert finished("o") == 0
    written = "".join(path.read_text() for path in Path("o").iterdir())
    assert "s3cr" not in done.stdout + done.stderr + written


def test_sync_sends_an_untracked_search_once(store):
    out = tune(bowl, PLANE, trials=5).out
    for _ in range(2):
        assert "all 5 trials" in invoke("sync", out, "--tracking-uri", store).stdout
    [parent], children = mlflow_runs(store, "bowl")
    assert (parent.info.status, len(children)) == ("FINISHED", 5)
    assert parent.info.run_id in (out / "summary.json").read_text()
