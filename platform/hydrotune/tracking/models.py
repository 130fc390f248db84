"""Logs a search's best model in MLflow, so that it can be registered and served.

A logged model is never written to again, because a registered version only points at it. So when a
resumed search finds a better model, its run gets a further one.

Each winner is logged twice: under a name that tells what it forecasts, and as "model". MLflow
resolves runs:/RUN_ID/model by a logged model's name, and has no aliases for one. A folder `model`
among the run's artifacts would not do, because a new winner would overwrite a registered version.
"""

import contextlib
import hashlib
import importlib.metadata
import re
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.artifacts import list_artifacts
from mlflow.entities import LoggedModel, LoggedModelOutput, LoggedModelStatus, Metric
from mlflow.exceptions import MlflowException

from hydrotune.tracking.lookup import PROBLEM_LABELS
from hydrotune.tracking.model_code import model_code
from hydrotune.tracking.texts import storable

_MODEL_NAME = "model"
_RUN_TAG = "hydrotune.run_id"
_DIGEST_TAG = "hydrotune.model_digest"
_DESCRIPTION_TAG = "mlflow.note.content"
_REFUSED_IN_NAME = re.compile(r"""[/:.%"']""")
_MAX_NAME_PART_CHARS = 80
_DESCRIPTION = (
    "The final model of a search, which may be an ensemble of several trials. The metrics are this "
    "model's. The parameters `best.*` are those of the search's best single trial."
)
_COPY_DESCRIPTION = (
    "A copy of the model that has the same source run and a fuller name. MLflow needs one that is "
    "named `model` to load `runs:/RUN_ID/model`."
)


@dataclass(frozen=True)
class ModelCard:
    """What a logged model's page shows.

    MLflow also adds a model's `metrics` to its run. Give each the timestamp and the step with which
    the run has it already, or MLflow records it twice.
    """

    name: str
    params: dict[str, str]
    metrics: list[Metric]


def model_name(experiment: str, labels: Mapping[str, str]) -> str:
    """Return a name such as "river, upper, lead 2", from a search's experiment and labels."""
    parts = [experiment]
    for key in PROBLEM_LABELS:
        if key in labels:
            parts.append(f"lead {labels[key]}" if key == "lead" else labels[key])
    name = ", ".join(storable(part)[:_MAX_NAME_PART_CHARS] for part in parts)
    return _REFUSED_IN_NAME.sub("_", name)


def log_model(
    client: MlflowClient,
    experiment_id: str,
    run_id: str,
    *,
    folder: Path,
    model: Mapping[str, Any],
    card: ModelCard,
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
        card: The model's name, parameters and metrics.
    """
    digest = hashlib.sha256((folder / model["file"]).read_bytes()).hexdigest()
    try:
        earlier = client.search_logged_models([experiment_id], f"tags.`{_RUN_TAG}` = '{run_id}'")
    except MlflowException as error:
        if error.get_http_status_code() != HTTPStatus.NOT_FOUND:
            raise
        return _log_as_artifact(client, run_id, folder=folder, model=model, digest=digest)
    latest: dict[str, LoggedModel] = {}
    for earlier_model in earlier:  # MLflow lists the newest first.
        if earlier_model.status == LoggedModelStatus.READY:
            latest.setdefault(earlier_model.name, earlier_model)
        else:  # Its upload was cut short.
            client.delete_logged_model(earlier_model.model_id)
    uris = {
        name: each.model_uri
        for name, each in latest.items()
        if each.tags.get(_DIGEST_TAG) == digest
    }
    # The copy named `model` is logged last, so nothing is left to log if it exists. Earlier
    # releases logged only that name, so `card.name` may be missing.
    if _MODEL_NAME in uris:
        return uris.get(card.name, uris[_MODEL_NAME])

    descriptions = {card.name: _DESCRIPTION}
    descriptions.setdefault(_MODEL_NAME, f"{_COPY_DESCRIPTION}\n\n{_DESCRIPTION}")
    with _saved_model(folder, model, run_id=run_id) as path:
        for name, description in descriptions.items():
            if name in uris:
                continue
            tags = {_RUN_TAG: run_id, _DIGEST_TAG: digest, _DESCRIPTION_TAG: description}
            logged = client.create_logged_model(experiment_id, name, run_id, tags, card.params)
            _complete(client, logged, path=Path(path), metrics=card.metrics)
            uris[name] = logged.model_uri
    return uris[card.name]


def _complete(
    client: MlflowClient, logged: LoggedModel, *, path: Path, metrics: list[Metric]
) -> None:
    """Give a new logged model the files at `path` and its metrics. If that fails, delete it."""
    from mlflow.models import Model

    model_id, run_id = logged.model_id, logged.source_run_id
    assert run_id
    try:
        manifest = Model.load(path / "MLmodel")
        manifest.model_id = model_id
        manifest.save(path / "MLmodel")
        client.log_model_artifacts(model_id, str(path))
        own_metrics = [
            Metric(metric.key, metric.value, metric.timestamp, metric.step, model_id=model_id)
            for metric in metrics
        ]
        client.log_batch(run_id, metrics=own_metrics, synchronous=True)
        client.log_outputs(run_id, [LoggedModelOutput(model_id, _next_output_step(client, run_id))])
        client.finalize_logged_model(model_id, LoggedModelStatus.READY)
    except Exception:
        with contextlib.suppress(Exception):  # Else runs:/ID/model gives half a model.
            client.delete_logged_model(model_id)
        raise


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
def _saved_model(folder: Path, model: Mapping[str, Any], *, run_id: str) -> Iterator[str]:
    """Save the model in MLflow's format in a temporary folder, and yield that folder's path."""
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
            mlflow_model=Model(run_id=run_id),
            loader_module=model_code().name,
            data_path=str(folder / model["file"]),
            code_paths=model_code().write(Path(scratch)),
            signature=signature,
            input_example=pd.DataFrame(model["example"]),
            pip_requirements=requirements,
        )
        yield path
