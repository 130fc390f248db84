"""Records from separate files, side by side."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.doubts import Doubt
from hydrotune.records.record import Record
from hydrotune.records.tables.table import folded, unique_names


def join(first: Record, other: Record) -> Record:
    """`other`'s columns on `first`'s time axis. A name that both have gets `other`'s file name."""
    if first.step != other.step:
        raise InputError(
            f"{first.source} has steps of one {first.step_name}, and {other.source} of one "
            f"{other.step_name}. Bring both to the coarser with `data.resample`."
        )
    frame = other.frame
    if first.utc_offset is not None and other.utc_offset is not None:
        frame = frame.set_axis(
            frame.index + pd.Timedelta(seconds=first.utc_offset - other.utc_offset)
        )
    if not frame.index.isin(first.frame.index).any():
        raise InputError(
            f"{first.source} and {other.source} have no time in common. Check their dates."
        )
    taken, stem = set(map(folded, first.frame.columns)), Path(other.source).stem
    own = [f"{name} ({stem})" if folded(name) in taken else name for name in frame.columns]
    names = dict(
        zip(frame.columns, unique_names([*first.frame.columns, *own])[-len(own) :], strict=True)
    )
    doubts = [Doubt(f"in {other.source}, {n}") for n in other.notes if isinstance(n, Doubt)]
    settled = "; ".join(note for note in other.notes if not isinstance(note, Doubt))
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
