"""Uses the public functions, classes, flags and files that release 0.2.0 added, and prints what
it gets. Only whole numbers and choices are searched, so no result depends on the processor."""

import json
import subprocess
import sys

import optuna
import pandas as pd
from sklearn.linear_model import Ridge

import hydrotune
from hydrotune.searchers import GaussianProcessSampler

OPTIONS = {"workers": 0, "quiet": True, "tracking_uri": "none", "report": False}
SPACE = {"n": {"low": 1, "high": 6, "type": "int"}}
seen = {}


def objective(trial):
    width = trial.suggest_int("width", 1, 40)
    for step in range(1, 10):
        trial.report(width + 9 / step, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return width + 1


def loss(params, trial):
    (trial.folder / "n.txt").write_text(str(params["n"]))
    trial.set_user_attr("seed_given", trial.seed)
    return (params["n"] - 4) ** 2


def command(*arguments):
    done = subprocess.run([sys.executable, "-m", "hydrotune", *arguments], capture_output=True)
    return done.returncode, done.stdout.decode()


pruned = hydrotune.run(objective, searcher="random", pruner="median", trials=20, **OPTIONS)
seen["pruned"] = [list(pruned.trials["state"]), pruned.best_params, pruned.rerun()]
seen["study"] = [len(pruned.study.trials), pruned.study.best_value]

first = hydrotune.run(loss, space=SPACE, searcher="grid", out="first", keep_files=1, **OPTIONS)
seen["files"] = [path.read_text() for path in first.out.glob("trials/search-1/*/files/n.txt")]
seen["seeds"] = sorted(map(int, first.trials["user_attrs_seed_given"]))
warm = hydrotune.run(loss, space=SPACE, warm_start="first", trials=8, stop_at=0, **OPTIONS)
seen["warm"] = [warm.best_params, warm.best_value]
seen["columns"] = {"trials": list(first.trials), "summary": list(first.summary)}

frame = pd.read_csv("record.csv")
search = hydrotune.SearchCV(Ridge(), {"alpha": [1, 1e3]}, searcher="grid", tracking_uri="none")
search.fit(frame[["rain"]][:-1], frame["flow"][1:])
seen["SearchCV"] = [search.best_params_, search.best_score_, sorted(search.cv_results_)]

study = optuna.create_study(sampler=GaussianProcessSampler(seed=1))
study.optimize(lambda trial: trial.suggest_int("n", -3, 3) ** 2, 15)
seen["gp"] = study.best_value

space = {"model": "linear", "variables": {"lags": 2}}
keys = {"set": {"space": space}, "trials": 1, "quantiles": [0.25], "thresholds": [8]}
keys |= {"data": frame[:120], "weather": "weather.csv"}
flow = hydrotune.run("flow.yaml", out="new", **keys, **OPTIONS)
seen["scores"] = list(flow.scores["nse"])
forecast = hydrotune.predict("new", frame, weather="weather.csv")
seen["predict"] = list(forecast["predicted"])
evaluation = hydrotune.evaluate("new", frame, weather="weather.csv")
refitted = hydrotune.refit("new", frame, "longer", weather="weather.csv", tracking_uri="none")
seen["refit"] = list(hydrotune.predict(refitted.out, frame, weather="weather.csv")["predicted"])
seen["columns"] |= {"predict": list(forecast), "evaluate": list(evaluation)}

seen["status"] = json.loads(command("status", "new", "--json")[1])["state"]
seen["report"] = command("report", "new")[0]
print(json.dumps(seen, indent=1))
