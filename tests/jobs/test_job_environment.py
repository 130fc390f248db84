"""The variables that a job gets, and where it keeps MLflow's artifacts."""

import json
import re
from pathlib import Path

import pytest
from mlflow import MlflowClient

import hydrotune
from hydrotune.jobs import variables
from hydrotune.tracking import artifact_folders
from hydrotune.tracking.runs import experiment_id
from processes import write_experiment
from support import invoke, write


def files_with(text):
    files = [file for file in Path().rglob("*") if file.is_file()]
    return [file for file in files if text.encode() in file.read_bytes()]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("KEY=hunter2", "only a variable's name"),
        ("hunter2", "no variable that is set"),
        ("LARGE", "64 KiB"),
        ("RAY_AUTH_TOKEN", "belongs to Ray"),
        ("MLFLOW_TRACKING_URI", "--tracking-uri"),
    ],
)
def test_a_variable_is_refused_without_its_value(given, message, slurm, monkeypatch):
    monkeypatch.setenv("LARGE", "hunter2" * 10_000)
    monkeypatch.setenv("RAY_AUTH_TOKEN", "hunter2")
    write_experiment()
    done = invoke("submit", "e.yaml", "--slurm", "--env", given)
    assert done.exit_code == 2 and message in done.stderr and "hunter2" not in done.output


def test_neither_a_job_nor_its_search_stores_a_value(slurm, monkeypatch):
    monkeypatch.setenv("KEY", "hunter2")
    source = "import os\nKEY = os.environ['KEY']\ndef loss(params): return len(KEY)"
    write_experiment(source, trials=1, report=False)
    hydrotune.submit("e.yaml", slurm=True, env="KEY", quiet=True)
    assert hydrotune.run("e.yaml", workers=0, quiet=True).trials["value"][0] == 7
    assert "KEY=hunter2" in slurm.environment("sbatch") and not files_with("hunter2")
    assert "hunter2" not in str(slurm.calls("sbatch"))


@pytest.mark.parametrize("options", [[], ["--export=NONE"], ["--export EDITOR"]])
def test_a_job_that_exports_little_gets_what_it_needs(options, slurm, monkeypatch):
    monkeypatch.setenv("SBATCH_EXPORT", "NONE")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://me:hunter2@127.0.0.1:1")
    monkeypatch.setenv("PGPASSWORD", "hunter2")
    monkeypatch.setenv("KEY", "hunter2")
    write_experiment()
    job = hydrotune.submit("e.yaml", slurm=True, sbatch=options, env=["KEY"], quiet=True)
    [[*_, export, _]] = slurm.calls("sbatch")
    names = set(export.removeprefix("--export=").split(","))
    assert {"KEY", "MLFLOW_TRACKING_URI", "PGPASSWORD"} <= names and "NONE" not in names
    assert ("EDITOR" in names) == ("EDITOR" in str(options)) and not files_with("hunter2")

    # The user may give the script to sbatch by hand, which then passes nothing.
    spec = json.loads(Path(".hydrotune/jobs", job.id, "files/.hydrotune-order.json").read_text())
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    with pytest.raises(hydrotune.InputError, match="needs MLFLOW_TRACKING_URI"):
        variables.receive(spec["variables"])


@pytest.mark.parametrize(
    "folder",
    ["ray/session_1/runtime_resources/working_dir_files/_ray_pkg_1", ".hydrotune/jobs/e-1/files"],
)
def test_an_experiment_is_not_made_or_used_in_a_temporary_folder(folder, store, monkeypatch):
    client, temporary = MlflowClient(store), Path(folder).absolute()
    number = client.create_experiment("old", (temporary / "mlruns/1").as_uri())
    with pytest.raises(hydrotune.InputError, match=f"rename --experiment-id {number} "):
        experiment_id(client, "old")

    temporary.mkdir(parents=True)
    monkeypatch.chdir(temporary)
    monkeypatch.setattr("hydrotune.tracking.runs.sqlite_path", lambda _: None)  # as for PostgreSQL
    with pytest.raises(hydrotune.InputError, match=re.escape(f"in {temporary}/mlruns, a job's")):
        experiment_id(client, "new")
    assert client.get_experiment_by_name("new") is None
    monkeypatch.setenv(artifact_folders.LASTING_FOLDER_VARIABLE, "/lasting")
    assert artifact_folders.artifact_root(None) == Path("/lasting/mlruns")


def test_submitting_again_saves_the_models_that_0_2_0_left_in_the_staged_folder(slurm):
    write_experiment()
    job = hydrotune.submit("e.yaml", slurm=True, quiet=True)
    model = write(f".hydrotune/jobs/{job.id}/files/mlruns/1/run/model", "weights").absolute()
    assert artifact_folders.is_temporary(str(model))
    for _ in range(2):
        hydrotune.submit("e.yaml", slurm=True, quiet=True)
        assert model.read_text() == Path("mlruns/1/run/model").read_text() == "weights"
    assert not artifact_folders.is_temporary(str(model))
