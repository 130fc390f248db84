"""The model that a search produces for one lead: an ensemble of forecasters, with intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from hydrotune.errors import InputError, option
from hydrotune.forecasting.conceptual.catchment import CalibratedGR4J, Wetness
from hydrotune.forecasting.dataset import Dataset, FutureInput
from hydrotune.forecasting.ensemble import combine
from hydrotune.forecasting.evaluation.baselines import Baselines
from hydrotune.forecasting.features.weather import PAST_STEPS
from hydrotune.forecasting.gaps import GapFiller
from hydrotune.forecasting.methods.base import Forecaster
from hydrotune.forecasting.models.external import Regressors
from hydrotune.forecasting.training_range import TrainingRange
from hydrotune.forecasting.uncertainty import ForecastBatch, IntervalMethod
from hydrotune.records.reading import Reading


@dataclass(frozen=True)
class ForecastModel:
    """Everything that is needed to forecast from a new record. A model file holds one of these.

    An *origin* is the last step of the record that a forecast uses. The *lead* is the number of
    steps from there to the time that is forecast, and the *target* is the variable that is
    forecast.
    """

    members: list[Forecaster]
    """The forecasters whose forecasts are averaged. There may be only one."""
    weights: list[float]
    """The weight of each member."""
    intervals: IntervalMethod
    variables: tuple[str, ...]
    """The variables whose past is read, with the target first."""
    step: str
    """The time step as a pandas frequency, such as h, D or MS."""
    lead: int
    history: int
    """The number of steps up to an origin that must have no gap."""
    reach: int
    """The number of steps up to an origin that the record must cover, with or without gaps."""
    trim: float = 0.0
    """The share of the members, at each end, whose forecasts are clipped before averaging."""
    training_ranges: Mapping[str, TrainingRange] = field(default_factory=dict)
    """The range of each variable before any test period, for warnings about data unlike it."""
    readings: tuple[Reading, ...] = ()
    """The options with which the training files were read."""
    filler: GapFiller | None = None
    """What fills short gaps in a record, if gaps are filled."""
    future_inputs: tuple[FutureInput, ...] = ()
    """The variables whose values after the origin are inputs."""
    future_input_ranges: Mapping[str, TrainingRange] = field(default_factory=dict)
    """What the future inputs were like in training, where `training_ranges` does not say."""
    weather_reading: Reading | None = None
    """The options with which the file of weather forecasts was read."""
    baselines: Baselines | None = None
    """The simple forecasts that the model is compared with. Older model files may lack them."""
    first_origin: str | None = None
    """The time of the first origin in the training record, in ISO format.

    Intervals use no errors from before it, so that a longer record gives the same intervals.
    """

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {
        "members": "members",
        "weights": "weights",
        "intervals": "intervals",
        "variables": "variables",
        "step": "step",
        "lead": "lead",
        "history": "history",
        "reach": "reach",
        "trim": "trim",
        "usual": "training_ranges",
        "readings": "readings",
        "filler": "filler",
        "coming": "future_inputs",
        "usual_weather": "future_input_ranges",
        "weather_reading": "weather_reading",
        "baselines": "baselines",
        "since": "first_origin",
    }

    @property
    def history_steps(self) -> int:
        """The number of steps up to an origin that can change its forecast or its interval."""
        state_memory = max(member.state_memory for member in self.members)
        return max(self.reach, self.past_weather_steps + 1, state_memory) + self.intervals.memory

    @property
    def known_variables(self) -> tuple[str, ...]:
        """The variables that a new record must have. A simulation (lead 0) needs no target."""
        return self.variables[1:] if self.lead == 0 else self.variables

    @property
    def catchment(self) -> CalibratedGR4J | None:
        """The calibrated GR4J that any of the members use. They all share one."""
        return next(filter(None, (member.catchment for member in self.members)), None)

    @property
    def regressors(self) -> Regressors:
        """The regressors of other libraries or of the user that the members use, by name."""
        return {name: each for member in self.members for name, each in member.regressors.items()}

    @property
    def past_weather_steps(self) -> int:
        """The number of steps before an origin whose weather forecasts the model also reads."""
        uses_weather_forecasts = any(not variable.supplied for variable in self.future_inputs)
        reads_past = any(member.reads_past_weather for member in self.members)
        return PAST_STEPS if uses_weather_forecasts and reads_past else 0

    def origins(self, dataset: Dataset) -> np.ndarray:
        """Return the steps of `dataset` from which the model can forecast."""
        origins = dataset.origins(self.history)
        return origins[origins >= self.reach - 1]

    def forecast(self, dataset: Dataset, every_origin: bool = False) -> pd.DataFrame:
        """Return a table with the forecast from the last step of `dataset`, and its interval.

        With `every_origin`, the table has a row for each step that has enough history. The message
        of an InputError from here calls the record "it", so put the record's name in front.
        """
        if len(dataset) < self.reach:
            raise InputError(
                f"it has {len(dataset)} steps, and the model needs the last {self.reach}. "
                "Give more history."
            )
        origins = self.origins(dataset)
        last_step = len(dataset) - 1
        can_forecast = len(origins) > 0 if every_origin else last_step in origins
        if not can_forecast:
            raise InputError(self._describe_gap(dataset) or _describe_missing_future(dataset))
        if not every_origin:  # the interval depends on the errors of the latest earlier forecasts
            origins = origins[origins >= last_step - self.intervals.memory]

        batch = self.forecast_batch(dataset, origins)
        table = pd.DataFrame(
            {
                "time": dataset.times_after(origins, self.lead),
                "lead": self.lead,
                "origin": dataset.times[origins],
                "predicted": batch.predicted,
                **self.intervals.columns(batch),
            }
        )
        return table if every_origin else table.tail(1)

    def forecast_batch(
        self,
        dataset: Dataset,
        origins: np.ndarray,
        member_forecasts: Sequence[np.ndarray] | None = None,
    ) -> ForecastBatch:
        """Return the ensemble's forecasts from `origins`, with all that their intervals depend on.

        Pass `member_forecasts` if each member's forecasts have been made already.
        """
        if member_forecasts is None:
            member_forecasts = [member.predict(dataset, origins) for member in self.members]
        predicted, disagreement = combine(member_forecasts, self.weights, self.trim)

        beyond_record = np.full(self.lead, np.nan)
        observed = np.append(dataset.readings[:, 0], beyond_record)[origins + self.lead]
        if self.first_origin:
            observed[dataset.times[origins] < pd.Timestamp(self.first_origin)] = np.nan
        widening = self.filler.widening(dataset, origins) if self.filler else np.ones(len(origins))
        floors = [member.floors(dataset, origins) for member in self.members]
        return ForecastBatch(
            origins=origins,
            predicted=predicted,
            last=predicted if dataset.is_simulation else dataset.target[origins],
            disagreement=disagreement,
            widening=widening,
            observed=observed,
            may_be_negative=np.min(floors, axis=0) < 0,
        )

    def doubt_from_start(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Return how much each forecast depends on the unknown state at the record's start.

        That is the distance between the forecasts after a dry and after a wet start, as a share of
        their mean. It is 0 for a model that carries no state.
        """

        def forecasts_after(start: Wetness) -> np.ndarray:
            members = [member.with_initial_wetness(start) for member in self.members]
            forecasts = [member.predict(dataset, origins) for member in members]
            return combine(forecasts, self.weights, self.trim)[0]

        dry, wet = forecasts_after("dry"), forecasts_after("wet")
        return np.abs(wet - dry) / np.maximum(np.abs(wet + dry) / 2, 1e-300)

    def departures(self, dataset: Dataset) -> dict[str, str]:
        """Return the variables whose latest values are unlike the training data, and how."""
        descriptions = {}
        for name, training_range in self.training_ranges.items():
            if name not in self.known_variables:
                continue
            if description := training_range.departure(dataset.series(name), self.history):
                descriptions[name] = description
        return descriptions

    def future_input_departures(self, dataset: Dataset) -> dict[str, str]:
        """Return the future inputs whose values are unlike the training data, and how."""
        ranges = {**self.training_ranges, **self.future_input_ranges}
        descriptions = {}
        for variable in dataset.future_inputs:
            if variable.name not in ranges:
                continue
            expected = dataset.expected(variable)
            if description := ranges[variable.name].departure(expected, variable.horizon):
                descriptions[variable.name] = description
        return descriptions

    def _describe_gap(self, dataset: Dataset) -> str | None:
        """Return a message about the latest gap in the last origin's history, if it has one."""
        recent = dataset.between(len(dataset) - self.history, len(dataset))
        missing = np.argwhere(np.isnan(recent.known_values))
        if not len(missing):
            return None
        row, column = missing[-1]
        allowed = f" of more than {self.filler.longest}" if self.filler else ""
        return (
            f"'{self.known_variables[column]}' is missing at {_format_time(recent.times[row])}, "
            f"and the model needs the last {self.history} steps without a gap{allowed}. Fill it "
            "in, or end the record before it."
        )


def _describe_missing_future(dataset: Dataset) -> str:
    """Return a message about the first value of a future input that the last origin lacks."""
    missing = {variable: np.isnan(values[-1]) for variable, values in dataset.future_inputs.items()}
    variable = next(variable for variable in missing if missing[variable].any())
    steps_ahead = int(np.argmax(missing[variable])) + 1
    last_origin = np.array([len(dataset) - 1])
    time = _format_time(dataset.times_after(last_origin, steps_ahead)[0])
    if variable.supplied:
        return (
            f"the model needs the coming '{variable.name}' at {time}. Give it with "
            f"{option('weather')}, or in rows after the last observation."
        )
    return (
        f"no forecast of '{variable.name}' for {time} was issued by "
        f"{_format_time(dataset.times[-1])}, where the record ends. Add that forecast to the "
        "weather file, or bring the record up to date."
    )


def _format_time(time: pd.Timestamp) -> str:
    return str(time).removesuffix(" 00:00:00")
