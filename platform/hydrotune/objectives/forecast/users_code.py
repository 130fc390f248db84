"""Loads the regressors and the metrics that a forecasting experiment brings with it.

Each is given as `module:name`, as `file.py:name`, or from Python as the object itself. From here
on it is known by a name, so that a trial's parameters are plain data. Its code is found and
fingerprinted in the same way as that of a function to tune.
"""

import ast
import contextlib
import functools
import importlib.metadata
import inspect
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sklearn.base import clone, is_classifier

from hydrotune.errors import InputError, prefixing_errors, unknown_name
from hydrotune.executors.carried import CarriedObject
from hydrotune.executors.module_sources import ModuleSource, file_of
from hydrotune.executors.tasks import describe_error
from hydrotune.experiment.schema import MetricFunction
from hydrotune.files import plain
from hydrotune.forecasting.evaluation.metrics import ALIASES, DIRECTIONS
from hydrotune.forecasting.evaluation.task import SIZE_METRICS
from hydrotune.forecasting.evaluation.users_metric import UsersMetric
from hydrotune.forecasting.models import MODELS
from hydrotune.forecasting.models.external import PARAMETER_PREFIX, ExternalRegressor
from hydrotune.objectives.function import fingerprint
from hydrotune.objectives.function.dependencies import DependencyHasher, short_hash
from hydrotune.objectives.function.file import FileFunction, imported_names
from hydrotune.objectives.function.portable import loaded_sources
from hydrotune.search.space.declared import is_plain
from hydrotune.searchers.registry import import_member
from hydrotune.user_code import is_users_file

MAX_REGRESSORS = 100
MAX_METRICS = 20
MAX_CARRIED_BYTES = 16 * 2**20
"""The most that one unfitted regressor or one metric may take, with its code."""
_MAX_METRIC_NAME_CHARACTERS = 100
_REGRESSOR_METHODS = ("fit", "predict", "get_params", "set_params")
_COLUMNS_OF_SCORES = (
    "abs_pbias", "arm", "assumes_known", "forecast", "lead", "protocol", "searcher", "seed",
    "split", "station", "uses_future_data", "variant",
)  # fmt: skip
_PACKAGES_OF_EVERY_MODEL = {"cloudpickle", "numpy", "pandas", "scipy", "sklearn", "__main__"}


@dataclass
class UsersCode:
    """Collects an experiment's regressors and metrics, as its spaces and `metric` keys are read.

    Attributes:
        folder: What the path in `file.py:name` is relative to.
        regressors, metrics: Those that have been loaded, by name.
        digests: A hash of each one's code and settings, by name. A library's class has none.
        files: The files that a job needs for them.
    """

    folder: Path
    regressors: dict[str, ExternalRegressor] = field(default_factory=dict)
    metrics: dict[str, UsersMetric] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    _instance_names: dict[str, str] = field(default_factory=dict)
    """The name of each regressor that was given as an object, by a hash of that object."""
    _metric_sources: dict[str, Any] = field(default_factory=dict)
    """The reference or the function that each metric was given as, by the metric's name."""

    def with_named_regressors(self, space: Mapping[str, Any]) -> dict[str, Any]:
        """Load the regressors that a space offers, and return the space with their names."""
        return self._with_regressor_names(space, should_load=True)

    def metric_name(self, written: str) -> str:
        """Return the name of an entry of `metric`, having loaded it if it is the user's."""
        source: Any
        if isinstance(written, MetricFunction):
            source, name = written.function, str(written)
        elif ":" in written:
            source, name = written, written.rpartition(":")[2]
        else:
            return written
        if name not in self.metrics:
            with prefixing_errors("metric"):
                self._check_new_metric_name(name)
            function = self._load(source, name, key="metric", prepare=_checked_metric)
            self.metrics[name] = UsersMetric(name, function)
            self._metric_sources[name] = source
        elif self._metric_sources[name] != source:
            raise InputError(f"metric: two functions are called '{name}'. Rename one.")
        return name

    def _check_new_metric_name(self, name: str) -> None:
        if name.lower() in (*DIRECTIONS, *ALIASES, *SIZE_METRICS, *_COLUMNS_OF_SCORES):
            raise InputError(
                f"'{name}' is the name of a built-in metric or column. Rename your function."
            )
        if len(name) > _MAX_METRIC_NAME_CHARACTERS:
            raise InputError(
                f"a function's name may have {_MAX_METRIC_NAME_CHARACTERS} characters. Shorten it."
            )
        if len(self.metrics) == MAX_METRICS:
            raise InputError(f"an experiment may have {MAX_METRICS} of your own. Give fewer.")

    def _with_regressor_names(
        self, block: Mapping[str, Any], *, should_load: bool
    ) -> dict[str, Any]:
        """Return a block of a space with a name in place of each regressor, at any depth.

        `should_load` is false under `when` and `start_from`, which only refer to a regressor. It
        may have been switched off, and its library need not be installed.
        """
        renamed = dict(block)
        for key, entry in block.items():
            if key == "model":
                renamed[key] = self._with_model_names(entry, should_load=should_load)
            elif key == "start_from" and isinstance(entry, list):
                renamed[key] = [
                    self._with_regressor_names(start, should_load=False)
                    if isinstance(start, Mapping)
                    else start
                    for start in entry
                ]
            elif isinstance(entry, Mapping) and key not in ("local", "highest"):
                # Those two blocks of a modular model take only built-in models.
                renamed[key] = self._with_regressor_names(
                    entry, should_load=should_load and key != "when"
                )
        return renamed

    def _with_model_names(self, entry: Any, *, should_load: bool) -> Any:
        """Return the entry of `model`, or a value or list within it, with regressors named."""
        if isinstance(entry, Mapping):
            keys = entry.keys() & {"choices", "value"}
            return {
                **entry,
                **{k: self._with_model_names(entry[k], should_load=should_load) for k in keys},
            }
        if isinstance(entry, list | tuple):
            return [self._with_model_names(item, should_load=should_load) for item in entry]
        is_reference = isinstance(entry, str) and ":" in entry
        if not is_reference and is_plain(entry):
            return entry
        name = entry if is_reference else self._name_of_instance(entry)
        if should_load and name not in self.regressors:
            if len(self.regressors) == MAX_REGRESSORS:
                raise InputError(
                    f"space: model: an experiment may have {MAX_REGRESSORS} regressors. Give "
                    f"fewer, and search their parameters as `{PARAMETER_PREFIX}NAME`."
                )
            template = self._load(entry, name, key="space: model", prepare=_unfitted_regressor)
            self.regressors[name] = ExternalRegressor(name, template, _packages_of(template))
        return name

    def _name_of_instance(self, given: Any) -> str:
        """Return the name of the class. Further instances that differ are `Class#2` and so on."""
        with prefixing_errors("space: model"):
            estimator = _unfitted_regressor(given)
        digest = DependencyHasher().digest(estimator)
        if digest not in self._instance_names:
            class_name = type(estimator).__name__
            taken = [*MODELS, *self._instance_names.values()]
            count = sum(name.partition("#")[0] == class_name for name in taken)
            self._instance_names[digest] = f"{class_name}#{count + 1}" if count else class_name
        return self._instance_names[digest]

    def _load(
        self, source: Any, name: str, *, key: str, prepare: Callable[[Any], Any]
    ) -> CarriedObject:
        """Load a reference or take an object, and record its digest and its files under `name`.

        `key` begins any message. `prepare` checks the object, and returns what is to be carried.
        """
        if isinstance(source, str) and source.rpartition(":")[0].endswith(".py"):
            file = FileFunction(source, self.folder, key=key, may_be_estimator=key != "metric")
            modules = file.sources.modules
            elsewhere = fingerprint.of_file(modules.values(), file.elsewhere, {}).whole
            self.digests[name] = short_hash([file.digest, elsewhere])
            self.files += filter(Path.is_file, (Path(item.file) for item in modules.values()))
            with prefixing_errors(f"{key}: {name}"), file.sources.installed():
                return _carried(prepare(file.function), modules)

        with prefixing_errors(key):
            found = _import(source, self.folder) if isinstance(source, str) else source
        with prefixing_errors(f"{key}: {name}"):
            value = prepare(found)
            value_fingerprint, reached = fingerprint.of_callable(value, {})
            if reached or not isinstance(source, str):
                self.digests[name] = value_fingerprint.whole
            defining = _users_modules_defining(reached)
            if isinstance(source, str) and defining:
                needed = _with_their_imports(defining).values()
                self.files += filter(Path.is_file, (Path(item.file) for item in needed))
            used_as_objects = [item.__name__ for item in reached if inspect.ismodule(item)]
            modules = _with_their_imports(used_as_objects)
            return _carried(value, modules, copy_from=defining - modules.keys())


def _import(reference: str, folder: Path) -> Any:
    """Return what `module:name` names. For a misspelt name, the message suggests the nearest."""
    try:
        return import_member(reference, reference, folder)
    except InputError:
        module_name, _, name = reference.rpartition(":")
        if module_name not in sys.modules:
            raise
    members = vars(sys.modules[module_name])
    public = [key for key, item in members.items() if callable(item) and not key.startswith("_")]
    regressors = [key for key in public if "Regress" in key]
    valid = regressors if "regress" in name.lower() and regressors else public
    raise InputError(f"{module_name}: {unknown_name('name', name, valid)}")


def _unfitted_regressor(given: Any) -> Any:
    """Return a new, unfitted estimator of a class or like an instance, or raise an `InputError`."""
    missing = [method for method in _REGRESSOR_METHODS if not hasattr(given, method)]
    if missing:
        raise InputError(
            f"{plain(given)} is no regressor, as it has no method `{missing[0]}`. Give a class "
            "that has `fit` and `predict` and derives from sklearn.base.BaseEstimator, or an "
            "instance of one."
        )
    try:
        estimator = clone(given() if inspect.isclass(given) else given)
    except Exception as error:
        raise InputError(
            f"it cannot be created: {describe_error(error)}. A class needs a default for each "
            "argument, and must store each unchanged. Or make an instance in a file, and give it "
            "as file.py:name."
        ) from None
    if hasattr(estimator, "__sklearn_tags__") and is_classifier(estimator):
        raise InputError(f"{type(estimator).__name__} is a classifier. Give a regressor.")
    return estimator


def _checked_metric(function: Any) -> Any:
    """Return the function, or raise an `InputError` if it cannot take the two arrays."""
    try:
        with contextlib.suppress(ValueError):  # a compiled function may have no signature
            inspect.signature(function).bind("observed", "predicted")
    except TypeError:
        raise InputError("write it as a function score(observed, predicted).") from None
    return function


def _carried(
    value: Any, modules: Mapping[str, ModuleSource], copy_from: Collection[str] = ()
) -> CarriedObject:
    """Return `CarriedObject.of` the arguments, or raise an `InputError` if it cannot be sent."""
    try:
        carried = CarriedObject.of(value, modules, copy_from)
    except Exception as error:
        raise InputError(
            f"it cannot be sent to workers: {describe_error(error)}. Create that object inside "
            "the function or method that uses it."
        ) from None
    size = len(carried.content) + sum(len(source.text) for source in modules.values())
    if size > MAX_CARRIED_BYTES:
        raise InputError(
            f"with its code it takes {size / 2**20:,.0f} MiB, and the limit is "
            f"{MAX_CARRIED_BYTES // 2**20} MiB. Keep large data out of it."
        )
    return carried


def _users_modules_defining(definitions: Collection[Any]) -> set[str]:
    """Return the user's modules, but for the main script, that are or hold these definitions."""
    names = {item.__name__ if inspect.ismodule(item) else item.__module__ for item in definitions}
    return {name for name in names - {"__main__"} if is_users_file(file_of(sys.modules.get(name)))}


def _with_their_imports(names: Collection[str]) -> dict[str, ModuleSource]:
    """Return the text of these modules of the user's, and of all the user's that they import."""
    available = loaded_sources().modules if names else {}
    modules = {}
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        if name in modules or name not in available:
            continue
        source = modules[name] = available[name]
        parent = name.rpartition(".")[0]
        waiting.append(parent)
        waiting += imported_names(ast.parse(source.text), name if source.is_package else parent)
    return modules


def _packages_of(template: CarriedObject) -> tuple[str, ...]:
    """Return the installed distributions that a regressor needs, with scikit-learn."""
    names = set(template.imports)
    for source in template.modules.values():
        names.update(imported_names(ast.parse(source.text), package=""))
    names -= {*sys.stdlib_module_names, *template.modules, *_PACKAGES_OF_EVERY_MODEL}
    packages = {"scikit-learn"}
    for name in names:
        if "." not in name:
            packages.update(_distributions_by_import_name().get(name, ()))
    return tuple(sorted(packages))


_distributions_by_import_name = functools.cache(importlib.metadata.packages_distributions)
