"""Checks on the data themselves for series that are shifted in time against each other.

A wrong time zone, or a value stamped at the wrong end of its interval, leaves no trace in a header.
It shows in two ways: a river rises before the rain that causes the rise, or weather forecasts match
the observations of another step better than those of their own.

A shift is reported only if it is both large and far beyond chance. The checks change no number, so
they may read the whole record.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrotune.forecasting.features.scaling import take_root
from hydrotune.forecasting.signs import is_level
from hydrotune.records.options import remedy
from hydrotune.records.record import Record, steps_name
from hydrotune.records.tables.table import folded
from hydrotune.records.tables.vocabulary import kind_of
from hydrotune.records.weather_forecasts import WeatherForecasts
from hydrotune.records.weather_leads import seconds_of

_HOUR = 3600
_MOST_STEPS = 30_000
"""Only so many last steps are examined, which bounds the time that a check takes."""
_MOST_SHIFT = 31
_FEWEST_SHIFTS_TESTED = 3
_STEPS_FOR_EACH_SHIFT = 30
"""A record needs so many steps for each shift that is tested."""
_FEWEST_STEPS, _FEWEST_WET_STEPS = 90, 25
_BLOCK_HOURS = (1, 6, 24)
"""A slow river's response shows only in sums over several hours."""
_LEAST_EARLY_SHARE, _LEAST_EARLY_SHARE_SUBDAILY = 0.2, 0.5
"""Within a day, a storm may reach other parts of a catchment before it reaches the gauge."""
_LEAST_T_OF_SLOPE, _LEAST_T_OF_GAIN = 4.5, 3.5
"""In standard errors. The first is higher, as every one of many slopes could pass it by chance."""
_LEAST_CORRELATION, _LEAST_GAIN = 0.3, 0.1
_MOST_COLUMNS = 5


def rain_warnings(record: Record) -> list[str]:
    """Return a warning for each column of rain that follows the flow.

    Only the first column of flow or level is checked, which is normally the target.
    """
    frame = record.frame
    rivers = [name for name in frame if _is_river(name, frame[name])]
    warnings = []
    for rain in record.columns_of_kind("rain")[:_MOST_COLUMNS] if rivers else ():
        if early := response_before_rain(frame[rivers[0]], frame[rain], record.step):
            warnings.append(
                f"{record.source}: '{rivers[0]}' rises about {_duration(early, record.step)} "
                f"before the rain in '{rain}' that causes the rise. So the times of the rain are "
                f"late, or those of '{rivers[0]}' early, and a model may see the future. Check "
                "the time zone of each (`timezone`) and whether its values are stamped at the "
                "start or the end of their interval (`stamped`), or correct the dates."
            )
    return warnings


def weather_warnings(record: Record, issues: WeatherForecasts) -> list[str]:
    """Return a warning for the first forecast variable that is shifted against its observations."""
    advice = (
        "Check the unit of the leads (`weather.lead_unit`), whether the dates are those of issue "
        f"or validity (as in {remedy('weather.valid', 'COLUMN')}), and both files' time zones."
    )
    frame, warnings = record.frame, []
    observed_rain = record.columns_of_kind("rain")
    for name in issues.frame:
        is_rain = kind_of(name) == "rain"
        namesakes = [column for column in frame if folded(column) == folded(name)]
        counterparts = namesakes or (observed_rain if is_rain else [])
        if counterparts:
            forecast = _latest_forecasts(issues, name, frame.index)
            if shift := better_shift(forecast, frame[counterparts[0]], is_rain):
                warnings.append(
                    f"{issues.source}: its forecasts of '{name}' match '{counterparts[0]}' in "
                    f"{record.source} better {_duration(abs(shift.steps), record.step)} "
                    f"{'after' if shift.steps > 0 else 'before'} the time for which they are valid "
                    f"(correlation {shift.correlation:.2f}, against {shift.unshifted:.2f}). "
                    + advice
                )
        elif is_rain and (river := next((n for n in frame if _is_river(n, frame[n])), None)):
            forecast = _latest_forecasts(issues, name, frame.index)
            if early := response_before_rain(frame[river], forecast, record.step):
                warnings.append(
                    f"{issues.source}: '{river}' in {record.source} rises about "
                    f"{_duration(early, record.step)} before the time for which its rain is "
                    f"forecast in '{name}'. {advice}"
                )
    return warnings[:1]


def response_before_rain(flow: pd.Series, rain: pd.Series, step: str) -> int:
    """Return by how many steps the flow responds before the rain falls, or 0 if it does not."""
    seconds = seconds_of(step)
    if not seconds or seconds >= 24 * _HOUR:
        return _early_response(flow, rain, _LEAST_EARLY_SHARE)
    for size in dict.fromkeys(max(1, hours * _HOUR // seconds) for hours in _BLOCK_HOURS):
        blocks = pd.concat([flow, rain], axis=1).rolling(size).mean().iloc[size - 1 :: size]
        if early := _early_response(
            blocks.iloc[:, 0], blocks.iloc[:, 1], _LEAST_EARLY_SHARE_SUBDAILY
        ):
            return early * size
    return 0


def _early_response(flow: pd.Series, rain: pd.Series, least_share: float) -> int:
    """Regress each change in flow on the flow's own past and on the rain before and after it.

    Rain that has not fallen yet cannot move a river. Wet steps come in spells, but the regression
    allows for that, so the slopes of later rain are near zero unless the series are shifted.
    """
    flow, rain = flow.tail(_MOST_STEPS), rain.tail(_MOST_STEPS)
    rooted = pd.Series(take_root(flow.to_numpy() - flow.min(), 2), flow.index)
    # The root of the change keeps the few great floods from outweighing all other rises.
    change = pd.Series(take_root(rooted.diff().to_numpy(), 2), flow.index)
    # The rain that explains a change must be known, or later rain would stand in for it.
    usable = change.rolling(2).count().eq(2) & rain.rolling(2).count().eq(2)
    count = int(usable.sum())
    if count < _FEWEST_STEPS or np.count_nonzero(rain[usable] > 0) < _FEWEST_WET_STEPS:
        return 0
    max_lag = int(np.clip(count // _STEPS_FOR_EACH_SHIFT, _FEWEST_SHIFTS_TESTED, _MOST_SHIFT))
    wetness = np.pad(np.nan_to_num(_anomalies(rain.clip(lower=0) ** 0.75)), max_lag)
    around = np.lib.stride_tricks.sliding_window_view(wetness, 2 * max_lag + 1)
    own_past = [_anomalies(rooted).shift(1), _anomalies(change).shift(1)]
    design = np.column_stack([around, *own_past, np.ones(len(flow))])[usable]
    slopes, errors = _regress(design, _anomalies(change)[usable].to_numpy())

    strongest = slopes[: 2 * max_lag + 1].max()
    later = slice(max_lag + 1, 2 * max_lag + 1)
    clear = (slopes[later] >= least_share * strongest) & (
        slopes[later] > _LEAST_T_OF_SLOPE * errors[later]
    )
    return int(np.flatnonzero(clear)[-1]) + 1 if clear.any() else 0


def _regress(design: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return least-squares slopes, and standard errors that allow for a few great floods (HC3)."""
    influence = design @ np.linalg.pinv(design.T @ design, hermitian=True)
    slopes = wanted @ influence
    leverage = np.minimum((influence * design).sum(axis=1), 0.99)
    left_out_errors = (wanted - design @ slopes) / (1 - leverage)
    return slopes, np.sqrt(left_out_errors**2 @ influence**2) + 1e-9 * np.abs(slopes).max()


@dataclass(frozen=True)
class Shift:
    steps: int
    """Positive if the forecasts match later observations."""
    correlation: float
    unshifted: float


def better_shift(forecast: pd.Series, observed: pd.Series, is_rain: bool) -> Shift | None:
    """Return the shift at which forecasts clearly match the observations better, if any."""
    both = (forecast.notna() & observed.notna()).to_numpy()
    if both.sum() < _FEWEST_STEPS / 3:
        return None
    stop = int(np.flatnonzero(both)[-1]) + 1
    period = slice(max(0, stop - _MOST_STEPS), stop)
    forecast, observed = (
        _anomalies(series.iloc[period].clip(lower=0) ** 0.5 if is_rain else series.iloc[period])
        for series in (forecast, observed)
    )
    if not (forecast.std() > 0 and observed.std() > 0):
        return None
    forecast, observed = forecast / forecast.std(), observed / observed.std()
    max_lag = min(_MOST_SHIFT, int(both.sum()) // 4)
    padded = np.pad(observed.to_numpy(), max_lag, constant_values=np.nan)
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * max_lag + 1)
    products = pd.DataFrame(
        around * forecast.to_numpy()[:, None], columns=range(-max_lag, max_lag + 1)
    )
    correlations = products.mean()
    best = int(correlations.fillna(-1).idxmax())
    gains = (products[best] - products[0]).dropna().to_numpy()
    if not best or len(gains) < _FEWEST_STEPS / 3:
        return None
    # Neighbouring steps are alike, so the standard error is that of sums over blocks of steps.
    blocks = np.add.reduceat(gains - gains.mean(), range(0, len(gains), round(len(gains) ** 0.33)))
    is_sure = gains.sum() > _LEAST_T_OF_GAIN * np.sqrt((blocks**2).sum())
    is_large = gains.mean() >= _LEAST_GAIN * (1 - correlations[0])
    if is_sure and is_large and correlations[best] >= _LEAST_CORRELATION:
        return Shift(best, min(float(correlations[best]), 1), float(correlations[0]))
    return None


def _anomalies(series: pd.Series) -> pd.Series:
    """Remove the yearly and the daily cycle, which two series may share without any cause."""
    times = pd.DatetimeIndex(series.index)
    for cycle in (times.month, times.hour):
        series = series - series.groupby(np.asarray(cycle)).transform("mean")
    return series


def _latest_forecasts(issues: WeatherForecasts, name: str, times: pd.Index) -> pd.Series:
    """Return, for each of the record's steps, the last forecast that was made before it."""
    values = pd.Series(issues.frame[name].to_numpy(), issues.valid)[issues.valid > issues.origin]
    latest = values.dropna().groupby(level=0).last()
    return latest.reindex(range(len(times))).set_axis(times)


def _is_river(name: str, series: pd.Series) -> bool:
    """Return whether a column holds a flow or a water level, by its name or else by its shape.

    Humidity and cloud do rise before rain. Unlike them, a river rises quickly and falls slowly.
    """
    if kind_of(name) or is_level(name):
        return kind_of(name) != "rain"
    change = series.diff()
    falls, rises = np.count_nonzero(change < 0), np.count_nonzero(change > 0)
    return bool(falls > 1.5 * rises > 0 and change.std() < series.std())


def _duration(steps: int, step: str) -> str:
    name = steps_name(step)
    return f"{steps} {name if steps > 1 else name.replace('steps', 'step').removesuffix('s')}"
