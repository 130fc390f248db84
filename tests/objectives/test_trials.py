"""Objectives that take a trial: define-by-run, pruning, stopping, and a trial's own record."""

import sys
import threading
import types
from pathlib import Path

import mlflow
import numpy as np
import optuna
import pandas as pd
import pytest

import hydrotune
from hydrotune.searchers import GreyWolfSampler
from support import PLANE, bowl, catchment, forecast, invoke, mlflow_runs, tune

LINE = {"x": {"low": -5.0, "high": 5.0}}


def branching(trial):
    loss = (trial.suggest_float("x", -5, 5) - 1) ** 2
    if trial.suggest_categorical("kind", ["a", "b"]) == "b":
        most = trial.suggest_int("most", 2, 9)
        loss += sum(trial.suggest_int(f"n{i}", 1, most) > most for i in range(most // 3))
    else:
        loss += 1 + trial.suggest_float("rate", 1e-3, 1, log=True)
    return loss


def descend(params, trial):
    for step in range(1, 28):
        trial.report(loss := (params["x"] - 1) ** 2 + 10 / step, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss


def open_descend(trial):
    return descend({"x": trial.suggest_float("x", -5, 5)}, trial)


@pytest.mark.parametrize(
    "searcher", ["tpe", "cmaes", "nsga2", "ga", "sa", "da", "pso", "gwo", "cs"]
)
def test_every_searcher_learns_a_branching_objective_and_resumes_exactly(searcher):
    trials = tune(branching, None, searcher=searcher, trials=80, out="o").trials
    assert (trials["state"] == "COMPLETE").all()
    assert (
        trials["params_n0"].dropna() <= trials["params_most"][trials["params_n0"].notna()]
    ).all()
    assert trials["params_rate"].isna().equals(trials["params_kind"] == "b")
    assert trials["value"].tail(30).median() < 0.6 * 7.3  # the median of chance
    before, journal = Path("o/trials.csv").read_text(), Path("o/journal.log").read_bytes()
    Path("o/journal.log").write_bytes(journal[: len(journal) // 2])
    tune(branching, None, searcher=searcher, trials=80, out="o")
    assert Path("o/trials.csv").read_text() == before


@pytest.mark.parametrize(
    "pruner",
    [
        optuna.pruners.MedianPruner(),
        optuna.pruners.SuccessiveHalvingPruner(reduction_factor=3),
        optuna.pruners.HyperbandPruner(),
    ],
    ids=type,
)
def test_one_at_a_time_prunes_exactly_as_optuna(pruner):
    result = tune(descend, LINE, searcher="random", pruner=pruner, parallelism=1, trials=40)
    study = optuna.create_study(study_name=result.study.study_name, pruner=pruner)
    for x in result.trials["params_x"]:
        study.enqueue_trial({"x": x})
    study.optimize(open_descend, 40)
    ours, theirs = (
        [(t.state, t.intermediate_values) for t in s.trials] for s in (result.study, study)
    )
    assert ours == theirs
    assert set(result.trials["state"]) == {"COMPLETE", "PRUNED"}
    assert result.best_value == study.best_value


@pytest.mark.system
def test_pruning_and_stopping_are_the_same_on_ray_and_after_a_kill(capfd):
    options = {"pruner": "asha", "patience": 25, "trials": 500}
    alone = tune(open_descend, None, out="alone", report=True, **options)
    assert 30 < len(alone.trials) < 500 and "patience" in str(alone.summary["searches"][0]["notes"])
    assert "Learning curves" in Path("alone/report.html").read_text()
    tune(open_descend, None, out="ray", workers=2, **options)
    assert "new study" not in capfd.readouterr().err
    table, journal = Path("alone/trials.csv").read_text(), Path("ray/journal.log").read_bytes()
    assert Path("ray/trials.csv").read_text() == table
    for share in (1, 0.6):
        Path("ray/journal.log").write_bytes(journal[: int(share * len(journal))])
        tune(open_descend, None, out="ray", **options)
        assert Path("ray/trials.csv").read_text() == table


@pytest.mark.parametrize("searcher", ["cmaes", "pso", "ga"])
def test_pruned_trials_inform_the_searcher(searcher):
    def always_pruned(params, trial):
        trial.report(bowl(params), 1)
        if trial.number < 79:
            raise optuna.TrialPruned
        return 0

    late = tune(always_pruned, PLANE, searcher=searcher, trials=80).trials.tail(25)
    assert bowl({"x": late["params_x"], "y": late["params_y"]}).median() < 6  # chance gives 18


def test_stop_at_ends_with_the_trials_in_flight():
    trials = tune(bowl, PLANE, stop_at=1, parallelism=4).trials
    assert len(trials) == (trials["value"] <= 1).idxmax() + 4


def test_lightgbms_callback_prunes():
    import lightgbm
    from optuna_integration import LightGBMPruningCallback

    X = np.random.default_rng(0).normal(size=(400, 3))

    def objective(trial):
        settings = {"learning_rate": trial.suggest_float("rate", 1e-3, 1, log=True), "verbose": -1}
        train, valid = (lightgbm.Dataset(part, part[:, 0] ** 2) for part in (X[:300], X[300:]))
        pruning = [LightGBMPruningCallback(trial, "l2")]
        fitted = lightgbm.train(settings | {"metric": "l2"}, train, 30, [valid], callbacks=pruning)
        return fitted.best_score["valid_0"]["l2"]

    assert set(tune(objective, None, pruner="median", trials=25).trials["state"]) == {
        "COMPLETE",
        "PRUNED",
    }


def test_folds_are_reported_and_pruned():
    trials = forecast(catchment(), folds=4, pruner="asha", trials=30).trials
    assert set(trials.query("state == 'COMPLETE'")["last_step"]) == {4}
    assert set(trials.query("state == 'PRUNED'")["last_step"]) <= {1, 3}
    assert (trials["state"] == "PRUNED").sum() > 5


def test_tuples_constraints_instances_and_odd_choices():
    def both(trial):
        x, shape = (
            trial.suggest_float("x", -5, 5),
            trial.suggest_categorical("shape", [(1, 2), (3,)]),
        )
        trial.set_constraint("positive", -x)
        trial.set_user_attr("excess", x - 4)
        return x + len(shape) * (type(shape) is tuple), -x

    with pytest.warns(FutureWarning):
        sampler = optuna.samplers.NSGAIISampler(
            seed=1, constraints_func=lambda t: [t.user_attrs["excess"]]
        )
    result = tune(both, None, direction=["minimize", "minimize"], searcher=sampler, trials=30)
    front = result.summary["searches"][0]["pareto_front"]
    assert all(0 <= trial["params"]["x"] <= 4 for trial in front)
    assert {t.number for t in result.study.best_trials} == {t["number"] for t in front}
    assert result.rerun() == tuple(front[0]["values"].values())
    outs = [tune(branching, None, sampler=GreyWolfSampler(seed=s), trials=2).out for s in (1, 1, 2)]
    assert outs[0] == outs[1] != outs[2]


def test_compare_and_starts():
    options = {"workers": 0, "quiet": True, "trials": 4, "space": {"start_from": [{"x": 1.0}]}}
    trials = hydrotune.compare(branching, ["pso"], 2, **options).trials
    assert list(trials.query("number == 0")["params_x"]) == [1] * 4
    assert set(trials["seed"]) == {0, 1}


def test_the_best_trial_runs_again_with_its_seed(monkeypatch):
    seeds = []
    torch = types.SimpleNamespace(manual_seed=seeds.append, get_rng_state=int, set_rng_state=int)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "torch", torch)
        result = tune(
            lambda trial: np.random.random() + trial.seed % 2, None, searcher="random", trials=5
        )
    assert list(result.trials["seed"]) == seeds and len(set(seeds)) == 5
    assert [result.rerun(n) for n in range(5)] == list(result.trials["value"])


@pytest.mark.parametrize(
    ("slip", "state", "reason"),
    [
        (lambda t: t.suggest_int("x2", 0, 1), "FAIL", "cannot change its kind"),
        (lambda t: t.study.stop(), "FAIL", "trial.study.stop cannot work"),
        (lambda t: t.study.best_value, "FAIL", "trial.study.trials cannot work"),
        (lambda t: t["x"], "FAIL", "Give a `space`"),
        (lambda t: t.set_user_attr("lock", threading.Lock()), "COMPLETE", "only its text"),
        (lambda t: (t.folder / "big").write_bytes(bytes(1001)), "COMPLETE", "big is not kept"),
        (lambda t: [t.report(1, 1), t.report(2, 1)], "COMPLETE", "nan"),
    ],
)
def test_a_slip_costs_one_trial_at_most(slip, state, reason):
    def objective(trial):
        slip(trial) if trial.number == 1 else trial.suggest_float("x2", 0, 1)
        return trial.suggest_float("x", 0, 1)

    out = tune(objective, None, trials=3, parallelism=1, max_trial_files="1kB").out
    trials = pd.read_csv(out / "trials.csv")
    assert list(trials["state"]) == ["COMPLETE", state, "COMPLETE"]
    assert reason in str(trials["error"][1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((bowl, PLANE, {"pruner": "asha"}), "needs reports"),
        ((branching, None, {"pruner": "ash"}), "Did you mean 'asha'"),
        ((branching, None, {"pruner": {"name": "asha", "eta": 2}}), "eta"),
        ((branching, None, {"searcher": "grid"}), "Give a `space`"),
        ((branching, None, {"pruner": "asha", "direction": ["minimize"] * 2}), "one metric"),
    ],
)
def test_pairings_that_cannot_work_are_refused(arguments, message):
    with pytest.raises(hydrotune.InputError, match=message):
        tune(*arguments[:2], **arguments[2])


def test_curves_files_output_and_own_logging_reach_the_trials_run(store, monkeypatch):
    def objective(params, trial):
        print("epoch of", trial.number)
        mlflow.log_param("own", params["x"])
        with mlflow.start_run(nested=True):
            mlflow.log_text("hello", "note.txt")
        for step in (1, 2):
            mlflow.log_metric("accuracy", step / 4, step=step)
            trial.report(params["x"] / step, step)
        (trial.folder / "weights.txt").write_text(str(params["x"]))
        return 1 / (trial.number != 2) + params["x"]

    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    client = mlflow.MlflowClient(store)
    with mlflow.start_run() as outer:
        result = tune(objective, LINE, trials=7, keep_files=2)
        assert mlflow.active_run().info.run_id == outer.info.run_id
    assert invoke("sync", result.out).exit_code == 0
    assert [run.data.params for run in client.search_runs(["0"])] == [{}]
    best = set(result.trials.nsmallest(2, "value")["number"])
    assert {int(p.parts[-3]) for p in result.out.rglob("weights.txt")} == best
    for number, run in enumerate(mlflow_runs(store, "objective")[1]):
        run_id = run.info.run_id
        assert run.data.params["own"] == run.data.params["x"]
        assert [m.value for m in client.get_metric_history(run_id, "accuracy")] == [0.25, 0.5]
        assert [m.step for m in client.get_metric_history(run_id, "intermediate_value")] == [1, 2]
        extra = {"weights.txt"} if number in best else {"traceback.txt"} if number == 2 else set()
        assert {a.path for a in client.list_artifacts(run_id)} == {"note.txt", "output.txt", *extra}
        assert mlflow.artifacts.load_text(f"runs:/{run_id}/output.txt") == f"epoch of {number}\n"


def test_init_and_the_shipped_functions_run():
    assert invoke("init", "--function").exit_code == 0
    assert "File exists" in invoke("init", "other.yaml", "--function").stderr
    for name in ("experiment.yaml", "reservoir"):
        result = hydrotune.run(name, trials=1, workers=0, report=False)
        assert list(result.trials["state"]) == ["COMPLETE"]


@pytest.mark.system
def test_autolog_on_ray_lands_in_each_trials_run(store):
    def objective(trial):
        import mlflow
        from sklearn.linear_model import Ridge

        mlflow.sklearn.autolog(log_models=False)
        return Ridge(trial.suggest_float("a", 0, 1)).fit([[0], [1], [2]], [0, 1, 2]).coef_[0]

    tune(objective, None, trials=4, workers=2, tracking_uri=store)
    runs = mlflow_runs(store, "objective")[1]
    assert [run.data.params["alpha"] for run in runs] == [run.data.params["a"] for run in runs]
    assert len(runs) == 4 and all("training_score" in run.data.metrics for run in runs)
