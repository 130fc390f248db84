"""Tests the best trial of a calibration, from the series that it has left in the output folder."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, option
from hydrotune.forecasting.evaluation.metrics import nse
from hydrotune.objectives.calibration.scoring import (
    MIN_STEPS,
    SERIES_FILE,
    Calibration,
    scores_of,
)
from hydrotune.records.tables.vocabulary import split_unit
from hydrotune.results.values import SearchOutputs, SearchResult, TestResults
from hydrotune.search.ranking import pareto_front, ranked
from hydrotune.search.space.parameters import Fixed, Range
from hydrotune.search.space.space import Space
from hydrotune.search.trial import Trial

GOOD_SHARE = 0.1
"""The *good trials* are this share of those that succeeded, the best first."""
_MIN_GOOD_TRIALS = 5
_SUSPECT_VOLUME_RATIO = 2
_MIN_GAIN_BY_SHIFTING = 0.1
"""A shift of one step is pointed out if it would remove this share of the squared error."""


def test_winner(
    calibration: Calibration,
    space: Space,
    search: SearchResult,
    trials: Sequence[Trial],
    folder: Path,
) -> SearchOutputs:
    """Score a search's best trial on both periods, and find the ranges of the good trials.

    Args:
        calibration: The observations.
        space: The search's parameters.
        search: The search, which has ended.
        trials: Its trials.
        folder: The files of its best trial.
    """
    record, test_start = calibration.observed, calibration.test_start
    all_series = _load_series(folder / SERIES_FILE, record.frame.shape[::-1])
    scores, notes, mlflow_metrics, tables = {}, [], {}, []
    for gauge, simulated in zip(calibration.gauges, all_series, strict=True):
        name = str(gauge.observed)
        observed = record.frame[name].to_numpy()
        by_period = {"calibration": scores_of(observed, simulated, slice(0, test_start))}
        tested, wanted = _count_steps(observed[test_start:], simulated[test_start:])
        if tested >= MIN_STEPS:
            by_period["test"] = scores_of(observed, simulated, slice(test_start, None))
        if tested < max(MIN_STEPS, wanted):
            outcome = (
                "Its test scores cover only those" if tested >= MIN_STEPS else "It is not tested"
            )
            notes.append(
                f"The winner has simulated {tested:,} of the {wanted:,} observed steps of '{name}' "
                f"in the test period. {outcome}. Check that the model runs to the record's end."
            )
        steps_key = calibration.metric_key("calibration", "steps", gauge)
        notes += _fewer_steps_notes(by_period["calibration"]["steps"], steps_key, trials)
        notes += _signs_of_a_mismatch(name, observed[:test_start], simulated[:test_start])
        scores[name] = by_period
        for period, by_metric in by_period.items():
            for metric in dict.fromkeys([*calibration.logged_metrics, "nse"]):
                if math.isfinite(by_metric[metric]):
                    mlflow_metrics[calibration.metric_key(period, metric, gauge)] = by_metric[
                        metric
                    ]
        tables.append(_series_table(calibration, name, simulated))
    if search.info.repeats > 1:
        notes.append("The winner's series and its scores by period are those of its first run.")

    first_gauge = next(iter(scores.values()))
    good, ranges = _good_ranges(space, trials, search)
    summary = {
        "test_value": first_gauge.get("test", {}).get(calibration.logged_metrics[0]),
        "gauges": scores,
        "good_trials": good,
        "parameter_ranges": ranges,
    }
    labels = {name: f"{split_unit(name)[0]} ({record.unit(name)})" for name in scores}
    details = {"labels": labels, "metric": calibration.logged_metrics[0]}
    predictions = io.BytesIO()
    pd.concat(tables, ignore_index=True).to_parquet(predictions)
    results = TestResults(summary, notes, details, mlflow_metrics)
    return SearchOutputs(results, {"predictions": predictions.getvalue()}, model=None)


def _load_series(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    try:
        series = np.load(path)
    except (OSError, ValueError, EOFError):
        series = None
    if series is None or series.shape != shape:
        raise InputError(
            f"its series, {path}, is missing or damaged. Restore that file, or give a new "
            f"{option('out')} with this folder as `warm_start`."
        )
    return series


def _count_steps(observed: np.ndarray, simulated: np.ndarray) -> tuple[int, int]:
    """Return how many steps have both values, and how many have an observed one."""
    is_observed = ~np.isnan(observed)
    return int(np.count_nonzero(is_observed & ~np.isnan(simulated))), int(is_observed.sum())


def _fewer_steps_notes(steps: float, key: str, trials: Sequence[Trial]) -> list[str]:
    """Return a note if other trials were scored on more than the winner's number of steps."""
    most = max(trial.result.metrics.get(key, 0) for trial in trials if trial.result)
    if steps >= most:
        return []
    return [
        f"The winner was scored on {steps:,.0f} steps, and other trials on up to {most:,.0f}, so "
        "it may have won by leaving out hard ones. Make the model write every step in every run."
    ]


def _signs_of_a_mismatch(name: str, observed: np.ndarray, simulated: np.ndarray) -> list[str]:
    """Return notes if the series seem to differ in their units or in how they are dated."""
    notes = []
    pairs = pd.DataFrame({"observed": observed, "simulated": simulated})
    means = pairs.dropna().mean()
    ratio = means["simulated"] / means["observed"] if means["observed"] > 0 else 1
    if 0 < ratio < 1 / _SUSPECT_VOLUME_RATIO or ratio > _SUSPECT_VOLUME_RATIO:
        notes.append(
            f"The winner's mean is {ratio:.3g} times that of '{name}'. If their units differ, set "
            "`simulated.scale`."
        )
    shifted = pairs.assign(earlier=pairs["simulated"].shift(-1), later=pairs["simulated"].shift(1))
    shifted = shifted.dropna()
    if len(shifted) < MIN_STEPS:
        return notes
    efficiency = {
        key: nse(shifted["observed"].to_numpy(), shifted[key].to_numpy()) for key in shifted
    }
    for direction in ("earlier", "later"):
        gain = efficiency[direction] - efficiency["simulated"]
        if gain > _MIN_GAIN_BY_SHIFTING * (1 - efficiency["simulated"]):
            notes.append(
                f"One step {direction}, the winner's series would fit '{name}' better (NSE "
                f"{efficiency[direction]:.3f} against {efficiency['simulated']:.3f}). If the model "
                "and the gauge date their values differently, set `simulated.shift`."
            )
    return notes


def _series_table(calibration: Calibration, name: str, simulated: np.ndarray) -> pd.DataFrame:
    """Return one gauge's rows of predictions.csv: the steps at which the winner is scored."""
    frame = calibration.observed.frame
    is_test = np.arange(len(frame)) >= calibration.test_start
    table = pd.DataFrame(
        {
            "time": frame.index,
            "lead": 0,
            "split": np.where(is_test, "test", "calibration"),
            "observed": frame[name].to_numpy(),
            "predicted": simulated,
            "gauge": name,
        }
    )
    return table.dropna(subset=["observed", "predicted"])


def _good_ranges(
    space: Space, trials: Sequence[Trial], search: SearchResult
) -> tuple[list[int], dict[str, dict[str, Any]]]:
    """Return the numbers of the good trials, and what each parameter spans among them.

    With several goals, the good trials are those on the Pareto front.
    """
    best_first = ranked(trials, search.info.goals)
    good = best_first[: max(_MIN_GOOD_TRIALS, round(GOOD_SHARE * len(best_first)))]
    if len(search.info.goals) > 1:
        good = pareto_front(trials, search.info.goals)
    ranges: dict[str, dict[str, Any]] = {}
    for name in dict.fromkeys(name for trial in good for name in trial.params):
        parameter = space.parameters.get(name)
        values = [trial.params[name] for trial in good if name in trial.params]
        if isinstance(parameter, Fixed):
            continue
        is_number = all(type(value) in (int, float) for value in values)
        if not is_number:
            ranges[name] = {"choices": list(dict.fromkeys(map(str, values)))}
            continue
        ranges[name] = {"low": min(values), "high": max(values)}
        if isinstance(parameter, Range):
            ranges[name] |= {"searched": parameter.extremes(), "log": parameter.distribution.log}
    return [trial.number for trial in good], ranges
