"""False alarms and detections of the checks for series that are shifted in time.

Each real record is cut into pieces that do not overlap, and checked as it is and with a shift.
"""

from dataclasses import replace

import pandas as pd

from common import data_folder, print_table
from hydrotune.forecasting.timing_checks import rain_warnings, weather_warnings
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import WeatherOptions
from hydrotune.records.reader import read_record
from hydrotune.records.weather_forecasts import read_weather_forecasts

LENGTHS = {"whole": None, "5 years": 1826, "1 year": 365}
DAYS_LATE = (0, 1, 2, 3, 7)


def pieces(frame, length):
    if length is None:
        return [frame]
    return [frame[start : start + length] for start in range(0, len(frame) - length + 1, length)]


def rain_rows():
    """Count the pieces that get a warning when their rain is dated so many days late."""
    patterns = ("basins/*.csv", "records/mopex*", "records/camels*", "weather/detroit.csv")
    records = [read_record(file) for pattern in patterns for file in data_folder().glob(pattern)]
    for name, length in LENGTHS.items():
        row = {"check": "rain", "length": name}
        for days in DAYS_LATE:
            warned = []
            for record in records:
                late = record.frame.assign(rain_mm=record.frame["rain_mm"].shift(days))
                for piece in pieces(late, length):
                    warned.append(bool(rain_warnings(replace(record, frame=piece))))
            row |= {"pieces": len(warned), f"{days} days": sum(warned)}
        yield row


def weather_rows():
    """Count the warnings when an archive's times are so many days early or late."""
    folder = data_folder() / "weather"
    record = read_record(folder / "detroit.csv")
    archive = read_weather_forecasts(
        InputFile.of(folder / "detroit_gfs.csv"), WeatherOptions(), record
    )
    for name, length in (LENGTHS | {"90 days": 90}).items():
        row = {"check": "weather", "length": name}
        for days in DAYS_LATE:
            warned = []
            for piece in pieces(record.frame, length):
                start = (piece.index[0] - record.frame.index[0]) // pd.Timedelta(days=1)
                for shift in {days, -days}:
                    moved = archive.shifted(start + shift)
                    warned.append(bool(weather_warnings(replace(record, frame=piece), moved)))
            row[f"{days} days"] = f"{sum(warned)} of {len(warned)}"
        yield row


print_table(rain_rows())
print_table(weather_rows())
