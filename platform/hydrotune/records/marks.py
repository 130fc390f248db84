"""Numbers that stand for a missing value."""

import contextlib

import numpy as np

from hydrotune.errors import listing
from hydrotune.records.options import ReadOptions
from hydrotune.records.values import Column
from hydrotune.records.vocabulary import kind_of

_LOW_MARKS = (
    -99,
    -99.9,
    -99.99,
    -999,
    -999.9,
    -999.99,
    -999.999,
    -9999,
    -9999.9,
    -9999.99,
    -99999,
    -999999,
)
_HIGH_MARKS = (99.99, 999, 999.9, 999.99, 9999, 9999.9, 32766, 32767, 99999, 999999)
_MOST_KINDS_OF_MARK = 3


def clear_marks(column: Column, name: str, options: ReadOptions) -> None:
    """Turn marks into gaps, and note each. A value is a mark only if it stands apart."""
    values = column.values
    kept = _as_numbers(options.keep)

    def replace(marks: np.ndarray, value: float, reason: str) -> None:
        if len(marks) and (found := np.isin(values, np.setdiff1d(marks, kept))).any():
            shown = listing(f"{mark:g}" for mark in np.unique(values[found])[:5])
            column.notes.append(f"{found.sum():,} values of {shown} {reason}")
            values[found] = value

    replace(_as_numbers(options.trace), 0, "read as traces")
    replace(np.array([*_as_numbers(options.missing), np.inf, -np.inf]), np.nan, "read as missing")
    negative = np.unique(values[values < 0])
    floor = np.setdiff1d(negative, _LOW_MARKS).min(initial=0)
    if len(negative):
        replace(np.array([m for m in _LOW_MARKS if m < 1.25 * floor]), np.nan, "read as missing")
    highest = np.nanmax(values, initial=0)
    second = np.nanmax(values[values < highest], initial=0)
    if highest in _HIGH_MARKS and 0 < 5 * second < highest:
        replace(np.array([highest]), np.nan, "read as missing (`keep` keeps them)")
    elif 0 < 50 * second < highest:
        column.notes.append(f"{highest:g} is far above all other values (`missing` drops a mark)")

    negative = np.unique(values[values < 0])
    if not len(negative) or options.negative == "keep":
        return
    few = len(negative) <= _MOST_KINDS_OF_MARK and (values >= 0).any()
    if options.negative == "missing" or (few and kind_of(name)):
        replace(
            negative, np.nan, "may be marks, and are read as missing (`negative: keep` keeps them)"
        )
    elif kind_of(name) or (few and (negative % 1 == 0).all()):
        column.notes.append(
            f"{np.count_nonzero(values < 0):,} negative values, down to {negative[0]:g}, are kept "
            "(`negative: missing` drops them)"
        )


def _as_numbers(marks: list[str]) -> np.ndarray:
    numbers = []
    for mark in marks:
        with contextlib.suppress(ValueError):
            numbers.append(float(mark))
    return np.array(numbers)
