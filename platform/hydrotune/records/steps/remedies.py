"""Rewrites the options that a joined file's warnings suggest, so that they act on that file.

Such a suggestion is called a remedy. The reader writes it as `--set data.KEY=VALUE`, which would
change how the first file is read instead.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from hydrotune.operating_system import quote_argument
from hydrotune.records.options import ReadOptions
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.record import Record

_VALUE = r"'[^']*'|\[[^\]]*\]|\S*[^\s.,]"
_OPTION = re.compile(rf"--set data\.(?P<key>\w+)=(?P<value>{_VALUE})|--select (?P<rows>{_VALUE})")
"""Matches an option that a warning suggests: `--set data.KEY=VALUE` or `--select ROWS`."""
_PLAIN_YAML = re.compile(r"(?!(?i:yes|no|on|off|true|false|null)$)[A-Za-z][\w+./-]*")


def with_join_remedies(record: Record, joins: Sequence[Mapping[str, Any]], position: int) -> Record:
    """Return a joined file's record, with its warnings suggesting `--set data.join=[...]`.

    Args:
        record: The joined file as it was read.
        joins: The `file` and the other keys of each entry of `data.join`.
        position: Which of those entries the record is.
    """

    def as_join_option(suggestion: re.Match[str]) -> str:
        key = suggestion["key"] or "select"
        if key not in ReadOptions.model_fields or key == "cumulative":  # these apply to all files
            return suggestion[0]
        value = (suggestion["value"] or suggestion["rows"]).strip("'")
        return _join_option(joins, position, key, value)

    def rewrite(note: str) -> str:
        if isinstance(note, ReadingWarning):
            return ReadingWarning(_OPTION.sub(as_join_option, note))
        return note

    column_notes = {name: tuple(map(rewrite, notes)) for name, notes in record.column_notes.items()}
    return replace(record, notes=tuple(map(rewrite, record.notes)), column_notes=column_notes)


def _join_option(joins: Sequence[Mapping[str, Any]], position: int, key: str, value: str) -> str:
    """Return `--set data.join=[...]` for these entries, with `key` set in the one at `position`."""
    entries = []
    for index, join in enumerate(joins):
        settings = {name: _as_yaml(setting) for name, setting in join.items()}
        if index == position:
            settings[key] = value if value.startswith("[") else _as_yaml(value)
        pairs = ", ".join(f"{name}: {setting}" for name, setting in settings.items())
        entries.append("{" + pairs + "}")
    assignment = f"data.join=[{', '.join(entries)}]"
    return f"--set {quote_argument(assignment)}"


def _as_yaml(value: Any) -> str:
    """Return a value as YAML on one line, with quotes unless it is a plain word or path."""
    is_plain = isinstance(value, str) and _PLAIN_YAML.fullmatch(value)
    return value if is_plain else json.dumps(value, ensure_ascii=False)
