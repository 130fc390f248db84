"""A record: values on a regular time axis, and how they were read."""

import hashlib
import re
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from hydrotune.errors import InputError, listing, unknown

_STEP_NAMES = {"s": "second", "min": "minute", "h": "hour", "D": "day", "MS": "month", "YS": "year"}
_KINDS = {
    "rain": r"rain|pre?ci?p|^(prec|ppt|pr|p|rr|rd|rs|rsk)\b|nieder|neersl|plu[iv]|lluvia|降水|雨",
    "flow": r"flow|discharge|runoff|^q(obs)?\b|abflu|durchflu|d[ée]bit|caudal|_00060|流量",
}
_NO_AMOUNT = r"flag|qual|attributes|_cd$|hour$|snow"


@dataclass(frozen=True, eq=False)
class Record:
    frame: pd.DataFrame
    """One float column for each variable and one row for each step, NaN where missing."""
    step: str
    """A pandas frequency, such as h, D or MS."""
    source: str
    notes: tuple[str, ...] = ()

    @property
    def step_name(self) -> str:
        count, unit = re.findall(r"(\d*)(\D+)", self.step)[0]
        return f"{count} {_STEP_NAMES[unit]}s" if count else _STEP_NAMES[unit]

    @property
    def digest(self) -> str:
        rows = pd.util.hash_pandas_object(self.frame.set_axis(self.frame.index.as_unit("s")))
        return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()

    def iso(self, time: pd.Timestamp) -> str:
        return time.strftime(iso_format(self.step))

    def column(self, wanted: str) -> str:
        """The column that `wanted` names, whatever its case and padding."""
        names = list(self.frame.columns)
        if wanted in names:
            return wanted
        matches = [name for name in names if _folded(name) == _folded(wanted)]
        if len(matches) != 1:
            raise InputError(f"{self.source}: {unknown('column', wanted, names)}")
        return matches[0]

    def columns_of_kind(self, kind: str) -> list[str]:
        """The columns whose names say that they hold rain, or flow."""
        if kind not in _KINDS:
            raise InputError(unknown("column kind", f"any:{kind}", [f"any:{k}" for k in _KINDS]))
        return [name for name in self.frame.columns if kind_of(name) == kind]

    def select(self, columns: list[str], period: tuple[pd.Timestamp, pd.Timestamp] | None) -> Self:
        """Those columns in that period, without the steps before and after they all have values."""
        frame = self.frame[columns]
        if period:
            frame = frame.loc[period[0] : period[1]]
            if frame.empty:
                raise InputError(
                    f"{self.source} runs from {self.iso(self.frame.index[0])} to "
                    f"{self.iso(self.frame.index[-1])}, outside `data.period`. Change the period."
                )
        complete = frame.index[frame.notna().all(axis=1)]
        if complete.empty:
            raise InputError(
                f"{self.source}: no time step has a value in all of {listing(columns)}. "
                "Choose other columns or another period."
            )
        return replace(self, frame=frame.loc[complete[0] : complete[-1]])

    def describe(self) -> dict[str, Any]:
        columns = []
        for name, values in self.frame.items():
            present = values.dropna()
            first, last = (present.index[0], present.index[-1]) if len(present) else (None, None)
            columns.append(
                {
                    "name": name,
                    "first": first and self.iso(first),
                    "last": last and self.iso(last),
                    "count": len(present),
                    "missing": len(values.loc[first:last]) - len(present),
                    "sum": float(present.sum()),
                    "min": float(present.min()),
                    "max": float(present.max()),
                }
            )
        return {"step": self.step_name, "columns": columns, "notes": list(self.notes)}


def iso_format(step: str) -> str:
    if step.endswith(("h", "min")):
        return "%Y-%m-%dT%H:%M"
    return "%Y-%m-%dT%H:%M:%S" if step.endswith("s") else "%Y-%m-%d"


def kind_of(name: str) -> str | None:
    """'rain' or 'flow', where a column's name says so."""
    forms = (name.casefold(), name.casefold().replace("_", " "))
    if re.search(_NO_AMOUNT, forms[0]):
        return None
    return next((k for k, words in _KINDS.items() if any(re.search(words, f) for f in forms)), None)


def _folded(name: str) -> str:
    return " ".join(name.split()).casefold()
