"""Chosen configurations, fitted to the whole of a record."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.evaluation import metrics
from hydrotune.forecasting.forecaster import Forecaster
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.model_builder import ModelBuilder

HELD_OUT = 0.25


@dataclass(frozen=True)
class Refitting:
    """Intervals need errors on unseen data. They come from a first fit without the last quarter."""

    dataset: Dataset
    members: Sequence[Mapping[str, Any]]
    lead: int
    assembly: ModelBuilder
    seed: int
    window: int | None = None
    """Fit on so many last samples alone."""

    @functools.cached_property
    def configurations(self) -> list[Configuration]:
        return [Configuration.of(own, self.dataset.names, self._cut) for own in self.members]

    @functools.cached_property
    def parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The origins that the first fit learns from, and those that are held out."""
        history, reach = (
            max(getattr(c, n) for c in self.configurations) for n in ("history", "reach")
        )
        samples = self.dataset.samples(history, self.lead)
        samples = samples[samples >= reach - 1]
        return samples[samples + self.lead < self._cut], samples[samples >= self._cut - 1]

    @functools.cached_property
    def rehearsal(self) -> tuple[ForecastModel, dict[str, float]]:
        """The first fit, and its scores on what was held out."""
        draft = self._fit(self._cut)
        outlook = draft.outlook(self.dataset, draft.origins(self.dataset))
        fitted, unseen = (np.isin(outlook.origins, part) for part in self.parts)
        scores = metrics.scores(
            outlook.observed[unseen], outlook.predicted[unseen], outlook.last[unseen]
        )
        return self.assembly.calibrated(draft, outlook, fitted, unseen), scores

    def model(self) -> ForecastModel:
        return replace(self._fit(len(self.dataset)), intervals=self.rehearsal[0].intervals)

    @property
    def _cut(self) -> int:
        """The last quarter of the steps that have a reading: storms may be far apart."""
        return int(np.quantile(np.flatnonzero(~np.isnan(self.dataset.target)), 1 - HELD_OUT))

    def _fit(self, stop: int) -> ForecastModel:
        members = []
        for own in self.configurations:
            known = self.dataset.between(0, stop).samples(own.history, self.lead)
            start = known[-self.window :][0] - own.history + 1 if self.window else 0
            members.append(
                Forecaster.fit(own, self.dataset, self.lead, (start, stop), seed=self.seed)
            )
        return self.assembly.draft(self.dataset, members, self.configurations, stop, stop)
