"""Clusters that grow, lose coordinators and nodes, and run short of memory."""

import json
import sys
from pathlib import Path

import pandas as pd
import pytest
from cluster import ADDRESS, ended, same_as_local

import hydrotune
from processes import driver, finished, write_experiment
from support import COMMAND, PLANE, wait_for, write

pytestmark = pytest.mark.system
RUN = [*COMMAND, "run", "e.yaml", "--address", ADDRESS, "--out", "o"]
DEMAND = """
import json, sys, time, ray
from ray.experimental.internal_kv import _internal_kv_get
ray.init(address=sys.argv[1])
while True:
    request = _internal_kv_get(b"autoscaler_resource_request")
    print("demand", len(json.loads(request or "[]")), flush=True)
    time.sleep(0.3)
"""


def test_new_capacity_is_used_at_once_and_demand_ends_with_a_killed_driver(hosts):
    hosts.start_ray()
    write_experiment(
        "import os, time\n"
        f"loss = lambda p: open(f'{Path.cwd()}/began-{{os.getpid()}}', 'w') and time.sleep(600)",
        space=PLANE,
        parallelism=6,
    )
    watcher = hosts.spawn("watcher", [sys.executable, write("demand.py", DEMAND), ADDRESS])
    search = hosts.spawn("search", RUN)
    wait_for(lambda: watcher.log.read_text().endswith("demand 6\n"))
    assert "Waiting for a node" in search.log.read_text()

    hosts.add_worker("--num-cpus=8")
    wait_for(lambda: len(list(Path().glob("began-*"))) == 6)
    wait_for(lambda: "parallelism: 32" in search.log.read_text())
    search.process.kill()
    wait_for(lambda: watcher.log.read_text().endswith("demand 0\n"))


AUTOSCALER = {
    "cluster_name": "fake",
    "max_workers": 4,
    "upscaling_speed": 1,
    "idle_timeout_minutes": 0.05,
    "provider": {
        "type": "fake_multinode",
        "use_node_id_as_ip": True,
        **dict.fromkeys(("disable_node_updaters", "disable_launch_config_check"), True),
    },
    "head_node_type": "ray.head.default",
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "small": {"resources": {"CPU": 2}, "node_config": {}, "min_workers": 0, "max_workers": 4},
    },
    "auth": {},
    "file_mounts": {},
    **{f"{name}_commands": [] for name in ("head_start_ray", "worker_start_ray", "worker_setup")},
    **{key: [] for key in ("cluster_synced_files", "initialization_commands", "setup_commands")},
}


def test_rays_autoscaler_gives_the_nodes_that_are_needed_and_takes_them_back(hosts):
    hosts.environment |= {"RAY_FAKE_CLUSTER": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1"}
    config = write("autoscaler.yaml", json.dumps(AUTOSCALER)).resolve()
    head = hosts.start_ray(f"--autoscaling-config={config}")

    def workers():
        return sum(p.name() == "raylet" and p.status() != "zombie" for p in head.members()) - 1

    write_experiment(trials=40, parallelism=4, report=False)
    search = hosts.spawn("search", RUN, PAUSE="1")
    wait_for(lambda: workers() == 2)
    ended(search)
    wait_for(lambda: workers() == 0)


@pytest.mark.parametrize("hosts", ["separate hosts"], indirect=True)
def test_a_trial_that_takes_its_node_down_fails_alone(hosts):
    hosts.start_ray()
    source = """
        import time, psutil
        def loss(params):
            if params["n"] == 3:
                next(p for p in psutil.Process().parents() if p.name() == "raylet").kill()
                time.sleep(600)
            time.sleep(1)
            return params["n"]
    """
    write_experiment(source, space={"n": {"low": 1, "high": 10, "type": "int"}}, searcher="grid")
    search = hosts.spawn("search", RUN)
    while search.process.poll() is None:
        node = hosts.add_worker("--num-cpus=2").process
        wait_for(lambda node=node: node.poll() is not None or search.process.poll() is not None)
    ended(search)
    failed = pd.read_csv("o/trials.csv").query("state != 'COMPLETE'")
    assert list(failed["params_n"]) == [3] and "died 3 times" in failed["error"].item()


def test_trials_that_ray_evicts_for_memory_end_as_on_a_laptop(hosts):
    hosts.start_ray()
    write_experiment(trials=12)
    crowded = hosts.add_worker(RAY_memory_usage_threshold="0.001")
    search = hosts.spawn("search", RUN, PAUSE="1")
    logs = Path(hosts.environment["RAY_TMPDIR"], "ray/session_latest/logs")
    wait_for(lambda: any("Killing" in log.read_text() for log in logs.glob("raylet*.out")))
    hosts.add_worker()
    crowded.kill()
    ended(search)
    assert same_as_local("e.yaml", "o")


def test_memory_limits_the_trials_that_run_at_once():
    write_experiment(trials=2, resources={"memory": "60TB"})
    with driver("run", "e.yaml") as run:
        assert "memory=6e+04GB" in ended(run, 2)


def test_a_killed_coordinator_changes_no_trial():
    write_experiment(trials=12, report=False)
    contest = ["compare", "e.yaml", "--searchers", "tpe,pso,ga", "--seeds", 16]
    with driver(*contest, "--workers", 2, "--out", "o", PAUSE="0.1") as run:

        def coordinators():
            return [p for p in run.members() if p.name().startswith("ray::SearchCoo")]

        [first] = wait_for(coordinators)
        wait_for(lambda: finished("o") > 300)
        first.kill()
        wait_for(lambda: set(coordinators()) - {first})
        ended(run)
    hydrotune.compare("e.yaml", ["tpe", "pso", "ga"], 16, workers=0, out="calm")
    assert Path("o/trials.csv").read_text() == Path("calm/trials.csv").read_text()
    lines = map(json.loads, Path("o/journal.log").read_text().splitlines())
    assert sum("outcome" in line.get("system_attr", {}) for line in lines) == 64 * 12
