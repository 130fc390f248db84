"""Joins records from separate files side by side, after moving them to one time zone."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record
from hydrotune.records.steps.regular import is_subdaily
from hydrotune.records.tables.table import fold_name, unique_names
from hydrotune.records.times.zones import offset_name

_MAX_SECONDS_BETWEEN_DAYS = 3 * 3600
"""A joined file's days may end this much later than the other files' days without a warning."""


def to_one_zone(records: Sequence[Record]) -> list[Record]:
    """Move sub-daily records to one time zone, and warn of those whose zone is unknown.

    This comes before any resampling, so that all files are cut into the same days. Days cannot be
    moved, so the zone is that of the first daily record that has one, or else of the first
    sub-daily record that has one.
    """
    with_zone = [record for record in records if record.utc_offset is not None]
    reference = min(with_zone, key=lambda record: is_subdaily(record.step), default=None)
    # Files that say the same about their zones are in one zone, whichever that is.
    zones_agree = len({(record.utc_offset, record.unclear_zone) for record in records}) == 1
    aligned = []
    for record in records:
        moved = _move_to_zone(record, reference.utc_offset or 0) if reference else record
        if not zones_agree and (warning := _zone_warning(record, reference)):
            moved = replace(moved, notes=(*moved.notes, warning))
        aligned.append(moved)
    return aligned


def _move_to_zone(record: Record, utc_offset: float) -> Record:
    """Return the record with times at that offset, if it is sub-daily and its zone is known."""
    if record.utc_offset is None or record.utc_offset == utc_offset:
        return record
    if not is_subdaily(record.step):
        return record
    shift = pd.Timedelta(seconds=utc_offset - record.utc_offset).as_unit("s")
    return replace(
        record,
        frame=record.frame.set_axis(record.frame.index + shift),
        notes=(*record.notes, f"moved to {offset_name(utc_offset)}"),
        utc_offset=utc_offset,
        last_row=record.last_row + shift if record.last_row else None,
    )


def _zone_warning(record: Record, reference: Record | None) -> ReadingWarning | None:
    """Return a warning if the record's times may not match those of the other files.

    `reference` is the record whose zone all are moved to, or None if no record has a zone.
    """
    if record.unclear_zone:
        option = remedy("timezone", offset_name(record.utc_offset or 0))
        return ReadingWarning(
            f"it {record.unclear_zone}. If that is wrong, a model may see the future. Give the "
            f"right zone, as in {option}"
        )
    if reference is None:
        return None
    reference_offset = reference.utc_offset or 0
    zone = offset_name(reference_offset)
    if record.utc_offset is None:
        if not is_subdaily(record.step):
            return None
        return ReadingWarning(
            f"it has no time zone, and {reference.source} is in {zone}. Both are taken to be in "
            f"{zone}. If they are not, a model may see the future. Give the right zone, as in "
            f"{remedy('timezone', zone)}"
        )
    seconds_later = reference_offset - record.utc_offset
    if record.step == "D" and seconds_later > _MAX_SECONDS_BETWEEN_DAYS:
        return ReadingWarning(
            f"it has days in {offset_name(record.utc_offset)}, which end "
            f"{seconds_later / 3600:g} hours after those of {reference.source}, so a model sees "
            f"that far into the future. Download it in {zone}, or give its hourly values with "
            f"{remedy('resample', 'day')}"
        )
    return None


def join(first: Record, other: Record) -> Record:
    """Return `first` with the columns of `other` added, on the time axis of `first`.

    If both have a column `flow`, the one from other.csv becomes `flow (other)`.
    """
    if first.step != other.step:
        raise InputError(
            f"{first.source} has steps of one {first.step_name}, and {other.source} of one "
            f"{other.step_name}. Bring both to the coarser with `data.resample`."
        )
    if first.utc_offset is not None:
        other = _move_to_zone(other, first.utc_offset)
    _require_common_times(first, other)

    new_names = _names_after_join(first, other)
    column_notes = {new_names[name]: notes for name, notes in other.column_notes.items()}
    units = {new_names[name]: unit for name, unit in other.units.items()}
    problems = {new_names[name]: f"{other.source}: {text}" for name, text in other.problems.items()}
    guesses = "; ".join(note for note in other.notes if not isinstance(note, ReadingWarning))
    warnings = [
        ReadingWarning(f"in {other.source}, {note}")
        for note in other.notes
        if isinstance(note, ReadingWarning)
    ]
    return replace(
        first,
        frame=first.frame.join(other.frame.rename(columns=new_names)),
        notes=(*first.notes, f"joined with {other.source} ({guesses})", *warnings),
        readings=(*first.readings, *other.readings),
        column_notes={**first.column_notes, **column_notes},
        units={**first.units, **units},
        problems={**first.problems, **problems},
    )


def _require_common_times(first: Record, other: Record) -> None:
    first_times, other_times = first.frame.index, other.frame.index
    if other_times.isin(first_times).any():
        return
    periods_overlap = other_times[0] < first_times[-1] and first_times[0] < other_times[-1]
    if periods_overlap and is_subdaily(first.step):
        raise InputError(
            f"the steps of {other.source} fall between those of {first.source}: "
            f"{other_times[0]:%H:%M} and {first_times[0]:%H:%M} on one clock. Check "
            f"their time zones, or give {remedy('resample', 'day')}."
        )
    raise InputError(
        f"{first.source} and {other.source} have no time in common. Check their dates."
    )


def _names_after_join(first: Record, other: Record) -> dict[str, str]:
    """Return the name that each column of `other` has in the joined record."""
    taken = set(map(fold_name, first.frame.columns))
    file_stem = Path(other.source).stem
    proposed = [
        f"{name} ({file_stem})" if fold_name(name) in taken else name for name in other.frame
    ]
    unique = unique_names([*first.frame.columns, *proposed])[-len(proposed) :]
    return dict(zip(other.frame.columns, unique, strict=True))
