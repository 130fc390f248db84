"""Rewrites the remedies in a joined file's warnings, so that they reach that file.

The reader names options as `--set data.KEY=VALUE`, which would change the first file instead.
"""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from hydrotune.records.options import ReadOptions
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record

_VALUE = r"'[^']*'|\[[^\]]*\]|\S*[^\s.,]"
_OPTION = re.compile(rf"--set data\.(?P<key>\w+)=(?P<value>{_VALUE})|--select (?P<rows>{_VALUE})")
_PLAIN_YAML = re.compile(r"[A-Za-z][\w+./-]*")


def with_join_remedies(record: Record, joins: Sequence[Mapping[str, Any]], position: int) -> Record:
    """Return the record of a joined file, with each remedy as a whole new `data.join`.

    Args:
        record: The joined file as it was read.
        joins: The `file` and the other keys of each entry of `data.join`.
        position: Which of those entries the record is.
    """

    def as_join(found: re.Match[str]) -> str:
        key = found["key"] or "select"
        if key not in ReadOptions.model_fields or key == "cumulative":  # these reach every file
            return found[0]
        value = (found["value"] or found["rows"]).strip("'")
        entries = [{name: _yaml(own) for name, own in entry.items()} for entry in joins]
        entries[position][key] = value if value.startswith("[") else _yaml(value)
        written = (", ".join(f"{name}: {own}" for name, own in e.items()) for e in entries)
        listed = ", ".join(f"{{{entry}}}" for entry in written)
        return f"--set {shlex.quote(f'data.join=[{listed}]')}"

    def rewritten(notes: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(
            ReadingWarning(_OPTION.sub(as_join, n)) if isinstance(n, ReadingWarning) else n
            for n in notes
        )

    return replace(
        record,
        notes=rewritten(record.notes),
        column_notes={name: rewritten(notes) for name, notes in record.column_notes.items()},
    )


def _yaml(value: Any) -> str:
    is_plain = isinstance(value, str) and _PLAIN_YAML.fullmatch(value)
    return value if is_plain else json.dumps(value, ensure_ascii=False)
