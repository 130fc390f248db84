"""The forms in which `thresholds` and `thresholds_below` may be written.

A threshold is a number, a quantile of the record such as `q0.99`, or one of those for each station.
"""

import contextlib
import itertools
import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator

from hydrotune.sections import as_list

QUANTILE_PREFIX = "q"
Threshold = float | str | dict[str, float | str]
_MAX_THRESHOLDS = 99


def _as_value(value: Any) -> float | str:
    """Return a number as a float, and a quantile as text such as "q0.99"."""
    if isinstance(value, Mapping) and list(value) == ["quantile"]:
        value = f"{QUANTILE_PREFIX}{value['quantile']}"
    is_quantile = isinstance(value, str) and value.startswith(QUANTILE_PREFIX)
    with contextlib.suppress(TypeError, ValueError):
        number = float(value.removeprefix(QUANTILE_PREFIX) if is_quantile else value)
        if is_quantile and 0 < number < 1:
            return f"{QUANTILE_PREFIX}{number:.10g}"
        if not is_quantile and math.isfinite(number):
            return number
    raise ValueError(
        f"{value!r} is no threshold. Give a finite number, a quantile of the record such as q0.99, "
        "or a value for each station, as in {kassel: 60, fulda: 85}."
    )


def _is_by_station(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value) and list(value) != ["quantile"]


def _as_threshold(value: Any) -> Threshold:
    if _is_by_station(value):
        return {str(station): _as_value(each) for station, each in value.items()}
    return _as_value(value)


def _as_thresholds(value: Any) -> list[Any]:
    """Return a list. `{a: [1, 2], b: [3, 4]}` stands for `[{a: 1, b: 3}, {a: 2, b: 4}]`."""
    thresholds = []
    for item in as_list(value):
        if not _is_by_station(item):
            thresholds.append(item)
            continue
        for values in itertools.zip_longest(*map(as_list, item.values())):
            pairs = zip(item, values, strict=True)
            thresholds.append({station: each for station, each in pairs if each is not None})
    return thresholds


Thresholds = Annotated[
    list[Annotated[Threshold, PlainValidator(_as_threshold)]],
    BeforeValidator(_as_thresholds),
    Field(max_length=_MAX_THRESHOLDS),
]
