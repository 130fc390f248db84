"""Dividing a record in time, and the samples that every trial of a search is scored on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from hydrotune.errors import InputError
from hydrotune.forecasting.dataset import Dataset

PARTS = ("train", "validation", "test")
FEWEST_SAMPLES = {"train": 20, "validation": 5, "test": 5}


@dataclass(frozen=True)
class Split:
    """The steps at which the validation and test periods begin."""

    validation: int
    test: int

    @classmethod
    def of(
        cls, dataset: Dataset, validation: float | pd.Timestamp, test: float | pd.Timestamp
    ) -> Self:
        """Each part is given by its first date, or by its share of the record or of its events."""
        n = len(dataset)
        test_start = _start(dataset, test, end=n)
        split = cls(_start(dataset, validation, end=test_start), test_start)
        for part, (start, stop) in split.periods(n).items():
            if start >= stop:
                raise InputError(
                    f"split: the {part} period is empty. The record runs from "
                    f"{_day(dataset.times[0])} to {_day(dataset.times[-1])}, and the split is "
                    f"validation: {_day(validation)}, test: {_day(test)}. Give dates inside the "
                    "record with validation first, or fractions that add up to less than 1."
                )
        return split

    def periods(self, length: int) -> dict[str, tuple[int, int]]:
        edges = (0, self.validation, self.test, length)
        return {part: (edges[i], edges[i + 1]) for i, part in enumerate(PARTS)}


@dataclass(frozen=True, eq=False)
class Samples:
    """The origins scored in each part, and how many others were dropped for gaps."""

    origins: dict[str, np.ndarray]
    dropped: dict[str, int]

    @classmethod
    def of(cls, dataset: Dataset, split: Split, history: int, reach: int, lead: int) -> Self:
        """A sample has `history` steps without a gap, and `reach` steps of record behind it."""
        usable = dataset.samples(history, lead)
        possible = dataset.possible_origins(history, lead)
        usable, possible = usable[usable >= reach - 1], possible[possible >= reach - 1]
        origins, dropped = {}, {}
        for part, (start, stop) in split.periods(len(dataset)).items():
            # The next part's first forecast is issued `lead` steps before that part begins.
            # Targets after that moment must not shape the model or the choice of winner.
            last = stop - 1 if part == "test" else stop - lead
            origins[part] = usable[(usable + lead >= start) & (usable + lead <= last)]
            wanted = np.count_nonzero((possible + lead >= start) & (possible + lead <= last))
            dropped[part] = int(wanted) - len(origins[part])
        samples = cls(origins, dropped)
        samples._check(dataset, split, max(history, reach), lead)
        return samples

    def _check(self, dataset: Dataset, split: Split, history: int, lead: int) -> None:
        for part, (start, stop) in split.periods(len(dataset)).items():
            period = (
                f"{part} period ({_day(dataset.times[start])} to {_day(dataset.times[stop - 1])})"
            )
            observed = dataset.target[self.origins[part] + lead]
            if len(observed) < FEWEST_SAMPLES[part] <= len(observed) + self.dropped[part]:
                missing = np.isnan(dataset.values[start:stop]).mean(axis=0)
                raise InputError(
                    f"gaps leave {len(observed)} of the {len(observed) + self.dropped[part]:,} "
                    f"samples in the {period}, and {FEWEST_SAMPLES[part]} are needed: "
                    f"'{dataset.names[missing.argmax()]}' is missing at {missing.max():.0%} of its "
                    f"steps, and a sample takes {history} in a row. Fill the gaps, drop that "
                    "input, choose another period, or use fewer lags and a smaller window."
                )
            if len(observed) < FEWEST_SAMPLES[part]:
                gaps = (
                    f", after {self.dropped[part]} dropped for gaps" if self.dropped[part] else ""
                )
                raise InputError(
                    f"the record is too short for this space: its {period} gives {len(observed)} "
                    f"samples{gaps}, and {FEWEST_SAMPLES[part]} are needed. Each takes {history} "
                    f"steps of history and a lead of {lead}. Use a longer record, another split, "
                    "or fewer lags and a smaller window."
                )
            if np.ptp(observed) == 0 and part != "test":
                raise InputError(
                    f"the target '{dataset.names[0]}' is constant ({observed[0]:g}) in the "
                    f"{period}, so there is nothing to learn or score. Choose another target "
                    "or split."
                )


def _start(dataset: Dataset, given: float | pd.Timestamp, end: int) -> int:
    dated = isinstance(given, pd.Timestamp)
    start = int(dataset.times.searchsorted(given)) if dated else end - round(given * len(dataset))
    if dataset.events is None:
        return start
    numbers, firsts = np.unique(dataset.events, return_index=True)
    firsts = firsts[numbers >= 0]
    if not dated:
        earlier = np.count_nonzero(firsts < end) - max(1, round(given * len(firsts)))
        return int(firsts[earlier]) if earlier > 0 else 0
    storm = dataset.events[start] if start < len(dataset) else -1
    return int(firsts[storm]) if storm >= 0 else start  # a storm is never cut in two


def _day(value: float | pd.Timestamp) -> str:
    return str(value).removesuffix(" 00:00:00")
