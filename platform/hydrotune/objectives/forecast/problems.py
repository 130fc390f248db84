"""The forecasting problems of one record: one for each variant and lead."""

import functools
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, Self

import pandas as pd

from hydrotune.errors import InputError, prefixing_errors, unknown_name
from hydrotune.executors.lazy_pickle import LazyPickle
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.experiment.schema import Data, Experiment
from hydrotune.experiment.spaces import STEP_KINDS, step_kind, without_starts
from hydrotune.forecasting import space_checks
from hydrotune.forecasting.configuration import HALF_LIVES_KEPT, SSA_SETTINGS, by_variable
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.evaluation.baselines import LINEAR_LAGS
from hydrotune.forecasting.evaluation.final_evaluation import FinalEvaluation
from hydrotune.forecasting.evaluation.metrics import ALIASES, DIRECTIONS, goal_metric
from hydrotune.forecasting.evaluation.splits import FEWEST_SAMPLES, Samples, Split
from hydrotune.forecasting.evaluation.task import SIZE_METRICS, ForecastTask, Refit
from hydrotune.objectives.forecast.data import as_dataset, variant_columns
from hydrotune.objectives.forecast.evaluator import ForecastEvaluator
from hydrotune.objectives.forecast.roles import expand_roles
from hydrotune.objectives.forecast.station_data import StationData
from hydrotune.objectives.objective import Problem
from hydrotune.records.record import Record
from hydrotune.results.settings import digest_of
from hydrotune.results.values import DatasetInfo, Scoring, SearchOutputs
from hydrotune.search.search import Direction, WorkerFunctions
from hydrotune.search.space.parameters import Choice, Parameter, Params
from hydrotune.search.space.space import Space
from hydrotune.search.trial import TrialRequest, TrialResult

_LARGEST_ENSEMBLE = 100

Prepared = list[tuple[ForecastEvaluator, Dataset]]


@dataclass(frozen=True)
class ForecastSpec:
    """All that posing needs of an experiment. It names no file, so a worker can take it."""

    experiment: Experiment
    data: Data
    source: str
    audit: bool
    spaces: dict[tuple[str | None, str], dict[str, Any]]
    """By variant and kind of step."""
    adaptive_intervals: bool

    @classmethod
    def of(cls, loaded: LoadedExperiment, audit: bool) -> Self:
        experiment, data = loaded.experiment, loaded.experiment.data
        assert data
        layers: dict[Any, list[Any]] = {n: [v.space] for n, v in experiment.variants.items()}
        with prefixing_errors(loaded.source):
            spaces = {
                (name, step): loaded.space(*own, step=step)
                for name, own in (layers or {None: []}).items()
                for step in STEP_KINDS
            }
        joined = [source.model_copy(update={"file": ""}) for source in data.join]
        weather = data.weather and data.weather.model_copy(update={"file": ""})
        gaps = data.gaps or loaded.definitions.gaps
        data = data.model_copy(
            update={"file": "", "join": joined, "weather": weather, "gaps": gaps}
        )
        experiment, adaptive = (
            experiment.model_copy(update={"data": data}),
            loaded.definitions.adaptive_intervals,
        )
        return cls(experiment, data, loaded.source, audit, spaces, adaptive)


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


def record_problems(question: ForecastSpec, basis: StationData) -> tuple[list[Problem], LazyPickle]:
    """The problems, and the data that their trials share."""
    posed = list(_problems(question, basis))
    parcel = LazyPickle([(tester, dataset) for _, tester, dataset in posed])
    problems = [
        problem(functions_for_seed=functools.partial(_work, parcel, index))
        for index, (problem, _, _) in enumerate(posed)
    ]
    return problems, parcel


def _problems(
    question: ForecastSpec, basis: StationData
) -> Iterator[tuple[Callable[..., Problem], ForecastEvaluator, Dataset]]:
    experiment, record = question.experiment, basis.record
    with prefixing_errors(record.source):
        dataset = as_dataset(record, experiment.split.events)
        given = (experiment.split.validation, experiment.split.test)
        split = Split.of(dataset, *(pd.Timestamp(b) if isinstance(b, str) else b for b in given))
    with prefixing_errors(question.source):
        cases = list(_variants(question, record, dataset))
        if question.audit:
            cases = _audited(
                cases, dataset.shuffled(list(split.periods(len(dataset)).values()), experiment.seed)
            )
        checked = [_checked_space(case, split.validation) for case in cases]
        for name in set(experiment.table) - set(DIRECTIONS):
            raise InputError(f"table: {unknown_name('metric', name, DIRECTIONS)}")
    # Variants are put side by side, so they too are all scored on the same time steps.
    needs = [
        space_checks.longest(space.extremes(), case.variables, split.validation)
        for case, space in zip(cases, checked, strict=True)
    ]
    history, reach = (max(LINEAR_LAGS, *steps) for steps in zip(*needs, strict=True))
    if dataset.events is not None:  # nothing may look back into an earlier storm
        history = reach
    samples = {}
    for lead in experiment.leads:
        whole, _ = basis.prepared(dataset, dataset.names, lead, split.validation - lead + 1)
        with prefixing_errors(record.source):
            samples[lead] = Samples.of(whole, split, history, reach, lead)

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
        doubts = basis.doubts + [
            f"{question.source}: no model in the space takes `{name}`, so searching it changes "
            f"nothing. Drop it, or set `model` to {' or '.join(takers)}."
            for name, takers in space_checks.unused(
                space.extremes(), case.variables, by_model
            ).items()
        ]
        with prefixing_errors(question.source):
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
            prepared, filler = basis.prepared(
                case.dataset, case.variables, lead, task.training_stop
            )
            if not filler:  # every variant then learns from the steps at which all have values
                prepared = replace(case.dataset, coming=prepared.coming)
            assembly = basis.assembly(experiment, filler)
            assembly = replace(assembly, adaptive=question.adaptive_intervals or bool(filler))
            finale = FinalEvaluation(task, assembly, case.ensemble)
            tester = ForecastEvaluator.of(
                finale, record, next(iter(goals)), labels.get("arm") != "no-ssa"
            )
            about = describe(basis, labels, hindcast)
            scoring = _scoring(basis, case, task, goals)
            problem = functools.partial(
                about,
                experiment=own,
                space=space,
                goals=goals,
                starts=starts,
                warnings=doubts,
                scoring=scoring,
            )
            yield problem, tester, prepared


def _scoring(
    basis: StationData, case: _Case, task: ForecastTask, goals: dict[str, Direction]
) -> Scoring:
    """A wider space may leave out more samples beside a gap, and then its scores are others."""
    origins = hashlib.sha256(task.samples.origins["validation"].tobytes()).hexdigest()
    how = [task.variables, task.lead, task.split, task.hindcast, task.refit, task.folds, goals]
    shuffled = case.labels.get("arm") == "shuffled" and [case.experiment.seed]
    digest = digest_of([basis.identity, origins, how, shuffled, case.experiment.split.events])
    gapless = not (basis.record.frame.isna().any(axis=None) or case.labels)
    unseen = pd.Timestamp.max if task.hindcast else case.dataset.times[task.split.test]
    return Scoring(digest, gapless, unseen.isoformat(timespec="seconds"))


def describe(basis: StationData, labels: dict[str, Any], hindcast: bool) -> Callable[..., Problem]:
    """What makes a problem of this record."""
    record = basis.record
    target, *inputs = record.frame.columns
    first, last = (record.iso(record.frame.index[end]) for end in (0, -1))
    profile = {"num_rows": len(record.frame), "first": first, "last": last}
    profile |= {"step": record.step_name, "columns": [target, *inputs]}
    params = {"target": target, "inputs": ", ".join(inputs), "data_hash": record.digest}
    params |= {"longest_gap": basis.longest_gap} if basis.longest_gap else {}
    params |= {"weather": ", ".join(basis.issues.frame)} if basis.issues else {}
    return functools.partial(
        Problem,
        labels=labels,
        caveats={"uses_future_data": hindcast} | basis.marks,
        summary_entries={"target": target, "step": record.step_name, "data_hash": record.digest},
        mlflow_params=params,
        dataset=DatasetInfo(PurePath(record.source).name, record.source, record.digest, profile),
    )


def _variants(question: ForecastSpec, record: Record, dataset: Dataset) -> Iterator[_Case]:
    experiment = question.experiment

    def case(name: str | None, variables: tuple[str, ...]) -> _Case:
        spec, given = without_starts(question.spaces[name, step_kind(record.step)])
        weather = bool(question.data.weather or question.data.ahead)
        starts = [expand_roles(start, variables, weather) for start in given]
        for start in starts:
            space_checks.check_start(start, dataset.names)
        ensemble = spec.pop("ensemble", 1)
        if type(ensemble) is not int or not 1 <= ensemble <= _LARGEST_ENSEMBLE:
            raise InputError(f"space: ensemble takes a whole number from 1 to {_LARGEST_ENSEMBLE}.")
        own, labels = experiment.as_variant(name), {} if name is None else {"variant": name}
        return _Case(
            own,
            labels,
            variables,
            expand_roles(spec, variables, weather),
            dataset,
            starts,
            ensemble,
        )

    if not experiment.variants:
        yield case(None, dataset.names)
    for name, variant in experiment.variants.items():
        with prefixing_errors(f"variant {name}"):
            yield case(name, variant_columns(record, variant.inputs))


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


def _work(parcel: LazyPickle, index: int, seed: int) -> WorkerFunctions:
    evaluate, conclude = (functools.partial(call, index, seed) for call in (_evaluate, _conclude))
    return WorkerFunctions(evaluate, conclude=conclude, data=parcel)  # type: ignore[arg-type]


def _evaluate(index: int, seed: int, prepared: Prepared, request: TrialRequest) -> TrialResult:
    tester, dataset = prepared[index]
    return tester.seeded(seed).evaluate(dataset, request)


def _conclude(
    index: int, seed: int, prepared: Prepared, ranked: dict[int, Params]
) -> SearchOutputs:
    tester, dataset = prepared[index]
    return tester.seeded(seed).conclude(dataset, ranked)


def _metric_names(given: list[str], also: tuple[str, ...] = ()) -> list[str]:
    names = [ALIASES.get(name.lower(), name.lower()) for name in given]
    for name in names:
        if name not in DIRECTIONS and name not in also:
            raise InputError(unknown_name("metric", name, [*DIRECTIONS, *also]))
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
