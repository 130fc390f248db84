"""Plots of how searches went. They apply to any objective."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hydrotune.report.comparison import best_so_far
from hydrotune.report.figures import MUTED, PALETTE, figure, plain
from hydrotune.report.wording import metric_name
from hydrotune.search.trial import Trial, TrialResult

_MOST_CURVES, _PAUSE_SECONDS = 300, 2


def convergence(trials: pd.DataFrame, metric: str, direction: str) -> Figure:
    made, [axes] = figure(width=8, height=3.4)
    values, numbers = (
        trials["value"].mask(trials.reindex(columns=["feasible"])["feasible"].eq(False)),
        trials["number"],
    )
    best = (values.cummax() if direction == "maximize" else values.cummin()).ffill()
    axes.plot(numbers, values, ".", color=MUTED, alpha=0.6, label="trial")
    axes.step(numbers, best, where="post", color=PALETTE[1], label="best so far")
    _frame(
        axes,
        np.array([best.iloc[-1], values.quantile(0.2 if direction == "maximize" else 0.8)]),
        direction,
    )
    axes.set(
        xlabel="Trial (the worst fifth may lie off the plot)", ylabel=plain(metric_name(metric))
    )
    made.legend(loc="outside right upper", frameon=False)
    return made


def learning_curves(results: Sequence[TrialResult], direction: str) -> Figure:
    made, [axes] = figure(width=8, height=3.8)
    scored = [result for result in results if result.feasible_values]
    best = (max if direction == "maximize" else min)(
        scored, key=lambda o: o.values or [], default=None
    )
    shown = results[:: 1 + len(results) // _MOST_CURVES]
    groups = {
        state.lower(): [o for o in shown if o.state == state] for state in ("PRUNED", "COMPLETE")
    }
    groups["best"] = [best] if best else []
    for (label, group), colour in zip(groups.items(), (MUTED, *PALETTE), strict=False):
        for index, result in enumerate(group):
            steps, values = zip(*sorted(result.curve), strict=True)
            style = {"lw": 2} if label == "best" else {"lw": 0.7, "alpha": 0.5}
            end = {"marker": "x", "markevery": [-1], "markersize": 4} if label == "pruned" else {}
            axes.plot(steps, values, color=colour, label=None if index else label, **style, **end)
    values_seen = np.array([value for result in shown for _, value in result.curve])
    if len(finite := values_seen[np.isfinite(values_seen)]):
        _frame(
            axes,
            np.quantile(finite, [0.02, 1] if direction == "maximize" else [0, 0.98]),
            direction,
        )
    axes.set(xlabel="Step", ylabel="Reported value")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    made.legend(loc="outside right upper", frameon=False)
    return made


def importance(shares: dict[str, float]) -> Figure:
    shown = list(shares.items())[:12][::-1]
    made, [axes] = figure(width=7, height=1 + 0.25 * len(shown))
    axes.barh(range(len(shown)), [100 * share for _, share in shown], color=PALETTE[0])
    axes.set_yticks(range(len(shown)), [plain(name) for name, _ in shown])
    axes.set(xlabel="Importance (%)", ylabel="Parameter")
    return made


def convergence_bands(trials: pd.DataFrame, metric: str, direction: str) -> Figure:
    """Each searcher's median best-so-far over the seeds, within its quartiles."""
    curves = best_so_far(trials, direction)
    made, [axes] = figure(width=8, height=4.4)
    colours, shown = itertools.cycle(PALETTE), []
    for searcher in curves.columns.unique("searcher"):
        low, median, high = curves[searcher].quantile([0.25, 0.5, 0.75], axis=1).to_numpy()
        colour, line = (MUTED, "--") if searcher == "random" else (next(colours), "-")
        axes.fill_between(curves.index + 1, low, high, color=colour, alpha=0.13, lw=0, step="post")
        axes.step(curves.index + 1, median, line, color=colour, where="post", label=plain(searcher))
        shown += [low[len(low) // 8 :], high[len(high) // 8 :]]
    _frame(axes, np.concatenate(shown), direction)
    axes.set(xlabel="Trials", ylabel=plain(f"Best {metric_name(metric)} so far"))
    made.legend(loc="outside right upper", frameon=False, title="Median and\nquartiles")
    return made


def races(trials: Mapping[str, Sequence[Trial]], metric: str, direction: str) -> Figure:
    """Each search's best so far, by trial and by the time that it had been running."""
    made, (by_trial, by_time) = figure(2)
    best_of, shown = np.fmax if direction == "maximize" else np.fmin, []
    for (name, own), colour in zip(trials.items(), PALETTE, strict=False):
        results = [trial.result for trial in own if trial.result]
        values = np.array([o.feasible_values[0] if o.feasible_values else np.nan for o in results])
        starts = np.array([result.started for result in results])
        ends = starts + [result.duration for result in results]
        begun, ended = np.argsort(starts), np.argsort(ends)
        reached = np.maximum.accumulate(ends[begun])
        gaps = np.append(0, starts[begun][1:] - reached[:-1])
        paused = np.empty(len(starts))
        paused[begun] = np.cumsum(np.where(gaps > _PAUSE_SECONDS, gaps, 0))
        seconds, best = (ends - starts.min() - paused)[ended], best_of.accumulate(values)
        by_trial.step(np.arange(len(best)) + 1, best, where="post", color=colour, label=plain(name))
        by_time.step(seconds, best_of.accumulate(values[ended]), where="post", color=colour)
        shown.append(best[len(best) // 8 :])
    for axes, label in ((by_trial, "Trials"), (by_time, "Seconds")):
        _frame(axes, np.concatenate(shown), direction)
        axes.set(xlabel=label, ylabel=plain(f"Best {metric_name(metric)}"))
    made.legend(
        by_trial.lines, [*map(plain, trials)], loc="outside upper center", ncols=3, frameon=False
    )
    return made


def _frame(axes: Any, values: np.ndarray, direction: str) -> None:
    """Fit the axis to `values`: a few terrible first trials would flatten all the rest."""
    values = values[np.isfinite(values)]
    if len(values) == 0 or values.min() == values.max():
        return
    low, high = values.min(), values.max()
    if direction == "minimize" and 0 < 50 * low < high:
        axes.set(yscale="log", ylim=(low / 2, high * 2))
    else:
        axes.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
