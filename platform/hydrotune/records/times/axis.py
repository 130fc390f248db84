"""The one place where time stamps become positions on a record's time axis.

A record follows two conventions, whatever its file does:

- A daily, monthly or yearly value is labelled with the day, month or year that it covers.
- A sub-daily value is labelled with the moment at which it is known, which for a total or a mean
  is the end of its interval. All labels have one offset from UTC, so daylight saving leaves no gap.

`resolve_axis` gathers what the file says, and `days` applies the first convention for it.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading import Reading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.steps.regular import guess_step, is_subdaily, step_named, step_seconds
from hydrotune.records.tables.table import Table
from hydrotune.records.tables.timing import AT_END, AT_START, UNSTATED
from hydrotune.records.times import dates, days, intervals, zones
from hydrotune.records.times.clocks import plus_seconds
from hydrotune.records.times.columns import Times
from hydrotune.records.times.zones import Zone, offset_name

_HOUR = 3600
_WINDOWS_ZONE = re.compile(r"\((UTC|GMT)[-+]\d\d:\d\d\) \w")
"""A label such as '(UTC+01:00) Amsterdam, Berlin' gives the winter's offset all year."""


@dataclass(frozen=True)
class TimeAxis:
    clock: np.ndarray
    """The label of each row."""
    subdaily: bool
    utc_offset: float | None
    """The labels' seconds east of UTC, if that is known."""
    stamped_at_end: bool
    """Whether a sub-daily value is known to cover the step before its label."""
    declared_zone: str | None
    """The zone that the file declares for all its rows."""
    unclear_zone: str | None = None
    """What leaves a sub-daily record's zone in doubt. That matters only beside another file."""


def resolve_axis(
    times: Times, table: Table, options: ReadOptions, earlier: Reading, notes: list[str]
) -> TimeAxis:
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
    side = times.named_side or table.timing.described_side or intervals.side_in_text(table.preamble)
    if table.timing.usually_stamped_at_end:
        side = AT_END
    # A daily stamp that is called an end may be the last day itself, or the midnight after it.
    bounds = _bounds(step, times, table, options, side if is_subdaily(step) else UNSTATED)

    if not is_subdaily(step):
        labels, offset = days.label_periods(
            replace(times, clock=clock),
            table.timing,
            step=step,
            bounds=bounds,
            side=side,
            declared=declared,
            given=given,
            notes=notes,
        )
        return TimeAxis(labels, False, offset, False, declared_name)

    offsets = times.offsets
    if offsets is None:
        offsets = _offsets_of_plain_times(clock, declared, options, earlier, notes)
    elif np.isnan(offsets).any():
        raise InputError(
            f"{clock[np.isnan(offsets)][0]} has no time zone, and other rows do. Add it."
        )
    elif times.ambiguous_zone and given:
        eastern = zones.AMBIGUOUS[times.ambiguous_zone]
        if (zones.offsets_of_utc(clock, given[0]) == eastern).all():
            offsets = np.full(len(clock), float(eastern))
    offset = earlier.utc_offset
    if offsets is not None:
        utc = plus_seconds(clock, -offsets)
        if offset is None:
            shown_in = declared if times.counts_from_1970 else ()
            offset = _standard_offset(utc, offsets, given or shown_in)
        clock = utc + np.timedelta64(round(offset), "s")
        notes.append(f"times are {offset_name(offset)} throughout")
    _compare_with_training(offsets, times, options, earlier, notes)
    if bounds is not None and np.nan_to_num(bounds[:, 1]).any():
        clock = plus_seconds(clock, np.nan_to_num(bounds[:, 1]))
        notes.append("each value is placed at the end of the interval that it covers")
    at_end = bounds is not None or bool(times.closes_day.any()) or earlier.stamped_at_end
    unclear = None if given else _unclear_zone(times, table, declared)
    return TimeAxis(clock, True, offset, at_end, declared_name, unclear)


def _unclear_zone(times: Times, table: Table, declared: tuple[Zone, ...]) -> str | None:
    """Say what the file has on its zone that can be taken in more than one way."""
    if name := times.ambiguous_zone:
        western, eastern = zones.ABBREVIATIONS[name] * _HOUR, zones.AMBIGUOUS[name]
        return (
            f"has times in {name}, which is taken for {offset_name(western)} and may be "
            f"{offset_name(eastern)}"
        )
    if times.offsets is not None:
        return None
    if declared and table.timing.utc_by_default and zones.fixed_zone(0) not in declared:
        return f"is taken to be in {declared[-1]}, as it declares, though its units may mean UTC"
    statement = zones.zone_statement(table.preamble)
    if statement and not declared:
        return f"says '{statement}', which is not understood, so its times are taken as written"
    if statement and _WINDOWS_ZONE.search(statement):
        return f"says '{statement}', and is taken to keep that offset in summer too"
    return None


def _bounds(
    step: str, times: Times, table: Table, options: ReadOptions, side: int
) -> np.ndarray | None:
    """Return the seconds from each stamp to its interval's start and end; NaN where unknown.

    `side` is the end of the interval that the file names in words. It is used only if nothing else
    gives the interval.
    """
    timing, rows, length = table.timing, table.lines - 1, step_seconds(step)
    if options.stamped:
        stamped = np.full(len(rows), AT_END if options.stamped == "end" else AT_START)
    elif timing.bounds is not None:
        return _with_whole_steps(timing.bounds[rows], length)
    elif times.lengths is not None and (times.lengths >= 0).any():
        usual = np.median(times.lengths[times.lengths >= 0])
        lengths = np.where(times.lengths >= 0, times.lengths, usual)  # a row may lack its end
        if is_subdaily(step) and times.offsets is None:
            # Where the clocks change, a local interval seems an hour longer or shorter.
            lengths = np.where(np.abs(lengths - usual) == _HOUR, usual, lengths)
        return _with_whole_steps(np.column_stack([np.zeros(len(rows)), lengths]), length)
    elif timing.stamped is not None and (timing.stamped[rows] != UNSTATED).any():
        stamped = timing.stamped[rows]
    elif side != UNSTATED:
        stamped = np.full(len(rows), side)
    else:
        return None
    bounds = np.full((len(rows), 2), np.nan)
    bounds[stamped == AT_START] = (0, length)
    bounds[stamped == AT_END] = (-length, 0)
    return bounds


def _with_whole_steps(bounds: np.ndarray, length: float) -> np.ndarray:
    """Return the bounds with an interval such as 08:00 to 08:59 lasting until 09:00."""
    start, end = bounds.T
    lacks_last_tick = np.isin(length - (end - start), (1, 60)) & (end > start)
    return np.column_stack([start, np.where(lacks_last_tick, start + length, end)])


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
            ReadingWarning(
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
        return min(possible, key=lambda offsets: _irregularity(plus_seconds(clock, -offsets)))
    standard = zones.offsets_of_utc(clock, declared[-1]).min()
    notes.append(
        ReadingWarning(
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
    """Return the lowest offset in the record's period, in the wanted zone or else the rows' own.

    That is standard time, unless the whole record lies within daylight saving.
    """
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
    if earlier.joined and offsets is not None:
        return  # a joined file with a zone is moved to the first file's zone
    if earlier.lacks_zone and offsets is not None and not options.timezone:
        notes.append(
            ReadingWarning(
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
            ReadingWarning(
                f"it has no time zone, and is taken to be in {training}, as the training data "
                f"were. Confirm or change that with {remedy('timezone', training)}"
            )
        )
    elif offsets.min() != earlier.utc_offset and not times.counts_from_1970:
        notes.append(
            ReadingWarning(
                f"its times are in {offset_name(offsets.min())}, and were moved to the zone of "
                f"the training data. The forecasts' times are therefore in {training}"
            )
        )
