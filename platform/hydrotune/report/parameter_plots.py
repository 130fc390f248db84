"""Plots that show a search's trials by their parameters and by several metrics."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from hydrotune.report.figures import MUTED, PALETTE, figure, plain, use_log_scale
from hydrotune.report.wording import metric_name
from hydrotune.search.ranking import pareto_front, ranked
from hydrotune.search.trial import Trial

_COLUMNS = 4
_MAX_PARAMETERS = 40
_MAX_PAIRS_OF_METRICS = 3
_SHOWN_SHARE = 0.8
"""The axis of a score spans this share of the trials. The worst would flatten the rest."""


def score_against_parameters(
    trials: Sequence[Trial],
    names: Sequence[str],
    *,
    metric: str,
    direction: str,
    good: Collection[int],
    on_log_scale: Collection[str],
) -> Figure:
    """Plot each trial's score against each parameter. Hydrologists call these dotty plots.

    Args:
        trials: The search's trials.
        names: The parameters to show.
        metric, direction: The score.
        good: The numbers of the trials to highlight.
        on_log_scale: The parameters whose axes are logarithmic.
    """
    names = names[:_MAX_PARAMETERS]
    scored = [trial for trial in trials if trial.result and trial.result.feasible_values]
    columns = min(_COLUMNS, len(names))
    fig, panels = figure(columns, width=2.8, height=2.4, rows=math.ceil(len(names) / columns))
    limits = _limits(_values(scored, metric), direction)
    for position, (axes, name) in enumerate(zip(panels, names, strict=False)):
        with_name = [trial for trial in scored if name in trial.params]
        is_numeric = all(type(trial.params[name]) in (int, float) for trial in with_name)
        for is_good, label, colour in ((False, "trial", MUTED), (True, "good trial", PALETTE[1])):
            shown = [trial for trial in with_name if (trial.number in good) == is_good]
            values = [trial.params[name] for trial in shown]
            positions = values if is_numeric else list(map(plain, values))
            axes.plot(positions, _values(shown, metric), ".", color=colour, alpha=0.7, label=label)
        axes.set(xlabel=plain(name), ylim=limits)
        if name in on_log_scale:
            use_log_scale(axes.xaxis)
        if position % columns == 0:
            axes.set_ylabel(plain(metric_name(metric)))
    for axes in panels[len(names) :]:
        axes.set_visible(False)
    title = "The worst fifth may lie off the plots"
    fig.legend(
        handles=list(panels[0].lines),
        loc="outside upper center",
        ncols=2,
        frameon=False,
        title=title,
    )
    return fig


def pareto(trials: Sequence[Trial], goals: Mapping[str, str]) -> Figure:
    """Plot the trials by pairs of their metrics, with the Pareto front highlighted."""
    scored, front = ranked(trials, goals), pareto_front(trials, goals)
    pairs = list(itertools.combinations(goals, 2))[:_MAX_PAIRS_OF_METRICS]
    fig, panels = figure(len(pairs), width=6 if len(pairs) == 1 else 3.8, height=3.8)
    for axes, (x, y) in zip(panels, pairs, strict=True):
        axes.plot(
            _values(scored, x), _values(scored, y), ".", color=MUTED, alpha=0.6, label="trial"
        )
        axes.plot(_values(front, x), _values(front, y), "o", color=PALETTE[1], label="Pareto front")
        axes.set(
            xlabel=plain(metric_name(x)),
            ylabel=plain(metric_name(y)),
            xlim=_limits(_values(scored, x), goals[x], _values(front, x)),
            ylim=_limits(_values(scored, y), goals[y], _values(front, y)),
        )
    fig.legend(handles=list(panels[0].lines), loc="outside upper center", ncols=2, frameon=False)
    return fig


def _values(trials: Sequence[Trial], metric: str) -> list[float]:
    return [trial.result.metrics[metric] for trial in trials if trial.result]


def _limits(
    values: list[float], direction: str, also: Sequence[float] = ()
) -> tuple[float, float] | None:
    """Return the ends of an axis that shows the best of the values, and all of `also`."""
    shares = [1 - _SHOWN_SHARE, 1] if direction == "maximize" else [0, _SHOWN_SHARE]
    shown = [*np.quantile(values, shares), *also]
    low, high = min(shown), max(shown)
    margin = 0.06 * (high - low)
    return (low - margin, high + margin) if margin > 0 else None
