"""The report's table of the largest floods, with the size and timing of their forecasts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydrotune.forecasting.evaluation.skill import peaks
from support import catchment


def peak_table(observed, predicted, lead):
    series = pd.DataFrame({"observed": observed, "predicted": predicted}, dtype=float)
    return peaks(series, lead).set_index("time")


def test_a_flood_is_not_given_the_forecast_of_the_flood_before_it():
    observed = [1, 1, 30, 100, 40, 10, 20, 60, 25, 8, 3, 1, 1]
    predicted = [1, 1, 20, 90, 45, 12, 15, 30, 35, 10, 3, 1, 1]
    floods = peak_table(observed, predicted, lead=1)
    assert list(floods.index) == [3, 7]
    assert list(floods["predicted"]) == [90, 30] and list(floods["late"]) == [0, 1]
    assert list(floods["error"]) == pytest.approx([-10, -50])


def test_the_late_echo_of_one_flood_is_not_an_early_forecast_of_the_next():
    observed = pd.Series([1, 1, 1, 1, 100, 30, 10, 20, 50, 30, 20, 10, 5, 1, 1, 1])
    floods = peak_table(observed, observed.shift(3), lead=3)
    assert floods.loc[4, "predicted"] == 1 and floods.loc[8, "late"] == 3


def test_a_recession_is_no_peak_and_a_flat_forecast_has_no_timing():
    observed = np.append([1, 1], 100 * 0.97 ** np.arange(80))
    floods = peak_table(observed, np.full(82, 5), lead=1)
    assert list(floods.index) == [2] and floods["late"].isna().all()


@given(st.integers(0, 999), st.integers(1, 4))
def test_persistence_is_late_by_its_lead_and_each_forecast_is_that_of_the_peaks_time(seed, lead):
    observed = catchment(200, seed=seed)["flow"].reset_index(drop=True)
    predicted = observed.shift(lead).bfill()
    floods = peak_table(observed, predicted, lead)
    assert list(floods["predicted"]) == list(predicted[floods.index])
    assert set(floods["late"].dropna()) == {lead}
