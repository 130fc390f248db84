"""Describes the charts that show a search's trials by their parameters and by several metrics.

The functions take `best_first`: the trials that succeeded, in that order. A *conditional* parameter
is one that only some trials have.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hydrotune.report.charts import (
    MUTED,
    PALETTE,
    Axis,
    Chart,
    Note,
    Series,
    evenly_spaced,
    joined_lines,
    score_axis,
)
from hydrotune.report.wording import metric_name, number
from hydrotune.search.ranking import pareto_front
from hydrotune.search.trial import Trial

MAX_TRIALS_DRAWN = 400
"""Of more trials than this, the best quarter of this number is drawn, and a sample of the rest."""
_MAX_PAIRS_OF_METRICS = 3
_MAX_NAMED_CHOICES = 6
_MAX_CHOICE_CHARACTERS = 14
_SHOWN_SHARE = 0.8
"""The axis of a score spans this share of the trials. The worst would flatten the rest."""
_UNUSED_POSITION = -0.22
"""Where parallel coordinates put a trial that lacks a parameter. Its values run from 0 to 1."""


@dataclass(frozen=True)
class _Scale:
    """Places one parameter's values on an axis.

    Attributes:
        choices: The position of each value, by its text. It is None if the values are numbers.
        is_log: Whether the parameter was searched on a logarithmic scale.
    """

    choices: dict[str, float] | None
    is_log: bool

    @classmethod
    def of(cls, trials: Sequence[Trial], name: str) -> Self:
        with_name = [trial for trial in trials if name in trial.params]
        values = [trial.params[name] for trial in with_name]
        if all(type(value) in (int, float) for value in values):
            is_log = getattr(with_name[0].distributions.get(name), "log", False)
            return cls(None, is_log and min(values) > 0)
        texts = sorted(set(map(number, values)))
        return cls({text: float(index) for index, text in enumerate(texts)}, is_log=False)

    def position(self, value: Any) -> float:
        return value if self.choices is None else self.choices[number(value)]

    @property
    def ticks(self) -> dict[float, str] | None:
        """The names of a few choices, by position, or None if the values are numbers."""
        if self.choices is None:
            return None
        texts = list(self.choices)
        named = evenly_spaced(len(texts), _MAX_NAMED_CHOICES)
        return {float(index): _shortened(texts[index]) for index in named}


def varying_parameters(best_first: Sequence[Trial], importances: Mapping[str, float]) -> list[str]:
    """Return the parameters that took several values in the drawn trials, most important first."""
    values: dict[str, set[str]] = {}
    for trial in _sample(best_first):
        for name, value in trial.params.items():
            values.setdefault(name, set()).add(repr(value))
    names = [name for name in values if len(values[name]) > 1]
    return sorted(names, key=lambda name: -importances.get(name, 0))


def parallel_coordinates(best_first: Sequence[Trial], names: Sequence[str], metric: str) -> Chart:
    """Show each trial as a line through its score and its parameters, on an axis for each.

    The axes lie one below the other, so that their names fit a narrow screen. A conditional
    parameter's axis has a place for the trials that lack it, so no trial is left out.
    """
    trials = _sample(best_first)
    scores = _values(trials, metric)
    rows = [np.linspace(1, 0, len(trials))]
    notes = [Note(0, 0, f"{metric_name(metric)}, by rank", "left", is_above=True, is_bold=True)]
    notes += [Note(float(rows[0][i]), 0, number(scores[i])) for i in evenly_spaced(len(trials), 3)]
    for row, name in enumerate(names, 1):
        positions, ticks = _parallel_axis(trials, name)
        rows.append(positions)
        notes.append(Note(0, -row, name, "left", is_above=True, is_bold=True))
        notes += [Note(position, -row, text) for position, text in ticks.items()]

    heights = -np.arange(len(rows), dtype=float)
    by_trial = np.transpose(rows)

    def lines(ranks: range, label: str, colour: str, **look: Any) -> Series:
        hover = []
        for rank in ranks:
            trial = trials[rank]
            about = f"trial {trial.number}, {metric_name(metric)} {number(scores[rank])}"
            values = [number(trial.params.get(name, "not used")) for name in names]
            hover += [
                about,
                *(f"{about}\n{a}: {b}" for a, b in zip(names, values, strict=True)),
                "",
            ]
        x, y = joined_lines(list(by_trial[list(ranks)])), joined_lines([heights] * len(ranks))
        return Series("line", x, y, label, colour, hover=hover, **look)

    good_count = min(len(trials), max(2, len(trials) // 5))
    axes = Series(
        "line",
        joined_lines([(0, 1)] * len(rows)),
        joined_lines([(height, height) for height in heights]),
        colour="#444444",
        width=1,
    )
    series = [
        axes,
        lines(range(good_count, len(trials)), "other", MUTED, width=1, opacity=0.3),
        lines(range(1, good_count), "next best", PALETTE[0], width=1.2, opacity=0.55),
        lines(range(1), "best", PALETTE[1], width=2.5),
    ]
    return Chart(
        Axis(limits=(min(by_trial.min(), 0) - 0.13, 1.13), ticks={}),
        Axis(limits=(heights[-1] - 0.45, 0.45), ticks={}),
        series,
        notes=notes,
        height=50 + 64 * len(rows),
    )


def score_against_parameters(
    best_first: Sequence[Trial],
    names: Sequence[str],
    *,
    metric: str,
    direction: str,
    good: Collection[int],
) -> list[Chart]:
    """Show each trial's score against each parameter. Hydrologists call these dotty plots.

    `good` has the numbers of the trials to highlight.
    """
    trials = _sample(best_first)
    y_axis = _best_part_axis(best_first, metric, direction)
    charts = []
    for name in names:
        scale = _Scale.of(trials, name)
        series = []
        for is_good, label, colour in ((False, "trial", MUTED), (True, "good trial", PALETTE[1])):
            shown = [t for t in trials if name in t.params and (t.number in good) == is_good]
            positions = [scale.position(trial.params[name]) for trial in shown]
            hover = [
                f"trial {trial.number}\n{name}: {number(trial.params[name])}" for trial in shown
            ]
            scores = _values(shown, metric)
            series.append(Series("dots", positions, scores, label, colour, 5, 0.7, hover=hover))
        is_whole = all(type(t.params[name]) is int for t in trials if name in t.params)
        x_axis = Axis(
            name, is_log=scale.is_log, is_whole=is_whole and not scale.is_log, ticks=scale.ticks
        )
        charts.append(Chart(x_axis, y_axis, series, height=230))
    return charts


def pareto(best_first: Sequence[Trial], goals: Mapping[str, str]) -> list[Chart]:
    """Show the trials by pairs of their metrics, with the Pareto front highlighted."""
    front = pareto_front(best_first, goals)
    groups = (("trial", _sample(best_first), MUTED, 5), ("Pareto front", front, PALETTE[1], 8))
    charts = []
    for x, y in list(itertools.combinations(goals, 2))[:_MAX_PAIRS_OF_METRICS]:
        series = [
            Series(
                "dots",
                _values(trials, x),
                _values(trials, y),
                label,
                colour,
                width,
                hover=[f"trial {trial.number}" for trial in trials],
            )
            for label, trials, colour, width in groups
        ]
        x_axis, y_axis = (_best_part_axis(best_first, name, goals[name], front) for name in (x, y))
        charts.append(Chart(x_axis, y_axis, series))
    return charts


def _parallel_axis(trials: Sequence[Trial], name: str) -> tuple[np.ndarray, dict[float, str]]:
    """Return each trial's place on a parameter's axis, and the texts that mark the axis."""
    scale = _Scale.of(trials, name)
    values = np.array(
        [scale.position(t.params[name]) if name in t.params else np.nan for t in trials],
        dtype=float,
    )
    spread = np.log(values) if scale.is_log else values
    low, span = np.nanmin(spread), (np.nanmax(spread) - np.nanmin(spread)) or 1
    if choices := scale.ticks:
        ticks = {(position - low) / span: text for position, text in choices.items()}
    else:
        lowest, highest = (trials[int(pick(values))] for pick in (np.nanargmin, np.nanargmax))
        ticks = {0.0: number(lowest.params[name]), 1.0: number(highest.params[name])}
    if np.isnan(values).any():
        ticks[_UNUSED_POSITION] = "not used"
    return np.nan_to_num((spread - low) / span, nan=_UNUSED_POSITION), ticks


def _sample(best_first: Sequence[Trial]) -> list[Trial]:
    """Return the trials to draw, best first."""
    best_count = MAX_TRIALS_DRAWN // 4
    rest = best_first[best_count:]
    others = evenly_spaced(len(rest), MAX_TRIALS_DRAWN - best_count)
    return [*best_first[:best_count], *(rest[index] for index in others)]


def _values(trials: Sequence[Trial], metric: str) -> list[float]:
    return [trial.result.metrics[metric] for trial in trials if trial.result]


def _best_part_axis(
    trials: Sequence[Trial], metric: str, direction: str, also: Sequence[Trial] = ()
) -> Axis:
    """Return an axis that shows the better part of the trials, and all of `also`."""
    shares = [1 - _SHOWN_SHARE, 1] if direction == "maximize" else [0, _SHOWN_SHARE]
    shown = [*np.quantile(_values(trials, metric), shares), *_values(also, metric)]
    return score_axis(metric_name(metric), shown, direction)


def _shortened(text: str) -> str:
    return text if len(text) <= _MAX_CHOICE_CHARACTERS else text[: _MAX_CHOICE_CHARACTERS - 1] + "…"
