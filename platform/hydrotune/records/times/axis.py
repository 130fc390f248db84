"""The one place where time stamps become positions on a record's time axis.

A record follows two conventions, whatever its file does:

- A daily, monthly or yearly value is labelled with the day, month or year that it covers.
- A sub-daily value is labelled with the moment at which it is known, which for a total or a mean
  is the end of its interval. All labels have one offset from UTC, so daylight saving leaves no gap.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, listing
from hydrotune.records.doubts import Doubt
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading import Reading
from hydrotune.records.steps.regular import guess_step, is_subdaily, step_named
from hydrotune.records.tables.table import Table
from hydrotune.records.tables.timing import AT_END, AT_START, UNSTATED
from hydrotune.records.times import dates, zones
from hydrotune.records.times.columns import Times
from hydrotune.records.times.zones import Zone, offset_name

_HOUR, _DAY = 3600, 86_400
_HALF_OF_UNIT = {"D": _DAY // 2, "MS": 14 * _DAY, "YS": 182 * _DAY}


@dataclass(frozen=True)
class Axis:
    clock: np.ndarray
    """The label of each row."""
    subdaily: bool
    utc_offset: float | None
    """The labels' seconds east of UTC, if that is known."""
    stamped_at_end: bool
    """Whether a sub-daily value is known to cover the step before its label."""
    declared_zone: str | None
    """The zone that the file declares for all its rows."""


def resolve_axis(
    times: Times, table: Table, options: ReadOptions, earlier: Reading, notes: list[str]
) -> Axis:
    """Label each row, using all that the file and the user say about its time.

    Args:
        times: The stamps as they are written, one for each row of `table`.
        table: The rows, with what the file declares about zones and intervals.
        options: The user's `timezone`, `stamped` and `step`.
        earlier: How the training data were read, if these rows are new data for a model.
        notes: Receives what was done, and any warnings.
    """
    clock = times.clock
    if not options.date_order and (repaired := dates.unswapped(clock)) is not None:
        clock = repaired
        notes.append("day and month were exchanged on days 1 to 12, and have been put back")
    step = step_named(options.step) if options.step else guess_step(clock)
    declared = times.zones or table.timing.zones or zones.zones_in_preamble(table.preamble)
    given = (zones.user_zone(options.timezone),) if options.timezone else ()
    declared_name = " ".join(map(str, declared)) or None
    bounds = _bounds(step, table, options)

    if not is_subdaily(step):
        is_local = times.offsets is not None and bool(np.nan_to_num(times.offsets).any())
        local_zones = given or (() if is_local else declared)
        local, offset = _local_days(clock, times, local_zones)
        if bounds is None and not local_zones:
            _check_utc_days(clock, times, notes)
        labels = _period_labels(local, step, bounds, times.closes_day, notes)
        if bounds is None and (names := table.timing.usually_stamped_at_end):
            _check_unstated_intervals(local, times, names, notes)
        return Axis(labels, False, offset, False, declared_name)

    offsets = times.offsets
    if offsets is None:
        offsets = _offsets_of_plain_times(clock, declared, options, earlier, notes)
    elif np.isnan(offsets).any():
        raise InputError(
            f"{clock[np.isnan(offsets)][0]} has no time zone, and other rows do. Add it."
        )
    offset = earlier.utc_offset
    if offsets is not None:
        utc = _plus(clock, -offsets)
        if offset is None:
            shown_in = declared if times.counts_from_1970 else ()
            offset = _standard_offset(utc, offsets, given or shown_in)
        clock = utc + np.timedelta64(round(offset), "s")
        notes.append(f"times are {offset_name(offset)} throughout")
    _compare_with_training(offsets, times, options, earlier, notes)
    if bounds is not None and np.nan_to_num(bounds[:, 1]).any():
        clock = _plus(clock, np.nan_to_num(bounds[:, 1]))
        notes.append("each value is placed at the end of the interval that it covers")
    at_end = bounds is not None or bool(times.closes_day.any()) or earlier.stamped_at_end
    return Axis(clock, True, offset, at_end, declared_name)


def _bounds(step: str, table: Table, options: ReadOptions) -> np.ndarray | None:
    """Return the seconds from each stamp to its interval's start and end; NaN where unknown."""
    timing, rows = table.timing, table.lines - 1
    if options.stamped:
        stamped = np.full(len(rows), AT_END if options.stamped == "end" else AT_START)
    elif timing.bounds is not None:
        return timing.bounds[rows]
    elif timing.stamped is not None and (timing.stamped[rows] != UNSTATED).any():
        stamped = timing.stamped[rows]
    else:
        return None
    length = _step_seconds(step)
    bounds = np.full((len(rows), 2), np.nan)
    bounds[stamped == AT_START] = (0, length)
    bounds[stamped == AT_END] = (-length, 0)
    return bounds


def _step_seconds(step: str) -> float:
    """Return the length of a step, which for months and years is their mean length."""
    offset = pd.tseries.frequencies.to_offset(step)
    if step.endswith(("MS", "YS")):
        return offset.n * 365.25 * _DAY / (12 if step.endswith("MS") else 1)
    return offset.n * _DAY if step.endswith("D") else pd.Timedelta(offset).total_seconds()


def _local_days(
    clock: np.ndarray, times: Times, local_zones: tuple[Zone, ...]
) -> tuple[np.ndarray, float | None]:
    """Return daily or coarser stamps in local time, and the offset of the zone of their days.

    A stamp at midnight names its day as it is written. Any other that has an offset of its own,
    as seconds since 1970 do, is moved to the file's zone.
    """
    offsets = times.offsets
    if offsets is not None and np.isnan(offsets).any():
        offsets = None
    if offsets is not None and local_zones and _time_of_day(clock).any():
        utc = _plus(clock, -offsets)
        candidates = [zones.offsets_of_utc(utc, zone) for zone in local_zones]
        best = min(candidates, key=lambda own: np.count_nonzero(_time_of_day(_plus(utc, own))))
        return _plus(utc, best), float(best.min())
    if offsets is not None and offsets.any():  # many programs add Z to dates of any zone
        return clock, float(offsets.min())
    if local_zones:
        return clock, float(zones.offsets_of_utc(clock, local_zones[0]).min())
    return clock, None


def _check_utc_days(clock: np.ndarray, times: Times, notes: list[str]) -> None:
    """Warn of stamps late in the UTC day, which are often midnight further east."""
    if times.offsets is None or times.offsets.any():
        return
    seconds = _time_of_day(clock)
    if ((seconds > _DAY / 2) & (seconds % 900 == 0)).all():
        notes.append(
            Doubt(
                f"its values are stamped {pd.Timestamp(clock[0]):%H:%M} UTC, and are given the "
                "date in UTC. If that time is local midnight, every date is a day early: give "
                f"{remedy('timezone', offset_name(_DAY - seconds.min()))}, or the place, as in "
                f"Europe/Berlin. If the dates are right, give {remedy('timezone', 'UTC')}"
            )
        )


def _check_unstated_intervals(
    clock: np.ndarray, times: Times, names: tuple[str, ...], notes: list[str]
) -> None:
    if ((_time_of_day(clock) < _DAY / 2) & ~times.closes_day).any():
        notes.append(
            Doubt(
                f"the totals or means in {listing(names)} are given the date that is written. "
                "This kind of file usually stamps them at the end of their interval, and then "
                f"every date is one step late. Say which with {remedy('stamped', 'end')} or "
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
        start = np.maximum(bounds[:, 0], end - _step_seconds(step))
        inside = start + np.minimum(_HALF_OF_UNIT[unit], (end - start) / 2)
        shift = np.where(np.isnan(inside), shift, inside)
        notes.append("each value is dated by the interval that it covers")
    elif closes_day.any():
        notes.append("24:00 ends the date that is written, so each value belongs to that date")
    return _plus(clock, shift)


def _offsets_of_plain_times(
    clock: np.ndarray,
    declared: tuple[Zone, ...],
    options: ReadOptions,
    earlier: Reading,
    notes: list[str],
) -> np.ndarray | None:
    """Return the offsets of stamps that have none, from the user's zone or else the file's."""
    # A zone that was given for the training data says nothing of a file that declares another.
    outdated = (
        bool(declared)
        and options.timezone == earlier.options.get("timezone")
        and " ".join(map(str, declared)) != earlier.declared_zone
    )
    if not options.timezone or outdated:
        return _declared_offsets(clock, declared, notes) if declared else None
    zone = zones.user_zone(options.timezone)
    offsets = zones.offsets_of_local(clock, zone)
    if np.isnan(offsets).any():
        standard = zones.offsets_of_utc(clock, zone).min()
        raise InputError(
            f"{pd.Timestamp(clock[np.isnan(offsets)][0])} does not exist in {options.timezone}, "
            "where the clocks went forward. If the record keeps standard time all year, give "
            f"{remedy('timezone', offset_name(standard))}."
        )
    if declared and np.abs(offsets - _declared_offsets(clock, declared, [])).min() > _HOUR:
        notes.append(
            Doubt(
                f"it declares the time zone {declared[-1]}, but its times are read as "
                f"{options.timezone}, as `timezone` says. If the file is right, drop that key"
            )
        )
    return offsets


def _declared_offsets(
    clock: np.ndarray, declared: tuple[Zone, ...], notes: list[str]
) -> np.ndarray:
    """Return the offsets in the declared zone. The stamps show whether daylight saving applies."""
    candidates = [zones.offsets_of_local(clock, zone) for zone in declared]
    possible = [offsets for offsets in candidates if not np.isnan(offsets).any()]
    if possible:
        return min(possible, key=lambda offsets: _irregularity(_plus(clock, -offsets)))
    standard = zones.offsets_of_utc(clock, declared[-1]).min()
    notes.append(
        Doubt(
            f"it declares the time zone {declared[-1]}, but its times do not follow daylight "
            f"saving. They are read as {offset_name(standard)} all year. Confirm or change that "
            f"with {remedy('timezone', offset_name(standard))}"
        )
    )
    return np.full(len(clock), standard)


def _irregularity(instants: np.ndarray) -> int:
    """Count the changes in the spacing of the instants."""
    return int(np.count_nonzero(np.diff(np.sort(instants).astype(np.int64), n=2)))


def _standard_offset(utc: np.ndarray, offsets: np.ndarray, wanted: tuple[Zone, ...]) -> float:
    """Return the offset without daylight saving: that of the wanted zone, or else the rows' own."""
    if wanted:
        offsets = zones.offsets_of_utc(utc, wanted[0])
    return float(offsets.min())


def _compare_with_training(
    offsets: np.ndarray | None,
    times: Times,
    options: ReadOptions,
    earlier: Reading,
    notes: list[str],
) -> None:
    """Warn where new data for a model are not written on the clock of its training data."""
    if earlier.lacks_zone and offsets is not None and not options.timezone:
        notes.append(
            Doubt(
                f"its times are in {offset_name(offsets.min())}, and the training data had no "
                "time zone, so they are taken as written. If the training data were in another "
                "zone, give the new data in that zone"
            )
        )
    if earlier.utc_offset is None:
        return
    training = offset_name(earlier.utc_offset)
    if offsets is None:
        if earlier.served:
            return
        notes.append(
            Doubt(
                f"it has no time zone, and is taken to be in {training}, as the training data "
                f"were. Confirm or change that with {remedy('timezone', training)}"
            )
        )
    elif offsets.min() != earlier.utc_offset and not times.counts_from_1970:
        notes.append(
            Doubt(
                f"its times are in {offset_name(offsets.min())}, and were moved to the zone of "
                f"the training data. The forecasts' times are therefore in {training}"
            )
        )


def _time_of_day(clock: np.ndarray) -> np.ndarray:
    return clock.astype("datetime64[s]").astype(np.int64) % _DAY


def _plus(clock: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    return clock + np.round(seconds).astype("timedelta64[s]")
