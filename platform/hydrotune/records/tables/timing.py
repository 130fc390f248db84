"""What a file says about its times, apart from the time stamps themselves."""

from dataclasses import dataclass

import numpy as np

from hydrotune.records.times.zones import Zone

AT_START, UNSTATED, AT_END = -1, 0, 1
"""Where a time stamp lies in the interval that its value covers."""


@dataclass(frozen=True, eq=False)
class Timing:
    """A layout only collects these facts, and `resolve_axis` alone acts on them.

    The arrays have an entry for each of the table's original rows, whose lines count from 1. They
    therefore stay valid when rows are selected.
    """

    zones: tuple[Zone, ...] = ()
    """The zone that the file declares. It may give both a fixed offset and a place."""
    bounds: np.ndarray | None = None
    """Two columns: the seconds from a stamp to the start, and to the end, of its interval."""
    stamped: np.ndarray | None = None
    """AT_START, AT_END or UNSTATED, where the file does not give the interval's length."""
    usually_stamped_at_end: tuple[str, ...] = ()
    """The totals and means that this kind of file usually stamps at the end, without saying so."""
    described_side: int = UNSTATED
    """The end of the interval that the file's description of its time names, in words."""
    lost_bounds: str | None = None
    """The name of bounds that the file refers to, and does not hold."""
    utc_by_default: bool = False
    """Whether the format's standard takes stamps without a zone for UTC, as many files do not."""
