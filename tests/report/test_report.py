import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hydrotune.forecasting.evaluation.skill import cross_correlation, peaks, skill
from support import PLANE, catchment, forecast, invoke, tune


def page(result):
    return re.sub(r"base64,[^\"]+", "", (result.out / "report.html").read_text())


def scored(errors, observed):
    columns = {"observed": observed, "predicted": observed + errors, "lower": -1, "upper": 1}
    return pd.DataFrame(
        columns | {"persistence": observed + 1, "climatology": 99, "linear": observed + 2}
    )


def test_the_bootstrap_covers_the_true_skill_and_widens_for_errors_in_runs():
    rng, hits = np.random.default_rng(0), []
    for _ in range(100):
        low, high = skill(scored(rng.normal(0, 0.5, 900), rng.normal(size=900)))["nse_interval"]
        hits.append(low < 0.75 < high)
    assert 0.8 <= np.mean(hits) <= 0.97
    in_runs = skill(scored(np.repeat(rng.normal(0, 0.5, 45), 20), rng.normal(size=900)))
    assert np.ptp(in_runs["nse_interval"]) > 1.5 * (high - low)
    assert in_runs["best_baseline"] == "persistence"


def test_a_forecast_that_merely_lags_is_shown_up():
    observed = pd.Series(np.exp(-((np.arange(100) - 40.0) ** 2) / 8))
    series = pd.DataFrame({"observed": observed, "predicted": 0.8 * observed.shift(2)})
    assert cross_correlation(series, 5).idxmax() == 2
    assert list(peaks(series.fillna(0)).iloc[0][["time", "error", "late"]]) == pytest.approx(
        [40, 100 * (0.8 * observed[38] - 1), 2]
    )


def test_a_forecast_report_has_every_part_and_keeps_text_as_text():
    hostile = "</script><img src=x onerror=alert(1)> $a_$ (m3/s)"
    result = forecast(
        catchment().rename(columns={"flow": hostile}), name="<b>x", trials=16, report=True
    )
    text = page(result)
    assert text.index("The forecast of") < text.index("Hydrograph")
    for part in (
        "Fit and timing",
        "largest peaks",
        "against the baselines",
        "memory",
        "SSA of rain",
        "Convergence",
        "importance",
        "Trials",
        "hydrotune.run(",
    ):
        assert part in text
    assert "<img src=x" not in text and "<b>x" not in text
    assert not re.search(r"https?://", text)


def test_a_function_gets_the_parts_that_apply():
    result = tune(
        lambda p: p["y"] ** 2 + p["x"] / 1000, PLANE, trials=40, searcher="random", report=True
    )
    assert "The best of 40 trials" in page(result) and "Hydrograph" not in page(result)
    assert {path.stem for path in result.out.glob("plots/*")} == {"convergence", "importance"}


def test_audit_and_compare_open_with_their_verdicts():
    frame = catchment()[["rain"]]
    audit = forecast(frame, "audit", report=True)
    assert "survives in real time" in page(audit).partition("<h3>")[0]
    assert "use future data" in page(audit)
    comparison = forecast(frame, "compare", searchers=["ga"], seeds=2, report=True)
    assert "No winner" in page(comparison).partition("<h3>")[0]


def test_a_constant_test_period_with_gaps_still_gets_a_report():
    frame = catchment()
    frame.iloc[440:, 0] = 0.0
    frame.iloc[500:510] = np.nan
    assert "cannot be measured" in page(forecast(frame, report=True))


def test_the_peaks_of_a_level_have_their_error_in_its_unit_and_not_in_percent():
    record = catchment().rename(columns={"flow": "level_m"})
    record["level_m"] += 330
    page = (forecast(record, trials=1, report=True).out / "report.html").read_text()
    assert ">Error<" in page and "Error (%)" not in page


def test_a_note_that_all_searches_share_is_shown_once():
    catchment().to_csv("mine.csv")
    arguments = ["--data", "mine.csv", "--target", "flow", "--set", "leads=[1,2]"]
    options = ["--searcher", "auto", "--trials", 2, "--workers", 0, "--out", "o"]
    printed = invoke("run", "quickstart", *arguments, *options).stdout
    first, second = json.loads(Path("o/summary.json").read_text())["searches"]
    [note] = [note for note in first["notes"] if "auto" in note]
    assert note in second["notes"]
    assert printed.count(note) == 1
    assert html.unescape(Path("o/report.html").read_text()).count(note) == 1


def test_a_trial_that_breaks_a_constraint_is_not_listed_as_the_best():
    def loss(params, trial):
        trial.set_constraint("too small", 2 - params["n"])
        return 1000 + params["n"]

    out = tune(loss, {"n": {"choices": [1, 2, 3]}}, searcher="grid", report=True).out
    table = (out / "report.html").read_text().partition("Trials, best first")[2]
    assert table.index("1,002") < table.index("1,003") < table.index("1,001")


def test_an_ensemble_is_described_by_its_members_and_its_parameters_are_explained():
    space = {"ensemble": 3, "variables": {"lags": {"low": 1, "high": 9, "type": "int"}}}
    result = forecast(catchment(), space=space, trials=6, report=True)
    members = result.summary["searches"][0]["ensemble"]
    text = page(result)
    assert (
        f"The model: an ensemble of {len(members)} trials" in text and "The best trial:" not in text
    )
    assert "How many past values of rain are inputs." in text
    assert (result.out / "report.html").stat().st_size < 2.5e6
