"""Uses the public functions, classes, flags and files of release 0.1.0, and prints what it gets."""

import json
import subprocess
import sys

import numpy as np
import optuna
import pandas as pd

import hydrotune
from hydrotune import searchers
from hydrotune.forecasting import GaussianSVR

OPTIONS = {"workers": 0, "quiet": True, "tracking_uri": "none", "report": False}
SPACE = {"x": {"low": -5, "high": 5}, "n": {"low": 1, "high": 4, "type": "int"}}
seen, calls = {}, []


def loss(params):
    calls.append(params)
    if params["x"] > 4:
        raise ValueError("too far")
    return (params["x"] - 1) ** 2 + params["n"] + np.random.random()


def command(*arguments):
    done = subprocess.run([sys.executable, "-m", "hydrotune", *arguments], capture_output=True)
    return done.returncode, done.stdout.decode()


for trials in (12, 24):
    tuned = hydrotune.run(loss, space=SPACE, trials=trials, seed=3, **OPTIONS)
seen["run"] = [len(calls), tuned.best_params, tuned.best_value, list(tuned.trials["state"])]
seen["columns"] = {"trials": list(tuned.trials), "summary": list(tuned.summary)}

names = ["ga", "sa", "da", "pso", "gwo", "cs", "cmaes", "grid", "nsga2"]
names += ["hydrotune.search.grid:GridSampler", "hydrotune.searchers.cuckoo:Cuckoo"]
compared = hydrotune.compare(loss, names, seeds=2, space=SPACE, trials=15, **OPTIONS)
seen["compare"] = compared.comparison.set_index("searcher")["best_median"].to_dict()

frame = pd.read_csv("record.csv")
flow = hydrotune.run("flow.yaml", data=frame, set={"leads": [1, 2]}, out="new", **OPTIONS)
seen["scores"] = list(flow.scores["nse"])
seen["predict"] = hydrotune.predict(flow.out, frame).astype({"time": str, "origin": str})
seen["predict"] = seen["predict"].to_dict("list")
seen["columns"] |= {"search": list(flow.summary["searches"][0])}
for name in ("trials", "predictions", "scores"):
    seen["columns"][f"{name}.csv"] = list(pd.read_csv(f"new/{name}.csv"))
seen["audit"] = hydrotune.audit("flow.yaml", **OPTIONS).summary["audits"][0]["test_nse"]

for error, function in ((hydrotune.InputError, "absent"), (hydrotune.SearchFailed, lambda _: "")):
    try:
        hydrotune.run(function, space=SPACE, trials=2, **OPTIONS)
    except error:
        seen[error.__name__] = True

for name in ("Genetic", "Annealing", "Dragonfly", "ParticleSwarm", "GreyWolf", "Cuckoo"):
    study = optuna.create_study(sampler=getattr(searchers, f"{name}Sampler")(seed=1, n_trials=20))
    study.optimize(lambda trial: trial.suggest_float("x", -1, 1) ** 2, 20)
    seen[name] = study.best_value
svr = GaussianSVR(C=2, epsilon=0.1, sigma=9).fit(frame[["rain"]].to_numpy(), frame["flow"])
seen["svr"] = round(float(svr.predict([[3.0]])[0]), 2)

seen["inspect"] = json.loads(command("inspect", "record.csv", "--json")[1])["columns"]
seen["predict --all"] = len(command("predict", "new", "--data", "record.csv", "--all")[1].split())
seen["exit"] = command("run", "flow.yaml", "--trials", "0")[0]
print(json.dumps(seen, indent=1))
