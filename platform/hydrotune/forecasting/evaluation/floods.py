"""Finds the largest floods of an observed series, and when each begins, peaks and ends.

A *height* is measured from the lowest value of the series. The *prominence* of a peak is how far it
stands above the lowest point on the way to any higher peak, as in `scipy.signal.find_peaks`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

_MIN_FLOOD_PROMINENCE = 0.25
"""A peak is a flood of its own if its prominence is at least this share of its height."""
_MIN_NEIGHBOUR_PROMINENCE = 0.1
"""Another peak is a flood's neighbour if it is higher, or if its prominence is at least this share
of the flood's height. A flood cannot extend past the trough between it and a neighbour."""
_END_SHARE = 0.2
"""A flood lasts while the series stays above this share of the peak's rise over the trough."""


@dataclass(frozen=True)
class Flood:
    """One flood. Every field is a position in the series."""

    peak: int
    start: int
    end: int
    previous_peak: int | None
    """The peak of the flood before this one, if there is one."""
    next_rise: int
    """The lowest point before the next flood, or the end of the series."""

    def delay_of(self, predicted: np.ndarray, lead: int) -> float:
        """Return how many steps late the forecasts of this flood peak, or NaN if they do not.

        `predicted` has the forecast for each step of the series, made `lead` steps earlier. A poor
        forecast resembles the observations delayed by `lead` steps. So its peak is looked for from
        after the previous flood's delayed peak until `lead` steps after this flood's end, but not
        in the next flood.
        """
        first = self.start
        if self.previous_peak is not None:
            first = max(first, self.previous_peak + lead + 1)
        last = min(self.end + lead, self.next_rise)
        window = predicted[first : last + 1]
        if np.isnan(window).all():
            return np.nan
        highest = first + int(np.nanargmax(window))
        if not _is_local_peak(predicted, highest):
            return np.nan

        # A bump is no peak if the forecasts go higher before this flood's delayed peak has passed.
        delayed_peak = self.peak + lead
        if highest < delayed_peak:
            if delayed_peak >= len(predicted):
                return np.nan
            if predicted[highest] < np.nanmax(predicted[highest : delayed_peak + 1]):
                return np.nan
        return highest - self.peak


def largest_floods(observed: np.ndarray, count: int) -> list[Flood]:
    """Return up to `count` separate floods, the highest first. NaN marks a missing step."""
    if np.isnan(observed).all():
        return []
    # Gaps are bridged, so that they neither make nor split a flood.
    heights = pd.Series(observed - np.nanmin(observed)).ffill().fillna(0).to_numpy()
    # The padding lets a peak at either end of the series count.
    _, properties = find_peaks(np.pad(heights, 1), prominence=0, plateau_size=1)
    peaks = properties["left_edges"] - 1
    prominences = properties["prominences"]

    flood_peaks = peaks[prominences >= _MIN_FLOOD_PROMINENCE * heights[peaks]]
    highest_first = flood_peaks[np.argsort(-heights[flood_peaks], kind="stable")]
    floods = []
    for peak in highest_first[:count]:
        is_prominent = prominences >= _MIN_NEIGHBOUR_PROMINENCE * heights[peak]
        is_higher = heights[peaks] > heights[peak]
        floods.append(_flood_around(heights, int(peak), neighbours=peaks[is_prominent | is_higher]))
    return floods


def _flood_around(heights: np.ndarray, peak: int, neighbours: np.ndarray) -> Flood:
    """Return the flood of this `peak`, within the troughs that part it from its `neighbours`."""
    earlier, later = neighbours[neighbours < peak], neighbours[neighbours > peak]
    previous_peak = None
    trough_before = 0
    if len(earlier):
        previous_peak = int(earlier[-1])
        trough_before = previous_peak + int(np.argmin(heights[previous_peak:peak]))
    trough_after = len(heights) - 1
    if len(later):
        next_peak = int(later[0])
        trough_after = next_peak - int(np.argmin(heights[next_peak:peak:-1]))
    return Flood(
        peak=peak,
        start=peak - _steps_to_subside(heights[trough_before : peak + 1][::-1]),
        end=peak + _steps_to_subside(heights[peak : trough_after + 1]),
        previous_peak=previous_peak,
        next_rise=trough_after,
    )


def _steps_to_subside(limb: np.ndarray) -> int:
    """Return the steps from the peak, which is the first value of `limb`, to the flood's edge."""
    lowest = limb.min()
    return int(np.argmax(limb <= lowest + _END_SHARE * (limb[0] - lowest)))


def _is_local_peak(series: np.ndarray, position: int) -> bool:
    """Return whether the series rises to this position, and does not rise after it."""
    if not 0 < position < len(series) - 1:
        return False
    return bool(series[position - 1] < series[position] >= series[position + 1])
