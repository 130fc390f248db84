"""The input and output of a model that MLflow serves.

A served model takes a single table. The observations come first. Any weather forecasts are rows
below them, which have a time of issue in the column `issued` and values in columns `weather_NAME`.

An *origin* is the last time step whose observations a forecast may use. An input is *supplied* if
it is a column of `data.ahead`, and *archived* if it comes from the weather forecasts of
`data.weather`.
"""

from typing import Any

import numpy as np
import pandas as pd

from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.model import ForecastModel
from hydrotune.records.input_file import InputFile
from hydrotune.records.record import iso_format

_ISSUED_COLUMN = "issued"
_WEATHER_PREFIX = "weather_"
_SERVED_FLAG = "hydrotune_served"
"""The key in a DataFrame's `attrs` that marks it as the weather of a served table."""
_REQUIRED_PACKAGES = (
    "cachetools",
    "charset-normalizer",
    "filelock",
    "numpy",
    "pandas",
    "pyarrow",
    "pydantic",
    "python-calamine",
    "pyyaml",
    "scikit-learn",
    "scipy",
)


def serving_info(model: ForecastModel, dataset: Dataset) -> dict[str, Any]:
    """Return what MLflow needs to log a model: an example input, its signature and its packages.

    The example is the last steps of `dataset`.
    """
    start = max(0, len(dataset) - max(2, model.history_steps))
    example = served_table(model, dataset.between(start, len(dataset)))
    numeric_outputs = ["predicted", "lower", "upper", *model.wanted.columns]
    outputs = {"time": "string", "lead": "long", "origin": "string"}
    return {
        "example": example.astype(object).where(example.notna(), None).to_dict("list"),
        "inputs": {
            name: "double" if example[name].dtype == float else "string" for name in example
        },
        "outputs": outputs | dict.fromkeys(numeric_outputs, "double") | {"flags": "string"},
        "params": {"every_origin": False, "suspect": "warn", "max_age": ""},
        "requires": [*_REQUIRED_PACKAGES, *_further_packages(model)],
    }


def _further_packages(model: ForecastModel) -> list[str]:
    """Return the packages that only some models need: for GR4J, and for external regressors."""
    packages = {"numba"} if model.catchment else set()
    for regressor in model.regressors.values():
        packages |= {"cloudpickle", "skops", *regressor.packages}
    return sorted(packages.difference(_REQUIRED_PACKAGES))


def served_table(model: ForecastModel, dataset: Dataset) -> pd.DataFrame:
    """Return the table that makes a served model forecast from the last step of `dataset`."""
    time = _time_column(model)
    observed = {name: dataset.series(name).to_numpy() for name in model.known_variables}
    parts = [
        pd.DataFrame({time: dataset.times, **observed}),
        *_supplied_rows(dataset, time),
        *_weather_rows(model, dataset, time),
    ]
    table = pd.concat(parts, ignore_index=True)
    table[time] = table[time].dt.strftime(iso_format(dataset.step))
    return table.fillna({_ISSUED_COLUMN: ""})


def _supplied_rows(dataset: Dataset, time: str) -> list[pd.DataFrame]:
    """Return the values of the `data.ahead` columns after the last step, if there are any."""
    last = len(dataset) - 1
    supplied = {
        variable.name: values[last]
        for variable, values in dataset.future_inputs.items()
        if variable.supplied
    }
    rows = pd.DataFrame(supplied)
    if not len(rows):
        return []
    origin = np.array([last])
    rows[time] = [dataset.times_after(origin, step)[0] for step in range(1, len(rows) + 1)]
    return [rows]


def _weather_rows(model: ForecastModel, dataset: Dataset, time: str) -> list[pd.DataFrame]:
    """Return the recent weather forecasts that the model uses, as a table for each step ahead."""
    last = len(dataset) - 1
    archived = {
        variable: values
        for variable, values in dataset.future_inputs.items()
        if not variable.supplied
    }
    origins = np.arange(max(0, last - model.intervals.memory - model.past_weather_steps), last + 1)
    tables = []
    for step in range(max((variable.horizon for variable in archived), default=0)):
        columns: dict[str, Any] = {
            time: dataset.times_after(origins, step + 1),
            _ISSUED_COLUMN: dataset.times[origins].strftime(iso_format(dataset.step)),
        }
        for variable, values in archived.items():
            if step < variable.horizon:
                columns[_WEATHER_PREFIX + variable.name] = values[origins, step]
        tables.append(pd.DataFrame(columns))
    return tables


def split_served(
    model: ForecastModel, table: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return a served table's observations, and its weather forecasts if the model takes any."""
    weather_names = {
        _WEATHER_PREFIX + variable.name: variable.name
        for variable in model.future_inputs
        if not variable.supplied
    }
    if not weather_names:
        return table, None
    time = _time_column(model)
    is_forecast = table[_ISSUED_COLUMN].fillna("") != ""
    weather = table.loc[is_forecast, [_ISSUED_COLUMN, time, *weather_names]]
    weather = weather.rename(columns=weather_names | {time: "valid"})
    weather.attrs = {_SERVED_FLAG: True}
    observations = table[~is_forecast].drop(columns=[_ISSUED_COLUMN, *weather_names])
    return observations.reset_index(drop=True), weather.reset_index(drop=True)


def is_served(weather: InputFile) -> bool:
    """Return whether weather comes from `split_served`, and so is in the model's time zone."""
    return isinstance(weather.content, pd.DataFrame) and _SERVED_FLAG in weather.content.attrs


def _time_column(model: ForecastModel) -> str:
    """Return a name for the column of times that none of the model's variables has."""
    return next(name for name in ("time", "date", "timestamp") if name not in model.variables)
