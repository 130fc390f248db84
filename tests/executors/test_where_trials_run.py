"""The rule that says where trials run, and the line that tells the user."""

import sys

import pytest

from hydrotune import startup
from hydrotune.executors.forks import ForkExecutor
from hydrotune.experiment.schema import Resources
from hydrotune.running.workers import Workers
from support import PLANE, bowl, catchment, hydrotune_command, script, tune, write

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def test_the_place_is_shown_once_and_only_if_a_trial_is_left(capsys):
    tune(bowl, PLANE, trials=2, quiet=False, out="o")
    assert capsys.readouterr().err.count("Trials run one at a time in this process.\n") == 1
    tune(bowl, PLANE, trials=2, quiet=False, out="o")
    assert "Trials run" not in capsys.readouterr().err


@on_linux
def test_the_command_forks_for_a_forecast(monkeypatch):
    monkeypatch.setattr(startup, "is_command_process", True)
    lines = []
    with Workers(2, None, lines.append) as workers:
        executor = workers.executor(Resources(), may_fork=True, trials_left=False)
        assert isinstance(executor, ForkExecutor) and not lines
        assert workers.executor(Resources(), may_fork=True) is executor
    assert lines == ["Trials run in 2 forked processes."]


@on_linux
@pytest.mark.system
@pytest.mark.parametrize(
    ("options", "place"),
    [([], "in 2 forked processes"), (["--address", "local"], "on 2 workers of a private Ray")],
)
def test_the_address_local_gives_a_private_ray_where_the_command_would_fork(options, place):
    catchment(400).to_csv("r.csv")
    command = ["run", "quickstart", "--data", "r.csv", "--trials", 2, "--set", "report=false"]
    done = hydrotune_command(*command, "--workers", 2, *options)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Trials run") == 1 and f"Trials run {place}." in done.stderr


WITH_THE_USERS_RAY = """
import hydrotune, ray
from hydrotune.compat.ray_internals import kept_private

with kept_private(ray, loopback_only=True):  # a plain ray.init would start Ray's API server
    ray.init(address="local", num_cpus=1, include_dashboard=False)
options = {"space": {"x": 1}, "trials": 1, "report": False}
hydrotune.run(lambda params: 1, out="default", **options)
hydrotune.run(lambda params: 1, out="auto", address="auto", **options)
try:
    hydrotune.run(lambda params: 1, out="local", address="local", **options)
except hydrotune.InputError as error:
    print(error)
assert ray.is_initialized()
"""


@pytest.mark.system
def test_a_ray_that_the_user_started_is_used_but_is_not_taken_for_a_private_one(monkeypatch):
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    monkeypatch.setenv("RAY_AUTH_TOKEN", "a-token-for-this-test")
    printed, shown = script(write("main.py", WITH_THE_USERS_RAY))
    assert "Trials run on 1 worker of the Ray that this program is connected to." in shown
    assert "Trials run on the Ray cluster at 127.0.0.1:" in shown
    assert "Call ray.shutdown() first" in printed
