"""Says how the settings of several output folders differ, in the terms in which users chose them.

A folder's settings spell out all that a choice implies, such as every parameter of a shipped space.
The choice itself comes first here, and what it implies goes in a table of its own.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from hydrotune.report.parts import Block
from hydrotune.results.folder import Folder

_MAX_IN_SENTENCE = 4
_MAX_ROWS = 80
_MAX_CELL_CHARACTERS = 80
_DIGEST_CHARACTERS = 6
_HASHED_KEYS = {"data": "data", "weather": "weather", "objective": "code"}
"""The settings that hold a hash, with what the page calls them."""

_Rows = dict[str, list[str | None]]
"""Each folder's value as text, by the setting's name."""


@dataclass(frozen=True)
class Differences:
    """The settings in which some folders differ.

    Attributes:
        names: The folders' names.
        chosen: The differences as a user would name them, such as the name of the space.
        in_space: The differences between the parameters of the spaces.
    """

    names: Sequence[str]
    chosen: _Rows
    in_space: _Rows

    @classmethod
    def of(
        cls, names: Sequence[str], folders: Sequence[Folder], settings: Sequence[dict[str, Any]]
    ) -> Self:
        """Compare the folders. `settings` has the content of each one's settings.json."""
        in_space = _differing([dict(_flatten(each.get("space"), "")) for each in settings])
        chosen = _differing(list(map(_choices, folders, settings)))
        if not in_space or "space" in chosen:
            return cls(names, chosen, in_space)
        # The spaces differ but their names do not: one was edited, or neither has a name.
        if len(in_space) <= _MAX_IN_SENTENCE:
            edits: _Rows = {f"space.{key}": values for key, values in in_space.items()}
            return cls(names, edits | chosen, {})
        spaces: _Rows = {"space": [f"as in {name}" for name in names]}
        return cls(names, spaces | chosen, in_space)

    @property
    def sentence(self) -> str:
        """A sentence on the main differences, such as "space auto against ssa-svr"."""
        subject = " and ".join(self.names)
        if not self.chosen:
            return f"{subject} have the same settings."
        parts = [
            f"{key} {' against '.join(_shortened(value) or 'none' for value in values)}"
            for key, values in list(self.chosen.items())[:_MAX_IN_SENTENCE]
        ]
        if more := len(self.chosen) - len(parts):
            parts.append(f"and {more} more below")
        return f"What differs between {subject}: {'; '.join(parts)}."

    @property
    def blocks(self) -> list[Block]:
        tables = {"What differs": self.chosen, "How the spaces differ": self.in_space}
        return [self._block(title, rows) for title, rows in tables.items() if rows]

    def _block(self, title: str, rows: _Rows) -> Block:
        shown = [[key, *map(_shortened, values)] for key, values in list(rows.items())[:_MAX_ROWS]]
        text = (
            f"These are {len(shown)} of {len(rows)} differences." if len(rows) > _MAX_ROWS else ""
        )
        return Block(title, text, table=(["Setting", *self.names], shown), terms={})


def _choices(folder: Folder, settings: dict[str, Any]) -> dict[str, str]:
    """Return a folder's settings as texts. Its space is one entry, and so are its stations."""
    run = folder.run
    # The suffix of the runs' names ends with a hash, after a "#". The space's name is before it.
    choices = {"space": run.name_suffix.rpartition("#")[0].strip() or "custom"}
    choices["trials"] = str(max(search.budget for search in run.searches))
    if stations := settings.get("stations"):
        choices["stations"] = ", ".join(stations)
    for key, value in settings.items():
        if key in _HASHED_KEYS:
            dataset = run.searches[0].dataset if key == "data" else None
            digest = f"#{str(value)[:_DIGEST_CHARACTERS]}"
            choices[_HASHED_KEYS[key]] = f"{dataset.name} {digest}" if dataset else digest
        elif key not in ("space", "stations", "name"):
            choices |= _flatten(value, key)
    return choices


def _differing(columns: Sequence[Mapping[str, str]]) -> _Rows:
    keys = dict.fromkeys(key for column in columns for key in column)
    rows = {key: [column.get(key) for column in columns] for key in keys}
    return {key: values for key, values in rows.items() if len(set(values)) > 1}


def _flatten(value: Any, key: str) -> Iterator[tuple[str, str]]:
    """Yield each setting under its dotted key, as text. A parameter's range stays in one piece."""
    if key.endswith("start_from"):
        yield key, f"{len(value)} configurations: {_in_words(value)}"
    elif isinstance(value, dict) and not {"low", "choices", "value"} & set(value):
        for name, item in value.items():
            yield from _flatten(item, f"{key}.{name}".lstrip(".").removesuffix(".name"))
    elif value not in (None, []):
        yield key, _in_words(value)


def _in_words(value: Any) -> str:
    """Return a value, a list, or a parameter's range or choices as text."""
    if isinstance(value, list):
        return ", ".join(
            f"[{_in_words(v)}]" if isinstance(v, list) else _in_words(v) for v in value
        )
    if not isinstance(value, dict):
        return str(value).lower() if isinstance(value, bool) else str(value)
    others = dict(value)
    parts = []
    if "low" in others:
        parts.append(f"{others.pop('low')} to {others.pop('high', '')}")
    if others.pop("log", False):
        parts.append("log scale")
    parts += [_in_words(others.pop(key)) for key in ("choices", "value") if key in others]
    parts += [f"{key.replace('_', ' ')} {_in_words(item)}" for key, item in others.items()]
    return "; ".join(parts)


def _shortened(text: str | None) -> str | None:
    """Return a text that fits a cell. One that is cut gets a hash, to tell it from others."""
    if text is None or len(text) <= _MAX_CELL_CHARACTERS:
        return text
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()
    return f"{text[:_MAX_CELL_CHARACTERS]}… #{digest[:_DIGEST_CHARACTERS]}"
