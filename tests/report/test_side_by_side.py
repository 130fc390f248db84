import re
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from hydrotune.forecasting.evaluation.skill import paired_p_value
from support import PLANE, bowl, catchment, forecast, invoke, tune


def compared(*folders):
    done = invoke("report", *folders)
    assert done.exit_code == 0, done.stderr
    return done.stderr, Path(done.stdout.strip()).read_text()


def test_forecasts_are_compared_on_the_steps_that_they_share():
    frame = catchment()
    wet = forecast(frame, out="wet", leads=[1, 2]).predictions.query("lead == 1")
    forecast(frame[["flow"]], out="<dry>", set={"split.test": 0.2}, searcher="random")
    said, page = compared("wet", "<dry>")
    shared = wet.tail(120)
    error = ((shared["predicted"] - shared["observed"]) ** 2).mean()
    nse = 1 - error / shared["observed"].var(ddof=0)
    assert f"120 test steps that they share, wet is better than <dry>: NSE {nse:.3f}" in said
    assert "Lead 2: Only wet has this" in said
    assert "<dry>" not in page and page.count("<figure") == 4
    assert re.search(r"<td>split.test</td><td>0.25</td><td>0.2</td>", page)


def test_what_cannot_be_compared_is_said_to_be_so():
    forecast(catchment(), out="a", trials=2)
    forecast(catchment(seed=1), out="other", trials=2)
    forecast(catchment(), out="hindcast", trials=2, protocol="hindcast")
    tune(bowl, PLANE, trials=3, out="f")
    tune(lambda params: params["x"], PLANE, trials=3, out="g")
    said, _ = compared("a", "other", "hindcast", "f", "g")
    for reason in ("different observations", "not known in real time", "objectives' code differs"):
        assert reason in said
    assert "is better than" not in said


def test_two_searches_of_one_function_are_ranked():
    best = {
        name: tune(bowl, PLANE, trials=n, out=name).best_value for name, n in (("a", 1), ("b", 30))
    }
    assert best["b"] < best["a"] and "is that of b" in compared("a", "b")[0]


def test_the_paired_test_keeps_its_level_where_errors_come_in_runs():
    noise = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(100, 1500)))
    assert np.mean([paired_p_value(row) < 0.05 for row in noise]) < 0.12
    assert np.mean([paired_p_value(row + 0.3) < 0.05 for row in noise[:20]]) > 0.9


def test_the_page_counts_only_what_could_be_compared_and_leads_with_the_chosen_difference():
    forecast(catchment(), out="a", trials=1, leads="1-7")
    forecast(catchment(seed=1), out="b", trials=1, leads="1-7", space="ssa-svr")
    said, page = compared("a", "b")
    assert said.startswith("What differs between a and b: space ssa-linear against ssa-svr")
    assert "None of the 7 leads can be compared" in said
    assert "&#34;low&#34;" not in page and "log scale" in page


def test_long_settings_that_differ_only_at_their_end_are_told_apart():
    for name, last in (("a", 98), ("b", 99)):
        tune(bowl, PLANE | {"z": {"choices": [*range(50), last]}}, trials=2, out=name)
    said, page = compared("a", "b")
    assert said.startswith("What differs between a and b: space.z 0, 1, 2")
    first, second = re.search(r"<td>space.z</td><td.*?>(.*?)</td><td.*?>(.*?)</td>", page).groups()
    assert first != second and len(first) < 100


def test_a_users_metric_is_not_explained_as_the_reports_own_term_of_that_name():
    tune(lambda p: {"score": p["x"]}, PLANE, metric="score", trials=2, out="a", report=True)
    assert "pinball" not in Path("a/report.html").read_text()
