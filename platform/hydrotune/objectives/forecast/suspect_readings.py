"""Looks for suspect readings in a whole record, for `inspect` and for the start of a search.

forecasting/checks has the method. An *episode* is a run of consecutive suspect readings of one
variable and one kind.
"""

from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting.checks.readings import MAX_VARIABLES, ReadingChecks, Suspects
from hydrotune.records.record import Record

_MAX_VALUES = 4_000_000
"""Of a record with more values than this, only the latest steps are checked."""
_MANY_READINGS = 10
_MANY_AS_SHARE = 0.003
"""A search warns of a variable that has at least both this number and this share of suspects."""


def list_episodes(record: Record) -> list[dict[str, Any]]:
    """Return each episode in a record, in time order. The record is judged by itself."""
    frame = _checked_part(record)
    episodes = []
    for (kind, name), is_suspect in ReadingChecks.fit(frame).suspects(frame).items():
        edges = np.flatnonzero(np.diff(is_suspect, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            episodes.append(
                {
                    "column": name,
                    "kind": kind,
                    "first": record.iso(frame.index[start]),
                    "last": record.iso(frame.index[stop - 1]),
                    "steps": int(stop - start),
                    "value": float(frame[name].iloc[start]),
                    "value_before": float(frame[name].iloc[start - 1]) if start else np.nan,
                }
            )
    return sorted(episodes, key=lambda episode: episode["first"])


def many_suspects_warnings(record: Record, seen_stop: int) -> list[str]:
    """Return a warning for each variable with many suspects, by the steps before `seen_stop`."""
    frame = _checked_part(record)
    found: Suspects = ReadingChecks.fit(record.frame.iloc[:seen_stop]).suspects(frame)
    warnings = []
    for name in dict.fromkeys(name for _, name in found):
        kinds = [kind for kind, other in found if other == name]
        is_suspect = np.any([found[kind, name] for kind in kinds], axis=0)
        count = int(is_suspect.sum())
        if count >= max(_MANY_READINGS, _MANY_AS_SHARE * frame[name].count()):
            warnings.append(
                f"{record.source}: {count:,} readings of '{name}' look like faults of the gauge "
                f"({', '.join(kinds)}), the first at {record.iso(frame.index[is_suspect][0])}. The "
                "models learn from them and are scored on them. List them with `hydrotune "
                "inspect`, and blank those that are wrong."
            )
    return warnings


def _checked_part(record: Record) -> pd.DataFrame:
    frame = record.frame.drop(columns=list(record.problems), errors="ignore")
    return frame.tail(_MAX_VALUES // max(1, min(frame.shape[1], MAX_VARIABLES)))
