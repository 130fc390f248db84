"""A stored model as an MLflow pyfunc. Logged models name this module, so it must not move."""

from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.forecasting.storage import load_model
from hydrotune.problems.forecast.forecasts import Sky, forecast
from hydrotune.problems.forecast.served import split_served
from hydrotune.records.held import Held
from hydrotune.records.options import IssueOptions, ReadOptions
from hydrotune.records.reader import read_again
from hydrotune.records.reading import Reading
from hydrotune.records.record import iso_format


class _Served:
    def __init__(self, path: Path) -> None:
        self._model = load_model(path)

    def predict(
        self, model_input: pd.DataFrame, params: dict[str, Any] | None = None
    ) -> pd.DataFrame:
        every_origin = bool(params and params.get("every_origin"))
        observed, weather = split_served(self._model, model_input)
        record = read_again(observed, ReadOptions(), Reading.of_file(self._model.readings, 0))
        sky = (
            None
            if weather is None
            else Sky(Held.of(weather), IssueOptions(issued="issued", valid="valid"))
        )
        table = forecast([self._model], record, sky, every_origin)
        form = iso_format(self._model.step)
        return table.assign(**{name: table[name].dt.strftime(form) for name in ("time", "origin")})


def _load_pyfunc(path: str) -> _Served:
    return _Served(Path(path))
