"""Which columns give the time, and each row's time."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hydrotune.errors import InputError, listing
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table
from hydrotune.records.tables.vocabulary import month_number, names_time, time_part
from hydrotune.records.times import clocks, dates

_SAMPLE = 200
_EXCEL_EPOCH = np.datetime64("1899-12-30", "s")
_DAY = 86_400


@dataclass
class Times:
    clock: np.ndarray
    """As written, in seconds, with NaT for a row that has no time."""
    columns: list[str]
    offsets: np.ndarray | None = None
    """Seconds east of UTC, where the file says."""
    notes: list[str] = field(default_factory=list)
    date_order: str | None = None

    def add(self, seconds: np.ndarray, column: str) -> None:
        self.clock = _shifted(self.clock, seconds)
        self.columns.append(column)

    @property
    def repeats(self) -> bool:
        known = self.clock[~np.isnat(self.clock)][: 20 * _SAMPLE]
        return len(np.unique(known)) < 0.9 * len(known)


def read_times(table: Table, options: ReadOptions, usual_order: str | None = None) -> Times:
    given = [table.named(name) for name in options.time]
    names = given or list(table.cells.columns)
    stamp = stamp_column(table, names, options, bool(given))
    times = (
        _from_stamps(table, stamp, options, usual_order)
        if stamp
        else _from_parts(table, names, options, usual_order)
    )
    rest = [name for name in names if name not in times.columns]
    _add_time_of_day(table, times, rest, bool(given))
    if times.offsets is None:
        zone = next(
            (
                n
                for n in table.cells
                if _share(table, n, clocks.ZONES.__contains__) > 0.9
                and len(_sample(table, n)[0]) > 1
            ),
            None,
        )
        times.offsets = clocks.zone_offsets(table.text(zone)) if zone else None
    times.notes.insert(0, f"time from {listing(times.columns)}")
    # Year, Month and Day beside a date say it again, and are no measurements.
    times.columns += [
        n
        for n in rest
        if time_part(n) and len(n) > 1 and not given and n.lower() not in ("min", "mi")
    ]
    return times


def _sample(table: Table, name: str) -> list[str]:
    top = Table(table.cells[[name]].head(_SAMPLE), table.lines)
    return [text for text in top.text(name) if text]


def _share(table: Table, name: str, test: Callable[[str], object]) -> float:
    sample = _sample(table, name)
    return sum(map(bool, map(test, sample))) / len(sample) if sample else 0


def stamp_column(
    table: Table, names: list[str], options: ReadOptions, given: bool = False
) -> str | None:
    """The column that holds whole dates. One that is named for it comes first."""
    if given and (
        options.date_format or (len(names) == 1 and _share(table, names[0], cells.is_year) < 0.5)
    ):
        return names[0]
    ranked = sorted(names[:100], key=lambda name: not names_time(name))
    found = [name for name in ranked if _holds_stamps(table, name, names, options)]
    if len(found) < 2:
        return next(iter(found), None)
    # Not the date of the download, and not a day where another column adds the hour to it.
    samples = {name: _sample(table, name) for name in found}
    first, *others = [name for name in found if len(set(samples[name])) > 1] or found
    fuller = (
        name
        for name in others
        if len(set(samples[name])) > len(set(samples[first]))
        and all(map(str.startswith, samples[name], samples[first]))
    )
    stood_for = (name for name in others if re.search(r"representat|^ref$", name.lower()))
    return next(stood_for, None) or next(fuller, first)


def _holds_stamps(table: Table, name: str, names: list[str], options: ReadOptions) -> bool:
    if pd.api.types.is_datetime64_any_dtype(table.cells[name]):
        return True
    in_parts = {"year", "month"} <= {time_part(name) for name in names}
    sample, named = _sample(table, name), names_time(name) and time_part(name) != "year"
    if not sample or (sample[0].isdecimal() and len(set(sample)) == 1 and not named):
        return False
    if (named or not in_parts) and _share(table, name, cells.is_stamp) > 0.5:
        return True
    if form := options.date_format:
        return named or _share(table, name, lambda text: cells.fits_format(text, form)) > 0.5
    if in_parts:
        return False
    first, numbers = name == names[0], _share(table, name, cells.is_number) > 0.5
    if named and first and numbers and not time_part(name):
        return _share(table, name, cells.is_year) < 0.5
    # Stations' numbers can look like seconds since 1970, but they repeat.
    varied = len(set(sample)) > (1 if named else len(sample) / 10)
    dated = not named and any(_share(table, n, cells.is_year) > 0.9 for n in names[1:6])
    leads = first and not table.has_header and not (dated and len(set(sample)) < len(sample))
    return (named or leads) and varied and _share(table, name, cells.is_serial) > 0.5


def _from_stamps(table: Table, name: str, options: ReadOptions, usual_order: str | None) -> Times:
    column = table.cells[name]
    if pd.api.types.is_datetime64_any_dtype(column):
        return _from_typed(column, name)
    texts = table.text(name)
    if options.date_format:
        try:
            zoned = "%z" in options.date_format
            return _from_typed(
                pd.to_datetime(texts, format=options.date_format, errors="coerce", utc=zoned), name
            )
        except ValueError as error:
            raise InputError(f"date_format: {error}. Write it as in %d/%m/%Y.") from None
    with contextlib.suppress(pa.ArrowInvalid):  # ISO throughout: the quick way
        return Times(pa.array(texts).cast(pa.timestamp("s")).to_numpy(zero_copy_only=False), [name])
    if _share(table, name, cells.is_stamp) < 0.5 < _share(table, name, cells.is_number):
        if not texts.head(_SAMPLE).str.fullmatch(r"\d{6}|").all():
            return _from_serials(texts, name)
        texts = texts.str.replace(r"^(\d\d)(\d\d)(\d\d)$", r"\1/\2/\3", regex=True)

    if _share(table, name, lambda text: cells.expand_compact(cells.normal(text)) != text):
        texts = texts.map(lambda text: cells.expand_compact(cells.normal(text))).astype("str")
    parts = pc.extract_regex(pa.array(texts.str.replace("\n", " ")), cells.STAMP)
    date, clock, zone = (
        pc.struct_field(parts, key).to_pandas().fillna("") for key in ("date", "clock", "zone")
    )
    read = dates.read_dates(date, options, usual_order)
    moments = _shifted(read.days, clocks.seconds_of_day(clock))
    return Times(moments, [name], clocks.zone_offsets(zone), read.notes, read.order)


def _from_typed(column: pd.Series, name: str) -> Times:
    clock, offsets = column.dt.tz_localize(None), None
    if column.dt.tz is not None:
        offsets = (clock - column.dt.tz_convert(None)).dt.total_seconds().to_numpy()
    return Times(clock.dt.round("s").to_numpy().astype("datetime64[s]"), [name], offsets)


def _from_serials(texts: pd.Series, name: str) -> Times:
    numbers = _numbers(texts)
    if (size := np.nanmedian(np.abs(numbers))) > 1e7:
        scale = 1000 if size > 1e10 else 1
        clock = _shifted(np.datetime64("1970-01-01", "s"), numbers / scale)
        return Times(clock, [name], np.zeros(len(numbers)), ["times count from 1970"])
    minutes = np.round(numbers * _DAY / 60)  # a serial is seldom written to the second
    return Times(
        _shifted(_EXCEL_EPOCH, 60 * minutes), [name], None, ["dates are spreadsheet serials"]
    )


def _from_parts(
    table: Table, names: list[str], options: ReadOptions, usual_order: str | None
) -> Times:
    given = bool(options.time)
    parts = {time_part(name): name for name in reversed(names)}
    year = parts.get("year") or next(
        (n for n in names if _share(table, n, cells.is_year) > 0.9), None
    )
    if year is None:
        raise InputError(
            f"none of the columns ({listing(names)}) gives the time. Name it, or its parts, as in "
            f"{remedy('time', '[year,month,day]')}."
        )
    position = names.index(year)
    after, before = names[position + 1 :], names[max(0, position - 2) : position]
    if (
        "month" not in parts
        and not given
        and len(before) == 2
        and all(_counts_to(table, n, 31) for n in before)
    ):
        joined = table.text(before[0]) + "/" + table.text(before[1]) + "/" + table.text(year)
        read = dates.read_dates(joined, options, usual_order)
        days = read.days.astype("datetime64[s]")
        return Times(days, [*before, year], None, read.notes, read.order)

    fields = [
        dates.with_century(_numbers(table.text(year)), options.first_year),
        np.ones(1),
        np.ones(1),
    ]
    times = Times(dates.assemble(*fields).astype("datetime64[s]"), [year])
    if "day of year" in parts and "day" not in parts:
        times.add((_numbers(table.text(parts["day of year"])) - 1) * _DAY, parts["day of year"])
        return times
    # A column without a telling name counts only while the times so far still repeat.
    for index, (part, most) in enumerate((("month", 12), ("day", 31)), 1):
        name = parts.get(part)
        following = after[index - 1] if index <= len(after) else None
        if (
            name is None
            and following
            and (given or (times.repeats and _counts_to(table, following, most)))
        ):
            name = following
        if name is None:
            break
        fields[index] = _numbers(table.text(name), months=part == "month")
        times = Times(dates.assemble(*fields).astype("datetime64[s]"), [*times.columns, name])
    if len(times.columns) > 1 and (name := _calendar_month(table, names, fields[1])):
        months = _numbers(table.text(name))
        days = dates.assemble(fields[0] - (months > fields[1]), months, fields[2])
        note = f"years and months are hydrological, and {name} is the calendar's month"
        return Times(days.astype("datetime64[s]"), [name, *times.columns], None, [note])
    return times


def _calendar_month(table: Table, names: list[str], months: np.ndarray) -> str | None:
    """A column of months that runs 11, 12, 1 or 10, 11, 12 where the first runs 1, 2, 3."""
    for name in names if len(np.unique(months)) > 1 else ():
        if _counts_to(table, name, 12):
            other = _numbers(table.text(name))
            if any(np.array_equal((months + lead) % 12 + 1, other) for lead in (8, 9)):
                return name
    return None


def _add_time_of_day(table: Table, times: Times, names: list[str], given: bool) -> None:
    columns = list(table.cells.columns)

    def follows(name: str) -> bool:
        return columns.index(name) == columns.index(times.columns[-1]) + 1 and not table.has_header

    def is_hour(name: str) -> bool:
        if _share(table, name, cells.is_clock) > 0.5:
            return True
        named = time_part(name) == "hour" or (names_time(name) and not time_part(name))
        return (named and _counts_to(table, name, 2400)) or (
            follows(name) and _counts_to(table, name, 24)
        )

    def is_minute(name: str) -> bool:
        return (
            time_part(name) == "minute" or name.lower() == "mm" or follows(name)
        ) and _counts_to(table, name, 59)

    for test in (is_hour, is_minute):
        rest = [name for name in names if name not in times.columns]
        name = next(iter(rest) if given else filter(test, rest if times.repeats else ()), None)
        if name is None:
            return
        texts = table.text(name)
        times.add(clocks.seconds_of_day(texts) if test is is_hour else 60 * _numbers(texts), name)
        if test is is_hour and times.offsets is None:
            times.offsets = clocks.zone_offsets(texts)


def _counts_to(table: Table, name: str, most: int) -> bool:
    def counts(text: str) -> bool:
        digits = text.removesuffix("UTC").strip()
        return digits.isdecimal() and len(digits) < 5 and int(digits) <= most

    return _share(table, name, counts) > 0.9


def _numbers(texts: pd.Series, months: bool = False) -> np.ndarray:
    codes, distinct = pd.factorize(texts)
    named = (
        [month_number(text) or text for text in distinct]
        if months
        else distinct.str.replace(",", ".")
    )
    return pd.to_numeric(pd.Series(named), errors="coerce").to_numpy(dtype=float, na_value=np.nan)[
        codes
    ]


def _shifted(start: np.ndarray | np.datetime64, seconds: np.ndarray) -> np.ndarray:
    usable = np.abs(seconds) < 2.5e11  # false for NaN too
    moved = start.astype("datetime64[s]") + np.where(usable, np.round(seconds), 0).astype(
        "timedelta64[s]"
    )
    return np.where(usable, moved, np.datetime64("NaT", "s"))
