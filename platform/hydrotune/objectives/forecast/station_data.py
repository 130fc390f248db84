"""What is read for one station, to search on or to fit again."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.experiment.schema import Data, Experiment
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.gaps import GapFiller
from hydrotune.forecasting.model_builder import ModelBuilder
from hydrotune.forecasting.timing_checks import rain_warnings, weather_warnings
from hydrotune.forecasting.uncertainty import ProbabilitySpec
from hydrotune.objectives.forecast.data import choose_columns, read_sources
from hydrotune.objectives.forecast.future_inputs import (
    check_covered,
    coming_variables,
    with_coming,
    within_archive,
)
from hydrotune.records.input_file import InputFile
from hydrotune.records.record import Record
from hydrotune.records.weather_forecasts import WeatherForecasts, read_weather_forecasts


@dataclass(frozen=True)
class StationData:
    record: Record
    issues: WeatherForecasts | None
    ahead: list[str]
    longest_gap: int
    """0 where none is filled."""

    @classmethod
    def read(cls, data: Data, files: Sequence[InputFile], weather: InputFile | str | None) -> Self:
        """`weather` may be why the station has none."""
        whole = read_sources(data, files)
        record = choose_columns(whole, data.target, [*data.inputs, *data.ahead], data.period)
        ahead = list(choose_columns(whole, record.frame.columns[0], data.ahead).frame.columns[1:])
        if len(ahead) < len(data.ahead):
            raise InputError(
                f"{record.source}: `data.ahead` takes columns of the record, and not the target."
            )
        if isinstance(weather, str):
            raise InputError(weather)
        issues = None
        if weather and data.weather:
            if not (issues := read_weather_forecasts(weather, data.weather, record)):
                raise InputError(
                    f"{weather.label}: no column says when its values were issued. Name it with "
                    "--set data.weather.issued=NAME. For observed weather, use `data.ahead`."
                )
            # Observed weather that is no input can show a shift in the forecasts too.
            observed = replace(whole, frame=whole.frame.reindex(record.frame.index))
            issues = replace(issues, doubts=issues.doubts + weather_warnings(observed, issues))
            record, issues = within_archive(record, issues)
            record = replace(record, notes=(*record.notes, f"weather {issues.description}"))
        return cls(record, issues, ahead, data.longest_gap * (data.gaps == "fill"))

    @property
    def identity(self) -> dict[str, Any]:
        """A record without gaps is the same whatever is done with them."""
        known = {"data": self.record.digest, "columns": list(self.record.frame)}
        filled = self.longest_gap if self.record.frame.isna().any(axis=None) else 0
        more = {"weather": self.issues and self.issues.digest, "ahead": self.ahead}
        return known | {key: v for key, v in (more | {"longest_gap": filled}).items() if v}

    @functools.cached_property
    def doubts(self) -> list[str]:
        of_weather = self.issues.doubts if self.issues else []
        return self.record.doubts + rain_warnings(self.record) + of_weather

    @property
    def marks(self) -> dict[str, Any]:
        return (
            {"uses_future_data": True, "assumes_known": ", ".join(self.ahead)} if self.ahead else {}
        )

    def prepared(
        self, dataset: Dataset, names: Sequence[str], lead: int, training_stop: int
    ) -> tuple[Dataset, GapFiller | None]:
        """With the variables `names` alone."""
        later = pd.DataFrame({name: dataset.column(name) for name in self.ahead})
        variables = coming_variables(self.issues, self.ahead, lead)
        dataset = with_coming(dataset.only(names), variables, self.issues, later)
        if self.issues:
            check_covered(dataset, self.issues, lead)
        if not self.longest_gap:
            return dataset, None
        filler = GapFiller.fit(dataset.between(0, max(1, training_stop)), self.longest_gap, lead)
        return filler.fill(dataset), filler

    def assembly(self, experiment: Experiment, filler: GapFiller | None) -> ModelBuilder:
        levels, values = (
            tuple(sorted({*v})) for v in (experiment.quantiles, experiment.thresholds)
        )
        wanted, weather = ProbabilitySpec(experiment.interval, levels, values), self.issues
        return ModelBuilder(
            wanted, filler, self.record.readings, weather.reading if weather else None
        )
