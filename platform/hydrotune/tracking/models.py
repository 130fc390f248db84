"""Gives each winner of a run a model in MLflow, which is never written to again: a registered
version only points at it."""

import contextlib
import hashlib
import importlib.metadata
import tempfile
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.artifacts import list_artifacts
from mlflow.entities import LoggedModelOutput, LoggedModelStatus
from mlflow.exceptions import MlflowException

from hydrotune.tracking.model_code import model_code

_NAME = "model"
_RUN, _DIGEST = "hydrotune.run_id", "hydrotune.model_digest"


def log_model(
    client: MlflowClient, experiment_id: str, run_id: str, folder: Path, model: Mapping[str, Any]
) -> str:
    """Make this the run's latest model, unless it is already, and return its URI.

    `model` gives the `file`, an `example`, the `inputs`, `outputs` and `params` of its signature,
    and the packages that it `requires`.
    """
    digest = hashlib.sha256((folder / model["file"]).read_bytes()).hexdigest()
    try:
        earlier = client.search_logged_models([experiment_id], f"tags.`{_RUN}` = '{run_id}'")
    except MlflowException as error:
        if error.get_http_status_code() != HTTPStatus.NOT_FOUND:
            raise
        return _log_as_artifact(client, run_id, folder, model, digest)
    for cut_short in [m for m in earlier if m.status != LoggedModelStatus.READY]:
        client.delete_logged_model(cut_short.model_id)
    ready = [m for m in earlier if m.status == LoggedModelStatus.READY]  # the newest first
    if ready and ready[0].tags.get(_DIGEST) == digest:
        return ready[0].model_uri

    tags = {_RUN: run_id, _DIGEST: digest}
    logged = client.create_logged_model(experiment_id, _NAME, run_id, tags)
    try:
        with _saved(folder, model, run_id=run_id, model_id=logged.model_id) as path:
            client.log_model_artifacts(logged.model_id, path)
        # Registering runs:/ID/model takes the output with the highest step.
        outputs = client.get_run(run_id).outputs
        step = max((o.step + 1 for o in outputs.model_outputs), default=0) if outputs else 0
        client.log_outputs(run_id, [LoggedModelOutput(logged.model_id, step)])
        client.finalize_logged_model(logged.model_id, LoggedModelStatus.READY)
    except Exception:
        with contextlib.suppress(Exception):  # runs:/ID/model would give this half of one
            client.delete_logged_model(logged.model_id)
        raise
    return logged.model_uri


def _log_as_artifact(
    client: MlflowClient, run_id: str, folder: Path, model: Mapping[str, Any], digest: str
) -> str:
    """A server from before MLflow 3 has no logged models. There `model` stays the first winner."""
    own = f"{_NAME}-{digest[:12]}"
    root = client.get_run(run_id).info.artifact_uri  # listing by run would ask for logged models
    for place in (_NAME, own):
        files = list_artifacts(f"{root}/{place}", tracking_uri=client.tracking_uri)
        if "MLmodel" not in [Path(file.path).name for file in files]:
            with _saved(folder, model, run_id=run_id) as path:
                last = Path(path, "MLmodel").rename(Path(path).with_name("MLmodel"))
                client.log_artifacts(run_id, path, place)
                client.log_artifact(run_id, str(last), place)
    return f"runs:/{run_id}/{own}"


@contextlib.contextmanager
def _saved(folder: Path, model: Mapping[str, Any], **ids: Any) -> Iterator[str]:
    import mlflow.pyfunc
    import pandas as pd
    from mlflow.models import Model, ModelSignature
    from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

    inputs, outputs = (
        Schema([ColSpec(kind, name) for name, kind in model[side].items()])
        for side in ("inputs", "outputs")
    )
    params = ParamSchema([ParamSpec(name, "boolean", v) for name, v in model["params"].items()])
    with tempfile.TemporaryDirectory() as scratch:
        mlflow.pyfunc.save_model(
            path := str(Path(scratch) / _NAME),
            mlflow_model=Model(**ids),
            loader_module=model_code().name,
            data_path=str(folder / model["file"]),
            code_paths=model_code().write(Path(scratch)),
            signature=ModelSignature(inputs, outputs, params),
            input_example=pd.DataFrame(model["example"]),
            pip_requirements=[f"{p}=={importlib.metadata.version(p)}" for p in model["requires"]],
        )
        yield path
