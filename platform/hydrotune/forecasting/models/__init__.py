"""The models that a space can name. Each is a scikit-learn estimator on scaled inputs."""

from collections.abc import Mapping
from typing import Any

from hydrotune.arguments import argument_names, check_arguments
from hydrotune.errors import InputError, unknown
from hydrotune.forecasting.models.ann import NeuralNetwork
from hydrotune.forecasting.models.linear import LinearModel
from hydrotune.forecasting.models.svr import GaussianSVR

MODELS: dict[str, type] = {
    "linear": LinearModel,
    "svr": GaussianSVR,
    "ann": NeuralNetwork,
}


def model_class(name: Any) -> type:
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(unknown("model", name, MODELS))
    return MODELS[name]


def create_model(name: str, settings: Mapping[str, Any], seed: int) -> Any:
    """Build a model from the settings that it takes. Those of other models are passed over."""
    cls = model_class(name)
    offered = {"random_state": seed, **settings}
    taken = {key: offered[key] for key in argument_names(cls) if key in offered}
    return cls(**check_arguments(cls, taken))
