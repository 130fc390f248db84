"""Serves a stored forecasting model as an MLflow pyfunc model.

Logged models name this module as their loader, so it must not move.
"""

import os
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.forecasting.storage import load_model
from hydrotune.objectives.forecast.forecasts import ForecastOptions, forecast
from hydrotune.objectives.forecast.served import split_served
from hydrotune.objectives.forecast.weather_source import WeatherSource
from hydrotune.records.input_file import InputFile
from hydrotune.records.options import ReadOptions, WeatherOptions
from hydrotune.records.reader import read_like_earlier
from hydrotune.records.reading import Reading
from hydrotune.records.record import iso_format

TRUST_VARIABLE = "HYDROTUNE_TRUST_MODEL"
"""If this environment variable is 1, a served model may run the code of a user's own regressor."""


class _ServedModel:
    """A stored model, with the `predict` method that MLflow calls."""

    def __init__(self, path: Path) -> None:
        self._model = load_model(
            path,
            trust=os.environ.get(TRUST_VARIABLE) == "1",
            how_to_trust=f"set the environment variable {TRUST_VARIABLE}=1",
        )

    def predict(
        self, model_input: pd.DataFrame, params: dict[str, Any] | None = None
    ) -> pd.DataFrame:
        """Return the forecasts as a table, with their times as ISO text.

        Args:
            model_input: The recent observations, and any rows of weather forecasts.
            params: Any of `every_origin`, `suspect` and `max_age`, as for `hydrotune.predict`.
        """
        params = params or {}
        options = ForecastOptions.of(
            params.get("every_origin"), params.get("suspect", "warn"), params.get("max_age")
        )
        observed, weather = split_served(self._model, model_input)
        record = read_like_earlier(
            observed, ReadOptions(), Reading.of_file(self._model.readings, 0)
        )
        weather_source = None
        if weather is not None:
            columns = WeatherOptions(issued="issued", valid="valid")
            weather_source = WeatherSource(InputFile.of(weather), columns)
        table = forecast([self._model], record, weather_source, options)
        time_format = iso_format(self._model.step)
        return table.assign(
            **{name: table[name].dt.strftime(time_format) for name in ("time", "origin")}
        )


def _load_pyfunc(path: str) -> _ServedModel:
    """Load the model file at `path`. MLflow calls this function by its name."""
    _take_old_code_off_path(Path(path))
    return _ServedModel(Path(path))


def _take_old_code_off_path(model_file: Path) -> None:
    """Remove from `sys.path` the old `hydrotune` package that a model of release 0.1.0 carries.

    MLflow puts that package first. This process has imported its hydrotune already, but a process
    that inherits the path would import the old one.
    """
    code = model_file.resolve().parent.parent / "code"
    if (code / "hydrotune").is_dir():
        sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != code]
