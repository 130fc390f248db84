"""The largest floods of an observed series: when each begins, peaks and ends."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

_SEPARATE = 0.25
"""A peak is a flood of its own if its prominence is this share of its height above the minimum."""
_NOTABLE = 0.1
"""A neighbour bounds a flood if it is higher, or stands out by this share of the flood's height."""
_ENDED = 0.2
"""A flood lasts while the series stays above this share of its height."""


@dataclass(frozen=True)
class Flood:
    """Positions in the series."""

    peak: int
    start: int
    end: int
    previous_peak: int | None
    next_rise: int
    """The lowest point before the next flood, or the end of the series."""

    def delay_of(self, predicted: np.ndarray, lead: int) -> float:
        """Return how many steps after this peak its forecasts peak, or NaN if they do not.

        A poor forecast resembles the observations delayed by `lead` steps. So the search begins
        after the previous flood's delayed peak, and goes on for `lead` steps after this flood,
        but not into the next one.
        """
        first = self.start
        if self.previous_peak is not None:
            first = max(first, self.previous_peak + lead + 1)
        last = min(self.end + lead, self.next_rise)
        if np.isnan(window := predicted[first : last + 1]).all():
            return np.nan
        highest = first + int(np.nanargmax(window))
        around = predicted[max(0, highest - 1) : highest + 2]
        is_peak = len(around) == 3 and around[0] < around[1] >= around[2]
        # A bump is no peak if the forecasts go higher before this flood's delayed peak has passed.
        if is_peak and highest < self.peak + lead:
            afterwards = predicted[highest : self.peak + lead + 1]
            is_peak = self.peak + lead < len(predicted) and around[1] >= np.nanmax(afterwards)
        return highest - self.peak if is_peak else np.nan


def largest_floods(observed: np.ndarray, count: int) -> list[Flood]:
    """Return up to `count` separate floods, the highest first. NaN marks a missing step."""
    if np.isnan(observed).all():
        return []
    base = np.nanmin(observed)
    # A peak at either end of the series counts, and a gap neither makes nor splits a flood.
    heights = pd.Series(observed - base).ffill().fillna(0).to_numpy()
    padded_indices, properties = find_peaks(np.pad(heights, 1), prominence=0, plateau_size=1)
    positions, prominences = properties["left_edges"] - 1, properties["prominences"]
    separate = positions[prominences >= _SEPARATE * heights[padded_indices - 1]]
    largest = separate[np.argsort(-heights[separate], kind="stable")[:count]]
    floods = []
    for peak in largest:
        bounding = (prominences >= _NOTABLE * heights[peak]) | (heights[positions] > heights[peak])
        floods.append(_flood(heights, int(peak), others=positions[bounding]))
    return floods


def _flood(heights: np.ndarray, peak: int, others: np.ndarray) -> Flood:
    before, after = others[others < peak], others[others > peak]
    previous_peak = int(before[-1]) if len(before) else None
    first, last = 0, len(heights) - 1
    if previous_peak is not None:
        first = previous_peak + int(np.argmin(heights[previous_peak:peak]))
    if len(after):
        last = int(after[0]) - int(np.argmin(heights[after[0] : peak : -1]))

    def foot(side: np.ndarray) -> int:
        """Return the steps from the peak, at the start of `side`, to where the flood is over."""
        lowest = side.min()
        return int(np.argmax(side <= lowest + _ENDED * (side[0] - lowest)))

    return Flood(
        peak=peak,
        start=peak - foot(heights[first : peak + 1][::-1]),
        end=peak + foot(heights[peak : last + 1]),
        previous_peak=previous_peak,
        next_rise=last,
    )
