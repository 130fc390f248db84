"""The model that a search produces for one lead: an ensemble of forecasters, with intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from hydrotune.errors import option
from hydrotune.forecasting.checks.readings import ReadingChecks
from hydrotune.forecasting.checks.shifts import ShiftCheck
from hydrotune.forecasting.conceptual.catchment import CalibratedGR4J, Wetness
from hydrotune.forecasting.dataset import Dataset, FutureInput
from hydrotune.forecasting.ensemble import combine
from hydrotune.forecasting.evaluation.baselines import Baselines
from hydrotune.forecasting.features.weather import PAST_STEPS
from hydrotune.forecasting.gaps import GapFiller
from hydrotune.forecasting.long_gaps import GapExtremes, missing_weight
from hydrotune.forecasting.methods.base import Forecaster
from hydrotune.forecasting.models.external import Regressors
from hydrotune.forecasting.training_range import TrainingRange
from hydrotune.forecasting.uncertainty import (
    ForecastBatch,
    IntervalMethod,
    ProbabilitySpec,
    Uncertainty,
)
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
    checks: ReadingChecks | None = None
    """What finds suspect readings. Older model files lack this and the next three fields."""
    shift_check: ShiftCheck | None = None
    """What finds a lasting shift in the target."""
    gap_extremes: GapExtremes | None = None
    """What widens the interval after a long gap."""
    fallbacks: Mapping[str, "ForecastModel"] = field(default_factory=dict)
    """The model that does without each input, by that input's name. See fallbacks.py."""
    stands_in_for_target: bool = False
    """Whether this is the fallback that does without the target's own past."""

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
        "checks": "checks",
        "shift_check": "shift_check",
        "gap_extremes": "gap_extremes",
        "fallbacks": "fallbacks",
        "stands_in_for_target": "stands_in_for_target",
    }

    @property
    def history_steps(self) -> int:
        """The number of steps up to an origin that can change its forecast or its interval."""
        state_memory = max(member.state_memory for member in self.members)
        return max(self.reach, self.past_weather_steps + 1, state_memory) + self.intervals.memory

    @property
    def known_variables(self) -> tuple[str, ...]:
        """The variables that a new record must have. A simulation (lead 0) needs no target."""
        reads_target = self.lead > 0 and not self.stands_in_for_target
        return self.variables if reads_target else self.variables[1:]

    @property
    def wanted(self) -> ProbabilitySpec:
        """The quantiles and thresholds that it gives. A model of format 1 gives none."""
        if isinstance(self.intervals, Uncertainty):
            return self.intervals.wanted
        return ProbabilitySpec()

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

    def filled(self, readings: Dataset) -> Dataset:
        """Return a dataset with its short gaps filled, if this model fills gaps."""
        return self.filler.fill(readings) if self.filler else readings

    def origins(self, dataset: Dataset) -> np.ndarray:
        """Return the steps of `dataset` from which the model can forecast."""
        origins = dataset.origins(self.history)
        return origins[origins >= self.reach - 1]

    def forecast(self, dataset: Dataset, origins: np.ndarray) -> pd.DataFrame:
        """Return a table with the forecast from each of `origins`, which are in `self.origins`."""
        # An interval depends on the errors of the latest earlier forecasts.
        needed = self.origins(dataset)
        needed = needed[(needed >= origins[0] - self.intervals.memory) & (needed <= origins[-1])]
        batch = self.forecast_batch(dataset, needed)
        table = pd.DataFrame(
            {
                "time": dataset.times_after(needed, self.lead),
                "lead": self.lead,
                "origin": dataset.times[needed],
                "predicted": batch.predicted,
                **self.interval_columns(dataset, batch),
            }
        )
        return table[np.isin(needed, origins)]

    def interval_columns(self, dataset: Dataset, batch: ForecastBatch) -> dict[str, np.ndarray]:
        """Return the interval, quantiles and chances of a batch, widened after any long gap."""
        if not (self.gap_extremes and isinstance(self.intervals, Uncertainty)):
            return self.intervals.columns(batch)
        weights = [self.missing_weight(dataset, batch.origins, n) for n in self.known_variables]
        is_after_gap = np.max(weights, axis=0) > 0
        if not is_after_gap.any():
            return self.intervals.columns(batch)
        first, last = batch.origins[is_after_gap][[0, -1]]
        scenarios = []
        for scenario in self.gap_extremes.scenarios(dataset):
            origins = self.origins(scenario)
            origins = origins[(origins >= first - self.intervals.memory) & (origins <= last)]
            scenarios.append(self.forecast_batch(scenario, origins))
        widened, plain = self.intervals.columns(batch, scenarios), self.intervals.columns(batch)
        return {name: np.where(is_after_gap, widened[name], plain[name]) for name in plain}

    def missing_weight(self, dataset: Dataset, origins: np.ndarray, name: str) -> np.ndarray:
        """Return how much of what each forecast remembers of a variable is missing, from 0 to 1."""
        half_lives = {each for member in self.members for each in member.half_lives(name)}
        return missing_weight(dataset.column(name), origins, sorted(half_lives))

    def why_no_forecast(self, dataset: Dataset) -> str:
        """Return why the last step of a dataset is no origin. The text calls the record "it"."""
        if len(dataset) < self.reach:
            return (
                f"it has {len(dataset)} steps, and the model needs the last {self.reach}. "
                "Give more history."
            )
        return self._describe_gap(dataset) or _describe_missing_future(dataset)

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
        hint = "With `fallback: true`, a search also fits models that do without an input."
        if self.fallbacks:
            hint = "A fallback does without one input, and not without several at once."
        return (
            f"'{self.known_variables[column]}' is missing at {_format_time(recent.times[row])}, "
            f"and the model needs the last {self.history} steps without a gap{allowed}. Fill it "
            f"in, or end the record before it. {hint}"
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
