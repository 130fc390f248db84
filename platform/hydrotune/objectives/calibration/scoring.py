"""Scores one trial's simulated series against the observed ones, on a worker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.experiment.schema import DURATION, Simulated
from hydrotune.forecasting.evaluation import metrics
from hydrotune.objectives.calibration import series
from hydrotune.objectives.calibration.series import SimulatedSeries
from hydrotune.records.record import Record
from hydrotune.search.trial import TrialResult

SERIES_FILE = "hydrotune-simulated.npy"
"""A trial leaves its series in this file, so that the best one can be tested without a new run.

It has a row for each gauge and a column for each observed step, with NaN during the warm-up.
"""
MIN_STEPS = 20
"""The fewest steps on which a period is scored."""
_MIN_SHARE_SIMULATED = 0.9
"""From its warm-up on, a simulation must have a row for this share of the observed steps."""
_MIN_SHARE_OF_PERIOD = 0.1
"""A simulation may begin late, but must cover this share of the calibration period's values."""
_DURATION_UNITS = {"h": "hours", "d": "days", "w": "weeks", "m": "months", "y": "years"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """The observations, and how a trial's series are compared with them.

    Attributes:
        observed: The observed record, with a column for each gauge.
        all_times: The times of the whole file that it was read from.
        gauges: How to read each gauge's simulated series. Each has its `observed` column.
        warm_up: The experiment's `warm_up`.
        test_start: The position of the test period's first step in `observed`.
        logged_metrics: The metrics that each trial records, for each gauge.
    """

    observed: Record
    all_times: pd.DatetimeIndex
    gauges: Sequence[Simulated]
    warm_up: int | float | str
    test_start: int
    logged_metrics: Sequence[str]

    @property
    def files(self) -> list[str]:
        """The files that a program's series are read from."""
        return list(dict.fromkeys(gauge.file for gauge in self.gauges if gauge.file))

    def metric_key(self, period: str, metric: str, gauge: Simulated) -> str:
        """Return a name such as "calibration_nse", or with several gauges "test_nse/upper"."""
        key = f"{period}_{metric}"
        return key if len(self.gauges) == 1 else f"{key}/{gauge.observed}"

    def score_files(self, folder: Path, keep_in: Path) -> TrialResult:
        """Score the series that a program has written in `folder`, and save them in `keep_in`.

        Raises:
            InputError: A series cannot be read, or cannot be compared with the observed one.
        """
        records: dict[str, Record] = {}

        def read(gauge: Simulated) -> Record:
            key = f"{gauge.file} {series.reading_options(gauge)}"  # gauges may share a file
            if key not in records:
                records[key] = series.read_file(folder, gauge)
            return records[key]

        return self._score(read, keep_in)

    def score_returned(self, returned: Any, keep_in: Path) -> TrialResult:
        """Score the series that a function has returned, and save them in `keep_in`."""
        try:
            return self._score(
                lambda gauge: series.read_returned(returned, gauge, self.observed, self.all_times),
                keep_in,
            )
        except InputError as error:
            return TrialResult(error=str(error))

    def _score(self, read: Callable[[Simulated], Record], keep_in: Path) -> TrialResult:
        scores, remarks, rows = {}, [], []
        for gauge in self.gauges:
            try:
                simulated = series.series_of(read(gauge), gauge, self.observed)
            except InputError as error:
                raise InputError(series.with_simulated_keys(str(error))) from None
            values, first_scored = self._on_observed_steps(simulated)
            observed = self.observed.frame[gauge.observed].to_numpy()
            remarks += simulated.warnings
            remarks += self._check_overlap(simulated, observed, values, first_scored)
            values[np.isinf(values)] = np.nan  # those that are left are not scored by the search
            by_metric = scores_of(observed, values, slice(0, self.test_start))
            scores[self.metric_key("calibration", "steps", gauge)] = by_metric["steps"]
            for metric in self.logged_metrics:
                scores[self.metric_key("calibration", metric, gauge)] = by_metric[metric]
            rows.append(values)
        np.save(keep_in / SERIES_FILE, np.array(rows))
        return TrialResult(scores, remarks=list(dict.fromkeys(remarks)))

    def _on_observed_steps(self, simulated: SimulatedSeries) -> tuple[np.ndarray, int]:
        """Return the value at each observed step, and the first step after the warm-up."""
        times = self.observed.frame.index
        values = simulated.values.reindex(times).to_numpy(float, copy=True)
        simulation_start = simulated.values.index[0]
        first_scored = int(times.searchsorted(self.end_of_warm_up(simulation_start)))
        values[:first_scored] = np.nan
        return values, first_scored

    def end_of_warm_up(self, simulation_start: pd.Timestamp) -> pd.Timestamp:
        """Return the first time that is scored, for a simulation that begins at a given time."""
        warm_up, times = self.warm_up, self.observed.frame.index
        if isinstance(warm_up, int):
            return simulation_start + warm_up * pd.tseries.frequencies.to_offset(self.observed.step)
        if isinstance(warm_up, float):
            return max(simulation_start, times[int(warm_up * len(times))])
        if duration := DURATION.fullmatch(warm_up):
            unit = _DURATION_UNITS[duration["unit"][0].lower()]
            return simulation_start + pd.DateOffset(**{unit: int(duration["count"])})
        return max(simulation_start, pd.Period(warm_up).end_time.ceil("s"))

    def _check_overlap(
        self,
        simulated: SimulatedSeries,
        observed: np.ndarray,
        values: np.ndarray,
        first_scored: int,
    ) -> list[str]:
        """Refuse a series that covers too little of the calibration period. Return any remarks.

        A run that broke off, or gave NaN in a flood, could otherwise win by skipping hard steps.
        """
        record, times = self.observed, self.observed.frame.index
        observed_steps = np.flatnonzero(~np.isnan(observed[: self.test_start]))
        wanted = observed_steps[observed_steps >= first_scored]
        matched = np.count_nonzero(~np.isnan(values[wanted]))
        first, last = simulated.values.index[[0, -1]]
        spans = (
            f"{simulated.source} runs from {record.iso(first)} to {record.iso(last)}, and the "
            f"calibration period from {record.iso(times[0])} to "
            f"{record.iso(times[observed_steps[-1]])}"
        )
        if len(failed := wanted[np.isinf(values[wanted])]):
            raise InputError(
                f"{simulated.source} has no finite value at {len(failed):,} steps of the "
                f"calibration period, first on {record.iso(times[failed[0]])}"
            )
        if matched < max(MIN_STEPS, _MIN_SHARE_OF_PERIOD * len(observed_steps)):
            raise InputError(
                f"too little overlap: {spans}. After the warm-up, which ends before "
                f"{record.iso(self.end_of_warm_up(first))}, they share {matched:,} of "
                f"{len(observed_steps):,} observed steps. Check `warm_up`, `data.period`, and "
                "how the times are read (`simulated.time`)"
            )
        if last < times[observed_steps[-1]]:
            raise InputError(
                f"too little overlap: {spans}. If the model is meant to end there, set "
                "`data.period` or `split.test`"
            )
        if matched == len(wanted):
            return []
        first_gap = times[wanted[np.isnan(values[wanted])][0]]
        gaps = (
            f"{simulated.source} has no row for {len(wanted) - matched:,} of the "
            f"{len(wanted):,} observed steps of the calibration period, first on "
            f"{record.iso(first_gap)}"
        )
        if matched < _MIN_SHARE_SIMULATED * len(wanted):
            raise InputError(f"too little overlap: {gaps}")
        return [f"{gaps}, so those are not scored"]


def scores_of(observed: np.ndarray, simulated: np.ndarray, period: slice) -> dict[str, float]:
    """Return every metric over the steps of a period that have both values, and their count."""
    previous = pd.Series(observed).ffill().shift(1).bfill().to_numpy()  # for the persistence index
    observed, simulated, previous = observed[period], simulated[period], previous[period]
    has_both = ~np.isnan(observed) & ~np.isnan(simulated)
    with np.errstate(all="ignore"):  # a model that has blown up gets infinite errors
        scores = metrics.scores(observed[has_both], simulated[has_both], previous[has_both])
        scores["lognse"] = metrics.lognse(observed[has_both], simulated[has_both])
    return scores | {"steps": int(has_both.sum())}
