"""Tells negative marks, such as -999 for a missing value, from real negative values.

A mark is a number that stands for something other than a measurement. A negative value is judged by
the values that come before it, so the test period cannot change the training data. If the variable
may be negative, all of the record's first rows (see `opening_length`) count too.
"""

import re

import numpy as np

USUAL_NEGATIVE_MARKS = (
    *(-99, -99.9, -99.99, -999, -999.9, -999.99, -999.999),
    *(-9999, -9999.9, -9999.99, -99999, -999999),
)
MAX_MARK_AMONG_REAL_NEGATIVES = -50
"""The highest number that can be a mark in a temperature or a level. There, -1 and -10 are real."""

_ROUND_DIGITS = re.compile(r"[1-9]0*|(\d)\1+\d?0*|3276[78]")
"""Matches the digits of 1, 100, 777, 9998 or 32767, without the decimal point."""
_MIN_OPENING_ROWS = 30
_MAX_OPENING_ROWS = 365


def find_negative_marks(
    values: np.ndarray,
    *,
    highest_mark: float,
    never_negative: bool,
    training_floor: float,
    negatives_are_real: bool,
) -> np.ndarray:
    """Return a mask of the round numbers that lie well below the real values seen until then.

    Args:
        values: A column's values, in the order of their times.
        highest_mark: No value above this is a mark.
        never_negative: Whether the variable is not expected to go below zero.
        training_floor: The lowest value of the training data, or 0 if that is lower.
        negatives_are_real: Whether the user said that negative values are real.
    """
    opening = 0 if never_negative else opening_length(len(values))

    # A number is a candidate if it stands apart from the real values when it first appears.
    candidates: list[float] = []
    for number in reversed(np.unique(values[values < 0])):
        if number > highest_mark:
            continue
        if number in USUAL_NEGATIVE_MARKS or (never_negative and is_round(number)):
            candidates.append(number)
        elif is_round(number):
            first_row = int(np.argmax(values == number))
            seen = values[: max(opening, first_row)]
            real = seen[(seen > number) & ~np.isin(seen, candidates)]
            if _stands_apart(number, real, training_floor, negatives_are_real):
                candidates.append(number)
    is_candidate = np.isin(values, candidates)

    # A candidate stops being a mark once the real values have come near it.
    floor_of_row = np.where(is_candidate, training_floor, np.fmin(values, training_floor))
    lowest_so_far = np.fmin.accumulate(floor_of_row)
    if opening:
        lowest_so_far[:opening] = lowest_so_far[:opening].min()
    margin = np.where(np.isin(values, USUAL_NEGATIVE_MARKS), 1.25, 2)
    return is_candidate & (values < margin * lowest_so_far)


def opening_length(row_count: int) -> int:
    """Return how many first rows count as a record's "opening": half of them, from 30 to 365.

    Any usual training period includes these rows, so they may be used to judge every value.
    """
    return min(max(row_count // 2, _MIN_OPENING_ROWS), _MAX_OPENING_ROWS)


def is_round(number: float) -> bool:
    """Return whether a number looks chosen rather than measured, as -1, -100 and -77.7 do."""
    text = f"{abs(number):.10g}"
    digits = text.replace(".", "")
    if abs(number) < 1 or not _ROUND_DIGITS.fullmatch(digits):
        return False
    repeats_one_digit = len(set(digits)) == 1 and (len(digits) > 2 or digits[0] == "9")
    return "." not in text or repeats_one_digit


def _stands_apart(
    number: float, real: np.ndarray, training_floor: float, negatives_are_real: bool
) -> bool:
    """Return whether a negative number lies too far below the `real` values to be one of them."""
    floor = real.min(initial=training_floor)
    if floor < 0:
        # Among real negative values, a mark lies further below them than their whole range.
        is_far_below = floor - number > real.max(initial=0) - floor
        return bool(is_far_below and number <= MAX_MARK_AMONG_REAL_NEGATIVES)
    if negatives_are_real:
        return False
    # A real series would have passed through some of the values between.
    lowest = np.unique(real)[:20]
    return len(lowest) > 1 and bool(lowest[0] - number > 4 * np.median(np.diff(lowest)))
