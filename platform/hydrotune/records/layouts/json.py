"""JSON as web services give it. The series is found by its shape, wherever it is nested."""

import json
import re
import shlex
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records import limits
from hydrotune.records.layouts.json_unread import SeriesSource, unread_values
from hydrotune.records.options import ReadOptions
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables import cells, stations
from hydrotune.records.tables.table import Table, folded, unique_names
from hydrotune.records.tables.timing import Timing
from hydrotune.records.tables.vocabulary import kind_of, names_time, time_part
from hydrotune.records.times.zones import Zone, zones_in_fields
from hydrotune.records.unpacking.decoding import decode, marked_encoding

_SERIES = "series"
_NAMING_KEYS = ("name", "id", "station_no", "station_name", "ts_name", "ts_id", "code")
_COLUMN_KEYS = ("columns", "fields", "header", "headers")
_METADATA_KEYS = re.compile(r"meta.*|header|info|location|site|station|properties", re.IGNORECASE)
_DEEPEST = 12
_FEWEST_ITEMS = 5
"""A shorter dated list is more likely a station's history than a series."""


@dataclass(frozen=True)
class _Series:
    name: str
    frame: pd.DataFrame
    zones: tuple[Zone, ...]
    sources: list[SeriesSource]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Context:
    """What the objects around a node say about the series inside it."""

    name: str = ""
    columns: Any = None
    zones: tuple[Zone, ...] = ()
    key: str = ""


def recognises(content: bytes) -> bool:
    start = content[:4000].decode(marked_encoding(content) or "utf-8", "ignore")
    return bool(re.match(r'\ufeff?\s*(\{\s*["}]|\[\s*[\[{\]])', start))


def read(content: bytes, options: ReadOptions) -> Table:
    if len(content) > limits.MOST_JSON_BYTES:
        raise InputError(
            f"it is over the limit of {limits.MOST_JSON_BYTES // 2**20} MiB for JSON. "
            "Download a shorter period, or the CSV form."
        )
    document = _parse(decode(content, options.encoding)[0])
    found = list(_series_in(document, _Context(), 0))
    if not found:
        raise InputError(
            "this JSON holds no list of times and values. If it is a service's error message, "
            "download it again. Otherwise give the record as CSV."
        )
    names = unique_names([series.name for series in found])
    selection = options.select.get(_SERIES) or options.select.get("") or []
    wanted = stations.matches(pd.Series(names, dtype="str"), selection)
    lengths = np.array([len(series.frame) for series in found])
    long = lengths > max(lengths.max() / 20, lengths.max() > 1)
    chosen = np.flatnonzero(wanted if wanted.any() else long)
    if len(chosen) != 1:
        raise stations.several(_SERIES, [n for n, keep in zip(names, long, strict=True) if keep])
    series, name = found[chosen[0]], names[chosen[0]]
    notes = ["JSON, whose lines count its items", *series.notes]
    if not wanted.any():
        notes += [
            _left_out(other_name, other, series)
            for other_name, other in zip(names, found, strict=True)
            if other is not series
        ]
    sources = [source for own in found for source in own.sources]
    notes += unread_values(document, sources, len(series.frame), _DEEPEST)
    is_labelled = wanted.any() and (len(found) > 1 or _SERIES not in series.frame)
    return Table(
        cells=series.frame.assign(**{_SERIES: name}) if is_labelled else series.frame,
        lines=np.arange(1, len(series.frame) + 1),
        notes=notes,
        labels=(_SERIES,) if is_labelled else (),
        timing=Timing(series.zones),
    )


def _left_out(name: str, other: _Series, read: _Series) -> str:
    """Name a dated list that is much shorter than the series that is read."""
    note = f"'{name}' has only {len(other.frame):,} items, and is left out"
    alike = list(other.frame) == list(read.frame) or any(map(kind_of, [name, *other.frame]))
    if len(other.frame) < _FEWEST_ITEMS and not alike:
        return note
    return ReadingWarning(
        f"{note}. To read it instead, give --select {shlex.quote(f'{_SERIES}={name}')}"
    )


def _parse(text: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        items = []  # one on each line
        for number, line in enumerate(text.split("\n")):
            try:
                items += [json.loads(line)] if line.strip() else []
            except json.JSONDecodeError as error:
                error.lineno += number
                raise
        return items
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: this JSON is cut short or damaged "
            f"({error.msg}). Download it again."
        ) from None
    except (RecursionError, ValueError):
        raise InputError("this JSON is nested too deep, or damaged. Download it again.") from None


def _series_in(node: Any, context: _Context, depth: int) -> Iterator[_Series]:
    if depth > _DEEPEST or not isinstance(node, dict | list) or not node:
        return
    sources = [SeriesSource(context.key, node)]
    if isinstance(node, list):
        own, children = _from_list(node, context.columns), [("", child) for child in node]
        label, columns, zones = "", context.columns, context.zones
    else:
        own, children = _from_times_as_keys(node), list(node.items())
        label = next((str(node[k]) for k in _NAMING_KEYS if _is_plain(node.get(k))), "")
        columns = next((node[key] for key in _COLUMN_KEYS if key in node), None)
        zones = _declared_zones(node) or context.zones
        if own is None and (beside := _from_lists(node, context.name or "1", zones)):
            yield beside
            children = [(key, child) for key, child in children if key not in beside.frame]
        elif own is not None and not _is_keyed_by_time(node):
            sources = [
                SeriesSource(key, child) for key, child in children if _is_series_by_time(child)
            ]
    inner: list[_Series] = []
    if own is None or len(children) < 200:  # a dated list of stations may hold the real series
        for key, child in children:
            within = _Context(label or context.name or key, columns, zones, key)
            inner += _series_in(child, within, depth + 1)
    if own is not None and len(own) >= max((len(series.frame) for series in inner), default=0):
        yield _Series(context.name or "1", own, zones, sources)
    else:
        yield from inner


def _declared_zones(node: dict[str, Any]) -> tuple[Zone, ...]:
    """Return the zone that an object declares, with its own keys or in its metadata."""
    metadata = [v for k, v in node.items() if isinstance(v, dict) and _METADATA_KEYS.fullmatch(k)]
    return next(filter(None, map(zones_in_fields, [node, *metadata])), ())


def _from_list(items: list[Any], columns: Any) -> pd.DataFrame | None:
    """Objects with a time each, rows that begin with one, or times and values in turn."""
    if len(items) > 2 and len(items) % 2 == 0 and _alternates(items):
        pairs = zip(items[::2], items[1::2], strict=True)
        return _frame([{"time": time, "value": value} for time, value in pairs])
    if all(isinstance(item, dict) for item in items):
        if not _has_time(_flat(items[0])):
            return None
        return _frame(list(map(_flat, items)))
    if not all(isinstance(item, list) and len(item) > 1 for item in items):
        return None
    if all(isinstance(cell, str) and not _is_time(cell) for cell in items[0]):
        columns, *items = items
    if not (items and any(map(_is_time, items[0][:4]))):
        return None
    names = columns.split(",") if isinstance(columns, str) else columns
    width = max(map(len, items))
    if not (isinstance(names, list) and len(names) == width):
        names = ["time", "value"] if _is_time(items[0][0]) else []
    names = [str(name.get("name", "")) if isinstance(name, dict) else str(name) for name in names]
    names = unique_names((names + [""] * width)[:width])
    return _frame([_flat(dict(zip(names, item, strict=False))) for item in items])


def _alternates(items: list[Any]) -> bool:
    return all(isinstance(item, str) and _is_time(item) for item in items[:10:2]) and all(
        item is None or isinstance(item, int | float) for item in items[1::2]
    )


def _from_times_as_keys(node: dict[str, Any]) -> pd.DataFrame | None:
    """An entry for each time, or such an entry for each variable."""
    if _is_keyed_by_time(node):
        rows = {k: _flat(v if isinstance(v, dict) else {"value": v}) for k, v in node.items()}
        return _frame([{"time": time, **row} for time, row in rows.items()])
    keyed = {k: v for k, v in node.items() if _is_series_by_time(v)}
    plain = all(_is_plain(v) or v is None for own in keyed.values() for v in own.values())
    if plain and any(len(own) > 1 for own in keyed.values()):
        times = dict.fromkeys(time for own in keyed.values() for time in own)
        return _frame([{"time": t, **{k: own.get(t) for k, own in keyed.items()}} for t in times])
    return None


def _from_lists(node: dict[str, Any], name: str, zones: tuple[Zone, ...]) -> _Series | None:
    """A list of times, and a list for each variable.

    A list of another length is left out with a warning, since nothing says which times it lacks.
    """
    lists = {
        key: items
        for key, items in node.items()
        if isinstance(items, list) and not (items and isinstance(items[0], dict | list))
    }
    time = next((k for k, items in lists.items() if items and _has_time({k: items[0]})), None)
    if time is None:
        return None
    count = len(lists[time])
    uneven = {
        key: f"'{key}' has {len(items):,} values for the {count:,} times in '{time}'"
        for key, items in lists.items()
        if len(items) != count and _may_be_series(key, items, count)
    }
    apart = _with_other_times(lists, time)
    lists = {key: items for key, items in lists.items() if len(items) == count and key not in apart}
    mend = "Download it again, or write null for each value that is missing"
    if len(lists) < 2:
        if uneven and count >= _FEWEST_ITEMS:
            raise InputError(f"{next(iter(uneven.values()))}. {mend}.")
        return None
    notes: list[str] = [
        ReadingWarning(f"{problem}, and is left out. {mend}")
        for key, problem in uneven.items()
        if key not in apart
    ]
    notes += [
        ReadingWarning(
            f"'{key}' has times of its own in '{own}', and is left out. Join it as a second file"
        )
        for key, own in apart.items()
    ]
    rows = [_flat(dict(zip(lists, row, strict=True))) for row in zip(*lists.values(), strict=True)]
    sources = [SeriesSource(key, node[key]) for key in (*lists, *uneven, *apart, *apart.values())]
    return _Series(name, _frame(rows), zones, sources, notes)


def _with_other_times(lists: dict[str, list[Any]], time: str) -> dict[str, str]:
    """Return each list, such as `flow`, that has other times in one such as `flow_time`."""
    other_times = [key for key, items in lists.items() if names_time(key) and items != lists[time]]
    return {
        key: own
        for own in other_times
        for key in lists
        if key not in (own, time) and set(folded(key).split()) < set(folded(own).split())
    }


def _may_be_series(key: str, items: list[Any], times: int) -> bool:
    """Tell a list of values from a list of names, or from a pair of coordinates."""
    numeric = all(item is None or cells.is_number(str(item)) for item in items[:_FEWEST_ITEMS])
    return numeric and (bool(kind_of(key)) or len(items) >= min(_FEWEST_ITEMS, times / 2))


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """A nested field goes by its last name, where no other has that."""
    paths = list(dict.fromkeys(path for row in rows for path in row))
    if len(paths) > limits.MOST_COLUMNS or len(paths) * len(rows) > limits.MOST_CELLS:
        raise InputError(
            f"its {len(rows):,} items have {len(paths):,} fields, which is over the limit. "
            "Give the record as CSV."
        )
    lasts = Counter(path.rpartition("\0")[2] for path in paths)
    columns = []
    for path in paths:
        values = [row.get(path) for row in rows]
        numbers = all(
            v is None or type(v) is float or (type(v) is int and abs(v) < 1e18) for v in values
        )
        texts = (v if v is None else str(v).encode(errors="replace").decode() for v in values)
        columns.append(pd.Series(values, dtype=float) if numbers else pd.Series(texts, dtype="str"))
    names = [
        last if lasts[last := p.rpartition("\0")[2]] == 1 else p.replace("\0", ".") for p in paths
    ]
    names = [name.encode(errors="replace").decode() for name in names]
    return pd.DataFrame(dict(zip(unique_names(names), columns, strict=True)))


def _flat(item: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in item.items():
        if isinstance(value, dict) and depth < 3:
            flat |= {f"{key}\0{k}": v for k, v in _flat(value, depth + 1).items()}
        elif not isinstance(value, dict | list):
            flat[key] = value
    return flat


def _has_time(item: dict[str, Any]) -> bool:
    return any(
        time_part(name := key.rpartition("\0")[2]) == "year"
        or (_is_time(value) and (isinstance(value, str) or names_time(name)))
        for key, value in item.items()
    )


def _is_keyed_by_time(node: dict[str, Any], fewest: int = 2) -> bool:
    return len(node) >= fewest and all(_is_time(key) for key in list(node)[:5])


def _is_series_by_time(node: Any) -> bool:
    return isinstance(node, dict) and _is_keyed_by_time(node, 1)


def _is_time(value: Any) -> bool:
    text = str(value) if _is_plain(value) else ""
    return cells.is_stamp(text) or (len(text) > 8 and cells.is_serial(text) and "." not in text[:8])


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int | float)
