"""Finds the values that an experiment's thresholds have at one station.

experiment/thresholds.py has the forms in which a threshold may be written.
"""

import math
from collections.abc import Collection, Sequence

import pandas as pd

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.experiment.schema import Experiment
from hydrotune.experiment.thresholds import QUANTILE_PREFIX, Threshold
from hydrotune.forecasting.uncertainty import ProbabilitySpec

_KEYS = ("thresholds", "thresholds_below")


def probability_spec(
    experiment: Experiment, station: str | None, seen: pd.Series
) -> ProbabilitySpec:
    """Return what to give with a station's forecasts. `seen` is its target, without any test."""
    numbers = [each for each in experiment.thresholds if isinstance(each, float)]
    others = [each for each in experiment.thresholds if not isinstance(each, float)]
    return ProbabilitySpec(
        coverage=experiment.interval,
        quantiles=tuple(sorted(set(experiment.quantiles))),
        thresholds=tuple(sorted(set(numbers))),
        named_thresholds=_by_name(others, station, seen),
        thresholds_below=_by_name(experiment.thresholds_below, station, seen),
    )


def check_station_names(experiment: Experiment, stations: Collection[str]) -> None:
    """Refuse a threshold of a station that the data lack. A single record has no `stations`."""
    for key in _KEYS:
        for threshold in getattr(experiment, key):
            unknown = set(threshold) - set(stations) if isinstance(threshold, dict) else None
            if unknown and not stations:
                raise InputError(
                    f"{key}: values by station ({join_names(threshold)}) are for a network of "
                    "stations. For one record, give numbers."
                )
            if unknown:
                raise InputError(f"{key}: {unknown_name('station', min(unknown), stations)}")


def missing_threshold_warnings(experiment: Experiment, station: str | None) -> list[str]:
    return [
        f"`{key}` lacks a value for station {station}, so that column is empty there."
        for key in _KEYS
        if any(isinstance(each, dict) and station not in each for each in getattr(experiment, key))
    ]


def _by_name(
    thresholds: Sequence[Threshold], station: str | None, seen: pd.Series
) -> dict[str, float]:
    """Return each threshold's value at a station, by the name that ends its column's name."""
    values = {}
    count_by_station = 0
    for threshold in thresholds:
        if isinstance(threshold, dict):
            count_by_station += 1
            name, threshold = f"limit{count_by_station}", threshold.get(str(station), math.nan)
        else:
            name = threshold if isinstance(threshold, str) else f"{threshold:.10g}"
        if isinstance(threshold, str):
            threshold = float(seen.quantile(float(threshold.removeprefix(QUANTILE_PREFIX))))
        values[name] = threshold
    return values
