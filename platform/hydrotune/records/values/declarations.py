"""Marks that a file declares above its data."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from hydrotune.records.tables.table import folded

_NUMBER = r"(?<![\w.-])(-?\d+(?:\.\d+)?(?:e\+?\d+)?)(?![\w-]|\.\d)"
_NEGATIVE = r"(?<![\w.-])(-\d+(?:\.\d+)?)(?![\w-])"
_MISSING = re.compile(
    r"missing|no[ _-]?data|no value|not available|fill[ _]?value|invalid|\bgaps?\b|\bnull\b|"
    r"\bnan?\b|fehl|l[uü]e?cke|ausfall|kein|ontbre|manquant|lacune|faltante|falha|ausente|"
    r"sin dato|sem dado|mancant|saknas|mangl|puuttu|brak|tidak|欠測|缺测|缺測|缺失|결측"
)
_LESS = r"<|less than|below|under|minder dan|kleiner|weniger als|moins de|menos de"
_TRACE = r"trace|spur|traza|微量"
_TRACES = re.compile(
    rf"{_NEGATIVE}[^\d;]{{0,25}}?(?:(?:{_LESS}) ?0[.,]|{_TRACE})"
    rf"|(?:{_TRACE})[^\d;,]{{0,25}}?{_NEGATIVE}"
)
_ZRXP = re.compile(r"rinval *(-?\d+(?:\.\d+)?)")
_LONGEST_LINE, _NEAR = 2000, 60


@dataclass(frozen=True)
class Declared:
    missing: tuple[float, ...] = ()
    """Any number near a word for missing. Only one at an end of a column's range is its mark."""
    trace: tuple[float, ...] = ()


def declared_marks(preamble: Sequence[str], names: Collection[str]) -> dict[str, Declared]:
    """By column. A line that begins with a column's name speaks of that column alone."""
    declared = dict.fromkeys(names, Declared())
    by_folded = {folded(name): name for name in names}
    for line in (line[:_LONGEST_LINE].lower() for line in preamble):
        trace = tuple(float(after or before) for after, before in _TRACES.findall(line))
        near = [
            number
            for word in _MISSING.finditer(line)
            for number in re.finditer(_NUMBER, line)
            if abs(number.start() - word.start()) < _NEAR
        ]
        missing = {*(float(number[1]) for number in near), *map(float, _ZRXP.findall(line))}
        if not (trace or missing):
            continue
        subject = by_folded.get(folded(re.split(r"[:=]| - |\s\s", line.lstrip("#%/! \t"))[0]))
        for name in [subject] if subject else names:
            before = declared[name]
            declared[name] = Declared(
                (*before.missing, *sorted(missing - set(trace))), (*before.trace, *trace)
            )
    return declared
