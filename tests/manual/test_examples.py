"""The examples of the README and of the manual run, and give the numbers that the pages show."""

import json
from pathlib import Path

import pandas as pd
import pytest
from examples import first_missing_number, run_page

from support import ROOT, catchment, mlflow_runs, write

DOCS = ROOT / "docs"
PAGES = [
    "how-to/add-a-searcher.md",
    "how-to/calibrate-a-model.md",
    "how-to/compare-searchers.md",
    "how-to/edit-and-rerun.md",
    "how-to/prune-trials.md",
    "how-to/run-long-trials.md",
    "how-to/run-on-a-cluster.md",
    "how-to/steer-a-search.md",
    "how-to/stop-a-search.md",
    "how-to/submit-a-job.md",
    "how-to/tune-a-noisy-function.md",
    "how-to/tune-a-program.md",
    "how-to/tune-scikit-learn.md",
    "how-to/use-an-optuna-objective.md",
    "how-to/use-mlflow.md",
    "how-to/use-your-own-regressor.md",
    "how-to/warm-start.md",
    "concepts/schedules.md",
    "concepts/reproducibility.md",
    "reference/python.md",
    "reference/search-spaces.md",
]
# On another processor a forecast's search may end with another winner, of nearly the same skill.
FORECAST_TOLERANCE = 0.1


@pytest.mark.system
@pytest.mark.parametrize("page", PAGES)
def test_a_pages_examples_give_the_numbers_that_it_shows(page):
    assert run_page(DOCS / page) > 0


@pytest.mark.system
def test_the_readme():
    record = catchment(1500)
    record[:1400].to_csv("mine.csv")
    record.to_csv("latest.csv")
    assert run_page(ROOT / "README.md") == 2
    assert Path("river/report.html").is_file()


@pytest.mark.system
def test_the_first_forecast():
    run_page(DOCS / "tutorials/first-forecast.md", FORECAST_TOLERANCE)
    scores = pd.read_csv("fulda/scores.csv").query("split == 'test' and lead == 1")
    assert scores.set_index("forecast")["nse"].idxmax() == "model"
    for picture in ("hydrograph.png", "skill-by-lead.png"):
        assert Path("fulda/plots/search-1", picture).is_file()
    assert Path("next.png").is_file()


@pytest.mark.system
def test_using_gr4j():
    assert run_page(DOCS / "how-to/use-gr4j.md", FORECAST_TOLERANCE) == 3


@pytest.mark.system
def test_a_morning_on_which_things_go_wrong():
    assert run_page(DOCS / "how-to/forecast-every-morning.md", FORECAST_TOLERANCE) == 7
    today = json.loads(Path("today.json").read_text())
    assert {row["flags"] for row in today["rows"]} == {"spike:Q filled:Q stale:Q"}
    assert Path("today.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(Path().glob("model-*/models/*.npz"))) == 3


@pytest.mark.system
def test_the_first_search(tmp_path):
    run_page(DOCS / "tutorials/first-search.md")
    _, trial_runs = mlflow_runs(f"sqlite:///{tmp_path}/mlflow.db", "digits")
    assert len(trial_runs) == 30
    for picture in ("convergence.png", "importance.png"):
        assert Path("digits/plots", picture).is_file()


@pytest.mark.system
def test_tuning_a_function_logs_its_own_metric_to_each_trials_run(tmp_path):
    run_page(DOCS / "how-to/tune-a-function.md")
    _, trial_runs = mlflow_runs(f"sqlite:///{tmp_path}/mlflow.db", "with-files")
    assert len(trial_runs) == 10
    assert all("distance" in run.data.metrics for run in trial_runs)


def test_numbers_are_compared_in_order_and_words_are_not():
    output = "Trial 13 of 20 in results/fit-1a2b scores 0.912."
    assert first_missing_number("best: 13, with 0.91 (results/fit-99)", output, 0.01) is None
    assert first_missing_number("13 with 0.95.", output, 0.01) == "0.95"
    assert first_missing_number("20 and 13", output, 0.01) == "13"
    assert first_missing_number("14", output, 0.5) == "14"


def test_a_page_fails_if_an_example_fails_or_shows_another_number():
    saved = "```text\n# n.txt\n41\n```\n<!-- not run -->\n```sh\nfalse\n```\n"
    shown = "```sh\ncat n.txt\n```\n```text\n{}\n```\n"
    assert run_page(write("right.md", saved + shown.format(41))) == 1
    with pytest.raises(AssertionError, match="shows 42"):
        run_page(write("wrong.md", saved + shown.format(42)))
    with pytest.raises(AssertionError, match="example failed"):
        run_page(write("failing.md", "```sh\nfalse\ntrue\n```\n"))
