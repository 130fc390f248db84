"""A search leaves no process and no temporary folder behind, however its trials end."""

import contextlib
import json
import multiprocessing
import os
import signal
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil
import pytest

from hydrotune.executors.in_process import InProcessExecutor
from hydrotune.executors.tasks import Task
from processes import driver, write_experiment
from support import wait_for

SLEEPER = "sleep 600 & echo $! > pid"


def sleep_in_pool(_):
    Path("pid").write_text(str(os.getpid()))
    time.sleep(600)


def in_a_shell():
    subprocess.run(f"{SLEEPER}; wait", shell=True, env={"PATH": os.environ["PATH"]})


def waiting_again():
    with subprocess.Popen(f"{SLEEPER}; wait", shell=True) as process:
        process.wait()


def deaf_to_signals():
    os.system(f"{SLEEPER}; wait")


def orphaned():
    subprocess.run(SLEEPER, shell=True, start_new_session=True)
    time.sleep(600)


def in_an_open_pool():
    multiprocessing.get_context("fork").Pool(2).map(sleep_in_pool, [0])


def in_an_executor():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        pool.submit(sleep_in_pool, 0).result()


def is_running(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize(
    "trial", [in_a_shell, waiting_again, deaf_to_signals, orphaned, in_an_open_pool, in_an_executor]
)
def test_a_trial_that_times_out_in_this_process_loses_its_children(trial):
    with (
        subprocess.Popen(["cat"], stdin=subprocess.PIPE) as earlier,
        contextlib.closing(InProcessExecutor()) as executor,
    ):
        time.sleep(0.02)  # Linux records when a process began to a hundredth of a second
        seconds = 0.2
        while not (Path("pid").exists() and Path("pid").read_text()):  # on a busy machine
            executor.submit(Task(lambda *_: trial(), None, None, timeout=seconds))
            [(_, report)] = executor.collect(0)
            seconds *= 2
        assert "timed out" in report.error
        wait_for(lambda: not is_running(int(Path("pid").read_text())), 30)
        wait_for(lambda: not multiprocessing.active_children(), 30)
        assert is_running(earlier.pid)


HANGING = """
import pathlib, subprocess

def loss(params, trial):
    (trial.folder / "weights").write_text("1")
    if params["hangs"]:
        pathlib.Path("hanging").touch()
        subprocess.run("sleep 600; true", shell=True)
    return 1
"""


@pytest.mark.system
@pytest.mark.parametrize(
    ("workers", "ending"),
    [(0, None), (0, signal.SIGINT), (2, None), (2, signal.SIGINT), (2, signal.SIGKILL)],
    ids=["timeout", "Ctrl-C", "timeout on Ray", "Ctrl-C on Ray", "killed on Ray"],
)
def test_nothing_is_left_in_the_temporary_folder(workers, ending):
    keys = {"space": {"hangs": {"choices": [False, True]}}, "searcher": "grid", "report": False}
    write_experiment(HANGING, trial_timeout=600 if ending else 3, **keys)
    command = ["run", "e.yaml", "--workers", workers, "--out", "o"]
    with tempfile.TemporaryDirectory(dir="/tmp") as short, driver(*command, TMPDIR=short) as run:
        if ending:
            wait_for(Path("hanging").exists)
            assert any(Path(short).rglob("weights"))
            os.killpg(run.process.pid, ending)  # a terminal signals the whole group
        run.process.wait(200)
        wait_for(lambda: not run.members(), 30)
        assert list(Path(short).iterdir()) == [], run.log.read_text()
    if not ending:
        assert json.loads(Path("o/summary.json").read_text())["searches"][0]["best_value"] == 1
