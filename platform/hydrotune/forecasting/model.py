"""What a search leaves behind: its forecasters, their weights and their intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from hydrotune.compat.format_1_intervals import Intervals
from hydrotune.errors import InputError
from hydrotune.forecasting.dataset import Dataset, FutureInput
from hydrotune.forecasting.ensemble import combine
from hydrotune.forecasting.evaluation.baselines import Baselines
from hydrotune.forecasting.features.weather import PAST_STEPS
from hydrotune.forecasting.forecaster import Forecaster
from hydrotune.forecasting.gaps import GapFiller
from hydrotune.forecasting.training_range import TrainingRange
from hydrotune.forecasting.uncertainty import ForecastBatch, Uncertainty
from hydrotune.records.reading import Reading


@dataclass(frozen=True)
class ForecastModel:
    members: list[Forecaster]
    weights: list[float]
    intervals: Uncertainty | Intervals
    variables: tuple[str, ...]
    """The target first."""
    step: str
    lead: int
    history: int
    """The steps up to an origin that must have no gap."""
    reach: int
    """The steps up to an origin that the record must cover."""
    trim: float = 0.0
    usual: Mapping[str, TrainingRange] = field(default_factory=dict)
    readings: tuple[Reading, ...] = ()
    """How the files that it was fitted on were read."""
    filler: GapFiller | None = None
    coming: tuple[FutureInput, ...] = ()
    usual_weather: Mapping[str, TrainingRange] = field(default_factory=dict)
    weather_reading: Reading | None = None
    baselines: Baselines | None = None
    since: str | None = None
    """The first origin of its own record. Earlier errors are not used, so that a longer record
    gives the same intervals."""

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
        "usual": "usual",
        "readings": "readings",
        **{name: name for name in ("filler", "coming", "usual_weather", "weather_reading")},
        **{name: name for name in ("baselines", "since")},
    }

    def departures(self, dataset: Dataset) -> dict[str, str]:
        """The variables whose latest values are unlike the training data, and how."""
        found = {
            name: usual.departure(dataset.series(name), self.history)
            for name, usual in self.usual.items()
        }
        return {name: how for name, how in found.items() if how}

    def coming_departures(self, dataset: Dataset) -> dict[str, str]:
        """Return the variables whose coming values are unlike the training data, and how."""
        found = {}
        for variable in dataset.coming:
            usual = self.usual_weather.get(variable.name) or self.usual.get(variable.name)
            expected = dataset.expected(variable)
            if usual and (how := usual.departure(expected, variable.horizon)):
                found[variable.name] = how
        return found

    @property
    def history_steps(self) -> int:
        """All that can change a forecast or its interval."""
        return max(self.reach, self.earlier_issues + 1) + self.intervals.memory

    @property
    def earlier_issues(self) -> int:
        """The steps before an origin whose weather forecasts it uses."""
        archived = any(not variable.supplied for variable in self.coming)
        return PAST_STEPS * any(archived and m.weather and m.weather.past for m in self.members)

    def origins(self, dataset: Dataset) -> np.ndarray:
        origins = dataset.origins(self.history)
        return origins[origins >= self.reach - 1]

    def outlook(
        self, dataset: Dataset, origins: np.ndarray, forecasts: Sequence[np.ndarray] | None = None
    ) -> ForecastBatch:
        """`forecasts` are the members', where those have been made already."""
        if forecasts is None:
            forecasts = [member.predict(dataset, origins) for member in self.members]
        predicted, spread = combine(forecasts, self.weights, self.trim)
        observed = np.append(dataset.readings[:, 0], [np.nan] * self.lead)[origins + self.lead]
        if self.since:
            observed[dataset.times[origins] < pd.Timestamp(self.since)] = np.nan
        widening = self.filler.widening(dataset, origins) if self.filler else np.ones(len(origins))
        floors = [member.floors(self.variables[0], dataset, origins) for member in self.members]
        return ForecastBatch(
            origins=origins,
            predicted=predicted,
            last=dataset.target[origins],
            spread=spread,
            widening=widening,
            observed=observed,
            may_be_negative=np.min(floors, axis=0) < 0,
        )

    def forecast(self, dataset: Dataset, every_origin: bool = False) -> pd.DataFrame:
        """From the last step of `dataset`, or from every step that has the history."""
        if len(dataset) < self.reach:
            raise InputError(
                f"it has {len(dataset)} steps, and the model needs the last {self.reach}. "
                "Give more history."
            )
        origins, end = self.origins(dataset), len(dataset) - 1
        if not (len(origins) if every_origin else end in origins):
            raise self._gap(dataset)
        origins = origins if every_origin else origins[origins >= end - self.intervals.memory]
        outlook = self.outlook(dataset, origins)
        table = pd.DataFrame(
            {
                "time": dataset.times_after(origins, self.lead),
                "lead": self.lead,
                "origin": dataset.times[origins],
                "predicted": outlook.predicted,
                **self.intervals.columns(outlook),
            }
        )
        return table if every_origin else table.tail(1)

    def _gap(self, dataset: Dataset) -> InputError:
        recent = dataset.between(len(dataset) - self.history, len(dataset))
        for row, column in np.argwhere(np.isnan(recent.values))[-1:]:
            time = str(recent.times[row]).removesuffix(" 00:00:00")
            allowed = f" of more than {self.filler.longest}" if self.filler else ""
            return InputError(
                f"'{dataset.names[column]}' is missing at {time}, and the model needs the last "
                f"{self.history} steps without a gap{allowed}. Fill it in, or end the record "
                "before it."
            )
        variable, values = next(v for v in dataset.coming.items() if np.isnan(v[1][-1]).any())
        origin, step = np.array([len(dataset) - 1]), int(np.argmax(np.isnan(values[-1]))) + 1
        time, last = (
            str(dataset.times_after(origin, n)[0]).removesuffix(" 00:00:00") for n in (step, 0)
        )
        if variable.supplied:
            return InputError(
                f"the model needs the coming '{variable.name}' at {time}. Give it with --weather, "
                "or in rows after the last observation."
            )
        return InputError(
            f"no forecast of '{variable.name}' for {time} was issued by {last}, where the record "
            "ends. Add that issue to the weather, or bring the record up to date."
        )
