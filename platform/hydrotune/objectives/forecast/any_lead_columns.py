"""Adds the columns `p_any_above_*`: the chance of an exceedance at any lead up to a row's own.

forecasting/any_lead.py has the method. An *origin* is the last time step whose observations a
forecast may use, and its *lead* is the number of steps from there to the time that is forecast.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hydrotune.forecasting.any_lead import chance_at_any_lead, error_correlation
from hydrotune.forecasting.uncertainty import ABOVE_PREFIX

ANY_ABOVE_PREFIX = "p_any_above_"
_MAX_PAST_ORIGINS = 20_000


def with_origins(predictions: pd.DataFrame, lead: int, step: str) -> pd.DataFrame:
    """Return a search's table of predictions with the columns `lead` and `origin`."""
    times = pd.to_datetime(predictions["time"])
    origins = times - lead * pd.tseries.frequencies.to_offset(step)
    return predictions.assign(lead=lead, origin=origins)


def with_any_lead_columns(table: pd.DataFrame, past: Mapping[int, pd.DataFrame]) -> pd.DataFrame:
    """Return one station's forecasts with a further column for each of their thresholds.

    A simulation (lead 0) is of the present, so it keeps its own chance and adds to no other.

    Args:
        table: The forecasts of all leads, with the columns `lead` and `origin`.
        past: Each lead's predictions from the search, with the column `origin`. Those before the
            test period show how the leads' errors are correlated.
    """
    is_ahead = table["lead"] > 0
    leads = sorted(set(table["lead"][is_ahead]))
    errors = pd.DataFrame({lead: _relative_errors(past.get(lead)) for lead in leads})
    correlation = error_correlation(errors.tail(_MAX_PAST_ORIGINS))

    columns = {}
    for name in [str(name) for name in table if str(name).startswith(ABOVE_PREFIX)]:
        values = table[name].to_numpy(copy=True)
        if len(leads) > 1:
            ahead = table[is_ahead]
            by_origin = ahead.pivot(index="origin", columns="lead", values=name)
            chances = chance_at_any_lead(by_origin.to_numpy(), correlation)
            rows = by_origin.index.get_indexer(ahead["origin"])
            values[is_ahead] = chances[rows, np.searchsorted(leads, ahead["lead"])]
        columns[ANY_ABOVE_PREFIX + name.removeprefix(ABOVE_PREFIX)] = values
    return table.assign(**columns)


def _relative_errors(predictions: pd.DataFrame | None) -> pd.Series:
    """Return each error before the test period as a share of its interval's width, by origin."""
    if predictions is None:
        return pd.Series(index=pd.DatetimeIndex([]), dtype=float)
    seen = predictions[predictions["split"] != "test"].set_index("origin")
    width = seen["upper"] - seen["lower"]
    return (seen["observed"] - seen["predicted"]) / width.where(width > 0)
