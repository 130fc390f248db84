"""Storm events: the stretches of a record that are kept when the rest is left out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.forecasting.dataset import Dataset

Span = tuple[int, int]


def detect_events(
    rain: np.ndarray,
    dry_steps: int,
    min_total: float = 0,
    largest: int | None = None,
    after: int = 0,
) -> list[Span]:
    """Spells of rain with at least `dry_steps` between them.

    Each takes in the `dry_steps` before it, as history for its first forecasts, and `after` more.
    """
    wet = np.flatnonzero(rain > 0)
    spells = np.split(wet, np.flatnonzero(np.diff(wet) > dry_steps) + 1) if len(wet) else []
    storms = sorted((s for s in spells if rain[s].sum() >= min_total), key=lambda s: -rain[s].sum())
    spans: list[Span] = []
    for storm in sorted(storms[:largest], key=lambda s: s[0]):
        start = max(0, int(storm[0]) - dry_steps)
        if spans:
            spans[-1] = (spans[-1][0], min(spans[-1][1], start))
        spans.append((start, min(len(rain), int(storm[-1]) + 1 + after)))
    return spans


def listed_events(
    times: pd.DatetimeIndex, periods: Sequence[tuple[pd.Timestamp, pd.Timestamp]]
) -> list[Span]:
    spans: list[Span] = []
    for first, last in sorted(periods):
        span = int(times.searchsorted(first)), int(times.searchsorted(last, side="right"))
        if span[0] >= span[1]:
            raise InputError(
                f"split.events: the record has no step in the event of {first}. Drop it."
            )
        if spans and span[0] < spans[-1][1]:
            raise InputError(
                f"split.events: the event of {first} overlaps the one before. Join them."
            )
        spans.append(span)
    return spans


def only_events(dataset: Dataset, spans: Sequence[Span]) -> Dataset:
    if len(spans) < 3:
        raise InputError(
            f"split.events: there are {len(spans)} events, and each split needs one. "
            "List more, or lower `dry_steps` or `min_total`."
        )
    events = np.full(len(dataset), -1)
    for number, (start, stop) in enumerate(spans):
        events[start:stop] = number
    return replace(
        dataset, values=np.where(events[:, None] < 0, np.nan, dataset.values), events=events
    )
