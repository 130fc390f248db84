"""The method `model: gr4j`: the flow of a conceptual model, corrected by its latest errors.

A model that was too low today will be too low tomorrow. So its error at the lead is forecast from
its errors on the last days up to the origin, by least squares, and is added to its forecast. A
simulation (lead 0) may use no observed flow, and is not corrected.

A forecast's *origin* is the last day that it may use, and its *lead* is the number of days from
there to the day that is forecast.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hydrotune.forecasting.conceptual.catchment import HISTORY_DAYS, CalibratedGR4J, Wetness
from hydrotune.forecasting.conceptual.forecasts import CatchmentForecasts
from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features.scaling import take_root
from hydrotune.forecasting.features.windows import windows
from hydrotune.forecasting.methods.base import FitSettings, Forecaster

_ERROR_DAYS = 3


@dataclass(frozen=True)
class ConceptualForecaster(Forecaster):
    """GR4J with its correction.

    Attributes:
        forecasts: GR4J, set up for the lead.
        lead: The lead.
        root: Errors are measured on flow^(1 / root). With 1 the correction is a difference, and
            with a higher root it grows with the flow.
        weights: The weight of each of the latest errors, oldest first. A simulation has none.
        has_no_negative_flow: Whether no training flow was below zero.
    """

    forecasts: CatchmentForecasts
    lead: int
    root: float
    weights: np.ndarray
    has_no_negative_flow: bool

    STORED: ClassVar = {
        name: name for name in ("forecasts", "lead", "root", "weights", "has_no_negative_flow")
    }

    @classmethod
    def fit(cls, configuration: Configuration, dataset: Dataset, settings: FitSettings) -> Self:
        assert settings.catchment
        lead, (start, stop) = settings.lead, settings.period
        known = dataset.between(0, stop)  # the steps before `start` only fill the stores
        uncorrected = cls(
            forecasts=CatchmentForecasts.fit(settings.catchment, known, lead),
            lead=lead,
            root=configuration.method.output_root or configuration.method.root,
            weights=np.zeros(0),
            has_no_negative_flow=bool(np.nanmin(known.target[start:]) >= 0),
        )
        if dataset.is_simulation:
            return uncorrected
        origins = start + known.between(start, stop).samples(_ERROR_DAYS, lead)
        expected, latest_errors = uncorrected._expected_and_errors(known, origins)
        errors = take_root(known.target[origins + lead], uncorrected.root) - expected
        return replace(uncorrected, weights=np.linalg.lstsq(latest_errors, errors)[0])

    def predict(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        if dataset.is_simulation:
            _, future = self.forecasts.run(dataset)
            return future.flow[origins]
        expected, latest_errors = self._expected_and_errors(dataset, origins)
        corrected = take_root(expected + latest_errors @ self.weights, 1 / self.root)
        return np.maximum(corrected, self.floors(dataset, origins))

    def floors(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        return np.full(len(origins), 0 if self.never_negative else -np.inf)

    @property
    def never_negative(self) -> bool:
        return self.has_no_negative_flow

    @property
    def input_count(self) -> int:
        return len(self.catchment.forcing.names) + len(self.weights)

    @property
    def catchment(self) -> CalibratedGR4J:
        return self.forecasts.catchment

    @property
    def state_memory(self) -> int:
        return HISTORY_DAYS + _ERROR_DAYS

    def with_initial_wetness(self, start: Wetness) -> Self:
        return replace(self, forecasts=self.forecasts.with_initial_wetness(start))

    def _expected_and_errors(
        self, dataset: Dataset, origins: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the roots of GR4J's forecasts, and a row of its latest errors for each origin.

        An error that is not known is taken to be the origin's own.
        """
        present, future = self.forecasts.run(dataset)
        errors = take_root(dataset.target, self.root) - take_root(present.flow, self.root)
        latest = windows(errors, origins, _ERROR_DAYS)
        latest = np.where(np.isnan(latest), latest[:, -1:], latest)
        return take_root(future.flow[origins], self.root), latest
