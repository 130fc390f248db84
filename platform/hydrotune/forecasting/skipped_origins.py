"""Describes which steps of a record gave no forecast, and why, for a warning to the user.

A forecast's *origin* is the last step that it may use, and its *lead* is the number of steps from
there to the time that is forecast. A *future input* is a variable, such as forecast rain, whose
values after the origin the model reads.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features.windows import in_history
from hydrotune.forecasting.model import ForecastModel
from hydrotune.records.record import Record, steps_name


def describe_skipped(
    models: Sequence[ForecastModel],
    datasets: Sequence[Dataset],
    served: Sequence[np.ndarray],
    record: Record,
) -> str | None:
    """Return a warning if forecasting from every origin has to leave some origins out.

    There is a model for each lead, and `datasets` has the `record` as each model reads it.
    `served` has the origins from which each lead was forecast.
    """
    reasons: dict[pd.Timestamp, str] = {}
    all_origins: set[pd.Timestamp] = set()
    skipped_counts = set()
    for model, dataset, served_origins in zip(models, datasets, served, strict=True):
        times = pd.date_range(dataset.times[0], _end_of(record), freq=record.step)
        origins = _expected_origins(model, len(times))
        skipped = np.setdiff1d(origins, served_origins)
        all_origins.update(times[origins])
        skipped_counts.add(len(skipped))
        for time, reason in zip(times[skipped], _reasons(model, dataset, skipped), strict=True):
            reasons.setdefault(time, reason)
    if not reasons:
        return None

    by_time = pd.Series(reasons).sort_index()
    parts = []
    for reason, group in by_time.groupby(by_time, sort=False):
        first, last = record.iso(group.index[0]), record.iso(group.index[-1])
        parts.append(f"{len(group):,} {reason} (the first is {first}, the last {last})")
    history = max(model.history for model in models)
    filler = models[0].filler
    filled = f", and only the first {filler.longest} steps of a gap are filled in" if filler else ""
    leads = " at one lead or more" if len(skipped_counts) > 1 else ""
    return (
        f"{record.source}: {len(reasons):,} of {len(all_origins):,} origins are left out{leads}: "
        f"{'; '.join(parts)}. A forecast needs complete values for the last {history} "
        f"{steps_name(record.step)}{filled}. Supply what is missing to forecast from them."
    )


def _end_of(record: Record) -> pd.Timestamp:
    """Return the time of the record's last row, even if that row has no values."""
    last_reading = record.frame.index[-1]
    return max(last_reading, record.last_row or last_reading)


def _expected_origins(model: ForecastModel, step_count: int) -> np.ndarray:
    """Return the steps that would give a forecast if no value were missing.

    The first steps of a record do not count, because they are the first forecast's history. Nor do
    the last ones, for a model that takes its future inputs from later rows.
    """
    needs_later_rows = any(variable.supplied for variable in model.future_inputs)
    stop = step_count - model.lead if needs_later_rows else step_count
    return np.arange(model.reach - 1, stop)


def _reasons(model: ForecastModel, dataset: Dataset, skipped: np.ndarray) -> list[str]:
    """Return why each of the `skipped` origins gave no forecast.

    Where several reasons apply, a later one overwrites an earlier one. So a gap in the target is
    named before a gap in another variable, and that before a missing future input.
    """
    origins = np.minimum(skipped, len(dataset) - 1)
    reasons = np.full(len(skipped), "", dtype=object)
    for variable, values in dataset.future_inputs.items():
        what = "the coming values" if variable.supplied else "a weather forecast"
        reasons[np.isnan(values[origins]).any(axis=1)] = f"for lack of {what} of '{variable.name}'"
    for name in reversed(model.known_variables):
        has_gap = in_history(np.isnan(dataset.column(name)), origins, model.history)
        reasons[has_gap] = f"for a gap in '{name}'"
    reasons[skipped >= len(dataset)] = f"for a gap in '{model.known_variables[0]}'"
    return reasons.tolist()
