"""GR4J as a forecaster, as the input of a regression, and simulation without past flow."""

import numpy as np
import pytest

import hydrotune
from hydrotune import InputError
from hydrotune.forecasting.conceptual import calibration
from hydrotune.forecasting.evaluation.metrics import lognse, nse
from support import BOUNDS, assert_reproduces, catchment, forecast, issued, snowy_basin

GR4J = {"model": "gr4j"}
HYBRID = {"model": "linear", "gr4j_inputs": "all", "root": 2, "variables": {"lags": 2}}
WITHOUT = HYBRID | {"gr4j_inputs": "none"}


def search(frame, space, **options):
    return forecast(frame, space=space, **{"trials": 1} | options)


def score_on_test(result):
    return result.summary["searches"][0]["scores"]["model"]["test"]["nse"]


def held_out(result):
    return result.predictions.query("split == 'test'")


@pytest.mark.parametrize("lead", [0, 2])
@pytest.mark.parametrize("space", [GR4J, HYBRID], ids=["gr4j", "hybrid"])
def test_a_stored_model_reproduces_its_test_period_and_can_be_refitted(space, lead):
    frame = snowy_basin()
    result = search(frame, space, leads=lead)
    assert result.summary["searches"][0]["gr4j"]["x1"] == pytest.approx(250, rel=0.3)
    assert_reproduces(held_out(result), hydrotune.predict(result.out, frame, every_origin=True))

    longer = snowy_basin(years=9)
    assert hydrotune.evaluate(result.out, longer)["nse"].min() > 0.5
    hydrotune.refit(result.out, longer, "again")
    before, after = (hydrotune.predict(out, longer)["predicted"] for out in (result.out, "again"))
    assert after.item() != before.item()
    assert after.item() == pytest.approx(before.item(), rel=0.25)


@pytest.mark.parametrize("lead", [0, 1])
def test_a_regression_gains_from_the_stores_and_its_interval_holds(lead):
    hybrid, plain = (search(snowy_basin(), space, leads=lead) for space in (HYBRID, WITHOUT))
    assert score_on_test(hybrid) > score_on_test(plain) + 0.02
    assert 0.85 < hybrid.summary["searches"][0]["skill"]["coverage"] < 0.95


def test_a_forecast_is_corrected_by_the_latest_errors():
    frame = snowy_basin()
    frame["flow"] *= np.exp(0.4 * np.sin(np.arange(len(frame)) / 17))  # an error that lasts
    corrected, simulated = (score_on_test(search(frame, GR4J, leads=lead)) for lead in (1, 0))
    assert corrected > simulated + 0.05


def test_gr4j_uses_weather_forecasts():
    frame = snowy_basin(warmth=20)
    weather = issued(frame, noise=0.1)[["issued", "valid", "rain"]]
    blind = search(frame, GR4J, leads=3)
    informed = search(frame, GR4J, leads=3, set={"data.weather": weather})
    assert score_on_test(informed) > max(0.9, score_on_test(blind) + 0.1)


def test_one_calibration_serves_all_trials_and_leads(monkeypatch):
    refinements = []
    real = calibration.least_squares

    def counted(*arguments, **options):
        refinements.append(1)
        return real(*arguments, **options)

    monkeypatch.setattr(calibration, "least_squares", counted)
    search(snowy_basin(seed=71), HYBRID, leads=1)
    for_one_trial = len(refinements)
    space = HYBRID | {"ridge": {"low": 0.01, "high": 1}}
    search(snowy_basin(seed=72), space, leads=[0, 1, 5], trials=3)
    assert len(refinements) == 2 * for_one_trial > 0


def test_a_short_file_is_warned_of_only_if_it_changes_the_answer(warned):
    frame = snowy_basin()
    out = search(frame, GR4J, leads=0).out
    hydrotune.predict(out, frame.tail(731))
    hydrotune.predict(out, frame.tail(600))
    assert "too short" not in warned()
    hydrotune.predict(out, frame.tail(20))
    assert "too short for GR4J's stores to fill" in warned()


def test_roles_name_columns_that_have_unusual_names():
    frame = snowy_basin()[["flow", "rain", "temp"]].set_axis(["flow", "a", "b"], axis=1)
    with pytest.raises(InputError, match=r"GR4J needs rain.*data\.roles"):
        search(frame, GR4J)
    keys = {"data.roles": {"rain": "a", "temperature": "b"}, "data.latitude": 50}
    result = search(frame, GR4J, leads=0, set=keys)
    assert result.summary["searches"][0]["gr4j"]["forcing"].startswith("rain from a, snow by b")
    assert score_on_test(result) > 0.95


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (catchment(3000, "h"), {}, "steps of one day"),
        (catchment(3000) / 86400, {}, "mm a year"),
        (catchment(600), {}, "a year to warm up"),
        (catchment(3000), {"space": HYBRID | {"strategy": "recursive"}}, "recursive"),
        (catchment(3000), {"leads": 0, "metric": "pi"}, "lead 0 lacks"),
        (catchment(3000)[["flow"]], {"leads": 0, "space": "auto"}, "input"),
    ],
    ids=["hourly", "a rate", "short", "recursive", "pi", "no inputs"],
)
def test_what_cannot_work_is_refused(frame, options, message):
    with pytest.raises(InputError, match=message):
        search(frame, **{"space": GR4J} | options)


@pytest.mark.parametrize("space", ["auto", "ssa-linear", GR4J], ids=str)
def test_a_simulation_never_reads_the_target(space):
    frame = snowy_basin()
    frame.iloc[2500:2502, 1] = np.nan  # a gap in the rain, which the flow must not help to fill
    result = search(frame, space, leads=0, trials=4)
    assert "persistence" not in result.summary["searches"][0]["scores"]

    scrambled = frame.assign(flow=frame["flow"].to_numpy()[::-1])
    for record in (scrambled, frame.drop(columns="flow")):
        with pytest.warns(hydrotune.HydrotuneWarning, match="2 missing readings"):
            again = hydrotune.predict(result.out, record, every_origin=True)
        assert_reproduces(held_out(result), again)
    assert (again["time"] == again["origin"]).all()


def test_a_simulation_fills_a_long_gap_in_the_target():
    frame = snowy_basin()
    with_gap = frame.copy()
    with_gap.loc["1982-03":"1982-10", "flow"] = np.nan
    out = search(with_gap, HYBRID, leads=0).out
    filled = hydrotune.predict(out, with_gap, every_origin=True).set_index("time")
    gap = slice("1982-03", "1982-10")
    assert nse(frame["flow"][gap].to_numpy(), filled["predicted"][gap].to_numpy()) > 0.9


def test_a_hybrid_is_served_like_any_model(store, monkeypatch):
    import mlflow

    result = search(snowy_basin(), HYBRID, leads=1, tracking_uri=store)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    model = mlflow.pyfunc.load_model(result.summary["searches"][0]["model_uri"])
    served = model.predict(model.input_example)
    np.testing.assert_allclose(served[BOUNDS], held_out(result)[BOUNDS].tail(1))


def test_lognse_in_a_worked_case():
    observed, predicted = np.array([0.0, 100, 200]), np.array([-5.0, 100, 403])
    logs = np.log([1, 101, 201])  # the offset is a hundredth of the mean
    expected = 1 - np.log(404 / 201) ** 2 / np.sum((logs - logs.mean()) ** 2)
    assert lognse(observed, predicted) == pytest.approx(expected)
    assert np.isnan(lognse(observed - 1, predicted))


def test_the_ensemble_is_chosen_by_the_metric_that_was_asked_for():
    # The plain flow suits NSE, and its fourth root suits the low flows that logNSE weighs.
    frame = snowy_basin(warmth=20)
    space = {"ensemble": 2, "root": {"choices": [1, 1.01, 4, 4.01]}, "variables": {"lags": 3}}
    roots = {}
    for metric in ("nse", "lognse"):
        result = search(frame, space, metric=metric, searcher="grid", trials=4, leads=2)
        [summary] = result.summary["searches"]
        roots[metric] = round(summary["ensemble"][0]["params"]["root"])
    assert roots == {"nse": 1, "lognse": 4}
