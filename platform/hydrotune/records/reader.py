"""Reads a record: unpack, decode, find the table, find the time, parse the values, regularise."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, join_names, prefixing_errors, unknown_name
from hydrotune.records.input_file import InputFile
from hydrotune.records.layouts import LAYOUTS
from hydrotune.records.layouts.parquet import table_of_frame
from hydrotune.records.layouts.text import read_text
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading import Reading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record
from hydrotune.records.steps.differencing import with_amounts
from hydrotune.records.steps.regular import Conflict, regularise
from hydrotune.records.tables import cells, stations
from hydrotune.records.tables.table import Table, folded
from hydrotune.records.tables.vocabulary import names_station
from hydrotune.records.times.axis import resolve_axis
from hydrotune.records.times.columns import Times, read_times
from hydrotune.records.times.reports import routine_rows
from hydrotune.records.times.wide import lengthen
from hydrotune.records.unpacking.containers import unpack
from hydrotune.records.unpacking.decoding import decode
from hydrotune.records.values.declarations import declared_marks
from hydrotune.records.values.marks import clear_marks
from hydrotune.records.values.numbers import read_values

_TEXT = "text"
_FOR_ANY_FORM = {"missing", "trace", "keep", "negative", "timezone", "stamped"}


def read_record(
    source: str | Path | pd.DataFrame | InputFile,
    options: ReadOptions | None = None,
    earlier: Reading | None = None,
) -> Record:
    """`earlier` is how a longer file from the same source was read."""
    options, held = options or ReadOptions(), InputFile.of(source)
    with prefixing_errors(held.label):
        return _understand(table_of(held, options), options, earlier or Reading(), held.label)


def read_stations(held: InputFile, options: ReadOptions, column: str) -> dict[str, InputFile]:
    """A long file's rows, by what `column` calls their station."""
    with prefixing_errors(held.label):
        table = stations.select_rows(table_of(held, options), options.select)
        parts = stations.split(table, table.named(column))
    return {name: InputFile(f"{held.label} ({name})", rows) for name, rows in parts.items()}


def station_column(held: InputFile, options: ReadOptions, named: str | None) -> str | None:
    """The column `named` if the file has it, or else one that is known for naming stations."""
    with prefixing_errors(held.label):
        names = list(table_of(held, options).cells)
    found = [name for name in names if named and folded(name) == folded(named)]
    return next(iter(found or filter(names_station, names)), None)


def read_again(
    source: str | Path | pd.DataFrame | InputFile, options: ReadOptions, earlier: Reading
) -> Record:
    """Read with the options that an earlier file was given, as far as this one has the same form.

    A DataFrame that comes without a `InputFile` is the table of a served model.
    """
    if isinstance(source, pd.DataFrame):
        earlier = earlier.for_served_table()
    given = options.model_dump(include=set(ReadOptions.model_fields), exclude_unset=True)
    # Each column's own reading says whether it is a running total, whichever file it is in now.
    inherited = {key: value for key, value in earlier.options.items() if key != "cumulative"}
    lasting = {key: value for key, value in inherited.items() if key in _FOR_ANY_FORM}
    failure, source = None, InputFile.of(source)
    if lasting != inherited:
        try:
            record = read_record(source, ReadOptions(**inherited | given), earlier)
            if any(map(earlier.column, record.frame)):
                return record
        except InputError as error:
            failure = error
    try:
        record = read_record(source, ReadOptions(**lasting | given), earlier)
    except InputError as error:
        raise failure if failure and ": line " in str(failure) else error from None
    if failure and "select" in earlier.options and ": select: " in str(failure):
        doubt = ReadingWarning(
            f"it may be of another station ({str(failure).partition(': select: ')[2]})"
        )
        return replace(record, notes=(*record.notes, doubt))
    return record


def table_of(held: InputFile, options: ReadOptions) -> Table:
    if isinstance(held.content, Table):
        return replace(held.content, notes=[*held.content.notes])
    if isinstance(held.content, pd.DataFrame):
        return table_of_frame(held.content)
    table = _read_table(unpack(held.content), options)
    table.notes[:0] = [held.credit] if held.credit else []
    return table


def _read_table(content: bytes, options: ReadOptions) -> Table:
    layout = options.layout or next((n for n, m in LAYOUTS.items() if m.recognises(content)), _TEXT)
    if layout in LAYOUTS:
        return LAYOUTS[layout].read(content, options)
    if layout != _TEXT:
        raise InputError(unknown_name("layout", layout, [_TEXT, *LAYOUTS]))
    text, encoding = decode(content, options.encoding)
    del content
    table = read_text(text, options)
    table.notes.insert(0, encoding)
    return table


def _understand(table: Table, options: ReadOptions, earlier: Reading, label: str) -> Record:
    if table.cells.empty:
        raise InputError("it has no rows. Give a record with a time and values in each row.")
    given = options.model_dump(include=set(ReadOptions.model_fields), exclude_defaults=True)
    table = stations.select_rows(table, options.select)
    table = lengthen(table, options)
    if options.spread not in (None, "none"):
        options = options.model_copy(update={"time": []})
    times = read_times(table, options, earlier.date_order)
    notes = [*table.notes, *times.notes]
    timed = ~np.isnat(times.clock)
    names = [name for name in table.cells if name not in (*times.columns, *table.labels)]
    _account_for_untimed(table, times, names, notes)
    stations.refuse_several(table.rows(timed), times.columns[0], options.select)
    if not options.step or options.step.strip().lower() in ("h", "hour", "1h", "1 hour"):
        timed[timed] = routine_rows(times.clock[timed], notes)
    table = table.rows(timed)

    stamps = times.rows(timed)
    columns = read_values(table, names, options, earlier)
    declared = declared_marks(table.preamble, names)
    for name, column in list(columns.items()):
        if _is_label(table, name, column.values, times):
            del columns[name]
        else:
            clear_marks(column, name, options, declared[name], earlier.column(name), stamps.clock)
    frame = pd.DataFrame({name: column.values for name, column in columns.items()}, copy=False)
    filled = frame.notna().any(axis=1).to_numpy()
    if not filled.any():
        problems = [column.problem for column in columns.values() if column.problem]
        raise InputError(
            problems[0]
            if problems
            else f"no column holds numbers; it has {join_names(table.cells)}. "
            f"Check {remedy('delimiter', '...')}."
        )
    axis = resolve_axis(stamps, table, options, earlier, notes)
    clock = axis.clock
    # Empty rows still show the time step, but a run of them at an end is no part of the record.
    inside = (
        slice(None)
        if filled.all()
        else (clock >= clock[filled].min()) & (clock <= clock[filled].max())
    )
    try:
        frame, step = regularise(
            frame[inside], clock[inside], table.lines[inside], options.step, notes
        )
    except Conflict as conflict:
        labels = sorted(names, key=lambda name: name in columns)
        raise stations.telling_column(table, clock, labels) or conflict from None
    settled = {n: c.reading() for n, c in columns.items() if not np.isnan(c.values).all()}
    reading = Reading(
        delimiter=table.delimiter,
        date_order=times.date_order,
        options=given,
        columns=settled,
        utc_offset=axis.utc_offset if axis.subdaily else None,
        lacks_zone=axis.subdaily and axis.utc_offset is None,
        declared_zone=axis.declared_zone if options.timezone else None,
        stamped_at_end=axis.stamped_at_end,
    )
    record = Record(
        frame=frame,
        step=step,
        source=label,
        notes=tuple(notes),
        column_notes={name: tuple(column.notes) for name, column in columns.items()},
        problems={name: column.problem for name, column in columns.items() if column.problem},
        utc_offset=axis.utc_offset,
        units={name: unit for name, unit in table.units.items() if name in columns},
        last_row=_last_empty_row(clock, filled, axis.subdaily),
        readings=(reading,),
        unclear_zone=axis.unclear_zone,
        stamped_at_end=axis.stamped_at_end,
    )
    return with_amounts(record, options.cumulative, earlier, table.running_totals)


def _last_empty_row(clock: np.ndarray, filled: np.ndarray, subdaily: bool) -> pd.Timestamp | None:
    """Return the time of the file's last row, if it comes after the last value."""
    if not clock.max() > clock[filled].max():
        return None
    last = pd.Timestamp(clock.max())
    return last if subdaily else last.normalize()


def _account_for_untimed(table: Table, times: Times, names: list[str], notes: list[str]) -> None:
    """A row without a time may be a footer, a repeated header or a 30 February, but not data."""
    timed = ~np.isnat(times.clock)
    if timed.all():
        return
    untimed, last = table.rows(~timed), table.lines[timed].max(initial=0)
    written = zip(*(untimed.text(name) for name in times.columns), strict=True)
    values = zip(*(untimed.text(name) for name in names), strict=True) if names else ()
    skipped, yearly = [], []
    for line, time, row in zip(untimed.lines, written, values, strict=False):
        text = " ".join(time).strip()
        numbers = [cell for cell in row if cells.is_number(cell) and not re.match(r"-99", cell)]
        dated = bool(re.match(r"\W?\d", text)) or cells.is_stamp(text)
        footer = (
            line > last > 0 and not cells.is_stamp(text) and not all(map(cells.is_number, time))
        )
        if timed.any() and re.fullmatch(r"\d{4}\D?13", text):
            yearly.append(line)
            continue
        if not timed.any() or (numbers and not footer and (dated or not text)):
            raise InputError(
                f"line {line}: '{text[:60]}' in {join_names(times.columns)} is not a date or time. "
                "Mend it, or "
                f"give {remedy('date_order', 'dmy')} or {remedy('date_format', '%d/%m/%Y')}."
            )
        if text or numbers:
            skipped.append(line)
    if yearly:
        notes.append(f"{len(yearly):,} rows of month 13, which stands for the whole year, left out")
    if skipped:
        notes.append(f"{len(skipped):,} rows without a valid time skipped, from line {skipped[0]}")


def _is_label(table: Table, name: str, values: np.ndarray, times: Times) -> bool:
    """A station's number or a count of the rows, which is no measurement."""
    names = list(table.cells.columns)
    unnamed = name == f"column {names.index(name) + 1}" or name.lower() in (
        "id",
        "index",
        "no",
        "#",
    )
    leads = unnamed and names.index(name) < names.index(times.columns[0])
    steady = bool(len(values) > 1 and (values == values[0]).all())
    counting = (
        bool((values % 1 == 0).all() and len(np.unique(values)) > 0.9 * len(values))
        if leads
        else False
    )
    empty = unnamed and np.isnan(values).all()
    return bool(empty or counting or (steady and (leads or names_station(name))))
