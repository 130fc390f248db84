"""Long trials on real Ray, against real kills, and as MLflow shows them while they run."""

import json
import os
import time
from collections import Counter
from pathlib import Path

import mlflow
import pandas as pd
import psutil
import pytest
from mlflow import MlflowClient

import hydrotune
from processes import driver, finished
from support import catchment, forecast, hydrotune_command, invoke, mlflow_runs, tune, wait_for
from training import (
    SOURCE,
    disturb,
    epochs_begun,
    optuna_study,
    run,
    status,
    table,
    undisturbed,
    write_training,
)

pytestmark = pytest.mark.system
LOGGING = (
    SOURCE.replace("import optuna", "import mlflow, optuna")
    .replace(
        '        print("epoch", epoch)\n',
        """\
        mlflow.log_metric("noise", noise, step=epoch)
        mlflow.log_text("1", f"epoch-{epoch}.txt")
""",
    )
    .replace(
        "    for epoch in", '    mlflow.log_param("began at", state["epoch"])\n    for epoch in'
    )
)


def steps_shown():
    return {trial["number"]: trial["step"] for trial in status()["running"]}


def history(store, trial_run, key):
    return sorted(
        p.step for p in MlflowClient(store).get_metric_history(trial_run.info.run_id, key)
    )


def test_a_running_trial_is_in_mlflow_and_outlives_its_driver_in_the_same_run(monkeypatch, store):
    write_training(monkeypatch, LOGGING, trials=3)
    disturb("hang-0-4")
    command = ["run", "e.yaml", "--workers", 2, "--out", "o", "--tracking-uri", store]

    def first_run():
        return next((r for r in mlflow_runs(store, "e")[1] if r.info.run_name == "trial 0"), None)

    with driver(*command) as search:
        wait_for(lambda: steps_shown().get(0) == 3)
        wait_for(lambda: first_run() and history(store, first_run(), "noise") == [0, 1, 2, 3])
        running = first_run()
        [shown] = [trial for trial in status()["running"] if trial["number"] == 0]
        assert running.info.status == "RUNNING" and shown["host"] == running.data.tags["host"]
        assert running.data.metrics["intermediate_value"] == shown["value"]
        assert float(running.data.params["rate"]) == shown["params"]["rate"]
        assert optuna_study().trials[0].intermediate_values[3] == shown["value"]
        assert "running trial" in invoke("status", "o").stdout
        wait_for(lambda: "step 3, value" in search.log.read_text())
        search.process.kill()
        wait_for(lambda: not search.members(), 60)
    assert status()["running"] == []
    assert invoke("sync", "o", "--tracking-uri", store).exit_code == 0
    assert first_run().info.status == "KILLED"

    assert hydrotune_command(*command).returncode == 0
    assert [key for key, count in epochs_begun().items() if count > 1 and key[0] == 0] == [(0, 4)]
    runs = mlflow_runs(store, "e")[1]
    assert [each.info.status for each in runs] == ["FINISHED"] * 3
    assert runs[0].info.run_id == running.info.run_id
    for key in ("noise", "intermediate_value"):
        assert history(store, runs[0], key) == list(range(6))
    assert (runs[0].data.params["began at"], runs[0].data.tags["latest.began at"]) == ("0", "4")
    artifacts = {each.path for each in MlflowClient(store).list_artifacts(runs[0].info.run_id)}
    assert {f"epoch-{epoch}.txt" for epoch in range(6)} <= artifacts
    assert table("o") == undisturbed()


def test_a_failed_trial_that_is_retried_keeps_its_run_and_repeats_have_their_curves(
    monkeypatch, store
):
    write_training(monkeypatch, trials=2, repeats=2, retest={"best": 1, "repeats": 2})
    disturb("raise-1-3")
    run(tracking_uri=store)
    before = mlflow_runs(store, "e")[1]
    assert [each.info.status for each in before] == ["FINISHED", "FAILED"]
    Path("o").rename("moved")
    result = run("moved", tracking_uri=store, retry_failed=True)
    [parent], after = mlflow_runs(store, "e")
    assert [each.info.run_id for each in after] == [each.info.run_id for each in before]
    assert (after[1].info.status, after[1].data.tags["error"]) == ("FINISHED", "")
    assert after[1].data.metrics["value"] == result.trials["value"][1]
    for prefix in ("", "repeat_0/", "repeat_1/"):
        assert history(store, after[1], f"{prefix}intermediate_value") == list(range(6))
    assert parent.data.metrics["retest_mean"] == result.summary["searches"][0]["retest"]["mean"]
    assert result.best_run_id == after[result.best_trial].info.run_id
    assert mlflow.artifacts.list_artifacts(
        run_id=result.best_run_id, artifact_path="repeat-1/state", tracking_uri=store
    )


def test_killed_workers_and_a_killed_relay_cost_only_the_epoch_under_way(monkeypatch):
    write_training(monkeypatch, trials=3)
    # Trial 0 loses more workers than a trial without checkpoints may.
    deaths = ["die-0-1", "die-0-2", "terminate-0-3", "die-0-4", "die-0-5"]
    disturb(*deaths)
    with driver("run", "e.yaml", "--workers", 2, "--out", "o", PAUSE="0.3") as search:
        wait_for(lambda: (1, 3) in epochs_begun())
        [relay] = [p for p in search.members() if p.name().startswith("ray::MessageRel")]
        relay.kill()
        assert search.process.wait(300) == 0, search.log.read_text()
    repeated = {key: count for key, count in epochs_begun().items() if count > 1}
    assert repeated == {(0, epoch): 2 for epoch in range(1, 6)}
    assert table("o") == undisturbed()


def test_the_commands_steer_a_search_on_ray(monkeypatch):
    write_training(monkeypatch, trials=6, parallelism=2)
    disturb("hang-0-2", "hang-3-1")
    with driver("run", "e.yaml", "--workers", 2, "--out", "o") as search:
        wait_for(lambda: steps_shown().get(0) == 1)
        assert "tried next" in invoke("enqueue", "o", "rate=0.25").stdout
        assert "Stopped trial 0" in invoke("stop", "o", "--trial", 0).stdout
        wait_for(lambda: steps_shown().get(3) == 0 and status()["finished"] == 4)
        with driver("status", "o", "--watch", "--json") as watcher:
            wait_for(lambda: "running" in watcher.log.read_text())
            assert "4 finished trials are kept" in invoke("stop", "o").stdout
            assert search.process.wait(60) == watcher.process.wait(60) == 0
        assert json.loads(watcher.log.read_text().splitlines()[-1])["state"] == "stopped"
    trials = run().trials
    assert list(trials["state"]) == ["PRUNED"] + ["COMPLETE"] * 5
    assert (trials["last_step"][0], trials["params_rate"][2]) == (1, 0.25)
    assert epochs_begun()[3, 0] == 1


def test_a_trial_that_holds_the_interpreters_lock_between_reports_is_healthy(monkeypatch):
    source = """
        import ctypes
        def objective(trial):
            for step in range(5):
                ctypes.PyDLL(None).sleep(600 if (trial.number, step) == (1, 2) else 3)
                trial.report(step, step)
            return 0
    """
    write_training(monkeypatch, source, trials=2, progress_timeout=8)
    done = hydrotune_command("run", "e.yaml", "--workers", 2, "--out", "o", "--quiet")
    assert "trial 1 timed out" in done.stderr and "--retry-failed" in done.stderr
    assert list(pd.read_csv("o/trials.csv")["state"]) == ["COMPLETE", "FAIL"]


def test_a_large_checkpoint_goes_and_comes_back_without_filling_the_drivers_memory(monkeypatch):
    source = """
        import os, time
        def objective(trial):
            weights = trial.folder / "weights"
            if weights.exists():
                return weights.stat().st_size
            open("began", "w").close()
            time.sleep(3)
            with weights.open("wb") as file:
                file.truncate(2 * 10**9)
            trial.checkpoint()
            os._exit(1)
    """
    write_training(monkeypatch, source, trials=1)
    with driver("run", "e.yaml", "--workers", 1, "--out", "o") as search:
        wait_for(Path("began").exists)
        process = psutil.Process(search.process.pid)
        sizes = [process.memory_info().rss]
        while search.process.poll() is None and not finished("o"):
            sizes.append(process.memory_info().rss)
            time.sleep(0.02)
        assert search.process.wait(300) == 0, search.log.read_text()
    assert max(sizes) - sizes[0] < 300e6
    result = hydrotune.load("o")
    assert result.best_value == (result.best_folder / "weights").stat().st_size == 2e9
    (result.best_folder / "weights").unlink()


def test_searches_with_remote_coordinators_checkpoint_and_survive_the_loss_of_one(monkeypatch):
    write_training(monkeypatch, trials=3)
    monkeypatch.setenv("EPOCHS", "3")
    contest = ["compare", "e.yaml", "--searchers", "ga", "--seeds", 32]
    with driver(*contest, "--workers", 2, "--out", "o", PAUSE="0.1") as search:
        wait_for(lambda: finished("o") > 80)
        [coordinator] = [p for p in search.members() if p.name().startswith("ray::SearchCoo")]
        coordinator.kill()
        assert search.process.wait(400) == 0, search.log.read_text()
    assert epochs_begun().total() <= 64 * 3 * 3 + 2  # one epoch for each worker
    hydrotune.compare("e.yaml", ["ga"], 32, workers=0, out="calm", quiet=True)
    assert table("o") == table("calm")


def test_the_repeats_of_one_trial_run_on_several_workers():
    def objective(params, trial):
        Path(f"worker-{os.getpid()}").touch()
        wait_until = time.monotonic() + 60
        while len(list(Path().glob("worker-*"))) < 2 and time.monotonic() < wait_until:
            time.sleep(0.1)
        return len(list(Path().glob("worker-*")))

    assert tune(objective, {"x": 1}, trials=1, repeats=2, workers=2).best_value == 2


def test_a_very_long_curve_does_not_flood_mlflow(store):
    def objective(trial):
        for step in range(100_000):
            trial.report(1 / (1 + step), step)
            if step == 50_000:
                time.sleep(8)
        return 0

    tune(objective, None, trials=1, tracking_uri=store)
    [trial_run] = mlflow_runs(store, "objective")[1]
    steps = history(store, trial_run, "intermediate_value")
    assert len(steps) < 2000 and steps[-1] == 99_999 and max(Counter(steps).values()) == 1


def test_a_forecasts_winner_is_registered_from_its_result(store):
    result = forecast(catchment(), tracking_uri=store)
    version = hydrotune.load(result.out).register_model("river")
    assert (version.version, version.run_id) == (1, result.summary["searches"][0]["mlflow_run_id"])
    model = mlflow.pyfunc.load_model(MlflowClient(store).get_model_version_download_uri("river", 1))
    assert len(model.predict(model.input_example)) == 1
