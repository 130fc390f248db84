"""Logs a search's best model in MLflow, so that it can be registered and served.

A logged model is never written to again, because a registered version only points at it. So when a
resumed search finds a better model, its run gets a further one.
"""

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

_MODEL_NAME = "model"
_RUN_TAG = "hydrotune.run_id"
_DIGEST_TAG = "hydrotune.model_digest"


def log_model(
    client: MlflowClient, experiment_id: str, run_id: str, *, folder: Path, model: Mapping[str, Any]
) -> str:
    """Make a model the run's latest, unless it is already, and return its URI.

    Args:
        client: The client of the store.
        experiment_id: The id of the run's experiment.
        run_id: The id of the search's run.
        folder: The output folder.
        model: The entry "model" of the search's status in the journal. It has the model's `file`
            in the output folder, an `example` of its input, the `inputs`, `outputs` and `params`
            of its signature, and the packages that it `requires`.
    """
    digest = hashlib.sha256((folder / model["file"]).read_bytes()).hexdigest()
    try:
        earlier = client.search_logged_models([experiment_id], f"tags.`{_RUN_TAG}` = '{run_id}'")
    except MlflowException as error:
        if error.get_http_status_code() != HTTPStatus.NOT_FOUND:
            raise
        return _log_as_artifact(client, run_id, folder=folder, model=model, digest=digest)
    ready = []  # MLflow lists the newest first.
    for earlier_model in earlier:
        if earlier_model.status == LoggedModelStatus.READY:
            ready.append(earlier_model)
        else:  # Its upload was cut short.
            client.delete_logged_model(earlier_model.model_id)
    if ready and ready[0].tags.get(_DIGEST_TAG) == digest:
        return ready[0].model_uri

    tags = {_RUN_TAG: run_id, _DIGEST_TAG: digest}
    logged = client.create_logged_model(experiment_id, _MODEL_NAME, run_id, tags)
    try:
        with _saved_model(folder, model, run_id=run_id, model_id=logged.model_id) as path:
            client.log_model_artifacts(logged.model_id, path)
        step = _next_output_step(client, run_id)
        client.log_outputs(run_id, [LoggedModelOutput(logged.model_id, step)])
        client.finalize_logged_model(logged.model_id, LoggedModelStatus.READY)
    except Exception:
        with contextlib.suppress(Exception):  # Else runs:/ID/model gives half a model.
            client.delete_logged_model(logged.model_id)
        raise
    return logged.model_uri


def _next_output_step(client: MlflowClient, run_id: str) -> int:
    """Return a step above those of the run's models. runs:/ID/model means the highest one."""
    outputs = client.get_run(run_id).outputs
    if not outputs:
        return 0
    return max((output.step + 1 for output in outputs.model_outputs), default=0)


def _log_as_artifact(
    client: MlflowClient, run_id: str, *, folder: Path, model: Mapping[str, Any], digest: str
) -> str:
    """Store the model among the run's artifacts, and return its URI.

    This is for a server from before MLflow 3, which has no logged models. Each model gets a folder
    that is named by its digest. The folder `model` keeps the run's first one.
    """
    unique_name = f"{_MODEL_NAME}-{digest[:12]}"
    root = client.get_run(run_id).info.artifact_uri  # Listing by run would ask for logged models.
    for name in (_MODEL_NAME, unique_name):
        files = list_artifacts(f"{root}/{name}", tracking_uri=client.tracking_uri)
        if any(Path(file.path).name == "MLmodel" for file in files):
            continue
        with _saved_model(folder, model, run_id=run_id) as path:
            # The file MLmodel marks a folder as complete, so it is moved aside and sent last.
            manifest = Path(path, "MLmodel").rename(Path(path).with_name("MLmodel"))
            client.log_artifacts(run_id, path, name)
            client.log_artifact(run_id, str(manifest), name)
    return f"runs:/{run_id}/{unique_name}"


@contextlib.contextmanager
def _saved_model(folder: Path, model: Mapping[str, Any], **ids: Any) -> Iterator[str]:
    """Save the model in MLflow's format in a temporary folder, and yield that folder's path.

    `ids` are the `run_id` and any `model_id` to record in it.
    """
    import mlflow.pyfunc
    import pandas as pd
    from mlflow.models import Model, ModelSignature
    from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

    def schema(types: Mapping[str, Any]) -> Schema:
        return Schema([ColSpec(column_type, name) for name, column_type in types.items()])

    params = [
        ParamSpec(name, "boolean" if isinstance(default, bool) else "string", default)
        for name, default in model["params"].items()
    ]
    signature = ModelSignature(
        schema(model["inputs"]), schema(model["outputs"]), ParamSchema(params)
    )
    requirements = [f"{name}=={importlib.metadata.version(name)}" for name in model["requires"]]
    with tempfile.TemporaryDirectory() as scratch:
        path = str(Path(scratch) / _MODEL_NAME)
        mlflow.pyfunc.save_model(
            path,
            mlflow_model=Model(**ids),
            loader_module=model_code().name,
            data_path=str(folder / model["file"]),
            code_paths=model_code().write(Path(scratch)),
            signature=signature,
            input_example=pd.DataFrame(model["example"]),
            pip_requirements=requirements,
        )
        yield path
