"""Builds a model that can be stored and used, from fitted forecasters.

This takes two steps, because intervals are fitted to the errors of the model's own forecasts:
`without_intervals` gives a model that can make those forecasts, and `with_intervals` completes it.

A model's *members* are the forecasters that it averages. A forecast's *origin* is the last step
that it may use, and its *lead* is the number of steps from there to the time that is forecast.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from hydrotune.compat.format_1_intervals import Format1Intervals
from hydrotune.forecasting.checks.readings import ReadingChecks
from hydrotune.forecasting.checks.shifts import ShiftCheck
from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset, FutureInput
from hydrotune.forecasting.ensemble import TRIM
from hydrotune.forecasting.evaluation.baselines import Baselines
from hydrotune.forecasting.gaps import GapFiller
from hydrotune.forecasting.long_gaps import GapExtremes
from hydrotune.forecasting.methods.base import Forecaster
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.training_range import TrainingRange
from hydrotune.forecasting.uncertainty import (
    ForecastBatch,
    IntervalMethod,
    ProbabilitySpec,
    Uncertainty,
)
from hydrotune.records.reading import Reading


@dataclass(frozen=True)
class ModelBuilder:
    """Holds the parts of a model that are known before its members are chosen."""

    wanted: ProbabilitySpec = field(default_factory=ProbabilitySpec)
    """The interval, quantiles and thresholds that the user wants with each forecast."""
    filler: GapFiller | None = None
    """What fills short gaps in a record, if gaps are filled."""
    readings: tuple[Reading, ...] = ()
    """The options with which the training files were read."""
    weather_reading: Reading | None = None
    """The options with which the file of weather forecasts was read."""
    adaptive: bool = True
    """Whether intervals adapt to recent errors.

    This is off only for an output folder of the earlier format 1, which keeps its own method.
    """
    fallback: bool = False
    """Whether the model keeps a fallback for each of its inputs. See fallbacks.py."""

    def without_intervals(
        self,
        dataset: Dataset,
        members: Sequence[Forecaster],
        configurations: Sequence[Configuration],
        *,
        training_stop: int,
        ranges_stop: int,
    ) -> ForecastModel:
        """Return a model of these `members`, which were fitted with these `configurations`.

        The baselines are fitted on the steps before `training_stop`. The range of each variable is
        taken from the steps before `ranges_stop`.
        """
        names = tuple(configurations[0].variables)
        lead = members[0].lead
        reach = max(configuration.reach for configuration in configurations)
        seen = dataset.between(0, ranges_stop)
        future_input_ranges = {
            variable.name: _range_of_future_input(seen, variable)
            for variable in seen.future_inputs
            if not (variable.supplied and variable.name in names)
        }
        return ForecastModel(
            members=list(members),
            weights=[1 / len(members)] * len(members),  # weights fitted to a few years do worse
            intervals=cast(IntervalMethod, None),
            variables=names,
            step=dataset.step,
            lead=lead,
            history=max(configuration.history for configuration in configurations),
            reach=reach,
            trim=TRIM,
            training_ranges={name: TrainingRange.of(seen.series(name)) for name in names},
            readings=self.readings,
            filler=self.filler,
            future_inputs=tuple(dataset.future_inputs),
            future_input_ranges=future_input_ranges,
            weather_reading=self.weather_reading,
            baselines=Baselines.fit(dataset, names, lead, training_stop),
            first_origin=dataset.times[reach - 1].isoformat(),
            gap_extremes=GapExtremes.fit(seen, names[1:] if dataset.is_simulation else names),
            stands_in_for_target=dataset.is_simulation and lead > 0,
        )

    def with_intervals(
        self,
        model: ForecastModel,
        batch: ForecastBatch,
        *,
        training_origins: np.ndarray,
        held_out_origins: np.ndarray,
    ) -> ForecastModel:
        """Return the model with intervals, fitted to its errors in `batch` at these origins."""
        is_training = np.isin(batch.origins, training_origins)
        is_held_out = np.isin(batch.origins, held_out_origins)
        never_negative = model.members[0].never_negative
        intervals: IntervalMethod
        knows_target = model.known_variables == model.variables
        if self.adaptive or not knows_target or self.wanted.columns:
            intervals = Uncertainty.fit(
                batch,
                is_training,
                is_held_out,
                lead=model.lead if knows_target else 0,
                wanted=self.wanted,
                never_negative=never_negative,
            )
        else:
            intervals = Format1Intervals.fit(
                batch,
                is_training,
                is_held_out,
                coverage=self.wanted.coverage,
                never_negative=never_negative,
            )
        return replace(model, intervals=intervals)


def with_checks(model: ForecastModel, dataset: Dataset, ranges_stop: int) -> ForecastModel:
    """Return the model with checks of new readings, from those of its variables in `dataset`.

    Single readings are judged by the steps before `ranges_stop`. A lasting shift is judged by the
    whole record, because that check is made only on later data.
    """
    dataset = dataset.only([name for name in model.variables if name in dataset.names])
    seen = dataset.between(0, ranges_stop).frame
    checks = ReadingChecks.fit(seen[[name for name in seen if name in model.known_variables]])
    return replace(model, checks=checks, shift_check=ShiftCheck.fit(dataset, model.catchment))


def _range_of_future_input(dataset: Dataset, variable: FutureInput) -> TrainingRange:
    """Return the training range of a future input, such as forecast rain.

    The ranges of runs of values (`spells`) come from what was expected one step ahead. The lowest
    and highest values come from all steps ahead.
    """
    values = dataset.future_inputs[variable]
    first_step = TrainingRange.of(dataset.expected(variable))
    return replace(first_step, lowest=float(np.nanmin(values)), highest=float(np.nanmax(values)))
