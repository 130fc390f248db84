"""Makes the column `flags`, which says what is wrong with the readings behind each forecast.

A *flag* is a kind and a variable's name, as in `spike:flow_m3s`. An *origin* is the last step that
a forecast may use. A forecast's *history* is the steps up to its origin that it reads one by one.
"""

import re

import numpy as np

from hydrotune.forecasting.checks.readings import Suspects
from hydrotune.forecasting.dataset import Dataset
from hydrotune.forecasting.features.windows import in_history
from hydrotune.forecasting.model import ForecastModel

FILLED, MISSING, STALE = "filled", "missing", "stale"
Flags = dict[tuple[str, str], np.ndarray]
"""Whether each forecast has a flag, by the flag's kind and variable."""
_MIN_MISSING_WEIGHT = 0.01
"""An antecedent mean is flagged if at least this share of its weight falls in a gap."""


def flag_text(kind: str, name: str) -> str:
    """Return one flag as it is written. Flags are separated by spaces, so the name has none."""
    return kind + ":" + re.sub(r"\s+", "_", name)


def add_flag(text: str, kind: str, name: str) -> str:
    """Return a cell of the column with one more flag, unless it has that flag already."""
    return " ".join(dict.fromkeys([*text.split(), flag_text(kind, name)]))


def add(flags: Flags, kind: str, name: str, applies: np.ndarray) -> None:
    """Give a flag to the forecasts for which `applies` is true, beside any that have it already."""
    if applies.any():
        flags[kind, name] = flags.get((kind, name), False) | applies


def flags_of(
    model: ForecastModel, dataset: Dataset, origins: np.ndarray, suspects: Suspects
) -> Flags:
    """Return the flags of the forecasts from `origins`: suspect, filled or missing readings."""
    flags: Flags = {}
    for (kind, name), is_suspect in suspects.items():
        add(flags, kind, name, in_history(is_suspect, origins, model.history))
    for name in model.known_variables:
        values = dataset.column(name)
        is_filled = np.isnan(dataset.series(name).to_numpy()) & ~np.isnan(values)
        has_gap = in_history(np.isnan(values), origins, model.history)
        is_incomplete = model.missing_weight(dataset, origins, name) >= _MIN_MISSING_WEIGHT
        add(flags, FILLED, name, in_history(is_filled, origins, model.history) & ~has_gap)
        add(flags, MISSING, name, has_gap | is_incomplete)
    return flags


def as_column(flags: Flags, row_count: int) -> list[str]:
    """Return the text of each forecast's flags."""
    cells = [""] * row_count
    for (kind, name), applies in flags.items():
        for row in np.flatnonzero(applies):
            cells[row] = add_flag(cells[row], kind, name)
    return cells
