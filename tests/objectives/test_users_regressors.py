"""Any scikit-learn regressor as a forecast's `model`, and a user's own function as its `metric`."""

import io
import json
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import BaggingRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

import hydrotune
from hydrotune.experiment.loading import load
from hydrotune.forecasting.storage import load_model
from hydrotune.jobs.bundle import Bundle
from hydrotune.running.plan import make_plan
from support import assert_reproduces, catchment, forecast, invoke, mlflow_runs, script, write

FOREST = "sklearn.ensemble:RandomForestRegressor"
BOOSTING = "sklearn.ensemble:HistGradientBoostingRegressor"
LIGHTGBM = "lightgbm:LGBMRegressor"
MINE = "mine.py:Shrunk"
MODEL_FILE = "models/search-1.npz"
LAGS = {"variables": {"lags": 2}}
FRAME = catchment(300)
SHRINKAGE = 0.9


class LiveShrunk(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.coef_ = np.linalg.lstsq(X, y)[0] * SHRINKAGE
        return self

    def predict(self, X):
        return X @ self.coef_


def write_users_files(folder="."):
    write(f"{folder}/solving.py", "from numpy.linalg import lstsq")
    write(
        f"{folder}/mine.py",
        """
        import numpy as np
        from sklearn.base import BaseEstimator
        from sklearn.pipeline import make_pipeline
        from sklearn.svm import SVR

        class Shrunk(BaseEstimator):
            def __init__(self, share=1.0):
                self.share = share

            def fit(self, X, y):
                self.coef_ = self.share * np.linalg.lstsq(X, y)[0]

            def predict(self, X):
                import solving  # a neighbour that only a forecast imports
                return X @ self.coef_

        pipeline = make_pipeline(SVR())

        def worst(observed, predicted):
            predicted -= observed
            return abs(predicted).max()
        """,
    )


def estimators(result, **options):
    members = load_model(result.out / MODEL_FILE, **options).members
    return [member.predictors["flow"].model.estimator for member in members]


def plan_of(**keys):
    data = {"file": FRAME, "target": "flow", "inputs": ["rain"]}
    return make_plan(load({"data": data, "space": {"model": "linear"}, **keys}, {}))


@pytest.mark.parametrize(
    ("model", "parameter", "value"),
    [
        (FOREST, "n_estimators", 5),
        (BOOSTING, "max_iter", 5),
        (LIGHTGBM, "max_bin", 15),
        (make_pipeline(StandardScaler(), SVR()), "svr__C", 3),
        ("mine.py:pipeline", "svr__C", 3),
    ],
)
def test_a_librarys_regressor_is_used_without_trust_and_in_silence(model, parameter, value, capfd):
    write_users_files()
    space = {"model": model, f"model.{parameter}": value, **LAGS}
    result = forecast(FRAME[:260], space=space, trials=1, quiet=True)
    Path("mine.py").unlink()
    assert estimators(result)[0].get_params()[parameter] == value
    assert_reproduces(result.predictions, hydrotune.predict(result.out, FRAME, every_origin=True))
    assert hydrotune.evaluate(result.out, FRAME)["steps"].item() == 40
    refitted = hydrotune.refit(result.out, FRAME, "again", quiet=True)
    assert estimators(refitted)[0].get_params()[parameter] == value
    assert capfd.readouterr() == ("", "")


def test_nested_estimators_are_seeded_and_share_the_trials_threads():
    bagging = BaggingRegressor(RandomForestRegressor(2, n_jobs=-1), n_estimators=1, n_jobs=-1)
    space = {"model": make_pipeline(bagging, memory="cache"), **LAGS}
    [pipeline] = estimators(forecast(FRAME, space=space, trials=1, seed=7, resources={"cpus": 2}))
    outer = pipeline[0]
    assert (outer.random_state, outer.estimator.random_state) == (7, 7)
    assert (outer.n_jobs, outer.estimator.n_jobs, pipeline.memory) == (2, 1, None)
    assert bagging.random_state is None


def test_instances_are_told_apart_by_name_and_join_an_ensemble():
    weak, strong = Ridge(1), Ridge(2)
    space = {
        "model": {"choices": [weak, strong, "linear"]},
        "model.tol": {"choices": [0.01, 0.02], "when": {"model": strong}},
        "ensemble": 2,
        **LAGS,
    }
    result = forecast(FRAME, space=space, trials=4, searcher="grid")
    tried = result.trials.set_index("params_model")["params_model.tol"]
    assert sorted(tried.index) == ["Ridge", "Ridge#2", "Ridge#2", "linear"]
    assert list(tried.dropna().index) == ["Ridge#2", "Ridge#2"]
    assert len(hydrotune.predict(hydrotune.refit(result.out, FRAME, "again").out, FRAME)) == 1


def test_a_users_class_needs_trust_and_works_from_another_folder():
    write_users_files("project")
    space = {"model": f"project/{MINE}", **LAGS}
    result = forecast(FRAME[:260], space=space, trials=1, out="out", set=["space.model.share=0.9"])
    shutil.rmtree("project")
    FRAME.to_csv("new.csv")
    for command in (["predict"], ["evaluate"], ["refit", "--out", "again"]):
        refused = invoke(*command, "out", "--data", "new.csv")
        assert refused.exit_code == 2
        assert "would run code from the file. If you trust" in refused.stderr
        assert "--trust" in refused.stderr
        assert invoke(*command, "out", "--data", "new.csv", "--trust").exit_code == 0
    again = hydrotune.predict("out", FRAME, every_origin=True, trust=True)
    assert_reproduces(result.predictions, again)
    assert estimators(hydrotune.load("again"), trust=True)[0].share == 0.9
    assert "solving" not in sys.modules


def test_a_model_file_that_names_a_module_does_not_get_it_imported(monkeypatch):
    forecast(FRAME, space={"model": "sklearn.linear_model:Ridge", **LAGS}, trials=1, out="out")
    write("planted.py", "open('imported', 'w').close()\nclass Ridge: ...")
    monkeypatch.syspath_prepend(Path.cwd())

    summary_files = [path for path in Path("out").rglob("*.json") if "Ridge" in path.read_text()]
    for path in summary_files:
        path.write_text(path.read_text().replace("sklearn.linear_model:", "planted:"))
    with pytest.raises(hydrotune.SearchFailed, match="unknown model 'planted:Ridge'"):
        hydrotune.refit("out", FRAME, "again")

    arrays = dict(np.load(Path("out", MODEL_FILE)))
    key = next(key for key, array in arrays.items() if array.tobytes().startswith(b"PK"))
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(arrays[key])) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"sklearn.linear_model._ridge", b"planted"))
    arrays[key] = np.frombuffer(changed.getvalue(), np.uint8)
    np.savez(Path("out", MODEL_FILE), **arrays)
    with pytest.raises(hydrotune.InputError, match=r"import and run planted\.Ridge.*trust=True"):
        hydrotune.predict("out", FRAME)
    assert not Path("imported").exists()


def test_an_edit_is_noticed_on_resume(monkeypatch):
    def run(out, model, **options):
        space = {"model": model, "variables": {"lags": {"low": 1, "high": 3, "type": "int"}}}
        return forecast(FRAME, **{"space": space, "trials": 1, "out": out} | options)

    def assert_noticed(name, *arguments, **options):
        with pytest.raises(hydrotune.InputError, match=f"the settings of {name} changed"):
            run(*arguments, **options)

    write_users_files()
    metric = {"metric": "mine.py:worst", "direction": "minimize"}
    run("file", MINE)
    run("metric", "linear", **metric)
    write("solving.py", "import math")
    assert_noticed(MINE, "file", MINE)
    assert_noticed("worst", "metric", "linear", **metric)
    assert len(run("file", MINE, trials=2, keep_trials=True).trials) == 2

    run("instance", Ridge(1))
    assert len(run("instance", Ridge(1), trials=2).trials) == 2
    assert_noticed("Ridge", "instance", Ridge(2))

    run("live", LiveShrunk())
    assert len(run("live", LiveShrunk(), trials=2).trials) == 2
    monkeypatch.setitem(globals(), "SHRINKAGE", 0.5)
    assert_noticed("LiveShrunk", "live", LiveShrunk())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"space": {"model": "lightgbm"}}, f'Write it as "{LIGHTGBM}"'),
        ({"space": {"model": FOREST[:-1]}}, "Did you mean 'RandomForestRegressor'"),
        ({"space": {"model": "no_such_package:Model"}}, "Install its package"),
        ({"space": {"model": "mine.py:Shrank"}}, "Did you mean 'Shrunk'"),
        ({"space": {"model": "gone.py:Model"}}, "space: model: .*gone.py does not exist"),
        ({"space": {"model": "mine.py:worst"}}, "no method `fit`"),
        ({"space": {"model": "sklearn.svm:SVC"}}, "is a classifier"),
        ({"space": {"model": "sklearn.pipeline:Pipeline"}}, "make an instance in a file"),
        ({"space": {"model": LIGHTGBM, "model.num_leafs": 4}}, "unknown parameter 'num_leafs'"),
        ({"space": {"model": "mine.py:pipeline", "model.svr_C": 4}}, "Did you mean 'svr__C'"),
        ({"space": {"model": FOREST, "max_depth": 4}}, "Write it as `model.max_depth`"),
        ({"space": {"model": FOREST, "model.n_jobs": 4}}, "resources.cpus"),
        ({"space": {"model": "svr", "model.C": 4}}, "without the prefix"),
        ({"space": {"model": "mine.py:pipeline", "model.svr": SVR()}}, "numbers, texts or lists"),
        ({"space": {"model": Ridge(np.zeros(2**21 + 1))}}, "the limit is 16 MiB"),
        ({"metric": "mine.py:worst"}, "`direction: maximize` or `direction: minimize`"),
        ({"metric": "mine.py:wurst"}, "Did you mean 'worst'"),
        ({"metric": "mine.py:nse"}, "name of a built-in metric"),
        ({"metric": lambda observed: 0}, r"score\(observed, predicted\)"),
        (
            {"metric": ["mine.py:worst", "nse"], "direction": ["minimize", "minimize"]},
            r"direction: \[minimize, maximize\]",
        ),
        ({"metric": "mine.py:worst", "objective": "mine.py:worst"}, "only a forecast takes"),
    ],
)
def test_a_mistake_is_refused_before_the_first_trial(keys, message):
    write_users_files()
    with pytest.raises(hydrotune.InputError, match=message):
        plan_of(**keys)


def test_only_built_in_models_run_in_forks():
    assert plan_of().objective.can_run_in_forks
    assert not plan_of(space={"model": BOOSTING}).objective.can_run_in_forks
    assert not plan_of(metric=lambda o, p: 0, direction="minimize").objective.can_run_in_forks


def test_a_job_takes_the_users_files_under_relative_paths():
    write_users_files()
    FRAME.to_csv("record.csv")
    model = str(Path(MINE).absolute())
    share = {"low": 0, "high": 1, "when": {"model": model}}
    plan = plan_of(
        data={"file": "record.csv", "target": "flow"},
        space={"model": {"choices": ["ann", model]}, "model.share": share},
        metric=str(Path("mine.py:worst").absolute()),
        direction="minimize",
    )
    bundle = Bundle.of(plan, [])
    assert [path.name for path in bundle.files] == ["mine.py", "record.csv", "solving.py"]
    assert str(Path.cwd()) not in bundle.document
    assert list(make_plan(load(json.loads(bundle.document), {})).settings["code"]) == [
        MINE,
        "worst",
    ]


@pytest.mark.parametrize(("direction", "best"), [("minimize", min), ("maximize", max)])
def test_a_users_metric_picks_the_winner_and_scores_the_baselines(direction, best):
    def Worst(observed, predicted):
        predicted -= observed
        return abs(predicted).max()

    space = {"variables": {"lags": {"low": 1, "high": 4, "type": "int"}}}
    options = {"space": space, "metric": Worst, "direction": direction, "out": "out"}
    forecast(FRAME, trials=2, **options)
    result = forecast(FRAME, trials=3, **options)
    assert result.summary["searches"][0]["best_value"] == best(
        result.trials["metrics_validation_Worst"]
    )
    scores = result.scores.query("split == 'test'").set_index("forecast")["Worst"]
    test = result.predictions.query("split == 'test'")
    for name, column in {"model": "predicted", "persistence": "persistence"}.items():
        assert scores[name] == pytest.approx((test[column] - test["observed"]).abs().max())


def test_a_metric_that_returns_no_number_fails_its_trials():
    with pytest.raises(hydrotune.SearchFailed, match="score must return one number"):
        forecast(FRAME, metric=lambda o, p: o - p, direction="minimize", trials=1)


@pytest.mark.system
def test_users_code_runs_on_ray_without_its_files_and_is_served(store):
    write_users_files("project")
    FRAME.to_csv("record.csv")
    write(
        "search.py",
        f"""
        import os, shutil
        from sklearn.linear_model import Ridge
        import hydrotune

        class OnGpu(Ridge):
            def fit(self, X, y):
                assert os.environ["CUDA_VISIBLE_DEVICES"] == "0"
                return super().fit(X, y)

        os.environ["RAY_OVERRIDE_RESOURCES"] = '{{"GPU": 1}}'
        hydrotune.run(
            name="own", data="record.csv", target="flow", inputs="rain", trials=1, out="out",
            metric="project/mine.py:worst", direction="minimize", space={LAGS}, workers=1,
            variants={{
                "file": {{"space": {{"model": "project/{MINE}"}}}},
                "live": {{"space": {{"model": OnGpu()}}}},
                "library": {{"space": {{"model": "{LIGHTGBM}"}}}},
            }},
            table=["worst"], resources={{"gpus": 1, "reuse_workers": True}}, tracking_uri="{store}",
            callbacks=[lambda study, trial: shutil.rmtree("project", ignore_errors=True)],
        )
        """,
    )
    script("search.py")
    assert "WORST" in Path("out/report.html").read_text()
    runs = {run.data.params["variant"]: run for run in mlflow_runs(store, "own")[0]}
    assert {"test_worst", "test_persistence_worst"} <= runs["file"].data.metrics.keys()

    write(
        "elsewhere/serve.py",
        f"""
        import json, os, sys
        import mlflow, pandas as pd
        sys.modules["hydrotune"] = sys.modules["ray"] = None  # a server has neither
        mlflow.set_tracking_uri("{store}")
        record = pd.read_csv("../record.csv").rename(columns={{"date": "time"}})
        answers = {{}}
        for name, run in { {name: run.info.run_id for name, run in runs.items()} }.items():
            folder = mlflow.artifacts.download_artifacts(f"runs:/{{run}}/model", dst_path=name)
            answers[name] = {{"needs": open(f"{{folder}}/requirements.txt").read()}}
            os.environ.pop("HYDROTUNE_TRUST_MODEL", None)
            try:
                model = mlflow.pyfunc.load_model(folder)
            except ValueError as error:
                answers[name]["refusal"] = str(error)
                os.environ["HYDROTUNE_TRUST_MODEL"] = "1"
                model = mlflow.pyfunc.load_model(folder)
            answers[name]["predicted"] = model.predict(record)["predicted"].item()
        print(json.dumps(answers))
        """,
    )
    answers = json.loads(script("serve.py", cwd="elsewhere")[0].splitlines()[-1])
    assert "refusal" not in answers["library"]
    assert "lightgbm==" in answers["library"]["needs"] and "skops==" in answers["library"]["needs"]
    for name in ("file", "live"):
        assert "HYDROTUNE_TRUST_MODEL=1" in answers[name]["refusal"]
    for name, answer in answers.items():
        expected = hydrotune.predict("out", FRAME, variant=name, trust=True)["predicted"].item()
        assert answer["predicted"] == pytest.approx(expected)
