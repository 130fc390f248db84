"""Plots the progress of searches, for any kind of objective."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hydrotune.report.figures import MUTED, PALETTE, figure, plain
from hydrotune.report.wording import metric_name
from hydrotune.search.trial import Trial, TrialResult

_MAX_CURVES = 300
_MAX_IMPORTANCE_BARS = 12
_MIN_PAUSE_SECONDS = 2
"""A longer time in which no trial runs is taken for a pause between two runs of the command."""


def convergence(trials: pd.DataFrame, metric: str, direction: str) -> Figure:
    """Plot each trial's score and the best so far, leaving out trials that break a constraint."""
    fig, [axes] = figure(width=8, height=3.4)
    values = trials["value"]
    if "feasible" in trials:
        values = values.mask(trials["feasible"].eq(False))
    best = _best_so_far(values, direction)
    axes.plot(trials["number"], values, ".", color=MUTED, alpha=0.6, label="trial")
    axes.step(trials["number"], best, where="post", color=PALETTE[1], label="best so far")
    worst_shown = values.quantile(0.2 if direction == "maximize" else 0.8)
    _fit_y_axis(axes, np.array([best.iloc[-1], worst_shown]), direction)
    axes.set(
        xlabel="Trial (the worst fifth may lie off the plot)", ylabel=plain(metric_name(metric))
    )
    fig.legend(loc="outside right upper", frameon=False)
    return fig


def learning_curves(results: Sequence[TrialResult], direction: str) -> Figure:
    """Plot the values that trials reported at each step, with the best trial's curve on top."""
    fig, [axes] = figure(width=8, height=3.8)
    stride = 1 + len(results) // _MAX_CURVES
    shown = results[::stride]
    pruned = [result for result in shown if result.state == "PRUNED"]
    complete = [result for result in shown if result.state == "COMPLETE"]
    thin = {"lw": 0.7, "alpha": 0.5}
    cross_at_end = {"marker": "x", "markevery": [-1], "markersize": 4}
    _plot_curves(axes, pruned, "pruned", color=MUTED, **thin, **cross_at_end)
    _plot_curves(axes, complete, "complete", color=PALETTE[0], **thin)
    if scored := [result for result in results if result.feasible_values]:
        pick = max if direction == "maximize" else min
        best = pick(scored, key=lambda result: result.values or [])
        _plot_curves(axes, [best], "best", color=PALETTE[1], lw=2)

    reported = np.array([value for result in shown for _, value in result.curve])
    finite = reported[np.isfinite(reported)]
    if len(finite):
        all_but_the_worst = [0.02, 1] if direction == "maximize" else [0, 0.98]
        _fit_y_axis(axes, np.quantile(finite, all_but_the_worst), direction)
    axes.set(xlabel="Step", ylabel="Reported value")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    fig.legend(loc="outside right upper", frameon=False)
    return fig


def importance(shares: dict[str, float]) -> Figure:
    """Plot a bar for each of the most important parameters. `shares` has the largest first."""
    shown = list(shares.items())[:_MAX_IMPORTANCE_BARS]
    shown.reverse()  # bars are drawn from the bottom up
    fig, [axes] = figure(width=7, height=1 + 0.25 * len(shown))
    axes.barh(range(len(shown)), [100 * share for _, share in shown], color=PALETTE[0])
    axes.set_yticks(range(len(shown)), [plain(name) for name, _ in shown])
    axes.set(xlabel="Importance (%)", ylabel="Parameter")
    return fig


def convergence_bands(trials: pd.DataFrame, metric: str, direction: str) -> Figure:
    """Plot each searcher's best score so far, as the median and the quartiles over its seeds."""
    if "feasible" in trials:
        trials = trials.assign(value=trials["value"].mask(trials["feasible"].eq(False)))
    values = trials.pivot(index="number", columns=["searcher", "seed"], values="value")
    curves = _best_so_far(values, direction)
    trial_counts = curves.index + 1
    fig, [axes] = figure(width=8, height=4.4)
    colours = itertools.cycle(PALETTE)
    in_view = []
    for searcher in curves.columns.unique("searcher"):
        low, median, high = curves[searcher].quantile([0.25, 0.5, 0.75], axis=1).to_numpy()
        colour = MUTED if searcher == "random" else next(colours)
        line = "--" if searcher == "random" else "-"
        axes.fill_between(trial_counts, low, high, color=colour, alpha=0.13, lw=0, step="post")
        axes.step(trial_counts, median, line, color=colour, where="post", label=plain(searcher))
        in_view += [_without_first_eighth(low), _without_first_eighth(high)]
    _fit_y_axis(axes, np.concatenate(in_view), direction)
    axes.set(xlabel="Trials", ylabel=plain(f"Best {metric_name(metric)} so far"))
    fig.legend(loc="outside right upper", frameon=False, title="Median and\nquartiles")
    return fig


def convergence_by_trial_and_time(
    trials: Mapping[str, Sequence[Trial]], metric: str, direction: str
) -> Figure:
    """Plot the best score so far of several searches, against trials and against running time.

    `trials` has each search's trials, under the name to show in the legend.
    """
    fig, (by_trial, by_time) = figure(2)
    better_of = np.fmax if direction == "maximize" else np.fmin
    in_view = []
    for (name, search_trials), colour in zip(trials.items(), PALETTE, strict=False):
        results = [trial.result for trial in search_trials if trial.result]
        values = np.array(
            [result.feasible_values[0] if result.feasible_values else np.nan for result in results]
        )
        best = better_of.accumulate(values)
        by_trial.step(np.arange(len(best)) + 1, best, where="post", color=colour, label=plain(name))
        in_view.append(_without_first_eighth(best))

        seconds = _running_seconds(results)
        end_order = np.argsort(seconds)
        best_by_time = better_of.accumulate(values[end_order])
        by_time.step(seconds[end_order], best_by_time, where="post", color=colour)
    for axes, label in ((by_trial, "Trials"), (by_time, "Seconds")):
        _fit_y_axis(axes, np.concatenate(in_view), direction)
        axes.set(xlabel=label, ylabel=plain(f"Best {metric_name(metric)}"))
    names = [plain(name) for name in trials]
    fig.legend(by_trial.lines, names, loc="outside upper center", ncols=3, frameon=False)
    return fig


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


def _plot_curves(axes: Any, results: Sequence[TrialResult], label: str, **style: Any) -> None:
    """Plot each trial's reported values, with one entry in the legend for them all."""
    for index, result in enumerate(results):
        steps, values = zip(*sorted(result.curve), strict=True)
        axes.plot(steps, values, label=label if index == 0 else None, **style)


def _without_first_eighth(curve: np.ndarray) -> np.ndarray:
    """Drop the start of a curve, whose poor scores should not set the axis's range."""
    return curve[len(curve) // 8 :]


def _fit_y_axis(axes: Any, values: np.ndarray, direction: str) -> None:
    """Limit the y axis to `values`, because a few very poor trials would flatten all the rest.

    The axis is logarithmic if the values are positive, minimised, and span a factor over 50.
    """
    values = values[np.isfinite(values)]
    if len(values) == 0 or values.min() == values.max():
        return
    low, high = values.min(), values.max()
    if direction == "minimize" and 0 < 50 * low < high:
        axes.set(yscale="log", ylim=(low / 2, high * 2))
    else:
        axes.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
