"""Archived forecasts: each value has a time when it was issued, and one when it is valid."""

import hashlib
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, blaming, listing
from hydrotune.records import limits
from hydrotune.records.doubts import Doubt
from hydrotune.records.held import Held
from hydrotune.records.options import IssueOptions, remedy
from hydrotune.records.reader import table_of
from hydrotune.records.reading import Reading
from hydrotune.records.record import Record, step_name
from hydrotune.records.tables import stations
from hydrotune.records.tables.table import Table, find_column
from hydrotune.records.tables.vocabulary import names_station, names_time, plain
from hydrotune.records.times.columns import Times, read_times
from hydrotune.records.values.declarations import declared_marks
from hydrotune.records.values.marks import clear_marks
from hydrotune.records.values.numbers import read_values

_ISSUED = re.compile(r"(.* )?(issu|init|reference|ref ?time|run\b|origin|made|base ?time).*")
_VALID = re.compile(r"(.* )?(valid|target|verif).*")
_LEAD = re.compile(r"(forecast )?(lead|step|horizon|fhour|fhr|fh)( ?time)? ?\(?([dh]?)[a-z]*\)?")
_NUMBERED = re.compile(
    r"(?P<name>.*?)(?:^|[ _+.-]+)(?:t\+)?(?P<before>lead|day|step|hour|[dfh])?[ _+]?"
    r"(?P<count>\d{1,4}) ?(?P<after>d|h|days?|hours?)?",
    re.IGNORECASE,
)
_NO_WEATHER = re.compile(r"lat(itude)?|lon(gitude)?|elevation|member|column \d+")


@dataclass(frozen=True, eq=False)
class Issues:
    """On a record's time axis: `origin` is the first step at which a value was known."""

    source: str
    origin: np.ndarray
    valid: np.ndarray
    frame: pd.DataFrame
    """In the order of issue."""
    doubts: list[str]
    reading: Reading

    @property
    def digest(self) -> str:
        rows = pd.util.hash_pandas_object(self.frame.set_index([self.origin, self.valid]))
        return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()

    def shifted(self, steps: int) -> "Issues":
        return replace(self, origin=self.origin - steps, valid=self.valid - steps)

    def column(self, wanted: str) -> str:
        with blaming(self.source):
            return find_column(wanted, list(self.frame.columns))

    def horizon(self, name: str) -> int:
        """How many steps ahead an issue usually goes."""
        ahead = pd.Series(self.valid - self.origin)[self.frame[name].notna()]
        return int(ahead.groupby(self.origin[ahead.index]).max().median())

    def latest(self, name: str, steps: int, horizon: int) -> np.ndarray:
        """For each origin and each step after it: the value of the latest issue that has one."""
        if steps * horizon * self.frame.shape[1] > limits.MOST_VALUES:
            raise InputError(
                f"{self.source}: steps, leads and variables multiply to more than "
                f"{limits.MOST_VALUES:,} values. Choose fewer `variables`, or a shorter period."
            )
        known = pd.DataFrame(
            {"origin": self.origin, "valid": self.valid, "value": self.frame[name]}
        )
        origins = np.arange(steps).repeat(horizon)
        valid = origins + np.tile(np.arange(1, horizon + 1), steps)
        wanted = pd.DataFrame({"origin": origins, "valid": valid})
        found = pd.merge_asof(wanted, known.dropna(), on="origin", by="valid")
        return found["value"].to_numpy(float).reshape(steps, horizon)


def read_issues(
    held: Held, options: IssueOptions, record: Record, earlier: Reading | None = None
) -> Issues | None:
    """None for a plain record, which says nothing of when its values were issued."""
    earlier = earlier or Reading()
    with blaming(held.label):
        table = stations.select_rows(table_of(held, options), options.select)
        if table.cells.empty:
            raise InputError("it has no rows. Give forecasts, with `issued` and `valid` times.")
        if not (laid_out := _lay_out(table, options, earlier, record)):
            return None
        table, issued, valid, order = laid_out
        names = [table.named(name) for name in options.variables] or [
            name
            for name in table.cells
            if not (names_station(name) or _NO_WEATHER.fullmatch(plain(name)))
        ]
        columns, declared = (
            read_values(table, names, options, earlier),
            declared_marks(table.preamble, names),
        )
        for name, column in columns.items():
            if column.problem:
                raise InputError(column.problem)
            clear_marks(column, name, options, declared[name], earlier.column(name))
        columns = {name: c for name, c in columns.items() if not np.isnan(c.values).all()}
        if empty := [
            name for name in names if name not in columns and (options.variables or not columns)
        ]:
            raise InputError(f"{listing(empty)} holds no numbers. Give columns of forecast values.")
        if not 0 < len(columns) <= limits.MOST_WEATHER_VARIABLES:
            raise InputError(
                f"it has {len(columns)} variables, and 1 to {limits.MOST_WEATHER_VARIABLES} are "
                f"taken. Name them with {remedy('weather.variables', '[A,B]')}."
            )
        frame = pd.DataFrame({name: column.values for name, column in columns.items()})
        origin, steps = _position(issued, record, True), _position(valid, record, False)
        _check(table, frame, issued, steps, record)
        if not (steps > origin).any():
            raise InputError(
                f"no value is valid after it was issued. Name the columns with "
                f"{remedy('weather.issued', 'NAME')} and {remedy('weather.valid', 'NAME')}."
            )
    rows = np.argsort(issued, kind="stable")
    notes = [(name, note) for name, column in columns.items() for note in column.notes]
    reading = Reading(
        delimiter=table.delimiter,
        date_order=order,
        options=options.model_dump(include=set(IssueOptions.model_fields), exclude_defaults=True),
        columns={name: column.reading() for name, column in columns.items()},
    )
    return Issues(
        held.label,
        origin[rows],
        steps[rows].astype(np.int64),
        frame.iloc[rows].reset_index(drop=True),
        [f"{held.label}: '{name}': {note}." for name, note in notes if isinstance(note, Doubt)]
        + [f"{held.label}: {note}." for note in table.notes if isinstance(note, Doubt)],
        reading,
    )


def _lay_out(
    table: Table, options: IssueOptions, earlier: Reading, record: Record
) -> tuple[Table, np.ndarray, np.ndarray, str | None] | None:
    """With a row for each issue and valid time, and the variables alone as its columns."""
    names = list(table.cells)

    def named(given: str | None, pattern: re.Pattern[str]) -> str | None:
        return (
            table.named(given)
            if given
            else next((n for n in names if pattern.fullmatch(plain(n))), None)
        )

    issue, valid, lead = (
        named(options.issued, _ISSUED),
        named(options.valid, _VALID),
        named(None, _LEAD),
    )
    timed = [name for name in names if names_time(name) and name not in (issue, valid, lead)]
    numbered = {
        n: found
        for n in names
        if n not in (issue, lead)
        and not _NO_WEATHER.fullmatch(plain(n))
        and (found := _NUMBERED.fullmatch(n))
    }
    if issue and not (valid or lead) and timed:
        valid = timed[0]
    elif not issue and timed and (valid or lead or len(numbered) > 1):
        issue = timed[0]
    if not issue:
        return None
    issued = _times(table, issue, options, earlier)
    table = table.rows(kept := ~np.isnat(issued.clock))
    clock, rest = _on_clock_of(record, issued, table)[kept], table.cells.drop(columns=issue)
    if valid:
        times = _times(
            table, valid, options, earlier.model_copy(update={"date_order": issued.date_order})
        )
        if np.isnat(times.clock).any():
            raise InputError(
                f"line {table.lines[np.isnat(times.clock)][0]}: '{valid}' is empty. Mend it."
            )
        table = replace(table, cells=rest.drop(columns=[valid, *filter(None, [lead])]))
        return table, clock, _on_clock_of(record, times, table), issued.date_order
    if lead:
        counts = pd.to_numeric(table.text(lead), errors="coerce").to_numpy(float)
        if (bad := ~(np.abs(counts) < 1e4) | (np.nan_to_num(counts, posinf=0) % 1 != 0)).any():
            raise InputError(f"line {table.lines[bad][0]}: '{lead}' is no whole number. Mend it.")
        found = _LEAD.fullmatch(plain(lead))
        unit = "h" if plain(lead).startswith("fh") else found[4] if found else ""
        later = np.empty_like(clock)
        for count in np.unique(counts):
            later[counts == count] = _after(clock[counts == count], int(count), unit, record)
        return replace(table, cells=rest.drop(columns=lead)), clock, later, issued.date_order
    if not numbered:
        raise InputError(
            f"'{issue}' says when each row was issued, and nothing says when it is valid. Add a "
            "column `valid`, or name the columns by lead, as in rain_1, rain_2."
        )
    by_lead: dict[tuple[int, str], dict[str, pd.Series]] = {}
    for name, found in numbered.items():
        unit = (found["after"] or found["before"] or "").lower()[:1].replace("f", "h")
        by_lead.setdefault((int(found["count"]), unit), {})[found["name"] or "rain"] = table.text(
            name
        )
    cells = pd.concat(map(pd.DataFrame, by_lead.values()), ignore_index=True).fillna("")
    later = np.concatenate([_after(clock, count, unit, record) for count, unit in by_lead])
    table = replace(table, cells=cells, lines=np.tile(table.lines, len(by_lead)))
    return table, np.tile(clock, len(by_lead)), later, issued.date_order


def _times(table: Table, name: str, options: IssueOptions, earlier: Reading) -> Times:
    own = replace(table, cells=table.cells[[name]])
    times = read_times(own, options.model_copy(update={"time": [name]}), earlier.date_order)
    table.notes.extend(times.notes)
    written = table.text(name)
    numbers = sum(table.text(c).str.match(r"-?\d").to_numpy(int) for c in table.cells)
    if (bad := np.isnat(times.clock) & (numbers > 1)).any():
        raise InputError(
            f"line {table.lines[bad][0]}: '{written[bad].iloc[0][:60]}' in {name} is not a date or "
            f"time. Mend it, or give {remedy('weather.date_order', 'dmy')}."
        )
    return times


def _on_clock_of(record: Record, times: Times, table: Table) -> np.ndarray:
    if times.offsets is None or not _is_subdaily(record):
        return times.clock
    if record.utc_offset is None:
        doubt = "it has a time zone and the record has none, so times are taken as they are written"
        table.notes.append(Doubt(doubt))
        return times.clock
    return times.clock + np.nan_to_num(record.utc_offset - times.offsets).astype("timedelta64[s]")


def _after(clock: np.ndarray, count: int, unit: str, record: Record) -> np.ndarray:
    if unit not in ("d", "h") and (months := _months(record)):
        return (clock.astype("datetime64[M]") + count * months).astype(clock.dtype)
    seconds = {"d": 86_400, "h": 3600}.get(unit) or _seconds(record)
    return clock + np.timedelta64(count * seconds, "s")


def _position(clock: np.ndarray, record: Record, is_issue: bool) -> np.ndarray:
    """A day's or a month's value is known at its end, and so is what was issued during it."""
    first = np.datetime64(record.frame.index[0], "s")
    if months := _months(record):
        return (clock.astype("datetime64[M]") - first.astype("datetime64[M]")).astype(int) // months
    if not _is_subdaily(record):
        return (clock - first.astype("datetime64[D]")) // np.timedelta64(_seconds(record), "s")
    steps = (clock - first) / np.timedelta64(_seconds(record), "s")
    return np.ceil(steps).astype(np.int64) if is_issue else steps


def _check(
    table: Table, frame: pd.DataFrame, issued: np.ndarray, valid: np.ndarray, record: Record
) -> None:
    rows = frame.set_axis(range(frame.shape[1]), axis=1).assign(issued=issued, valid=valid)
    clash = rows.drop_duplicates().duplicated(["issued", "valid"])
    if len(bad := [*clash.index[clash], *np.flatnonzero(valid % 1)]):
        raise InputError(
            f"line {table.lines[min(bad)]}: an issue must have one value for each step of one "
            f"{step_name(record.step)}. Sum or average finer steps and ensemble members first, or "
            f"pick rows with {remedy('weather.select', 'COLUMN=VALUE')}."
        )


def _is_subdaily(record: Record) -> bool:
    return record.step.endswith(("h", "min", "s"))


def _months(record: Record) -> int:
    count, unit = re.findall(r"(\d*)(\D+)", record.step)[0]
    return int(count or 1) * {"MS": 1, "YS": 12}.get(unit, 0)


def _seconds(record: Record) -> int:
    return int(pd.Timedelta(re.sub(r"^(?=\D)", "1", record.step)).total_seconds())
