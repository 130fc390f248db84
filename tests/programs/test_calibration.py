"""A simulated series is matched to the observed one by time, and the test period stays unseen."""

import json
from pathlib import Path

import hydroeval
import numpy as np
import pandas as pd
import pytest

import hydrotune
from hydrotune import InputError, SearchFailed
from program_support import PYTHON, write_program
from support import catchment, invoke, mlflow_runs, write

RECORD = catchment(400)
TEST_START = "1960-11-01"
SPACE = {"k": {"low": 0.5, "high": 0.95}}
USUAL = {"space": SPACE, "trials": 4, "searcher": "random", "workers": 0, "quiet": True}
RESERVOIR = """
    with open(sys.argv[2], "a") as calls:
        print(x, file=calls)
    flow, rows = 0, []
    for line in Path("rain.csv").read_text().splitlines()[1:]:
        date, rain = line.split(",")
        rows.append(f"{date} {rain} {flow!r}")
        flow = x * flow + 0.3 * float(rain) + 0.4
    Path("out/flow.txt").write_text("A model's title\\n\\ndate P Q\\n" + "\\n".join(rows) + "\\n")
"""


def reservoir(params):
    flow, values = 0, []
    for rain in RECORD["rain"]:
        values.append(flow)
        flow = params["k"] * flow + 0.3 * rain + 0.4
    return pd.Series(values, RECORD.index, float)


def calibrate(function=reservoir, record=RECORD, **keys):
    usual = {"split": {"test": TEST_START}, "warm_up": 30, "report": False, "target": "flow"}
    return hydrotune.run(function, data=record, **USUAL | usual | keys)


def calibrate_program(**keys):
    write_program(RESERVOIR)
    RECORD["rain"].to_csv("rain.csv")
    RECORD["flow"].to_csv("observed.csv")
    experiment = {
        "command": [*PYTHON, "model.py", "{k}", str(Path("calls").absolute())],
        "files": ["rain.csv"],
        "simulated": {"file": "out/flow.txt", "column": "Q"},
        "data": {"file": "observed.csv"},
        "warm_up": 30,
        "split": {"test": TEST_START},
    }
    return hydrotune.run(experiment, **USUAL | {"report": False} | keys)


def reference_nse(simulated, observed):
    both = pd.concat([simulated, observed], axis=1, sort=True).dropna().to_numpy()
    return float(hydroeval.evaluator(hydroeval.nse, both[:, 0], both[:, 1])[0])


def failure_of(function, **keys):
    with pytest.raises(SearchFailed):
        calibrate(function, trials=1, out="failed", **keys)
    return hydrotune.load("failed").trials["error"][0]


def test_a_programs_scores_agree_with_hydroeval_and_with_a_functions(store):
    write("out/flow.txt", RECORD["flow"].rename("Q").to_csv())  # a stale and perfect answer
    result = calibrate_program(files=["rain.csv", "out"], report=True, tracking_uri=store, name="c")
    winner, observed = reservoir(result.best_params), RECORD["flow"]
    scores = pd.read_csv(result.out / "scores.csv").set_index("split")["nse"]
    calibration = reference_nse(winner[30:][:"1960-10-31"], observed)
    assert scores["calibration"] == pytest.approx(calibration) == result.best_value
    assert scores["test"] == pytest.approx(reference_nse(winner[TEST_START:], observed))
    assert list(result.trials["value"]) == pytest.approx(list(calibrate().trials["value"]))

    predictions = hydrotune.load(result.out).predictions
    assert list(predictions["predicted"]) == pytest.approx(list(winner[30:]))
    page = (result.out / "report.html").read_text("utf-8")
    for title in ("Hydrograph", "Flow-duration", "against each parameter", "among the good trials"):
        assert title in page
    [parent], children = mlflow_runs(store, "c")
    assert parent.data.metrics["test_nse"] == pytest.approx(scores["test"])
    assert not any("test" in key for run in children for key in run.data.metrics)


def test_the_winner_is_tested_without_another_run_also_on_resume():
    first = calibrate_program(keep_files=0)
    again = calibrate_program(keep_files=0)
    assert len(Path("calls").read_text().split()) == 4
    assert again.scores.equals(first.scores) and list(first.scores["split"]) == [
        "calibration",
        "test",
    ]
    assert not list(first.out.rglob("flow.txt"))

    (first.best_folder / "hydrotune-simulated.npy").write_text("damaged")
    assert (
        "is missing or damaged"
        in calibrate_program(keep_files=0).summary["searches"][0]["notes"][0]
    )


def test_the_search_sees_neither_the_test_period_nor_the_warm_up():
    changed = RECORD.copy()
    changed.loc[TEST_START:, "flow"] *= 3
    changed.iloc[:30, 0] += 50
    options = {"searcher": "tpe", "trials": 14, "parallelism": 1}
    first, second = (calibrate(record=each, **options) for each in (RECORD, changed))
    assert (first.out / "trials.csv").read_text() == (second.out / "trials.csv").read_text()
    assert first.scores["nse"][1] != second.scores["nse"][1]


@pytest.mark.parametrize(
    ("warm_up", "first_scored"),
    [(0, "1960-01-21"), (10, "1960-01-31"), ("1 month", "1960-02-21"), ("1960-03", "1960-04-01")],
)
def test_the_warm_up_counts_from_the_start_of_the_simulation(warm_up, first_scored):
    result = calibrate(lambda params: reservoir(params)[20:], warm_up=warm_up, trials=1)
    assert result.predictions["time"][0] == pd.Timestamp(first_scored)


FORMS = {
    "reversed": lambda series: series[::-1],
    "dates as text": lambda series: series.set_axis(series.index.strftime("%Y-%m-%d")),
    "an array": lambda series: series.to_numpy(),
    "a column of dates": lambda series: series.rename("Q").reset_index(),
    "named like the gauge": lambda series: pd.DataFrame({"store": 1.0, "flow": series}),
    "longer": lambda series: series.reindex(pd.date_range("1960", "1962"), fill_value=1.0),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_returned_series_is_matched_by_time_around_observed_gaps(form):
    record = RECORD.copy()
    record.iloc[100:120, 0] = np.nan
    result = calibrate(lambda params: FORMS[form](reservoir(params)), record, trials=1)
    simulated = reservoir(result.best_params)[30:][:"1960-10-31"]
    assert result.best_value == pytest.approx(reference_nse(simulated, record["flow"]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.shift(freq="3650D"), "too little overlap: .* runs from 1969"),
        (lambda s: s[:290], "too little overlap: .* to 1960-10-16"),
        (lambda s: s[260:], "they share 15 of 305"),
        (lambda s: s.mask(s.index == "1960-05-01"), "no finite value at 1 steps .* 1960-05-01"),
        (lambda s: s.mask(s.index < "1960-05-01").reset_index(), "no finite value at 91 steps"),
        (lambda s: s[s < s.quantile(0.8)], "has no row for"),
        (lambda s: s.asfreq("h").ffill(), "steps of one hour, .* `simulated.resample`"),
        (lambda s: s.to_numpy()[:-1], "399 values without times"),
        (lambda s: s.mean(), "it must return the simulated series"),
        (lambda s: pd.DataFrame({"a": s, "b": s}), "Set `simulated.column` to one of: a, b"),
    ],
)
def test_a_series_that_cannot_be_compared_fails_its_trial(change, message):
    assert pd.Series([failure_of(lambda params: change(reservoir(params)))]).str.contains(message)[
        0
    ]


def test_a_few_missing_values_and_a_short_test_period_are_pointed_out(warned):
    result = calibrate(lambda params: reservoir(params).drop("1960-02-29")[:-50], trials=1)
    assert "no row for 1 of the 275 observed steps" in warned()
    assert "has simulated 45 of the 95 observed steps" in result.summary["searches"][0]["notes"][0]


def test_a_winner_that_was_scored_on_fewer_steps_is_pointed_out():
    def late_and_perfect_above_0_8(params):
        return RECORD["flow"][100:] if params["k"] > 0.8 else reservoir(params)

    [entry] = calibrate(late_and_perfect_above_0_8, trials=12).summary["searches"]
    assert "scored on 175 steps, and other trials on up to 275" in entry["notes"][0]


def test_two_models_of_one_gauge_are_compared():
    calibrate(out="a")
    calibrate_program(out="b", target="flow")
    assert invoke("report", "a", "b").exit_code == 0
    assert "The best calibration_nse" in Path("comparison.html").read_text("utf-8")


def test_other_units_steps_and_dating_are_noticed_and_can_be_mended():
    def in_litres_by_the_hour_and_a_day_late(params):
        return 1000 * reservoir(params).shift(freq="1D").asfreq("h").ffill()

    space = {"k": {"low": 0.79, "high": 0.81}}
    simulated = {"resample": "day", "scale": 0.001, "shift": -24}
    mended = calibrate(in_litres_by_the_hour_and_a_day_late, simulated=simulated, space=space)
    assert mended.best_value == pytest.approx(calibrate(space=space).best_value, abs=1e-4)
    assert not any("simulated." in note for note in mended.summary["searches"][0]["notes"])
    for key in ("scale", "shift"):
        lacking = {name: value for name, value in simulated.items() if name != key}
        result = calibrate(in_litres_by_the_hour_and_a_day_late, simulated=lacking, space=space)
        assert f"`simulated.{key}`" in " ".join(result.summary["searches"][0]["notes"])


def test_several_gauges_and_metrics_give_a_pareto_front():
    names = ["up, =1+1", "down"]
    record = pd.DataFrame(
        dict(zip(names, [reservoir({"k": 0.6}), reservoir({"k": 0.9})], strict=True))
    )
    result = calibrate(
        lambda params: pd.DataFrame(dict.fromkeys(names, reservoir(params))),
        record,
        target=None,
        simulated=[{"column": name} for name in names],
        metric=["nse", "pbias"],
        trials=12,
        report=True,
    )
    front = result.summary["searches"][0]["pareto_front"]
    assert len(front) > 1 and len(front[0]["values"]) == 4
    assert all(0.55 < trial["params"]["k"] < 0.92 for trial in front)
    assert len(result.scores) == 4
    assert set(pd.read_csv(result.out / "predictions.csv")["gauge"]) == set(names)
    for plot in ("pareto-front", "hydrograph-2", "flow-duration-1", "score-against-parameters"):
        assert (result.out / f"plots/{plot}.png").is_file()


def test_the_ranges_are_those_of_the_best_tenth():
    result = calibrate(trials=80)
    best = result.trials.nlargest(8, "value")["params_k"]
    span = result.summary["searches"][0]["parameter_ranges"]["k"]
    assert (span["low"], span["high"]) == (best.min(), best.max())


def test_changed_observations_or_periods_do_not_resume():
    calibrate(out="o")
    with pytest.raises(InputError, match="the data changed"):
        calibrate(record=RECORD * 2, out="o", keep_trials=True)
    with pytest.raises(InputError, match="warm_up was 30 and is now 60"):
        calibrate(warm_up=60, out="o")


def test_compare_gives_each_searchers_test_score():
    experiment = {"objective": reservoir, "data": {"file": RECORD, "target": "flow"}}
    options = {key: value for key, value in USUAL.items() if key != "searcher"}
    result = hydrotune.compare(experiment, ["tpe"], seeds=2, report=False, **options)
    assert result.comparison["test_median"].notna().all() and len(result.scores) == 8


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"metric": "nes"}, "Did you mean 'nse'"),
        ({"direction": "minimize"}, "takes its `direction` from the metric"),
        ({"warm_up": "soon"}, "is no warm-up"),
        ({"warm_up": "1960-10-25"}, "has 6 values between `warm_up` and `split.test`"),
        ({"split": {"test": "1970-01-01"}}, "the test period is empty"),
        ({"simulated": "flow.txt"}, "takes no `file`"),
        ({"simulated": [{"observed": "flow"}, {"column": "flow"}]}, "two entries are compared"),
        ({"target": "flwo"}, "Did you mean 'flow'"),
        ({"folds": 3}, "is for forecasts"),
    ],
)
def test_a_mistake_is_refused_before_any_trial(keys, message):
    with pytest.raises(InputError, match=message):
        calibrate(**keys)


def test_a_models_elapsed_days_are_not_taken_for_its_dates():
    times = pd.date_range("2000-01-01", periods=30)
    rows = [f"{day},{time:%Y-%m-%d},00:00:00.00,{day % 7}.5" for day, time in enumerate(times)]
    write("h.csv", "\n".join(["time,date,hour,q [m3/s]", *rows]))
    described = json.loads(invoke("inspect", "h.csv", "--json").stdout)
    assert described["columns"][-1]["first"] == "2000-01-01"


def test_the_shipped_calibration_runs():
    done = invoke("run", "calibration", "--try")
    assert done.exit_code == 0 and "calibration_nse = 0.70" in done.stdout
