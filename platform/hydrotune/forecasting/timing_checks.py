"""Warns of series that are shifted in time against each other, judging by their values.

A wrong time zone, or a value stamped at the wrong end of its interval, leaves no trace in a header.
It shows in two ways: a river rises before the rain that causes the rise, or weather forecasts match
the observations of another step better than those of their own.

A shift is reported only if it is both large and far beyond chance. The checks only warn, and affect
no model or score, so they may read the whole record, including the test period.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from hydrotune.forecasting.features.scaling import take_root
from hydrotune.forecasting.signs import is_level
from hydrotune.records.options import remedy
from hydrotune.records.record import Record, steps_name
from hydrotune.records.tables.table import fold_name
from hydrotune.records.tables.vocabulary import variable_kind
from hydrotune.records.weather_forecasts import WeatherForecasts
from hydrotune.records.weather_leads import seconds_of

_SECONDS_PER_HOUR = 3600
_MAX_STEPS_EXAMINED = 30_000
"""At most this many of the latest steps are examined, which bounds the time that a check takes."""
_MAX_SHIFT_STEPS = 31

# For a river that rises before its rain:
_MAX_RAIN_COLUMNS = 5
_MIN_STEPS = 90
_MIN_WET_STEPS = 25
_MIN_SHIFTS_TESTED = 3
_STEPS_PER_SHIFT_TESTED = 30
"""A record needs this many steps for each shift that is tested."""
_BLOCK_HOURS = (1, 6, 24)
"""Sub-daily series are tested as means over each of these numbers of hours.

A slow river's response shows only in the longer means.
"""
_MIN_EARLY_SHARE = 0.2
"""A response before the rain must be this share of the strongest response at any lag."""
_MIN_EARLY_SHARE_SUBDAILY = 0.5
"""The same share for a sub-daily record.

It is higher because a storm may reach other parts of a catchment hours before the rain gauge.
"""
_MIN_T_OF_SLOPE = 4.5
"""The regression slope of later rain must be this many standard errors above zero.

The limit is high, because any one of many slopes could pass a lower one by chance.
"""

# For weather forecasts that match the observations of another step:
_MIN_PAIRS = 30
_MIN_CORRELATION = 0.3
_MIN_GAIN = 0.1
"""A shift must close this share of the distance from the unshifted correlation to 1."""
_MIN_T_OF_GAIN = 3.5
"""The gain in correlation from a shift must be this many standard errors above zero."""


def rain_warnings(record: Record) -> list[str]:
    """Return a warning for each column of rain that comes after the river's rise.

    Only the first column of flow or level is checked, which is normally the target.
    """
    river = _first_river(record.frame)
    if river is None:
        return []
    warnings = []
    for rain in record.columns_of_kind("rain")[:_MAX_RAIN_COLUMNS]:
        steps_early = response_before_rain(record.frame[river], record.frame[rain], record.step)
        if steps_early:
            warnings.append(
                f"{record.source}: '{river}' rises about {_duration(steps_early, record.step)} "
                f"before the rain in '{rain}' that causes the rise. So the times of the rain are "
                f"late, or those of '{river}' early, and a model may see the future. Check "
                "the time zone of each (`timezone`) and whether its values are stamped at the "
                "start or the end of their interval (`stamped`), or correct the dates."
            )
    return warnings


def weather_warnings(record: Record, weather: WeatherForecasts) -> list[str]:
    """Return a warning for the first variable of `weather` that is shifted against the record."""
    for name in weather.frame:
        if description := _describe_weather_shift(record, weather, name):
            return [
                f"{weather.source}: {description} Check the unit of the leads "
                "(`weather.lead_unit`), whether the dates are those of issue or validity (as in "
                f"{remedy('weather.valid', 'COLUMN')}), and both files' time zones."
            ]
    return []


def _describe_weather_shift(record: Record, weather: WeatherForecasts, name: str) -> str | None:
    """Return a sentence on how the forecasts of one variable are shifted, if they are.

    They are compared with the record's column of the same name. Without one, forecast rain is
    compared with any observed rain, or else with the river's rises.
    """
    frame = record.frame
    is_rain = variable_kind(name) == "rain"
    observed_columns = [column for column in frame if fold_name(column) == fold_name(name)]
    if is_rain and not observed_columns:
        observed_columns = record.columns_of_kind("rain")

    if observed_columns:
        forecast = _latest_forecasts(weather, name, frame.index)
        shift = better_shift(forecast, frame[observed_columns[0]], is_rain)
        if shift is None:
            return None
        direction = "after" if shift.steps > 0 else "before"
        return (
            f"its forecasts of '{name}' match '{observed_columns[0]}' in {record.source} better "
            f"{_duration(abs(shift.steps), record.step)} {direction} the time for which they are "
            f"valid (correlation {shift.correlation:.2f}, against "
            f"{shift.unshifted_correlation:.2f})."
        )

    river = _first_river(frame) if is_rain else None
    if river is None:
        return None
    forecast = _latest_forecasts(weather, name, frame.index)
    steps_early = response_before_rain(frame[river], forecast, record.step)
    if not steps_early:
        return None
    return (
        f"'{river}' in {record.source} rises about {_duration(steps_early, record.step)} before "
        f"the time for which its rain is forecast in '{name}'."
    )


def response_before_rain(flow: pd.Series, rain: pd.Series, step: str) -> int:
    """Return by how many steps the flow responds before the rain falls, or 0 if it does not.

    `step` is the time step of both series, as a pandas frequency.
    """
    step_seconds = seconds_of(step)
    if not step_seconds or step_seconds >= 24 * _SECONDS_PER_HOUR:
        return _early_response(flow, rain, _MIN_EARLY_SHARE)
    block_sizes = {max(1, hours * _SECONDS_PER_HOUR // step_seconds) for hours in _BLOCK_HOURS}
    for size in sorted(block_sizes):
        means = pd.concat([flow, rain], axis=1).rolling(size).mean().iloc[size - 1 :: size]
        mean_flow, mean_rain = means.iloc[:, 0], means.iloc[:, 1]
        blocks_early = _early_response(mean_flow, mean_rain, _MIN_EARLY_SHARE_SUBDAILY)
        if blocks_early:
            return blocks_early * size
    return 0


def _early_response(flow: pd.Series, rain: pd.Series, min_share: float) -> int:
    """Return the most steps by which a change in flow clearly precedes rain, or 0.

    Each change in flow is regressed on the flow's own past and on the rain before and after it.
    Rain that has not fallen yet cannot move a river. Wet steps come in spells, but the regression
    allows for that, so the slopes of later rain are near zero unless the series are shifted. Such a
    slope counts if it is at least `min_share` of the largest slope of rain.
    """
    flow, rain = flow.tail(_MAX_STEPS_EXAMINED), rain.tail(_MAX_STEPS_EXAMINED)
    rooted = pd.Series(take_root(flow.to_numpy() - flow.min(), 2), flow.index)
    # The root of the change keeps the few great floods from outweighing all other rises.
    change = pd.Series(take_root(rooted.diff().to_numpy(), 2), flow.index)
    # The rain that explains a change must be known, or later rain would stand in for it.
    usable = change.rolling(2).count().eq(2) & rain.rolling(2).count().eq(2)
    step_count = int(usable.sum())
    if step_count < _MIN_STEPS or np.count_nonzero(rain[usable] > 0) < _MIN_WET_STEPS:
        return 0

    affordable_shifts = step_count // _STEPS_PER_SHIFT_TESTED
    max_shift = int(np.clip(affordable_shifts, _MIN_SHIFTS_TESTED, _MAX_SHIFT_STEPS))
    rain_column_count = 2 * max_shift + 1  # earlier steps, the same step, and later steps
    rain_anomalies = np.nan_to_num(_anomalies(rain.clip(lower=0) ** 0.75))
    rain_columns = sliding_window_view(np.pad(rain_anomalies, max_shift), rain_column_count)
    past_flow = [_anomalies(rooted).shift(1), _anomalies(change).shift(1)]
    design = np.column_stack([rain_columns, *past_flow, np.ones(len(flow))])[usable]
    slopes, standard_errors = _regress(design, _anomalies(change)[usable].to_numpy())

    later_rain = slice(max_shift + 1, rain_column_count)
    is_large = slopes[later_rain] >= min_share * slopes[:rain_column_count].max()
    is_significant = slopes[later_rain] > _MIN_T_OF_SLOPE * standard_errors[later_rain]
    shifts = np.flatnonzero(is_large & is_significant) + 1
    return int(shifts[-1]) if len(shifts) else 0


def _regress(design: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return least-squares slopes, and standard errors that allow for a few great floods (HC3)."""
    influence = design @ np.linalg.pinv(design.T @ design, hermitian=True)
    slopes = response @ influence
    leverage = np.minimum((influence * design).sum(axis=1), 0.99)
    left_out_errors = (response - design @ slopes) / (1 - leverage)
    return slopes, np.sqrt(left_out_errors**2 @ influence**2) + 1e-9 * np.abs(slopes).max()


@dataclass(frozen=True)
class Shift:
    """A shift in time at which weather forecasts match the observations better."""

    steps: int
    """Positive if the forecasts match later observations."""
    correlation: float
    unshifted_correlation: float


def better_shift(forecast: pd.Series, observed: pd.Series, is_rain: bool) -> Shift | None:
    """Return the shift at which forecasts clearly match the observations better, if any."""
    products = _products_by_shift(forecast, observed, is_rain)
    if products is None:
        return None
    correlations = products.mean()
    best = int(correlations.fillna(-1).idxmax())
    gains = (products[best] - products[0]).dropna().to_numpy()
    if best == 0 or len(gains) < _MIN_PAIRS:
        return None

    # Neighbouring steps are alike, so the standard error is that of sums over blocks of steps.
    block_starts = range(0, len(gains), round(len(gains) ** 0.33))
    block_sums = np.add.reduceat(gains - gains.mean(), block_starts)
    is_significant = gains.sum() > _MIN_T_OF_GAIN * np.sqrt((block_sums**2).sum())
    is_large = gains.mean() >= _MIN_GAIN * (1 - correlations[0])
    if is_significant and is_large and correlations[best] >= _MIN_CORRELATION:
        return Shift(best, min(float(correlations[best]), 1), float(correlations[0]))
    return None


def _products_by_shift(
    forecast: pd.Series, observed: pd.Series, is_rain: bool
) -> pd.DataFrame | None:
    """Return standardised forecasts times observations, with a column for each shift in steps.

    The mean of a column is the correlation at that shift. The result is None if there are too few
    pairs of values, or if either series is constant.
    """
    paired_steps = np.flatnonzero(forecast.notna() & observed.notna())
    if len(paired_steps) < _MIN_PAIRS:
        return None
    stop = int(paired_steps[-1]) + 1
    period = slice(max(0, stop - _MAX_STEPS_EXAMINED), stop)
    forecast, observed = forecast.iloc[period], observed.iloc[period]
    if is_rain:
        forecast, observed = forecast.clip(lower=0) ** 0.5, observed.clip(lower=0) ** 0.5
    forecast, observed = _anomalies(forecast), _anomalies(observed)
    if not (forecast.std() > 0 and observed.std() > 0):
        return None
    forecast, observed = forecast / forecast.std(), observed / observed.std()

    max_shift = min(_MAX_SHIFT_STEPS, len(paired_steps) // 4)
    shifts = range(-max_shift, max_shift + 1)
    padded = np.pad(observed.to_numpy(), max_shift, constant_values=np.nan)
    shifted_observations = sliding_window_view(padded, len(shifts))
    return pd.DataFrame(shifted_observations * forecast.to_numpy()[:, None], columns=shifts)


def _anomalies(series: pd.Series) -> pd.Series:
    """Remove the yearly and the daily cycle, which two series may share without any cause."""
    times = pd.DatetimeIndex(series.index)
    for cycle in (times.month, times.hour):
        series = series - series.groupby(np.asarray(cycle)).transform("mean")
    return series


def _latest_forecasts(weather: WeatherForecasts, name: str, times: pd.Index) -> pd.Series:
    """Return, for each of the record's steps, the last forecast that was made before it."""
    by_valid_step = pd.Series(weather.frame[name].to_numpy(), weather.valid)
    made_in_advance = by_valid_step[weather.valid > weather.origin]
    latest = made_in_advance.dropna().groupby(level=0).last()
    return latest.reindex(range(len(times))).set_axis(times)


def _first_river(frame: pd.DataFrame) -> str | None:
    """Return the name of the first column that holds a flow or a water level, if there is one."""
    return next((name for name in frame if _is_river(name, frame[name])), None)


def _is_river(name: str, series: pd.Series) -> bool:
    """Return whether a column holds a flow or a water level, by its name or else by its shape.

    Humidity and cloud do rise before rain. Unlike them, a river rises quickly and falls slowly.
    """
    if variable_kind(name) or is_level(name):
        return variable_kind(name) != "rain"
    change = series.diff()
    falls, rises = np.count_nonzero(change < 0), np.count_nonzero(change > 0)
    mostly_falls = rises > 0 and falls > 1.5 * rises
    is_smooth = change.std() < series.std()
    return bool(mostly_falls and is_smooth)


def _duration(steps: int, step: str) -> str:
    """Return a number of steps in words, such as "1 day" or "3 hours"."""
    unit = steps_name(step)
    if steps == 1:
        unit = unit.replace("steps", "step").removesuffix("s")
    return f"{steps} {unit}"
