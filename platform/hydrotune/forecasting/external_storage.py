"""Stores a fitted external regressor (see models/external.py) as part of a model file.

An estimator that consists only of known types is stored by skops, whose format names every type and
holds no code. Any other is stored as a pickle, with the text of the user's modules. Loading that
runs code, and so needs the user's trust.
"""

import contextlib
import pickle
from typing import Any

import numpy as np

from hydrotune.errors import InputError, join_names, printable
from hydrotune.executors.carried import CarriedObject
from hydrotune.executors.module_sources import ModuleSource
from hydrotune.forecasting.models.external import ExternalModel, ExternalRegressor

_KNOWN_NAMES_BY_MODULE = {
    "collections": "OrderedDict",
    "lightgbm.basic": "Booster",
    "lightgbm.sklearn": "LGBMRegressor",
    "numpy": "dtype",
    "scipy.interpolate._bsplines": "BSpline",
    "sklearn._loss.loss": "HalfTweedieLoss HalfTweedieLossIdentity",
    "sklearn.ensemble._hist_gradient_boosting.predictor": "TreePredictor",
    "sklearn.feature_selection._mutual_info": "mutual_info_regression",
    "sklearn.feature_selection._univariate_selection": "f_regression r_regression",
    "sklearn.gaussian_process.kernels": (
        "ConstantKernel DotProduct ExpSineSquared Exponentiation Matern PairwiseKernel Product RBF "
        "RationalQuadratic Sum WhiteKernel"
    ),
    "sklearn.metrics._dist_metrics": (
        "ChebyshevDistance64 EuclideanDistance64 ManhattanDistance64 MinkowskiDistance64"
    ),
    "sklearn.model_selection._split": "KFold ShuffleSplit TimeSeriesSplit",
    "sklearn.neighbors._ball_tree": "BallTree",
    "sklearn.neighbors._kd_tree": "KDTree",
    "sklearn.neural_network._stochastic_optimizers": "AdamOptimizer SGDOptimizer",
    "sklearn.tree._tree": "Tree",
    "sklearn.utils._bunch": "Bunch",
}
_KNOWN_TYPES = {
    f"{module}.{name}" for module, names in _KNOWN_NAMES_BY_MODULE.items() for name in names.split()
}
"""What loads without trust, besides scikit-learn's estimators and the rest of skops' own list.

Each is named in full. A whole package could not be allowed, because its modules also hold functions
that write files or load pickles.
"""


class NeedsTrust(InputError):
    """A model file holds code, and the user has not said that it may run."""


def stored_fields(model: ExternalModel) -> dict[str, Any]:
    """Return the texts, numbers and arrays that stand for a fitted model in its file."""
    regressor, template = model.regressor, model.regressor.template
    fields = {
        "name": regressor.name,
        "packages": list(regressor.packages),
        "n_features_in": model.n_features_in_,
    }
    with template.importable():
        if content := _in_skops_format((template.value, model.estimator)):
            return fields | {"skops": np.frombuffer(content, np.uint8)}
        fitted = CarriedObject.of(model.estimator, template.modules)
    return fields | {
        "modules": {name: [source.file, source.text] for name, source in template.modules.items()},
        "template": np.frombuffer(template.content, np.uint8),
        "fitted": np.frombuffer(fitted.content, np.uint8),
    }


def restored_model(fields: dict[str, Any], trust: bool) -> ExternalModel:
    """Return the model whose `stored_fields` these are.

    Raises:
        NeedsTrust: Loading would run or import something unknown, and `trust` is false.
        InputError: The regressor cannot be loaded here.
    """
    name = printable(fields["name"])
    try:
        if "skops" in fields:
            template, estimator = _from_skops_format(fields["skops"].tobytes(), trust)
        elif trust:
            modules = {module: ModuleSource(*item) for module, item in fields["modules"].items()}
            template = CarriedObject(fields["template"].tobytes(), modules)
            with template.importable():
                estimator = pickle.loads(fields["fitted"].tobytes())
        else:
            raise NeedsTrust(f"loading its regressor {name} would run code from the file.")
    except NeedsTrust:
        raise
    except Exception as error:  # the user's code may raise anything
        raise InputError(
            f"its regressor {name} cannot be loaded: {type(error).__name__}: {printable(error)}. "
            "Install the Python and the packages that the search used: "
            f"{printable(join_names(fields['packages']))}."
        ) from None
    regressor = ExternalRegressor(fields["name"], template, tuple(fields["packages"]))
    return ExternalModel(regressor, estimator, fields["n_features_in"])


def _in_skops_format(estimators: tuple[Any, Any]) -> bytes | None:
    """Return the estimators in skops' format, or None if they would not load without trust."""
    import skops.io  # it takes seconds to load

    with contextlib.suppress(Exception):  # skops cannot store every object
        content = skops.io.dumps(estimators)
        _from_skops_format(content, trust=False)
        return content
    return None


def _from_skops_format(content: bytes, trust: bool) -> tuple[CarriedObject, Any]:
    """Return the unfitted and the fitted estimator. Nothing is imported until all is checked."""
    import skops.io

    types = skops.io.get_untrusted_types(data=content)
    unknown = sorted(set(types) - _KNOWN_TYPES)
    if unknown and not trust:
        raise NeedsTrust(f"loading it would import and run {printable(join_names(unknown))}.")
    template, estimator = skops.io.loads(content, trusted=types)
    return CarriedObject.of(template, modules={}), estimator
