"""A model as a file: JSON and plain arrays in a NumPy archive. Loading it runs no code.

Objects are stored by the names below, with their attributes. Renaming either changes the format.
"""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from hydrotune.errors import InputError
from hydrotune.forecasting.features import VariableFeatures
from hydrotune.forecasting.forecaster import Forecaster, Predictor
from hydrotune.forecasting.intervals import Intervals
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.models import MODELS
from hydrotune.forecasting.scaling import Scaler

FORMAT_VERSION = 1
_CLASSES: dict[str, type] = {
    "forecast model": ForecastModel,
    "forecaster": Forecaster,
    "predictor": Predictor,
    "features": VariableFeatures,
    "scaler": Scaler,
    "intervals": Intervals,
    **MODELS,
}
_NAMES = {cls: name for name, cls in _CLASSES.items()}


def model_bytes(model: ForecastModel) -> bytes:
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[key := f"array{len(arrays)}"] = value
            return {"array": key}
        if isinstance(value, list | tuple):
            return {type(value).__name__: [encode(item) for item in value]}
        if isinstance(value, dict):
            return {"dict": {key: encode(item) for key, item in value.items()}}
        if type(value) in _NAMES:
            return {"object": [_NAMES[type(value)], encode(vars(value))]}
        return value.item() if isinstance(value, np.generic) else value

    text = json.dumps({"format_version": FORMAT_VERSION, "model": encode(model)})
    content = io.BytesIO()
    np.savez_compressed(
        content, json=np.frombuffer(text.encode(), np.uint8), allow_pickle=False, **arrays
    )
    return content.getvalue()


def load_model(path: Path) -> ForecastModel:
    def decode(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        [(kind, content)] = value.items()
        if kind == "array":
            return archive[content]
        if kind == "dict":
            return {key: decode(item) for key, item in content.items()}
        if kind == "object":
            made: Any = object.__new__(_CLASSES[content[0]])
            vars(made).update(decode(content[1]))
            return made
        return {"list": list, "tuple": tuple}[kind](map(decode, content))

    try:
        with np.load(path, allow_pickle=False) as archive:
            stored = json.loads(archive["json"].tobytes())
            version = stored["format_version"]
            model = decode(stored["model"]) if version <= FORMAT_VERSION else None
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
        raise InputError(
            f"{path} is missing or damaged. Repeat the search's command to write it again."
        ) from None
    if model is None:
        raise InputError(f"{path} has format {version}, from a later release. Upgrade hydrotune.")
    return model
