"""Says which origins of a record gave no forecast, and why."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.model import ForecastModel
from hydrotune.records.record import Record, steps_name


def describe_skipped(
    models: Sequence[ForecastModel], datasets: Sequence[Dataset], record: Record
) -> str | None:
    """Return a warning if forecasts from every origin leave some out.

    The first steps of a record, which are the first forecast's history, are no origins. Nor are
    the last ones, for a model that needs the values of later rows.
    """
    reasons: dict[pd.Timestamp, str] = {}
    possible: set[pd.Timestamp] = set()
    counts = set()
    for model, dataset in zip(models, datasets, strict=True):
        end = max(record.frame.index[-1], record.last_row or record.frame.index[-1])
        times = pd.date_range(dataset.times[0], end, freq=record.step)
        needs_later_rows = any(variable.supplied for variable in model.coming)
        origins = np.arange(model.reach - 1, len(times) - (model.lead if needs_later_rows else 0))
        skipped = np.setdiff1d(origins, model.origins(dataset))
        possible.update(times[origins])
        counts.add(len(skipped))
        reasons = (
            dict(zip(times[skipped], _reasons(model, dataset, skipped), strict=True)) | reasons
        )
    if not reasons:
        return None

    by_time = pd.Series(reasons).sort_index()
    parts = [
        f"{len(own):,} {reason} (the first is {record.iso(own.index[0])}, the last "
        f"{record.iso(own.index[-1])})"
        for reason, own in by_time.groupby(by_time, sort=False)
    ]
    history = max(model.history for model in models)
    filler = models[0].filler
    filled = f", and only gaps of up to {filler.longest} are filled in" if filler else ""
    leads = " at one lead or more" if len(counts) > 1 else ""
    return (
        f"{record.source}: {len(reasons):,} of {len(possible):,} origins are left out{leads}: "
        f"{'; '.join(parts)}. A forecast needs complete values for the last {history} "
        f"{steps_name(record.step)}{filled}. Supply what is missing to forecast from them."
    )


def _reasons(model: ForecastModel, dataset: Dataset, skipped: np.ndarray) -> list[str]:
    """Return why each of those origins gave no forecast. The target's gaps are named first."""
    inside = np.minimum(skipped, len(dataset) - 1)
    reasons = np.full(len(skipped), "", dtype=object)
    for variable, values in dataset.coming.items():
        what = "the coming values" if variable.supplied else "a weather forecast"
        reasons[np.isnan(values[inside]).any(axis=1)] = f"for lack of {what} of '{variable.name}'"
    for name in reversed(dataset.names):
        missing_before = np.append(0, np.cumsum(np.isnan(dataset.column(name))))
        start = np.maximum(inside + 1 - model.history, 0)
        reasons[missing_before[inside + 1] > missing_before[start]] = f"for a gap in '{name}'"
    reasons[skipped >= len(dataset)] = f"for a gap in '{dataset.names[0]}'"
    return reasons.tolist()
