"""The workers of a forecast on one machine."""

import os
import time
import types
from pathlib import Path

import pytest

from hydrotune.executors.forks import ForkExecutor
from hydrotune.executors.link import current_link
from hydrotune.executors.tasks import Task
from processes import driver, finished
from support import catchment, invoke, wait_for


def act(data, what):
    with Path("calls").open("a") as calls:
        print(what, file=calls)
    if what == "crash":
        os._exit(3)
    time.sleep(600 if what == "hang" else 0)
    return data, os.getpid()


def test_a_hung_task_is_killed_and_a_crashing_one_fails_alone():
    executor, results = ForkExecutor(2, 1), {}
    for what in ("hang", "crash", "work"):
        executor.submit(Task(act, "shared", what, timeout=1))
    while len(results) < 3:
        results |= {task.argument: result for task, result in executor.collect(0.1)}
    executor.cancel_all()
    assert "timed out" in results["hang"].error
    assert "died 3 times (exit code 3)" in results["crash"].error
    assert results["work"].value[0] == "shared" and results["work"].value[1] != os.getpid()
    assert sorted(Path("calls").read_text().split()) == [*["crash"] * 3, "hang", "work"]


def ask_and_wait(data, question):
    Path("answer").write_text(current_link().exchange(question))
    time.sleep(600)


def test_a_task_talks_to_the_listener_and_can_be_stopped():
    executor, task = ForkExecutor(1, 1), Task(ask_and_wait, None, "ready?")
    executor.listen(types.SimpleNamespace(receive=str.upper))
    executor.submit(task)
    wait_for(
        lambda: executor.collect(0.1) or (Path("answer").exists() and Path("answer").read_text())
    )
    executor.stop(task)
    [(_, result)] = executor.collect(0)
    assert Path("answer").read_text() == "READY?" and result.stopped and not result.error


@pytest.mark.system
def test_killing_a_worker_and_then_the_driver_changes_no_trial_and_leaves_no_process():
    catchment(1500).to_csv("r.csv")
    command = ["run", "quickstart", "--data", "r.csv", "--trials", 50, "--set", "report=false"]
    with driver(*command, "--workers", 2, "--out", "o") as run:
        wait_for(lambda: finished("o") > 3)
        next(p for p in run.members() if p.ppid() == run.process.pid).kill()
        wait_for(lambda: finished("o") > 15)
        run.process.kill()
        wait_for(lambda: not run.members(), 30)
    for out in ("o", "calm"):
        assert invoke(*command, "--workers", 0, "--out", out).exit_code == 0
    assert Path("o/trials.csv").read_text() == Path("calm/trials.csv").read_text()
