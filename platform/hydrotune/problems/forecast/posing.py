"""The forecasting problems of an experiment: one for each station, variant and lead."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from hydrotune.errors import InputError, blaming, unknown
from hydrotune.experiment.loading import Loaded
from hydrotune.experiment.schema import Experiment
from hydrotune.experiment.spaces import without_starts
from hydrotune.forecasting import space_checks
from hydrotune.forecasting.configuration import HALF_LIVES_KEPT, SSA_SETTINGS, by_variable
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.evaluation.baselines import LINEAR_LAGS
from hydrotune.forecasting.evaluation.conclusion import Finale
from hydrotune.forecasting.evaluation.metrics import ALIASES, DIRECTIONS, goal_metric
from hydrotune.forecasting.evaluation.splits import FEWEST_SAMPLES, Samples, Split
from hydrotune.forecasting.evaluation.task import SIZE_METRICS, ForecastTask, Refit
from hydrotune.problems.forecast.data import as_dataset, load_record, station_files, variant_columns
from hydrotune.problems.forecast.findings import Tester
from hydrotune.problems.forecast.roles import expand_roles
from hydrotune.problems.problem import Posed, Problem
from hydrotune.records.record import Record
from hydrotune.search.search import Direction, Work
from hydrotune.search.space.parameters import Choice, Parameter
from hydrotune.search.space.space import Space

_LARGEST_ENSEMBLE = 100
_LASTING = {"missing", "trace", "keep", "negative", "date_order", "decimal", "timezone", "resample"}
"""How the record was read, as far as that holds for later files from the same source."""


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


def pose_forecasts(loaded: Loaded, audit: bool) -> Posed:
    """Among several stations, one that cannot be used is left out, with the reason."""
    experiment, data = loaded.experiment, loaded.experiment.data
    assert data
    files = station_files(data, loaded.folder)
    problems, records, left_out = [], {}, {}
    for station, file in (files or {"": data.file}).items():
        try:
            record = load_record(data.model_copy(update={"file": file}), loaded.folder)
            own = list(_problems(loaded, record, audit))
        except InputError as error:
            if not files:
                raise
            left_out[station] = str(error)
            continue
        problems += [
            replace(p, labels={"station": station, **p.labels}) if files else p for p in own
        ]
        records[station] = record
    if not problems:
        first = next(iter(left_out.values()))
        raise InputError(f"none of the {len(left_out)} stations can be used. {first}")
    known = {name: {"data": r.digest, "columns": list(r.frame)} for name, r in records.items()}
    facts = {"reading": data.model_dump(include=_LASTING, exclude_defaults=True)}
    return Posed(
        kind="forecast",
        problems=problems,
        identity={"stations": known} if files else known[""],
        facts=facts
        | ({} if files else {"data_hash": known[""]["data"]})
        | ({"table": experiment.table} if experiment.variants else {}),
        left_out=left_out,
        remarks=list(map(_remark, records.values())),
    )


def _remark(record: Record) -> str:
    first, last = (record.iso(record.frame.index[i]) for i in (0, -1))
    target, *inputs = record.frame.columns
    return (
        f"Read {record.source}: {len(record.frame):,} steps of one {record.step_name}, {first} to "
        f"{last}. Forecasting {target} from {' and '.join(['its own past', *inputs])}. "
        f"({'; '.join(record.guesses)})"
    )


def _problems(loaded: Loaded, record: Record, audit: bool) -> Iterator[Problem]:
    experiment = loaded.experiment
    with blaming(record.source):
        dataset = as_dataset(record, experiment.split.events)
        given = (experiment.split.validation, experiment.split.test)
        split = Split.of(dataset, *(pd.Timestamp(b) if isinstance(b, str) else b for b in given))
    with blaming(loaded.source):
        cases = list(_variants(loaded, record, dataset))
        if audit:
            cases = _audited(
                cases, dataset.shuffled(list(split.periods(len(dataset)).values()), experiment.seed)
            )
        checked = [_checked_space(case, split.validation) for case in cases]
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
    target, *inputs = record.frame.columns
    facts = {"target": target, "step": record.step_name, "data_hash": record.digest}
    params = {"target": target, "inputs": ", ".join(inputs), "data_hash": facts["data_hash"]}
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
        doubts = record.doubts + [
            f"{loaded.source}: no model in the space takes `{name}`, so searching it changes "
            f"nothing. Drop it, or set `model` to {' or '.join(takers)}."
            for name, takers in space_checks.unused(
                space.extremes(), case.variables, by_model
            ).items()
        ]
        with blaming(loaded.source):
            goals = _goals(own)
            if own.pruner and own.folds == 1:
                raise InputError(
                    "a `pruner` judges a forecast fold by fold. Set `folds` to 3 or more."
                )
            for lead in experiment.leads:
                _check_folds(own.folds, samples[lead])
        for lead in experiment.leads:
            task = ForecastTask(
                case.variables, lead, split, samples[lead], hindcast, refit, own.folds
            )
            labels = case.labels | {"lead": lead, "protocol": own.protocol}
            finale = Finale(task, experiment.interval, case.ensemble, record.readings)
            tester = Tester.of(finale, record, next(iter(goals)), labels.get("arm") != "no-ssa")
            work, marks = (
                functools.partial(_work, tester, case.dataset),
                {"uses_future_data": hindcast},
            )
            yield Problem(own, space, goals, work, starts, labels, marks, facts, params, doubts)


def _variants(loaded: Loaded, record: Record, dataset: Dataset) -> Iterator[_Case]:
    experiment = loaded.experiment

    def case(
        own: Experiment, labels: dict[str, Any], variables: tuple[str, ...], *layers: Any
    ) -> _Case:
        spec, given = without_starts(loaded.space(*layers, step=record.step))
        starts = [expand_roles(start, variables) for start in given]
        ensemble = spec.pop("ensemble", 1)
        if type(ensemble) is not int or not 1 <= ensemble <= _LARGEST_ENSEMBLE:
            raise InputError(f"space: ensemble takes a whole number from 1 to {_LARGEST_ENSEMBLE}.")
        return _Case(
            own, labels, variables, expand_roles(spec, variables), dataset, starts, ensemble
        )

    if not experiment.variants:
        yield case(experiment, {}, dataset.names)
    for name, variant in experiment.variants.items():
        with blaming(f"variant {name}"):
            changes = {key: getattr(variant, key) for key in variant.model_fields_set - {"inputs"}}
            own, variables = (
                experiment.model_copy(update=changes),
                variant_columns(record, variant.inputs),
            )
            yield case(own, {"variant": name}, variables, variant.space)


def _within_record(parameter: Parameter, training_steps: int) -> Parameter:
    """A short record is not offered antecedent means that would use up half of its training."""
    if not (isinstance(parameter, Choice) and parameter.name.endswith(".antecedent")):
        return parameter
    longest = training_steps / 2 / HALF_LIVES_KEPT
    kept = tuple(
        lives
        for lives in parameter.choices
        if not (isinstance(lives, list) and any(type(n) is int and n > longest for n in lives))
    )
    return replace(parameter, choices=kept or parameter.choices)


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


def _checked_space(case: _Case, training_steps: int) -> Space:
    space = Space(case.spec, lambda parameter: _within_record(parameter, training_steps))
    conditional = [name for name, parameter in space.parameters.items() if parameter.when]
    if not space.parameters:
        raise InputError("the space is empty. Give one, as in `space: auto`.")
    space_checks.check_space(space.extremes(), conditional, case.variables)
    return space


def _check_folds(folds: int, samples: Samples) -> None:
    most = len(samples.origins["validation"]) // FEWEST_SAMPLES["validation"]
    if folds > most:
        raise InputError(
            f"the validation period has room for {most} `folds`, not {folds}. Use fewer."
        )


def _work(tester: Tester, dataset: Dataset, seed: int) -> Work:
    task = replace(tester.finale.task, seed=seed)
    seeded = replace(tester, finale=replace(tester.finale, task=task))
    return Work(seeded.evaluate, conclude=seeded.conclude, data=dataset)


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
