"""A stored model as an MLflow pyfunc. Logged models name this module, so it must not move."""

import sys
from pathlib import Path
from typing import Any

import pandas as pd

from hydrotune.forecasting.storage import load_model
from hydrotune.objectives.forecast.forecasts import WeatherSource, forecast
from hydrotune.objectives.forecast.served import split_served
from hydrotune.records.input_file import InputFile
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
            else WeatherSource(InputFile.of(weather), IssueOptions(issued="issued", valid="valid"))
        )
        table = forecast([self._model], record, sky, every_origin)
        form = iso_format(self._model.step)
        return table.assign(**{name: table[name].dt.strftime(form) for name in ("time", "origin")})


def _load_pyfunc(path: str) -> _Served:
    _take_old_code_off_path(Path(path))
    return _Served(Path(path))


def _take_old_code_off_path(model_file: Path) -> None:
    """Undo MLflow's putting a 0.1.0 model's own `hydrotune` package first on `sys.path`.

    This process has imported its hydrotune already, but one that inherits the path has not.
    """
    code = model_file.resolve().parent.parent / "code"
    if (code / "hydrotune").is_dir():
        sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != code]
