"""The settings of a forecasting experiment, in a form that can be sent to a worker."""

from dataclasses import dataclass
from typing import Any, Self

from hydrotune.errors import prefixing_errors
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.experiment.schema import Data, Experiment, Variant
from hydrotune.experiment.spaces import SIMULATION, STEP_KINDS, WITH_GR4J
from hydrotune.forecasting.evaluation.users_metric import UsersMetric
from hydrotune.forecasting.models.external import Regressors
from hydrotune.objectives.forecast.users_code import UsersCode

SpaceKey = tuple[str | None, str, frozenset[str]]


@dataclass(frozen=True, kw_only=True)
class ForecastSpec:
    """All the settings that are needed to build a station's problems.

    It names no file and holds no DataFrame, so it is small and works on any machine.

    Attributes:
        experiment: The experiment, with every file's name and every space emptied, and with
            names in place of the user's own metrics.
        data: The experiment's `data`.
        source: What messages call the experiment, such as the name of its YAML file.
        audit: Whether to build the problems of `hydrotune audit`.
        spaces: The search spaces, by variant (None if there are no variants), by kind of time step
            (hour, day or month), and by which of `with_gr4j` and `simulation` apply. All are
            loaded, because which one is needed is not known until a record is read.
        adaptive_intervals: Whether prediction intervals adapt to the latest errors.
        ensembles_by_metric: Whether an ensemble is chosen by the search's own metric.
        regressors: The regressors of other libraries or of the user that the spaces name.
        users_metrics: The user's own metrics.
        code_digests: A hash of each of those that is the user's code or object, by name.
    """

    experiment: Experiment
    data: Data
    source: str
    audit: bool
    spaces: dict[SpaceKey, dict[str, Any]]
    adaptive_intervals: bool
    ensembles_by_metric: bool
    regressors: Regressors
    users_metrics: dict[str, UsersMetric]
    code_digests: dict[str, str]

    @classmethod
    def of(cls, loaded: LoadedExperiment, audit: bool, code: UsersCode) -> Self:
        """Return the spec of an experiment, and add its regressors and metrics to `code`."""
        data = _without_files(loaded)
        spaces = _load_spaces(loaded)
        with prefixing_errors(loaded.source):
            spaces = {key: code.with_named_regressors(space) for key, space in spaces.items()}
            experiment = _without_objects(loaded.experiment, code)
        return cls(
            experiment=experiment.model_copy(update={"data": data}),
            data=data,
            source=loaded.source,
            audit=audit,
            spaces=spaces,
            adaptive_intervals=loaded.definitions.adaptive_intervals,
            ensembles_by_metric=loaded.definitions.ensembles_by_metric,
            regressors=code.regressors,
            users_metrics=code.metrics,
            code_digests=code.digests,
        )


def _without_objects(experiment: Experiment, code: UsersCode) -> Experiment:
    """Return the experiment without the user's objects, which a worker may be unable to load."""

    def changes(block: Experiment | Variant) -> dict[str, Any]:
        plain_values = {"space": {}, "metric": [code.metric_name(name) for name in block.metric]}
        return {key: value for key, value in plain_values.items() if key in block.model_fields_set}

    variants = {
        name: variant.model_copy(update=changes(variant))
        for name, variant in experiment.variants.items()
    }
    return experiment.model_copy(update=changes(experiment) | {"variants": variants})


def _load_spaces(loaded: LoadedExperiment) -> dict[SpaceKey, dict[str, Any]]:
    """Return the search space for each variant and each kind of time step."""
    variants = loaded.experiment.variants
    overlays: dict[str | None, list[Any]] = {None: []}
    if variants:
        overlays = {name: [variant.space] for name, variant in variants.items()}
    situations = [(step, frozenset[str]()) for step in STEP_KINDS]
    situations.append(("day", frozenset([WITH_GR4J])))
    if 0 in loaded.experiment.leads:
        situations += [(step, conditions | {SIMULATION}) for step, conditions in situations]
    with prefixing_errors(loaded.source):
        return {
            (name, step, conditions): loaded.space(*layers, step=step, conditions=conditions)
            for name, layers in overlays.items()
            for step, conditions in situations
        }


def _without_files(loaded: LoadedExperiment) -> Data:
    """Return the experiment's `data` with no files, and with the default for `gaps` filled in."""
    data = loaded.experiment.data
    assert data
    no_file = {"file": ""}
    return data.model_copy(
        update={
            "file": "",
            "join": [source.model_copy(update=no_file) for source in data.join],
            "weather": data.weather.model_copy(update=no_file) if data.weather else None,
            "gaps": data.gaps or loaded.definitions.gaps,
        }
    )
