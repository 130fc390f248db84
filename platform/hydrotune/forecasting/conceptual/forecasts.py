"""Runs a calibrated GR4J from each origin to a lead, with the weather that is expected then.

An *origin* is the last day that a forecast may use, and the *lead* is the number of days from there
to the day that is forecast. A day's expected weather is its weather forecast, or its value in
`data.ahead`, if there is one. Otherwise it is the usual weather of the season.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.conceptual.catchment import CalibratedGR4J, Outputs, Wetness
from hydrotune.forecasting.conceptual.forcing import (
    EVAPORATION,
    RAIN,
    TEMPERATURE,
    ForcingColumn,
    role_of,
)
from hydrotune.forecasting.dataset import Dataset

_DAILY_PERSISTENCE_OF_WARMTH = 0.7
"""This share of a day's departure from the usual temperature is expected to last to the next."""


@dataclass(frozen=True)
class CatchmentForecasts:
    """A calibrated GR4J, set up to forecast one lead.

    Attributes:
        catchment: The model.
        lead: The lead, in days.
        future_sources: For rain, temperature and evaporation: the future inputs that give them,
            each with the correction that makes its training mean that of the observations.
    """

    catchment: CalibratedGR4J
    lead: int
    future_sources: tuple[tuple[ForcingColumn, ...], ...]

    # Each key in a model file, with the attribute that it stores.
    STORED: ClassVar = {name: name for name in ("catchment", "lead", "future_sources")}

    @classmethod
    def fit(cls, catchment: CalibratedGR4J, training: Dataset, lead: int) -> Self:
        """Find the future inputs that GR4J can use, and correct their bias over `training`."""
        forcing, observed = catchment.forcing, catchment.forcing_of(training)
        roles = {
            "rain": forcing.rain,
            "temperature": forcing.temperature,
            "evaporation": forcing.evaporation,
        }
        future_sources = []
        for column, (role, sources) in zip(
            (RAIN, TEMPERATURE, EVAPORATION), roles.items(), strict=True
        ):
            names = [source.name for source in sources]
            future_sources.append(
                tuple(
                    _corrected(
                        variable.name,
                        values[:-1, 0],
                        observed[1:, column],
                        is_amount=column != TEMPERATURE,
                    )
                    for variable, values in training.future_inputs.items()
                    if sources and (variable.name in names or role_of(variable.name) == role)
                )
            )
        return cls(catchment, lead, tuple(future_sources))

    def with_initial_wetness(self, start: Wetness) -> Self:
        return replace(self, catchment=self.catchment.with_initial_wetness(start))

    def run(self, dataset: Dataset) -> tuple[Outputs, Outputs]:
        """Return GR4J's outputs on each day of a record, and those that it forecasts from there."""
        forcing = self.catchment.forcing_of(dataset)
        return self.catchment.run(dataset.times, forcing, self._future_forcing(dataset, forcing))

    def _future_forcing(self, dataset: Dataset, forcing: np.ndarray) -> np.ndarray:
        """Return an array of the expected forcing, by origin, by day ahead and by variable."""
        days_ahead = np.arange(1, self.lead + 1)
        usual = self.catchment.usual_forcing_on(dataset.times_and_next(self.lead))
        future = usual[np.arange(len(dataset))[:, None] + days_ahead]
        warmth = forcing[:, TEMPERATURE] - usual[: len(dataset), TEMPERATURE]
        future[:, :, TEMPERATURE] += warmth[:, None] * _DAILY_PERSISTENCE_OF_WARMTH**days_ahead

        by_name = {variable.name: values for variable, values in dataset.future_inputs.items()}
        for column, sources in enumerate(self.future_sources):
            if not sources:
                continue
            days = min(by_name[source.name].shape[1] for source in sources)
            expected = np.mean(
                [source.converted(by_name[source.name][:, :days]) for source in sources], axis=0
            )
            if column != TEMPERATURE:
                expected = np.maximum(expected, 0)
            future[:, :days, column] = np.where(
                np.isnan(expected), future[:, :days, column], expected
            )
        return future


def _corrected(
    name: str, expected: np.ndarray, observed: np.ndarray, *, is_amount: bool
) -> ForcingColumn:
    """Return the source that gives a future input the mean and the unit of the observations."""
    is_known = ~np.isnan(expected)
    expected, observed = expected[is_known], observed[is_known]
    if is_amount:
        return ForcingColumn(
            name, float(observed.sum() / expected.sum()) if expected.sum() else 1.0
        )
    source = ForcingColumn.of_temperature(name, expected)
    bias = float(np.mean(source.converted(expected) - observed))
    return replace(source, offset=source.offset - bias)
