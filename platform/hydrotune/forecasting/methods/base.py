"""The interface of a forecasting method.

A *method* is a way to forecast, such as a regression on lagged values or a conceptual model. A
`Forecaster` is one method, fitted with one configuration for one lead. Splits, baselines,
ensembles, intervals, `predict` and serving use only this interface.

A forecast's *origin* is the last step that it may use, and its *lead* is the number of steps from
there to the time that is forecast. Lead 0 is a *simulation*: it uses the inputs up to that step,
and no value of the *target*, the variable that is forecast.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from hydrotune.forecasting.conceptual.catchment import (
    STORES_HALF_LIFE_DAYS,
    CalibratedGR4J,
    Wetness,
)
from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.models.external import Regressors


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    """What a method is told when it is fitted, besides its configuration and the record.

    Attributes:
        lead: The lead.
        period: The (start, stop) steps to learn from. It may read earlier steps too, as for a
            warm-up, and must read no later ones.
        seed: The seed of any random numbers.
        hindcast: Whether singular spectrum analysis (SSA) may decompose the whole record, so that
            the inputs draw on later values. That exists to reproduce published studies.
        catchment: GR4J, if the space uses it. It is calibrated once for all trials and leads.
            Whatever else is too slow to make for each trial, such as a network that is trained on
            many basins, would be passed in the same way.
        regressors: The regressors of other libraries or of the user that `model` may name.
    """

    lead: int
    period: tuple[int, int]
    seed: int = 0
    hindcast: bool = False
    catchment: CalibratedGR4J | None = None
    regressors: Regressors = field(default_factory=dict)


class Forecaster(ABC):
    """A fitted method. A subclass is a frozen dataclass, and is listed in `methods.METHODS`."""

    STORED: ClassVar[dict[str, str]]
    """Each key in a model file, with the attribute that it stores. See storage.py."""

    lead: int

    @classmethod
    @abstractmethod
    def fit(cls, configuration: Configuration, dataset: Dataset, settings: FitSettings) -> Self:
        """Fit the configuration to a record. Raise a `ValueError` if that cannot be done."""

    @abstractmethod
    def predict(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Return the forecast of the target from each origin, using no step after that origin."""

    def predict_training(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Return the forecasts from training origins. A method may have them from its fit."""
        return self.predict(dataset, origins)

    @abstractmethod
    def floors(self, dataset: Dataset, origins: np.ndarray) -> np.ndarray:
        """Return the lowest value that the target can have after each origin: 0 or -infinity."""

    @property
    @abstractmethod
    def never_negative(self) -> bool:
        """Whether no training value of the target was below zero."""

    @property
    @abstractmethod
    def input_count(self) -> int:
        """The number of its inputs, which a search may trade against its error."""

    @property
    def choices(self) -> dict[str, dict[str, Any]]:
        """The lags and SSA components that fitting has chosen, by variable."""
        return {}

    @property
    def reads_past_weather(self) -> bool:
        """Whether it reads what the weather forecasts said of the steps up to an origin."""
        return False

    @property
    def catchment(self) -> CalibratedGR4J | None:
        """The calibrated GR4J that it uses, if it uses one."""
        return None

    @property
    def regressors(self) -> Regressors:
        """The regressors of other libraries or of the user that it uses, by name."""
        return {}

    @property
    def state_memory(self) -> int:
        """For a method that carries a state: how many steps up to an origin can affect it.

        It can forecast from a shorter record too, by guessing the state at that record's start.
        """
        return 0

    def half_lives(self, name: str) -> tuple[int, ...]:
        """Return how long it remembers a variable beyond its lags, as half-lives in steps.

        It can forecast despite a gap in that longer past, but less surely. See long_gaps.py.
        """
        is_forcing = self.catchment is not None and name in self.catchment.forcing.names
        return (STORES_HALF_LIFE_DAYS,) if is_forcing else ()

    def with_initial_wetness(self, start: Wetness) -> Self:
        """Return the forecaster with another guess of the state at the start of a record."""
        return self
