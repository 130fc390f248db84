"""Tables with a column for each month, day or hour, turned into a row for each."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.records.layouts.spreads import COUNTS, TimeColumns, find_spreads
from hydrotune.records.options import ReadOptions, remedy
from hydrotune.records.reading_warning import ReadingWarning
from hydrotune.records.tables import cells
from hydrotune.records.tables.table import Table, unique_names
from hydrotune.records.tables.timing import Timing
from hydrotune.records.tables.vocabulary import names_station, time_part
from hydrotune.records.times import dates
from hydrotune.records.times.columns import read_times, stamp_column

_MOST_LABELS = 5


def lengthen(table: Table, options: ReadOptions) -> Table:
    """The table itself if it is not of that kind. Totals and flags are left out."""
    if options.spread == "none" or (options.time and not options.spread):
        return table
    wanted = options.spread and options.spread.removesuffix("s")
    found = find_spreads(list(table.cells)) or _unnamed(table, wanted)
    for part in [wanted] if wanted else COUNTS:
        spreads = [
            spread for spread in found if spread.part == part and _has_numbers(table, spread)
        ]
        keys = _keys(table, spreads, options) if spreads else None
        if keys is None:
            continue
        if wanted or any(s.certain for s in spreads) or _has_short_months(table, spreads[0], keys):
            return _stacked(table, spreads, keys)
        first, *_, last = spreads[0].columns.values()
        table.notes.append(
            ReadingWarning(
                f"{first} to {last} are read as separate series. If they are {part}s: "
                f"{remedy('spread', part + 's')}. If not: {remedy('spread', 'none')}"
            )
        )
    if wanted:
        raise InputError(
            f"it has no {COUNTS[wanted]} columns of {wanted}s beside the rest of the time. "
            f"Drop {remedy('spread', options.spread)}."
        )
    return table


def _unnamed(table: Table, wanted: str | None) -> list[TimeColumns]:
    """Where no names count the columns, their number may be that of the months, days or hours."""
    names = list(table.cells)
    if table.has_header and not wanted:
        return []
    if len(names) in (13, 14) and table.text(names[0]).head(50).is_unique:
        return [TimeColumns("month", "value", dict(enumerate(names[1:13], 1)), certain=True)]
    numeric = [name for name in names if _is_numeric(table, name)] if len(names) < 100 else []
    return [
        TimeColumns(part, "value", dict(enumerate(numeric[-count:], 1)), certain=False)
        for part, count in COUNTS.items()
        if count <= len(numeric) <= count + 4 and (wanted or part != "month")
    ]


def _keys(table: Table, spreads: list[TimeColumns], options: ReadOptions) -> pd.DataFrame | None:
    """The columns that give each row's year, month or day, if the rows are of that size."""
    part, taken = spreads[0].part, {name for s in spreads for name in s.columns.values()}
    others = [name for name in table.cells if name not in taken]
    parts = {time_part(name): name for name in reversed(others)}
    if part in parts and part != "hour":
        return None
    if part == "month":
        year = parts.get("year") or next((n for n in others if _holds_years(table, n)), None)
        named = {"year": year, "day": parts.get("day")}
        keys = {key: table.text(name) for key, name in named.items() if name}
        return pd.DataFrame(keys) if year else None
    times = _row_times(replace(table, cells=table.cells[others]), options, part)
    if times is None:
        return None
    fields = ("year", "month", "day")[: 2 if part == "day" else 3]
    keys = {field: getattr(times.dt, field).astype("Int64").astype("str") for field in fields}
    written = table.text(others[0] if "year" not in parts else parts["year"])
    keys["year"] = keys["year"].where(times.notna(), written)  # so that the row is reported
    return pd.DataFrame(keys).fillna("")


def _row_times(table: Table, options: ReadOptions, part: str) -> pd.Series | None:
    stamp = stamp_column(table, list(table.cells), options)
    own = options.model_copy(update={"time": options.time or [stamp]}) if stamp else options
    if part == "hour":
        if not (stamp or any(_holds_years(table, name) for name in table.cells)):
            return None
        times = pd.Series(read_times(table, own).clock)
        daily = times.dt.day.nunique() > 1 or times.nunique() == 1
        return times if daily and times.dt.hour.nunique() == 1 else None
    # 01/02/2015 is February here: the rows are months.
    for order in [options.date_order] if options.date_order else dates.ORDERS:
        with contextlib.suppress(InputError):
            times = pd.Series(read_times(table, own.model_copy(update={"date_order": order})).clock)
            days = times.dt.normalize().dropna()
            if len(days) > len(times) / 2 and days.nunique() == days.dt.to_period("M").nunique():
                return times
    return None


def _has_short_months(table: Table, spread: TimeColumns, keys: pd.DataFrame) -> bool:
    """The last of 31 gauges would have readings in February too."""
    if spread.part != "day":
        return False
    short = keys["month"].isin(["2", "4", "6", "9", "11"])
    return bool(short.any() and table.text(spread.columns[31])[short].nunique() <= 2)


def _stacked(table: Table, spreads: list[TimeColumns], keys: pd.DataFrame) -> Table:
    part, columns = spreads[0].part, spreads[0].columns
    numbers = list(dict.fromkeys(number for spread in spreads for number in spread.columns))
    names = list(columns.values())
    notes = [*table.notes, f"one column for each {part}, {names[0]} to {names[-1]}"]
    rows = np.repeat(np.arange(len(keys)), len(numbers))
    long = pd.concat([_labels(table, keys, names[0]), keys], axis=1).iloc[rows]
    long = long.reset_index(drop=True).assign(**{part: np.tile(numbers, len(keys)).astype(str)})
    if part == "month" and numbers[0] > 1 and (np.diff(numbers) % 12 == 1).all():
        notes.append(_as_water_years(long, numbers[0], names[0]))
    variables = unique_names([*long, *(spread.variable for spread in spreads)])[-len(spreads) :]
    for variable, spread in zip(variables, spreads, strict=True):
        own = pd.DataFrame({number: table.text(name) for number, name in spread.columns.items()})
        long[variable] = own.reindex(columns=numbers, fill_value="").to_numpy().ravel()
    kept = (long[variables] != "").any(axis=1)
    if part != "hour" and "day" in long:
        kept &= ~_is_filler(long, variables)
    lines = table.lines[rows]
    stacked = Table(
        long.astype("str"),
        lines,
        True,
        table.delimiter,
        notes,
        preamble=table.preamble,
        timing=Timing(table.timing.zones),
    )
    return stacked.rows(kept.to_numpy())


def _as_water_years(long: pd.DataFrame, first_month: int, first_name: str) -> str:
    """1990-91 begins in 1990. A single year is taken for the one in which the row ends."""
    years = pd.to_numeric(long["year"].str.extract(r"^(\d{4})")[0]).astype("Int64")
    spans = long["year"].str.fullmatch(r"\d{4}[-/]\d+")
    early = long["month"].astype(int) >= first_month
    long["year"] = (years + spans - early).astype("str").where(years.notna(), long["year"])
    if spans.any():
        return f"each row begins in {first_name} of its first year"
    return ReadingWarning(
        f"each row is taken to begin in {first_name} of the year before its own, as water years "
        "do. If it begins in its own, all dates are a year early: write years as 1990-91"
    )


def _is_filler(long: pd.DataFrame, variables: list[str]) -> pd.Series:
    """The same thing in every 30 February and 31 April is no value. Others are reported later."""
    fields = [pd.to_numeric(long[name], errors="coerce") for name in ("year", "month", "day")]
    absent = pd.Series(np.isnat(dates.assemble(*fields))) & (fields[2] > 28)
    return absent & all(
        long[name][absent & (long[name] != "")].nunique() <= 1 for name in variables
    )


def _labels(table: Table, keys: pd.DataFrame, first: str) -> pd.DataFrame:
    """The columns that may tell one series from another."""
    names, repeats = list(table.cells), keys.duplicated().any()

    def is_label(name: str) -> bool:
        texts = table.text(name)
        few = repeats and 1 < texts.nunique() <= _MOST_LABELS and texts.str.isdecimal().all()
        wordy = not (_is_numeric(table, name) or texts.head(20).map(cells.is_stamp).any())
        return not time_part(name) and bool(names_station(name) or wordy or few)

    kept = {name: table.text(name) for name in names[: names.index(first)] if is_label(name)}
    return pd.DataFrame(kept, index=keys.index)


def _has_numbers(table: Table, spread: TimeColumns) -> bool:
    return any(_is_numeric(table, name) for name in spread.columns.values())


def _is_numeric(table: Table, name: str) -> bool:
    texts = table.cells[name].astype("str").dropna().str.strip()
    return any(cells.split_number(cells.normal(text)) for text in texts[texts != ""].head(50))


def _holds_years(table: Table, name: str) -> bool:
    years = table.text(name).head(50).str.replace(r"(?<=^\d{4})[-/]\d\d(\d\d)?$", "", regex=True)
    return years.map(cells.is_year).mean() > 0.5
