"""Reads the observed record of a calibration, and adds the calibration to an objective."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any, Self

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, prefixing_errors, unknown_name
from hydrotune.experiment.loading import LoadedExperiment
from hydrotune.experiment.schema import Data, Experiment, Simulated
from hydrotune.forecasting.evaluation.metrics import ALIASES, DIRECTIONS, goal_metric
from hydrotune.objectives.calibration.scoring import MIN_STEPS, Calibration
from hydrotune.objectives.calibration.winner import test_winner
from hydrotune.objectives.command.layout import checked_place
from hydrotune.objectives.forecast.data import choose_columns, open_inputs, read_sources
from hydrotune.objectives.objective import Objective
from hydrotune.records.record import Record, steps_name
from hydrotune.results.values import DatasetInfo, Scoring
from hydrotune.search.search import Direction

_USUAL_METRICS = ("nse", "kge", "rmse", "mae", "pbias", "r")
"""What each trial records for a single gauge, besides the metrics that are optimised."""
_UNUSED_DATA_KEYS = ("inputs", "weather", "ahead", "gaps", "latitude")


@dataclass(frozen=True)
class Observations:
    """The observed record of a calibration, with what the experiment asks of it.

    Attributes:
        calibration: What a worker needs to score a trial.
        metrics: The metrics that the user asked for, such as "nse".
        goals: Each of those for each gauge, under its name in the trials, with its direction.
        files: The files that the record was read from.
        warnings: What the user should check.
    """

    calibration: Calibration
    metrics: list[str]
    goals: dict[str, Direction]
    files: list[Path]
    warnings: list[str]

    @classmethod
    def read(cls, loaded: LoadedExperiment) -> Self:
        """Read an experiment's `data`, and check its other keys against the record."""
        experiment, data = loaded.experiment, loaded.experiment.data
        assert data
        with prefixing_errors(loaded.source):
            _check_keys(experiment, data)
            metrics = _metrics_of(experiment)
        everything = read_sources(data, open_inputs(data, loaded.folder))
        with prefixing_errors(loaded.source):
            gauges, observed = _gauges_of(experiment, data, everything)
            goal_metrics = list(map(goal_metric, metrics))
            usual_metrics = _USUAL_METRICS if len(gauges) == 1 else ()
            calibration = Calibration(
                observed=observed,
                all_times=pd.DatetimeIndex(everything.frame.index),
                gauges=gauges,
                warm_up=experiment.warm_up,
                test_start=_test_start(observed, experiment.split.test),
                logged_metrics=list(dict.fromkeys([*goal_metrics, *usual_metrics])),
            )
            _check_periods(calibration)
        goals = {
            calibration.metric_key("calibration", goal_metric(metric), gauge): DIRECTIONS[metric]
            for metric in metrics
            for gauge in gauges
        }
        paths = [
            loaded.folder / Path(source.file).expanduser()
            for source in (data, *data.join)
            if isinstance(source.file, str)
        ]
        warnings = [*observed.warnings, *_unused_key_warnings(experiment, data)]
        return cls(calibration, metrics, goals, list(filter(Path.is_file, paths)), warnings)

    def added_to(self, objective: Objective) -> Objective:
        """Return a function's or a program's objective, with all that a calibration adds to it."""
        calibration, record = self.calibration, self.calibration.observed
        times = record.frame.index
        test_start = record.iso(times[calibration.test_start])
        names = ", ".join(record.frame.columns)
        span = {"first": record.iso(times[0]), "last": record.iso(times[-1])}

        [problem] = objective.problems
        # The best trial must keep its series. A warm start must run its trials again, because a
        # copied score has no series: a `Scoring` without a digest sees to that.
        keep_files = max(1, problem.experiment.keep_files)
        problem = replace(
            problem,
            experiment=problem.experiment.model_copy(update={"keep_files": keep_files}),
            test_winner=functools.partial(test_winner, calibration, problem.space),
            scoring=Scoring(unseen_from=test_start),
            warnings=[*self.warnings, *problem.warnings],
            summary_entries={"target": names, "step": record.step_name, "data_hash": record.digest},
            mlflow_params={
                "target": names,
                "warm_up": str(calibration.warm_up),
                "test_from": test_start,
            },
            dataset=DatasetInfo(PurePath(record.source).name, record.source, record.digest, span),
        )
        settings: dict[str, Any] = {
            "simulated": [gauge.model_dump(exclude_defaults=True) for gauge in calibration.gauges],
            "warm_up": calibration.warm_up,
        }
        introduction = (
            f"Observed {names}: {len(times):,} {steps_name(record.step)} of {record.source}, from "
            f"{span['first']} to {span['last']}. The test period begins on {test_start}."
        )
        return replace(
            objective,
            problems=[problem],
            identity=objective.identity | {"data": record.digest, "calibration": settings},
            files=[*objective.files, *self.files],
            introduction=[introduction, *objective.introduction],
            summary_entries={"calibration": settings, "data_hash": record.digest},
            may_keep_any_scores=False,
        )


def _check_keys(experiment: Experiment, data: Data) -> None:
    if isinstance(data.file, list) or data.stations:
        raise InputError(
            "a calibration takes one record. For several gauges, add their files under "
            "`data.join`, and list the gauges under `simulated`."
        )
    if experiment.split.events is not None:
        raise InputError("`split.events` is for forecasts, not for a calibration. Drop it.")
    has_file = [bool(gauge.file) for gauge in experiment.simulated]
    if experiment.command and not (has_file and all(has_file)):
        raise InputError(
            "with `data`, a program's series is scored against the observed one. Say where it "
            "writes that series, as in `simulated: {file: out/flow.txt, column: Q}`."
        )
    if experiment.objective and any(has_file):
        raise InputError("a function returns its series, so `simulated` takes no `file`. Drop it.")


def _unused_key_warnings(experiment: Experiment, data: Data) -> list[str]:
    warnings = [
        f"`data.{key}` is not used, as a calibrated model reads its own inputs."
        for key in _UNUSED_DATA_KEYS
        if getattr(data, key)
    ]
    if "validation" in experiment.split.model_fields_set:
        warnings.append(
            "`split.validation` is not used: a calibration scores all the steps between `warm_up` "
            "and `split.test`."
        )
    return warnings


def _metrics_of(experiment: Experiment) -> list[str]:
    """Return the experiment's `metric` by the usual names, and check any `direction`."""
    metrics = []
    for written in experiment.metric or ["nse"]:
        name = written.lower().removeprefix("calibration_")
        name = ALIASES.get(name, name)
        if name not in DIRECTIONS:
            raise InputError(f"metric: {unknown_name('metric', written, DIRECTIONS)}")
        metrics.append(name)
    directions = [DIRECTIONS[name] for name in metrics]
    if experiment.direction and experiment.direction != directions:
        raise InputError(
            f"a calibration takes its `direction` from the metric, and would {directions[0]} "
            f"{metrics[0]}. Drop `direction`."
        )
    return list(dict.fromkeys(metrics))


def _gauges_of(
    experiment: Experiment, data: Data, record: Record
) -> tuple[list[Simulated], Record]:
    """Return each gauge with its `observed` column, and the record of only those columns."""
    entries = experiment.simulated or [Simulated()]
    gauges, columns = [], {}
    for entry in entries:
        wanted = entry.observed or (data.target if len(entries) == 1 else entry.column)
        chosen = choose_columns(record, wanted, [], data.period).frame
        [name] = chosen.columns
        if name in columns:
            raise InputError(
                f"simulated: two entries are compared with '{name}'. Give each its own `observed`."
            )
        columns[name] = chosen[name]
        with prefixing_errors("simulated"):
            file = checked_place(entry.file) if entry.file else None
        gauges.append(entry.model_copy(update={"observed": name, "file": file}))
    return gauges, replace(record, frame=pd.DataFrame(columns).asfreq(record.step))


def _test_start(observed: Record, date_or_share: float | str) -> int:
    times = observed.frame.index
    if isinstance(date_or_share, str):
        return int(times.searchsorted(pd.Timestamp(date_or_share)))
    return len(times) - round(date_or_share * len(times))


def _check_periods(calibration: Calibration) -> None:
    """Refuse periods that no simulation could be scored on."""
    record, test_start = calibration.observed, calibration.test_start
    times = record.frame.index
    span = f"{record.source} runs from {record.iso(times[0])} to {record.iso(times[-1])}"
    if test_start >= len(times):
        raise InputError(f"{span}, so the test period is empty. Give an earlier `split.test`.")
    # A simulation may begin long before the record, so only a warm-up with a fixed end is known.
    long_ago = pd.Timestamp("0001-01-01")
    first_scored = int(times.searchsorted(calibration.end_of_warm_up(long_ago)))
    for name, column in record.frame.items():
        values: Sequence[float] = column.iloc[first_scored:test_start].dropna().to_numpy()
        if len(values) < MIN_STEPS:
            raise InputError(
                f"{span}, and '{name}' has {len(values)} values between `warm_up` and "
                f"`split.test`. At least {MIN_STEPS} are needed. Change those, or give more data."
            )
        if np.ptp(values) == 0:
            raise InputError(
                f"'{name}' is constant ({values[0]:g}) in the calibration period, so there is "
                "nothing to calibrate to. Choose another column or period."
            )
