"""The metrics, checked against other libraries and against worked cases."""

import hydroeval
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import pearsonr
from sklearn.metrics import mean_absolute_error

from hydrotune.forecasting.evaluation.metrics import DIRECTIONS, scores
from support import catchment, forecast


@given(st.integers(0, 999))
def test_scores_agree_with_other_libraries(seed):
    rng = np.random.default_rng(seed)
    observed = rng.gamma(2, 5, 50)
    predicted = 0.7 * observed + rng.gamma(2, 2, 50)
    ours = scores(observed, predicted, np.roll(observed, 1))
    r = pearsonr(observed, predicted).statistic
    theirs = {
        "nse": hydroeval.nse(predicted, observed),
        "rmse": hydroeval.rmse(predicted, observed),
        "kge": hydroeval.evaluator(hydroeval.kge, predicted, observed)[0, 0],
        "pbias": -hydroeval.pbias(predicted, observed),  # it counts too little as positive
        "mae": mean_absolute_error(observed, predicted),
        "r": r,
        "r2": r**2,
    }
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs)


def test_a_worked_case():
    # Squared errors sum to 3, those of persistence to 12, and the sample variance is 4.
    ours = scores(np.array([2.0, 4, 6]), np.array([3.0, 3, 5]), np.array([0.0, 2, 4]))
    assert ours["pi"] == pytest.approx(1 - 3 / 12)
    assert ours["nmse"] == pytest.approx(3 / (3 * 4))
    assert ours["pbias"] == pytest.approx(-100 / 12)


@pytest.mark.parametrize("metric", DIRECTIONS)
def test_any_metric_can_be_the_objective(metric):
    result = forecast(catchment(300), metric=metric)
    column = result.trials[f"metrics_validation_{metric}"]
    higher_is_better = metric in ("nse", "kge", "pi", "r", "r2", "lognse")
    assert result.best_value == (column.max() if higher_is_better else column.abs().min())
