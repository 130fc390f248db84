"""The functions that read a file into a record, or into one input file for each station.

Reading has two halves. Here a file is unpacked, and its format's reader makes a table of cells from
it. `record_builder` then makes a record from that table.
"""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from hydrotune.errors import InputError, prefixing_errors, unknown_name
from hydrotune.records.input_file import InputFile
from hydrotune.records.layouts import LAYOUTS
from hydrotune.records.layouts.parquet import table_of_frame
from hydrotune.records.layouts.text import read_text
from hydrotune.records.options import ReadOptions
from hydrotune.records.reading import Reading
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record
from hydrotune.records.record_builder import build_record
from hydrotune.records.tables import stations
from hydrotune.records.tables.table import Table, fold_name
from hydrotune.records.tables.vocabulary import is_station_name
from hydrotune.records.unpacking.containers import unpack
from hydrotune.records.unpacking.decoding import decode

_TEXT_LAYOUT = "text"
"""The layout (kind of file) of whatever no other layout recognises, such as CSV."""
_OPTIONS_FOR_ANY_LAYOUT = {
    "missing",
    "trace",
    "keep",
    "negative",
    "timezone",
    "stamped",
    "repeated",
}
"""The options that describe a provider's values and times, whatever the format of its files."""


def read_record(
    source: str | Path | pd.DataFrame | InputFile,
    options: ReadOptions | None = None,
    earlier: Reading | None = None,
    *,
    with_row_times: bool = False,
) -> Record:
    """Read a file or a DataFrame into a record.

    Args:
        source: A path, `example:NAME`, a DataFrame, or a file that is already in memory.
        options: What the user has said about the file. The reader guesses the rest.
        earlier: How a longer file from the same provider was read. This settles the guesses for
            which the present file is too short.
        with_row_times: Whether to fill in the record's `row_times`.
    """
    options = options or ReadOptions()
    file = InputFile.of(source)
    with prefixing_errors(file.label):
        table = read_table(file, options)
        return build_record(
            table, options, earlier or Reading(), source=file.label, with_row_times=with_row_times
        )


def read_stations(file: InputFile, options: ReadOptions, column: str) -> dict[str, InputFile]:
    """Split a file with rows of several stations into one input file for each, by station.

    `column` is the column that names each row's station.
    """
    with prefixing_errors(file.label):
        table = stations.select_rows(read_table(file, options), options.select)
        tables = stations.split_by_station(table, table.named(column))
    return {name: InputFile(f"{file.label} ({name})", rows) for name, rows in tables.items()}


def station_column(file: InputFile, options: ReadOptions, preferred: str | None) -> str | None:
    """Return the column that names each row's station, or None if the file has none.

    That is `preferred` if the file has it, or else the first column with a name such as `site_no`.
    """
    with prefixing_errors(file.label):
        names = list(read_table(file, options).cells)
    for name in names:
        if preferred and fold_name(name) == fold_name(preferred):
            return name
    return next(filter(is_station_name, names), None)


def read_like_earlier(
    source: str | Path | pd.DataFrame | InputFile, options: ReadOptions, earlier: Reading
) -> Record:
    """Read new data with the options that an earlier file was given, as far as they fit.

    All of the earlier options are tried first. If they fail, or give none of the earlier columns,
    the new file is laid out differently, and only the options on values and times are kept.

    Args:
        source: The new data. A DataFrame is treated as a request to a model served by MLflow.
        options: What the user has said about the new data. These overrule the earlier options.
        earlier: How the earlier file, usually a model's training data, was read.
    """
    if isinstance(source, pd.DataFrame):
        earlier = earlier.for_served_table()
    file = InputFile.of(source)
    new_options = options.model_dump(include=set(ReadOptions.model_fields), exclude_unset=True)
    # `cumulative` is not inherited: `earlier.columns` says which columns were running totals.
    inherited = {key: value for key, value in earlier.options.items() if key != "cumulative"}
    for_any_layout = {key: inherited[key] for key in inherited if key in _OPTIONS_FOR_ANY_LAYOUT}

    first_error = None
    if for_any_layout != inherited:
        try:
            record = read_record(file, ReadOptions(**inherited | new_options), earlier)
            if any(earlier.column(name) for name in record.frame):
                return record
        except InputError as error:
            first_error = error

    try:
        record = read_record(file, ReadOptions(**for_any_layout | new_options), earlier)
    except InputError as error:
        # An error that names a line shows that the earlier options did fit the file's layout.
        if first_error and ": line " in str(first_error):
            raise first_error from None
        raise error from None

    if first_error and "select" in earlier.options and ": select: " in str(first_error):
        reason = str(first_error).partition(": select: ")[2]
        warning = ReadingWarning(f"it may be of another station ({reason})")
        return replace(record, notes=(*record.notes, warning))
    return record


def read_table(file: InputFile, options: ReadOptions) -> Table:
    """Return a file's cells as a table. The caller may add to the table's notes."""
    if isinstance(file.content, Table):
        return replace(file.content, notes=[*file.content.notes])
    if isinstance(file.content, pd.DataFrame):
        return table_of_frame(file.content)
    table = _parse_bytes(unpack(file.content), options)
    if file.credit:
        table.notes.insert(0, file.credit)
    return table


def _parse_bytes(content: bytes, options: ReadOptions) -> Table:
    """Return the table in a file's unpacked bytes, using the reader of the file's layout."""
    layout = options.layout or _recognise_layout(content)
    if layout in LAYOUTS:
        return LAYOUTS[layout].read(content, options)
    if layout != _TEXT_LAYOUT:
        raise InputError(unknown_name("layout", layout, [_TEXT_LAYOUT, *LAYOUTS]))
    text, encoding = decode(content, options.encoding)
    del content  # frees the bytes of a large file before its text is parsed
    table = read_text(text, options)
    table.notes.insert(0, encoding)
    return table


def _recognise_layout(content: bytes) -> str:
    for name, layout in LAYOUTS.items():
        if layout.recognises(content):
            return name
    return _TEXT_LAYOUT
