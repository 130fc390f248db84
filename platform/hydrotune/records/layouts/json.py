"""Reads JSON as web services give it. A series is found by its shape, wherever it is nested.

These shapes are understood, where t stands for a time such as "1999-03-12":

- a list of objects: [{"date": t, "rain": 1.5}, ...]
- a list of rows: [[t, 1.5], ...], with or without names for the columns
- times and values in turn: [t, 1.5, t, 0, ...]
- times as keys: {t: 1.5, ...}, or one such object for each variable
- parallel lists: {"time": [t, ...], "rain": [1.5, ...]}

If a document holds several series of similar length, the user picks one with the option `select`.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.operating_system import quote_argument
from hydrotune.records import limits
from hydrotune.records.layouts.headers import padded
from hydrotune.records.layouts.json_unread import SeriesSource, warn_of_unread_values
from hydrotune.records.options import ReadOptions
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables import cells, stations
from hydrotune.records.tables.table import Table, fold_name, unique_names
from hydrotune.records.tables.timing import Timing
from hydrotune.records.tables.vocabulary import is_time_name, time_part, variable_kind
from hydrotune.records.times.zones import Zone, zones_in_fields
from hydrotune.records.unpacking.decoding import decode, marked_encoding

_SERIES = "series"
"""The column, and the key of `select`, that tells the series of a document apart."""
_NAMING_KEYS = ("name", "id", "station_no", "station_name", "ts_name", "ts_id", "code")
"""The keys whose value names the series inside an object, best first."""
_COLUMN_KEYS = ("columns", "fields", "header", "headers")
"""The keys whose value names the columns of a list of rows beside it."""
# Matches the key of an object that may declare the time zone, such as "metadata" or "site".
_METADATA_KEYS = re.compile(r"meta.*|header|info|location|site|station|properties", re.IGNORECASE)
# Matches how a document begins: {" or {} or [{ or [[ or []. A header such as "[mm]" does not match.
_START = re.compile(r'\ufeff?\s*(\{\s*["}]|\[\s*[\[{\]])')
_PATH_SEPARATOR = "\0"
"""This joins the keys of a nested field. A dot would not do, since keys may hold dots."""
_MAX_DEPTH = 12
_MIN_SERIES_ITEMS = 5
"""A shorter dated list is more likely a station's history than a series."""


@dataclass(frozen=True)
class _JsonSeries:
    """One series that was found in the document."""

    name: str
    frame: pd.DataFrame
    """A row for each time, and a column for each field."""
    zones: tuple[Zone, ...]
    """The time zone that the objects around the series declare."""
    sources: list[SeriesSource]
    """The parts of the document that were read into the series, or that its notes name."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Surroundings:
    """What the objects that enclose a JSON node say about any series in that node."""

    name: str = ""
    """The nearest name or identifier, or else the outermost key on the way to the node."""
    columns: Any = None
    """The names for a list of rows, as the document has them."""
    zones: tuple[Zone, ...] = ()
    key: str = ""
    """The node's key in its parent, or "" in a list."""


def recognises(content: bytes) -> bool:
    """Return whether the file begins like a JSON object, or a list of objects or lists."""
    start = content[:4000].decode(marked_encoding(content) or "utf-8", "ignore")
    return bool(_START.match(start))


def read(content: bytes, options: ReadOptions) -> Table:
    """Return the table of the series that `select` names, or else of the only long one."""
    if len(content) > limits.MAX_JSON_BYTES:
        raise InputError(
            f"it is over the limit of {limits.MAX_JSON_BYTES // 2**20} MiB for JSON. "
            "Download a shorter period, or the CSV form."
        )
    document = _parse(decode(content, options.encoding)[0])
    all_series = list(_series_in(document, _Surroundings(), depth=0))
    if not all_series:
        raise InputError(
            "this JSON holds no list of times and values. If it is a service's error message, "
            "download it again. Otherwise give the record as CSV."
        )
    names = unique_names([series.name for series in all_series])
    position, is_selected = _choose(all_series, names, options)
    series = all_series[position]

    notes = ["JSON, whose lines count its items", *series.notes]
    if not is_selected:
        for name, other in zip(names, all_series, strict=True):
            if other is not series:
                notes.append(_left_out_note(name, other, series))
    sources = [source for each in all_series for source in each.sources]
    notes += warn_of_unread_values(document, sources, len(series.frame), _MAX_DEPTH)

    # A later stage applies `select` to the rows, and needs a column in which to find the name.
    needs_label = is_selected and (len(all_series) > 1 or _SERIES not in series.frame)
    return Table(
        cells=series.frame.assign(**{_SERIES: names[position]}) if needs_label else series.frame,
        lines=np.arange(1, len(series.frame) + 1),
        notes=notes,
        labels=(_SERIES,) if needs_label else (),
        timing=Timing(series.zones),
    )


def _choose(
    all_series: list[_JsonSeries], names: list[str], options: ReadOptions
) -> tuple[int, bool]:
    """Return the position of the series to read, and whether `select` chose it."""
    selection = options.select.get(_SERIES) or options.select.get("") or []
    selected = stations.matches(pd.Series(names, dtype="str"), selection)
    lengths = np.array([len(series.frame) for series in all_series])
    is_long = lengths > lengths.max() / 20
    if lengths.max() > 1:
        is_long &= lengths > 1
    positions = np.flatnonzero(selected if selected.any() else is_long)
    if len(positions) != 1:
        long_names = [name for name, keep in zip(names, is_long, strict=True) if keep]
        raise stations.several_series_error(_SERIES, long_names)
    return int(positions[0]), bool(selected.any())


def _left_out_note(name: str, short: _JsonSeries, chosen: _JsonSeries) -> str:
    """Return a note on a short series that is not read. It is a warning if that may be data."""
    note = f"'{name}' has only {len(short.frame):,} items, and is left out"
    has_same_fields = list(short.frame) == list(chosen.frame)
    names_rain_or_flow = any(map(variable_kind, [name, *short.frame]))
    if len(short.frame) < _MIN_SERIES_ITEMS and not has_same_fields and not names_rain_or_flow:
        return note
    return ReadingWarning(
        f"{note}. To read it instead, give --select {quote_argument(f'{_SERIES}={name}')}"
    )


def _parse(text: str) -> Any:
    """Return the parsed document. A file with a document on each line gives a list of them."""
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        return _parse_lines(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: this JSON is cut short or damaged "
            f"({error.msg}). Download it again."
        ) from None
    except (RecursionError, ValueError):
        raise InputError("this JSON is nested too deep, or damaged. Download it again.") from None


def _parse_lines(text: str) -> list[Any]:
    documents = []
    for lines_above, line in enumerate(text.split("\n")):
        if not line.strip():
            continue
        try:
            documents.append(json.loads(line))
        except json.JSONDecodeError as error:
            error.lineno += lines_above
            raise
    return documents


def _series_in(node: Any, around: _Surroundings, depth: int) -> Iterator[_JsonSeries]:
    """Yield the node itself if it is a series, and otherwise every series inside it."""
    if depth > _MAX_DEPTH or not isinstance(node, dict | list) or not node:
        return
    name = around.name or "1"
    sources = [SeriesSource(around.key, node)]
    if isinstance(node, list):
        frame = _from_list(node, around.columns)
        children = [("", child) for child in node]
        inside = around
    else:
        frame = _from_times_as_keys(node)
        children = list(node.items())
        inside = _surroundings_inside(node, around)
        if frame is None:
            if parallel := _from_parallel_lists(node, name, inside.zones):
                yield parallel
                children = [(key, child) for key, child in children if key not in parallel.frame]
        elif not _is_keyed_by_time(node):  # the frame came from one child for each variable
            sources = [
                SeriesSource(key, child) for key, child in children if _is_series_by_time(child)
            ]

    # A short dated list may be one of stations, each of which holds a real, longer series.
    nested: list[_JsonSeries] = []
    if frame is None or len(children) < 200:
        for key, child in children:
            around_child = _Surroundings(inside.name or key, inside.columns, inside.zones, key)
            nested += _series_in(child, around_child, depth + 1)
    longest_nested = max((len(series.frame) for series in nested), default=0)
    if frame is not None and len(frame) >= longest_nested:
        yield _JsonSeries(name, frame, inside.zones, sources)
    else:
        yield from nested


def _surroundings_inside(node: dict[str, Any], around: _Surroundings) -> _Surroundings:
    """Return the surroundings of an object's children. Its name and zone overrule outer ones."""
    name = next((str(node[key]) for key in _NAMING_KEYS if _is_scalar(node.get(key))), "")
    return _Surroundings(
        name=name or around.name,
        columns=next((node[key] for key in _COLUMN_KEYS if key in node), None),
        zones=_declared_zones(node) or around.zones,
    )


def _declared_zones(node: dict[str, Any]) -> tuple[Zone, ...]:
    """Return the zone that an object declares, with its own keys or in its metadata."""
    metadata = [
        child
        for key, child in node.items()
        if isinstance(child, dict) and _METADATA_KEYS.fullmatch(key)
    ]
    for fields in (node, *metadata):
        if zones := zones_in_fields(fields):
            return zones
    return ()


def _from_list(items: list[Any], columns: Any) -> pd.DataFrame | None:
    """Read a list of times and values in turn, of objects or of rows. Return None for any other."""
    if _alternates_times_and_values(items):
        pairs = zip(items[::2], items[1::2], strict=True)
        return _frame_of_rows([{"time": time, "value": value} for time, value in pairs])
    if all(isinstance(item, dict) for item in items):
        if not _has_time(_flatten(items[0])):
            return None
        return _frame_of_rows(list(map(_flatten, items)))
    if all(isinstance(item, list) and len(item) > 1 for item in items):
        return _from_rows(items, columns)
    return None


def _from_rows(rows: list[list[Any]], columns: Any) -> pd.DataFrame | None:
    """Read rows that have a time in one of their first four cells.

    The first row may be a header. Otherwise `columns` may name the cells, as "time,rain", as
    ["time", "rain"] or as [{"name": "time"}, {"name": "rain"}].
    """
    if all(isinstance(cell, str) and not _is_time(cell) for cell in rows[0]):
        columns, *rows = rows
    if not rows or not any(map(_is_time, rows[0][:4])):
        return None
    width = max(map(len, rows))
    if isinstance(columns, str):
        columns = columns.split(",")
    if not isinstance(columns, list) or len(columns) != width:
        columns = ["time", "value"] if _is_time(rows[0][0]) else []
    names = [str(name.get("name", "") if isinstance(name, dict) else name) for name in columns]
    names = unique_names(padded(names, width))
    return _frame_of_rows([_flatten(dict(zip(names, row, strict=False))) for row in rows])


def _alternates_times_and_values(items: list[Any]) -> bool:
    if len(items) <= 2 or len(items) % 2:
        return False
    if not all(isinstance(item, str) and _is_time(item) for item in items[:10:2]):
        return False
    return all(item is None or isinstance(item, int | float) for item in items[1::2])


def _from_times_as_keys(node: dict[str, Any]) -> pd.DataFrame | None:
    """Read an object whose keys are times, or that has such an object for each variable."""
    rows = []
    if _is_keyed_by_time(node):
        for time, entry in node.items():
            fields = entry if isinstance(entry, dict) else {"value": entry}
            rows.append({"time": time, **_flatten(fields)})
        return _frame_of_rows(rows)

    variables = {name: child for name, child in node.items() if _is_series_by_time(child)}
    values = (value for by_time in variables.values() for value in by_time.values())
    if not all(value is None or _is_scalar(value) for value in values):
        return None
    if not any(len(by_time) > 1 for by_time in variables.values()):
        return None
    for time in dict.fromkeys(time for by_time in variables.values() for time in by_time):
        fields = {name: by_time.get(time) for name, by_time in variables.items()}
        rows.append({"time": time, **fields})
    return _frame_of_rows(rows)


def _from_parallel_lists(
    node: dict[str, Any], name: str, zones: tuple[Zone, ...]
) -> _JsonSeries | None:
    """Read an object that has a list of times, and a list for each variable.

    A list of another length is left out with a warning, since nothing says which times it lacks.
    """
    lists = {
        key: items
        for key, items in node.items()
        if isinstance(items, list) and not (items and isinstance(items[0], dict | list))
    }
    time_keys = (key for key, items in lists.items() if items and _has_time({key: items[0]}))
    time_key = next(time_keys, None)
    if time_key is None:
        return None
    count = len(lists[time_key])
    length_problems = {
        key: f"'{key}' has {len(items):,} values for the {count:,} times in '{time_key}'"
        for key, items in lists.items()
        if len(items) != count and _may_be_series(key, items, count)
    }
    other_time_keys = _other_time_keys(lists, time_key)
    columns = {
        key: items
        for key, items in lists.items()
        if len(items) == count and key not in other_time_keys
    }
    advice = "Download it again, or write null for each value that is missing"
    if len(columns) < 2:
        if length_problems and count >= _MIN_SERIES_ITEMS:
            raise InputError(f"{next(iter(length_problems.values()))}. {advice}.")
        return None

    notes: list[str] = []
    for key, problem in length_problems.items():
        if key not in other_time_keys:
            notes.append(ReadingWarning(f"{problem}, and is left out. {advice}"))
    for key, its_time_key in other_time_keys.items():
        notes.append(
            ReadingWarning(
                f"'{key}' has times of its own in '{its_time_key}', and is left out. Join it as a "
                "second file"
            )
        )
    rows = zip(*columns.values(), strict=True)
    frame = _frame_of_rows([_flatten(dict(zip(columns, row, strict=True))) for row in rows])
    accounted_for = (*columns, *length_problems, *other_time_keys, *other_time_keys.values())
    sources = [SeriesSource(key, node[key]) for key in accounted_for]
    return _JsonSeries(name=name, frame=frame, zones=zones, sources=sources, notes=notes)


def _other_time_keys(lists: dict[str, list[Any]], time_key: str) -> dict[str, str]:
    """Map each list with times of its own to the key of those times, as "flow" to "flow_time"."""
    other_time_keys = {}
    for other, times in lists.items():
        if not is_time_name(other) or times == lists[time_key]:
            continue
        words = set(fold_name(other).split())
        for key in lists:
            if key not in (other, time_key) and set(fold_name(key).split()) < words:
                other_time_keys[key] = other
    return other_time_keys


def _may_be_series(key: str, items: list[Any], time_count: int) -> bool:
    """Return whether a list may hold measurements, and not names or a pair of coordinates."""
    if not all(item is None or cells.is_number(str(item)) for item in items[:_MIN_SERIES_ITEMS]):
        return False
    return bool(variable_kind(key)) or len(items) >= min(_MIN_SERIES_ITEMS, time_count / 2)


def _frame_of_rows(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Return flattened objects as a frame, with a column for each field.

    A nested field is named by its last key ("value") if that is unique, and else by its whole path
    ("rain.value").
    """
    paths = list(dict.fromkeys(path for row in rows for path in row))
    if len(paths) > limits.MAX_COLUMNS or len(paths) * len(rows) > limits.MAX_CELLS:
        raise InputError(
            f"its {len(rows):,} items have {len(paths):,} fields, which is over the limit. "
            "Give the record as CSV."
        )
    last_key_counts = Counter(map(_last_key, paths))
    names = []
    for path in paths:
        is_unique = last_key_counts[_last_key(path)] == 1
        name = _last_key(path) if is_unique else path.replace(_PATH_SEPARATOR, ".")
        names.append(_valid_text(name))
    columns = [_column([row.get(path) for row in rows]) for path in paths]
    return pd.DataFrame(dict(zip(unique_names(names), columns, strict=True)))


def _column(values: list[Any]) -> pd.Series:
    """Return the values as floats if all are numbers, and else as text. Booleans are no numbers."""
    if all(
        value is None or type(value) is float or (type(value) is int and abs(value) < 1e18)
        for value in values
    ):
        return pd.Series(values, dtype=float)
    texts = [None if value is None else _valid_text(str(value)) for value in values]
    return pd.Series(texts, dtype="str")


def _valid_text(text: str) -> str:
    """Replace unpaired surrogates, which JSON allows and UTF-8 does not."""
    return text.encode(errors="replace").decode()


def _flatten(item: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    """Return an object's single values by their paths, down to three objects deep."""
    flat: dict[str, Any] = {}
    for key, value in item.items():
        if isinstance(value, dict) and depth < 3:
            for path, inner_value in _flatten(value, depth + 1).items():
                flat[f"{key}{_PATH_SEPARATOR}{path}"] = inner_value
        elif not isinstance(value, dict | list):
            flat[key] = value
    return flat


def _last_key(path: str) -> str:
    return path.rpartition(_PATH_SEPARATOR)[2]


def _has_time(item: dict[str, Any]) -> bool:
    """Return whether a flattened object has a year or a time. A number must be named as a time."""
    for path, value in item.items():
        key = _last_key(path)
        if time_part(key) == "year":
            return True
        if _is_time(value) and (isinstance(value, str) or is_time_name(key)):
            return True
    return False


def _is_keyed_by_time(node: dict[str, Any], min_keys: int = 2) -> bool:
    return len(node) >= min_keys and all(_is_time(key) for key in list(node)[:5])


def _is_series_by_time(node: Any) -> bool:
    """Return whether a node may be one variable's values by time. A single value is enough."""
    return isinstance(node, dict) and _is_keyed_by_time(node, min_keys=1)


def _is_time(value: Any) -> bool:
    """Return whether a value is a date, or a count of seconds or milliseconds since 1970."""
    text = str(value) if _is_scalar(value) else ""
    if cells.is_stamp(text):
        return True
    # A shorter number, such as a spreadsheet's serial date, is more likely a measurement.
    return len(text) > 8 and cells.is_serial(text) and "." not in text[:8]


def _is_scalar(value: Any) -> bool:
    return isinstance(value, str | int | float)
