"""What a file says about its times, apart from the time stamps themselves."""

from dataclasses import dataclass

import numpy as np

from hydrotune.records.times.zones import Zone

# Where a time stamp lies in the interval that its value covers.
AT_START = -1
UNSTATED = 0
AT_END = 1


@dataclass(frozen=True, eq=False)
class Timing:
    """A file's statements on its time zone, and on the interval that each value covers.

    The reader of a file format only collects these facts. `times.axis` alone acts on them.

    The arrays have an entry for each of the table's original rows, and are indexed with
    `Table.lines - 1`. They therefore stay valid when rows are selected.
    """

    zones: tuple[Zone, ...] = ()
    """The zone that the file declares. It may give both a fixed offset and a place."""
    bounds: np.ndarray | None = None
    """Two columns: the seconds from a stamp to the start, and to the end, of its interval."""
    stamped: np.ndarray | None = None
    """AT_START, AT_END or UNSTATED for each row, if the file gives no interval's length."""
    usually_stamped_at_end: tuple[str, ...] = ()
    """The columns of totals and means that this kind of file stamps at the end, by custom only."""
    described_side: int = UNSTATED
    """AT_START or AT_END, if a description of the time says so in words, and else UNSTATED."""
    lost_bounds: str | None = None
    """The name of a NetCDF variable of bounds that the file refers to, but does not hold."""
    utc_by_default: bool = False
    """Whether the format's standard says that stamps without a zone are UTC. Many are not."""
