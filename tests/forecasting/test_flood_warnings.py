"""Onsets are counted as events, and the chance at any lead respects the leads' correlation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

from hydrotune.forecasting.any_lead import chance_at_any_lead, error_correlation
from hydrotune.forecasting.evaluation.onsets import count_onsets

CORRELATION = 0.8 ** np.abs(np.subtract.outer(range(4), range(4)))


def counts(river, warnings, lead):
    is_beyond, is_warning = (np.array([mark != "." for mark in text]) for text in (river, warnings))
    steps = np.arange(lead, len(river))
    return tuple(count_onsets(is_beyond, steps, is_warning[steps], lead).values())


def test_a_forecast_that_only_follows_the_river_warns_of_no_onset():
    assert counts("....FFFFF.....FFFF....", ".......WWWWW.....WWWW.", lead=3) == (0, 2, 0)


def test_onsets_and_false_warnings_are_each_counted_once():
    assert counts("....FFF.........FF....", "...WWWW...WWW.........", lead=2) == (1, 1, 1)


def test_the_chance_at_any_lead_is_that_of_scipys_normal_distribution():
    chances = np.array([0.1, 0.4, 0.3, 0.2])
    limits = norm.isf(chances)
    expected = [
        1 - multivariate_normal(cov=CORRELATION[:n, :n]).cdf(limits[:n]) for n in range(1, 5)
    ]
    assert chance_at_any_lead(chances[None], CORRELATION)[0] == pytest.approx(expected, abs=0.01)


@given(st.lists(st.floats(0, 1), min_size=4, max_size=4))
def test_the_chance_at_any_lead_never_falls_and_lies_between_its_bounds(chances):
    [result] = chance_at_any_lead(np.array([chances]), CORRELATION)
    assert (np.diff(result) >= 0).all()
    assert (np.maximum.accumulate(chances) - 1e-6 <= result).all()
    assert (result <= np.minimum(np.cumsum(chances), 1) + 1e-6).all()


def test_the_correlation_is_found_from_skewed_errors():
    errors = np.exp(np.random.default_rng(0).multivariate_normal(np.zeros(4), CORRELATION, 5000))
    assert error_correlation(pd.DataFrame(errors)) == pytest.approx(CORRELATION, abs=0.03)
