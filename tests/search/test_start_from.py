"""A misspelt name in `start_from` does not pass in silence."""

import pytest

from hydrotune import InputError
from support import PLANE, bowl, catchment, forecast, tune


def by_run(trial):
    return trial.suggest_float("rate", 0, 1)


def test_a_space_refuses_it():
    with pytest.raises(InputError, match=r"start_from: unknown parameter 'xx'. Did you mean 'x'"):
        tune(bowl, PLANE | {"start_from": [{"xx": 1}]})


@pytest.mark.parametrize(
    ("start", "meant"),
    [({"rigde": 1}, "ridge"), ({"variables": {"lgas": 2}}, "lags"), ({"flw.lags": 2}, "flow")],
)
def test_a_forecast_refuses_it(start, meant):
    with pytest.raises(InputError, match=f"start_from: .*Did you mean '{meant}'"):
        forecast(catchment(), space={"extends": "ssa-linear", "start_from": [start]})


def test_a_forecast_leaves_out_a_real_parameter_that_its_space_lacks():
    start = {"hidden": 8, "flow.lags": 3}
    result = forecast(catchment(), space={"extends": "ssa-linear", "start_from": [start]}, trials=1)
    assert result.best_params["flow.lags"] == 3 and "hidden" not in result.best_params


def test_a_define_by_run_search_warns_of_it(warned):
    result = tune(by_run, {"start_from": [{"rate": 0.5}, {"rat": 0.25}]}, trials=3)
    [warning] = result.summary["warnings"]
    assert "`start_from` was not followed: unknown parameter 'rat'. Did you mean 'rate'" in warning
    assert warning == warned()
    assert list(result.trials["error"].notna()) == [False, True, False]


def test_a_name_from_a_warm_start_is_no_misspelling(warned):
    tune(lambda trial: by_run(trial) + trial.suggest_int("old", 0, 1), None, trials=2, out="first")
    tune(by_run, None, trials=2, warm_start="first")
    assert not warned()
