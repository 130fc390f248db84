"""Finds a record's storm events, for a search that is trained and scored on storms alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.forecasting.dataset import Dataset

Span = tuple[int, int]
"""An event's first step, and the step after its last."""

_MIN_EVENTS = 3
"""Training, validation and testing need one event each."""


def detect_events(
    rain: np.ndarray,
    dry_steps: int,
    min_total: float = 0,
    largest: int | None = None,
    after: int = 0,
) -> list[Span]:
    """Return the storms in a series of `rain`, in time order.

    Args:
        rain: The rain at each step.
        dry_steps: At least this many steps without rain separate two storms. An event also takes
            in this many steps before its storm, as history for its first forecasts.
        min_total: Storms with less rain than this in all are left out.
        largest: If given, only this many of the wettest storms are kept.
        after: An event goes on for this many steps after its last rain, or until the next event.
    """
    wet_steps = np.flatnonzero(rain > 0)
    if not len(wet_steps):
        return []
    # Each storm is the array of its wet steps.
    storms = np.split(wet_steps, np.flatnonzero(np.diff(wet_steps) > dry_steps) + 1)
    storms = [storm for storm in storms if rain[storm].sum() >= min_total]
    wettest = sorted(storms, key=lambda storm: -rain[storm].sum())[:largest]

    spans: list[Span] = []
    for storm in sorted(wettest, key=lambda storm: storm[0]):
        start = max(0, int(storm[0]) - dry_steps)
        stop = min(len(rain), int(storm[-1]) + 1 + after)
        if spans:
            previous_start, previous_stop = spans[-1]
            spans[-1] = (previous_start, min(previous_stop, start))
        spans.append((start, stop))
    return spans


def listed_events(
    times: pd.DatetimeIndex, periods: Sequence[tuple[pd.Timestamp, pd.Timestamp]]
) -> list[Span]:
    """Return the steps of the events that the user has listed, each by its first and last time."""
    spans: list[Span] = []
    previous_stop = 0
    for first, last in sorted(periods):
        start = int(times.searchsorted(first))
        stop = int(times.searchsorted(last, side="right"))
        if start >= stop:
            raise InputError(
                f"split.events: the record has no step in the event of {first}. Drop it."
            )
        if start < previous_stop:
            raise InputError(
                f"split.events: the event of {first} overlaps the one before. Join them."
            )
        spans.append((start, stop))
        previous_stop = stop
    return spans


def only_events(dataset: Dataset, spans: Sequence[Span]) -> Dataset:
    """Return the dataset with its events numbered, and every value outside them made missing."""
    if len(spans) < _MIN_EVENTS:
        raise InputError(
            f"split.events: there are {len(spans)} events, and each split needs one. "
            "List more, or lower `dry_steps` or `min_total`."
        )
    events = np.full(len(dataset), -1)
    for number, (start, stop) in enumerate(spans):
        events[start:stop] = number
    values = np.where(events[:, None] < 0, np.nan, dataset.values)
    return replace(dataset, values=values, events=events)
