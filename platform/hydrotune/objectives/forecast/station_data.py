"""One station's record and weather forecasts, as a search or a refit uses them."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from hydrotune.errors import InputError
from hydrotune.experiment.schema import Data, Experiment
from hydrotune.forecasting.conceptual.forcing import CatchmentFacts
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.gaps import GapFiller
from hydrotune.forecasting.model_builder import ModelBuilder
from hydrotune.forecasting.timing_checks import rain_warnings, weather_warnings
from hydrotune.objectives.forecast.data import choose_columns, read_sources
from hydrotune.objectives.forecast.future_inputs import (
    check_archive_coverage,
    cut_to_archive,
    list_future_inputs,
    with_future_inputs,
)
from hydrotune.objectives.forecast.thresholds import probability_spec
from hydrotune.records.input_file import InputFile
from hydrotune.records.record import Record
from hydrotune.records.weather_forecasts import WeatherForecasts, read_weather_forecasts


@dataclass(frozen=True)
class StationData:
    """All that has been read for one station.

    Attributes:
        record: The observations: the target first, and then the inputs.
        weather: The archive of weather forecasts, if the experiment has one.
        ahead: The record's columns whose future values are assumed to be known (`data.ahead`).
        longest_gap: The longest gap that is filled, in steps. It is 0 if gaps are not filled.
        roles: The columns of each role that `data.roles` names.
        latitude: `data.latitude`.
        name: The station's name in a network. A single record has none.
        further_warnings: Warnings that depend on the experiment too, and not on the files alone.
    """

    record: Record
    weather: WeatherForecasts | None
    ahead: list[str]
    longest_gap: int
    roles: dict[str, list[str]] = field(default_factory=dict)
    latitude: float | None = None
    name: str | None = None
    further_warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(
        cls, data: Data, files: Sequence[InputFile], weather_file: InputFile | str | None
    ) -> Self:
        """Read a station's files as `data` says.

        Args:
            data: The experiment's `data`.
            files: The station's file, and then those that are joined to it.
            weather_file: Its weather forecasts. A string says why they are missing, and is raised
                as an `InputError`.
        """
        all_columns = read_sources(data, files)
        roles = {
            role: list(map(all_columns.column, names))
            for role, names in data.roles.model_dump(exclude_none=True).items()
        }
        inputs = [*data.inputs, *data.ahead, *itertools.chain(*roles.values())]
        record = choose_columns(all_columns, data.target, inputs, data.period)
        target = record.frame.columns[0]
        ahead = list(choose_columns(all_columns, target, data.ahead).frame.columns[1:])
        if len(ahead) < len(data.ahead):
            raise InputError(
                f"{record.source}: `data.ahead` takes columns of the record, and not the target."
            )
        if isinstance(weather_file, str):
            raise InputError(weather_file)

        weather = None
        if weather_file and data.weather:
            weather = read_weather_forecasts(weather_file, data.weather, record)
            if not weather:
                raise InputError(
                    f"{weather_file.label}: no column says when its values were issued. Name it "
                    "with --set data.weather.issued=NAME. For observed weather, use `data.ahead`."
                )
            # Observed weather can reveal that the forecasts are shifted in time, so all columns
            # are checked, and not only the model's inputs.
            observed = replace(all_columns, frame=all_columns.frame.reindex(record.frame.index))
            weather = replace(
                weather, warnings=weather.warnings + weather_warnings(observed, weather)
            )
            record, weather = cut_to_archive(record, weather)
            record = replace(record, notes=(*record.notes, f"weather {weather.description}"))
        longest_gap = data.longest_gap if data.gaps == "fill" else 0
        return cls(record, weather, ahead, longest_gap, roles, data.latitude)

    @property
    def identity(self) -> dict[str, Any]:
        """The hashes and settings that identify these data among a folder's settings."""
        identity: dict[str, Any] = {"data": self.record.digest, "columns": list(self.record.frame)}
        if self.weather:
            identity["weather"] = self.weather.digest
        if self.ahead:
            identity["ahead"] = self.ahead
        if self.roles:
            identity["roles"] = self.roles
        if self.latitude is not None:
            identity["latitude"] = self.latitude
        # A record without gaps gives the same results whether or not gaps would be filled.
        if self.longest_gap and self.record.frame.isna().any(axis=None):
            identity["longest_gap"] = self.longest_gap
        return identity

    @functools.cached_property
    def warnings(self) -> list[str]:
        """What the user should check in the record and the weather."""
        about_weather = self.weather.warnings if self.weather else []
        return (
            self.record.warnings
            + rain_warnings(self.record)
            + about_weather
            + self.further_warnings
        )

    @property
    def caveats(self) -> dict[str, Any]:
        """What must be shown beside the scores, if they assume that future values are known."""
        if not self.ahead:
            return {}
        return {"uses_future_data": True, "assumes_known": ", ".join(self.ahead)}

    @property
    def catchment_facts(self) -> CatchmentFacts:
        return CatchmentFacts(self.roles, self.latitude, self.record.units)

    def dataset_for_lead(
        self, dataset: Dataset, variables: Sequence[str], lead: int, training_stop: int
    ) -> tuple[Dataset, GapFiller | None]:
        """Return the dataset, prepared for one lead, and its gap filler if gaps are filled.

        The dataset gains the weather forecasts and the `ahead` values that the lead needs.

        Args:
            dataset: The station's record, as a dataset.
            variables: The columns to keep.
            lead: How many steps ahead the forecast is.
            training_stop: The gap filler is fitted to the steps before this one.
        """
        known_ahead = pd.DataFrame({name: dataset.column(name) for name in self.ahead})
        future_inputs = list_future_inputs(self.weather, self.ahead, lead)
        dataset = with_future_inputs(
            dataset.only(variables), future_inputs, self.weather, known_ahead
        )
        dataset = replace(dataset, is_simulation=lead == 0)
        if self.weather:
            check_archive_coverage(dataset, self.weather, lead)
        if not self.longest_gap:
            return dataset, None
        training = dataset.between(0, max(1, training_stop))
        filler = GapFiller.fit(training, self.longest_gap, lead)
        return filler.fill(dataset), filler

    def make_builder(
        self, experiment: Experiment, filler: GapFiller | None, *, seen_stop: int
    ) -> ModelBuilder:
        """Return the builder that makes this station's final model from the best configurations.

        A threshold that is given as a quantile is taken from the steps before `seen_stop`.
        """
        seen = self.record.frame.iloc[:seen_stop, 0]
        return ModelBuilder(
            wanted=probability_spec(experiment, self.name, seen),
            filler=filler,
            readings=self.record.readings,
            weather_reading=self.weather.reading if self.weather else None,
            fallback=experiment.fallback,
        )
