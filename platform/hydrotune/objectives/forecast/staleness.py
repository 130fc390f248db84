"""Flags the forecasts that start from a record which is out of date.

An *origin* is the last time step whose observations a forecast may use. Only the forecasts from a
record's last origin can be stale, because the earlier ones were not late in their own time.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Self

import pandas as pd

from hydrotune.errors import InputError, join_names, option, warn
from hydrotune.forecasting.flags import STALE, add_flag
from hydrotune.objectives.forecast.station_forecast import StationForecast
from hydrotune.records.record import Record, iso_format
from hydrotune.records.steps.regular import is_subdaily, step_seconds

_AGE = re.compile(r"(?P<count>\d{1,7}(\.\d+)?) ?(?P<unit>[a-z]*?)s?")
_UNIT_SECONDS = {"min": 60, "minute": 60, "h": 3600, "hour": 3600}
_UNIT_SECONDS |= {"d": 86_400, "day": 86_400, "w": 604_800, "week": 604_800}


@dataclass(frozen=True)
class MaxAge:
    """The longest time that may have passed since a record's last reading.

    Attributes:
        count: The number of units.
        unit_seconds: The length of the unit, or None if it is the record's time step.
    """

    count: float
    unit_seconds: int | None

    @classmethod
    def of(cls, value: Any) -> Self:
        """Accept a text such as "36h" or "2 days", a number of time steps, or a `timedelta`."""
        if isinstance(value, timedelta):
            return cls(value.total_seconds(), 1)
        text = str(value).strip().lower()
        parts = _AGE.fullmatch(text)
        is_steps = bool(parts and text == parts["count"])
        if not (parts and (is_steps or parts["unit"] in _UNIT_SECONDS)):
            raise InputError(
                f"{option('max_age')}: {value!r} is no age. Give one such as 90min, 36h or 2d, or "
                "a number of time steps."
            )
        return cls(float(parts["count"]), _UNIT_SECONDS.get(parts["unit"]))

    def flag_if_exceeded(self, table: pd.DataFrame, record: Record, name: str) -> None:
        """Flag the last forecasts in `table` if they are too old. `name` is the variable to flag.

        A daily reading ages from the end of its day. A record without a time zone is taken to be in
        this machine's.
        """
        origin = table["origin"].max()
        known_since = origin if is_subdaily(record.step) else _next_step(origin, record.step)
        now = datetime.now()
        if record.utc_offset is not None:
            now = datetime.now(UTC).replace(tzinfo=None) + timedelta(seconds=record.utc_offset)
        seconds = (now - known_since.to_pydatetime()).total_seconds()
        if seconds > self.count * (self.unit_seconds or step_seconds(record.step)):
            _flag_last_origin(table, name)
            hours = seconds / 3600
            age = f"{hours:.1f} hours" if hours < 48 else f"{hours / 24:,.0f} days"
            warn(
                f"{record.source} ends at {record.iso(origin)}, {age} ago, which is more than "
                f"{option('max_age')} allows. Its forecast is flagged as stale. Download it again."
            )


def flag_late_stations(stations: Mapping[str | None, StationForecast]) -> None:
    """Flag the last forecasts of each station that ends a whole step or more before another."""
    ends = {name: station.table["origin"].max() for name, station in stations.items()}
    latest_name = max(ends, key=ends.__getitem__)
    late = []
    for name, station in stations.items():
        if _next_step(ends[name], station.step) <= ends[latest_name]:
            _flag_last_origin(station.table, station.variable)
            late.append(f"{name} ({ends[name].strftime(iso_format(station.step))})")
    if late:
        latest = ends[latest_name].strftime(iso_format(stations[latest_name].step))
        warn(
            f"flagged as stale, as their records end before {latest}, where {latest_name}'s does: "
            f"{join_names(late)}. Download them again."
        )


def _next_step(time: pd.Timestamp, step: str) -> pd.Timestamp:
    return time + pd.tseries.frequencies.to_offset(step)


def _flag_last_origin(table: pd.DataFrame, name: str) -> None:
    is_last = table["origin"] == table["origin"].max()
    table.loc[is_last, "flags"] = [add_flag(text, STALE, name) for text in table["flags"][is_last]]
