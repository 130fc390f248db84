"""Turns time stamps into labels on a record's time axis. All layouts go through this module.

A record follows two conventions, whatever its file does:

- A daily, monthly or yearly value is labelled with the day, month or year that it covers.
- A sub-daily value is labelled with the moment at which it is known, which for a total or a mean
  is the end of its interval. All labels have one offset from UTC, so daylight saving leaves no gap.

`resolve_axis` gathers what the file says, and the module `days` applies the first convention.
A "stamp" is a time as the file writes it, and its "side" says whether it is the start or the end of
the interval that its value covers. An "offset" is in seconds east of UTC, and a `clock` is an array
of times without a zone.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading import Reading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.steps.regular import guess_step, is_subdaily, parse_step, step_seconds
from hydrotune.records.tables.table import Table
from hydrotune.records.tables.timing import AT_END, AT_START, UNSTATED
from hydrotune.records.times import dates, days, intervals, zones
from hydrotune.records.times.clocks import HOUR_SECONDS, plus_seconds
from hydrotune.records.times.written import Times
from hydrotune.records.times.zones import Zone, offset_name

_WINDOWS_ZONE = re.compile(r"\((UTC|GMT)[-+]\d\d:\d\d\) \w")
"""Matches a Windows zone such as '(UTC+01:00) Amsterdam', which names only the winter's offset."""


@dataclass(frozen=True)
class TimeAxis:
    """The label of each row of a record, and what is known about the labels' zone and meaning."""

    clock: np.ndarray
    """The label of each row, as datetime64 without a zone."""
    subdaily: bool
    """Whether the time step is shorter than a day."""
    utc_offset: float | None
    """The labels' seconds east of UTC, if that is known."""
    stamped_at_end: bool
    """Whether a sub-daily value is known to cover the step before its label."""
    declared_zone: str | None
    """The zone that the file declares for all its rows."""
    unclear_zone: str | None = None
    """Why a sub-daily record's zone is uncertain. That matters only if files are joined."""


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
    if not options.date_order:
        repaired = dates.repair_swapped_days(times.clock)
        if repaired is not None:
            times = replace(times, clock=repaired)
            notes.append("day and month were exchanged on days 1 to 12, and have been put back")
    step = parse_step(options.step) if options.step else guess_step(times.clock)
    declared_zones = times.zones or table.timing.zones or zones.zones_in_preamble(table.preamble)
    user_zones = (zones.user_zone(options.timezone),) if options.timezone else ()
    side = _side_in_words(times, table)

    if not is_subdaily(step):
        # A daily stamp that is called an end may be the last day itself, or the midnight after it.
        # So words alone give no bounds here, and can only lead to a warning.
        labels, offset = days.label_periods(
            times,
            table.timing,
            step=step,
            bounds=_interval_bounds(times, table, options, step=step, side=UNSTATED),
            side=side,
            declared_zones=declared_zones,
            user_zones=user_zones,
            notes=notes,
        )
        return TimeAxis(
            clock=labels,
            subdaily=False,
            utc_offset=offset,
            stamped_at_end=False,
            declared_zone=_zone_names(declared_zones),
        )

    if times.offsets is None:
        offsets = _offsets_of_plain_times(
            times.clock, declared_zones, options=options, earlier=earlier, notes=notes
        )
    else:
        offsets = _checked_offsets(times, times.offsets, user_zones)
    labels = times.clock
    offset = earlier.utc_offset
    if offsets is not None:
        utc = plus_seconds(times.clock, -offsets)
        if offset is None:
            wanted_zones: tuple[Zone, ...] = user_zones
            if not user_zones and times.counts_from_1970:  # such counts are in UTC for any place
                wanted_zones = declared_zones
            offset = _standard_offset(utc, offsets, wanted_zones)
        labels = utc + np.timedelta64(round(offset), "s")
        notes.append(f"times are {offset_name(offset)} throughout")
    _warn_if_zone_differs_from_training(
        offsets, times, options=options, earlier=earlier, notes=notes
    )

    bounds = _interval_bounds(times, table, options, step=step, side=side)
    if bounds is not None:
        seconds_to_end = np.nan_to_num(bounds[:, 1])
        if seconds_to_end.any():
            labels = plus_seconds(labels, seconds_to_end)
            notes.append("each value is placed at the end of the interval that it covers")
    return TimeAxis(
        clock=labels,
        subdaily=True,
        utc_offset=offset,
        stamped_at_end=bounds is not None or bool(times.closes_day.any()) or earlier.stamped_at_end,
        declared_zone=_zone_names(declared_zones),
        unclear_zone=None if user_zones else _unclear_zone(times, table, declared_zones),
    )


def _zone_names(declared_zones: tuple[Zone, ...]) -> str | None:
    """Return the zones as one text, in the form in which a model stores them."""
    return " ".join(map(str, declared_zones)) or None


def _side_in_words(times: Times, table: Table) -> int:
    """Return the side of each interval that is stamped, as the file's kind or its words suggest."""
    if table.timing.usually_stamped_at_end:
        return AT_END
    for side in (times.named_side, table.timing.described_side):
        if side != UNSTATED:
            return side
    return intervals.side_in_text(table.preamble)


def _checked_offsets(times: Times, offsets: np.ndarray, user_zones: tuple[Zone, ...]) -> np.ndarray:
    """Return the offsets that the stamps carry, and raise an InputError if some have none.

    An ambiguous abbreviation takes its Asian meaning if the user's zone has that offset. CST is
    then China Standard Time, and not the American Central Standard Time.
    """
    if np.isnan(offsets).any():
        raise InputError(
            f"{times.clock[np.isnan(offsets)][0]} has no time zone, and other rows do. Add it."
        )
    if times.ambiguous_zone and user_zones:
        eastern = zones.AMBIGUOUS_OFFSETS[times.ambiguous_zone]
        if (zones.offsets_of_utc(times.clock, user_zones[0]) == eastern).all():
            return np.full(len(offsets), float(eastern))
    return offsets


def _unclear_zone(times: Times, table: Table, declared_zones: tuple[Zone, ...]) -> str | None:
    """Return what leaves the file's zone in doubt, as a phrase to follow the file's name."""
    if name := times.ambiguous_zone:
        western = zones.HOURS_BY_ABBREVIATION[name] * HOUR_SECONDS
        eastern = zones.AMBIGUOUS_OFFSETS[name]
        return (
            f"has times in {name}, which is taken for {offset_name(western)} and may be "
            f"{offset_name(eastern)}"
        )
    if times.offsets is not None:
        return None
    if declared_zones and table.timing.utc_by_default and zones.fixed_zone(0) not in declared_zones:
        zone = declared_zones[-1]
        return f"is taken to be in {zone}, as it declares, though its units may mean UTC"
    statement = zones.zone_statement(table.preamble)
    if statement and not declared_zones:
        return f"says '{statement}', which is not understood, so its times are taken as written"
    if statement and _WINDOWS_ZONE.search(statement):
        return f"says '{statement}', and is taken to keep that offset in summer too"
    return None


def _interval_bounds(
    times: Times, table: Table, options: ReadOptions, *, step: str, side: int
) -> np.ndarray | None:
    """Return two columns: the seconds from each stamp to its interval's start, and to its end.

    A row whose interval is unknown has NaN, and the result is None if all are unknown. The option
    `stamped` counts most, then the file's bounds, then a column of ends, and then the side that the
    format gives. `side` is what the file says in words, and is used only if there is nothing else.
    """
    timing = table.timing
    rows = table.lines - 1  # the positions in the arrays of `timing`
    step_length = step_seconds(step)
    if options.stamped:
        sides = np.full(len(rows), AT_END if options.stamped == "end" else AT_START)
    elif timing.bounds is not None:
        return _with_whole_steps(timing.bounds[rows], step_length)
    elif times.lengths is not None and (times.lengths >= 0).any():
        usual_length = np.median(times.lengths[times.lengths >= 0])
        # A row may lack its end.
        lengths = np.where(times.lengths >= 0, times.lengths, usual_length)
        if is_subdaily(step) and times.offsets is None:
            # Where the clocks change, a local interval seems an hour longer or shorter.
            lengths = np.where(
                np.abs(lengths - usual_length) == HOUR_SECONDS, usual_length, lengths
            )
        return _with_whole_steps(np.column_stack([np.zeros(len(rows)), lengths]), step_length)
    elif timing.stamped is not None and (timing.stamped[rows] != UNSTATED).any():
        sides = timing.stamped[rows]
    elif side != UNSTATED:
        sides = np.full(len(rows), side)
    else:
        return None
    bounds = np.full((len(rows), 2), np.nan)
    bounds[sides == AT_START] = (0, step_length)
    bounds[sides == AT_END] = (-step_length, 0)
    return bounds


def _with_whole_steps(bounds: np.ndarray, step_length: float) -> np.ndarray:
    """Return the bounds, with an interval such as 08:00 to 08:59 extended to 09:00."""
    start, end = bounds.T
    # The interval may be one second or one minute short of a step.
    lacks_last_tick = np.isin(step_length - (end - start), (1, 60)) & (end > start)
    return np.column_stack([start, np.where(lacks_last_tick, start + step_length, end)])


def _offsets_of_plain_times(
    clock: np.ndarray,
    declared_zones: tuple[Zone, ...],
    *,
    options: ReadOptions,
    earlier: Reading,
    notes: list[str],
) -> np.ndarray | None:
    """Return the offsets of stamps that have none, from the user's zone or else the file's."""
    # A zone that was given for the training data says nothing of a file that declares another.
    is_option_outdated = (
        bool(declared_zones)
        and options.timezone == earlier.options.get("timezone")
        and _zone_names(declared_zones) != earlier.declared_zone
    )
    if not options.timezone or is_option_outdated:
        return _declared_offsets(clock, declared_zones, notes) if declared_zones else None
    zone = zones.user_zone(options.timezone)
    offsets = zones.offsets_of_local(clock, zone)
    if np.isnan(offsets).any():
        standard = zones.offsets_of_utc(clock, zone).min()
        raise InputError(
            f"{pd.Timestamp(clock[np.isnan(offsets)][0])} does not exist in {options.timezone}, "
            "where the clocks went forward. If the record keeps standard time all year, give "
            f"{remedy('timezone', offset_name(standard))}."
        )
    if not declared_zones:
        return offsets
    differences = np.abs(offsets - _declared_offsets(clock, declared_zones, notes=[]))
    if differences.min() > HOUR_SECONDS:  # more than daylight saving can explain
        notes.append(
            ReadingWarning(
                f"it declares the time zone {declared_zones[-1]}, but its times are read as "
                f"{options.timezone}, as `timezone` says. If the file is right, drop that key"
            )
        )
    return offsets


def _declared_offsets(
    clock: np.ndarray, declared_zones: tuple[Zone, ...], notes: list[str]
) -> np.ndarray:
    """Return the offset of each stamp in the zone that the file declares.

    Of a fixed offset and a place, the one that spaces the times more evenly is taken. If the stamps
    include an hour that the place's clocks skipped, its standard time applies all year.
    """
    candidates = [zones.offsets_of_local(clock, zone) for zone in declared_zones]
    possible = [offsets for offsets in candidates if not np.isnan(offsets).any()]
    if possible:
        return min(possible, key=lambda offsets: _irregularity(plus_seconds(clock, -offsets)))
    standard = zones.offsets_of_utc(clock, declared_zones[-1]).min()
    notes.append(
        ReadingWarning(
            f"it declares the time zone {declared_zones[-1]}, but its times do not follow "
            f"daylight saving. They are read as {offset_name(standard)} all year. Confirm or "
            f"change that with {remedy('timezone', offset_name(standard))}"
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


def _warn_if_zone_differs_from_training(
    offsets: np.ndarray | None,
    times: Times,
    *,
    options: ReadOptions,
    earlier: Reading,
    notes: list[str],
) -> None:
    """Warn where new data for a model may not be in the time zone of its training data."""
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
            return  # a request to a served model is expected to be in the model's time zone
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
