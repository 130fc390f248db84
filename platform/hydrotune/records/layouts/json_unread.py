"""Warns of the values in a JSON document that belong to none of the series that were found in it.

The JSON reader takes only the shapes that it knows. This check keeps a variable in another shape
from being dropped without a word.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from hydrotune.errors import join_names
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables import cells
from hydrotune.records.tables.vocabulary import variable_kind

_MIN_SERIES_VALUES = 5
_SAMPLE_ITEMS = 5
_GEOMETRY_KEYS = {"geometry", "coordinates", "bbox"}
"""GeoJSON has lists of numbers under these keys, and they are no measurements."""


_Path = tuple[str, ...]
"""The keys, and the positions in lists, that lead from the top of the document to a node."""


@dataclass(frozen=True)
class SeriesSource:
    """A list, or an object with times for keys, from which a series was read."""

    key: str
    """The node's key in its parent."""
    node: Any
    """The parsed list or object itself. It is recognised again by its identity."""


def warn_of_unread_values(
    document: Any, sources: Sequence[SeriesSource], time_count: int, max_depth: int
) -> list[str]:
    """Return a warning that names what looks like a series and was not read, if anything does.

    Args:
        document: The parsed JSON.
        sources: The parts of the document that were read, or are named elsewhere as left out.
        time_count: The number of times in the series that is read.
        max_depth: How many levels of the document to search.
    """
    paths = list(_UnreadFinder(sources, time_count, max_depth).paths_in(document, ()))
    if not paths:
        return []
    names = join_names(dict.fromkeys(f"'{'.'.join(path)}'" for path in paths))
    return [
        ReadingWarning(
            f"left out, as it is empty or has no time for each value: {names}. If you need it, "
            "download it again, or give the record as CSV"
        )
    ]


class _UnreadFinder:
    """Walks a document, and yields the path of each series that was not read."""

    def __init__(self, sources: Sequence[SeriesSource], time_count: int, max_depth: int) -> None:
        self._source_ids = {id(source.node) for source in sources}
        self._source_keys = {source.key for source in sources}
        self._min_values = max(_MIN_SERIES_VALUES, time_count / 2)
        self._max_depth = max_depth

    def paths_in(self, node: Any, path: _Path) -> Iterator[_Path]:
        """Yield the path of each unread series at or under the node."""
        if len(path) > self._max_depth or not isinstance(node, dict | list):
            return
        if self._was_read(node):
            yield from self._paths_in_rows(node, path)
        elif isinstance(node, dict):
            yield from self._paths_in_object(node, path)
        elif self._looks_like_series(node, path):
            yield path
        else:
            for position, child in enumerate(node, 1):
                if isinstance(child, dict | list):
                    yield from self.paths_in(child, (*path, str(position)))

    def _paths_in_object(self, node: dict[str, Any], path: _Path) -> Iterator[_Path]:
        """Search an object's children, and name the empty ones where a series was expected."""
        has_series = any(map(self._was_read, node.values()))
        for key, child in node.items():
            is_empty_list = child == [] and not self._was_read(child)
            if child is None or is_empty_list:
                is_rain_or_flow_beside_series = has_series and variable_kind(key)
                is_series_elsewhere = is_empty_list and key in self._source_keys
                if is_rain_or_flow_beside_series or is_series_elsewhere:
                    yield (*path, key)
            elif key not in _GEOMETRY_KEYS:
                yield from self.paths_in(child, (*path, key))

    def _paths_in_rows(self, rows: Any, path: _Path) -> Iterator[_Path]:
        """Yield the fields of a series that hold a list of numbers. A cell takes only one value."""
        first_row = next(iter(rows.values() if isinstance(rows, dict) else rows), None)
        if not isinstance(first_row, dict):
            return
        for key, cell in first_row.items():
            if isinstance(cell, list) and key not in _GEOMETRY_KEYS and any(map(_is_number, cell)):
                yield (*path, key)

    def _looks_like_series(self, items: list[Any], path: _Path) -> bool:
        """Return whether a list holds numbers, and is either long or named for rain or flow."""
        if not any(map(_holds_number, items[:_SAMPLE_ITEMS])):
            return False
        if any(map(self._holds_source, items)):
            return False
        return len(items) >= self._min_values or any(map(variable_kind, path[-2:]))

    def _holds_source(self, node: Any, depth: int = 0) -> bool:
        """Return whether the node, or anything inside it, was read."""
        if depth > self._max_depth or not isinstance(node, dict | list):
            return False
        if self._was_read(node):
            return True
        children = node.values() if isinstance(node, dict) else node
        return any(self._holds_source(child, depth + 1) for child in children)

    def _was_read(self, node: Any) -> bool:
        return id(node) in self._source_ids


def _holds_number(item: Any) -> bool:
    if isinstance(item, dict):
        return any(map(_is_number, item.values()))
    return any(map(_is_number, item)) if isinstance(item, list) else _is_number(item)


def _is_number(item: Any) -> bool:
    return isinstance(item, str | int | float) and cells.is_number(str(item))
