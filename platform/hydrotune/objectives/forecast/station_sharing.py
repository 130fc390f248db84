"""Decides which stations of a network a weather file or a joined file serves.

A *network* is the set of stations that an experiment forecasts. A *joined* file is one of
`data.join`, whose columns are added to each station's record.

A file that names stations serves those alone. That holds even if it names just one of the network,
because it may be an incomplete download. A file serves all stations if it names none, if `select`
picks its station, or (with a warning) if its only station is not in the network.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

from hydrotune.errors import InputError, prefixing_errors
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import ReadOptions
from hydrotune.records.reader import read_record, read_stations, read_table
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables.stations import SeveralStations, select_rows
from hydrotune.records.tables.table import Table, fold_name
from hydrotune.records.tables.vocabulary import is_station_name


def station_key(name: str) -> str:
    """Return a name without its case and its leading zeros, which spreadsheets drop."""
    return name.strip().casefold().lstrip("0") or "0"


def station_parts(
    file: InputFile,
    options: ReadOptions,
    network: Collection[str],
    station_column: str | None = None,
) -> Callable[[str], InputFile | None]:
    """Return a function that gives a station's part of the file, or None if it has none.

    Args:
        file: A weather file or a joined file.
        options: How it is read. A `select` that picks a station chooses it for the whole network.
        network: The names of all stations.
        station_column: The user's `data.stations`.
    """
    with prefixing_errors(file.label):
        table = select_rows(read_table(file, options), options.select)
    column = _column_of_stations(table, station_column)
    names = []
    if column:
        names = [name for name in table.text(column).unique() if name not in ("", column)]
    if column and _is_selected(options, column, names):
        return lambda _: file
    known = set(map(station_key, network))
    if column and len(names) > 1:
        counts = table.text(column).value_counts()
        # An unknown name that appears only once is taken for a footer, and not for a station.
        names = [name for name in names if counts[name] > 1 or station_key(name) in known] or names
    if column and len(names) > 1:
        return _part_finder(read_stations(file, options, column))

    # The file is of one station at most, which its column or its own name may identify.
    for name in (*names, Path(file.label).stem):
        if station_key(name) in known:
            return _part_finder({name: file})
    if names:
        warning = ReadingWarning(
            f"it names only the station {names[0]}, which is not in the network, and is used for "
            f"every station. If that is meant, give this file `select: {{{column}: {names[0]}}}`"
        )
        file = replace(file, content=replace(table, notes=[*table.notes, warning]))
    return lambda _: file


def station_parts_of_joined(
    file: InputFile, options: ReadOptions, network: Collection[str], station_column: str | None
) -> Callable[[str], InputFile | None]:
    """Return what `station_parts` does, for a joined file.

    The file is first read as a record. That can reveal a column of stations which its heading does
    not identify.
    """
    try:
        read_record(file, options)
    except SeveralStations as several:
        station_column = several.column
    except InputError:
        pass  # The error is reported later, for each station whose own rows cannot be read.
    return station_parts(file, options, network, station_column)


def _column_of_stations(table: Table, user_column: str | None) -> str | None:
    """Return the column that the user named, or else the first with a name like "station"."""
    for name in table.cells:
        if user_column and fold_name(name) == fold_name(user_column):
            return name
    return next(filter(is_station_name, table.cells), None)


def _is_selected(options: ReadOptions, column: str, names: list[str]) -> bool:
    """Return whether `select` has picked a single station by name."""
    if len(names) != 1:
        return False
    for key, wanted in options.select.items():
        if key and (fold_name(key) == fold_name(column) or is_station_name(key)):
            return True
        if not key and station_key(names[0]) in map(station_key, wanted):
            return True
    return False


def _part_finder(parts: dict[str, InputFile]) -> Callable[[str], InputFile | None]:
    """Return a function that finds a station's part by its name, or else by `station_key`."""
    by_key: dict[str, list[InputFile]] = {}
    for name, part in parts.items():
        by_key.setdefault(station_key(name), []).append(part)

    def part_of(station: str) -> InputFile | None:
        alike = by_key.get(station_key(station), [])
        return parts.get(station) or (alike[0] if len(alike) == 1 else None)

    return part_of
