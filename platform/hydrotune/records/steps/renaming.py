"""Gives a file's columns the names that the user chose with `rename`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from hydrotune.errors import InputError
from hydrotune.records.reading import Reading
from hydrotune.records.record import Record
from hydrotune.records.tables.table import fold_name


def rename(record: Record, names: Mapping[str, str]) -> Record:
    """Return the record of one file with new names for some columns. Its reading keeps them."""
    if not names:
        return record
    new_names = {record.column(old): new for old, new in names.items()}
    frame = record.frame.rename(columns=new_names)
    if len(set(map(fold_name, frame))) < frame.shape[1]:
        raise InputError(f"{record.source}: `rename` gives two columns one name. Choose another.")

    def by_new_name(by_column: Mapping[str, object]) -> dict[str, Any]:
        return {new_names.get(name, name): value for name, value in by_column.items()}

    [reading] = record.readings
    changes = {
        "columns": reading.columns | by_new_name(reading.columns),
        "renamed": new_names,
        "renamed_in": PurePath(record.source).name,
    }
    return replace(
        record,
        frame=frame,
        column_notes=by_new_name(record.column_notes),
        problems=by_new_name(record.problems),
        units=by_new_name(record.units),
        readings=(reading.model_copy(update=changes),),
    )


def remembered_names(record: Record, earlier: Sequence[Reading], position: int) -> dict[str, str]:
    """Return the new names that the search gave to this file's columns.

    The file is the search's one of the same name, or else the one at the same `position`, where 0
    is the main file. A column is left alone if the file already has one with its new name.
    """
    same_name = [each for each in earlier if each.renamed_in == PurePath(record.source).name]
    reading = same_name[0] if len(same_name) == 1 else Reading.of_file(earlier, position)
    present = set(map(fold_name, record.frame))
    staying = present - set(map(fold_name, reading.renamed))
    return {
        old: new
        for old, new in reading.renamed.items()
        if fold_name(old) in present and fold_name(new) not in staying
    }
