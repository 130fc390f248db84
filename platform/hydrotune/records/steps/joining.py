"""Records from separate files, side by side."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.options import remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record
from hydrotune.records.steps.regular import is_subdaily
from hydrotune.records.tables.table import folded, unique_names
from hydrotune.records.times.zones import offset_name

_MOST_SECONDS_BETWEEN_DAYS = 3 * 3600
"""Days of neighbouring zones overlap so much that they count as the same."""


def on_one_clock(records: Sequence[Record]) -> list[Record]:
    """Move sub-daily records to one time zone, and warn of those whose zone is unknown.

    This comes before any resampling, so that all files are cut into the same days. Days cannot be
    moved, so the zone is that of the first daily record that has one, or else of the first record.
    """
    zoned = [record for record in records if record.utc_offset is not None]
    reference = min(zoned, key=lambda record: is_subdaily(record.step), default=None)
    moved = [_moved(own, reference.utc_offset or 0) if reference else own for own in records]
    # Files that say the same about their zones are on one clock, whichever that is.
    alike = len({(record.utc_offset, record.unclear_zone) for record in records}) == 1
    for position, record in enumerate([] if alike else records):
        if doubt := _zone_doubt(record, reference):
            notes = (*moved[position].notes, ReadingWarning(f"it {doubt}"))
            moved[position] = replace(moved[position], notes=notes)
    return moved


def _moved(record: Record, offset: float) -> Record:
    if record.utc_offset in (None, offset) or not is_subdaily(record.step):
        return record
    shift = pd.Timedelta(seconds=offset - (record.utc_offset or 0)).as_unit("s")
    return replace(
        record,
        frame=record.frame.set_axis(record.frame.index + shift),
        notes=(*record.notes, f"moved to {offset_name(offset)}"),
        utc_offset=offset,
        last_row=record.last_row and record.last_row + shift,
    )


def _zone_doubt(record: Record, reference: Record | None) -> str | None:
    """Say why the record's times may not match those of the other files."""
    if record.unclear_zone:
        option = remedy("timezone", offset_name(record.utc_offset or 0))
        return (
            f"{record.unclear_zone}. If that is wrong, a model may see the future. Give the "
            f"right zone, as in {option}"
        )
    if reference is None:
        return None
    offset = reference.utc_offset or 0
    zone = offset_name(offset)
    if record.utc_offset is None and is_subdaily(record.step):
        return (
            f"has no time zone, and {reference.source} is in {zone}. Both are taken to be in "
            f"{zone}. If they are not, a model may see the future. Give the right zone, as in "
            f"{remedy('timezone', zone)}"
        )
    days_end_later = offset - (offset if record.utc_offset is None else record.utc_offset)
    if record.step == "D" and days_end_later > _MOST_SECONDS_BETWEEN_DAYS:
        return (
            f"has days in {offset_name(offset - days_end_later)}, which end "
            f"{days_end_later / 3600:g} hours after those of {reference.source}, so a model sees "
            f"that far into the future. Download it in {zone}, or give its hourly values with "
            f"{remedy('resample', 'day')}"
        )
    return None


def join(first: Record, other: Record) -> Record:
    """`other`'s columns on `first`'s time axis. A name that both have gets `other`'s file name."""
    if first.step != other.step:
        raise InputError(
            f"{first.source} has steps of one {first.step_name}, and {other.source} of one "
            f"{other.step_name}. Bring both to the coarser with `data.resample`."
        )
    if first.utc_offset is not None:
        other = _moved(other, first.utc_offset)
    frame = other.frame
    if not frame.index.isin(first.frame.index).any():
        overlap = frame.index[0] < first.frame.index[-1] and first.frame.index[0] < frame.index[-1]
        if overlap and is_subdaily(first.step):
            raise InputError(
                f"the steps of {other.source} fall between those of {first.source}: "
                f"{frame.index[0]:%H:%M} and {first.frame.index[0]:%H:%M} on one clock. Check "
                f"their time zones, or give {remedy('resample', 'day')}."
            )
        raise InputError(
            f"{first.source} and {other.source} have no time in common. Check their dates."
        )
    taken, stem = set(map(folded, first.frame.columns)), Path(other.source).stem
    own = [f"{name} ({stem})" if folded(name) in taken else name for name in frame.columns]
    names = dict(
        zip(frame.columns, unique_names([*first.frame.columns, *own])[-len(own) :], strict=True)
    )
    doubts = [
        ReadingWarning(f"in {other.source}, {n}")
        for n in other.notes
        if isinstance(n, ReadingWarning)
    ]
    settled = "; ".join(note for note in other.notes if not isinstance(note, ReadingWarning))
    return replace(
        first,
        frame=first.frame.join(frame.rename(columns=names)),
        notes=(*first.notes, f"joined with {other.source} ({settled})", *doubts),
        readings=(*first.readings, *other.readings),
        column_notes={**first.column_notes, **{names[c]: n for c, n in other.column_notes.items()}},
        units={**first.units, **{names[c]: unit for c, unit in other.units.items()}},
        problems={
            **first.problems,
            **{names[c]: f"{other.source}: {p}" for c, p in other.problems.items()},
        },
    )
