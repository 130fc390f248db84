import pandas as pd
import pytest

import hydrotune
from hydrotune.experiment.loading import load
from hydrotune.running.plan import make_plan
from support import FORECASTS, catchment, forecast, invoke


@pytest.mark.parametrize("name", FORECASTS)
def test_every_shipped_experiment_runs_on_its_example(name):
    result = invoke(
        "run",
        name,
        "--trials",
        2,
        "--workers",
        0,
        "--set",
        "leads=1",
        "--set",
        "report=false",
        "--out",
        "o",
    )
    assert result.exit_code == 0
    trials = pd.read_csv("o/trials.csv")
    assert (trials["state"] == "COMPLETE").all()
    for variant in trials.get("variant", []):
        assert variant in result.stdout


@pytest.mark.parametrize(
    "name", ["daily-rainfall", "rainfall-runoff", "monthly-rainfall", "storm-rainfall"]
)
def test_the_papers_full_settings_are_one_option_away(name):
    usual, full = (make_plan(load(name, {}, full=full)).searches for full in (False, True))
    assert all(
        longer.trials > shorter.trials
        for (_, shorter), (_, longer) in zip(usual, full, strict=True)
    )


def test_variants_differ_in_what_they_say_and_share_their_time_steps():
    variants = {
        "long": {"space": {"variables": {"lags": 30}}, "searcher": "ga"},
        "flow alone": {"inputs": []},
    }
    result = forecast(catchment(), variants=variants)
    long, alone = result.summary["searches"]
    assert (long["searcher"], alone["searcher"]) == ("ga", "tpe")
    assert long["best_params"]["rain.lags"] == 30
    assert list(alone["chosen"]) == ["flow"]
    assert long["samples"] == alone["samples"]


def test_an_audit_finds_that_none_of_the_skill_on_random_rain_is_real():
    result = forecast(catchment(2000)[["rain"]], "audit", trials=25)
    [audit] = result.summary["audits"]
    nse = audit["test_nse"]
    assert nse["hindcast"] > 0.3 and nse["shuffled"] > 0.3
    assert nse["forecast"] < 0.05 and nse["no-ssa"] < 0.05
    assert "none survives in real time" in audit["verdict"]
    assert result.trials.query("arm == 'no-ssa'")["params_rain.window"].isna().all()


def test_an_audit_finds_that_skill_on_flow_is_real():
    nse = forecast(catchment(2000), "audit", trials=25).summary["audits"][0]["test_nse"]
    assert min(nse["forecast"], nse["no-ssa"]) > 0.95 > nse["shuffled"]


def test_an_audit_needs_ssa():
    with pytest.raises(hydrotune.InputError, match="no `window`"):
        forecast(catchment(), "audit", space="elman")
