"""Reads the new weather that a stored model is given, in the way that its search read weather."""

import contextlib
from dataclasses import dataclass
from typing import Any

from hydrotune.errors import InputError
from hydrotune.objectives.forecast.served import is_served
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import ReadOptions, WeatherOptions, naming_weather_keys
from hydrotune.records.reader import read_like_earlier
from hydrotune.records.reading import Reading
from hydrotune.records.record import Record
from hydrotune.records.weather_forecasts import WeatherForecasts, read_weather_forecasts
from hydrotune.records.weather_times import to_record_zone

NewWeather = WeatherForecasts | Record
"""Forecasts with their times of issue, or a plain table with one value for each future time."""


@dataclass(frozen=True)
class WeatherSource:
    """A file of new weather that has not been read yet, and the user's options for reading it."""

    file: InputFile
    options: WeatherOptions

    def has_issue_times(self, record: Record) -> bool:
        """Return whether the file holds forecasts that say when they were issued."""
        return isinstance(self.read(record, None), WeatherForecasts)

    def read(self, record: Record, earlier: Reading | None) -> NewWeather:
        """Read the file in the record's time zone. `earlier` is how the search read its weather."""
        user_options = self.options.model_dump(
            include=set(WeatherOptions.model_fields), exclude_unset=True
        )
        if earlier and is_served(self.file):
            earlier = earlier.for_served_table()
        if earlier and earlier.options:
            with contextlib.suppress(InputError):  # this file may have another form
                options = WeatherOptions(**earlier.options | user_options)
                if forecasts := read_weather_forecasts(self.file, options, record, earlier):
                    return forecasts

        # The time zone and the meaning of time stamps hold for a file of any form.
        earlier_options = earlier.options if earlier else {}
        inherited = {
            key: earlier_options[key] for key in ("timezone", "stamped") if key in earlier_options
        }
        options = WeatherOptions(**inherited | user_options)
        if forecasts := read_weather_forecasts(self.file, options, record, earlier):
            return forecasts
        plain_options = ReadOptions(**_record_options(user_options))
        with naming_weather_keys():
            return to_record_zone(self._read_plain(plain_options, record, earlier), record)

    def _read_plain(self, options: ReadOptions, record: Record, earlier: Reading | None) -> Record:
        """Read the file as a plain table of future values."""
        # A few rows may not show the order of day and month, which is then the record's.
        reading = earlier or Reading(date_order=Reading.of_file(record.readings, 0).date_order)
        reading = reading.model_copy(update={"options": _record_options(reading.options)})
        try:
            return read_like_earlier(self.file, options, reading)
        except InputError as error:
            # A single row does not show its time step either.
            with_step = options.model_copy(update={"step": record.step_name})
            table = read_like_earlier(self.file, with_step, reading)
            if len(table.frame) > 1:
                raise error from None
            return table


def _record_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that apply to any table, without those for an archive of forecasts."""
    return {key: value for key, value in options.items() if key in ReadOptions.model_fields}
