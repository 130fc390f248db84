"""Finds a program's scores in its printed lines, or in its results file."""

import contextlib
import csv
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydrotune.errors import InputError, join_names
from hydrotune.objectives.metric_names import flattened

STEP = "step"
"""A line with a value of this name is also a report, for the pruner and the live curve."""
CHECKPOINT = "checkpoint"
"""A value of this name is the path of a checkpoint that the program has written."""
MAX_SCORES = 200
"""Of the scores that are not optimised, only this many names are kept."""
MAX_RESULTS_BYTES = 10 * 10**6

_PAIR = re.compile(
    r"""(?<![\w./])(?P<name>[^\W\d][\w./@-]{0,199}) *= *"""
    r"""(?P<value>"[^"]*"|'[^']*'|(?:[^\s,;=]|,(?=\d))+|$)(?![^\s,;])"""
)
"""Matches `name=value`. A comma before a digit stays in the value, so that 0,5 is not read as 0."""
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf|infinity)", re.I)
_CLOSING_MARKS = ".,;)]}%"

Values = dict[str, Any]
"""What one line or one file gives, by name: numbers, text or anything else that JSON holds."""


def values_in(line: str) -> Values:
    """Return the entries of a line that is a JSON object, or else its `name=value` pairs."""
    if line.lstrip().startswith("{"):
        with contextlib.suppress(ValueError, RecursionError):
            return dict(flattened(json.loads(line)))
    if "=" not in line:
        return {}
    return {pair["name"]: pair["value"].strip("\"'") for pair in _PAIR.finditer(line)}


def is_repeated(name: str, line: str) -> bool:
    """Return whether a line has several pairs of one name, as in "train loss=1 test loss=2"."""
    return line.count(name) > 1 and [pair["name"] for pair in _PAIR.finditer(line)].count(name) > 1


def groups_in(line: str, patterns: Sequence[re.Pattern[str]]) -> Values:
    """Return the named groups of every match of the patterns in a line."""
    values: Values = {}
    for pattern in patterns:
        for match in pattern.finditer(line):
            values |= {name: text for name, text in match.groupdict().items() if text is not None}
    return values


def as_number(value: Any) -> float | None:
    """Return a number, or text such as "0.4," or Fortran's "1.5D-03", as a float. Else None."""
    if type(value) in (int, float):
        with contextlib.suppress(OverflowError):
            return float(value)
    if isinstance(value, str):
        text = value.strip().rstrip(_CLOSING_MARKS)
        if _NUMBER.fullmatch(text):
            return float(text.lower().replace("d", "e"))
    return None


def as_step(value: Any) -> int | None:
    """Return a step, such as 3 or "3/20", as an int. Return None if it is not a whole number."""
    number = as_number(value.partition("/")[0] if isinstance(value, str) else value)
    return int(number) if number is not None and number >= 0 and number.is_integer() else None


@dataclass
class Scores:
    """The last value that a program has given for each name.

    Attributes:
        optimised: The names of the metrics that the search optimises.
        numbers: The scores.
        not_numbers: Those of them whose last value was not a number, with that value.
    """

    optimised: Sequence[str]
    numbers: dict[str, float] = field(default_factory=dict)
    not_numbers: dict[str, Any] = field(default_factory=dict)

    def add(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            is_optimised = name in self.optimised
            if name in (STEP, CHECKPOINT) and not is_optimised:
                continue
            number = as_number(value)
            self.not_numbers.pop(name, None)
            if number is None:
                self.numbers.pop(name, None)
                if is_optimised:
                    self.not_numbers[name] = value
            elif is_optimised or name in self.numbers or len(self.numbers) < MAX_SCORES:
                self.numbers[name] = number

    def checked(self, source: str, remedy: str) -> dict[str, float]:
        """Return the scores, or raise an `InputError` if an optimised one has no number.

        Args:
            source: Where the scores were looked for, as in "the output".
            remedy: What to tell the user if there are no scores at all.
        """
        for metric in self.optimised:
            if metric in self.not_numbers:
                value = f"{self.not_numbers[metric]!r:.80}"
                raise InputError(
                    f"the last '{metric}' in {source} is {value}, which is not a number"
                )
            if metric not in self.numbers:
                if self.numbers:
                    remedy = f"Set `metric` to one of: {join_names(self.numbers)}"
                raise InputError(f"{source} has no '{metric}'. {remedy}")
        return self.numbers


def read_results(path: Path, name: str, optimised: Sequence[str]) -> dict[str, float]:
    """Return the scores in a results file, which messages call `name`."""
    if path.stat().st_size > MAX_RESULTS_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_RESULTS_BYTES // 10**6} MB for `results`. For a "
            "series, use `simulated`"
        )
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    scores = Scores(optimised)
    for values in _values_in_file(text, name, optimised[0]):
        scores.add(values)
    return scores.checked(name, "It must hold JSON, CSV with a header, or `name=value` lines")


def _values_in_file(text: str, name: str, first_metric: str) -> Iterable[Values]:
    """Return the values of each row, line or JSON object of a results file."""
    if as_number(text) is not None:
        return [{first_metric: text}]
    with contextlib.suppress(ValueError, RecursionError):
        document = json.loads(text)
        objects = document if isinstance(document, list) else [document]
        return [dict(flattened(each)) for each in objects if isinstance(each, dict)]
    lines = [line for line in text.splitlines() if line.strip()]
    if name.lower().endswith(".csv"):
        return _rows_of(lines, name)
    if lines and lines[-1].lstrip().startswith(("{", "[")) and not values_in(lines[-1]):
        raise InputError(f"{name} ends with a line that is not whole JSON")
    return map(values_in, lines)


def _rows_of(lines: list[str], name: str) -> list[Values]:
    """Return the cells of each row of a CSV file, by their header."""
    delimiter = max(",;\t", key="".join(lines[:1]).count)
    try:
        rows = list(csv.DictReader(lines, delimiter=delimiter))
    except csv.Error as error:
        raise InputError(f"{name} is not a CSV file ({error})") from None
    return [{key.strip(): cell for key, cell in row.items() if key} for row in rows]
