"""Builds the forecasting problems of one station: one for each case (see cases.py) and lead.

An *origin* is the last time step whose observations a forecast may use. Its *lead* is the number of
steps from there to the time that is forecast. A *sample* is the inputs at one origin, with the
target's value at the lead.
"""

import functools
import hashlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import pandas as pd

from hydrotune.errors import InputError, prefixing_errors, unknown_name
from hydrotune.executors.lazy_pickle import LazyPickle
from hydrotune.executors.tasks import NeedsGpus
from hydrotune.experiment.schema import Experiment
from hydrotune.forecasting import space_checks
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.evaluation.baselines import LINEAR_LAGS
from hydrotune.forecasting.evaluation.final_evaluation import FinalEvaluation
from hydrotune.forecasting.evaluation.metrics import ALIASES, DIRECTIONS, goal_metric
from hydrotune.forecasting.evaluation.splits import MIN_SAMPLES, Samples, Split
from hydrotune.forecasting.evaluation.task import SIZE_METRICS, ForecastTask, Refit
from hydrotune.objectives.forecast.cases import (
    Case,
    audit_arms,
    checked_space,
    start_within,
    unused_parameter_warnings,
    variant_cases,
)
from hydrotune.objectives.forecast.catchments import (
    calibrated_catchment,
    may_use_gr4j,
)
from hydrotune.objectives.forecast.data import as_dataset
from hydrotune.objectives.forecast.evaluator import ForecastEvaluator
from hydrotune.objectives.forecast.spec import ForecastSpec
from hydrotune.objectives.forecast.station_data import StationData
from hydrotune.objectives.forecast.suspect_readings import many_suspects_warnings
from hydrotune.objectives.forecast.thresholds import missing_threshold_warnings
from hydrotune.objectives.objective import Problem
from hydrotune.results.settings import digest_of
from hydrotune.results.values import DatasetInfo, Scoring, SearchOutputs
from hydrotune.search.search import Direction, WorkerFunctions
from hydrotune.search.space.parameters import Params
from hydrotune.search.space.space import Space
from hydrotune.search.trial import TrialRequest, TrialResult

TrialData = list[tuple[ForecastEvaluator, Dataset]]
"""What a worker needs to run a station's trials: an evaluator and a dataset for each problem."""


@dataclass(frozen=True)
class _Draft:
    """A problem that still lacks its `functions_for_seed`, and what those functions will use."""

    make_problem: Callable[..., Problem]
    evaluator: ForecastEvaluator
    dataset: Dataset


def build_problems(spec: ForecastSpec, station: StationData) -> tuple[list[Problem], LazyPickle]:
    """Return a station's problems, and the pickled `TrialData` that all their trials share."""
    experiment = spec.experiment
    with prefixing_errors(station.record.source):
        dataset = as_dataset(station.record, experiment.split.events)
        split = _split(experiment, dataset)
    with prefixing_errors(spec.source):
        _check_table_metrics(experiment, spec.users_metrics)
    further_warnings = many_suspects_warnings(station.record, seen_stop=split.test)
    further_warnings += missing_threshold_warnings(experiment, station.name)
    station = replace(station, further_warnings=further_warnings)
    drafts: list[_Draft] = []
    for is_simulation in (True, False):
        if leads := [lead for lead in experiment.leads if (lead == 0) == is_simulation]:
            drafts += _drafts_of_leads(spec, station, dataset, split, leads)
    trial_data = LazyPickle([(draft.evaluator, draft.dataset) for draft in drafts])
    problems = [
        draft.make_problem(
            functions_for_seed=functools.partial(
                _functions, trial_data, index, may_use_gpus=bool(spec.regressors)
            )
        )
        for index, draft in enumerate(drafts)
    ]
    return problems, trial_data


def _drafts_of_leads(
    spec: ForecastSpec, station: StationData, dataset: Dataset, split: Split, leads: list[int]
) -> list[_Draft]:
    """Return the problems of leads that share their spaces: lead 0, or all the others."""
    with prefixing_errors(spec.source):
        cases = variant_cases(
            spec,
            station,
            dataset,
            training_stop=split.calibration_stop(max(leads)),
            is_simulation=leads == [0],
        )
        if spec.audit:
            periods = list(split.periods(len(dataset)).values())
            cases = audit_arms(cases, dataset.shuffled(periods, spec.experiment.seed))
        spaces = [checked_space(case, split.validation, spec.regressors) for case in cases]

    # Variants are compared with each other, so all of them are scored on the same time steps.
    history, reach = _steps_needed(cases, spaces, split, dataset)
    samples = {}
    for lead in leads:
        prepared, _ = station.dataset_for_lead(
            dataset, dataset.names, lead, split.training_stop(lead)
        )
        with prefixing_errors(station.record.source):
            samples[lead] = Samples.of(prepared, split, history, reach, lead)

    drafts: list[_Draft] = []
    for case, space in zip(cases, spaces, strict=True):
        drafts += _drafts_of_case(spec, station, case, space, split=split, samples=samples)
    return drafts


def _split(experiment: Experiment, dataset: Dataset) -> Split:
    """Return where the validation and test periods begin. Each is set by a date or a fraction."""
    validation, test = (
        pd.Timestamp(start) if isinstance(start, str) else start
        for start in (experiment.split.validation, experiment.split.test)
    )
    return Split.of(dataset, validation, test)


def _steps_needed(
    cases: list[Case], spaces: list[Space], split: Split, dataset: Dataset
) -> tuple[int, int]:
    """Return the most history and the most reach that any configuration or baseline needs.

    Both count steps up to and including an origin. The *history* must have no gap. The *reach* is
    all the steps that are read, and may have gaps.
    """
    history = reach = LINEAR_LAGS
    for case, space in zip(cases, spaces, strict=True):
        case_history, case_reach = space_checks.longest(
            space.extremes(), case.variables, split.validation
        )
        history = max(history, case_history)
        reach = max(reach, case_reach)
    if dataset.events is not None:  # nothing may look back into an earlier storm
        history = reach
    return history, reach


def _drafts_of_case(
    spec: ForecastSpec,
    station: StationData,
    case: Case,
    space: Space,
    *,
    split: Split,
    samples: dict[int, Samples],
) -> Iterator[_Draft]:
    """Yield a case's problem for each lead. `samples` has the samples of each lead."""
    experiment = case.experiment
    refit = Refit(experiment.refit.every, experiment.refit.window) if experiment.refit else None
    is_hindcast = experiment.protocol == "hindcast"
    starts = [start_within(space, start) for start in case.starts]
    warnings = station.warnings + unused_parameter_warnings(case, space, spec.source)
    with prefixing_errors(spec.source):
        goals = _goals(experiment, spec.users_metrics)
        _check_folds(experiment, samples)
        if 0 in samples and "validation_pi" in goals:
            raise InputError(
                "`metric: pi` needs the last observation, which lead 0 lacks. Choose another."
            )

    for lead in samples:
        catchment = None
        if may_use_gr4j(space):
            training = case.dataset.only(case.variables).between(0, split.calibration_stop(lead))
            with prefixing_errors(f"{spec.source}: {station.record.source}"):
                catchment = calibrated_catchment(training, station.catchment_facts)
        task = ForecastTask(
            variables=case.variables,
            lead=lead,
            split=split,
            samples=samples[lead],
            hindcast=is_hindcast,
            refit=refit,
            folds=experiment.folds,
            catchment=catchment,
            trials_record_lognse="validation_lognse" in goals,
            regressors=spec.regressors,
            users_metrics=tuple(spec.users_metrics.values()),
        )
        dataset, final_evaluation = _prepare_task(spec, station, case, task)
        if spec.ensembles_by_metric:
            goal, direction = next(iter(goals.items()))
            final_evaluation = replace(
                final_evaluation, metric=goal.removeprefix("validation_"), direction=direction
            )
        evaluator = ForecastEvaluator.of(
            final_evaluation,
            station.record,
            goal=next(iter(goals)),
            direction=next(iter(goals.values())),
            # An audit's search without singular spectrum analysis is only there for comparison.
            keeps_model=case.labels.get("arm") != "no-ssa",
        )
        labels = case.labels | {"lead": lead, "protocol": experiment.protocol}
        make_problem = functools.partial(
            problem_factory(station, labels, is_hindcast=is_hindcast),
            experiment=experiment,
            space=space,
            goals=goals,
            starts=starts,
            warnings=warnings,
            notes_bounds=case.ensemble_size == 1,
            scoring=_scoring(station, case, task, goals, code_digests=spec.code_digests),
        )
        yield _Draft(make_problem, evaluator, dataset)


def _prepare_task(
    spec: ForecastSpec, station: StationData, case: Case, task: ForecastTask
) -> tuple[Dataset, FinalEvaluation]:
    """Return the dataset that a task's trials use, and what will build and test its winner."""
    dataset, filler = station.dataset_for_lead(
        case.dataset, case.variables, task.lead, task.training_stop
    )
    if not filler:
        # Keep the other variants' columns too. Every variant then learns from the same steps: those
        # at which all columns have values.
        dataset = replace(
            case.dataset, future_inputs=dataset.future_inputs, is_simulation=dataset.is_simulation
        )
    builder = station.make_builder(spec.experiment, filler, seen_stop=task.split.test)
    builder = replace(builder, adaptive=spec.adaptive_intervals or bool(filler))
    return dataset, FinalEvaluation(task, builder, case.ensemble_size)


def _scoring(
    station: StationData,
    case: Case,
    task: ForecastTask,
    goals: dict[str, Direction],
    *,
    code_digests: dict[str, str],
) -> Scoring:
    """Return how a problem scores configurations, so that a warm start can reuse equal scores."""
    # A wider space may leave out more samples beside a gap, which changes every score.
    origins_hash = hashlib.sha256(task.samples.origins["validation"].tobytes()).hexdigest()
    method = [task.variables, task.lead, task.split, task.hindcast, task.refit, task.folds, goals]
    if code_digests:
        method.append(code_digests)
    shuffle_seed = [case.experiment.seed] if case.labels.get("arm") == "shuffled" else False
    events = case.experiment.split.events
    has_gaps = station.record.frame.isna().any(axis=None)
    unseen_from = pd.Timestamp.max if task.hindcast else case.dataset.times[task.split.test]
    return Scoring(
        digest=digest_of([station.identity, origins_hash, method, shuffle_seed, events]),
        # The folder's settings do not record which samples a gap removes, nor a variant's keys.
        in_settings=not (has_gaps or case.labels),
        unseen_from=unseen_from.isoformat(timespec="seconds"),
    )


def problem_factory(
    station: StationData, labels: dict[str, Any], *, is_hindcast: bool
) -> Callable[..., Problem]:
    """Return a `Problem` constructor with the labels and the facts about the station filled in."""
    record = station.record
    target, *inputs = record.frame.columns
    profile = {
        "num_rows": len(record.frame),
        "first": record.iso(record.frame.index[0]),
        "last": record.iso(record.frame.index[-1]),
        "step": record.step_name,
        "columns": [target, *inputs],
    }
    mlflow_params = {"target": target, "inputs": ", ".join(inputs), "data_hash": record.digest}
    if station.longest_gap:
        mlflow_params["longest_gap"] = station.longest_gap
    if station.weather:
        mlflow_params["weather"] = ", ".join(station.weather.frame)
    return functools.partial(
        Problem,
        labels=labels,
        caveats={"uses_future_data": is_hindcast} | station.caveats,
        summary_entries={"target": target, "step": record.step_name, "data_hash": record.digest},
        mlflow_params=mlflow_params,
        dataset=DatasetInfo(PurePath(record.source).name, record.source, record.digest, profile),
    )


# Checks of the experiment's settings.


def _check_table_metrics(experiment: Experiment, users_metrics: Collection[str]) -> None:
    known = [*DIRECTIONS, *users_metrics]
    unknown = [name for name in experiment.table if name not in known]
    if unknown:
        raise InputError(f"table: {unknown_name('metric', unknown[0], known)}")


def _check_folds(experiment: Experiment, samples: dict[int, Samples]) -> None:
    """Refuse too few folds for a pruner, and too many for the validation period."""
    folds = experiment.folds
    if experiment.pruner and folds == 1:
        raise InputError("a `pruner` judges a forecast fold by fold. Set `folds` to 2 or more.")
    for lead_samples in samples.values():
        max_folds = len(lead_samples.origins["validation"]) // MIN_SAMPLES["validation"]
        if folds > max_folds:
            raise InputError(
                f"the validation period has room for {max_folds} `folds`, not {folds}. Use fewer."
            )


def _goals(experiment: Experiment, users_metrics: Collection[str]) -> dict[str, Direction]:
    """Return the metrics to optimise, with their directions.

    The first is a score on the validation period. The others may also measure the model's size.
    """
    goals: dict[str, Direction] = {}
    for index, written in enumerate(experiment.metric or ["nse"]):
        if written in users_metrics:
            goals[f"validation_{written}"] = _given_direction(experiment, index)
            continue
        name = _metric_name(written, SIZE_METRICS if index else ())
        key = name if name in SIZE_METRICS else f"validation_{goal_metric(name)}"
        goals[key] = DIRECTIONS.get(name, "minimize")
    directions = list(goals.values())
    if experiment.direction and experiment.direction != directions:
        if not users_metrics:
            raise InputError("a forecast's `metric` decides its direction. Drop `direction`.")
        # If this variant has none of the user's metrics, `direction` is meant for another.
        if any(name in users_metrics for name in experiment.metric):
            correct = f"`direction: [{', '.join(directions)}]`"
            raise InputError(f"a built-in metric has its own direction. Give {correct}.")
    return goals


def _given_direction(experiment: Experiment, index: int) -> Direction:
    """Return the direction of the user's own metric, which has this place in `metric`."""
    if len(experiment.direction) != len(experiment.metric):
        remedy = "`direction: maximize` or `direction: minimize`"
        if len(experiment.metric) > 1:
            remedy = "`direction` as a list, with maximize or minimize for each metric"
        raise InputError(
            f"metric: say whether a higher or a lower {experiment.metric[index]} is better. "
            f"Give {remedy}."
        )
    return experiment.direction[index]


def _metric_name(written: str, also_allowed: tuple[str, ...] = ()) -> str:
    """Return the standard name of a metric, or raise an `InputError` if there is none."""
    name = ALIASES.get(written.lower(), written.lower())
    if name not in DIRECTIONS and name not in also_allowed:
        raise InputError(unknown_name("metric", name, [*DIRECTIONS, *also_allowed]))
    return name


# What runs on workers. `index` is the problem's place in the station's `TrialData`.


def _functions(
    trial_data: LazyPickle, index: int, seed: int, *, may_use_gpus: bool
) -> WorkerFunctions:
    conclude = functools.partial(_conclude, index, seed)
    return WorkerFunctions(
        functools.partial(_evaluate, index, seed),
        conclude=NeedsGpus(conclude) if may_use_gpus else conclude,  # it fits the winner again
        data=trial_data,
    )


def _evaluate(index: int, seed: int, trial_data: TrialData, request: TrialRequest) -> TrialResult:
    evaluator, dataset = trial_data[index]
    return evaluator.seeded(seed).evaluate(dataset, request)


def _conclude(
    index: int, seed: int, trial_data: TrialData, ranked: dict[int, Params]
) -> SearchOutputs:
    evaluator, dataset = trial_data[index]
    return evaluator.seeded(seed).conclude(dataset, ranked)
