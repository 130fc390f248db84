import json
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cluster import ADDRESS, MLFLOW, ended, same_as_local

from processes import finished, write_experiment
from program_support import write_program, write_yaml
from support import COMMAND, PLANE, bowl, catchment, mlflow_runs, tune, wait_for, write

pytestmark = pytest.mark.system
ON_CLUSTER = ["--address", ADDRESS, "--tracking-uri", MLFLOW]


@pytest.mark.parametrize("hosts", ["separate hosts"], indirect=True)
def test_a_search_outlives_a_node_and_mlflow(hosts):
    cluster = hosts.start_with_mlflow()
    # Trials are slow for as long as the gate is shut, so that the faults fall mid-search.
    gate = Path(cluster.environment["HOME"], "gate")
    write(
        "pace.py",
        f"import os, time\ndef wait():\n    time.sleep(0 if os.path.exists('{gate}') else 0.7)",
    )
    write_experiment(
        "import pace\nloss = lambda p: pace.wait() or p['x'] ** 2 + len(p['kept'])", trials=400
    )
    doomed, _ = cluster.add_worker(), cluster.add_worker()
    search = cluster.spawn("search", [*COMMAND, "run", "e.yaml", *ON_CLUSTER, "--out", "o"])

    def progresses():
        count = finished("o")
        wait_for(lambda: finished("o") >= count + 12)

    progresses()
    doomed.kill()
    cluster.mlflow.kill()
    progresses()
    cluster.add_worker()
    cluster.restart_mlflow()
    progresses()
    gate.touch()
    assert "MLflow is out of reach" in ended(search)
    assert same_as_local("e.yaml", "o")
    [parent], children = mlflow_runs(cluster.database, "e")
    assert [int(run.data.tags["hydrotune.trial"]) for run in children] == list(range(400))
    assert Counter(run.info.status for run in [parent, *children]) == {"FINISHED": 401}
    assert len({run.data.tags["host"] for run in children}) == 3

    # Given the database itself, trials go to it in bulk.
    tune(bowl, PLANE, name="direct", trials=60, tracking_uri=cluster.database)
    _, children = mlflow_runs(cluster.database, "direct")
    assert [set(run.data.params) for run in children] == [{"x", "y"}] * 60

    # Workers read the records and draw the report, though they cannot see this folder.
    for seed in range(12):
        catchment(300, seed=seed).to_csv(f"r{seed}.csv")
    write("r.yaml", "{data: {file: r*.csv, target: flow, inputs: rain}, space: ssa-svr, trials: 2}")
    ended(cluster.spawn("record", [*COMMAND, "run", "r.yaml", *ON_CLUSTER, "--out", "r"]))
    assert same_as_local("r.yaml", "r")
    assert Path("r/predictions.csv").read_text() == Path("local-r/predictions.csv").read_text()
    assert "Skill across the network" in Path("r/report.html").read_text()


def test_tokens_jobs_resources_versions_and_a_late_sync(hosts):
    cluster = hosts.start_with_mlflow()
    write_experiment(trials=12)
    run = [*COMMAND, "run", "e.yaml", *ON_CLUSTER]
    cluster.add_worker()
    for token in (["-u", "RAY_AUTH_TOKEN"], ["RAY_AUTH_TOKEN=wrong"]):
        said = ended(cluster.spawn("stranger", ["env", *token, *run, "--out", "refused"]), 2)
        assert "RAY_AUTH_TOKEN" in said and "Traceback" not in said
    assert finished("refused") == 0

    write("job/e.yaml", Path("e.yaml").read_text())
    write("job/f.py", Path("f.py").read_text())
    job = ["hydrotune", "run", "e.yaml", "--address", "auto", "--tracking-uri", MLFLOW]
    submit = ["ray", "job", "submit", "--address", "http://127.0.0.1:8265", "--working-dir", "job"]
    ended(cluster.spawn("job", [*submit, "--", *job, "--out", Path("submitted").resolve()]))
    assert same_as_local("e.yaml", "submitted")
    assert "would be lost" in ended(cluster.spawn("lost", [*submit, "--", *job]))

    old = Path(cluster.environment["HOME"], "old")
    write(
        old / "hydrotune-0.0.1.dist-info/METADATA",
        "Metadata-Version: 2.1\nName: hydrotune\nVersion: 0.0.1",
    )
    cluster.add_worker('--resources={"old": 1}', PYTHONPATH=str(old))
    on_old = cluster.spawn("old", [*run, "--set", "resources.custom.old=1", "--out", "old"])
    assert "hydrotune is 0.0.1 there" in ended(on_old, 2)

    late = [*COMMAND, "run", "e.yaml", "--workers", 0, "--tracking-uri", MLFLOW, "--out", "late"]
    search = cluster.spawn("late", [*late, "--set", "name=late"], PAUSE="1")
    wait_for(lambda: finished("late"))
    cluster.mlflow.kill()
    assert "hydrotune sync late" in ended(search)
    cluster.restart_mlflow()
    ended(cluster.spawn("sync", ["env", "-u", "MLFLOW_TRACKING_URI", *COMMAND, "sync", "late"]))
    assert tuple(map(len, mlflow_runs(cluster.database, "late"))) == (1, 12)


@pytest.mark.parametrize("hosts", ["separate hosts"], indirect=True)
def test_a_programs_large_folder_goes_to_a_node_once_and_is_then_deleted(hosts):
    hosts.start_ray("--num-cpus=0")
    scratch = Path(hosts.environment["HOME"], "scratch")
    scratch.mkdir()
    hosts.add_worker("--num-cpus=2", HYDROTUNE_SCRATCH=str(scratch))
    write_program("print(f'loss={x + os.path.getsize(\"m/big\")}'); open('m/big', 'a').write('x')")
    Path("m").mkdir()
    Path("m/big").write_bytes(os.urandom(size := 60 * 10**6))
    write_yaml(files="m", trials=4, keep_files=0)
    compare = ["compare", "e.yaml", "--searchers", "tpe", "--seeds", 3, "--out", "o"]
    hosts.command(*COMMAND, *compare, "--address", ADDRESS)

    trials = pd.read_csv("o/trials.csv")
    assert len(trials) == 24 and np.allclose(trials["value"] - size, trials["params_x"])
    [link] = json.loads(hosts.command("ip", "-s", "-j", "link", "show", "w1").stdout)
    assert size < link["stats64"]["tx"]["bytes"] < 1.5 * size
    wait_for(lambda: not list(scratch.iterdir()), 60)
