"""The forecasting problems of an experiment: one for each station, variant and lead."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from hydrotune.errors import InputError, blaming, unknown
from hydrotune.experiment import spaces
from hydrotune.experiment.data import as_dataset, load_record, station_files, variant_columns
from hydrotune.experiment.loading import Loaded
from hydrotune.experiment.problem import Problem
from hydrotune.experiment.schema import Experiment
from hydrotune.forecasting import space_checks
from hydrotune.forecasting.configuration import HALF_LIVES_KEPT, SSA_SETTINGS, by_variable
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.evaluation.baselines import LINEAR_LAGS
from hydrotune.forecasting.evaluation.conclusion import Finale
from hydrotune.forecasting.evaluation.metrics import ALIASES, DIRECTIONS, goal_metric
from hydrotune.forecasting.evaluation.splits import FEWEST_SAMPLES, Samples, Split
from hydrotune.forecasting.evaluation.task import SIZE_METRICS, ForecastTask, Refit
from hydrotune.records.record import Record
from hydrotune.search.search import Direction
from hydrotune.search.space.space import Space

_LARGEST_ENSEMBLE = 100


@dataclass(frozen=True)
class _Case:
    """A variant, or one arm of its audit, fitted to a record's columns."""

    experiment: Experiment
    labels: dict[str, Any]
    variables: tuple[str, ...]
    spec: dict[str, Any]
    dataset: Dataset
    starts: list[dict[str, Any]]
    ensemble: int


def forecast_problems(
    loaded: Loaded, identity: dict[str, Any], left_out: dict[str, str], audit: bool
) -> list[Problem]:
    """Among several stations, one that cannot be used goes into `left_out`, with the reason."""
    experiment, folder = loaded.experiment, loaded.folder
    assert experiment.data
    with blaming(loaded.source):
        base = identity["space"] = spaces.gather(experiment.space, folder)
        for name, variant in experiment.variants.items():
            identity["variants"][name]["space"] = spaces.gather(variant.space, folder, onto=base)
    files = station_files(experiment.data, folder)
    if files is None:
        record = load_record(experiment.data, folder)
        identity |= {"data": record.digest, "columns": list(record.frame.columns)}
        return list(_problems(loaded, record, audit))

    problems, identity["stations"] = [], {}
    for station, file in files.items():
        try:
            record = load_record(experiment.data.model_copy(update={"file": file}), folder)
            own = list(_problems(loaded, record, audit))
        except InputError as error:
            left_out[station] = str(error)
            continue
        problems += [replace(p, labels={"station": station, **p.labels}) for p in own]
        identity["stations"][station] = {
            "data": record.digest,
            "columns": list(record.frame.columns),
        }
    if not problems:
        raise InputError(
            f"none of the {len(files)} stations can be used. {next(iter(left_out.values()))}"
        )
    return problems


def _problems(loaded: Loaded, record: Record, audit: bool) -> Iterator[Problem]:
    experiment = loaded.experiment
    with blaming(record.source):
        dataset = as_dataset(record, experiment.split.events)
        given = (experiment.split.validation, experiment.split.test)
        split = Split.of(dataset, *(pd.Timestamp(b) if isinstance(b, str) else b for b in given))
    with blaming(loaded.source):
        cases = list(_variants(loaded, record, dataset, split.validation))
        if audit:
            cases = _audited(
                cases, dataset.shuffled(list(split.periods(len(dataset)).values()), experiment.seed)
            )
        checked = [_checked_space(case) for case in cases]
        for name in set(experiment.table) - set(DIRECTIONS):
            raise InputError(f"table: {unknown('metric', name, DIRECTIONS)}")
    # Variants are put side by side, so they too are all scored on the same time steps.
    needs = [
        space_checks.longest(space.extremes(), case.variables, split.validation)
        for case, space in zip(cases, checked, strict=True)
    ]
    history, reach = (max(LINEAR_LAGS, *steps) for steps in zip(*needs, strict=True))
    if dataset.events is not None:  # nothing may look back into an earlier storm
        history = reach
    with blaming(record.source):
        samples = {
            lead: Samples.of(dataset, split, history, reach, lead) for lead in experiment.leads
        }
    for case, space in zip(cases, checked, strict=True):
        own = case.experiment
        refit = Refit(own.refit.every, own.refit.window) if own.refit else None
        hindcast = own.protocol == "hindcast"
        starts = [_start_in(space, start) for start in case.starts]
        by_model = [
            name
            for name, parameter in space.parameters.items()
            if any(other.rpartition(".")[2] == "model" for other in parameter.when)
        ]
        doubts = [
            f"{loaded.source}: no model in the space takes `{name}`, so searching it changes "
            f"nothing. Drop it, or set `model` to {' or '.join(takers)}."
            for name, takers in space_checks.unused(
                space.extremes(), case.variables, by_model
            ).items()
        ]
        with blaming(loaded.source):
            goals = _goals(own)
            for lead in experiment.leads:
                _check_folds(own.folds, samples[lead])
        for lead in experiment.leads:
            task = ForecastTask(
                case.variables, lead, split, samples[lead], hindcast, refit, own.folds
            )
            labels = case.labels | {"lead": lead, "protocol": own.protocol}
            finale = Finale(task, experiment.interval, case.ensemble, record.readings)
            work = functools.partial(_work, finale, case.dataset)
            yield Problem(own, labels, space, goals, work, record, starts, doubts)


def _variants(
    loaded: Loaded, record: Record, dataset: Dataset, training_steps: int
) -> Iterator[_Case]:
    experiment = loaded.experiment

    def case(
        own: Experiment, labels: dict[str, Any], variables: tuple[str, ...], *layers: Any
    ) -> _Case:
        spec = None
        for layer in layers:
            spec = spaces.gather(layer, loaded.folder, onto=spec, step=record.step)
        assert spec is not None
        starts = [spaces.expand_roles(start, variables) for start in spaces.take_starts(spec)]
        ensemble = spec.pop("ensemble", 1)
        if type(ensemble) is not int or not 1 <= ensemble <= _LARGEST_ENSEMBLE:
            raise InputError(f"space: ensemble takes a whole number from 1 to {_LARGEST_ENSEMBLE}.")
        spec = _without_long_memories(spaces.expand_roles(spec, variables), training_steps)
        return _Case(own, labels, variables, spec, dataset, starts, ensemble)

    if not experiment.variants:
        yield case(experiment, {}, dataset.names, experiment.space)
    for name, variant in experiment.variants.items():
        with blaming(f"variant {name}"):
            changes = {key: getattr(variant, key) for key in variant.model_fields_set - {"inputs"}}
            own, variables = (
                experiment.model_copy(update=changes),
                variant_columns(record, variant.inputs),
            )
            yield case(own, {"variant": name}, variables, experiment.space, variant.space)


def _without_long_memories(spec: dict[str, Any], training_steps: int) -> dict[str, Any]:
    """A short record is not offered antecedent means that would use up half of its training."""

    def too_long(half_lives: Any) -> bool:
        longest = training_steps / 2 / HALF_LIVES_KEPT
        return isinstance(half_lives, list) and any(
            isinstance(half_life, int) and half_life > longest for half_life in half_lives
        )

    narrowed = dict(spec)
    for name, entry in spec.items():
        choices = entry.get("choices") if isinstance(entry, dict) else None
        if name.endswith(".antecedent") and isinstance(choices, list):
            narrowed[name] = entry | {"choices": [c for c in choices if not too_long(c)] or choices}
    return narrowed


def _start_in(space: Space, start: dict[str, Any]) -> dict[str, Any]:
    """A shipped start must not stand in the way of a user who narrows its space."""
    start = space.within(start)
    conditions = {name: space.parameters[name].when.items() for name in start}
    return {
        name: value
        for name, value in start.items()
        if all(start[other] in values for other, values in conditions[name] if other in start)
    }


def _audited(cases: list[_Case], shuffled: Dataset) -> list[_Case]:
    arms = []
    for case in cases:
        own, _ = by_variable(case.spec, case.variables)
        ssa = {f"{name}.{key}" for name in own for key in own[name] if key in SSA_SETTINGS}
        if not ssa:
            continue
        plain = {name: entry for name, entry in case.spec.items() if name not in ssa}
        for arm, protocol, spec, dataset in (
            ("forecast", "forecast", case.spec, case.dataset),
            ("hindcast", "hindcast", case.spec, case.dataset),
            ("shuffled", "hindcast", case.spec, shuffled),
            ("no-ssa", "forecast", plain, case.dataset),
        ):
            experiment = case.experiment.model_copy(update={"protocol": protocol})
            labels = case.labels | {"arm": arm}
            arms.append(
                replace(case, experiment=experiment, labels=labels, spec=spec, dataset=dataset)
            )
    if not arms:
        raise InputError("an audit is of SSA, and this space has no `window`. Try ssa-linear.")
    return arms


def _checked_space(case: _Case) -> Space:
    space = Space(case.spec)
    conditional = [name for name, parameter in space.parameters.items() if parameter.when]
    space_checks.check_space(space.extremes(), conditional, case.variables)
    return space


def _check_folds(folds: int, samples: Samples) -> None:
    most = len(samples.origins["validation"]) // FEWEST_SAMPLES["validation"]
    if folds > most:
        raise InputError(
            f"the validation period has room for {most} `folds`, not {folds}. Use fewer."
        )


def _work(finale: Finale, dataset: Dataset, seed: int) -> dict[str, Any]:
    seeded = replace(finale, task=replace(finale.task, seed=seed))
    return {"evaluate": seeded.task.evaluate, "conclude": seeded.conclude, "data": dataset}


def _metric_names(given: list[str], also: tuple[str, ...] = ()) -> list[str]:
    names = [ALIASES.get(name.lower(), name.lower()) for name in given]
    for name in names:
        if name not in DIRECTIONS and name not in also:
            raise InputError(unknown("metric", name, [*DIRECTIONS, *also]))
    return names


def _goals(experiment: Experiment) -> dict[str, Direction]:
    first, *others = experiment.metric or ["nse"]
    goals: dict[str, Direction] = {}
    for name in _metric_names([first]) + _metric_names(others, SIZE_METRICS):
        key = name if name in SIZE_METRICS else f"validation_{goal_metric(name)}"
        goals[key] = DIRECTIONS.get(name, "minimize")
    if experiment.direction and experiment.direction != list(goals.values()):
        raise InputError("a forecast's `metric` decides its direction. Drop `direction`.")
    return goals
