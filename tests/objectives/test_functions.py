"""What a user's function is given, what it may answer, and what it may do."""

import inspect
import json
import math
import pydoc
from collections import namedtuple
from decimal import Decimal
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.svm import SVR

import hydrotune
from hydrotune.search.space.space import Space
from support import PLANE, bowl, hydrotune_command, script, tune, write

CHOICES = [1, 1.0, True, "1", None, (1, 2), [1, 2], {0: 1}, {"0": 1}, {(1,): 2, "a": 3}]
CHOICES += [range(3), np.arange(2), {7}, np.tanh, SVR, SVR(C=3), math.nan]


@pytest.mark.parametrize("searcher", ["grid", "tpe", "cmaes", "pso"])
def test_choices_arrive_as_declared_before_and_after_a_resume(searcher):
    def position(params):
        return list(map(repr, CHOICES)).index(repr(params["c"]))

    space = {"c": {"choices": CHOICES}, "on": {"choices": [0, 1]}}
    for trials in (6, 34):
        result = tune(position, space, searcher=searcher, trials=trials, report=trials > 6)
    assert list(result.trials["value"]) == [position({"c": c}) for c in result.trials["params_c"]]
    assert len(list(Path("results").iterdir())) == 1
    if searcher == "grid":
        assert sorted(result.trials["value"]) == sorted(2 * [*range(len(CHOICES))])
        assert result.trials["repeat_of"].isna().all()


def test_the_best_parameters_and_conditions_keep_their_types():
    space = {
        "layers": {"choices": [(1, 2), (3,)]},
        "k": {"choices": [1, 1.0]},
        "extra": {"value": 5, "when": {"k": 1.0, "layers": [[1, 2]]}},
    }
    result = tune(lambda p: -p.get("extra", 0), space, searcher="grid")
    assert repr(result.best_params) == "{'layers': (1, 2), 'k': 1.0, 'extra': 5}"
    assert list(result.trials["value"]).count(-5) == 1


def test_numpy_numbers_arrays_and_ranges_make_a_space():
    space = {
        "a": {"choices": np.logspace(0, 1, 2)},
        "b": {"choices": range(2, 4)},
        "c": {"low": np.int64(1), "high": np.array(2), "type": "int"},
        "d": {"choices": [np.float32(0.5), np.bool_(True)]},
        "start_from": [{"b": np.int64(3)}],
    }
    trials = tune(lambda p: sum(p.values()), space, searcher="random", trials=np.int64(60)).trials
    assert (trials["value"].min(), trials["value"].max(), trials["params_b"][0]) == (4.5, 16, 3)


@given(st.integers(-300, 300), st.integers(1, 99), st.integers(1, 4), st.integers(0, 999))
def test_a_stepped_value_has_no_more_digits_than_its_step(low, step, digits, seed):
    numbers = {"low": low, "step": step, "high": low + 20 * step}
    space = Space({"x": {k: float(Decimal(n).scaleb(-digits)) for k, n in numbers.items()}})
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
    drawn = space.resolve(study.ask(space.distributions).params)["x"]
    levels = list(space.parameters["x"].levels(2, {}))
    assert drawn in levels and len(levels) == 21
    assert all(level == round(level, digits) for level in levels)


def test_a_trial_cannot_change_the_space():
    space = {"items": [1], "x": PLANE["x"]}
    trials = tune(lambda p: p["items"].append(2) or len(p["items"]), space, trials=3).trials
    assert set(trials["value"]) == {2}


@pytest.mark.parametrize(
    "answer",
    [
        (1, 2),
        [np.float32(1), np.array(2)],
        np.array([1, 2]),
        {"a": np.array(1.0), "b": np.array([2])},
        {"a": np.bool_(True), "b": Decimal(2)},
        namedtuple("Answer", "b a")(2, 1),
        pd.Series({"b": 2, "a": 1}),
    ],
    ids=repr,
)
def test_every_form_of_answer_is_read(answer):
    result = tune(lambda params: answer, PLANE, metric=["a", "b"], trials=1)
    assert result.trials[["metrics_a", "metrics_b"]].to_numpy().tolist() == [[1, 2]]


def test_what_is_no_metric_is_named(warned):
    answer = {"value": 1, "val": {"loss": 2}, "curve": np.ones(3), "note": "fine"}
    assert tune(lambda params: answer, PLANE, trials=2).trials["metrics_val/loss"][0] == 2
    assert "no single number for curve, note" in warned()
    with pytest.raises(hydrotune.SearchFailed, match="2 values, and `metric` names 1"):
        tune(lambda params: (1, 2), PLANE, trials=1)


@pytest.mark.parametrize(("direction", "bad"), [("minimize", math.inf), ("maximize", math.nan)])
def test_tpe_learns_to_avoid_what_is_not_finite_as_optuna_does(direction, bad):
    def cliff(x):
        return x if x > 3.75 else bad

    worst = math.inf if direction == "minimize" else -math.inf
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=1), direction=direction)
    study.optimize(lambda t: x if (x := t.suggest_float("x", -5, 5)) > 3.75 else worst, 60)
    options = {"direction": direction, "trials": 60, "seed": 1, "parallelism": 1}
    trials = tune(lambda p: cliff(p["x"]), {"x": PLANE["x"]}, **options).trials
    unrounded = [trial.params["x"] for trial in study.trials]
    assert list(trials["params_x"]) == pytest.approx(unrounded, abs=1e-5)
    assert (trials["state"] == "COMPLETE").sum() > 20


@pytest.mark.parametrize("searcher", ["tpe", "cmaes", "nsga2", "ga"])
def test_values_that_are_not_finite_do_not_stop_a_search(searcher):
    space = PLANE | {"start_from": [{"x": -1 - n / 9} for n in range(20)]}
    result = tune(lambda p: bowl(p) if p["x"] > 0 else math.inf, space, searcher=searcher)
    assert len(result.trials) == 100 and result.best_params["x"] > 0


def test_a_repeat_is_tried_again_once_the_cause_may_be_mended():
    def loss(params):
        return 1 if params["k"] == "a" else Path("needed").stat().st_size

    def search(trials, out):
        return tune(loss, {"k": {"choices": ["a", "b"]}}, searcher="random", trials=trials, out=out)

    for out, trials in (("straight", 20), ("staged", 8), ("staged", 20)):
        search(trials, out)
    assert Path("straight/trials.csv").read_text() == Path("staged/trials.csv").read_text()
    Path("needed").touch()
    trials = search(40, "staged").trials
    assert set(trials["state"][20:]) == {"COMPLETE"} and trials["value"].min() == 0
    assert trials["repeat_of"][20:].isna().sum() == 1


def test_failures_are_counted_by_reason_and_their_tracebacks_are_in_the_folder(capsys):
    def moody(params):
        if params["n"] <= 3:
            raise ValueError(f"{params['n']} is too few")
        return {4: lambda: {}["key"], 5: lambda: math.inf}.get(params["n"], lambda: 1)()

    space = {"n": {"low": 1, "high": 6, "type": "int"}}
    result = tune(moody, space, searcher="grid", quiet=False)
    [note] = [note for note in result.summary["searches"][0]["notes"] if "failed" in note]
    assert note.startswith("5 of 6 trials failed: 3 like ValueError")
    assert "1 with KeyError" in note and "1 with 'value' is inf" in note
    assert (result.out / "failures.txt").read_text().count("Traceback") == 2
    assert "Traceback" not in capsys.readouterr().err


CHILDREN = """
import multiprocessing, pathlib, sys
import joblib, numpy as np
sys.path.insert(0, str(pathlib.Path(__file__).parent / "lib"))
import far

ORDER = np.arange(1000)
LEVEL = int(pathlib.Path(__file__).with_name("level.txt").read_text())

class Box:
    def __init__(self, n):
        self.n = n

def begin():
    global BEGUN
    BEGUN = 100

def work(box):
    return Box(far.twice(box.n) + LEVEL)

def after_begin(box):
    return Box(work(box).n + BEGUN)

def loss(params):
    np.random.shuffle(ORDER)
    if params["by"] is joblib.Parallel:
        return joblib.Parallel(2)([joblib.delayed(work)(Box(1))])[0].n + 100
    with multiprocessing.get_context(params["by"]).Pool(1, begin) as pool:
        return pool.apply_async(after_begin, [Box(1)]).get(100).n

if __name__ == "__main__":
    import hydrotune
    space = {"by": {"choices": [joblib.Parallel, "spawn", "fork"]}}
    for workers in (0, 1):
        for objective in (loss, {"objective": "f.py:loss"}):
            out = f"{workers}{callable(objective)}"
            options = {"searcher": "grid", "report": False, "quiet": True, "out": out}
            trials = hydrotune.run(objective, space=space, workers=workers, **options).trials
            print(*trials["value"], *trials["error"].dropna())
"""


@pytest.mark.system
def test_child_processes_and_captured_arrays_work_with_and_without_ray():
    write("lib/far.py", "def twice(n):\n    return 2 * n")
    write("level.txt", "10")
    write("f.py", CHILDREN)
    printed, said = script("f.py")
    # On a busy machine Ray may lose a worker that forks. It says so, and the trial is run again.
    lines = [line for line in printed.splitlines() if "(raylet)" not in line]
    assert lines == ["112.0 112.0 112.0"] * 4
    assert not said


@pytest.mark.system
def test_a_helper_has_on_a_worker_the_data_that_it_has_here():
    write(
        "helper.py",
        "import threading\nLOCK, RATE, STEP = threading.Lock(), 1, 1\nget = lambda: RATE * STEP",
    )
    main = """
        import helper, hydrotune
        helper.RATE = 2
        def loss(params):
            helper.STEP = params["step"]
            return helper.get()
        print(hydrotune.run(loss, space={"step": 3}, trials=1, workers=1, report=False).best_value)
    """
    assert script(write("main.py", main))[0] == "6.0"


def test_libraries_that_a_trial_loads_get_its_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    source = """
        def threads(params):
            import sklearn.ensemble, threadpoolctl
            pools = threadpoolctl.threadpool_info()
            return max(pool["num_threads"] for pool in pools if pool["user_api"] == "openmp")
    """
    write("f.py", source)
    write("e.yaml", json.dumps({"objective": "f.py:threads", "space": PLANE, "trials": 2}))
    assert hydrotune_command("run", "e.yaml", "--workers", 0, "--out", "o").returncode == 0
    assert set(pd.read_csv("o/trials.csv")["value"]) == {1}


def test_editors_and_help_see_the_functions():
    assert set(hydrotune.__all__) <= set(dir(hydrotune))
    assert {"space", "trials", "workers", "out"} <= set(inspect.signature(hydrotune.run).parameters)
    assert "run(experiment" in pydoc.render_doc(hydrotune, renderer=pydoc.plaintext)
