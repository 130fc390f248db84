"""Names the values in a JSON document that belong to none of the series that were found in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from hydrotune.errors import join_names
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables import cells
from hydrotune.records.tables.vocabulary import kind_of

_FEWEST_VALUES = 5
_ITEMS_LOOKED_AT = 5
_GEOMETRY = {"geometry", "coordinates", "bbox"}


@dataclass(frozen=True)
class SeriesSource:
    """A list, or an object with times for keys, from which a series was read."""

    key: str
    node: Any


def unread_values(
    document: Any, sources: Sequence[SeriesSource], count: int, deepest: int
) -> list[str]:
    """Return a warning that names what looks like a series and was not read, if anything does.

    Args:
        document: The parsed JSON.
        sources: The parts of the document that were read, or are named elsewhere as left out.
        count: The number of times in the series that is read.
        deepest: How many levels of the document to search.
    """
    paths = list(_Search(sources, count, deepest).within(document, ()))
    if not paths:
        return []
    names = join_names(dict.fromkeys(f"'{'.'.join(path)}'" for path in paths))
    return [
        ReadingWarning(
            f"left out, as it is empty or has no time for each value: {names}. If you need it, "
            "download it again, or give the record as CSV"
        )
    ]


class _Search:
    def __init__(self, sources: Sequence[SeriesSource], count: int, deepest: int) -> None:
        self._read = {id(source.node) for source in sources}
        self._keys = {source.key for source in sources}
        self._fewest = max(_FEWEST_VALUES, count / 2)
        self._deepest = deepest

    def within(self, node: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
        """Yield the path of each unread series at or under the node."""
        if len(path) > self._deepest or not isinstance(node, dict | list):
            return
        if id(node) in self._read:
            yield from self._within_rows(node, path)
        elif isinstance(node, dict):
            has_series = any(id(child) in self._read for child in node.values())
            for key, child in node.items():
                if child is None or (child == [] and id(child) not in self._read):
                    if (has_series and kind_of(key)) or (child == [] and key in self._keys):
                        yield (*path, key)
                elif key not in _GEOMETRY:
                    yield from self.within(child, (*path, key))
        elif self._is_series(node, path):
            yield path
        else:
            for position, child in enumerate(node, 1):
                if isinstance(child, dict | list):
                    yield from self.within(child, (*path, str(position)))

    def _within_rows(self, rows: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
        """A row's cell holds one value, so a list of numbers in it is not read."""
        first = next(iter(rows.values() if isinstance(rows, dict) else rows), None)
        for key, cell in first.items() if isinstance(first, dict) else ():
            if isinstance(cell, list) and key not in _GEOMETRY and any(map(_is_number, cell)):
                yield (*path, key)

    def _is_series(self, items: list[Any], path: tuple[str, ...]) -> bool:
        if not any(map(_holds_number, items[:_ITEMS_LOOKED_AT])):
            return False
        if any(map(self._holds_source, items)):
            return False
        return len(items) >= self._fewest or any(map(kind_of, path[-2:]))

    def _holds_source(self, node: Any, depth: int = 0) -> bool:
        if depth > self._deepest or not isinstance(node, dict | list):
            return False
        children = node.values() if isinstance(node, dict) else node
        return id(node) in self._read or any(self._holds_source(c, depth + 1) for c in children)


def _holds_number(item: Any) -> bool:
    if isinstance(item, dict):
        return any(map(_is_number, item.values()))
    return any(map(_is_number, item)) if isinstance(item, list) else _is_number(item)


def _is_number(item: Any) -> bool:
    return isinstance(item, str | int | float) and cells.is_number(str(item))
