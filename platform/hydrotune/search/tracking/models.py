"""Attaches a stored model to a run, in MLflow's own model format."""

import importlib.metadata
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mlflow import MlflowClient

ARTIFACT = "model"


def log_model(client: MlflowClient, run_id: str, folder: Path, model: Mapping[str, Any]) -> None:
    """`model` gives the `file`, its `loader` module, an `example`, the `inputs`, `outputs` and
    `params` of its signature, and the packages that it `requires`."""
    import mlflow.pyfunc
    import pandas as pd
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

    inputs, outputs = (
        Schema([ColSpec(kind, name) for name, kind in model[side].items()])
        for side in ("inputs", "outputs")
    )
    params = ParamSchema([ParamSpec(name, "boolean", v) for name, v in model["params"].items()])
    with tempfile.TemporaryDirectory() as scratch:
        mlflow.pyfunc.save_model(
            path := str(Path(scratch) / ARTIFACT),
            loader_module=model["loader"],
            data_path=str(folder / model["file"]),
            # The code goes with it, so that serving never asks a package index for hydrotune.
            code_paths=[str(Path(__file__).resolve().parents[2])],
            signature=ModelSignature(inputs, outputs, params),
            input_example=pd.DataFrame(model["example"]),
            pip_requirements=[f"{p}=={importlib.metadata.version(p)}" for p in model["requires"]],
        )
        client.log_artifacts(run_id, path, ARTIFACT)
