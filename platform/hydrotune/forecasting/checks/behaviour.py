"""Describes how each variable of a record moves, and what the others say about its changes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from hydrotune.forecasting.conceptual.forcing import role_of
from hydrotune.forecasting.signs import has_signed_name
from hydrotune.records.tables.vocabulary import variable_kind

_OFFSET_SHARE = 0.1
"""The offset of a logarithm is this share of the tenth percentile of the readings over 0."""
_MIN_SHARE_OF_ZEROS = 0.1
_MAX_SHARE_OF_NEGATIVE_FAULTS = 0.002
_MAX_AUTOCORRELATION_OF_RAIN = 0.4
_RAIN_STEPS = (1, 2, 4, 8, 24, 72, 288)
"""Rain is summed over each of these numbers of steps, as a river may answer soon or late."""
_RECENT_RAIN = pd.Timedelta(days=4)
"""Rain that is older than this explains no sudden rise."""
_EARLIER_RAIN = pd.Timedelta(days=90)
"""Rain up to this age still tells how wet the catchment is."""
_CHANGE_STEPS = (1, 3, 12)
"""Another variable's change is taken over each of these numbers of steps."""


@dataclass(frozen=True)
class Behaviour:
    """The kind of one variable, and the scale on which its changes are compared.

    Attributes:
        is_rain: Whether it comes in bursts, so that any jump is usual. Rain does, by any name.
        offset: A flow changes by factors, so its scale is log(reading + offset). This is None for
            a variable that changes by differences, such as a water level or a temperature.
        median: The training median, on that scale.
    """

    is_rain: bool
    offset: float | None
    median: float

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {name: name for name in ("is_rain", "offset", "median")}

    @classmethod
    def of(cls, name: str, readings: np.ndarray) -> Self:
        """Describe a variable from its name and its training readings."""
        present = readings[~np.isnan(readings)]
        is_rarely_negative = np.mean(present < 0) <= _MAX_SHARE_OF_NEGATIVE_FAULTS
        is_amount = is_rarely_negative and present.max() > 0 and not has_signed_name(name)
        if not is_amount:
            return cls(is_rain=False, offset=None, median=float(np.median(present)))
        is_rain = variable_kind(name) == "rain"
        if not variable_kind(name) and np.mean(present == 0) > _MIN_SHARE_OF_ZEROS:
            is_rain = bool(pd.Series(readings).autocorr() < _MAX_AUTOCORRELATION_OF_RAIN)
        offset = _OFFSET_SHARE * float(np.quantile(present[present > 0], 0.1))
        return cls(is_rain, offset, median=float(np.log(np.median(present) + offset)))

    def scaled(self, readings: np.ndarray) -> np.ndarray:
        """Return the readings on the scale of their changes, with the training median at 0."""
        if self.offset is None:
            return readings - self.median
        return np.log(np.maximum(readings, 0) + self.offset) - self.median


def rain_evidence(
    frame: pd.DataFrame, behaviours: Mapping[str, Behaviour], name: str, *, only_recent: bool
) -> np.ndarray:
    """Return the reasons that rain gives for `name` to rise: the roots of its latest sums.

    Like all *evidence*, the result has a row for each step and a column for each reason. NaN
    marks one that rests on a missing reading.
    """
    step = frame.index[1] - frame.index[0]
    longest = _RECENT_RAIN if only_recent else _EARLIER_RAIN
    # Months differ in length, and must all give the same number of sums.
    most_steps = 2 if step > pd.Timedelta(days=27) else max(2, longest / step)
    columns = [np.empty((len(frame), 0))]
    for other, behaviour in behaviours.items():
        if other != name and behaviour.is_rain:
            rain = frame[other].clip(lower=0)
            sums = [rain.rolling(steps).sum() for steps in _RAIN_STEPS if steps <= most_steps]
            columns.append(np.sqrt(np.maximum(np.column_stack(sums), 0)))
    return np.hstack(columns)


def change_evidence(
    frame: pd.DataFrame, behaviours: Mapping[str, Behaviour], name: str, direction: int
) -> np.ndarray:
    """Return the latest rises (1) or falls (-1) of the other variables, as evidence for `name`'s.

    A rise upstream explains one downstream, and a rise in temperature explains a thaw.
    """
    columns = [np.empty((len(frame), 0))]
    for other, behaviour in behaviours.items():
        follows_the_seasons = role_of(other) == "evaporation"
        if not (other == name or behaviour.is_rain or follows_the_seasons):
            scaled = pd.Series(behaviour.scaled(frame[other].to_numpy()))
            changes = np.column_stack([scaled.diff(steps) for steps in _CHANGE_STEPS])
            columns.append(np.maximum(direction * changes, 0))
    return np.hstack(columns)
