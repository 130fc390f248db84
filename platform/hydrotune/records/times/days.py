"""Labels each daily, monthly or yearly value with the day, month or year that it covers.

The date in a stamp is not always that day. Local midnight in Berlin may be written as 23:00 UTC of
the day before, and a day's total may be stamped at its end. Where the file says enough, the label
is corrected. Where it only suggests such a shift, the date stays and the user gets a warning.

A "stamp" is a time as the file writes it. An "offset" is in seconds east of UTC, and a `clock` is
an array of times without a zone.
"""

import numpy as np
import pandas as pd

from hydrotune.errors import join_names
from hydrotune.records.options import remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.steps.regular import step_seconds
from hydrotune.records.tables.timing import AT_END, Timing
from hydrotune.records.times import zones
from hydrotune.records.times.clocks import DAY_SECONDS, HOUR_SECONDS, plus_seconds
from hydrotune.records.times.written import Times
from hydrotune.records.times.zones import Zone, offset_name

_HALF_PERIOD_SECONDS = {"D": DAY_SECONDS // 2, "MS": 14 * DAY_SECONDS, "YS": 182 * DAY_SECONDS}
"""Half of the shortest day, month and year, by pandas' names for those frequencies."""


def label_periods(
    times: Times,
    timing: Timing,
    *,
    step: str,
    bounds: np.ndarray | None,
    side: int,
    declared_zones: tuple[Zone, ...],
    user_zones: tuple[Zone, ...],
    notes: list[str],
) -> tuple[np.ndarray, float | None]:
    """Return a time within each value's period, and the offset of the zone of its days if known.

    Args:
        times: The stamps as they are written.
        timing: What else the file says about them.
        step: The record's pandas frequency.
        bounds: The seconds from each stamp to its interval's start and end, if they are known.
        side: AT_START or AT_END, if the file's words say which of the two is stamped, or UNSTATED.
        declared_zones: The zone that the file declares, or () for none.
        user_zones: The zone in the option `timezone`, or () for none.
        notes: Receives what was done, and any warnings.
    """
    offsets = times.offsets
    has_local_offsets = offsets is not None and bool(np.nan_to_num(offsets).any())
    local_zones = user_zones
    if not user_zones and not has_local_offsets:
        local_zones = declared_zones
    may_be_utc = timing.utc_by_default or zones.fixed_zone(0) in declared_zones
    if offsets is None and may_be_utc and _is_midnight_east(times.clock, local_zones):
        offsets = np.zeros(len(times.clock))
    local, offset = _local_days(times.clock, offsets, local_zones)
    local = _without_daylight_saving(local)
    if bounds is None:
        is_utc = may_be_utc if offsets is None else not offsets.any()
        if is_utc and not user_zones:
            if not offset:
                _warn_if_late_in_utc(local, times.counts_from_1970, notes)
            elif offsets is not None:
                _warn_if_summer_midnight(local, offset, notes)
        if reason := _why_stamped_at_end(timing, times, side):
            _warn_if_stamped_at_end(local, times, reason, notes)
    labels = _period_labels(local, step, bounds=bounds, closes_day=times.closes_day, notes=notes)
    return labels, offset


def _local_days(
    clock: np.ndarray, offsets: np.ndarray | None, local_zones: tuple[Zone, ...]
) -> tuple[np.ndarray, float | None]:
    """Return daily or coarser stamps in local time, and the offset of the zone of their days.

    A stamp at midnight names its day as it is written. Any other that has an offset of its own,
    as seconds since 1970 do, is moved to the one of `local_zones` that puts most at midnight.
    """
    if offsets is not None and np.isnan(offsets).any():
        offsets = None
    if offsets is not None and local_zones and _time_of_day(clock).any():
        utc = plus_seconds(clock, -offsets)
        candidates = [zones.offsets_of_utc(utc, zone) for zone in local_zones]

        def count_off_midnight(zone_offsets: np.ndarray) -> int:
            return int(np.count_nonzero(_time_of_day(plus_seconds(utc, zone_offsets))))

        best = min(candidates, key=count_off_midnight)
        return plus_seconds(utc, best), float(best.min())
    if offsets is not None and offsets.any():  # many programs add Z to dates of any zone
        return clock, float(offsets.min())
    if local_zones:
        return clock, float(zones.offsets_of_utc(clock, local_zones[0]).min())
    return clock, None


def _is_midnight_east(clock: np.ndarray, local_zones: tuple[Zone, ...]) -> bool:
    """Return whether all stamps are after noon and, taken for UTC, midnight in one of the zones."""
    if not (_time_of_day(clock) > DAY_SECONDS / 2).all():
        return False
    for zone in local_zones:
        local = plus_seconds(clock, zones.offsets_of_utc(clock, zone))
        if not _time_of_day(local).any():
            return True
    return False


def _without_daylight_saving(clock: np.ndarray) -> np.ndarray:
    """Move 23:00 to midnight, if all the other stamps are at midnight.

    Midnight in summer time is 23:00 of the day before on a clock that keeps winter time.
    """
    seconds = _time_of_day(clock)
    is_early = seconds == DAY_SECONDS - HOUR_SECONDS
    if is_early.all() or not (is_early | (seconds == 0)).all():
        return clock
    moved = plus_seconds(clock, np.where(is_early, HOUR_SECONDS, 0))
    return moved if len(np.unique(moved)) == len(np.unique(clock)) else clock


def _warn_if_summer_midnight(clock: np.ndarray, offset: float, notes: list[str]) -> None:
    """Warn of stamps that the declared offset puts an hour before midnight."""
    if (_time_of_day(clock) == DAY_SECONDS - HOUR_SECONDS).all():
        notes.append(
            ReadingWarning(
                f"its values are stamped 23:00 in {offset_name(offset)}. If that is midnight in "
                "summer time, every date is a day early: give "
                f"{remedy('timezone', offset_name(offset + HOUR_SECONDS))}. If the dates are "
                f"right, give {remedy('timezone', offset_name(offset))}"
            )
        )


def _warn_if_late_in_utc(clock: np.ndarray, counts_from_1970: bool, notes: list[str]) -> None:
    """Warn of stamps late in the UTC day, which are often midnight further east."""
    seconds = _time_of_day(clock)
    # A written noon is a common stamp for a day. A count since 1970 may be New Zealand's midnight.
    is_late = (seconds >= 11 * HOUR_SECONDS) if counts_from_1970 else (seconds > DAY_SECONDS / 2)
    is_quarter_hour = seconds % 900 == 0  # as the offset of every zone is
    if (is_late & is_quarter_hour).all():
        notes.append(
            ReadingWarning(
                f"its values are stamped {pd.Timestamp(clock[0]):%H:%M} UTC, and are given the "
                "date in UTC. If that time is local midnight, every date is a day early: give "
                f"{remedy('timezone', offset_name(DAY_SECONDS - seconds.min()))}, or the place, "
                f"as in Europe/Berlin. If the dates are right, give {remedy('timezone', 'UTC')}"
            )
        )


def _why_stamped_at_end(timing: Timing, times: Times, side: int) -> str | None:
    """Return what suggests, without settling it, that daily stamps follow their intervals."""
    if timing.usually_stamped_at_end:
        names = join_names(timing.usually_stamped_at_end)
        return f"this kind of file usually stamps totals and means ({names}) at their end"
    if timing.lost_bounds:
        return f"the file lacks '{timing.lost_bounds}', which should say what each value covers"
    if side == AT_END and times.shows_time_of_day:
        return "the file calls its times the ends of their intervals"
    return None


def _warn_if_stamped_at_end(clock: np.ndarray, times: Times, reason: str, notes: list[str]) -> None:
    """Warn of stamps before noon, whose values would mostly belong to the day before."""
    if ((_time_of_day(clock) < DAY_SECONDS / 2) & ~times.closes_day).any():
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
    *,
    bounds: np.ndarray | None,
    closes_day: np.ndarray,
    notes: list[str],
) -> np.ndarray:
    """Return a time within the day, month or year that holds most of each value's interval."""
    shift = np.where(closes_day, -DAY_SECONDS, 0.0)
    unit = step.lstrip("0123456789")  # "7D" gives "D"
    if bounds is not None:
        end = bounds[:, 1]
        start = np.maximum(bounds[:, 0], end - step_seconds(step))
        inside = start + np.minimum(_HALF_PERIOD_SECONDS[unit], (end - start) / 2)
        shift = np.where(np.isnan(inside), shift, inside)
        notes.append("each value is dated by the interval that it covers")
    elif closes_day.any():
        notes.append("24:00 ends the date that is written, so each value belongs to that date")
    return plus_seconds(clock, shift)


def _time_of_day(clock: np.ndarray) -> np.ndarray:
    """Return the seconds since midnight."""
    return clock.astype("datetime64[s]").astype(np.int64) % DAY_SECONDS
