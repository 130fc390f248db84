"""The one table that a served model takes: observations, and under them any weather forecasts."""

import numpy as np
import pandas as pd

from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.model import ForecastModel
from hydrotune.records.input_file import InputFile
from hydrotune.records.record import iso_format

_ISSUED, _PREFIX = "issued", "weather_"
_SERVED = "hydrotune_served"


def served_table(model: ForecastModel, dataset: Dataset) -> pd.DataFrame:
    """From which the model forecasts what it would from the end of `dataset`."""
    time, form, end = _time_column(model), iso_format(dataset.step), len(dataset) - 1
    parts = [
        pd.DataFrame(
            {time: dataset.times, **{n: dataset.series(n).to_numpy() for n in model.variables}}
        )
    ]
    later = pd.DataFrame(
        {v.name: values[end] for v, values in dataset.coming.items() if v.supplied}
    )
    after = [dataset.times_after(np.array([end]), step)[0] for step in range(1, len(later) + 1)]
    parts += [later.assign(**{time: after})] if after else []
    archived = {v: values for v, values in dataset.coming.items() if not v.supplied}
    origins = np.arange(max(0, end - model.intervals.memory - model.earlier_issues), end + 1)
    for step in range(max((variable.horizon for variable in archived), default=0)):
        own = {_PREFIX + v.name: x[origins, step] for v, x in archived.items() if step < v.horizon}
        issued = dataset.times[origins].strftime(form)
        parts.append(
            pd.DataFrame({time: dataset.times_after(origins, step + 1), _ISSUED: issued, **own})
        )
    table = pd.concat(parts, ignore_index=True)
    return table.assign(**{time: table[time].dt.strftime(form)}).fillna({_ISSUED: ""})


def split_served(
    model: ForecastModel, table: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The observations, and the weather."""
    names = {_PREFIX + v.name: v.name for v in model.coming if not v.supplied}
    if not names:
        return table, None
    time, forecast = _time_column(model), table[_ISSUED].fillna("") != ""
    weather = table.loc[forecast, [_ISSUED, time, *names]].rename(columns=names | {time: "valid"})
    observations = table[~forecast].drop(columns=[_ISSUED, *names])
    weather.attrs = {_SERVED: True}
    return observations.reset_index(drop=True), weather.reset_index(drop=True)


def is_served(weather: InputFile) -> bool:
    """Return whether weather comes from `split_served`, and so is on the model's clock already."""
    return isinstance(weather.content, pd.DataFrame) and _SERVED in weather.content.attrs


def _time_column(model: ForecastModel) -> str:
    return next(name for name in ("time", "date", "timestamp") if name not in model.variables)
