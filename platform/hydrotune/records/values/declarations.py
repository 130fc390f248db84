"""Finds the marks that a file declares above its data, as in "# missing value: -999".

A mark is a number that stands for a missing value, or for a trace: rain too little to measure.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from hydrotune.records.tables.table import fold_name

_NUMBER = r"(?<![\w.-])(-?\d+(?:\.\d+)?(?:e\+?\d+)?)(?![\w-]|\.\d)"
_NEGATIVE_NUMBER = r"(?<![\w.-])(-\d+(?:\.\d+)?)(?![\w-])"
_MISSING_WORD = re.compile(
    r"missing|no[ _-]?data|no value|not available|fill[ _]?value|invalid|\bgaps?\b|\bnull\b|"
    r"\bnan?\b|fehl|l[uü]e?cke|ausfall|kein|ontbre|manquant|lacune|faltante|falha|ausente|"
    r"sin dato|sem dado|mancant|saknas|mangl|puuttu|brak|tidak|欠測|缺测|缺測|缺失|결측"
)
_LESS_THAN = r"<|less than|below|under|minder dan|kleiner|weniger als|moins de|menos de"
_TRACE_WORD = r"trace|spur|traza|微量"
_TRACE_DECLARATION = re.compile(
    rf"{_NEGATIVE_NUMBER}[^\d;]{{0,25}}?(?:(?:{_LESS_THAN}) ?0[.,]|{_TRACE_WORD})"
    rf"|(?:{_TRACE_WORD})[^\d;,]{{0,25}}?{_NEGATIVE_NUMBER}"
)
"""Matches "-1 for <0.05 mm" or "trace: -1". One group or the other holds the number."""
_ZRXP_MISSING = re.compile(r"rinval *(-?\d+(?:\.\d+)?)")
"""Matches the field in which the ZRXP format declares its mark, such as RINVAL-777."""

_MAX_LINE_CHARACTERS = 2000
"""Only this much of each line is searched."""
_MAX_CHARACTERS_APART = 60
"""A number that is closer than this to a word for "missing" may be the mark."""


@dataclass(frozen=True)
class DeclaredMarks:
    """The marks that a file seems to declare for one column."""

    missing: tuple[float, ...] = ()
    """Every number near a word for "missing". Only one at an end of the column's range is used."""
    trace: tuple[float, ...] = ()
    """The numbers that stand for a trace of rain."""


def declared_marks(preamble: Sequence[str], names: Collection[str]) -> dict[str, DeclaredMarks]:
    """Return the declared marks of each column in `names`.

    `preamble` is the lines above the data. A line that begins with a column's name applies to that
    column alone, and any other line applies to all.
    """
    declared = dict.fromkeys(names, DeclaredMarks())
    by_folded_name = {fold_name(name): name for name in names}
    for whole_line in preamble:
        line = whole_line[:_MAX_LINE_CHARACTERS].lower()
        trace = tuple(float(first or second) for first, second in _TRACE_DECLARATION.findall(line))
        missing = sorted(_missing_marks_in(line) - set(trace))
        if not (trace or missing):
            continue
        opening_words = re.split(r"[:=]| - |\s\s", line.lstrip("#%/! \t"))[0]
        column = by_folded_name.get(fold_name(opening_words))
        applies_to = [column] if column else names
        for name in applies_to:
            so_far = declared[name]
            declared[name] = DeclaredMarks(
                missing=(*so_far.missing, *missing), trace=(*so_far.trace, *trace)
            )
    return declared


def _missing_marks_in(line: str) -> set[float]:
    """Return the numbers that a lower-case line may declare to stand for a missing value."""
    marks = set()
    for word in _MISSING_WORD.finditer(line):
        for number in re.finditer(_NUMBER, line):
            if abs(number.start() - word.start()) < _MAX_CHARACTERS_APART:
                marks.add(float(number[1]))
    marks.update(map(float, _ZRXP_MISSING.findall(line)))
    return marks
