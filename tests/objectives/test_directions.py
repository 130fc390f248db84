"""A function's metric is optimised in the direction that its name says, or the user is warned."""

import json
from pathlib import Path

import pytest

import hydrotune
from support import tune, write

LINE = {"x": {"choices": [0.1, 0.5, 0.9]}}


def best_x(metric, **options):
    def objective(params):
        return {metric: params["x"]}

    return tune(objective, LINE, metric=metric, searcher="grid", **options).best_params["x"]


@pytest.mark.parametrize("metric", ["nse", "KGE", "val_nse", "r2"])
def test_our_own_efficiencies_are_maximised(metric, warned):
    assert best_x(metric) == 0.9
    assert best_x(metric, direction="minimize") == 0.1
    assert not warned()


@pytest.mark.parametrize("metric", ["accuracy", "val_auc", "F1", "neg_mse", "pbias"])
def test_a_name_that_suggests_another_direction_is_warned_of(metric, warned):
    assert best_x(metric) == 0.1
    assert f"'{metric}' is minimised" in warned()
    best_x(metric, direction="minimize")
    assert not warned()


@pytest.mark.parametrize("metric", ["loss", "rmse", "1-nse", "neg_accuracy", "precision_loss"])
def test_a_loss_is_minimised_without_a_word(metric, warned):
    assert best_x(metric) == 0.1
    assert not warned()


def test_a_released_folder_keeps_its_direction_with_a_warning(warned):
    write("f.py", "def fit(params): return {'nse': params['x']}")
    write("e.yaml", "{objective: 'f.py:fit', metric: nse, space: {x: {low: 0, high: 1}}}")
    options = {"workers": 0, "report": False, "trials": 4}
    # Release 0.2.0 stored the same definitions without `infers_direction`.
    hydrotune.run("e.yaml", out="today", **options)
    definitions = json.loads(Path("today/definitions.json").read_text())
    del definitions["infers_direction"]
    write("released/definitions.json", json.dumps(definitions))
    for _ in range(2):
        result = hydrotune.run("e.yaml", out="released", **options)
        assert result.best_value == result.trials["value"].min()
        assert "as it was when this folder's search began" in warned()
