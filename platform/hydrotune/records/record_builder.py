"""Makes a record from a table of cells: finds the times, parses the values, and lines them up."""

import re

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading import Reading
from hydrotune.records.record import Record
from hydrotune.records.steps.differencing import difference_running_totals
from hydrotune.records.steps.regular import ConflictingRows, regularise
from hydrotune.records.tables import cells, stations
from hydrotune.records.tables.table import Table
from hydrotune.records.tables.vocabulary import is_station_name
from hydrotune.records.times.axis import resolve_axis
from hydrotune.records.times.columns import read_times
from hydrotune.records.times.reports import routine_rows
from hydrotune.records.times.wide import wide_to_long
from hydrotune.records.times.written import Times
from hydrotune.records.values.declarations import declared_marks
from hydrotune.records.values.marks import clear_marks
from hydrotune.records.values.numbers import NumericColumn, read_values

_HOURLY_SPELLINGS = ("h", "hour", "1h", "1 hour")
_ROW_NUMBER_NAMES = ("id", "index", "no", "#")


def build_record(
    table: Table,
    options: ReadOptions,
    earlier: Reading,
    source: str,
    *,
    with_row_times: bool = False,
) -> Record:
    """Return the record that a table holds.

    Args:
        table: The cells of a file.
        options: What the user has said about the file.
        earlier: How a longer file from the same provider was read, or an empty `Reading`.
        source: What messages call the file.
        with_row_times: Whether to fill in the record's `row_times`.
    """
    if table.cells.empty:
        raise InputError("it has no rows. Give a record with a time and values in each row.")
    user_options = options.model_dump(include=set(ReadOptions.model_fields), exclude_defaults=True)

    # Bring the table to one station, with one row for each time.
    table = stations.select_rows(table, options.select)
    table = wide_to_long(table, options)
    if options.spread not in (None, "none"):  # `wide_to_long` has replaced the time columns
        options = options.model_copy(update={"time": []})
    times = read_times(table, options, earlier.date_order)
    notes = [*table.notes, *times.notes]
    value_names = [name for name in table.cells if name not in (*times.columns, *table.labels)]
    _check_untimed_rows(table, times, value_names, notes)
    is_used = _rows_to_use(table, times, options, notes)
    table = table.rows(is_used)
    times = times.rows(is_used)

    columns = _read_measurements(table, value_names, times, options=options, earlier=earlier)
    frame = pd.DataFrame({name: column.values for name, column in columns.items()}, copy=False)
    has_value = frame.notna().any(axis=1).to_numpy()
    if not has_value.any():
        raise _no_numbers_error(table, columns)

    # Empty rows help to show the time step, so those at the ends are cut off only afterwards.
    axis = resolve_axis(times, table, options, earlier, notes)
    inside = _from_first_to_last_value(axis.clock, has_value)
    try:
        frame, step = regularise(
            frame[inside],
            axis.clock[inside],
            table.lines[inside],
            step=options.step,
            notes=notes,
            keeps_last=options.repeated == "last",
        )
    except ConflictingRows as conflict:
        text_columns_first = sorted(value_names, key=lambda name: name in columns)
        explanation = stations.explain_repeated_times(table, axis.clock, text_columns_first)
        raise explanation or conflict from None

    reading = Reading(
        delimiter=table.delimiter,
        date_order=times.date_order,
        options=user_options,
        columns={name: column.reading() for name, column in columns.items() if column.has_values},
        utc_offset=axis.utc_offset if axis.subdaily else None,
        lacks_zone=axis.subdaily and axis.utc_offset is None,
        declared_zone=axis.declared_zone if options.timezone else None,
        stamped_at_end=axis.stamped_at_end,
    )
    record = Record(
        frame=frame,
        step=step,
        source=source,
        notes=tuple(notes),
        column_notes={name: tuple(column.notes) for name, column in columns.items()},
        problems={name: column.problem for name, column in columns.items() if column.problem},
        utc_offset=axis.utc_offset,
        units={name: unit for name, unit in table.units.items() if name in columns},
        last_row=_last_empty_row(axis.clock, has_value, axis.subdaily),
        readings=(reading,),
        unclear_zone=axis.unclear_zone,
        stamped_at_end=axis.stamped_at_end,
        row_times=axis.clock if with_row_times else None,
    )
    return difference_running_totals(record, options.cumulative, earlier, table.running_totals)


def _check_untimed_rows(
    table: Table, times: Times, value_names: list[str], notes: list[str]
) -> None:
    """Refuse a row that has data and no valid time, and add a note on the other untimed rows.

    A footer, a repeated header or a 30 February without values may be skipped. Data may not.
    """
    is_timed = ~np.isnat(times.clock)
    if is_timed.all() or not value_names:
        return
    has_timed_rows = is_timed.any()
    last_timed_line = table.lines[is_timed].max(initial=0)
    untimed = table.rows(~is_timed)
    time_rows = zip(*(untimed.text(name) for name in times.columns), strict=True)
    value_rows = zip(*(untimed.text(name) for name in value_names), strict=True)

    skipped_lines = []
    yearly_lines = []
    for line, time_cells, value_cells in zip(untimed.lines, time_rows, value_rows, strict=True):
        time_text = " ".join(time_cells).strip()
        if has_timed_rows and re.fullmatch(r"\d{4}\D?13", time_text):
            yearly_lines.append(line)  # month 13, as in 199913, stands for the whole year
            continue
        # A cell such as -99 or -9999 stands for a missing value, and so is not data.
        has_data = any(cells.is_number(cell) and not cell.startswith("-99") for cell in value_cells)
        is_stamp = cells.is_stamp(time_text)
        meant_as_time = is_stamp or not time_text or re.match(r"\W?\d", time_text)
        is_footer = (
            line > last_timed_line > 0
            and not is_stamp
            and not all(map(cells.is_number, time_cells))
        )
        if not has_timed_rows or (has_data and meant_as_time and not is_footer):
            raise InputError(
                f"line {line}: '{time_text[:60]}' in {join_names(times.columns)} is not a date or "
                f"time. Mend it, or give {remedy('date_order', 'dmy')} or "
                f"{remedy('date_format', '%d/%m/%Y')}."
            )
        if time_text or has_data:
            skipped_lines.append(line)

    if yearly_lines:
        notes.append(
            f"{len(yearly_lines):,} rows of month 13, which stands for the whole year, left out"
        )
    if skipped_lines:
        notes.append(
            f"{len(skipped_lines):,} rows without a valid time skipped, "
            f"from line {skipped_lines[0]}"
        )


def _rows_to_use(table: Table, times: Times, options: ReadOptions, notes: list[str]) -> np.ndarray:
    """Return a mask of the rows that belong in the record. Refuse rows of several stations.

    Rows without a time are left out, and so are extra reports between a station's hourly ones.
    """
    is_used = ~np.isnat(times.clock)
    stations.refuse_several_stations(table.rows(is_used), times.columns[0], options.select)
    if not options.step or options.step.strip().lower() in _HOURLY_SPELLINGS:
        is_used[is_used] = routine_rows(times.clock[is_used], notes)
    return is_used


def _read_measurements(
    table: Table, names: list[str], times: Times, *, options: ReadOptions, earlier: Reading
) -> dict[str, NumericColumn]:
    """Return the named columns that hold measurements, with codes such as -999 replaced."""
    declared = declared_marks(table.preamble, names)
    measurements = {}
    for name, column in read_values(table, names, options, earlier).items():
        if _is_no_measurement(table, name, column.values, time_column=times.columns[0]):
            continue
        clear_marks(
            column,
            name,
            options,
            declared=declared[name],
            earlier=earlier.column(name),
            times=times.clock,
        )
        measurements[name] = column
    return measurements


def _is_no_measurement(table: Table, name: str, values: np.ndarray, time_column: str) -> bool:
    """Return whether a numeric column is a station's number, a count of the rows, or padding."""
    names = list(table.cells.columns)
    position = names.index(name)
    is_unnamed = name == f"column {position + 1}" or name.lower() in _ROW_NUMBER_NAMES
    if is_unnamed and np.isnan(values).all():
        return True
    is_constant = bool(len(values) > 1 and (values == values[0]).all())
    if is_unnamed and position < names.index(time_column):
        counts_rows = (values % 1 == 0).all() and len(np.unique(values)) > 0.9 * len(values)
        return is_constant or bool(counts_rows)
    return is_constant and is_station_name(name)


def _no_numbers_error(table: Table, columns: dict[str, NumericColumn]) -> InputError:
    for column in columns.values():
        if column.problem:
            return InputError(column.problem)
    return InputError(
        f"no column holds numbers; it has {join_names(table.cells)}. "
        f"Check {remedy('delimiter', '...')}."
    )


def _from_first_to_last_value(times: np.ndarray, has_value: np.ndarray) -> np.ndarray | slice:
    """Return an index of the rows whose times lie between the first value's and the last's."""
    if has_value.all():
        return slice(None)  # unlike a mask, this does not copy the rows
    return (times >= times[has_value].min()) & (times <= times[has_value].max())


def _last_empty_row(
    times: np.ndarray, has_value: np.ndarray, subdaily: bool
) -> pd.Timestamp | None:
    """Return the time of the file's last row, if that row comes after the last value."""
    if not times.max() > times[has_value].max():
        return None
    last = pd.Timestamp(times.max())
    return last if subdaily else last.normalize()
