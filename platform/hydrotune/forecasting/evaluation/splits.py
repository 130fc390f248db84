"""Divides a record in time, and picks the samples that every trial of a search is scored on.

The training period comes first, then the validation period, and then the test period. A sample is
known by its *origin*, the last step that its forecast may use. It belongs to the period of the step
that is forecast, which is `lead` steps after the origin.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.forecasting.dataset import Dataset, blind_steps

PARTS = ("train", "validation", "test")
MIN_SAMPLES = {"train": 20, "validation": 5, "test": 5}
"""The least number of samples that a search needs in each period."""
_LEADS_PER_CALIBRATION = 30


@dataclass(frozen=True)
class Split:
    """The steps at which the validation and test periods begin."""

    validation: int
    test: int

    @classmethod
    def of(
        cls, dataset: Dataset, validation: float | pd.Timestamp, test: float | pd.Timestamp
    ) -> Self:
        """Return the split that the user's `validation` and `test` settings describe.

        Each is the period's first date, or its share of the record. In a record of storm events,
        the share is that of the events.
        """
        test_start = _period_start(dataset, test, stop=len(dataset))
        validation_start = _period_start(dataset, validation, stop=test_start)
        split = cls(validation_start, test_start)
        for part, (start, stop) in split.periods(len(dataset)).items():
            if start >= stop:
                raise InputError(
                    f"split: the {part} period is empty. The record runs from "
                    f"{_format(dataset.times[0])} to {_format(dataset.times[-1])}, and the split "
                    f"is validation: {_format(validation)}, test: {_format(test)}. Give dates "
                    "inside the record with validation first, or fractions that add up to less "
                    "than 1."
                )
        return split

    def training_stop(self, lead: int) -> int:
        """Return the step after the last one that a model of this lead may learn from."""
        return self.validation - blind_steps(lead) + 1

    def calibration_stop(self, lead: int) -> int:
        """Return the step after the last one that GR4J is calibrated on.

        The first validation forecast is issued `lead` days before that period, and must not owe
        anything to later flows. All leads up to 30 stop 30 days early, and so share a calibration.
        """
        margin = _LEADS_PER_CALIBRATION * math.ceil(blind_steps(lead) / _LEADS_PER_CALIBRATION)
        return max(0, self.validation - margin)

    def periods(self, length: int) -> dict[str, tuple[int, int]]:
        """Return the (start, stop) steps of each period, in a record of `length` steps."""
        return {
            "train": (0, self.validation),
            "validation": (self.validation, self.test),
            "test": (self.test, length),
        }


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples of each period. All trials share them, so that their scores can be compared."""

    origins: dict[str, np.ndarray]
    """The origins that are scored in each period."""
    dropped: dict[str, int]
    """The number of other origins in each period, which were dropped for gaps."""

    @classmethod
    def of(cls, dataset: Dataset, split: Split, history: int, reach: int, lead: int) -> Self:
        """Return the samples for one `lead`, or raise an InputError if there are too few.

        Up to its origin, a sample needs `history` steps without a gap, for its lags. It also needs
        `reach` steps of record, for its antecedent means (weighted means of the longer past), and
        those steps may have gaps.
        """
        usable = dataset.samples(history, lead)
        usable = usable[usable >= reach - 1]
        possible = dataset.possible_origins(history, lead)
        possible = possible[possible >= reach - 1]

        origins, dropped = {}, {}
        for part, (start, stop) in split.periods(len(dataset)).items():
            # The next period's first forecast is issued `lead` steps before that period begins.
            # Targets after that moment must not shape the model or the choice of the best trial.
            last_target = stop - 1 if part == "test" else stop - blind_steps(lead)
            first, last = start - lead, last_target - lead
            origins[part] = usable[(usable >= first) & (usable <= last)]
            possible_count = int(np.count_nonzero((possible >= first) & (possible <= last)))
            dropped[part] = possible_count - len(origins[part])

        samples = cls(origins, dropped)
        for part, period in split.periods(len(dataset)).items():
            samples._check_period(dataset, part, period, history=max(history, reach), lead=lead)
        return samples

    def _check_period(
        self, dataset: Dataset, part: str, period: tuple[int, int], *, history: int, lead: int
    ) -> None:
        """Refuse a period that has too few samples, or whose target never changes."""
        start, stop = period
        dates = f"{_format(dataset.times[start])} to {_format(dataset.times[stop - 1])}"
        where = f"{part} period ({dates})"
        observed = dataset.target[self.origins[part] + lead]
        count, dropped, needed = len(observed), self.dropped[part], MIN_SAMPLES[part]

        if count < needed <= count + dropped:
            share_missing = np.isnan(dataset.values[start:stop]).mean(axis=0)
            worst_variable = dataset.names[share_missing.argmax()]
            raise InputError(
                f"gaps leave {count} of the {count + dropped:,} samples in the {where}, and "
                f"{needed} are needed: '{worst_variable}' is missing at {share_missing.max():.0%} "
                f"of its steps, and a sample takes {history} in a row. Fill the gaps, drop that "
                "input, choose another period, or use fewer lags and a smaller window."
            )
        if count < needed:
            gaps = f", after {dropped} dropped for gaps" if dropped else ""
            raise InputError(
                f"the record is too short for this space: its {where} gives {count} "
                f"samples{gaps}, and {needed} are needed. Each takes {history} steps of history "
                f"and a lead of {lead}. Use a longer record, another split, or fewer lags and a "
                "smaller window."
            )
        if np.ptp(observed) == 0 and part != "test":
            raise InputError(
                f"the target '{dataset.names[0]}' is constant ({observed[0]:g}) in the {where}, so "
                "there is nothing to learn or score. Choose another target or split."
            )


def _period_start(dataset: Dataset, date_or_share: float | pd.Timestamp, stop: int) -> int:
    """Return the first step of a period that ends before `stop`. No storm is cut in two."""
    if isinstance(date_or_share, pd.Timestamp):
        start = int(dataset.times.searchsorted(date_or_share))
        if dataset.events is None or start == len(dataset) or dataset.events[start] < 0:
            return start
        return int(_event_starts(dataset.events)[dataset.events[start]])

    if dataset.events is None:
        return stop - round(date_or_share * len(dataset))
    event_starts = _event_starts(dataset.events)
    events_in_period = max(1, round(date_or_share * len(event_starts)))
    earlier_events = np.count_nonzero(event_starts < stop) - events_in_period
    return int(event_starts[earlier_events]) if earlier_events > 0 else 0


def _event_starts(events: np.ndarray) -> np.ndarray:
    """Return the first step of each storm, given the number of each step's storm."""
    numbers, first_steps = np.unique(events, return_index=True)
    return first_steps[numbers >= 0]


def _format(date_or_share: float | pd.Timestamp) -> str:
    return str(date_or_share).removesuffix(" 00:00:00")
