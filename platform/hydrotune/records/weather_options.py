"""Another import path for the weather options, which are defined in `options`."""

from hydrotune.records.options import WeatherOptions, naming_weather_keys, with_weather_keys

__all__ = ["WeatherOptions", "naming_weather_keys", "with_weather_keys"]
