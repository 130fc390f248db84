"""JSON as web services give it. The series is found by its shape, wherever it is nested."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records import limits
from hydrotune.records.options import ReadOptions
from hydrotune.records.tables import cells, stations
from hydrotune.records.tables.table import Table, unique_names
from hydrotune.records.tables.vocabulary import names_time, time_part
from hydrotune.records.unpacking.decoding import decode, marked_encoding

_SERIES = "series"
_NAMING_KEYS = ("name", "id", "station_no", "station_name", "ts_name", "ts_id", "code")
_COLUMN_KEYS = ("columns", "fields", "header", "headers")
_DEEPEST = 12


@dataclass(frozen=True)
class _Series:
    name: str
    frame: pd.DataFrame


def recognises(content: bytes) -> bool:
    start = content[:4000].decode(marked_encoding(content) or "utf-8", "ignore")
    return bool(re.match(r'\ufeff?\s*(\{\s*["}]|\[\s*[\[{\]])', start))


def read(content: bytes, options: ReadOptions) -> Table:
    if len(content) > limits.MOST_JSON_BYTES:
        raise InputError(
            f"it is over the limit of {limits.MOST_JSON_BYTES // 2**20} MiB for JSON. "
            "Download a shorter period, or the CSV form."
        )
    found = list(_series_in(_parse(decode(content, options.encoding)[0]), "", 0))
    if not found:
        raise InputError(
            "this JSON holds no list of times and values. If it is a service's error message, "
            "download it again. Otherwise give the record as CSV."
        )
    longest = max(len(series.frame) for series in found)
    found = [series for series in found if len(series.frame) > max(longest / 20, longest > 1)]
    notes = ["JSON, whose lines count its items"]
    if len(found) > 1:
        names = unique_names([series.name for series in found])
        wanted = options.select.get(_SERIES) or options.select.get("") or []
        chosen = np.flatnonzero(stations.matches(pd.Series(names, dtype="str"), wanted))
        if len(chosen) != 1:
            raise stations.several(_SERIES, names)
        frame = found[chosen[0]].frame.assign(**{_SERIES: names[chosen[0]]})
        return Table(frame, np.arange(1, len(frame) + 1), notes=notes, labels=(_SERIES,))
    return Table(found[0].frame, np.arange(1, len(found[0].frame) + 1), notes=notes)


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


def _series_in(node: Any, name: str, depth: int, columns: Any = None) -> Iterator[_Series]:
    if depth > _DEEPEST or not isinstance(node, dict | list) or not node:
        return
    children = list(node.values() if isinstance(node, dict) else node)
    own = _from_list(node, columns) if isinstance(node, list) else _from_object(node)
    inner: list[_Series] = []
    if own is None or len(children) < 200:  # a dated list of stations may hold the real series
        label = ""
        if isinstance(node, dict):
            label = next((str(node[k]) for k in _NAMING_KEYS if _is_plain(node.get(k))), "")
            columns = next((node[key] for key in _COLUMN_KEYS if key in node), None)
        for key, child in zip(
            node if isinstance(node, dict) else [""] * len(node), children, strict=True
        ):
            inner += _series_in(child, label or name or key, depth + 1, columns)
    if own is not None and len(own) >= max((len(series.frame) for series in inner), default=0):
        yield _Series(name or "1", own)
    else:
        yield from inner


def _from_list(items: list[Any], columns: Any) -> pd.DataFrame | None:
    """Objects with a time each, or rows that begin with one."""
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
    if not (isinstance(names, list) and len(names) == len(items[0])):
        names = ["time", "value"] if _is_time(items[0][0]) else []
    names = [str(name.get("name", "")) if isinstance(name, dict) else str(name) for name in names]
    names = unique_names((names + [""] * len(items[0]))[: len(items[0])])
    return _frame([_flat(dict(zip(names, item, strict=False))) for item in items])


def _from_object(node: dict[str, Any]) -> pd.DataFrame | None:
    """A list for each variable, an entry for each time, or such an entry for each variable."""
    if _is_keyed_by_time(node):
        rows = {k: _flat(v if isinstance(v, dict) else {"value": v}) for k, v in node.items()}
        return _frame([{"time": time, **row} for time, row in rows.items()])
    keyed = {k: v for k, v in node.items() if isinstance(v, dict) and _is_keyed_by_time(v)}
    if keyed and all(_is_plain(v) or v is None for own in keyed.values() for v in own.values()):
        times = dict.fromkeys(time for own in keyed.values() for time in own)
        return _frame([{"time": t, **{k: own.get(t) for k, own in keyed.items()}} for t in times])
    lists = {
        k: v
        for k, v in node.items()
        if isinstance(v, list) and v and not isinstance(v[0], dict | list)
    }
    time = next((k for k, v in lists.items() if _has_time({k: v[0]})), None)
    lists = {k: v for k, v in lists.items() if time and len(v) == len(lists[time])}
    if len(lists) < 2:
        return None
    return _frame(
        [_flat(dict(zip(lists, row, strict=True))) for row in zip(*lists.values(), strict=True)]
    )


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


def _is_keyed_by_time(node: dict[str, Any]) -> bool:
    return len(node) > 1 and all(_is_time(key) for key in list(node)[:5])


def _is_time(value: Any) -> bool:
    text = str(value) if _is_plain(value) else ""
    return cells.is_stamp(text) or (len(text) > 8 and cells.is_serial(text) and "." not in text[:8])


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int | float)
