"""The settings of a forecasting experiment, in a form that can be sent to a worker."""

from dataclasses import dataclass
from typing import Any, Self

from hydrotune.errors import prefixing_errors
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.experiment.schema import Data, Experiment
from hydrotune.experiment.spaces import SIMULATION, STEP_KINDS, WITH_GR4J

SpaceKey = tuple[str | None, str, frozenset[str]]


@dataclass(frozen=True, kw_only=True)
class ForecastSpec:
    """All the settings that are needed to build a station's problems.

    It names no file and holds no DataFrame, so it is small and works on any machine.

    Attributes:
        experiment: The experiment, with every file's name emptied.
        data: The experiment's `data`.
        source: What messages call the experiment, such as the name of its YAML file.
        audit: Whether to build the problems of `hydrotune audit`.
        spaces: The search spaces, by variant (None if there are no variants), by kind of time step
            (hour, day or month), and by which of `with_gr4j` and `simulation` apply. All are
            loaded, because which one is needed is not known until a record is read.
        adaptive_intervals: Whether prediction intervals adapt to the latest errors.
        ensembles_by_metric: Whether an ensemble is chosen by the search's own metric.
    """

    experiment: Experiment
    data: Data
    source: str
    audit: bool
    spaces: dict[SpaceKey, dict[str, Any]]
    adaptive_intervals: bool
    ensembles_by_metric: bool

    @classmethod
    def of(cls, loaded: LoadedExperiment, audit: bool) -> Self:
        """Return the spec of a loaded experiment."""
        data = _without_files(loaded)
        return cls(
            experiment=loaded.experiment.model_copy(update={"data": data}),
            data=data,
            source=loaded.source,
            audit=audit,
            spaces=_load_spaces(loaded),
            adaptive_intervals=loaded.definitions.adaptive_intervals,
            ensembles_by_metric=loaded.definitions.ensembles_by_metric,
        )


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
