"""The models that a space can name. Each is a scikit-learn estimator on scaled inputs."""

import re
from collections.abc import Mapping
from typing import Any

from hydrotune.arguments import argument_names, check_arguments
from hydrotune.errors import InputError, unknown_name
from hydrotune.forecasting.models.ann import NeuralNetwork
from hydrotune.forecasting.models.elman import ElmanNetwork
from hydrotune.forecasting.models.holt_winters import HoltWinters
from hydrotune.forecasting.models.linear import LinearModel
from hydrotune.forecasting.models.modular import ModularModel
from hydrotune.forecasting.models.neighbours import NearestNeighbours
from hydrotune.forecasting.models.stepwise import StepwiseRegression
from hydrotune.forecasting.models.svr import GaussianSVR

MODELS: dict[str, type] = {
    "linear": LinearModel,
    "stepwise": StepwiseRegression,
    "svr": GaussianSVR,
    "ann": NeuralNetwork,
    "elman": ElmanNetwork,
    "knn": NearestNeighbours,
    "holt-winters": HoltWinters,
    "modular": ModularModel,
}
LOCAL_PREFIX = re.compile(r"cluster\d+|highest")
"""What the parameters of a modular model's local models begin with."""


def model_class(name: Any) -> type:
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(unknown_name("model", name, MODELS))
    return MODELS[name]


def create_model(name: str, settings: Mapping[str, Any], context: Mapping[str, Any]) -> Any:
    """Build a model from the `settings` and the `context` (seed, lead, layout) that it takes."""
    cls = model_class(name)
    offered = {**context, **settings}
    model = cls(
        **check_arguments(cls, {k: offered[k] for k in argument_names(cls) if k in offered})
    )
    if isinstance(model, ModularModel):
        local = [_prefixed(f"cluster{k}.", settings) for k in range(1, model.clusters + 1)]
        local[-1] = _prefixed("highest.", settings) or local[-1]
        model.experts = [create_model(own.get("model", "linear"), own, context) for own in local]
    return model


def _prefixed(prefix: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    return {k.removeprefix(prefix): value for k, value in settings.items() if k.startswith(prefix)}
