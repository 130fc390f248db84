"""Labels each daily, monthly or yearly value with the day, month or year that it covers."""

import numpy as np
import pandas as pd

from hydrotune.errors import join_names
from hydrotune.records.options import remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.steps.regular import step_seconds
from hydrotune.records.tables.timing import AT_END, Timing
from hydrotune.records.times import zones
from hydrotune.records.times.clocks import plus_seconds
from hydrotune.records.times.columns import Times
from hydrotune.records.times.zones import Zone, offset_name

_HOUR, _DAY = 3600, 86_400
_HALF_OF_UNIT = {"D": _DAY // 2, "MS": 14 * _DAY, "YS": 182 * _DAY}


def label_periods(
    times: Times,
    timing: Timing,
    *,
    step: str,
    bounds: np.ndarray | None,
    side: int,
    declared: tuple[Zone, ...],
    given: tuple[Zone, ...],
    notes: list[str],
) -> tuple[np.ndarray, float | None]:
    """Return a time within each value's period, and the offset of the zone of its days if known.

    Args:
        times: The stamps as they are written.
        timing: What else the file says about them.
        step: The record's pandas frequency.
        bounds: The seconds from each stamp to its interval's start and end, if they are known.
        side: The end of the interval that the file names in words.
        declared: The zone that the file declares.
        given: The zone that the user gave.
        notes: Receives what was done, and any warnings.
    """
    offsets = times.offsets
    is_local = offsets is not None and bool(np.nan_to_num(offsets).any())
    local_zones = given or (() if is_local else declared)
    may_be_utc = timing.utc_by_default or zones.fixed_zone(0) in declared
    if offsets is None and may_be_utc and _is_midnight_east(times.clock, local_zones):
        offsets = np.zeros(len(times.clock))
    local, offset = _local_days(times.clock, offsets, local_zones)
    local = _without_daylight_saving(local)
    if bounds is None:
        is_utc = may_be_utc if offsets is None else not offsets.any()
        if is_utc and not given and not offset:
            _check_utc_days(local, times.counts_from_1970, notes)
        elif is_utc and not given and offset and offsets is not None:
            _check_summer_days(local, offset, notes)
        if reason := _why_stamped_at_end(timing, times, side):
            _check_unstated_intervals(local, times, reason, notes)
    return _period_labels(local, step, bounds, times.closes_day, notes), offset


def _local_days(
    clock: np.ndarray, offsets: np.ndarray | None, local_zones: tuple[Zone, ...]
) -> tuple[np.ndarray, float | None]:
    """Return daily or coarser stamps in local time, and the offset of the zone of their days.

    A stamp at midnight names its day as it is written. Any other that has an offset of its own,
    as seconds since 1970 do, is moved to the file's zone.
    """
    if offsets is not None and np.isnan(offsets).any():
        offsets = None
    if offsets is not None and local_zones and _time_of_day(clock).any():
        utc = plus_seconds(clock, -offsets)
        candidates = [zones.offsets_of_utc(utc, zone) for zone in local_zones]
        best = min(
            candidates, key=lambda own: np.count_nonzero(_time_of_day(plus_seconds(utc, own)))
        )
        return plus_seconds(utc, best), float(best.min())
    if offsets is not None and offsets.any():  # many programs add Z to dates of any zone
        return clock, float(offsets.min())
    if local_zones:
        return clock, float(zones.offsets_of_utc(clock, local_zones[0]).min())
    return clock, None


def _is_midnight_east(clock: np.ndarray, local_zones: tuple[Zone, ...]) -> bool:
    """Return whether stamps late in the day, taken for UTC, are all midnight in such a zone."""
    if not (_time_of_day(clock) > _DAY / 2).all():
        return False
    local = (plus_seconds(clock, zones.offsets_of_utc(clock, zone)) for zone in local_zones)
    return any(not _time_of_day(own).any() for own in local)


def _without_daylight_saving(clock: np.ndarray) -> np.ndarray:
    """Move 23:00 to midnight among stamps at midnight. It is summer's midnight in winter time."""
    seconds = _time_of_day(clock)
    is_early = seconds == _DAY - _HOUR
    if is_early.all() or not (is_early | (seconds == 0)).all():
        return clock
    moved = plus_seconds(clock, is_early * float(_HOUR))
    return moved if len(np.unique(moved)) == len(np.unique(clock)) else clock


def _check_summer_days(clock: np.ndarray, offset: float, notes: list[str]) -> None:
    """Warn of stamps that the declared offset puts an hour before midnight."""
    if (_time_of_day(clock) == _DAY - _HOUR).all():
        notes.append(
            ReadingWarning(
                f"its values are stamped 23:00 in {offset_name(offset)}. If that is midnight in "
                "summer time, every date is a day early: give "
                f"{remedy('timezone', offset_name(offset + _HOUR))}. If the dates are right, give "
                f"{remedy('timezone', offset_name(offset))}"
            )
        )


def _check_utc_days(clock: np.ndarray, counts_from_1970: bool, notes: list[str]) -> None:
    """Warn of stamps late in the UTC day, which are often midnight further east."""
    seconds = _time_of_day(clock)
    # A written noon is a common stamp for a day. A count since 1970 may be New Zealand's midnight.
    is_late = seconds >= 11 * _HOUR if counts_from_1970 else seconds > _DAY / 2
    if (is_late & (seconds % 900 == 0)).all():
        notes.append(
            ReadingWarning(
                f"its values are stamped {pd.Timestamp(clock[0]):%H:%M} UTC, and are given the "
                "date in UTC. If that time is local midnight, every date is a day early: give "
                f"{remedy('timezone', offset_name(_DAY - seconds.min()))}, or the place, as in "
                f"Europe/Berlin. If the dates are right, give {remedy('timezone', 'UTC')}"
            )
        )


def _why_stamped_at_end(timing: Timing, times: Times, side: int) -> str | None:
    """Say what suggests, without settling it, that daily stamps follow their intervals."""
    if timing.usually_stamped_at_end:
        names = join_names(timing.usually_stamped_at_end)
        return f"this kind of file usually stamps totals and means ({names}) at their end"
    if timing.lost_bounds:
        return f"the file lacks '{timing.lost_bounds}', which should say what each value covers"
    if side == AT_END and times.shows_time_of_day:
        return "the file calls its times the ends of their intervals"
    return None


def _check_unstated_intervals(
    clock: np.ndarray, times: Times, reason: str, notes: list[str]
) -> None:
    if ((_time_of_day(clock) < _DAY / 2) & ~times.closes_day).any():
        notes.append(
            ReadingWarning(
                f"its values are given the date that is written, but {reason}. If each covers "
                "the step before its stamp, every date is one step late: give "
                f"{remedy('stamped', 'end')}. If the dates are right, give "
                f"{remedy('stamped', 'start')}"
            )
        )


def _period_labels(
    clock: np.ndarray,
    step: str,
    bounds: np.ndarray | None,
    closes_day: np.ndarray,
    notes: list[str],
) -> np.ndarray:
    """Return a time within the day, month or year that holds most of each value's interval."""
    shift = np.where(closes_day, -_DAY, 0.0)
    unit = step.lstrip("0123456789")
    if bounds is not None:
        end = bounds[:, 1]
        start = np.maximum(bounds[:, 0], end - step_seconds(step))
        inside = start + np.minimum(_HALF_OF_UNIT[unit], (end - start) / 2)
        shift = np.where(np.isnan(inside), shift, inside)
        notes.append("each value is dated by the interval that it covers")
    elif closes_day.any():
        notes.append("24:00 ends the date that is written, so each value belongs to that date")
    return plus_seconds(clock, shift)


def _time_of_day(clock: np.ndarray) -> np.ndarray:
    return clock.astype("datetime64[s]").astype(np.int64) % _DAY
