"""Registers the model of a search's winner in MLflow's model registry, for `Result`."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.executors.environment import environment
from hydrotune.tracking.store import OFFLINE, check_database, redact, resolve_uri, with_driver

_MAX_REASON_CHARACTERS = 300


def register_model(
    name: str,
    summary: Mapping[str, Any],
    *,
    artifacts: Path | None,
    model: str | None,
    tracking_uri: str | None,
) -> Any:
    """Add a version to a registered model, and return MLflow's `ModelVersion`.

    Args:
        name: The registered model, which is created if it is new.
        summary: The content of summary.json. Its first search is the one that is meant.
        artifacts: The folder of what the search's best trial logged to MLflow, if it has one.
        model: The name that the trial gave to `log_model`, if the user has chosen one.
        tracking_uri: The store, if the user has given it.
    """
    search = summary["searches"][0]
    if search["best_trial"] is None:
        raise InputError("no trial has succeeded, so there is no model to register.")
    if not search.get("mlflow_run_id"):
        raise InputError(
            "this search is not in MLflow. Send it with `hydrotune sync`, and then use "
            "hydrotune.load to get its result again."
        )
    if search.get("model_uri"):
        source, run_id = search["model_uri"], search["mlflow_run_id"]
    else:
        run_id = search.get("best_run_id")
        source = f"runs:/{run_id}/{_logged_model(artifacts, model, search['best_trial'])}"
    uri = _store_uri(summary["mlflow"]["tracking_uri"], tracking_uri)
    with environment(OFFLINE):
        try:
            return _create_version(uri, name, source, run_id)
        except InputError:
            raise
        except Exception as error:
            reason = " ".join(redact(str(error), uri).split())[:_MAX_REASON_CHARACTERS]
            raise InputError(
                f"MLflow at {redact(uri, uri)} did not register '{name}': {reason.rstrip('.')}."
            ) from None


def _logged_model(artifacts: Path | None, wanted: str | None, trial: int) -> str:
    """Return the path, among a trial's artifacts, of the model to register."""
    manifests = sorted(artifacts.rglob("MLmodel")) if artifacts else []
    names = [file.parent.relative_to(str(artifacts)).as_posix() for file in manifests]
    if not names:
        raise InputError(
            f"the best trial, {trial}, has logged no model. Call log_model in the objective, as in "
            "mlflow.sklearn.log_model(model, name='model')."
        )
    if wanted and wanted not in names:
        raise InputError(unknown_name("model", wanted, names))
    if not wanted and len(names) > 1:
        raise InputError(
            f"trial {trial} has logged several models: {join_names(names)}. Give one as `model=`."
        )
    return wanted or names[0]


def _store_uri(stored: str, given: str | None) -> str:
    """Return the store's URI, with the credentials that the stored one lacks."""
    if given:
        return resolve_uri(given)
    if "***" not in stored:
        return stored
    from_environment = os.environ.get("MLFLOW_TRACKING_URI", "")
    if redact(from_environment, from_environment) != stored:
        raise InputError(f"credentials are never stored. Give {stored} in full as `tracking_uri=`.")
    return from_environment


def _create_version(uri: str, name: str, source: str, run_id: str | None) -> Any:
    from mlflow import MlflowClient
    from mlflow.artifacts import list_artifacts
    from mlflow.exceptions import MlflowException

    check_database(uri)
    uri = with_driver(uri)
    client = MlflowClient(uri, registry_uri=os.environ.get("MLFLOW_REGISTRY_URI") or uri)
    model_id = source.removeprefix("models:/") if source.startswith("models:/") else None
    if model_id:
        location = client.get_logged_model(model_id).artifact_location
    else:
        _, source_run, path = source.split("/", 2)
        location = f"{client.get_run(source_run).info.artifact_uri}/{path}"
    if not list_artifacts(location, tracking_uri=uri):
        raise InputError("the model's files are not in MLflow. Send them with `hydrotune sync`.")
    with contextlib.suppress(MlflowException):  # it exists, or the next call fails in the same way
        client.create_registered_model(name)
    return client.create_model_version(name, location, run_id, model_id=model_id)
