"""Which columns give the time, and each row's time."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hydrotune.errors import InputError, join_names
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table
from hydrotune.records.tables.timing import AT_START, UNSTATED
from hydrotune.records.tables.vocabulary import (
    kind_of,
    month_number,
    names_bookkeeping,
    names_station,
    names_time,
    time_part,
)
from hydrotune.records.times import clocks, dates, intervals, zones
from hydrotune.records.times.zones import Zone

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
    zones: tuple[Zone, ...] = ()
    """The zone that the time's header, or a column of zones, gives for all rows."""
    counts_from_1970: bool = False
    """Whether the stamps are seconds since 1970, which are in UTC whatever the place."""
    hour_24: np.ndarray | None = None
    """Which rows are written as 24:00. In `clock` they are at midnight of the next day."""
    lengths: np.ndarray | None = None
    """The seconds from each stamp to the end of its interval, where the rows give both."""
    named_side: int = UNSTATED
    """The end of the interval that the header of the time names, as `end_time` does."""
    shows_time_of_day: bool = True
    """False if the stamps are written as bare dates."""
    ambiguous_zone: str | None = None
    """The abbreviation after every stamp, if it stands for several zones."""

    @property
    def closes_day(self) -> np.ndarray:
        return np.zeros(len(self.clock), dtype=bool) if self.hour_24 is None else self.hour_24

    def rows(self, kept: np.ndarray) -> "Times":
        offsets = None if self.offsets is None else self.offsets[kept]
        return replace(
            self,
            clock=self.clock[kept],
            offsets=offsets,
            hour_24=self.closes_day[kept],
            lengths=None if self.lengths is None else self.lengths[kept],
        )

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
    pair = _start_and_end(table, stamp, options) if stamp else None
    if pair and not given:
        stamp = pair[0]
    times = (
        _from_stamps(table, stamp, options, usual_order)
        if stamp
        else _from_parts(table, names, options, usual_order)
    )
    rest = [name for name in names if name not in times.columns]
    _add_time_of_day(table, times, rest, bool(given))
    if stamp:
        _add_interval(table, times, pair, options)
    times.notes.insert(0, f"time from {join_names(times.columns)}")
    _add_zone(table, times)
    # Year, Month and Day beside a date say it again, and are no measurements.
    times.columns += [
        n
        for n in rest
        if time_part(n) and len(n) > 1 and not given and n.lower() not in ("min", "mi")
    ]
    return times


def _start_and_end(table: Table, stamp: str, options: ReadOptions) -> tuple[str, str] | None:
    """Return the columns of each interval's start and end, if `stamp` is one of such a pair."""
    side, names = intervals.side_in_name(stamp), list(table.cells)
    if side == UNSTATED:
        return None
    for name in names[:100]:
        is_opposite = intervals.side_in_name(name) == -side
        varies = is_opposite and len(set(_sample(table, name))) > 1
        if varies and _holds_stamps(table, name, names, options):
            return (stamp, name) if side == AT_START else (name, stamp)
    return None


def _add_interval(
    table: Table, times: Times, pair: tuple[str, str] | None, options: ReadOptions
) -> None:
    """Take the intervals from a column of their ends, from spans, or from the header's words."""
    stamp = times.columns[0]
    if pair and pair[0] == stamp and len(times.columns) == 1:
        ends = _from_stamps(table, pair[1], options, times.date_order)
        times.columns.append(pair[1])
    elif not options.date_format and _share(table, stamp, cells.SPAN.fullmatch) > 0.5:
        texts = table.text(stamp).str.extract(cells.SPAN)["end"].fillna("")
        ends = _from_stamps(Table(texts.to_frame(), table.lines), "end", options, times.date_order)
    else:
        times.named_side = intervals.side_in_name(stamp)
        bare_dates = _share(table, stamp, lambda text: cells.date_fields(cells.normal(text))) > 0.5
        is_text = not pd.api.types.is_datetime64_any_dtype(table.cells[stamp])
        times.shows_time_of_day = not (is_text and bare_dates and len(times.columns) == 1)
        return
    times.lengths = (ends.clock - times.clock) / np.timedelta64(1, "s")
    if times.offsets is not None and ends.offsets is not None:
        times.lengths -= ends.offsets - times.offsets


def _add_zone(table: Table, times: Times) -> None:
    """Take the zone from the header of the time, as in 'Time (UTC)', or from a column of zones."""
    headers = [f"{name} {table.units.get(name, '')}" for name in times.columns]
    times.zones = zones.zones_in_text(" ".join(headers))
    for name in table.cells:
        if zones.names_zone(name):
            codes, distinct = pd.factorize(table.text(name))
            found = [zones.zones_in_fields({name: text}) for text in distinct]
            if any(found):
                times.columns.append(name)
                _add_zone_column(times, found, codes)
                if times.offsets is not None or times.zones:
                    return
        abbreviated = _share(table, name, zones.ABBREVIATIONS.__contains__) > 0.9
        if times.offsets is None and abbreviated and len(_sample(table, name)[0]) > 1:
            times.offsets = zones.written_offsets(table.text(name))


def _add_zone_column(times: Times, found: list[tuple[Zone, ...]], codes: np.ndarray) -> None:
    """`found` has the zone of each different cell, and `codes` says which each row has."""
    distinct = {own for own in found if own}
    if len(distinct) == 1 and all(found):
        times.zones = distinct.pop()
    elif times.offsets is None:
        times.offsets = np.full(len(codes), np.nan)
        for code, own in enumerate(found):
            rows = (codes == code) & ~np.isnat(times.clock)
            if own and rows.any():
                times.offsets[rows] = zones.offsets_of_local(times.clock[rows], own[0])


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
    found = [name for name in found if not _describes_station(table, name)] or found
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


def _describes_station(table: Table, name: str) -> bool:
    """Return whether a column of dates says when a station was set up, or a row was changed."""
    if names_bookkeeping(name):
        return True
    station = next(filter(names_station, table.cells), None)
    if station is None:
        return False
    dates_of_station = table.cells[name].groupby(table.cells[station]).nunique()
    return len(dates_of_station) < len(table.cells) / 2 and bool((dates_of_station <= 1).all())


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
    if in_parts or kind_of(name) or _contradicts_years(table, name, names):
        return False
    first, numbers = name == names[0], _share(table, name, cells.is_number) > 0.5
    if named and first and numbers and not time_part(name):
        return _share(table, name, cells.is_year) < 0.5
    # Stations' numbers can look like seconds since 1970, but they repeat.
    varied = len(set(sample)) > (1 if named else len(sample) / 10)
    dated = not named and any(_share(table, n, cells.is_year) > 0.9 for n in names[1:6])
    leads = first and not table.has_header and not (dated and len(set(sample)) < len(sample))
    return (named or leads) and varied and _share(table, name, cells.is_serial) > 0.5


def _contradicts_years(table: Table, name: str, names: list[str]) -> bool:
    """Return whether numbers, read as serial dates, miss the years that stand beside them."""
    if _share(table, name, cells.is_serial) <= 0.5:
        return False
    year = next((other for other in names[:100] if _counts_years(table, other)), None)
    if year is None:
        return False
    top = Table(table.cells[[name, year]].head(_SAMPLE), table.lines)
    read = _from_serials(top.text(name), name).clock.astype("datetime64[Y]").astype(int) + 1970
    return bool(np.mean(np.abs(read - _numbers(top.text(year))) <= 1) < 0.5)


def _counts_years(table: Table, name: str) -> bool:
    """Return whether a column holds years: by its name, or as it goes from one to the next."""
    if _share(table, name, cells.is_year) < 0.9:
        return False
    if time_part(name) == "year":
        return True
    changes = np.abs(np.diff(_numbers(pd.Series(_sample(table, name)))))
    return bool(len(changes) > 1 and not kind_of(name) and np.mean(changes == 1) > 0.8)


def _from_stamps(table: Table, name: str, options: ReadOptions, usual_order: str | None) -> Times:
    column = table.cells[name]
    if pd.api.types.is_datetime64_any_dtype(column):
        return _from_typed(column, name)
    texts = table.text(name)
    if options.date_format:
        return _from_format(texts, name, options.date_format)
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
    seconds = clocks.seconds_of_day(clock)
    written = set(zone.unique()) - {""}
    is_ambiguous = len(written) == 1 and written <= set(zones.AMBIGUOUS)
    return Times(
        clock=_shifted(read.days, seconds),
        columns=[name],
        offsets=zones.written_offsets(zone),
        notes=read.notes,
        date_order=read.order,
        hour_24=seconds == _DAY,
        ambiguous_zone=written.pop() if is_ambiguous else None,
    )


def _from_format(texts: pd.Series, name: str, date_format: str) -> Times:
    """Read stamps with the user's `strptime` format, which by itself knows no hour 24."""
    zoned = "%z" in date_format or "%Z" in date_format
    try:
        parsed = pd.to_datetime(texts, format=date_format, errors="coerce", utc=zoned)
        hour_24 = np.zeros(len(texts), dtype=bool)
        if "%H" in date_format and parsed.isna().any():
            late = pd.to_datetime(
                texts, format=date_format.replace("%H", "24"), errors="coerce", utc=zoned
            )
            hour_24 = late.notna().to_numpy()
            parsed = late.where(hour_24, parsed)
    except ValueError as error:
        raise InputError(f"date_format: {error}. Write it as in %d/%m/%Y.") from None
    times = _from_typed(parsed, name)
    times.clock, times.hour_24 = _shifted(times.clock, hour_24 * float(_DAY)), hour_24
    if zoned and (offsets := zones.written_offsets(texts)) is not None:
        local = _shifted(times.clock, offsets)
        if len(np.unique(local[~np.isnat(local)].astype(np.int64) % _DAY)) == 1:  # daily values
            times.clock, times.offsets = local, offsets
    return times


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
        notes = ["times count from 1970"]
        return Times(clock, [name], np.zeros(len(numbers)), notes, counts_from_1970=True)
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
            f"none of the columns ({join_names(names)}) gives the time. Name it, or its parts, "
            "as in "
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
    day_of_year = parts.get("day of year")
    if "month" not in parts and after and _counts_days_of_year(table, after[0]):
        day_of_year = day_of_year or after[0]
    if day_of_year and ("day" not in parts or parts["day"] == day_of_year):
        times.add((_numbers(table.text(day_of_year)) - 1) * _DAY, day_of_year)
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


def _counts_days_of_year(table: Table, name: str) -> bool:
    """Return whether a column counts up by one from row to row, beyond 12 and up to 366."""
    if not _counts_to(table, name, 366) or (table.has_header and time_part(name) != "day"):
        return False
    numbers = _numbers(table.text(name))
    if not np.nanmax(numbers) > 12 or np.nanmin(numbers) < 1 or len(numbers) < 3:
        return False
    # Weeks, dekads and pentads count up too, but they start again long before day 365.
    changes = np.diff(numbers)
    restarts = numbers[:-1][changes < 0]
    return bool(np.mean(changes == 1) > 0.8 and (restarts > 73).all())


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
        seconds = clocks.seconds_of_day(texts) if test is is_hour else 60 * _numbers(texts)
        times.add(seconds, name)
        if test is is_hour:
            times.hour_24 = seconds == _DAY
            if times.offsets is None:
                times.offsets = zones.written_offsets(texts)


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
