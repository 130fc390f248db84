"""Intervals, quantiles and flood probabilities, and the scores of their calibration."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss

from hydrotune.forecasting.evaluation.calibration import calibration
from hydrotune.forecasting.quantile_regression import fit_quantile
from hydrotune.forecasting.uncertainty import ForecastBatch, ProbabilitySpec, Uncertainty


def fit_intervals(predicted, observed, wanted=None, disagreement=0, positive=True, known=4000):
    """Fit intervals to the first `known` forecasts, of which the later half count as held out.

    Return the table of the remaining forecasts, the fitted `Uncertainty`, and the whole batch.
    """
    steps = np.arange(len(predicted))
    batch = ForecastBatch(
        origins=steps,
        predicted=predicted,
        last=predicted,
        disagreement=np.broadcast_to(disagreement, steps.shape),
        widening=np.ones(len(steps)),
        observed=observed,
    )
    uncertainty = Uncertainty.fit(
        batch,
        is_training=steps < known / 2,
        is_held_out=(steps >= known / 2) & (steps < known),
        lead=1,
        wanted=wanted or ProbabilitySpec(),
        never_negative=positive,
    )
    columns = {"observed": observed, "predicted": predicted, **uncertainty.columns(batch)}
    return pd.DataFrame(columns)[known:], uncertainty, batch


def covered(table):
    return table["observed"].between(table["lower"], table["upper"]).mean()


def test_quantile_regression_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2, (1000, 1))
    y = x[:, 0] * rng.exponential(1, 1000)
    theirs = QuantileRegressor(quantile=0.8, alpha=0).fit(x, y)
    ours = fit_quantile(np.column_stack([np.ones(1000), x]), y, 0.8, np.ones(1000), 0)
    assert ours == pytest.approx([theirs.intercept_, *theirs.coef_], abs=0.04)


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([0.8, 0.9]))
def test_quantiles_and_probabilities_are_those_of_the_true_distribution(seed, coverage):
    rng = np.random.default_rng(seed)
    predicted = rng.lognormal(2, 1, 8000)
    wanted = ProbabilitySpec(coverage, (0.01, 0.1, 0.11, 0.5, 0.9, 0.999), (10, 11))
    table, _, _ = fit_intervals(predicted, predicted * rng.lognormal(0, 0.3, 8000), wanted)
    scores = calibration(table, wanted)
    assert scores["coverage"] == pytest.approx(coverage, abs=0.03)
    assert scores["coverage_highest_tenth"] == pytest.approx(coverage, abs=0.08)
    for quantile in scores["quantiles"]:
        assert quantile["share_below"] == pytest.approx(quantile["level"], abs=0.03)
    true = norm.sf(np.log(10 / table["predicted"]) / 0.3)
    assert np.abs(table["p_above_10"] - true).mean() < 0.02
    assert (np.diff(table[list(wanted.quantile_columns)], axis=1) >= 0).all()
    assert (table["p_above_10"] >= table["p_above_11"]).all() and (table["lower"] >= 0).all()
    assert ((table["q0.9"] > 10) == (table["p_above_10"] > 0.1)).mean() > 0.999


def test_intervals_widen_where_members_disagree_and_distrust_training_errors():
    rng = np.random.default_rng(0)
    predicted, disagreement = rng.uniform(90, 110, 6000), rng.choice([1.0, 5.0], 6000)
    observed = predicted + disagreement * rng.normal(0, np.where(np.arange(6000) < 2000, 0.3, 1))
    table, _, _ = fit_intervals(predicted, observed, disagreement=disagreement)
    widths = (
        ((table["upper"] - table["lower"]) / disagreement[4000:])
        .groupby(disagreement[4000:])
        .median()
    )
    assert list(widths) == pytest.approx([2 * 1.645] * 2, rel=0.15)


def test_intervals_follow_a_lasting_bias_and_use_no_error_before_it_is_known():
    rng = np.random.default_rng(0)
    bias = np.repeat(rng.normal(0, 1, 60), 100) + 3 * (np.arange(6000) > 4000)
    observed = bias + rng.normal(0, 1, 6000)
    table, uncertainty, batch = fit_intervals(
        np.zeros(6000), observed, ProbabilitySpec(0.9, (0.5,)), positive=False
    )
    share_below_median = (table["observed"] < table["q0.5"]).mean()
    assert share_below_median == pytest.approx(0.5, abs=0.15)  # without adapting, it would be 0
    changed = replace(batch, observed=np.where(batch.origins >= 5000, 99, observed))
    before, after = (uncertainty.columns(forecasts)["upper"] for forecasts in (batch, changed))
    assert (before[:5001] == after[:5001]).all() and before[5001] != after[5001]


def test_intervals_allow_a_dry_day_when_much_rain_is_forecast():
    rng = np.random.default_rng(0)
    predicted = rng.gamma(4, 1, 8000)
    table, _, _ = fit_intervals(
        predicted, (rng.random(8000) < 0.4) * rng.exponential(5 + predicted)
    )
    assert covered(table) == pytest.approx(0.9, abs=0.02)
    assert covered(table[table["predicted"] > np.quantile(predicted, 0.9)]) > 0.83


def test_a_short_record_is_covered_on_average():
    shares = []
    for seed in range(40):
        observed = np.random.default_rng(seed).normal(0, 1, 400)
        shares.append(covered(fit_intervals(np.zeros(400), observed, positive=False, known=60)[0]))
    assert 0.88 < np.mean(shares) < 0.95


def test_scores_by_hand():
    table = pd.DataFrame({"observed": [1, 5, 9, 7], "predicted": 4, "lower": 2, "upper": 8})
    table = table.assign(**{"q0.9": 6, "p_above_6": [0.6, 0.1, 0.5, 0.4]})
    scores = calibration(table, ProbabilitySpec(0.9, (0.9,), (6,)))
    assert (scores["coverage"], scores["interval_score"]) == pytest.approx((0.5, 6 + 20 * 2 / 4))
    assert scores["quantile_score"] == mean_pinball_loss(table["observed"], [6] * 4, alpha=0.9)
    [counts] = scores["thresholds"]
    assert (counts["hits"], counts["misses"], counts["false_alarms"]) == (1, 1, 1)


def test_dry_steps_do_not_count_against_a_quantile_of_zero():
    table = pd.DataFrame({"observed": [0, 0, 0, 7], "predicted": 1, "lower": 0, "upper": 8})
    scores = calibration(table.assign(**{"q0.1": 0, "q0.9": 0}), ProbabilitySpec(0.9, (0.1, 0.9)))
    assert [quantile["share_below"] for quantile in scores["quantiles"]] == [0.1, 0.75]
