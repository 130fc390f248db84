"""Describes the charts of the progress of searches, for any kind of objective."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.report.charts import (
    MUTED,
    PALETTE,
    Axis,
    Chart,
    Series,
    Style,
    evenly_spaced,
    joined_lines,
    score_axis,
)
from hydrotune.report.wording import metric_name
from hydrotune.search.trial import Trial, TrialResult

_MAX_DOTS = 1500
_MAX_CURVES = 200
_MAX_POINTS_PER_CURVE = 100
_MIN_PAUSE_SECONDS = 2
"""A longer time in which no trial runs is taken for a pause between two runs of the command."""


def convergence(trials: pd.DataFrame, metric: str, direction: str) -> Chart:
    """Show each trial's score and the best so far, leaving out trials that break a constraint."""
    values = _feasible_values(trials)
    best = _best_so_far(values, direction)
    improves = _changes(best)
    rows = np.union1d(evenly_spaced(len(trials), _MAX_DOTS), improves)
    numbers = trials["number"].to_numpy()
    dots = Series(
        "dots",
        numbers[rows],
        values.iloc[rows],
        "trial",
        MUTED,
        width=5,
        opacity=0.6,
        hover=[f"trial {number}" for number in numbers[rows]],
    )
    line = Series("steps", numbers[improves], best.iloc[improves], "best so far", PALETTE[1])
    worst_shown = values.quantile(0.2 if direction == "maximize" else 0.8)
    y_axis = score_axis(metric_name(metric), [best.iloc[-1], worst_shown], direction)
    return Chart(Axis("Trial", is_whole=True), y_axis, [dots, line])


def learning_curves(trials: Sequence[Trial], direction: str) -> Chart:
    """Show the values that trials reported at each step, with the best trial's curve on top."""
    results = {
        trial.number: trial.result for trial in trials if trial.result and trial.result.curve
    }
    numbers = np.array(list(results))[evenly_spaced(len(results), _MAX_CURVES)]
    series = []
    for state, colour in (("PRUNED", MUTED), ("COMPLETE", PALETTE[0])):
        if shown := {n: results[n] for n in numbers if results[n].state == state}:
            series.append(_curves(shown, state.lower(), colour=colour, width=1, opacity=0.6))
    if scored := [number for number, result in results.items() if result.feasible_values]:
        pick = max if direction == "maximize" else min
        best = pick(scored, key=lambda number: results[number].values or [])
        series.append(_curves({best: results[best]}, "best", colour=PALETTE[1], width=2.5))

    reported = np.array([value for number in numbers for _, value in results[number].curve])
    finite = reported[np.isfinite(reported)]
    all_but_the_worst = [0.02, 1] if direction == "maximize" else [0, 0.98]
    ends = np.quantile(finite, all_but_the_worst) if len(finite) else finite
    return Chart(Axis("Step", is_whole=True), score_axis("Reported value", ends, direction), series)


def importance(names: list[str], shares: Mapping[str, float]) -> Chart:
    """Show a bar for each of the named parameters, with its share of the importance."""
    positions = [float(-index) for index in range(len(names))]
    bars = Series("rows", [100 * shares[name] for name in names], positions, hover=names)
    y_axis = Axis(ticks=dict(zip(positions, names, strict=True)))
    return Chart(Axis("Importance (%)"), y_axis, [bars], height=90 + 22 * len(names))


def convergence_bands(trials: pd.DataFrame, metric: str, direction: str) -> Chart:
    """Show each searcher's best score so far, as the median and the quartiles over its seeds."""
    trials = trials.assign(value=_feasible_values(trials))
    values = trials.pivot(index="number", columns=["searcher", "seed"], values="value")
    curves = _best_so_far(values, direction).iloc[evenly_spaced(len(values), _MAX_DOTS)]
    trial_counts = curves.index + 1
    colours = itertools.cycle(PALETTE)
    bands, medians, in_view = [], [], []
    for searcher in curves.columns.unique("searcher"):
        low, median, high = curves[searcher].quantile([0.25, 0.5, 0.75], axis=1).to_numpy()
        is_random = searcher == "random"
        colour = MUTED if is_random else next(colours)
        bands.append(Series("band", trial_counts, high, colour=colour, opacity=0.13, low=low))
        medians.append(Series("line", trial_counts, median, searcher, colour, is_dashed=is_random))
        in_view += [_without_first_eighth(low), _without_first_eighth(high)]
    y_axis = score_axis(f"Best {metric_name(metric)} so far", np.concatenate(in_view), direction)
    return Chart(Axis("Trials", is_whole=True), y_axis, bands + medians, height=350)


def convergence_by_trial_and_time(
    trials: Mapping[str, Sequence[Trial]], metric: str, direction: str
) -> list[Chart]:
    """Show the best score so far of several searches, against trials and against running time.

    `trials` has each search's trials, under the name to show in the legend.
    """
    by_trial: list[Series] = []
    by_time: list[Series] = []
    in_view = []
    for (name, search_trials), colour in zip(trials.items(), PALETTE, strict=False):
        results = [trial.result for trial in search_trials if trial.result]
        values = pd.Series([(result.feasible_values or [np.nan])[0] for result in results])
        in_order = values.set_axis(values.index + 1)
        in_time = values.set_axis(_running_seconds(results)).sort_index(kind="stable")
        for curves, ordered in ((by_trial, in_order), (by_time, in_time)):
            best = _best_so_far(ordered, direction)
            best = best.iloc[_changes(best)]
            curves.append(Series("steps", best.index, best, name, colour))
        in_view.append(_without_first_eighth(_best_so_far(values, direction).to_numpy()))
    y_axis = score_axis(f"Best {metric_name(metric)}", np.concatenate(in_view), direction)
    return [
        Chart(Axis("Trials", is_whole=True), y_axis, by_trial),
        Chart(Axis("Seconds"), y_axis, by_time),
    ]


def _feasible_values(trials: pd.DataFrame) -> pd.Series:
    if "feasible" in trials:
        return trials["value"].mask(trials["feasible"].eq(False))
    return trials["value"]


def _changes(best: pd.Series) -> np.ndarray:
    """Return the positions at which a running best changes, and its last position."""
    return np.union1d(np.flatnonzero(best.notna() & (best != best.shift())), [len(best) - 1])


def _curves(results: Mapping[int, TrialResult], label: str, **look: Any) -> Series:
    """Return the reported values of these trials, which are given by their numbers."""
    steps, values, hover = [], [], []
    for number, result in results.items():
        curve = np.array(sorted(result.curve))
        curve = curve[evenly_spaced(len(curve), _MAX_POINTS_PER_CURVE)]
        steps.append(curve[:, 0])
        values.append(curve[:, 1])
        hover += [f"trial {number}"] * (len(curve) + 1)
    # A trial that was pruned after one step has no line, and would not be seen without its dot.
    has_single_points = any(len(each) == 1 for each in steps)
    style: Style = "line and dots" if has_single_points else "line"
    return Series(style, joined_lines(steps), joined_lines(values), label, hover=hover, **look)


def _running_seconds(results: Sequence[TrialResult]) -> np.ndarray:
    """Return how long the search had been running when each trial ended, without its pauses."""
    starts = np.array([result.started for result in results])
    ends = starts + [result.duration for result in results]
    start_order = np.argsort(starts)
    latest_end = np.maximum.accumulate(ends[start_order])
    idle_before = np.append(0, starts[start_order][1:] - latest_end[:-1])
    paused = np.empty(len(starts))
    paused[start_order] = np.cumsum(np.where(idle_before > _MIN_PAUSE_SECONDS, idle_before, 0))
    return ends - starts.min() - paused


def _best_so_far(values: Any, direction: str) -> Any:
    """Return the running best of a Series, or of each column of a DataFrame."""
    best = values.cummax() if direction == "maximize" else values.cummin()
    return best.ffill()


def _without_first_eighth(curve: np.ndarray) -> np.ndarray:
    """Drop the start of a curve, whose poor scores should not set the axis's range."""
    return curve[len(curve) // 8 :]
