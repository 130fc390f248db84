"""The report's table of peaks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydrotune.forecasting.evaluation.skill import peaks
from support import catchment


def table(observed, predicted, lead):
    series = pd.DataFrame({"observed": observed, "predicted": predicted}, dtype=float)
    return peaks(series, lead).set_index("time")


def test_a_flood_is_not_given_the_forecast_of_the_flood_before_it():
    observed = [1, 1, 30, 100, 40, 10, 20, 60, 25, 8, 3, 1, 1]
    predicted = [1, 1, 20, 90, 45, 12, 15, 30, 35, 10, 3, 1, 1]
    found = table(observed, predicted, lead=1)
    assert list(found.index) == [3, 7]
    assert list(found["predicted"]) == [90, 30] and list(found["late"]) == [0, 1]
    assert list(found["error"]) == pytest.approx([-10, -50])


def test_the_late_echo_of_one_flood_is_not_an_early_forecast_of_the_next():
    observed = pd.Series([1, 1, 1, 1, 100, 30, 10, 20, 50, 30, 20, 10, 5, 1, 1, 1])
    found = table(observed, observed.shift(3), lead=3)
    assert found.loc[4, "predicted"] == 1 and found.loc[8, "late"] == 3


def test_a_recession_is_no_peak_and_a_flat_forecast_has_no_timing():
    observed = np.append([1, 1], 100 * 0.97 ** np.arange(80))
    found = table(observed, np.full(82, 5), lead=1)
    assert list(found.index) == [2] and found["late"].isna().all()


@given(st.integers(0, 999), st.integers(1, 4))
def test_persistence_is_late_by_its_lead_and_each_forecast_is_that_of_the_peaks_time(seed, lead):
    observed = catchment(200, seed=seed)["flow"].reset_index(drop=True)
    predicted = observed.shift(lead).bfill()
    found = table(observed, predicted, lead)
    assert list(found["predicted"]) == list(predicted[found.index])
    assert set(found["late"].dropna()) == {lead}
