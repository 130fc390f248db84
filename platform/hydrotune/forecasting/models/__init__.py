"""The regression models that a search space can name. Each is a scikit-learn estimator.

A model is given scaled inputs, unless its class sets `unscaled`.
"""

import re
from collections.abc import Mapping
from typing import Any

from hydrotune.arguments import argument_names, check_arguments
from hydrotune.errors import InputError, unknown_name
from hydrotune.forecasting.configuration import GR4J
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
"""The prefix of a parameter of one of a modular model's local models, as in `cluster1.hidden`.

A modular model has a local model for each cluster of samples. `highest` names the last cluster,
which has the highest mean target.
"""


_LIBRARY_SPELLINGS = {
    "lightgbm": "lightgbm:LGBMRegressor",
    "lgbm": "lightgbm:LGBMRegressor",
    "lgbmregressor": "lightgbm:LGBMRegressor",
    "xgboost": "xgboost:XGBRegressor",
    "randomforest": "sklearn.ensemble:RandomForestRegressor",
    "randomforestregressor": "sklearn.ensemble:RandomForestRegressor",
}
"""How to write the regressors that users are likely to ask for by a bare name."""


def model_class(name: Any) -> type:
    """Return the class of the named model, or raise an InputError that lists the valid names."""
    if isinstance(name, str) and name in MODELS:
        return MODELS[name]
    if spelling := _LIBRARY_SPELLINGS.get(re.sub(r"[-_ ]", "", str(name).lower())):
        raise InputError(f"unknown model '{name}'. Write it as \"{spelling}\".")
    raise InputError(
        f"{unknown_name('model', name, [*MODELS, GR4J])} Or give any scikit-learn regressor, as "
        "module:Class or file.py:Class."
    )


def create_model(name: str, settings: Mapping[str, Any], context: Mapping[str, Any]) -> Any:
    """Return an unfitted model. Keys that its constructor does not take are ignored.

    Args:
        name: A key of `MODELS`.
        settings: The values that the user or the search chose. These override `context`.
        context: The values that the forecaster supplies: `random_state`, `lead` and `layout`.
    """
    cls = model_class(name)
    available = {**context, **settings}
    arguments = {key: available[key] for key in argument_names(cls) if key in available}
    model = cls(**check_arguments(cls, arguments))
    if isinstance(model, ModularModel):
        by_cluster = [_prefixed(f"cluster{k}.", settings) for k in range(1, model.clusters + 1)]
        by_cluster[-1] = _prefixed("highest.", settings) or by_cluster[-1]
        model.experts = [
            create_model(local.get("model", "linear"), local, context) for local in by_cluster
        ]
    return model


def _prefixed(prefix: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings whose names begin with `prefix`, without that prefix."""
    return {k.removeprefix(prefix): value for k, value in settings.items() if k.startswith(prefix)}
