"""From fitted forecasters to a model that can be stored and used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from hydrotune.compat.format_1_intervals import Intervals
from hydrotune.forecasting.configuration import Configuration
from hydrotune.forecasting.dataset import Dataset, FutureInput
from hydrotune.forecasting.ensemble import TRIM
from hydrotune.forecasting.evaluation.baselines import Baselines
from hydrotune.forecasting.forecaster import Forecaster
from hydrotune.forecasting.gaps import GapFiller
from hydrotune.forecasting.model import ForecastModel
from hydrotune.forecasting.training_range import TrainingRange
from hydrotune.forecasting.uncertainty import ForecastBatch, ProbabilitySpec, Uncertainty
from hydrotune.records.reading import Reading


@dataclass(frozen=True)
class ModelBuilder:
    """All of a model that does not depend on its members."""

    wanted: ProbabilitySpec = ProbabilitySpec()  # noqa: RUF009
    filler: GapFiller | None = None
    readings: tuple[Reading, ...] = ()
    weather_reading: Reading | None = None
    adaptive: bool = True

    def draft(
        self,
        dataset: Dataset,
        members: Sequence[Forecaster],
        configurations: Sequence[Configuration],
        training_stop: int,
        seen_stop: int,
    ) -> ForecastModel:
        """It has no intervals until it is `calibrated`."""
        names, lead = tuple(members[0].features), members[0].lead
        reach = max(configuration.reach for configuration in configurations)
        seen = dataset.between(0, seen_stop)
        return ForecastModel(
            list(members),
            [1 / len(members)] * len(members),  # weights fitted to a few years do worse
            cast(Any, None),
            names,
            dataset.step,
            lead,
            max(configuration.history for configuration in configurations),
            reach,
            TRIM,
            {name: TrainingRange.of(seen.series(name)) for name in names},
            self.readings,
            self.filler,
            tuple(dataset.coming),
            {
                variable.name: _usual_coming(seen, variable)
                for variable in seen.coming
                if not (variable.supplied and variable.name in names)
            },
            self.weather_reading,
            Baselines.fit(dataset, names, lead, training_stop),
            dataset.times[reach - 1].isoformat(),
        )

    def calibrated(
        self, draft: ForecastModel, outlook: ForecastBatch, fitted: np.ndarray, unseen: np.ndarray
    ) -> ForecastModel:
        positive = draft.members[0].predictors[draft.variables[0]].never_negative
        if not (self.adaptive or self.wanted.quantiles or self.wanted.thresholds):
            fixed = Intervals.fit(outlook, fitted, unseen, self.wanted.coverage, positive)
            return replace(draft, intervals=fixed)
        found = Uncertainty.fit(outlook, fitted, unseen, draft.lead, self.wanted, positive)
        return replace(draft, intervals=found)


def _usual_coming(seen: Dataset, variable: FutureInput) -> TrainingRange:
    """Return the spells of a coming variable's first step, with its range over all steps."""
    values = seen.coming[variable]
    lowest, highest = float(np.nanmin(values)), float(np.nanmax(values))
    return replace(TrainingRange.of(seen.expected(variable)), lowest=lowest, highest=highest)
