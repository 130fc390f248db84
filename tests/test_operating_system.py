"""What differs between systems: ending a program with all its descendants, alarms and files."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

from hydrotune.executors.in_process import InProcessExecutor
from hydrotune.executors.ray_session import ray_session
from hydrotune.executors.tasks import Task
from hydrotune.files import replace_file
from hydrotune.operating_system import IS_WINDOWS, Alarm, ProcessTree, relative_path
from support import wait_for

FAMILY = """
import os, pathlib, subprocess, sys, time

def start(code, **options):
    return subprocess.Popen([sys.executable, "-c", code], **options)

sleep = "import time; time.sleep(600)"
bare = {name: os.environ[name] for name in ["SYSTEMROOT"] if name in os.environ}
children = [start(sleep), start(sleep, start_new_session=True), start(sleep, env=bare)]
parent = start(
    "import subprocess as s, sys; "
    f"print(s.Popen([sys.executable, '-c', {sleep!r}], start_new_session=True).pid)",
    stdout=subprocess.PIPE,
)
orphan = int(parent.stdout.readline())
parent.wait()
pids = [os.getpid(), orphan, *(child.pid for child in children)]
pathlib.Path("pids.partial").write_text(" ".join(map(str, pids)))
os.rename("pids.partial", "pids")
time.sleep(float(sys.argv[1]))
"""
OWNER = """
import os, pathlib, sys
from hydrotune.operating_system import ProcessTree

ProcessTree(sys.argv[1:], folder=pathlib.Path.cwd(), environment=os.environ)
if hasattr(os, "fork") and not os.fork():  # a fork that outlives the owner
    sys.stdin.read()
    os._exit(0)
sys.stdin.read() if not hasattr(os, "fork") else os.wait()
"""


def family(seconds=600):
    return [sys.executable, "-c", FAMILY, str(seconds)]


def tree_of(arguments):
    return ProcessTree(arguments, folder=Path.cwd(), environment=os.environ)


def running():
    """The ids of the family's processes that are running, once all of them have started."""
    wait_for(Path("pids").exists)
    found = []
    for pid in map(int, Path("pids").read_text().split()):
        with contextlib.suppress(psutil.NoSuchProcess):
            if psutil.pid_exists(pid) and (
                IS_WINDOWS or psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
            ):
                found.append(pid)
    return found


def test_a_program_gets_its_folder_and_variables_and_has_one_output(tmp_path):
    (folder := tmp_path / "a b").mkdir()
    code = (
        "import os, sys; print(os.getcwd(), os.environ['RIVER'], repr(sys.stdin.read()), "
        "flush=True); sys.exit('failed')"
    )
    variables = os.environ | {"RIVER": "Wye"}
    with ProcessTree([sys.executable, "-c", code], folder=folder, environment=variables) as tree:
        assert tree.process.stdout.read().decode().splitlines() == [f"{folder} Wye ''", "failed"]
        assert tree.process.wait() == 1


def test_a_missing_program_raises_the_systems_error():
    with pytest.raises(FileNotFoundError):
        tree_of(["no-such-program"])


def test_any_thread_can_kill_a_tree_and_other_trees_live_on():
    with tree_of(family()) as tree, tree_of([sys.executable, "-c", "while 1: 1"]) as other:
        assert len(running()) == 5
        threading.Thread(target=tree.kill).start()
        assert tree.process.stdout.read() == b""
        tree.kill()
        wait_for(lambda: not running(), 30)
        assert other.process.poll() is None


@pytest.mark.parametrize("seconds", [0, 1.1])
def test_descendants_end_with_the_block_after_a_normal_exit(seconds):
    with tree_of(family(seconds)) as tree:
        assert tree.process.wait() == 0
        assert len(running()) == 4
    wait_for(lambda: not running(), 30)


def test_a_tree_ends_when_its_owner_is_killed():
    with subprocess.Popen([sys.executable, "-c", OWNER, *family()], stdin=subprocess.PIPE) as owner:
        assert len(running()) == 5
        owner.kill()
        wait_for(lambda: not running(), 30)


def test_a_tree_ends_when_its_trial_times_out_in_this_process():
    def trial(*_):
        with tree_of(family()):
            while True:
                time.sleep(0.1)

    seconds = 1
    with contextlib.closing(InProcessExecutor()) as executor:
        while not Path("pids").exists():  # on a busy machine
            executor.submit(Task(trial, None, None, timeout=seconds))
            [(_, result)] = executor.collect(0)
            seconds *= 2
    assert "timed out" in result.error
    wait_for(lambda: not running(), 30)


def test_a_tree_ends_when_ray_kills_its_worker():
    arguments, folder = family(), Path.cwd()

    def task():
        ProcessTree(arguments, folder=folder, environment=os.environ).process.wait()

    with ray_session(None, 1):
        import ray

        reference = ray.remote(task).remote()
        assert len(running()) == 5
        ray.cancel(reference, force=True)
        wait_for(lambda: not running(), 30)


def test_an_alarm_wakes_a_sleeping_thread_at_its_latest_deadline():
    def ring():
        raise TimeoutError

    started = time.monotonic()
    with contextlib.closing(Alarm(ring)) as alarm, pytest.raises(TimeoutError):
        alarm.set(started + 600)
        alarm.set(started + 0.2)
        time.sleep(600)
    assert 0.2 <= time.monotonic() - started < 60


def test_ctrl_c_is_not_taken_for_an_alarm():
    with contextlib.closing(Alarm(lambda: None)) as alarm, pytest.raises(KeyboardInterrupt):
        alarm.set(time.monotonic() + 600)
        try:
            signal.raise_signal(signal.SIGINT)
            time.sleep(60)
        finally:
            alarm.cancel()


def test_a_file_is_replaced_although_it_is_being_read():
    path = Path("status.json")
    path.write_text("old")
    threading.Timer(0.3, path.open().close).start()
    replace_file(path, "new")
    assert path.read_text() == "new"


def test_a_relative_path_has_forward_slashes(tmp_path):
    assert relative_path(tmp_path / "data" / "flow.csv", tmp_path / "code") == "../data/flow.csv"
    if IS_WINDOWS:
        assert relative_path(r"D:\data\flow.csv", r"C:\code") == "D:/data/flow.csv"
