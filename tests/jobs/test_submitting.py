"""What is checked before a job leaves, and when its folder comes back. See also tests/system."""

import http.server
import json
import shlex
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import pytest

import hydrotune
from hydrotune.experiment.loading import load
from hydrotune.jobs.archive import pack, unpack
from hydrotune.jobs.bundle import Bundle, job_id
from hydrotune.jobs.head_commands import ENTRY_MODULE, installed_version
from hydrotune.running.plan import make_plan
from processes import write_experiment
from support import PLANE, bowl, catchment, free_port, invoke, tune, write


def test_a_bundle_has_what_the_experiment_needs_and_runs_from_a_copy(tmp_path, monkeypatch):
    for path in ("gauges/a.csv", "gauges/b.csv", "unused.csv"):
        catchment(200).to_csv(write(path, ""))
    write("spaces/base.yaml", "extends: ssa-linear")
    write("spaces/mine.yaml", "extends: base.yaml")
    write("lab/own.py", "from optuna.samplers import RandomSampler as Mine")
    keys = {"data": {"file": f"{tmp_path}/gauges/*.csv", "target": "flow"}, "trials": 2}
    keys |= {"space": f"{tmp_path}/spaces/mine.yaml", "searcher": "own:Mine", "report": False}
    experiment = write("lab/e.yaml", json.dumps(keys))
    here = hydrotune.run(experiment, workers=0, out="lab/results/old")

    bundle = Bundle.of(make_plan(load(experiment, {})), ["lab/results"])
    names = {"gauges/a.csv", "gauges/b.csv", "spaces/base.yaml", "spaces/mine.yaml", "lab/own.py"}
    assert set(map(bundle.name, bundle.files)) == names
    for name in names:
        Path(name).rename(write(f"copy/{name}", ""))
    write(f"copy/{bundle.name(bundle.experiment)}", bundle.document)
    monkeypatch.chdir("copy")
    there = hydrotune.run(bundle.name(bundle.experiment), workers=0)
    assert there.trials["value"].equals(here.trials["value"])


def test_a_jobs_id_follows_its_code_and_data_but_not_its_budget():
    def named(**overrides):
        return job_id(make_plan(load("e.yaml", overrides)), None)

    write_experiment("loss = lambda p: float(open('level.txt').read())")
    write("level.txt", "1")
    first = named()
    assert named(trials=500) == first != named(seed=1)
    write("level.txt", "2")
    assert named() != first


def test_the_batch_script_is_printed_with_names_and_options_as_text():
    write_experiment(name="a'; rm -rf $HOME\n#SBATCH --x")
    options = ["--sbatch=--time=2:00:00", "--sbatch", "--comment='$(id) `x`'", "--workers", 8]
    done = invoke("submit", "e.yaml", "--slurm", "--nodes", 3, "--print-script", *options)
    first, *directives, command = done.stdout.splitlines()
    words = [word for line in directives for word in shlex.split(line.removeprefix("#SBATCH "))]
    assert first == "#!/bin/sh" and all(line.startswith("#SBATCH ") for line in directives)
    assert {"--nodes=3", "--cpus-per-task=8", "--time=2:00:00", "--comment=$(id) `x`"} < set(words)
    assert "$HOME" not in done.stdout and Path(shlex.split(command)[-1]).is_dir()
    assert " -m hydrotune.running.jobs.allocation " in command


def test_the_head_answers_under_the_name_that_every_release_uses(tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROTUNE_JOBS", str(tmp_path))
    assert ENTRY_MODULE == "hydrotune.running.jobs.errands"
    command = [sys.executable, "-m", ENTRY_MODULE, "survey", "job-1", ""]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as head:
        line = head.stdout.readline().strip()
        head.terminate()
    answer = json.loads(line.removeprefix("<hydrotune>").removesuffix("</hydrotune>"))["value"]
    assert (answer["version"], answer["out"]) == (installed_version(), str(tmp_path / "job-1"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["submit", "e.yaml"], "either --address"),
        (["submit", "e.yaml", "--slurm", "--searcher", "tpee"], "Did you mean 'tpe'"),
        (["submit", "e.yaml", "--slurm", "--package", "x"], "for Ray alone"),
        (["submit", "e.yaml", "--slurm", "--nodes", 0], "from 1 up"),
        (["submit", "e.yaml", "--slurm", "--sbatch=--wrap=id"], "cannot use this"),
        (["submit", "e.yaml", "--slurm", "--sbatch=--comment='a\nid'"], "cannot hold"),
        (["submit", "e.yaml", "--slurm", "--sbatch=-W"], "would not get the job's id"),
        (["submit", "e.yaml", "--slurm", "--sbatch=--time=1 other.sh"], "takes options"),
        (["submit", "e.yaml", "--slurm", "--set=resources.custom.a=1"], "no custom resources"),
        (["submit", "e.yaml", "--slurm", "--include", "gone"], "no such file"),
        (["submit", "e.yaml", "--slurm", "--tracking-uri", "http://a:hunter2@b"], "no password"),
        (["submit", "e.yaml", "--address", "http://a:hunter2@127.0.0.1"], "no credentials"),
        (["submit", "e.yaml", "--address", "ray://127.0.0.1"], "http://HOST:8265"),
        (["submit", "e.yaml", "--address", f"127.0.0.1:{free_port()}"], "no job server answers"),
        *(([*command, "nope"], "unknown job") for command in (["status"], ["logs"], ["stop"])),
        (["fetch", "../..", "--out", "o"], "unknown job"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_gets_one_message(arguments, message):
    write_experiment()
    done = invoke(*arguments)
    assert (done.exit_code, done.stdout) == (2, "")
    [line] = done.stderr.splitlines()
    assert message in line and "hunter2" not in line


def test_another_kind_of_server_is_told_from_rays():
    write_experiment()
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.handle_request).start()
        with pytest.raises(hydrotune.InputError, match="not Ray's job server"):
            hydrotune.submit("e.yaml", address=f"http://127.0.0.1:{server.server_port}")


def test_objects_of_python_are_refused():
    with pytest.raises(hydrotune.InputError, match=r"file\.py:function"):
        hydrotune.submit(bowl, space=PLANE, slurm=True)
    with pytest.raises(hydrotune.InputError, match="DataFrame"):
        hydrotune.submit("quickstart", data=catchment(), slurm=True)


@pytest.mark.parametrize("name", ["../escaped", "{top}/escaped", "link/escaped", "a/../../escaped"])
def test_what_is_fetched_stays_inside_the_folder(name, tmp_path):
    pack(tune(bowl, PLANE, trials=1, out="o").out, archive := Path("folder.zip"))
    Path("o/link").symlink_to(tmp_path)
    with zipfile.ZipFile(archive, "a") as packed:
        packed.writestr(name.format(top=tmp_path), "x")
    with pytest.raises(hydrotune.InputError, match="not a file inside"):
        unpack(archive, Path("o"))
    assert not Path("escaped").exists()


def test_a_fetch_replaces_an_earlier_copy_and_nothing_else():
    pack(tune(bowl, PLANE, trials=2, out="job").out, early := Path("early.zip"))
    pack(tune(bowl, PLANE, trials=4, out="job").out, late := Path("late.zip"))
    for archive in (early, late):
        unpack(archive, Path("copy"))
    assert Path("copy/trials.csv").read_text() == Path("job/trials.csv").read_text()
    with pytest.raises(hydrotune.InputError, match="trials that the job lacks"):
        unpack(early, Path("copy"))
    with pytest.raises(hydrotune.InputError, match="other files"):
        unpack(late, tune(bowl, PLANE, trials=1, seed=1).out)


def test_status_alone_lists_the_searches_here():
    assert "No job" in invoke("status").stdout
    out = tune(bowl, PLANE, trials=2).out
    [row] = json.loads(invoke("status", "--json").stdout)
    assert (row["name"], row["state"], row["finished"]) == (str(out), "finished", 2)
